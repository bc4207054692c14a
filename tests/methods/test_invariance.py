"""What must not change a result, and what must mirror it."""

import numpy as np
import pytest
from hypothesis import given, settings
from synthetic import (
    PERMUTATION_TESTS,
    TESTS,
    TIED_PVALUES,
    TIED_X,
    TIED_Y,
    approximate,
    sample,
    small_tied_data,
)

import pairperm as pp

ORDER = np.random.default_rng(0).permutation(10)
CHANGES = {
    "ten times": lambda v: 10 * v,
    "odd unit": lambda v: v * np.e,
    "tiny unit": lambda v: v * 1e-200,
    "huge unit": lambda v: v * 1e300,
    "offset": lambda v: v + 1e6,
    "large offset": lambda v: v - 1e9,
    "odd unit and offset": lambda v: v * 1.8 / 7 + 32,
    "row order": lambda v: v[ORDER],
    "empty rows": lambda v: np.r_[np.nan, v, np.nan],
    "float32": lambda v: v.astype(np.float32),
    "float32 with offset": lambda v: (v + 1000).astype(np.float32),
    "float32 at its last digit": lambda v: (v + 1e5).astype(np.float32),
    "float32 widened": lambda v: v.astype(np.float32).astype(float),
    "float16": lambda v: v.astype(np.float16),
    "long double": lambda v: v.astype(np.longdouble),
    "uint8": lambda v: np.ma.masked_array(
        np.nan_to_num(10 * v).round().astype(np.uint8), np.isnan(v)
    ),
    "integers past 2**53": lambda v: [None if np.isnan(a) else 2**60 + round(10 * a) for a in v],
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", TESTS)
@approximate
def test_unit_offset_order_and_type_change_nothing(name, change):
    before = TESTS[name](TIED_X, TIED_Y, alternative="greater")
    after = TESTS[name](CHANGES[change](TIED_X), CHANGES[change](TIED_Y), alternative="greater")
    assert after.pvalue == (
        before.pvalue if before.resampling else pytest.approx(before.pvalue, rel=1e-10)
    )


def test_an_offset_that_was_taken_off_again_leaves_the_ties():
    for offset in (1e3, 1e4, 1e5):
        x, y = (values + offset - offset for values in (TIED_X, TIED_Y))
        assert pp.permutation_test(x, y, alternative="greater").pvalue == TIED_PVALUES[0]


def test_data_at_the_end_of_their_precision_give_a_larger_pvalue_and_a_warning():
    x, y = sample((8, 5, 5), shift=1)
    with pytest.warns(pp.DataWarning, match="last digits"):
        assert pp.permutation_test(x + 1e13, y + 1e13).pvalue >= pp.permutation_test(x, y).pvalue


def test_float32_off_the_decimal_grid_keeps_its_ties():
    x, y = ((values * np.pi).astype(np.float32) for values in (TIED_X, TIED_Y))
    assert pp.permutation_test(x, y, alternative="greater").pvalue == TIED_PVALUES[0]


@pytest.mark.parametrize("sizes", [(8, 5, 5), (8, 3, 6), (8, 6, 3)])
@pytest.mark.parametrize(
    "name", sorted(set(TESTS) - {"lin-stivers"})
)  # whose formula is not symmetric
def test_exchanging_the_arms_exchanges_the_tails(name, sizes):
    x, y = sample(sizes, shift=1.5, decimals=1)
    for alternative, mirror in (("greater", "less"), ("less", "greater"), ("two-sided",) * 2):
        one, other = (
            TESTS[name](x, y, alternative=alternative, mu=0.2),
            TESTS[name](y, x, alternative=mirror, mu=-0.2),
        )
        assert other.pvalue == pytest.approx(one.pvalue, rel=1e-12)
        assert (other.statistic, other.estimate) == pytest.approx((-one.statistic, -one.estimate))
        assert (other.n_x_only, other.n_y_only) == (one.n_y_only, one.n_x_only)


@pytest.mark.parametrize("name", TESTS)
def test_greater_means_x_above_y(name):
    x, y = sample((8, 5, 5), shift=2)
    assert TESTS[name](x, y, alternative="greater").pvalue < 0.02
    assert TESTS[name](x, y, alternative="less").pvalue > 0.98


@pytest.mark.parametrize("name", TESTS)
def test_mu_is_taken_off_every_x(name):
    x, y = sample((8, 5, 4), shift=0.5, decimals=1)
    shifted, direct = TESTS[name](x + 1e6 + 0.3, y, mu=1e6 + 0.3), TESTS[name](x, y)
    assert shifted.pvalue == pytest.approx(direct.pvalue, rel=1e-8)
    assert shifted.estimate - 1e6 - 0.3 == pytest.approx(direct.estimate)


@pytest.mark.filterwarnings("ignore::pairperm.DataWarning")
@settings(max_examples=60)
@given(small_tied_data())
def test_sampled_pvalues_count_ties(data):
    for alternative in ("greater", "less"):
        exact = PERMUTATION_TESTS["exact"](*data, alternative=alternative).pvalue
        for name in ("monte-carlo", "crossed"):
            sampled = PERMUTATION_TESTS[name](
                *data, alternative=alternative, n_resamples=3999
            ).pvalue
            assert abs(sampled - exact) <= 5 * np.sqrt(exact * (1 - exact) / 3999) + 1e-3 * (
                exact < 1
            )
