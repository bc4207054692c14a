"""The sorts that CuPy leaves to Thrust, done by NumPy. All are stable and put NaN last."""

import numpy as np

from cuda_on_cpu import _meter
from cuda_on_cpu._device import view

_INDEX = np.dtype(np.intp)


def sort(dtype, data, scratch, shape):
    values = view(data, np.dtype(dtype), shape)
    values.sort(axis=-1, kind="stable")
    _meter.record("launch", "thrust_sort", 2 * values.nbytes)


def argsort(dtype, indices, data, scratch, shape):
    values, order = view(data, np.dtype(dtype), shape), view(indices, _INDEX, shape)
    if values.size:
        order[...] = values.argsort(axis=-1, kind="stable")
    _meter.record("launch", "thrust_argsort", values.nbytes + order.nbytes)
