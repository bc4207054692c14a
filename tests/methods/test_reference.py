"""Values from R packages, full enumeration and a separate simulation, on real data."""

import functools

import numpy as np
import pandas as pd
import pytest
from synthetic import FORMULA_TESTS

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
    for (law, *sizes, rho, ratio, delta), rows in reference.groupby(factors):
        design = {
            "distribution": law,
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
