"""Simulated data, and the counts made from them."""

import literal
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from synthetic import FORMULA_TESTS, study

import pairperm as pp
from pairperm._backends import Plan, get_backend
from pairperm._methods import METHODS
from pairperm._random.matrices import signs, sort_keys
from pairperm._random.streams import Stream, block_keys, derive_key
from pairperm._resampling.replicates.decisions import Shortcuts
from pairperm._simulation.description.experiment import Span
from pairperm._simulation.description.spelling_out import make_experiment
from pairperm._simulation.description.study_file import load_study
from pairperm._simulation.driver.runner import Runner
from pairperm._simulation.kernels.blocks import Blocks
from pairperm._simulation.kernels.generate import generate
from pairperm._simulation.kernels.shapes import shape_of

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*not missing at random", "ignore:Most runs have no"
)
HOST = get_backend("numpy")
RANDOM_SIZES = {"n": 12, "missing_x": 0.3, "missing_y": 0.35, "delta": 0.8}
COUNTS = ["rejections", "undefined"]


def experiment_of(keys):
    return make_experiment(load_study(keys), keys["seed"])


def columns_of(design, runs=40_000):
    experiment = experiment_of(study(design, methods="derrick"))
    [cell] = experiment.cells
    blocks = Blocks.of([Span(cell, 0, runs)], experiment.settings, runs)
    return generate(HOST, experiment.settings, shape_of(cell, runs), blocks)


@pytest.mark.parametrize("rule", ["add-one", "paper"])
@pytest.mark.parametrize(
    "design",
    [
        {"sizes": [4, 3, 4], "delta": 1},
        {"sizes": [3, 3, 3], "delta": 0.7, "round_to": 1},
        RANDOM_SIZES,
    ],
)
def test_counts_equal_a_literal_loop_over_runs_and_replicates(design, rule):
    keys = study(
        design,
        runs=45,
        n_resamples=24,
        block_size=10,
        alpha=[0.1, 0.4],
        methods="permutation",
        pvalue_rule=rule,
    )
    key, pvalues = derive_key(keys["seed"], experiment_of(keys).cells[0].label), []
    for run in range(45):
        d, xu, yu = map(np.array, literal.under_null(*pp.replay(keys, 0, run)))
        if len(d) < 2 and min(len(xu), len(yu)) < 2:
            continue
        stream = Stream(
            HOST.ops, block_keys(key, np.array([run // 10])), np.arange(24, dtype=np.uint32)[None]
        )
        flips = signs(stream, 12, int)[0, : len(d)].T.tolist()
        orders = np.argsort(sort_keys(stream, 12)[0, : len(xu) + len(yu)].T)
        observed = float(literal.weighted_statistic(d, xu, yu))
        null = np.array(
            [
                float(literal.weighted_statistic(*literal.permuted(d, xu, yu, *both)))
                for both in zip(flips, orders, strict=True)
            ]
        )
        upper, lower = (null >= observed - 1e-9).sum(), (null <= observed + 1e-9).sum()
        paper = 1 if upper == lower == 24 else 2 * min(upper, 24 - upper) / 24
        pvalues.append(paper if rule == "paper" else 2 * (min(upper, lower) + 1) / 25)
    table = pp.simulate(keys)
    assert list(table.rejections) == [sum(p <= alpha for p in pvalues) for alpha in (0.1, 0.4)]
    assert list(table.undefined) == [45 - len(pvalues)] * 2


@pytest.mark.filterwarnings("ignore::pairperm.DataWarning")
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
@pytest.mark.parametrize(
    "design", [{"sizes": [4, 3, 5], "delta": 0.8, "rho": 0.8}, RANDOM_SIZES | {"n": 7}]
)
def test_formula_tests_and_intervals_equal_those_of_replayed_runs(design, alternative):
    keys = study(
        design, runs=120, methods=list(FORMULA_TESTS), alternative=alternative, intervals=True
    )
    x, y = np.full((2, 12, 120), np.nan)
    for run in range(120):
        replayed = pp.replay(keys, 0, run)
        x[: len(replayed[0]), run], y[: len(replayed[0]), run] = replayed
    for row in pp.simulate(keys).itertuples():
        result = FORMULA_TESTS[row.method](x, y, alternative=alternative)
        defined = result.reason == ""
        assert (row.rejections, row.undefined) == ((result.pvalue <= 0.05).sum(), (~defined).sum())
        if row.method == "weighted-z":
            assert np.isnan(row.coverage)
            continue
        low, high = (end[defined] for end in result.confidence_interval())
        assert (row.coverage, row.width) == pytest.approx(
            (np.mean((low <= -0.8) & (high >= -0.8)), np.mean(high - low))
        )


def test_quantile_coverage_at_the_null_is_one_less_the_rate():
    table = pp.simulate(
        study(
            {"sizes": [6, 4, 5], "round_to": [0, 0.5]},
            runs=2000,
            methods=["permutation", "sign-flip"],
            intervals=True,
        )
    )
    assert list(table.coverage) == pytest.approx(list(1 - table.rate))


EVERYTHING = [
    name
    for name in METHODS
    if name not in ("one-arm-anova", "one-arm-mats", "derrick-equal-var", "sign-flip")
    and METHODS[name].estimand.scale != "binary"
]
AGREEMENT = {
    "continuous": study(
        {"sizes": [6, 5, 5], "distribution": ["normal", "t"], "delta": [0, 1]},
        runs=700,
        n_resamples=599,
    ),
    "tied": study(
        {"sizes": [5, 3, 4], "round_to": 1, "delta": [0, 1]},
        alpha=[0.05, 0.1],
        methods=["permutation", "kim"],
        intervals=True,
    ),
    "random sizes": study(
        RANDOM_SIZES | {"missing_y": [0, 0.3], "missing_dependence": 0.5, "round_to": 0.1},
        methods=EVERYTHING,
    ),
}


@pytest.mark.parametrize("name", AGREEMENT)
@pytest.mark.thorough_on("array-api-strict")
def test_backends_agree(backend, name):
    found, expected = pp.simulate(AGREEMENT[name], backend), pp.simulate(AGREEMENT[name], "numpy")
    assert found[COUNTS].equals(expected[COUNTS])
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
    assert found.attrs["backend"] == backend


@pytest.mark.parametrize(
    ("elements", "cached", "threads"), [(2048, True, 1), (1 << 14, True, 3), (1 << 22, False, 2)]
)
@pytest.mark.parametrize("name", AGREEMENT)
@pytest.mark.thorough
def test_tiles_and_threads_change_nothing(monkeypatch, name, elements, cached, threads):
    expected = pp.simulate(AGREEMENT[name], "numpy")
    monkeypatch.setattr(HOST, "plan", Plan(elements, cached))
    monkeypatch.setenv("PAIRPERM_THREADS", str(threads))
    assert pp.simulate(AGREEMENT[name], "numpy")[COUNTS].equals(expected[COUNTS])


@pytest.mark.parametrize("rule", ["add-one", "paper"])
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
@pytest.mark.thorough
def test_screening_and_dropping_change_no_count(rule, alternative):
    design = {
        "sizes": [[10, 10, 10], [4, 3, 6], [12, 25, 3]],
        "delta": [0, 0.8],
        "distribution": "log-normal",
    }
    keys = study(
        design,
        runs=2000,
        n_resamples=700,
        alpha=[0.01, 0.05, 0.2],
        pvalue_rule=rule,
        alternative=alternative,
        methods=["permutation", "permutation-randomised", "maritz", "adaptive"],
    )
    plain, *others = (
        Runner(experiment_of(keys), "numpy", shortcuts=Shortcuts(*flags)).run()
        for flags in [(False, False), (True, False), (True, True)]
    )
    assert all(plain.equals(other) for other in others)


def test_dropping_skips_most_replicates_under_the_null(monkeypatch):
    compared, count = [], HOST.ops.count
    monkeypatch.setattr(
        HOST.ops, "count", lambda *sides: compared.append(sides[0].size) or count(*sides)
    )
    pp.simulate(study({"sizes": [10, 10, 10]}, runs=10_000, n_resamples=1000), "numpy")
    assert 2e6 < sum(compared) < 6e6


def test_a_cell_does_not_depend_on_the_rest_of_its_study():
    large = pp.simulate(study({"sizes": [6, 4, 5], "rho": [0.5, -0.0], "delta": [2, 1]}))
    small = pp.simulate(
        study({"sizes": [6, 4, 5], "rho": 0, "delta": 1.0}, methods=["kim", "permutation"])
    )
    assert set(small.merge(large).method) == {"kim", "permutation"}


def test_the_standard_error_matches_the_spread_over_seeds():
    design = {"sizes": [5, 4, 4], "delta": 1.2}
    table = pd.concat(
        pp.simulate(study(design, seed=seed, runs=5000, n_resamples=199, methods="permutation"))
        for seed in range(100)
    )
    assert table.rate.std() == pytest.approx(table.se.mean(), rel=0.2)
    assert table.se.mean() > 1.05 * np.sqrt(table.rate * (1 - table.rate) / 5000).mean()


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_crossed_and_randomised_tests_hold_their_level_with_nine_replicates(alternative):
    methods = ["permutation-crossed", "permutation-randomised"]
    design = {"sizes": [6, 4, 5], "round_to": [0, 1]}
    table = pp.simulate(
        study(
            design,
            runs=40_000,
            n_resamples=9,
            methods=methods,
            alpha=[0.05, 0.1, 0.2],
            alternative=alternative,
        )
    )
    crossed, randomised = (table[table.method == method] for method in methods)
    assert (crossed.rate < crossed.alpha + 3 * crossed.se).all()
    assert (crossed.rate > crossed.alpha / 3).all()
    assert (abs(randomised.rate - randomised.alpha) < 3.5 * randomised.se).all()


def test_float32_gives_nearly_the_same_counts():
    single, double = (
        pp.simulate(study(runs=3000, dtype=dtype)) for dtype in ("float32", "float64")
    )
    assert (abs(single.rejections - double.rejections) <= 2).all()


def test_data_have_the_stated_moments():
    data = columns_of(
        {
            "sizes": [2, 1, 1],
            "rho": -0.6,
            "variance_ratio": 4,
            "delta": 3,
            "distribution": "exponential",
        }
    )
    columns = np.array([data.x[0, :, 0], data.y[0, :, 0], *data.reassigned[0].T])
    np.testing.assert_allclose(columns.mean(axis=1), [0, 3, 0, 3], atol=0.04)
    np.testing.assert_allclose(
        np.cov(columns),
        [[1, -1.2, 0, 0], [-1.2, 4, 0, 0], [0, 0, 1, 0], [0, 0, 0, 4]],
        rtol=0.05,
        atol=0.04,
    )


@pytest.mark.parametrize("dependence", [0, 0.7])
def test_values_go_missing_at_the_stated_rate(dependence):
    data = columns_of({"n": 10, "missing_y": 0.3, "missing_dependence": dependence})
    assert (data.n2.mean(), data.n3.max()) == (pytest.approx(3, abs=0.03), 0)
    expected = dependence * stats.norm.pdf(stats.norm.isf(0.3)) / 0.3
    assert data.reassigned.sum() / data.n2.sum() == pytest.approx(expected, abs=0.015)


def test_replay_finds_a_cell_by_its_row_and_a_seed_by_its_report():
    keys = study({"n": [9, 12], "missing_x": 0.2, "round_to": 0.25}, seed=None, methods="derrick")
    table = pp.simulate(keys)
    by_row, by_number = (
        pp.replay(keys, cell, 4, seed=table.attrs["seed"]) for cell in (table.iloc[1], 1)
    )
    assert np.array_equal(by_row, by_number, equal_nan=True)
    assert len(by_row[1]) == 12
    assert (by_row[1] % 0.25 == 0).all()
    with pytest.raises(pp.InputError, match="no seed"):
        pp.replay(keys, 0, 0)
