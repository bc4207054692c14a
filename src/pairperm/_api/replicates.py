"""The library's replicates, for users' own permutation tests."""

from typing import Any

import numpy as np

from pairperm._backends import Array, Primitives, float_type, get_backend
from pairperm._errors import InputError, whole_number
from pairperm._random.matrices import SHORT_KEYS, signs, sort_keys
from pairperm._random.streams import MAX_SUBJECTS, Stream, derive_key, resolve_seed
from pairperm._resampling.null_distributions.features import MAX_RESAMPLES

MAX_ELEMENTS = 500_000_000


def _draw(ops: Primitives, static: tuple[int, int, str | None], key: Array) -> Array:
    xp, (n_resamples, n, dtype) = ops.xp, static
    stream = Stream(ops, key, ops.arange(n_resamples, xp.uint32)[None, :], n <= SHORT_KEYS)
    if dtype is not None:
        return signs(stream, n, getattr(xp, dtype))[0, ...].mT
    order = xp.argsort(sort_keys(stream, n)[0, ...].mT, axis=-1, stable=False)
    return xp.astype(order, xp.int32)


def _replicates(
    n_resamples: Any, n: Any, rng: Any, backend: str | None, dtype: str | None
) -> Array:
    shape = (
        whole_number("n_resamples", n_resamples, 1, MAX_RESAMPLES),
        whole_number("n", n, 1, MAX_SUBJECTS),
    )
    if np.prod(shape) > MAX_ELEMENTS:
        raise InputError(
            f"A matrix of shape {shape} is past the limit of {MAX_ELEMENTS:,} elements."
        )
    chosen = get_backend(backend)
    return chosen.run(_draw, (*shape, dtype), chosen.to_device(derive_key(resolve_seed(rng))))


def random_signs(
    n_resamples: int, n: int, *, rng: Any = None, backend: str | None = None, dtype: Any = None
) -> Any:
    """An (n_resamples, n) matrix of ±1, made on the backend's device.

    A seed gives the same matrix on every backend, and a smaller matrix is a corner of a larger.

    Examples
    --------
    >>> random_signs(999, 10, rng=1).shape
    (999, 10)
    """
    return _replicates(
        n_resamples, n, rng, backend, "float64" if dtype is None else float_type(dtype)
    )


def random_permutations(
    n_resamples: int, n: int, *, rng: Any = None, backend: str | None = None
) -> Any:
    """An (n_resamples, n) int32 matrix whose rows are permutations: the argsort of random keys.

    A seed gives the same matrix on every backend, independent of `random_signs` for that seed.

    Examples
    --------
    >>> sorted(random_permutations(999, 4, rng=1)[0].tolist())
    [0, 1, 2, 3]
    """
    return _replicates(n_resamples, n, rng, backend, None)
