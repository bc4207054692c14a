"""Where an t or z approximation fails, the p-value is right or has a warning."""

import functools
import math
import warnings

import numpy as np
import pytest
from synthetic import sample

import pairperm as pp

OBSERVED = functools.partial(pp.mixed_model_test, se="observed")


def caught(function, *data, **keywords):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        return function(*data, **keywords), " ".join(str(one.message) for one in found)


@pytest.mark.parametrize(
    ("test", "x", "y", "approximate", "exact"),
    [
        (pp.rank_test, [5] * 35 + [4] * 5, [5] * 10 + [None] * 30, 0.0226, 1),
        (pp.rank_test, [4, 6, 7, 8], [1, 2, 3, 5], 0.009, 0.125),
        (pp.proportions_test, [1, 1, 1], [0, 0, 0], 0.0143, 0.25),
    ],
)
def test_a_pvalue_that_permutations_do_not_bear_out_stays_with_a_warning(
    test, x, y, approximate, exact
):
    with pytest.warns(pp.DataWarning, match="too small a p-value.*resampling='auto'"):
        assert test(x, y).pvalue == pytest.approx(approximate, abs=1e-4)
    result, said = caught(test, x, y, resampling="auto")
    assert (result.pvalue, "too small a p-value" in said) == (exact, False)


def test_of_many_features_the_warning_names_the_doubtful_one():
    x, y = np.array([[4, 6, 7, 8], [1, 5, 2, 7]]).T, np.array([[1, 2, 3, 5], [3, 2, 6, 4]]).T
    assert caught(pp.rank_test, x, y)[1].startswith("1 of 2 features (0)")


@pytest.mark.parametrize(
    ("x", "y", "exact"),
    [
        (np.arange(10.0), np.arange(10) + 0.1, 2 / 1024),
        (*pp.from_samples([], [], [30, 31], range(20)), 2 / 231),
    ],
)
def test_ranks_without_variance_get_their_permutation_pvalue(x, y, exact):
    with pytest.warns(pp.DataWarning, match="variance of the ranks is zero"):
        result = pp.rank_test(x, y)
    assert (result.pvalue, result.resampling) == (pytest.approx(exact), "exact")
    other = np.where(np.isnan(y), y, np.cos(np.arange(len(y))) * 40)
    among, _ = caught(pp.rank_test, np.c_[x, x], np.c_[other, y])
    assert among.pvalue == pytest.approx([caught(pp.rank_test, x, other)[0].pvalue, exact])


def test_many_ranks_without_variance_are_sampled_and_repeat():
    x = np.arange(60.0)
    first, second = (caught(pp.rank_test, x, x + 0.1)[0] for _ in range(2))
    assert (first.resampling, first.pvalue, second.pvalue) == ("monte-carlo", 0.0002, 0.0002)


def test_a_mixed_model_of_few_pairs_warns_and_is_not_advised():
    x, y = sample((4, 20, 0))
    with pytest.warns(pp.DataWarning, match="so few pairs.*derrick_test"):
        OBSERVED(x, y)
    assert "derrick_test (derrick) uses all" in repr(caught(pp.permutation_test, x, y)[0])
    assert "mixed_model_test" in repr(caught(pp.permutation_test, *sample((12, 20, 0)))[0])


@pytest.mark.parametrize(("first", "estimate"), [(18, 4.62), (18.1, -1.75)])
def test_a_rival_mode_of_the_likelihood_is_told(first, estimate):
    x = [first, 19, 18, 18, 25, 26, 30, 22, 21] + [None] * 5
    y = [20, 21, 18, 19] + [None] * 5 + [20, 13, 26, 15, 14]
    result, said = caught(pp.mixed_model_test, x, y)
    assert (round(result.estimate, 2), "rival mode" in said) == (estimate, True)


def test_data_in_which_few_pairs_differ_cannot_be_shifted():
    x, y = [0, 0] + [1] * 98, [1] * 100
    assert "cannot be shifted" in caught(pp.equivalence_test, x, y, margin=(-0.05, math.inf))[1]
    assert "cannot be shifted" in caught(pp.permutation_test, x, y, mu=-0.05)[1]
    assert "cannot be shifted" in caught(pp.derrick_test, x, y, mu=-0.05)[1]
    assert "cannot be shifted" not in caught(pp.permutation_test, x, y)[1]


@pytest.mark.parametrize("sizes", [(2, 0, 0), (3, 0, 0), (0, 2, 2), (6, 3, 3), (30, 0, 0)])
def test_untied_data_of_any_size_can_be_shifted(sizes):
    assert "shifted" not in caught(pp.permutation_test, *sample(sizes), mu=0.3)[1]


def test_the_effect_size_of_equal_arms_warns():
    with pytest.warns(pp.DataWarning, match="interval a point"):
        pp.effect_size([1, 2, 4, 8], [1, 2, 4, 8])


def test_a_detectable_difference_is_sought_both_ways():
    keywords = {"method": "derrick-proportions", "distribution": "binary(p=0.05)", "runs": 1000}
    assert -0.25 < pp.detectable_difference(50, rng=1, **keywords).difference < -0.15


@pytest.mark.parametrize(("shift", "is_told"), [(0, False), (0.35, True), (3, False)])
def test_a_report_says_why_the_effect_size_and_the_pvalue_disagree(shift, is_told):
    x, y = sample((12, 6, 6), seed=1, shift=shift, rho=0.95)
    result = pp.permutation_test(x, y, rng=1)
    low, high = pp.effect_size(x, y).confidence_interval()
    assert ((low <= 0 <= high) == (result.pvalue <= 0.05)) == is_told
    assert ("Go by the test" in pp.report(result).html()) == is_told


@pytest.mark.parametrize("test", [pp.rank_test, pp.derrick_test, OBSERVED])
def test_ordinary_data_are_seldom_warned_of(test):
    said = [caught(test, *sample((20, 8, 8), seed, shift=0.4))[1] for seed in range(40)]
    assert sum(map(bool, said)) <= 1


def test_at_a_ceiling_the_rank_test_is_liberal_only_with_a_warning():
    x, y = (np.minimum(arm.round() + 0.0, -1) for arm in sample((8, 30, 0), features=(400,), rho=0))
    rejects = np.flatnonzero(caught(pp.rank_test, x, y)[0].pvalue <= 0.05)
    silent = [run for run in rejects if not caught(pp.rank_test, x[:, run], y[:, run])[1]]
    assert len(silent) < 0.075 * 400 < len(rejects)
