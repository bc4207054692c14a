"""Drop-out, rounding, undefined runs and joined designs, against plain NumPy and SciPy."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from synthetic import sample, study

import pairperm as pp
from pairperm._random.distributions import FAMILIES
from pairperm._simulation.table.summary import summarise

DROP_OUT = {"n": 200, "rho": 0.7, "missing_y": 0.4, "missing_dependence": 0.8}
OBSERVED = DROP_OUT | {"missing_on": "observed"}


def pressure(xp, random, n, rho, variance_ratio, delta):
    x = random.normal(n)
    return 120 + 15 * x, 120 + 15 * (rho * x + xp.sqrt(1 - rho**2) * random.normal(n)) + delta


def one_large_run(design, backend=None):
    return pp.replay(study(design | {"n": 100_000}, methods="kim"), 0, 0, backend=backend)


@pytest.mark.parametrize(
    "more", [{}, {"round_to": 1, "delta": 1.5, "missing_self": -0.4, "missing_y": 0.1}]
)
@pytest.mark.parametrize(
    "distribution", [*FAMILIES, "binary(p=0.05)", "log-normal(sigma=2)", pressure]
)
def test_observed_drop_out_meets_its_rate_for_any_distribution(distribution, more):
    design = OBSERVED | {"distribution": distribution} | more
    x, y = one_large_run(design)
    assert np.mean(np.isnan(y)) == pytest.approx(design["missing_y"], abs=0.01)
    assert np.mean(x[np.isnan(y)]) > np.mean(x)


def test_observed_drop_out_follows_the_probit_of_the_standardised_score(backend):
    x, y = one_large_run(OBSERVED | {"distribution": "binary(p=0.3)"}, backend)
    low, high = (stats.norm.ppf(np.mean(np.isnan(y[x == value]))) for value in (0, 1))
    assert high - low == pytest.approx(0.8 / 0.6 / np.sqrt(0.3 * 0.7), abs=0.08)


def test_the_mixed_model_holds_its_level_only_where_binary_data_are_mar():
    keys = {"methods": "mixed-model-observed", "runs": 2000}
    design = {"distribution": "binary"}
    table = pp.simulate(study(OBSERVED | design, **keys))
    assert (table.missing_on[0], table.rate[0]) == ("observed", pytest.approx(0.05, abs=0.015))
    with pytest.warns(
        pp.DataWarning, match=r'not missing at random \(MAR\).*missing_on = "observed"'
    ):
        assert pp.simulate(study(DROP_OUT | design, **keys)).rate[0] > 0.15


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (DROP_OUT | {"distribution": pressure}, "loses 100% of y where missing_y is 0.4"),
        (OBSERVED | {"missing_x": 0.1}, "may be lost too"),
        (
            {"sizes": [9, 0, 0], "distribution": "log-normal", "round_to": 1, "variance_ratio": 4},
            "true difference of .* at delta 0",
        ),
        (
            {"n": 10, "missing_y": 0.9},
            "Most runs have no result for the method 'paired-t' in 1 of 1",
        ),
    ],
)
def test_a_design_that_misleads_is_warned_of(design, message):
    with pytest.warns(pp.DataWarning) as caught:
        pp.simulate(study(design, methods="paired-t", runs=50))
    assert any(re.search(message, str(one.message)) for one in caught)


@pytest.mark.parametrize(("alternative", "delta"), [("greater", [0, 0.5]), ("less", -1)])
def test_an_alternative_that_points_away_from_every_delta_is_warned_of(alternative, delta):
    design = {"sizes": [9, 0, 0], "delta": delta}
    with pytest.warns(pp.DataWarning, match="no cell has such a difference"):
        pp.simulate(study(design, methods="paired-t", alternative=alternative, runs=9))
    for fine in (0, [-1, 1]):
        pp.simulate(
            study(design | {"delta": fine}, methods="paired-t", alternative=alternative, runs=9)
        )


def mean_after_rounding(survival):
    steps = np.arange(1, 3000) - 0.5
    return np.sum(survival(steps) - (1 - survival(-steps)))


def log_normal_survival(values):
    lognormal = stats.lognorm(1)
    return lognormal.sf(values * lognormal.std() + lognormal.mean())


def test_the_truth_allows_for_rounding_and_an_unbiased_estimator_shows_no_bias(tmp_path):
    design = {"sizes": [60, 0, 0], "distribution": "log-normal", "delta": 0.3, "round_to": [0, 1]}
    keys = study(design, methods="paired-t", runs=4000, estimates=True, intervals=True)
    table = pp.simulate(keys, out=tmp_path)
    expected = mean_after_rounding(log_normal_survival) - mean_after_rounding(
        lambda v: log_normal_survival(v - 0.3)
    )
    assert list(table.truth) == [-0.3, pytest.approx(expected, abs=3e-4)]
    assert abs(table.bias[1]) < 3 * table.bias_se[1] < abs(expected + 0.3)
    assert table.coverage[1] > 0.94
    assert pp.load_results(tmp_path).equals(table)
    assert "truth" not in pp.simulate(study(design, methods="paired-t", runs=9))


def test_the_truth_of_correlated_pairs_and_unpaired_values_is_that_of_all_their_values():
    own, other = np.sqrt((1 + np.array([0.8, -0.8])) / 2)  # the symmetric root at rho 0.6

    def of_pairs(values):
        def given(first):
            return np.exp(-first) * stats.expon.sf((values - other * (first - 1)) / own + 1)

        return integrate.quad_vec(given, 0, 40, epsabs=1e-6)[0]

    def mean(survival, shift):
        steps = np.arange(1, 25) - 0.5
        return 2 * np.sum(survival(2 * steps - shift) - 1 + survival(-2 * steps - shift))

    of_y = (3 * mean(of_pairs, 0.7) + mean(lambda v: stats.expon.sf(v + 1), 0.7)) / 4
    design = {
        "sizes": [6, 0, 2],
        "distribution": "exponential",
        "rho": 0.6,
        "delta": 0.7,
        "round_to": 2,
    }
    table = pp.simulate(study(design, methods="derrick", runs=9, estimates=True))
    assert table.truth[0] == pytest.approx(mean(of_pairs, 0) - of_y, abs=6e-4)


def test_a_generators_truth_allows_for_rounding_and_a_symmetric_one_keeps_its_own(tmp_path):
    def narrow(xp, random, n, rho, variance_ratio, delta):
        return 0.2 * random.normal(n), 0.2 * random.normal(n) + delta

    design = {
        "sizes": [9, 0, 0],
        "distribution": [narrow, "normal", "laplace"],
        "delta": [0, 0.3],
        "round_to": 1,
    }
    table = pp.simulate(study(design, methods="paired-t", runs=9, estimates=True), out=tmp_path)
    expected = -mean_after_rounding(stats.norm(0.3, 0.2).sf)
    assert list(table.truth[:5]) == [0, pytest.approx(expected, abs=0.002), 0, -0.3, 0]
    assert pp.load_results(tmp_path).truth.equals(table.truth)


def test_the_error_of_coverage_is_its_real_spread_with_undefined_runs():
    # Equal cells with labels of their own are independent repeats.
    design = {"n": 10, "missing_y": 0.7, "delta": 0.5 + np.arange(60) * 1e-9}
    table = pp.simulate(study(design, methods="sign-flip", runs=1000, intervals=True, alpha=0.3))
    assert table.undefined.min() > 100
    assert table.coverage_se.mean() == pytest.approx(table.coverage.std(), rel=0.25)


def test_coverage_with_undefined_runs_has_about_the_binomial_error():
    keys = study({"n": 10, "missing_y": 0.7}, methods="sign-flip", runs=5000, intervals=True)
    [row] = pp.simulate(keys).itertuples()
    binomial = np.sqrt(row.coverage * (1 - row.coverage) / (row.runs - row.undefined))
    assert binomial <= row.coverage_se < 1.5 * binomial + 1e-12


JOINED = [
    {"sizes": [[8, 6, 0], [8, 4, 4]], "delta": [0, 1]},
    {"sizes": [8, 4, 4], "delta": [1, 2]},
    {"n": [12, 14, 16], "missing_y": 0.3, "distribution": "binary"},
]


def test_tables_are_joined_and_a_method_is_undefined_where_it_does_not_suit(backend):
    methods = ["derrick", "one-arm-wald", "derrick-proportions"]
    with pytest.warns(
        pp.DataWarning, match="'one-arm-wald' in 3 of 8 cells, and for 'derrick-proportions' in 5"
    ):
        table = pp.simulate(study(JOINED, methods=methods, runs=50), backend)
    alone = [pp.simulate(study(design, methods="derrick", runs=50), "numpy") for design in JOINED]
    expected = [*alone[0].rejections, alone[1].rejections[1], *alone[2].rejections]
    assert list(table.rejections[::3]) == expected
    assert list(table.undefined[1:15:3]) == [0, 0, 50, 50, 50]
    assert list(table.undefined[2:18:3]) == [50] * 5 + [0]
    assert not table.rejections[table.undefined == 50].any()

    summary = summarise(table)
    assert "one-arm-wald: held in" in summary
    assert "undefined in most runs in 1 of 5 cells, which are not counted" in summary
    legend = pp.plot_study(table)["power"].legends[0].get_texts()
    assert "undefined in most runs" in [text.get_text() for text in legend]


def test_a_study_file_takes_several_tables_and_an_error_names_the_table(tmp_path):
    text = "seed = 1\nruns = 9\n[[design]]\nsizes = [6, 4, 4]\n[[design]]\nn = 30\nrho = {}\n"
    (path := tmp_path / "study.toml").write_text(text.format(0.5))
    table = pp.simulate(path, out=tmp_path / "out")
    assert list(table.n[::4]) == [14, 30]
    pd.testing.assert_frame_equal(pp.load_results(tmp_path / "out"), table)
    assert len(pp.replay(path, table.iloc[5], 0)[0]) == 30
    path.write_text(text.format(2))
    with pytest.raises(pp.InputError, match=r"In table 2 of the design, design\.rho: must be less"):
        pp.simulate(path)


def test_the_limit_counts_the_cells_of_all_tables():
    design = {"n": 9, "rho": np.linspace(0, 0.9, 501), "delta": np.arange(500)}
    with pytest.raises(pp.InputError, match="501,000 cells; the limit is 500,000"):
        pp.simulate(study([design, design | {"n": 10}]))


def test_a_factor_of_the_users_own_may_still_be_called_missing_on(tmp_path):
    def generator(xp, random, n, rho, variance_ratio, delta, missing_on):
        return random.normal(n) + (missing_on == "observed"), random.normal(n)

    design = {"n": 30, "distribution": generator, "own": {"missing_on": ["observed", "other"]}}
    for runs in (50, 100):
        table = pp.simulate(study(design, methods="paired-t", runs=runs), out=tmp_path)
    assert table.rate[0] > 0.8 > 0.2 > table.rate[1]


def test_welch_is_scipys_on_all_values(cli, tmp_path):
    keys = study(
        {"n": 14, "missing_x": 0.2, "missing_y": 0.3, "rho": 0.6}, methods="welch", runs=20
    )
    expected = [
        stats.ttest_ind(*pp.replay(keys, 0, run), equal_var=False, nan_policy="omit").pvalue
        for run in range(20)
    ]
    assert list(pp.replay_results(keys, 0).pvalue) == pytest.approx(expected)
    pd.DataFrame(dict(zip("xy", sample((8, 3, 3)), strict=True))).to_csv(
        tmp_path / "d.csv", index=False
    )
    assert "ignores the pairing" in cli("test", tmp_path / "d.csv", "--method", "welch")[1]


def test_figures_and_the_report_leave_nothing_out():
    design = {"sizes": [6, 4, 4], "rho": np.linspace(0, 0.6, 7), "delta": [0, -0.5, -1]}
    methods = ["kim", {"name": "a 0.3", "method": "asymptotic", "weight": 0.3}]
    keys = {"reference": "kim", "alternative": "greater", "estimates": True, "pvalue_rule": "paper"}
    table = pp.simulate(study(design, methods=methods, runs=20, block_size=7, **keys))
    figures = pp.plot_study(table)
    drawn = {
        x
        for line in figures["power-by-rho"].axes[0].lines
        if line.get_label() == "kim"
        for x in line.get_xdata()
    }
    assert drawn == set(table.rho)
    assert (
        "Gain over kim at alpha 0.05, one-sided for mean(x) > mean(y)"
        in figures["gain"].get_suptitle()
    )
    points = figures["model-sd"].axes[0].lines[0].get_xydata()
    assert np.array_equal(points, table[table.method == "kim"][["empirical_sd", "model_sd"]])
    facts = dict(pp.report(table).facts)
    assert [facts[name] for name in ("pvalue_rule", "block_size", "weight", "dtype", "a 0.3")] == [
        "paper", "7", "observations", "float64", "asymptotic with weight 0.3",
    ]  # fmt: skip
