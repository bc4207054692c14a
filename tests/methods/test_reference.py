"""Values from R packages, full enumeration and a separate simulation, on real data."""

import functools

import numpy as np
import pandas as pd
import pytest
from synthetic import FORMULA_TESTS, approximate

import pairperm as pp

SAMPLED = {"n_resamples": 200_000, "rng": 1}
METHODS = {
    **FORMULA_TESTS,
    "permutation": pp.permutation_test,
    "equivalence": functools.partial(pp.equivalence_test, margin=(-2, 7)),
    "maritz": functools.partial(pp.maritz_test, **SAMPLED),
    **{
        f"one-arm-{form}": functools.partial(pp.one_arm_test, statistic=form, **SAMPLED)
        for form in ("wald", "anova", "mats")
    },
}


@pytest.mark.parametrize("name", ["kps", "coyote", "tp53"])
@pytest.mark.thorough_on("array-api-strict")
def test_every_reference_value(shared, real_data, backend, name):
    rows = pd.read_csv(shared / "reference" / "values.csv").query("data == @name")
    assert len(rows) > 10

    @functools.cache
    def result(method, alternative):
        keywords = {"alternative": alternative} if alternative in ("greater", "less") else {}
        return METHODS[method](*real_data(name), backend=backend, **keywords)

    for row in rows.itertuples():
        field, _, detail = row.quantity.partition("_")
        if field == "ci95":
            value = getattr(result(row.method, "").confidence_interval(), detail)
        else:
            value = getattr(result(row.method, detail), field)
        assert value == pytest.approx(row.value, abs=row.absolute_tolerance), row


@pytest.mark.parametrize("resampling", ["monte-carlo", "crossed"])
def test_sampled_pvalues_are_within_their_error_of_the_exact_one(real_data, resampling):
    result = pp.permutation_test(*real_data("kps"), resampling=resampling, **SAMPLED)
    assert 0 < result.pvalue_se < 4e-4
    assert abs(result.pvalue - 0.0109505618) < 4 * result.pvalue_se


def test_kps_is_exact_by_default(real_data):
    result = pp.permutation_test(*real_data("kps"))
    assert (result.resampling, result.n_pairs, result.n_x_only, result.n_y_only) == (
        "exact",
        9,
        28,
        23,
    )


@pytest.mark.slow
def test_every_reference_rejection_rate(shared):
    reference = pd.read_csv(shared / "reference" / "rejection_rates.csv")
    factors = ["distribution", "n_pairs", "n_x_only", "n_y_only", "rho", "variance_ratio", "delta"]
    assert len(reference) > 50
    for (distribution, *sizes, rho, ratio, delta), rows in reference.groupby(factors):
        design = {
            "distribution": distribution,
            "sizes": sizes,
            "rho": rho,
            "variance_ratio": ratio,
            "delta": delta,
        }
        table = pp.simulate(
            {"seed": 1, "runs": 50_000, "methods": list(rows.method), "design": design}
        )
        expected = rows.rate.to_numpy()
        error = np.sqrt(table.se**2 + expected * (1 - expected) / rows.runs.to_numpy())
        assert (abs(table.rate - expected) < 4 * error).all(), table


MORE = {
    "mixed-model": pp.mixed_model_test,
    "mixed-model-observed": functools.partial(pp.mixed_model_test, se="observed"),
    "relative-effect": pp.rank_test,
    "derrick-proportions": pp.proportions_test,
    "ekbohm": pp.ekbohm_test,
    "bhoj": pp.bhoj_test,
    "samawi-vogel": pp.samawi_vogel_test,
    "einsporn-habtzghi": pp.einsporn_habtzghi_test,
    "effect-size": pp.effect_size,
    **{
        f"multiplication-{kind}": functools.partial(
            pp.multiplication_test, statistic=kind, resampling="exact"
        )
        for kind in ("mean", "rank")
    },
}


def part_of(x, y, part):
    if part.startswith(">="):
        return (np.where(np.isnan(arm), np.nan, arm >= float(part[2:])) for arm in (x, y))
    kept = np.isnan(x - y) == (part == "singles") if part else slice(None)
    return x[kept], y[kept]


def quantity(run, name):
    field, _, detail = name.partition("_")
    if field == "ci95":
        return getattr(run().confidence_interval(), detail)
    if detail in ("greater", "less"):
        return run(alternative=detail).pvalue
    if detail == "absolute":
        null, size = run().null_distribution(), abs(run().statistic)
        return null.cdf(-size) + 1 - null.cdf(size - 1e-7)
    return getattr(run(), name) if hasattr(run(), name) else run().details[name]


@pytest.mark.filterwarnings("ignore:The pairs and the unpaired")
@pytest.mark.parametrize("method", MORE)
@approximate
@pytest.mark.thorough_on("array-api-strict")
def test_every_further_reference_value(shared, real_data, backend, method):
    table = pd.read_csv(shared / "reference" / "more-values.csv")
    assert set(table.method) == set(MORE)
    for data, rows in table[table.method == method].groupby("data"):
        name, _, part = data.rstrip("]").partition("[")
        arms = part_of(*real_data(name), part)
        run = functools.cache(functools.partial(MORE[method], *arms, backend=backend))
        for row in rows.itertuples():
            found = quantity(run, row.quantity)
            assert found == pytest.approx(row.value, abs=row.absolute_tolerance), row


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("kps", (2.8704670347625, 0.4728745621532, 0.0062157137976)),
        ("coyote", (-0.6796543353150, 0.1453114848769, 0.5154699335528)),
    ],
)
def test_the_exact_values_of_the_adaptive_test(real_data, backend, name, expected):
    result = pp.adaptive_test(*real_data(name), resampling="exact", backend=backend)
    assert (result.statistic, result.weight, result.pvalue) == pytest.approx(expected, abs=1e-12)
