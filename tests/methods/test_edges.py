"""Formulas against the literal ones, the p-value rules, and degenerate data."""

import pickle
import warnings

import literal
import numpy as np
import pytest
from scipy import stats
from synthetic import FORMULA_TESTS, NAN, TESTS, approximate, sample

import pairperm as pp
from pairperm._methods import METHODS

quiet = pytest.mark.filterwarnings("ignore::pairperm.DataWarning")


@pytest.mark.parametrize("name", FORMULA_TESTS)
@approximate
def test_formula_tests_equal_the_literal_ones(backend, name):
    for seed, sizes in enumerate([(7, 3, 9), (8, 9, 3), (5, 6, 6)]):
        x, y = sample(sizes, seed, shift=0.5)
        result = FORMULA_TESTS[name](x, y, alternative="greater", backend=backend)
        assert (result.statistic, result.pvalue) == pytest.approx(
            literal.formula_test(name, x, y), rel=1e-9
        )


@pytest.mark.parametrize("weight", ["subjects", 0, 0.3, 1])
def test_weights(weight):
    x, y = sample((7, 3, 9))
    result = pp.asymptotic_test(x, y, weight=weight)
    assert result.statistic == pytest.approx(
        float(literal.weighted_statistic(*literal.under_null(x, y), weight))
    )
    assert result.weight == pytest.approx(float(literal.pair_share(7, 3, 9, weight)))


@pytest.mark.parametrize("name", ["derrick", "looney-jones"])
def test_very_high_correlation_keeps_its_digits(name):
    x, noise = sample((12, 0, 0), decimals=3)
    x, y = 1e8 * x, 1e8 * x + noise
    assert FORMULA_TESTS[name](x, y).statistic == pytest.approx(
        stats.ttest_rel(x, y).statistic, rel=1e-5
    )


def test_both_pvalue_rules_count_the_same_replicates():
    x, y = sample((9, 6, 5), shift=0.3, decimals=0)
    common = {"resampling": "monte-carlo", "n_resamples": 500, "rng": 4}
    paper = pp.permutation_test(x, y, pvalue_rule="paper", **common)
    values = paper.null_distribution().values
    upper, lower = (
        (values >= paper.statistic - 1e-9).sum(),
        (values <= paper.statistic + 1e-9).sum(),
    )
    assert len(values) == 500 < upper + lower
    expected = {
        ("paper", "greater"): upper / 500,
        ("paper", "less"): lower / 500,
        ("paper", "two-sided"): min(2 * upper / 500, 2 - 2 * upper / 500),
        ("add-one", "greater"): (upper + 1) / 501,
        ("add-one", "less"): (lower + 1) / 501,
        ("add-one", "two-sided"): min(1, 2 * (min(upper, lower) + 1) / 501),
    }
    for (rule, alternative), pvalue in expected.items():
        assert pp.permutation_test(
            x, y, pvalue_rule=rule, alternative=alternative, **common
        ).pvalue == pytest.approx(pvalue)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize(
    ("of_x", "of_y"),
    [(0.0, 0.0), (0.1, 0.1), (0.1 + 0.2, 0.3), (np.pi * 1e9, np.nextafter(np.pi * 1e9, 0))],
)
def test_constant_data_give_one_and_a_warning(name, alternative, of_x, of_y):
    x, y = pp.from_samples([of_x] * 9, [of_y] * 9, [of_x] * 4, [of_y] * 5)
    with pytest.warns(pp.DataWarning, match="constant"):
        result = TESTS[name](x, y, alternative=alternative)
    assert (result.pvalue, result.statistic) == (1, 0)


def test_constant_data_under_the_papers_rule_and_the_bootstrap():
    with pytest.warns(pp.DataWarning, match="constant"):
        assert pp.permutation_test([2] * 5, [2] * 5, pvalue_rule="paper").pvalue == 1
    with pytest.warns(pp.DataWarning, match="constant"):
        assert pp.one_arm_test([0.1] * 6, [0.1] * 3 + [NAN] * 3).pvalue == 1


@quiet
@pytest.mark.parametrize("name", TESTS)
def test_differences_in_the_last_digit_are_not_significant(name):
    x, _ = sample((12, 0, 0))
    steps = np.arange(12) % 3 + 1
    unpaired = (
        [] if METHODS.get(name, METHODS["permutation"]).sizes.allow(12, 0, 0) else [np.pi] * 3
    )
    for pairs in (
        (np.pi + steps * np.spacing(np.pi), np.full(12, np.pi)),
        (x + np.spacing(np.abs(x)), x),
    ):
        assert TESTS[name](*pp.from_samples(*pairs, unpaired, unpaired)).pvalue > 0.5


@quiet
@pytest.mark.parametrize("name", TESTS)
def test_no_pvalue_is_zero(name):
    assert 0 < TESTS[name](*sample((8, 5, 5), shift=1e5)).pvalue < 0.05
    assert TESTS[name](*pp.from_samples([2] * 5, [1] * 5, [2] * 3, [1] * 3)).pvalue > 0


def test_zero_variance_is_infinite_with_a_warning():
    with pytest.warns(pp.DataWarning, match="variance is zero"):
        result = pp.permutation_test([0.3, 0.5, 1.1, 0.7, 0.9, 2.3], [0.1, 0.3, 0.9, 0.5, 0.7, 2.1])
    assert (result.statistic, result.pvalue, result.estimate) == (
        np.inf,
        2 / 64,
        pytest.approx(0.2),
    )


@pytest.mark.parametrize(
    ("sizes", "weight", "message"),
    [
        ((6, 5, 0), 1, "5 values are unused.*one_arm_test"),
        ((6, 5, 1), 1, "6 values.*derrick_test"),
        ((1, 4, 5), 0, "2 values"),
    ],
)
def test_a_part_that_is_too_small_is_left_out_with_a_warning(sizes, weight, message):
    x, y = sample(sizes)
    with pytest.warns(pp.DataWarning, match=message) as caught:
        result = pp.permutation_test(x, y, alternative="greater")
    assert (result.weight, result.pvalue) == (weight, literal.exact_pvalues(x, y)[0])
    assert caught[0].filename == __file__


def test_a_negative_variance_is_an_error_not_a_result():
    x, y = pp.from_samples([-9, 0, 9], [-9, 0.5, 9], [0, 0.1, 0] * 4, [0, 0.1, 0] * 4)
    with pytest.raises(pp.InputError, match="negative variance"):
        pp.looney_jones_test(x, y)


def test_an_unseeded_call_reports_a_seed_that_repeats_it():
    x, y = sample((30, 9, 9))
    first, second = pp.permutation_test(x, y), pp.permutation_test(x, y)
    assert first.seed != second.seed
    assert f"seed {first.seed}" in str(first)
    assert pp.permutation_test(x, y, rng=first.seed).pvalue == first.pvalue
    assert (
        len({pp.permutation_test(x, y, rng=np.random.default_rng(1)).seed for _ in range(2)}) == 1
    )


def test_results_survive_pickling():
    result = pp.permutation_test(*sample((8, 5, 5)))
    assert pickle.loads(pickle.dumps(result)).confidence_interval() == result.confidence_interval()


def test_float32_is_close_to_float64(backend):
    x, y = sample((20, 15, 12), shift=0.3)
    with warnings.catch_warnings(action="error", category=pp.DataWarning):
        single, double = (
            pp.permutation_test(x + 1e4, y + 1e4, rng=1, dtype=dtype, backend=backend)
            for dtype in (np.float32, None)
        )
    assert single.statistic != double.statistic
    assert single.statistic == pytest.approx(double.statistic, rel=1e-5)
    assert single.pvalue == pytest.approx(double.pvalue, abs=5e-4)
