"""The primitives that a backend replaces for speed, against plain NumPy."""

import numpy as np
import pytest

from pairperm._backends import get_backend


def _apply(ops, name, *arrays):
    return getattr(ops, name)(*arrays)


def apply(backend, name, *arrays):
    device = get_backend(backend)
    return device.to_host(device.run(_apply, name, *(device.to_device(a.copy()) for a in arrays)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sort_and_signs(backend, dtype):
    values = np.random.default_rng(1).standard_cauchy((3, 50)).astype(dtype)
    values[:, :6] = [0.0, -0.0, np.inf, -np.inf, 1, 1]
    signed = apply(backend, "signed", np.abs(values[::-1]), values)
    assert signed.tobytes() == np.copysign(values[::-1], values).tobytes()
    values[1, 7:9] = [np.nan, -np.nan]
    np.testing.assert_array_equal(apply(backend, "sort", values), np.sort(values))


def _order_statistics(ops, ranks, values):
    return ops.order_statistics(values, ranks)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_order_statistics_among_ties_near_ties_and_infinities(backend, dtype):
    random, device = np.random.default_rng(3), get_backend(backend)
    values = random.standard_cauchy((4, 5, 101))
    values[1] = values[1].round()
    values[2] = values[2].round() + 1 + random.integers(9, size=(5, 101)) * np.finfo(dtype).eps
    values[3, :, :60] = np.resize([np.inf, -np.inf, 0.0], 60)
    values, ranks = values.astype(dtype), (0, 2, 19, 50, 98, 100)
    found = device.to_host(device.run(_order_statistics, ranks, device.to_device(values)))
    assert np.array_equal(found, np.sort(values)[..., ranks])


def test_order_is_stable(backend):
    values = np.random.default_rng(2).integers(-3, 1, (4, 300), dtype=np.int8)
    assert np.array_equal(apply(backend, "order", values), np.argsort(values, kind="stable"))


def test_logarithms_keep_their_last_digits(backend):
    values = np.r_[np.geomspace(1e-20, 1e20, 999), 1 + np.linspace(-0.5, 1, 999), 1 - 2.0**-33]
    for name in ("log", "log1p"):
        expected = getattr(np, name)(values)
        np.testing.assert_allclose(apply(backend, name, values), expected, rtol=1e-15)


def _sums(ops, places, terms, keys, level, count):
    return ops.sums_of_smallest([terms], *ops.tabulate(keys, places), level, count)[0]


@pytest.mark.parametrize("width", [1, 7, 255])
@pytest.mark.parametrize("name", ["numpy", "jax"])
def test_sums_of_the_smallest_keys(name, width):
    pytest.importorskip(name)
    device, random = get_backend(name), np.random.default_rng(width)
    keys = random.permutation(2 * width * 5).astype(np.uint32).reshape(2, width, 5)
    level = random.integers(max(0, width - 4), width, (2, 60))
    count = random.integers(0, (level + 1) // 2 + 1)
    terms = random.normal(size=(2, 60, width)) * (np.arange(width) <= level[..., None])
    arrays = map(device.to_device, (terms, keys, level, count))
    found = device.to_host(device.run(_sums, width // 2 + 1, *arrays))
    for block, row in np.ndindex(level.shape):
        chosen = np.argsort(keys[block, : level[block, row] + 1], axis=0)[: count[block, row]]
        np.testing.assert_allclose(found[block, row], terms[block, row, chosen].sum(0), atol=1e-12)


def _collatz(ops, most, start):
    def step(state, factor):
        value, turns = state
        return ops.xp.where(value % 2 == 0, value // 2, factor * value + 1), turns + 1

    state = (start, ops.xp.zeros_like(start))
    return ops.iterate(most, step, lambda s: s[0] > 1, state, ops.xp.full_like(start[:1, :], 3))[1]


def test_each_element_iterates_until_it_is_done(backend):
    device, starts = get_backend(backend), np.array([[1, 2, 3, 6], [7, 8, 27, 1]])
    turns = device.to_host(device.run(_collatz, 20, device.to_device(starts)))
    assert turns.tolist() == [[0, 1, 7, 8], [16, 3, 20, 0]]
