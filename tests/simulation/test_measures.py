"""Bias, gain, size-adjusted power and precision, against closed forms and single runs."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from synthetic import study

import pairperm as pp

ALL = {"estimates": True, "reference": "permutation", "size_adjusted": True}
COUNTED = [
    "runs",
    "rejections",
    "undefined",
    "gain",
    "gain_se",
    "adjusted_rate",
    "adjusted_rate_se",
]
ESTIMATES = ["bias", "rmse", "empirical_sd", "model_sd"]
SKEWED = {"distribution": "exponential", "sizes": [10, 10, 10], "rho": 0.5, "variance_ratio": 4}


def shrunken(xp, random, n, rho, variance_ratio, delta):
    return random.normal(n), random.normal(n) + delta / 2, -delta / 2


def z_test(xp, x, y, alternative):
    """Of the pairs, with a known variance of 2 and the logistic distribution for the normal."""
    seen = ~xp.isnan(x - y)
    pairs = xp.sum(xp.astype(seen, x.dtype), axis=-1)
    estimate, se = xp.sum(xp.where(seen, x - y, 0.0), axis=-1) / pairs, xp.sqrt(2 / pairs)
    return 2 / (1 + xp.exp(1.8 * xp.abs(estimate) / se)), estimate, se


def assert_same(table, expected):
    pd.testing.assert_frame_equal(table.filter(COUNTED), expected.filter(COUNTED), check_exact=True)
    pd.testing.assert_frame_equal(table, expected, rtol=1e-8, atol=1e-12)


def adjusted_literally(null, shifted, alpha):
    """The randomised test on the grid of alphas that the manual gives."""
    levels = np.r_[-1, np.exp(-np.exp(-1.5 + 0.05 * np.arange(118)))[::-1], 1]
    rates = [[np.mean(pvalues <= level) for level in levels] for pvalues in (null, shifted)]
    above = np.searchsorted(rates[0], alpha)
    return np.interp(alpha, *(one[above - 1 : above + 1] for one in rates))


@pytest.mark.parametrize(
    ("design", "keys"),
    [
        ({"sizes": [10, 8, 6]}, {"methods": ["permutation", "asymptotic", "lin-stivers", "kim"]}),
        (
            {"n": 12, "missing_x": 0.3, "missing_y": 0.3},
            {"methods": ["permutation", "adaptive", "mixed-model", "multiplication-mean", z_test]},
        ),
        (
            {"sizes": [6, 5, 5], "round_to": 0.5},
            {
                "methods": [
                    "permutation",
                    "permutation-crossed",
                    "permutation-randomised",
                    "maritz",
                ],
                "n_resamples": 299,
            },
        ),
        (
            {"sizes": [8, 6, 6]},
            {
                "methods": ["relative-effect", "permutation"],
                "alternative": "less",
                "intervals": True,
            },
        ),
    ],
)
def test_the_measures_are_those_of_the_single_runs(design, keys):
    asked = (
        study(design | {"delta": [0, 0.8], "rho": 0.4}, runs=520, alpha=[0.05, 0.2], **ALL) | keys
    )
    table = pp.simulate(asked)
    plain = {key: value for key, value in asked.items() if key not in ALL}
    pd.testing.assert_frame_equal(table[list(usual := pp.simulate(plain))], usual)
    nulls, shifted = (dict(list(pp.replay_results(asked, n).groupby("method"))) for n in (0, 1))
    for row in table[table.delta != 0].itertuples():
        runs = shifted[row.method]
        pvalues = runs.pvalue.to_numpy()
        gains = 1.0 * (pvalues <= row.alpha) - (shifted["permutation"].pvalue <= row.alpha)
        assert row.gain == pytest.approx(gains.mean())
        assert 1 - 1e-9 <= (row.gain_se + 1e-15) / (gains.std(ddof=0) / 520**0.5 + 1e-15) < 2
        expected = adjusted_literally(nulls[row.method].pvalue, pvalues, row.alpha)
        assert row.adjusted_rate == pytest.approx(expected)
        errors = runs.estimate + (np.nan if row.method == "relative-effect" else 0.8)
        expected = [errors.mean(), (errors**2).mean() ** 0.5, errors.std(), errors.sem()]
        expected.append((runs.se[errors.notna()] ** 2).mean() ** 0.5)
        found = [row.bias, row.rmse, row.empirical_sd, row.bias_se, row.model_sd]
        np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert (table.adjusted_rate[table.delta == 0] == table.alpha[table.delta == 0]).all()


def test_closed_forms():
    design = {"sizes": [12, 0, 0], "rho": 0.5, "delta": [0, 0.6]}
    methods = ["paired-t", "asymptotic"]
    asked = study(design, runs=100_000, methods=methods, **ALL | {"reference": "paired-t"})
    t, z = pp.simulate(asked).iloc[2:].itertuples()
    sd, shift = 12**-0.5, 0.6 * 12**0.5

    def power(critical):
        return stats.nct.sf(critical, 11, shift) + stats.nct.cdf(-critical, 11, shift)

    exact = power(stats.t.isf(0.025, 11))
    for found, error, expected in [
        (t.bias, t.bias_se, 0),
        (t.rmse, t.rmse_se, sd),
        (t.empirical_sd, t.empirical_sd_se, sd),
        (t.model_sd, t.model_sd_se, sd),
        (z.gain, z.gain_se, power(stats.norm.isf(0.025)) - exact),
        (z.adjusted_rate, z.adjusted_rate_se, exact),  # the same statistic, at the t test's level
    ]:
        assert abs(found - expected) < 3.5 * error
    errors = [t.bias_se, t.empirical_sd_se, t.model_sd_se]
    np.testing.assert_allclose(errors, sd / np.sqrt([1e5, 2e5, 22e5]), rtol=0.03)


def test_adjusting_takes_back_what_skew_gave():
    asked = study(SKEWED | {"delta": [0, 1]}, runs=100_000, methods=["asymptotic", "kim"])
    table = pp.simulate(asked | {"size_adjusted": True})[2:]
    np.testing.assert_allclose(
        table[["rate", "adjusted_rate"]], [[0.7, 0.44], [0.66, 0.54]], atol=0.02
    )
    null, shifted = (pp.replay_results(asked, n).groupby("method").pvalue for n in (0, 1))
    for row in table.itertuples():  # the grid costs nothing that shows
        exact = np.mean(shifted.get_group(row.method) <= null.get_group(row.method).quantile(0.05))
        assert abs(row.adjusted_rate - exact) < 0.002


@pytest.mark.slow
@pytest.mark.thorough
def test_each_error_is_the_spread_over_seeds():
    design = SKEWED | {"sizes": [6, 5, 5], "delta": [0, 1.5]}
    # Many runs share few replicates, so that the sharing matters.
    keys = {"runs": 2000, "n_resamples": 79, "block_size": 100, "alpha": 0.1}
    asked = study(design, methods=["permutation", "kim"], **keys, **ALL)
    tables = pd.concat(pp.simulate(asked | {"seed": seed})[2:] for seed in range(300))
    for name in (*ESTIMATES, "gain", "adjusted_rate"):
        by_method = tables[(tables.method == "kim") | (name != "gain")].groupby("method")
        reported = by_method[f"{name}_se"].agg(lambda errors: np.mean(errors**2) ** 0.5)
        np.testing.assert_allclose(reported, by_method[name].std(), rtol=0.15, err_msg=name)


@pytest.mark.quick_on_jax
def test_each_backend_gives_the_same_measures(backend):
    design = {"sizes": [6, 4, 5], "delta": [0, 1], "distribution": shrunken}
    asked = study(design, methods=["permutation", "asymptotic", "lin-stivers", z_test], **ALL)
    del asked["runs"]
    asked |= {"precision": 0.03, "alpha": 0.5}
    assert_same(pp.simulate(asked, backend), pp.simulate(asked, "numpy"))


def test_a_generator_states_its_truth_and_a_test_its_estimate():
    design = {"sizes": [8, 0, 0], "delta": 2, "distribution": shrunken}
    table = pp.simulate(
        study(design, runs=4000, methods=[z_test, "paired-t"], estimates=True, intervals=True)
    )
    assert (table.bias.abs() < 4 * table.bias_se).all()
    assert table.model_sd[0] == pytest.approx(0.5)
    assert table.coverage[1] == pytest.approx(0.95, abs=0.015)


def precise(precision, **design):
    return {
        "seed": 2,
        "precision": precision,
        "n_resamples": 99,
        "design": {"sizes": [6, 5, 5]} | design,
    }


def test_a_cell_runs_until_it_is_precise_whatever_the_others_do():
    asked = precise(0.006, delta=[0, 0.8, 9])
    table = pp.simulate(asked)
    worst, runs = (table.groupby("delta")[name].max() for name in ("se", "runs"))
    assert (worst <= 0.006).all() and (worst[:0.8] > 0.005).all()
    assert runs[9] < runs[0] < runs[0.8]
    alone = pp.simulate(pp.Study(**precise(0.006, delta=0.8)).model_dump())
    assert_same(alone, table[4:8].reset_index(drop=True))
    assert_same(alone, pp.simulate(precise(0.006, delta=0.8), runs=runs[0.8]))
    replayed = pp.replay_results(asked, 1)
    assert (replayed.pvalue <= 0.05).groupby(
        replayed.method, sort=False
    ).sum().tolist() == alone.rejections.tolist()


def test_the_measures_resume_from_whatever_a_folder_holds(tmp_path):
    asked = precise(0.008, delta=[0, 1]) | ALL | {"alpha": 0.2}
    expected = pp.simulate(asked)
    for runs in (510, 1300, None, None):
        table = pp.simulate(asked, out=tmp_path, runs=runs)
    assert table.attrs["runs_computed"] == 0
    assert_same(table, expected)
    assert_same(stored := pp.load_results(tmp_path), expected)
    assert stored.attrs["complete"]
    pp.simulate(asked, out=tmp_path, runs=9000)
    assert_same(pp.simulate(asked, out=tmp_path), expected)
    assert (pp.load_results(tmp_path).runs == 9000).all()
    with pytest.raises(pp.InputError, match="estimates is True there and not set here"):
        pp.simulate(asked | {"estimates": False}, out=tmp_path)


def test_a_folder_sees_an_edit_that_changes_only_an_estimate(tmp_path):
    scale = [1.0]

    def scaled(xp, x, y, alternative):
        pvalue, estimate, se = z_test(xp, x, y, alternative)
        return pvalue, scale[0] * estimate, se

    asked = study(methods=[scaled], estimates=True)
    pp.simulate(asked, out=tmp_path)
    scale[0] = 1.01
    with pytest.raises(pp.InputError, match="the method 'scaled' has changed"):
        pp.simulate(asked, out=tmp_path)


def drawn_truth(xp, random, n, rho, variance_ratio, delta):
    return random.normal(n), random.normal(n), random.normal(1)


@pytest.mark.parametrize(
    ("design", "keys", "message"),
    [
        ({"delta": 1}, {"size_adjusted": True}, "Add 0 to design.delta"),
        ({}, {"size_adjusted": True}, "a value other than 0"),
        ({}, {"reference": "permutatio"}, "reference: .*'permutation'"),
        ({}, {"reference": "kim", "methods": "kim"}, "no other method"),
        ({}, {"estimates": True, "methods": "relative-effect"}, "none of the methods estimates"),
        ({}, {"estimates": True, "methods": lambda xp, x, y, side: x[..., 0]}, "can return"),
        ({}, {"precision": 0.01}, "either runs or precision"),
        ({}, {"precision": 0}, "precision: must be greater"),
        ({"distribution": drawn_truth}, {}, "does not depend on the draws"),
        ({"own": {"bias": 1}}, {}, "is taken"),
    ],
)
def test_a_key_that_cannot_apply_is_refused_before_any_work(tmp_path, design, keys, message):
    with pytest.raises(pp.InputError, match=message):
        pp.simulate(study({"sizes": [6, 5, 5]} | design, **keys), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_what_would_mislead_is_said():
    with pytest.warns(pp.DataWarning, match="from only about 15 runs"):
        pp.simulate(study(size_adjusted=True))

    def apart(xp, random, n, rho, variance_ratio, delta):
        return random.normal(n) + 1, random.normal(n) + delta, 1 - delta

    with pytest.warns(pp.DataWarning, match="true difference of 1 at delta 0"):
        pp.simulate(study({"sizes": [6, 5, 5], "distribution": apart}))


@pytest.mark.filterwarnings("ignore:Most runs have no result")
def test_a_test_that_no_level_adjusts_has_no_adjusted_rate():
    def never(xp, x, y, alternative):
        return xp.where(x[..., 0] > 3, 0.5, xp.nan)

    def always(xp, x, y, alternative):
        return xp.zeros_like(x[..., 0])

    table = pp.simulate(study(runs=400, methods=[never, always, "kim"], size_adjusted=True))
    assert table.adjusted_rate.isna().tolist() == [True, True, False] * 2


@pytest.mark.parametrize("rho", ["0.5", "[0, 0.2, 0.4, 0.6, 0.8]"])
def test_the_summary_figures_and_report_have_them(cli, tmp_path, rho):
    (tmp_path / "s.toml").write_text(
        'precision = 0.01\nn_resamples = 39\nestimates = true\nreference = "kim"\n'
        f"size_adjusted = true\n[design]\nsizes = [6, 5, 5]\nrho = {rho}\ndelta = [0, 1]\n"
    )
    flags = ["--report", tmp_path / "r.html"] if "[" in rho else ["--out", tmp_path / "out"]
    code, out, err = cli("simulate", tmp_path / "s.toml", "--seed", 1, *flags)
    assert code == 0 and "Warning" not in err
    assert "Estimates of mean(x) − mean(y)" in out and re.search(r"\d to [\d,]+ runs", out)
    if "[" in rho:
        page = (tmp_path / "r.html").read_text("utf-8")
        for text in (out, page):
            assert "Size-adjusted power at alpha 0.05" in text and "Gain in power over kim" in text
        assert "Morris TP" in page and 'alt="Bias"' in page
    else:
        assert "adjusted_rate_se" in out and "gain_se" in out
        assert "adjusted-power.pdf, gain.png, gain.pdf, bias.png, bias.pdf, rmse.png" in out
