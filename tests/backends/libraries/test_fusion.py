"""Fused kernels against NumPy running the same array API code."""

import cuda_on_cpu
import numpy as np
import pytest
from synthetic import study

import pairperm as pp
from pairperm._backends import Tiling, get_backend, host
from pairperm._backends.interface.tree import arrays_in

pytestmark = pytest.mark.usefixtures("cupy")
RNG = np.random.default_rng(5)
SPECIAL = np.array([0.0, -0.0, np.nan, np.inf, -np.inf, 1.5, -2.5, 0.5, 0.3, 7.0])


def assert_as_on_numpy(function, *arrays, rtol=1e-12):
    """function(ops, *arrays), traced with no way out to eager code. Returns its program."""
    from pairperm._backends.libraries.fusion.tracing import trace

    device = get_backend("cupy")
    loaded = tuple(map(device.to_device, arrays))
    program = trace(function, loaded).compile()
    with host().scope():
        expected = arrays_in(function(host().ops, *arrays))
    for place, (own, other) in enumerate(zip(arrays_in(program(*loaded)), expected, strict=True)):
        assert (own.shape, own.dtype) == (other.shape, other.dtype), place
        np.testing.assert_allclose(device.to_host(own), other, rtol=rtol, atol=rtol, err_msg=place)
    return lambda: program(*loaded)


@pytest.mark.parametrize("dtype", ["float64", "float32", "int32", "uint32", "bool"])
def test_every_elementwise_function(dtype):
    from pairperm._backends.libraries.fusion.elementwise import TEMPLATES

    kind = np.dtype(dtype).kind
    values = (SPECIAL if kind == "f" else np.array([0, 1, 2, 7, 30, -3, -8])).astype(dtype)

    def takes(name):
        ufunc, known = getattr(np, "rint" if name == "round" else name), TEMPLATES[name]
        fused = isinstance(known, str) or any(kind in kinds for kinds in known)
        return fused and any(types[0] == values.dtype.char for types in ufunc.types)

    def everything(ops, first, second):
        results = {}
        for name in filter(takes, TEMPLATES):
            arity = getattr(getattr(np, name), "nin", 1)
            operands = (first, second & 15 if "shift" in name else second)
            results[name] = getattr(ops.xp, name)(*operands[:arity])
        return results

    grid = np.meshgrid(values, values)
    assert_as_on_numpy(everything, *grid, rtol=1e-6 if dtype == "float32" else 1e-12)


def test_numbers_and_types_mix_as_in_numpy():
    def mixed(ops, a, i):
        xp = ops.xp
        return (
            *(a * 0.1, 1 - a, a * np.float64(0.1), a + i, i / 2, i + 3, -i % 4, 2.0**i, a**2),
            *(xp.where(a > 0, 1.5, a), xp.where(a > 0, i, a), xp.clip(a, -0.5, 0.25), ~(a > 0)),
            *(xp.full_like(a, -0.0), xp.ones((2, 1)), xp.astype(a * 3, xp.int8), xp.zeros_like(i)),
        )

    assert_as_on_numpy(mixed, RNG.normal(size=6).astype("f4"), np.arange(6, dtype="i4"), rtol=1e-6)


def rearrange(xp, array, choice):
    """One view, join or gather, chosen by some random numbers."""
    kind, first, second = choice
    axis, other = first % array.ndim, second % array.ndim
    length, before = array.shape[axis], (slice(None),) * axis
    match kind % 9:
        case 0:
            return xp.moveaxis(array, axis, other)
        case 1:
            return array[(*before, slice(second % length, None, [1, 2, -1][second % 3]))]
        case 2:
            return xp.reshape(array, [(-1, length), (length, 1, -1), (-1,)][second % 3])
        case 3:
            return xp.concat((array + 1, array[(*before, slice(1))], -array), axis=axis)
        case 4:
            return xp.stack((array, array * array), axis=axis)
        case 5:
            return xp.take(array, xp.arange(length + 1) * 5 % length - second % 2, axis=axis)
        case 6:
            return array[(*before, -1)][..., None] * 2
        case 7:
            return array - xp.mean(array, axis=axis, keepdims=True)
    return xp.flip(array, axis=axis) * array


@pytest.mark.parametrize("seed", range(12))
def test_random_chains_of_views_joins_and_reductions(seed):
    choices = np.random.default_rng(seed).integers(1000, size=(7, 3)).tolist()

    def chain(ops, array):
        for choice in choices:
            array = rearrange(ops.xp, array, choice)
        return array

    assert_as_on_numpy(chain, RNG.normal(size=(3, 4, 5)))


@pytest.mark.parametrize("shape", [(5, 3), (3, 2), (4, 70), (2, 9000), (70, 3)])
def test_reductions_short_long_and_in_pieces(shape):
    def reduce(ops, a):
        xp = ops.xp
        holey = xp.where(a > 2.5, xp.nan, a)
        return (
            *(xp.sum(a, axis=-1), xp.max(holey, axis=-1), xp.min(a, axis=0), xp.vecdot(a, a)),
            *(xp.var(a, axis=1, correction=1), xp.any(a > 2, axis=-1), xp.all(a > -9)),
            *ops.count(a > 0, a < -1),
        )

    assert_as_on_numpy(reduce, RNG.normal(size=shape), rtol=1e-10)


@pytest.mark.parametrize("length", [1, 9, 300])
def test_sorting_and_selecting(length):
    def order(ops, a, keys):
        xp, ranks = ops.xp, [0, length // 3, length - 1]
        return (
            xp.argsort(xp.astype(a[1:, :] > 0, xp.int8), axis=-1, stable=True),
            ops.smallest(keys, ops.arange(1)[:, None] + length // 2 + 1),
            ops.order_statistics(a, ranks),
            xp.cumulative_sum(xp.sort(a[1:, :], axis=-1), axis=-1, include_initial=True),
        )

    values = RNG.normal(size=(5, length)).round(1)
    values[0] = np.resize([np.inf, -np.inf, 0.0, -0.0, 1e-310], length)
    assert_as_on_numpy(order, values, RNG.permutation(3 * length).reshape(length, 3))


def test_loops_within_loops():
    def loops(ops, a, b):
        xp = ops.xp

        def tile(rows, matrix):
            def horner(k, total):
                return total * 0.5 + rows[:, :, k][..., None] * matrix[:, k, :][:, None, :]

            return ops.fold_columns(4, horner, rows @ matrix)

        def piece(index):
            return ops.map_rows(tile, a + index, b, Tiling(2, 7, 6))

        return ops.join(3, piece), ops.fold(5, lambda k, old: old + xp.sum(old * k), a / 50)

    assert_as_on_numpy(loops, RNG.normal(size=(2, 7, 4)), RNG.normal(size=(2, 4, 3)))


@pytest.mark.usefixtures("emulated")
def test_a_chain_that_ends_in_counts_reads_its_input_once():
    def tails(ops, a):
        values = a / ops.xp.sqrt(2 - a * a) + 1
        return ops.count(values > 1.5, values < 0.5)

    values = RNG.random((50, 400))
    run = assert_as_on_numpy(tails, values)
    with cuda_on_cpu.meter() as cost:
        run()
    assert (cost.launches, cost.kernel_bytes) == (1, values.nbytes + 2 * 50 * 4)


def test_the_screen_has_no_float64_in_it(monkeypatch):
    from pairperm._backends.libraries.fusion.modules import Module

    sources, add = [], Module.add
    monkeypatch.setattr(Module, "add", lambda *given: sources.append(given[2]) or add(*given))
    pp.simulate(study({"sizes": [7, 3, 8]}, runs=40, n_resamples=123), "cupy")
    screens = [text for text in sources if "float v" in text and "sqrt" in text and "shfl" in text]
    assert screens
    assert not any("double" in text for text in screens)


def by_mask(xp, x, y, alternative):
    pvalue = xp.ones_like(x[..., 0])
    pvalue[x[..., 0] > y[..., 0]] = 0.0
    return pvalue


def through_a_view(xp, x, y, alternative):
    copy = x + 0.0
    first = copy[..., 0]
    first -= y[..., 0]
    return xp.where(copy[..., 0] > 0, xp.zeros_like(first), 1.0)


def with_a_way_out(xp, x, y, alternative):
    try:
        return xp.cumulative_prod(xp.abs(x[..., :3]), axis=-1)[..., -1]
    except AttributeError:
        return xp.ones_like(x[..., 0])


def with_any_way_out(xp, x, y, alternative):
    try:
        return xp.sort(xp.abs(x[..., :3]), descending=True)[..., -1]
    except BaseException:
        return xp.ones_like(x[..., 0])


def asking_first(xp, x, y, alternative):
    return xp.abs(x[..., :3]).min(-1) if hasattr(x, "min") else xp.ones_like(x[..., 0])


def with_a_table(xp, x, y, alternative):
    return xp.asarray([1.0, 0.0])[xp.astype(x[..., 0] > y[..., 0], xp.int64)]


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        (by_mask, "assigning"),
        (through_a_view, "in place"),
        (with_a_table, "indexing with arrays"),
        (with_a_way_out, "xp.cumulative_prod"),
        (with_any_way_out, "xp.sort"),
        (asking_first, r"\.min"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*p-value outside 0 to 1")
def test_a_function_that_cannot_be_traced_runs_unfused_and_says_why(own, cause):
    keys = study(methods=["kim", own])
    with pytest.warns(pp.DataWarning, match=f"'{own.__name__}' runs unfused.*{cause}"):
        assert pp.simulate(keys, "cupy").equals(pp.simulate(keys, "numpy"))


def test_ranges_extremes_searches_rolls_and_vectors():
    def several(ops, a, ordered):
        xp = ops.xp
        return (
            *(xp.arange(1, 8), xp.arange(5, -4, -2), xp.arange(0.5, 2, 0.1), xp.arange(3, 3)),
            *(xp.argmax(a, axis=-1), xp.argmin(a, axis=0, keepdims=True), xp.argmax(a)),
            *(xp.searchsorted(ordered, a, side=side) for side in ("left", "right")),
            *(xp.roll(a, 2, axis=1), xp.roll(a, -9), xp.roll(a, 4, axis=0), xp.asarray([1, 2.5])),
            *(a[1:] @ a[1], a[1:, 0] @ a[1:], a[1] @ a[2]),
        )

    values = RNG.normal(size=(4, 7)).round()
    values[0, [2, 5]] = np.nan
    assert_as_on_numpy(several, values, np.array([-1, 0, 0, 0, 1, 2.5, np.nan]))


@pytest.mark.usefixtures("emulated")
@pytest.mark.parametrize(
    "design", [{"sizes": [7, 5, 6]}, {"n": 14, "missing_x": 0.3, "missing_y": 0.3}]
)
def test_ranks_need_no_float64_product(design):
    with cuda_on_cpu.meter() as cost:
        pp.simulate(study(design, runs=40, methods="multiplication-rank"), "cupy")
    assert set(cost.gemm_flops) == {"float32"}


def test_a_cupy_whose_sort_can_fail_in_silence_is_refused(cupy, monkeypatch):
    monkeypatch.setattr(cupy, "__version__", "14.0.1")
    with pytest.raises(pp.UnavailableError, match=r"needs 14\.2 or later"):
        type(get_backend("cupy"))(0)
