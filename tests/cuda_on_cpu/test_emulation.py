"""The emulated device itself: that it rounds, refuses and counts as its README says."""

import numpy as np
import pytest
import scipy.special

import cuda_on_cpu

pytestmark = pytest.mark.usefixtures("emulated")

X, Y = np.random.default_rng(1).normal(size=(2, 37, 53))
# The kinds of operation that the package leaves to CuPy.
EXPRESSIONS = {
    "elementwise": lambda xp, x, y: xp.where(x > y, xp.sqrt(xp.abs(x)), xp.exp(y) / x[:, :1]),
    "reduction": lambda xp, x, y: x.sum(axis=1) + y.max(),
    "scan": lambda xp, x, y: xp.cumsum(x, axis=1),
    "sort": lambda xp, x, y: xp.take_along_axis(xp.sort(x), xp.argsort(y), axis=1),
    "product": lambda xp, x, y: x @ y.T,
    "products": lambda xp, x, y: x[:36].reshape(4, 9, 53) @ y[:4, :, None],
    "broadcast products": lambda xp, x, y: x[:36].reshape(4, 9, 53) @ y.T[None],
}
KERNELS = r"""
extern "C" __global__ void row_sums(const double* x, int width, double* sums) {
  double own = 0;
  for (int i = threadIdx.x; i < width; i += 32) own += x[blockIdx.x * width + i];
  for (int step = 16; step; step /= 2) own += __shfl_down_sync(0xffffffff, own, step);
  if (threadIdx.x == 0) sums[blockIdx.x] = own;
}
extern "C" __global__ void stuck() {
  if (threadIdx.x) __syncthreads(); else __syncwarp();
}
"""


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_cupy_computes_what_numpy_does(cupy, name):
    found = EXPRESSIONS[name](cupy, cupy.asarray(X), cupy.asarray(Y))
    np.testing.assert_allclose(found.get(), EXPRESSIONS[name](np, X, Y), rtol=1e-11, atol=1e-12)


def test_the_normal_quantile_is_scipys(cupy):
    from cupyx.scipy.special import ndtri

    shares = np.array([0, 1e-300, 0.01, 0.5, 0.9, 1 - 1e-16, 1, 2])
    np.testing.assert_allclose(
        ndtri(cupy.asarray(shares)).get(), scipy.special.ndtri(shares), rtol=1e-13
    )


def test_the_lanes_of_a_warp_exchange_values(cupy):
    x, sums = cupy.asarray(X), cupy.empty(37)
    with cuda_on_cpu.meter() as cost:
        cupy.RawKernel(KERNELS, "row_sums")((37,), (32,), (x, np.int32(53), sums))
    np.testing.assert_allclose(sums.get(), X.sum(axis=1))
    assert cost.bytes_by_kernel == {"row_sums": x.nbytes + sums.nbytes}


@pytest.mark.parametrize(
    ("grid", "block", "error"),
    [
        ((1,), (1025,), "INVALID_VALUE"),
        ((1, 65536), (1,), "INVALID_VALUE"),
        ((1,), (32,), "FAILED"),
    ],
)
def test_a_launch_that_a_gpu_would_refuse_or_never_end_fails(cupy, grid, block, error):
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match=error):
        cupy.RawKernel(KERNELS, "stuck")(grid, block, ())


def test_memory_ends(cupy):
    with pytest.raises(MemoryError):
        cupy.empty(1 << 40)


def test_products_are_fused_with_sums_and_float32_subnormals_flushed(cupy):
    square_less_one = cupy.ElementwiseKernel("T a", "T b", "b = a * a - 1")
    assert square_less_one(cupy.asarray([1 + 2.0**-30])).item() == 2.0**-29 + 2.0**-60
    assert (cupy.asarray(np.float32([2e-38])) / 4).item() == 0
    assert (cupy.asarray([3e-308]) / 4).item() > 0


def test_the_meter_counts_what_can_be_counted_by_hand(cupy):
    with cuda_on_cpu.meter() as cost:
        ones = cupy.asarray(np.ones((100, 10)))
        float(((ones + ones[0]) @ ones.T).sum())
    assert (cost.launches, cost.synchronisations, cost.gemm_flops["float64"]) == (
        3,
        1,
        2 * 100 * 100 * 10,
    )
    assert cost.kernel_bytes == 8 * (2010 + 12_000 + 10_001)
    assert cost.copied_bytes == {"to_device": 8000, "to_host": 8}
    assert cost.peak_bytes >= 96_000
