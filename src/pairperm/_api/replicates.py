"""The library's replicates, for users' own permutation tests."""

from typing import Any

import numpy as np

from pairperm._api.shared_text import with_shared_text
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


@with_shared_text
def random_signs(
    n_resamples: int, n: int, *, rng: Any = None, backend: str | None = None, dtype: Any = None
) -> Any:
    """Draw a matrix of independent random signs, for a sign-flip test of your own.

    A seed gives the same matrix on every backend, and a smaller matrix is a corner of a larger one.

    Parameters
    ----------
    n_resamples : int
        The number of rows.
    n : int
        The number of columns.
    rng : int or numpy.random.Generator, optional
        The source of the draws. Without one, each call gives another matrix.
    {backend}
    dtype : {"float64", "float32"}, optional
        The type of the elements. The default is float64.

    Returns
    -------
    array
        An array of the backend, of shape (n_resamples, n), whose elements are 1 or −1.

    Raises
    ------
    InputError
        If an argument is invalid, or the matrix would have more than 500,000,000 elements.
    {unavailable}

    See Also
    --------
    random_permutations : A matrix of random permutations.

    Examples
    --------
    >>> random_signs(999, 10, rng=1).shape
    (999, 10)
    """
    return _replicates(n_resamples, n, rng, backend, float_type(dtype))


@with_shared_text
def random_permutations(
    n_resamples: int, n: int, *, rng: Any = None, backend: str | None = None
) -> Any:
    """Draw a matrix whose rows are random permutations, for a permutation test of your own.

    A seed gives the same matrix on every backend. That matrix is independent of the signs that
    `random_signs` gives for the same seed.

    Parameters
    ----------
    n_resamples : int
        The number of rows.
    n : int
        The number of columns.
    rng : int or numpy.random.Generator, optional
        The source of the draws. Without one, each call gives another matrix.
    {backend}

    Returns
    -------
    array
        An int32 array of the backend, of shape (n_resamples, n). Each row holds 0 to n − 1.

    Raises
    ------
    InputError
        If an argument is invalid, or the matrix would have more than 500,000,000 elements.
    {unavailable}

    See Also
    --------
    random_signs : A matrix of random signs.

    Examples
    --------
    >>> sorted(random_permutations(999, 4, rng=1)[0].tolist())
    [0, 1, 2, 3]
    """
    return _replicates(n_resamples, n, rng, backend, None)
