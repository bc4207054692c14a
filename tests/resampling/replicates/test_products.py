"""Replicates' moments and placements from products, against the subjects and exact arithmetic."""

import functools
import itertools
import statistics
from decimal import Decimal, localcontext

import literal
import numpy as np
import pytest
from hypothesis import given, settings, strategies
from scipy import stats
from synthetic import every_replicate, holey, sample, small_tied_data, study, tails

import pairperm as pp
from pairperm._backends import host
from pairperm._methods import METHODS
from pairperm._methods.shared import replicate_moments, replicate_placements
from pairperm._methods.shared.student import ROUGH_SCORE_ERROR, rough_normal_score
from pairperm._resampling.replicates.decisions import Shortcuts
from pairperm._resampling.replicates.products import Products
from pairperm._simulation.description.spelling_out import make_experiment
from pairperm._simulation.driver.runner import Runner
from pairperm._simulation.kernels import tally_terms

pytestmark = pytest.mark.filterwarnings("ignore::pairperm.DataWarning")
PAIR, X_ONLY = np.arange(10) == 1, np.arange(10) == 6
HARD = {
    "plain": lambda x, y: (x, y),
    "an offset": lambda x, y: (x + 1e7, y + 1e7),
    "a huge pair value": lambda x, y: (x + 1e7 * PAIR, y),
    "a huge unpaired value": lambda x, y: (x + 1e7 * X_ONLY, y),
    "a huge shift": lambda x, y: (x + 1e7, y),
    "two clusters": lambda x, y: (x + 1e7 * (np.arange(10) % 2), y + 1e7 * (np.arange(10) % 2)),
    "pairs far from the unpaired values": lambda x, y: (v + 1e7 * np.isnan(x - y) for v in (x, y)),
    "a correlation near 1": lambda x, y: (np.where(np.isnan(x - y), x, y + x * 2**-16), y),
    "nearly constant differences": lambda x, y: (
        np.where(np.isnan(x - y), x, y + 1 + x * 2**-20),
        y,
    ),
}


def hard_data(name):
    """Multiples of 1/64, so that no change rounds them."""
    return tuple(HARD[name](*(np.round(64 * v) / 64 for v in sample((5, 3, 2), 7, 0.5))))


def derrick_in_decimals(xp, yp, xu, yu):
    x, y = xp + xu, yp + yu
    vx, vy, vxp, vyp = map(statistics.variance, (x, y, xp, yp))
    covariance = (vxp + vyp - statistics.variance([a - b for a, b in zip(xp, yp, strict=True)])) / 2
    r = covariance / (vxp * vyp).sqrt()
    shared = 2 * r * (vx * vy).sqrt() * len(xp) / (len(x) * len(y))
    return (statistics.mean(x) - statistics.mean(y)) / (vx / len(x) + vy / len(y) - shared).sqrt()


def spread_ratio_in_decimals(xp, yp, xu, yu):
    return (statistics.variance(xu) / statistics.variance(yu)).ln() + statistics.variance(yp).ln()


@pp.moment_statistic
def spread_ratio(xp, m):
    """It needs every digit of a small variance beside a large one."""
    return xp.log(m.x_only.var / m.y_only.var) + xp.log(m.y_paired.var)


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize(
    ("test", "formula"),
    [
        (pp.derrick_test, derrick_in_decimals),
        (functools.partial(pp.permutation_test, statistic=spread_ratio), spread_ratio_in_decimals),
    ],
)
def test_hard_data_give_the_pvalues_of_60_digits(name, test, formula):
    x, y = hard_data(name)
    with localcontext(literal.DIGITS):
        values = [
            formula(*([*map(Decimal, part)] for part in literal.split(*replicate)))
            for replicate in every_replicate(x, y).transpose(2, 0, 1)
        ]
        gaps = np.array([float((value - values[0]) / (1 + abs(values[0]))) for value in values])
    result = test(x, y, resampling="exact", alternative="greater")
    # Statistics that agree in ten digits may count as ties.
    assert np.mean(gaps > -1e-40) <= result.pvalue <= np.mean(gaps > -2e-10)
    null = result.null_distribution()
    found = np.sort(np.repeat(null.values, np.rint(null.probabilities * len(values)).astype(int)))
    assert found == pytest.approx(np.sort(np.array(values, float)), rel=1e-6, abs=1e-6)


def test_ordinary_data_and_an_offset_never_go_back_to_the_subjects(monkeypatch):
    monkeypatch.setattr("pairperm._methods.shared.rebuilt_replicates._Rebuilt", None)
    x, y = sample((10, 6, 5), features=(50,))
    for offset, resampling in itertools.product((0, 1e7), ("monte-carlo", "sequential")):
        pp.derrick_test(
            x + offset, y + offset, resampling=resampling, n_resamples=99, max_resamples=200
        )
        pp.permutation_test(
            x + offset,
            y + offset,
            statistic=spread_ratio,
            resampling=resampling,
            max_resamples=10_000,
        )
    with pytest.raises(TypeError, match="NoneType"):
        pp.derrick_test(*hard_data("a huge unpaired value"), resampling="exact")


@pytest.mark.parametrize("resampling", ["exact", "monte-carlo", "sequential"])
def test_hard_features_among_others_get_what_they_get_alone(backend, resampling):
    x, y = np.transpose(
        [hard_data(name) for name in ("a huge unpaired value", "plain", "a huge shift")], (1, 2, 0)
    )
    test = functools.partial(
        pp.kim_test, resampling=resampling, n_resamples=199, max_resamples=999, rng=1
    )
    alone = [test(a, b, backend="numpy") for a, b in zip(x.T, y.T, strict=True)]
    together = test(x, y, backend=backend)
    assert together.pvalue == pytest.approx([one.pvalue for one in alone])
    if resampling == "exact":
        ends = [one.confidence_interval(0.8) for one in alone]
        assert np.transpose(together.confidence_interval(0.8)) == pytest.approx(np.array(ends))


@settings(max_examples=60)
@given(small_tied_data(), strategies.sampled_from([pp.kim_test, pp.derrick_test, pp.rank_test]))
def test_tied_data_give_the_enumerated_pvalue(data, test):
    x, y = data
    result = test(x, y, resampling="exact", alternative="greater")
    replicates = test(*every_replicate(x, y), resampling="monte-carlo", n_resamples=1).statistic
    assert result.pvalue == pytest.approx(tails(replicates)[0])


@pytest.mark.parametrize("test", [pp.lin_stivers_test, pp.ekbohm_test])
def test_pairs_on_a_line_tie_with_their_own_repeats(backend, test):
    """One pair differs, so half of all replicates repeat the data."""
    x, y = [5, 5, 2, 5, 5, 5, 5], [5, 5, 3, 5, 5, 5, 5]
    assert test(x, y, resampling="exact", alternative="less", backend=backend).pvalue == 0.5


DESIGNS = {
    "fixed": {"sizes": [[6, 2, 5], [3, 4, 4]], "delta": [0.5, 300], "rho": [0, 0.99999]},
    "random and tied": {"n": 14, "missing_x": 0.3, "missing_y": 0.2, "round_to": [0.1, 1.5]},
    "skewed": {"sizes": [4, 3, 3], "distribution": "log-normal(sigma=3)"},
}
QUICK = [
    name
    for name, method in METHODS.items()
    if getattr(method.base, "cost", 0) == 1 and method.resampling and method.estimand.takes_mu
]


@pytest.mark.parametrize("keys", [{}, {"intervals": True, "reference": QUICK[0]}])
@pytest.mark.parametrize("design", DESIGNS)
def test_a_study_has_the_table_that_the_subjects_give(design, keys):
    given = pp.Study(**study(DESIGNS[design], methods=QUICK, runs=60, alpha=[0.1, 0.5], **keys))
    quick, plain = (
        Runner(make_experiment(given, 1), "numpy", shortcuts=shortcuts).run()
        for shortcuts in (Shortcuts(), Shortcuts(screen=False, stop_early=False, products=False))
    )
    assert quick.drop(columns="width", errors="ignore").equals(
        plain.drop(columns="width", errors="ignore")
    )
    if keys:
        np.testing.assert_allclose(quick.width, plain.width, rtol=1e-6)


def test_runs_that_need_their_subjects_are_redone_on_each_backend(backend):
    design = {"sizes": [5, 3, 4], "delta": [0.5, 300]}
    keys = study(
        design, methods=["kim-permuted", "permutation"], runs=40, intervals=True, alpha=0.2
    )
    found, expected = (pp.simulate(keys, name) for name in (backend, "numpy"))
    assert found[["rejections", "coverage"]].equals(expected[["rejections", "coverage"]])
    assert expected.rejections[2] == 40


def test_the_methods_of_a_study_share_their_products(monkeypatch):
    calls, sums = [], Products.of_unpaired
    monkeypatch.setattr(Products, "of_unpaired", lambda *given: calls.append(1) or sums(*given))
    monkeypatch.setattr(replicate_moments, "loses_digits", lambda one: one.noise < 0)

    def products_for(*methods):
        calls.clear()
        pp.simulate(study({"sizes": [8, 6, 6]}, methods=methods, runs=25), "numpy")
        return len(calls)

    several = ("derrick-permuted", "kim-permuted", {"statistic": spread_ratio})
    assert products_for(*several) == products_for("kim-permuted") > 0


@pytest.mark.parametrize("resampling", ["exact", "monte-carlo"])
def test_cumulative_sums_give_the_placements_of_the_product(backend, resampling, monkeypatch):
    x, y = holey(9, 3, decimals=0)
    keywords = {"resampling": resampling, "n_resamples": 198, "rng": 1}
    expected = pp.rank_test(x, y, backend="numpy", **keywords).pvalue
    monkeypatch.setattr(replicate_placements, "_BY_PRODUCT", 0)
    found = pp.rank_test(x[:, :2], y[:, :2], backend=backend, **keywords).pvalue
    assert found == pytest.approx(expected[:2])


def test_many_ranked_subjects_have_the_literal_replicates():
    x, y = sample((90, 30, 25), decimals=1)
    xp, yp, xu, yu = literal.split(x, y)
    ranks = stats.rankdata(np.r_[xp, yp, xu, yu], "dense")
    standard = np.lexsort((xp, ranks[:90] - ranks[90:180]))  # the order in which pairs get signs
    xp, yp, pooled, expected = xp[standard], yp[standard], np.r_[np.sort(xu), np.sort(yu)], []
    draws = (
        pp.random_signs(5, 90, rng=2, backend="numpy"),
        pp.random_permutations(5, 55, rng=2, backend="numpy"),
    )
    for signs, order in zip(*draws, strict=True):
        pairs = np.where(signs > 0, xp, yp), np.where(signs > 0, yp, xp)
        estimate, variance, _ = literal.relative_effect(
            *pairs, pooled[order[25:]], pooled[order[:25]]
        )
        expected.append((estimate - 0.5) / np.sqrt(variance))
    result = pp.rank_test(x, y, resampling="monte-carlo", n_resamples=5, rng=2)
    assert np.sort(result.null_distribution().values) == pytest.approx(
        np.sort([*expected, result.statistic])
    )


def test_the_rough_normal_score_is_within_its_stated_error():
    t, df = np.meshgrid(
        np.linspace(-30, 30, 3001), np.r_[np.linspace(1, 6, 51), 9, 20, 100, 1e4, 1e7]
    )
    with host().scope():
        rough = rough_normal_score(host().ops, t, df)
    assert (
        np.nanmax(np.abs(rough - np.sign(t) * stats.norm.isf(stats.t.sf(np.abs(t), df))))
        < ROUGH_SCORE_ERROR
    )
    assert not np.isnan(rough[(df >= 9) & (np.abs(t) < 9)]).any()


@pytest.mark.parametrize("sizes", [[3, 1, 2], [10, 10, 10], [900, 700, 3]])
@pytest.mark.parametrize(
    "name", [n for n, m in METHODS.items() if getattr(m, "approximation", None)]
)
def test_an_approximation_is_well_within_its_stated_error(name, sizes, monkeypatch):
    method, shares = METHODS[name], []

    def compare(judge, *given, original=tally_terms.RunTester.tally_terms):
        observed, (function, error) = judge.sample, method.approximation
        shares.append(
            np.nanmax(
                np.abs(function(observed) - method.function(observed).statistic) / error(observed),
                initial=0,
            )
        )
        return original(judge, *given)

    monkeypatch.setattr(tally_terms.RunTester, "tally_terms", compare)
    pp.simulate(study({"sizes": sizes, "delta": [0, 0.3, 5, 1e4]}, methods=name), "numpy")
    assert shares
    assert max(shares) < 0.6
