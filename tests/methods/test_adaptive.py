import itertools

import literal
import numpy as np
import pytest
from hypothesis import given, settings
from synthetic import sample, small_tied_data

import pairperm as pp
from pairperm._backends import get_backend

pytestmark = pytest.mark.filterwarnings("ignore::pairperm.DataWarning")


def enumerated(x, y):
    d, xu, yu = (np.array(part, float) for part in literal.under_null(x, y))
    a = literal.adaptive_share(d, xu, yu)
    null = [
        literal.adaptive(d * signs, *groups, a)
        for signs in itertools.product((1, -1), repeat=len(d) * (a > 0))
        for groups in (literal.regroupings([*xu, *yu], len(xu)) if a < 1 else [(xu, yu)])
        for signs in [signs or 1]
    ]
    return literal.adaptive(d, xu, yu, a), a, np.array(null)


def assert_exact(x, y):
    observed, share, null = enumerated(x, y)
    for side, tail in (("greater", null >= observed - 1e-9), ("less", null <= observed + 1e-9)):
        result = pp.adaptive_test(x, y, alternative=side, resampling="exact")
        found = (result.statistic, result.weight, result.pvalue)
        assert found == pytest.approx((observed, share, tail.mean()), abs=1e-9)


@settings(max_examples=40)
@given(data=small_tied_data())
def test_exact_equals_brute_force_with_ties_and_zero_variances(data):
    assert_exact(*data)


@pytest.mark.parametrize("sizes", [(4, 3, 5), (3, 5, 2), (7, 0, 0), (0, 4, 4)])
def test_exact_equals_brute_force_on_skewed_data(sizes):
    assert_exact(*np.exp(sample(sizes, shift=0.5)))


@pytest.mark.parametrize("resampling", ["monte-carlo", "crossed", "sequential"])
def test_sampled_pvalues_are_within_their_error_of_the_exact_one(resampling):
    x, y = np.exp(sample((8, 4, 6), shift=0.5))
    result = pp.adaptive_test(x, y, resampling=resampling, n_resamples=20_000, rng=1)
    assert abs(result.pvalue - pp.adaptive_test(x, y).pvalue) < 4 * result.pvalue_se < 0.02


@pytest.mark.parametrize("sizes", [(8, 4, 6), (9, 0, 0), (1, 5, 3)])
def test_the_statistic_is_zero_at_the_estimate(sizes):
    x, y = 100 * np.exp(sample(sizes, shift=0.5))
    estimate = pp.adaptive_test(x, y).estimate
    assert pp.adaptive_test(x, y, mu=estimate).statistic == pytest.approx(0, abs=1e-9)


def test_equivalence_is_its_two_one_sided_tests():
    x, y = sample((8, 4, 6))
    sides = [
        pp.adaptive_test(x, y, alternative=s, mu=mu) for s, mu in (("greater", -1), ("less", 2))
    ]
    result = pp.equivalence_test(x, y, (-1, 2), method="adaptive")
    assert result.pvalue == max(side.pvalue for side in sides)


def _log1p(ops, _, values):
    return ops.log1p(values + 0.0)


def test_each_backends_logarithm_is_right_to_the_last_digits(backend):
    values, device = (
        np.r_[0, np.geomspace(1e-300, 1e300, 4001), np.linspace(0, 3, 999), np.inf],
        get_backend(backend),
    )
    found = device.to_host(device.run(_log1p, None, device.to_device(values)))
    np.testing.assert_allclose(found, np.log1p(values), rtol=1e-15)
