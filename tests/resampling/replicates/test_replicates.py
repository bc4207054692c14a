"""Every replicate statistic against the literal formula on the literally permuted data."""

import functools
from unittest import mock

import literal
import numpy as np
import pytest
from hypothesis import given, settings, strategies
from synthetic import sample

import pairperm as pp
from pairperm._backends import Plan, get_backend, host
from pairperm._methods import METHODS
from pairperm._methods.shared.sample import Sample
from pairperm._random.matrices import signs
from pairperm._random.streams import Purpose, Stream, derive_key
from pairperm._resampling.replicates import screen
from pairperm._resampling.replicates.evaluation import in_full_precision
from pairperm._resampling.replicates.products import Products
from pairperm._resampling.replicates.tiles import Replicates
from pairperm._resampling.statistics.data import Data

SEED, B = 11, 40
STREAM = Stream(host().ops, derive_key(SEED), np.arange(B, dtype=np.uint32)[None])


def as_data(samples):
    """One block with a row for each (x, y)."""
    parts = [literal.split(*pair) for pair in samples]

    def padded(rows):
        width = max(1, *map(len, rows))
        return np.array([[np.r_[row, np.zeros(width - len(row))] for row in rows]])

    x, y = padded([p[0] for p in parts]), padded([p[1] for p in parts])
    sizes = [np.array([[float(len(p[index])) for p in parts]]) for index in (0, 2, 3)]
    noise = np.full_like(sizes[0], 1e-15)
    return Data(x, y, x - y, padded([np.r_[p[2], p[3]] for p in parts]), *sizes, noise, noise)


def _kernel(ops, static, data, key):
    method, balanced, screened, total, short_keys = static
    test = METHODS[method].apply(Sample(ops, data, balanced), "observations")
    test = (screen.screened if screened else in_full_precision)(ops, data, test)
    drawn = Replicates(
        ops, Plan(1024), data, key, short_keys and data.reassigned.shape[-1] <= 256, total
    )
    return drawn.values(test), test.statistic, test.tolerance


def replicates(backend, method, samples, balanced=False, screened=False, total=B, short_keys=True):
    device = get_backend(backend)
    data = Data(*map(device.to_device, as_data(samples)))
    results = device.run(
        _kernel,
        (method, balanced, screened, total, short_keys),
        data,
        device.to_device(derive_key(SEED)),
    )
    return [device.to_host(result)[0] for result in results]


def literal_replicates(x, y):
    xp, yp, xu, yu = literal.split(x, y)
    flips = pp.random_signs(B, len(xp), rng=SEED, backend="numpy")
    orders = pp.random_permutations(B, len(xu) + len(yu), rng=SEED, backend="numpy")
    d = (xp - yp).round(12)
    return [
        float(literal.weighted_statistic(*literal.permuted(d, xu, yu, *both)))
        for both in zip(flips, orders, strict=True)
    ]


@pytest.mark.parametrize(
    ("sizes", "decimals"), [((7, 5, 9), 9), ((35, 6, 6), 9), ((3, 3, 2), 0), ((4, 180, 90), 1)]
)
def test_weighted_replicates(backend, sizes, decimals):
    x, y = sample(sizes, seed=4, decimals=decimals)
    [values], *_ = replicates(backend, "permutation", [(x, y)], balanced=sizes[1] == sizes[2])
    np.testing.assert_allclose(values, literal_replicates(x, y), rtol=1e-10, atol=1e-12)


def test_zero_variances_in_replicates_are_exactly_infinite(backend):
    x, y = pp.from_samples([0.3, 0.5, 0.9], [0.2, 0.6, 0.8], [0.1, 0.7, 0.7], [0.1, 0.7])
    [values], *_ = replicates(backend, "permutation", [(x, y)])
    expected = literal_replicates(x, y)
    assert {np.inf, -np.inf} <= set(expected)
    np.testing.assert_allclose(values, expected, rtol=1e-10, atol=1e-12)


def test_rows_of_different_sizes_in_one_block(backend):
    samples = [sample(sizes, decimals=9) for sizes in [(5, 3, 6), (8, 4, 2), (1, 5, 5), (6, 1, 3)]]
    values, *_ = replicates(backend, "permutation", samples)
    np.testing.assert_allclose(values, [literal_replicates(*pair) for pair in samples], atol=1e-10)


@pytest.mark.parametrize("most", [9, 200])
def test_many_rows_with_the_same_number_of_unpaired_values(most):
    """Under 256 unpaired values, they share matrices whatever the length of the keys."""
    sizes = [(2, n2, m - n2) for m in (most + 60, most + 53) for n2 in range(2, 40, 3)]
    samples = [sample(one, decimals=9) for one in sizes]
    together, *_ = replicates("numpy", "permutation", samples, short_keys=False)
    alone = [replicates("numpy", "permutation", [one], short_keys=False)[0][0] for one in samples]
    np.testing.assert_allclose(together, alone, atol=1e-10)


@pytest.mark.parametrize("sizes", [(5, 3, 4), (0, 2, 2)])
def test_maritz_replicates(backend, sizes):
    x, y = sample(sizes)
    [values], *_ = replicates(backend, "maritz", [(x, y)])
    of_pairs = signs(STREAM, 9, float)[0, : sizes[0]]
    of_unpaired = signs(STREAM, sum(sizes[1:]), float, Purpose.UNPAIRED_SIGNS)[0]
    expected = [
        literal.maritz_statistic(x, y, swapped) for swapped in np.r_[of_pairs, of_unpaired].T < 0
    ]
    np.testing.assert_allclose(values, expected, atol=1e-12)


@pytest.mark.parametrize("form", ["wald", "anova", "mats"])
def test_one_arm_replicates_in_either_arm(backend, form):
    x, y = sample((6, 5, 0))
    values, observed, _ = replicates(backend, f"one-arm-{form}", [(x, y), (y, x)])
    xp, yp, xu, _ = literal.split(x, y)
    sx, sy, r = np.std(x, ddof=1), np.std(yp, ddof=1), np.corrcoef(xp, yp)[0, 1]
    purposes = ((Purpose.BOOTSTRAP_X, 6), (Purpose.BOOTSTRAP_Y, 6), (Purpose.BOOTSTRAP_UNPAIRED, 5))
    expected = [
        literal.one_arm_statistic(form, sx * (r * e + np.sqrt(1 - r * r) * f), sy * e, sx * g)
        for e, f, g in zip(*(STREAM.normal(*purpose)[0].T for purpose in purposes), strict=True)
    ]
    np.testing.assert_allclose(values, [expected] * 2, rtol=1e-9)
    np.testing.assert_allclose(observed, literal.one_arm_statistic(form, xp, yp, xu), rtol=1e-10)


def assert_screened_rightly(in_full_precision, screened):
    ([in_full_precision], [observed], [tie]), ([screened], _, [bound]) = in_full_precision, screened
    with np.errstate(invalid="ignore"):
        assert (in_full_precision[screened > observed + bound] > observed + tie).all()
        assert (in_full_precision[screened < observed - bound] < observed - tie).all()
        near = np.abs(in_full_precision - observed) < 0.5
        assert not (np.abs(screened - in_full_precision)[near] > bound / 2).any()


def flushed(values):
    return np.where(np.abs(values) < np.finfo(np.float32).smallest_normal, 0, values)


def product_on_a_gpu(terms, matrix):
    """Term by term in float32, the order with the largest error, and without subnormals."""
    total = np.float32(0)
    for column in range(terms.shape[-1]):
        total = flushed(total + flushed(terms[..., column, None]) * matrix[:, None, column])
    return total


def sums_on_a_gpu(_, terms, matrix, *sizes):
    return {name: product_on_a_gpu(values, matrix) for name, values in terms.items()}


def value_on_a_gpu(error, scale, u, v=1.0):
    """v − u·u rounds once, and the reciprocal root is off by the most that PTX allows."""
    variance = flushed((v - u.astype(float) ** 2).astype(np.float32))
    return flushed(u * ((1 + error) / np.sqrt(variance.astype(float))).astype(np.float32) * scale)


@settings(max_examples=60)
@given(
    sizes=strategies.tuples(*(strategies.integers(2, 40) for _ in range(3))),
    seed=strategies.integers(0, 1000),
    shift=strategies.sampled_from([0, 1, 5, 100]),
    power=strategies.sampled_from([1, 3, 7, 41]),
    decimals=strategies.sampled_from([0, None]),
    root_error=strategies.sampled_from([-(2**-22.9), 2**-22.9]),
)
def test_the_screen_never_misplaces_a_replicate(sizes, seed, shift, power, decimals, root_error):
    x, y = sample(sizes, seed, decimals=decimals)
    run = functools.partial(
        replicates, "numpy", "permutation", [(x**power + shift, y**power)], total=600
    )
    in_full_precision = run()
    assert_screened_rightly(in_full_precision, run(screened=True))

    def value(_, *arrays, **named):
        return value_on_a_gpu(root_error, *arrays, **named)

    with (
        mock.patch.multiple(Products, of_pairs=sums_on_a_gpu, of_unpaired=sums_on_a_gpu),
        mock.patch.object(screen, "_value", value),
    ):
        assert_screened_rightly(in_full_precision, run(screened=True))


@settings(max_examples=60)
@given(
    sizes=strategies.tuples(*[strategies.sampled_from([2, 3, 4, 5, 9, 30, 120])] * 3),
    seed=strategies.integers(0, 1000),
    shift=strategies.sampled_from([0, 1, 5, 100]),
    power=strategies.sampled_from([1, 3, 7, 41]),
    decimals=strategies.sampled_from([0, None]),
)
def test_a_steady_formula_keeps_well_within_its_slope(sizes, seed, shift, power, decimals):
    x, y = sample(sizes, seed, decimals=decimals)
    run = functools.partial(
        replicates, "numpy", "adaptive", [(x**power + shift, y**power)], total=600
    )

    in_full_precision, *_ = run()
    with mock.patch.multiple(Products, of_pairs=sums_on_a_gpu, of_unpaired=sums_on_a_gpu):
        in_turn = run(screened=True)
    for screened, _, [bound] in (run(screened=True), in_turn):
        assert (np.abs(screened - in_full_precision) <= bound / 10)[~np.isnan(screened)].all()


@pytest.mark.parametrize(
    ("method", "power"), [("permutation", 1), ("permutation", 41), ("adaptive", 3)]
)
@pytest.mark.optimised
@pytest.mark.thorough_on("array-api-strict")
def test_the_screen_and_the_ties_hold_in_each_backends_own_arithmetic(backend, method, power):
    """Compiled code fuses multiply-adds, and the emulated device flushes subnormals too."""
    for seed in range(20):
        x, y = sample((9, 7, 12), seed, decimals=[0, 1, None][seed % 3])
        run = functools.partial(replicates, method=method, samples=[(x**power, y**power)])
        reference, own = (run(name, total=200) for name in ("numpy", backend))
        assert_screened_rightly(reference, run(backend, screened=True, total=200))
        ties = [np.abs(values - observed) <= tie for values, observed, tie in (reference, own)]
        assert np.array_equal(*ties)


def test_the_screen_is_tight_enough_to_be_of_use():
    *_, [bound] = replicates("numpy", "permutation", [sample((10, 10, 10))], screened=True)
    assert bound < 1e-3
    values, _, [bound] = replicates("numpy", "adaptive", [sample((10, 10, 10))], screened=True)
    assert bound < 0.03
    assert np.isnan(values).mean() < 0.03
