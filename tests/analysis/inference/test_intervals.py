import numpy as np
import pytest
from hypothesis import given, settings, strategies
from scipy import stats
from synthetic import FORMULA_TESTS, PERMUTATION_TESTS, TESTS, sample, small_tied_data

import pairperm as pp

ALTERNATIVES = ["two-sided", "greater", "less"]
quiet = pytest.mark.filterwarnings("ignore::pairperm.DataWarning")


@quiet
@settings(max_examples=50)
@given(
    small_tied_data(),
    strategies.sampled_from(list(PERMUTATION_TESTS)),
    strategies.sampled_from(ALTERNATIVES),
    strategies.sampled_from([0, 0.1, -0.2]),
)
@pytest.mark.thorough
def test_mu_is_outside_the_quantile_interval_exactly_when_rejected(data, name, alternative, mu):
    result = PERMUTATION_TESTS[name](*data, alternative=alternative, mu=mu)
    # The p-value itself is the hardest level of all.
    for alpha in (0.05, 0.1, 0.25, *([result.pvalue] if result.pvalue < 1 else [])):
        low, high = result.confidence_interval(1 - alpha)
        assert low <= high
        assert (not low <= mu <= high) == (result.pvalue <= alpha)


@pytest.mark.parametrize("name", PERMUTATION_TESTS)
def test_quantile_ends_are_order_statistics_of_the_null_distribution(backend, name):
    x, y = sample((6, 4, 5), shift=0.5)
    result = PERMUTATION_TESTS[name](x, y, backend=backend)
    null, se = result.null_distribution(), result.estimate / result.statistic
    ordered = np.sort(null.values)
    beyond = int(0.05 * len(ordered) + 1e-9)
    expected = result.estimate - se * ordered[[-1 - beyond, beyond]]
    assert result.confidence_interval(0.9) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("name", TESTS)
@pytest.mark.thorough
def test_tests_just_inside_and_outside_the_ends_agree(name, alternative):
    x, y = sample((7, 4, 5), shift=0.5, decimals=1)
    low, high = TESTS[name](x, y, alternative=alternative).confidence_interval(0.9, "inversion")
    assert (np.isinf(low), np.isinf(high)) == (alternative == "less", alternative == "greater")
    for end, outward in ((low, -1e-6), (high, 1e-6)):
        if np.isfinite(end):
            assert TESTS[name](x, y, alternative=alternative, mu=end + outward).pvalue <= 0.1
            assert TESTS[name](x, y, alternative=alternative, mu=end - outward).pvalue > 0.1


def test_inversion_is_the_same_on_each_backend(backend):
    x, y = sample((7, 4, 5), shift=0.5)
    found, expected = (
        TESTS["monte-carlo"](x, y, backend=name).confidence_interval(method="inversion")
        for name in (backend, "numpy")
    )
    assert found == pytest.approx(expected, abs=1e-7)


@quiet
@pytest.mark.parametrize("method", ["quantile", "inversion"])
def test_intervals_with_a_zero_variance(method):
    assert pp.permutation_test([3] * 8, [1] * 8).confidence_interval(
        method=method
    ) == pytest.approx((2, 2))
    few_equal_pairs = pp.permutation_test(
        *pp.from_samples([1, 2, 3], [1, 2, 3], [5, 6, 9, 8], [1, 2, 4, 3])
    )
    assert few_equal_pairs.confidence_interval(method=method).high > 4


def test_derricks_interval_for_complete_pairs_is_scipys():
    x, y = sample((9, 0, 0))
    assert FORMULA_TESTS["derrick"](x, y).confidence_interval(0.8) == pytest.approx(
        tuple(stats.ttest_rel(x, y).confidence_interval(0.8))
    )


@pytest.mark.parametrize("method", ["quantile", "inversion"])
@pytest.mark.parametrize(
    ("sizes", "keywords"),
    [((4, 0, 0), {}), ((9, 5, 5), {"resampling": "monte-carlo", "n_resamples": 19})],
)
def test_too_few_replicates_give_infinite_ends_and_a_warning(method, sizes, keywords):
    result = pp.permutation_test(*sample(sizes), **keywords)
    with pytest.warns(pp.DataWarning, match="infinite end"):
        assert result.confidence_interval(method=method) == (-np.inf, np.inf)


@pytest.mark.parametrize("method", ["quantile", "inversion"])
@pytest.mark.parametrize("resampling", ["exact", "monte-carlo"])
def test_equivalence_agrees_with_its_tests_and_its_interval(resampling, method):
    x, y = sample((7, 4, 5), decimals=1)
    common, decisions = {"resampling": resampling, "n_resamples": 399, "rng": 2}, set()
    for low, high in [(-0.2, 0.2), (-0.5, 0.9), (-1.5, 0.3), (-1.5, 1.5)]:
        result = pp.equivalence_test(x, y, (low, high), **common)
        sides = [
            pp.permutation_test(x, y, mu=mu, alternative=side, **common).pvalue
            for mu, side in ((low, "greater"), (high, "less"))
        ]
        ends = result.confidence_interval(method=method)
        assert result.pvalue == max(sides)
        assert (low < ends.low and ends.high < high) == (result.pvalue <= 0.05)
        decisions.add(result.pvalue <= 0.05)
    assert decisions == {True, False}
    assert pp.equivalence_test(x, y, margin=1.5, **common).pvalue == result.pvalue


@pytest.mark.parametrize("margin", [0, -1, (2, 1), (1, 2, 3), "wide", np.inf, (0, np.nan)])
def test_a_bad_margin_is_refused(margin):
    with pytest.raises(pp.InputError, match="margin"):
        pp.equivalence_test(*sample((7, 4, 5)), margin)


def test_bad_interval_requests_are_refused():
    result = pp.permutation_test(*sample((7, 4, 5)))
    with pytest.raises(pp.InputError, match="confidence_level"):
        result.confidence_interval(95)
    with pytest.raises(pp.InputError, match="quantile, inversion"):
        result.confidence_interval(method="bootstrap")
    with pytest.raises(pp.InputError, match="no confidence interval"):
        pp.one_arm_test(*sample((7, 4, 0))).confidence_interval()


@pytest.mark.parametrize("test", [pp.permutation_test, pp.einsporn_habtzghi_test])
@pytest.mark.parametrize(
    ("sizes", "decimals"), [((16, 2, 3), None), ((4, 10, 9), None), ((6, 22, 19), 0)]
)
def test_the_ends_of_a_large_exact_inversion_are_where_the_test_turns(
    test, sizes, decimals, monkeypatch
):
    monkeypatch.delattr("pairperm._analysis.inference.intervals._by_rerunning")
    x, y = sample(sizes, seed=2, shift=0.4, decimals=decimals)
    low, high = test(x, y, resampling="exact").confidence_interval(0.9, "inversion")
    pvalues = [
        test(x, y, resampling="exact", mu=mu).pvalue
        for mu in (low - 2e-8, low + 2e-8, high - 2e-8, high + 2e-8)
    ]
    assert [pvalue <= 0.1 for pvalue in pvalues] == [True, False, False, True]
