"""The part of CuPy's cuBLAS module that matmul, dot and tensordot call, computed by NumPy."""

import numpy as np

from cuda_on_cpu import _meter
from cuda_on_cpu._device import IDLE, view

CUBLAS_OP_N, CUBLAS_OP_T = 0, 1
CUBLAS_GEMM_DEFAULT, CUBLAS_GEMM_DEFAULT_TENSOR_OP = -1, 99
CUBLAS_COMPUTE_32F, CUBLAS_COMPUTE_32F_PEDANTIC, CUBLAS_COMPUTE_32F_FAST_TF32 = 68, 69, 77
CUBLAS_COMPUTE_64F, CUBLAS_COMPUTE_64F_PEDANTIC = 70, 71

# By the numbers of cudaDataType.
_TYPES = {0: np.dtype("float32"), 1: np.dtype("float64")}


class CUBLASError(RuntimeError):
    pass


def __getattr__(name):
    raise AttributeError(f"cuda_on_cpu does not emulate cublas.{name}")


def create():
    return 1


def destroy(handle):
    pass


def _matrices(pointer, dtype, operation, rows, columns, leading, stride=0, count=1):
    """`count` column-major matrices, each of which is rows x columns after its operation."""
    stored = (rows, columns) if operation == CUBLAS_OP_N else (columns, rows)
    if leading < max(1, stored[0]) or max(rows, columns, leading, count) >= 2**31:
        raise CUBLASError("CUBLAS_STATUS_INVALID_VALUE")
    matrices = view(pointer, dtype, (count, *stored), (stride, 1, leading))
    return matrices if operation == CUBLAS_OP_N else matrices.mT


def _multiply(alpha, a, b, beta, c):
    """c = a b. cuBLAS's factors alpha and beta come as addresses."""
    alpha, beta = (view(pointer, c.dtype, ())[()] for pointer in (alpha, beta))
    if (alpha, beta) != (1, 0):
        raise CUBLASError("cuda_on_cpu emulates only plain products")
    with np.errstate(all="ignore"):
        np.matmul(b.mT, a.mT, out=c.mT)


def _count(dtype, m, n, k, a_count, b_count, count):
    elements = a_count * m * k + b_count * k * n + count * m * n
    _meter.record("launch", "cublas_gemm", elements * dtype.itemsize)
    _meter.record("flops", dtype.name, 2 * m * n * k * count)


def gemmStridedBatchedEx(
    handle, op_a, op_b, m, n, k, alpha,
    a, a_type, lda, a_stride, b, b_type, ldb, b_stride,
    beta, c, c_type, ldc, c_stride, count, compute_type, algorithm,
):  # fmt: skip
    if IDLE:
        return
    a = _matrices(a, _TYPES[a_type], op_a, m, k, lda, a_stride, count)
    b = _matrices(b, _TYPES[b_type], op_b, k, n, ldb, b_stride, count)
    c = _matrices(c, _TYPES[c_type], CUBLAS_OP_N, m, n, ldc, c_stride, count)
    _multiply(alpha, a, b, beta, c)
    _count(c.dtype, m, n, k, count if a_stride else 1, count if b_stride else 1, count)


def gemmEx(
    handle, op_a, op_b, m, n, k, alpha,
    a, a_type, lda, b, b_type, ldb, beta, c, c_type, ldc, compute_type, algorithm,
):  # fmt: skip
    gemmStridedBatchedEx(
        handle, op_a, op_b, m, n, k, alpha,
        a, a_type, lda, 0, b, b_type, ldb, 0, beta, c, c_type, ldc, 0, 1, compute_type, algorithm,
    )  # fmt: skip


def _batched(dtype):
    """The product of matrices whose addresses stand in arrays on the device."""

    def gemm(handle, op_a, op_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc, count):
        if IDLE:
            return
        a, b, c = (view(table, np.dtype(np.uintp), (count,)).tolist() for table in (a, b, c))
        for left, right, result in zip(a, b, c, strict=True):
            left = _matrices(left, dtype, op_a, m, k, lda)
            right = _matrices(right, dtype, op_b, k, n, ldb)
            _multiply(alpha, left, right, beta, _matrices(result, dtype, CUBLAS_OP_N, m, n, ldc))
        _count(dtype, m, n, k, len(set(a)), len(set(b)), count)

    return gemm


sgemmBatched, dgemmBatched = map(_batched, _TYPES.values())
