import itertools
import math

import literal
import numpy as np
import pytest
from hypothesis import given, settings, strategies
from scipy import stats
from synthetic import TIED_PVALUES, TIED_X, TIED_Y, sample, small_tied_data

import pairperm as pp

pytestmark = pytest.mark.filterwarnings("ignore::pairperm.DataWarning")


def tails(x, y, **keywords):
    return tuple(
        pp.permutation_test(x, y, resampling="exact", alternative=side, **keywords).pvalue
        for side in ("greater", "less")
    )


@settings(max_examples=300)
@given(
    small_tied_data(),
    strategies.sampled_from([0, 0.1, -0.25]),
    strategies.sampled_from(["observations", "subjects", 0.5]),
)
def test_exact_equals_brute_force(data, mu, weight):
    assert tails(*data, mu=mu, weight=weight) == literal.exact_pvalues(*data, mu, weight)


@settings(max_examples=150)
@given(
    small_tied_data(),
    strategies.sampled_from([np.pi, 1 / 3, 1e-7]),
    strategies.sampled_from([0, 1e3, -1e5]),
)
def test_ties_survive_values_off_any_decimal_grid(data, unit, offset):
    x, y = ((values + offset) * unit for values in data)
    assert tails(x, y) == literal.exact_pvalues(*data)


def test_exact_on_each_backend(backend):
    assert tails(TIED_X, TIED_Y, backend=backend) == TIED_PVALUES
    assert tails(TIED_X, TIED_Y, backend=backend, dtype="float32") == TIED_PVALUES
    for parts in (
        ([2, 2, 2], [1, 1, 1], [0, 0], [1, 1, 1]),  # ∞ − ∞
        ([2, 2, 2], [1, 1, 1], [0, 3], [1, 1, 2]),
        ([2, 1, 2], [1, 2, 2], [5, 5], [1, 1, 1]),
    ):
        data = pp.from_samples(*parts)
        assert tails(*data, backend=backend) == literal.exact_pvalues(*data)


@pytest.mark.parametrize("wobble", [1e-3, 1e-6, 1e-9])
def test_nearly_constant_differences_do_not_hide_the_unpaired_values(wobble):
    x, y = pp.from_samples(
        1 + wobble * np.array([0, 1, 3, 4]), [0] * 4, [0.2, 0.9, 1.4], [0.1, 0.5, 1.1]
    )
    assert tails(x, y) == literal.exact_pvalues(x, y)


def test_either_part_alone_equals_scipy():
    x, y = sample((11, 0, 0), shift=0.4)
    flips = stats.permutation_test(
        (x, y),
        lambda a, b, axis: stats.ttest_rel(a, b, axis=axis).statistic,
        permutation_type="samples",
    )
    assert pp.permutation_test(x, y).pvalue == pytest.approx(flips.pvalue)
    x, y = sample((0, 5, 8), shift=0.4)
    groups = stats.permutation_test(
        (x[:5], y[5:]),
        lambda a, b, axis: stats.ttest_ind(a, b, equal_var=False, axis=axis).statistic,
    )
    assert pp.permutation_test(x, y).pvalue == pytest.approx(groups.pvalue)


def test_a_huge_tied_group_keeps_a_tiny_tail():
    x, y = np.r_[np.ones(290), -np.ones(10)], np.zeros(300)
    assert tails(x, y)[0] == pytest.approx(stats.binom.sf(289, 300, 0.5), rel=1e-12, abs=0)
    x, y = pp.from_samples([], [], [1] * 150 + [0] * 50, [1] * 40 + [0] * 160)
    assert tails(x, y)[0] == pytest.approx(stats.hypergeom.sf(149, 400, 190, 200), rel=1e-10, abs=0)


def test_auto_is_exact_only_while_that_is_cheap():
    assert pp.permutation_test(*sample((12, 8, 8))).resampling == "exact"
    assert (
        pp.permutation_test(*sample((12, 8, 8), features=(500,)), n_resamples=9).resampling
        == "monte-carlo"
    )
    assert pp.permutation_test(*sample((30, 8, 8))).resampling == "monte-carlo"
    assert pp.permutation_test(*sample((30, 8, 8), decimals=0)).resampling == "exact"


@pytest.mark.parametrize(
    ("sizes", "size"),
    [((70, 2, 2), "7.1e21"), ((2, 40, 40), "4.3e23"), ((20_000, 0, 0), "4.0e6020")],
)
def test_too_large_a_request_is_refused_with_its_size(sizes, size):
    with pytest.raises(pp.InputError, match=f"{size} permutations.*monte-carlo"):
        pp.permutation_test(*sample(sizes), resampling="exact")


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize(
    "parts",
    [
        ([0.2, -0.2, 0.2, 0.4], [0.9, 0.2, 0.4], [0.2, 0.1]),
        ([1, 1, 1], [0, 0], [1, 1]),
        ([0, 0], [1, 1], [1, 1]),
    ],
)
def test_the_randomised_test_has_mean_alpha_over_an_orbit(parts, alternative):
    d, xu, yu = parts
    orbit = [
        pp.from_samples(np.multiply(signs, d), np.zeros(len(d)), *groups)
        for signs in itertools.product((1, -1), repeat=len(d))
        for groups in literal.regroupings(xu + yu, len(xu))
    ]
    assert len(orbit) == 2 ** len(d) * math.comb(len(xu + yu), len(xu))
    result = pp.permutation_test(
        *np.transpose(orbit, (1, 2, 0)), resampling="exact", alternative=alternative
    )
    for alpha in (0.01, 0.05, 0.3):
        test = result.randomised_test(alpha)
        assert test.probability.mean() == pytest.approx(alpha, abs=1e-12)
        assert (test.probability[result.pvalue <= alpha] == 1).all()
        on_critical = np.isclose(result.statistic, test.critical_high) & (
            test.critical_high > test.critical_low + 1e-9
        )
        assert np.array_equal(test.probability[on_critical], test.gamma_high[on_critical])


@pytest.mark.parametrize("resampling", ["exact", "monte-carlo", "crossed"])
def test_the_null_distribution_gives_the_pvalue(resampling):
    result = pp.permutation_test(
        TIED_X, TIED_Y, alternative="less", resampling=resampling, n_resamples=99, rng=1
    )
    null = result.null_distribution()
    assert null.cdf(result.statistic) == pytest.approx(result.pvalue)
    assert null.probabilities[null.values <= result.statistic + 1e-9].sum() == pytest.approx(
        result.pvalue
    )
    assert null.probabilities.sum() == pytest.approx(1)
    assert null.cdf(null.quantile(0.3)) >= 0.3 > null.cdf(null.quantile(0.3) - 1e-6)


@pytest.mark.parametrize("resampling", ["monte-carlo", "crossed"])
def test_the_monte_carlo_error_is_the_spread_over_seeds(resampling):
    data = sample((12, 9, 7), shift=0.3, seed=2)
    results = [
        pp.permutation_test(
            *data, resampling=resampling, n_resamples=499, rng=seed, alternative="greater"
        )
        for seed in range(150)
    ]
    spread = np.std([result.pvalue for result in results])
    assert spread == pytest.approx(np.mean([result.pvalue_se for result in results]), rel=0.2)
