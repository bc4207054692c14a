import itertools

import numpy as np
import pytest
from scipy import stats

import pairperm as pp
from pairperm._analysis.inputs.observations import on_host
from pairperm._backends import get_backend
from pairperm._random.distributions import FAMILIES, Distribution, Random
from pairperm._random.matrices import sort_keys
from pairperm._random.streams import Stream, derive_key
from pairperm._random.threefry import threefry
from pairperm._resampling.replicates.products import Sizes, group_matrix

HOST = get_backend("numpy")


def stream(rows, seed=1, short_keys=True):
    return Stream(HOST.ops, derive_key(seed), np.arange(rows, dtype=np.uint32)[None], short_keys)


@pytest.mark.parametrize(
    ("key", "counter", "answer"),
    [
        ((0, 0), (0, 0), (0x6B200159, 0x99BA4EFE)),
        ((0xFFFFFFFF,) * 2, (0xFFFFFFFF,) * 2, (0x1CB996FC, 0xBB002BE7)),
        ((0x13198A2E, 0x03707344), (0x243F6A88, 0x85A308D3), (0xC4923A9C, 0x483DF7A0)),
    ],
)
def test_threefry_gives_its_known_answers(backend, key, counter, answer):
    device = get_backend(backend)
    key, counter = (
        [device.to_device(np.uint32([word])) for word in words] for words in (key, counter)
    )
    with device.scope():
        assert tuple(device.to_host(word)[0] for word in threefry(key, counter)) == answer


def test_threefry_equals_the_copy_in_jax():
    jax_random = pytest.importorskip("jax.extend.random")
    words = np.random.default_rng(0).integers(2**32, size=(4, 500), dtype=np.uint32)
    assert np.array_equal(threefry(words[:2], words[2:]), jax_random.threefry2x32_p.bind(*words))


def test_signs_are_uniform_and_independent(backend):
    signs = on_host(pp.random_signs(40_000, 70, rng=1, backend=backend))
    assert set(np.unique(signs)) == {-1, 1}
    patterns = (signs[:, [0, 1, 31, 32, 63, 64, 69]] > 0) @ (1 << np.arange(7))
    assert stats.chisquare(np.bincount(patterns, minlength=128)).pvalue > 1e-3
    assert np.abs(np.corrcoef(signs.T) - np.eye(70)).max() < 5 / 200
    assert abs((signs[1:] * signs[:-1]).mean()) < 4 / np.sqrt(signs.size)


def test_permutations_are_uniform(backend):
    orders = on_host(pp.random_permutations(60_000, 5, rng=2, backend=backend))
    found, counts = np.unique(orders, axis=0, return_counts=True)
    assert list(map(tuple, found)) == list(itertools.permutations(range(5)))
    assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("n", [256, 300])
def test_long_permutations_put_each_value_anywhere(n):
    orders = pp.random_permutations(9000, n, rng=3)
    assert (np.sort(orders, axis=1) == np.arange(n)).all()
    for place in (0, n // 2, n - 1):
        assert stats.chisquare(np.bincount(orders[:, place], minlength=n)).pvalue > 1e-3


def test_keys_with_equal_random_bits_are_distinct_and_fall_either_way():
    earlier_first = []
    for seed in range(5):
        keys = sort_keys(stream(40_000, seed), 256)[0].T
        order = np.argsort(keys)
        ordered = np.take_along_axis(keys, order, axis=1)
        assert (ordered[:, 1:] > ordered[:, :-1]).all()
        clash = ordered[:, 1:] >> 8 == ordered[:, :-1] >> 8
        earlier_first += list((order[:, :-1] < order[:, 1:])[clash])
    assert len(earlier_first) > 300
    assert stats.binomtest(int(sum(earlier_first)), len(earlier_first)).pvalue > 1e-3


@pytest.mark.parametrize(("width", "size", "count"), [(9, 7, 3), (100, 90, 40), (300, 280, 2)])
def test_the_group_matrix_is_the_front_of_the_argsort(backend, width, size, count):
    device, keys = get_backend(backend), sort_keys(stream(50, short_keys=width <= 256), width)
    with device.scope():
        sizes = Sizes(*map(device.to_device, ([[[size]]], [[[count]]])))
        matrix = group_matrix(device.ops, device.to_device(keys), sizes, device.ops.xp.float64)
        groups = device.to_host(matrix)[0].T
    expected = np.zeros_like(groups)
    np.put_along_axis(expected, np.argsort(keys[0, :size].T)[:, :count], 1, axis=1)
    assert np.array_equal(groups, expected)


def test_a_seed_gives_the_same_replicates_everywhere(backend):
    for draw, n in (
        (pp.random_signs, 40),
        (pp.random_permutations, 40),
        (pp.random_permutations, 300),
    ):
        expected = draw(80, n, rng=7, backend="numpy")
        assert np.array_equal(on_host(draw(50, n, rng=7, backend=backend)), expected[:50])
        assert not np.array_equal(draw(80, n, rng=8, backend="numpy"), expected)


@pytest.mark.parametrize(
    ("name", "distribution"),
    [
        ("normal", stats.norm()),
        ("exponential", stats.expon()),
        ("laplace", stats.laplace()),
        ("asymmetric-laplace", stats.laplace_asymmetric(2)),
        ("asymmetric-laplace(kappa=0.7)", stats.laplace_asymmetric(0.7)),
        ("t(df=3.5)", stats.t(3.5)),
        ("log-normal(sigma=0.6)", stats.lognorm(0.6)),
        ("chi-square(df=1)", stats.chi2(1)),
        ("chi-square(4)", stats.chi2(4)),
    ],
)
def test_distributions_are_scipys_standardised(name, distribution):
    draws = Distribution.parse(name).draw(np, Random(stream(20_000)), 5)[0]
    assert (
        stats.kstest(
            draws.ravel() * distribution.std() + distribution.mean(), distribution.cdf
        ).pvalue
        > 1e-3
    )
    assert np.abs(stats.spearmanr(draws).statistic - np.eye(5)).max() < 0.03


def test_normal_draws_are_box_mullers_to_rounding(backend):
    first, second = ((words + 0.5) / 2**32 for words in stream(20_000).word_pairs(8, 1))
    expected = np.sqrt(-2 * np.log(first)) * np.exp(2j * np.pi * (second - 0.5))
    device = get_backend(backend)
    key, rows = device.to_device(derive_key(1)), device.to_device(stream(20_000).rows)
    with device.scope():
        draws = device.to_host(Stream(device.ops, key, rows).normal(8, 2))
    assert np.abs(draws[:, :1] + 1j * draws[:, 1:] - expected).max() < 1e-14


@pytest.mark.parametrize("arguments", [(0, 3), (3, 0), (2.5, 3), (10**9, 10**6)])
def test_bad_shapes_are_refused(arguments):
    with pytest.raises(pp.InputError):
        pp.random_signs(*arguments)


@pytest.mark.parametrize("name", FAMILIES)
def test_every_distribution_has_mean_0_and_variance_1(name):
    draws = Distribution.parse(name).draw(np, Random(stream(100_000)), 10).ravel()
    for values, expected in ((draws, 0), (draws**2, 1)):
        assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(values.size) < 0.06
    if FAMILIES[name].symmetric:
        assert stats.ks_2samp(draws[:20_000], -draws[-20_000:]).pvalue > 1e-3
