"""Data as the two columns that a user's function gets: the subjects, and no padding.

The complete pairs come first, then the subjects with x only, those with y only, and those with
neither value.
"""

from collections.abc import Sequence

from pairperm._backends import Array, Primitives
from pairperm._methods.shared.sample import Sample


def fitted(ops: Primitives, values: Array, width: int) -> Array:
    """Cut the last axis to a width, or fill it up with zeros."""
    if (lacking := width - values.shape[-1]) <= 0:
        return values[..., :width]
    zeros = ops.xp.zeros((*values.shape[:-1], lacking), dtype=values.dtype, device=ops.device)
    return ops.xp.concat((values, zeros), axis=-1)


def sizes_of(sample: Sample) -> list[Array]:
    """Return n1, n2 and n3 with a last axis. They vary within a block only where they must."""
    n1 = sample.n1 if sample.n2.shape[-1] > 1 else sample.n1[:, :1]
    return [size[..., None] for size in (n1, sample.n2, sample.n3)]


def _places(ops: Primitives, like: Array, axis: int) -> Array:
    return ops.xp.reshape(ops.arange(like.shape[axis], like.dtype), (-1, *[1] * (-1 - axis)))


def unpaired_columns(
    ops: Primitives, unpaired: Array, sizes: Sequence[Array], axis: int
) -> list[Array]:
    """Return x and y with NaN for missing values, for the subjects that follow the pairs."""
    xp, (n1, n2, n3), place = ops.xp, sizes, _places(ops, unpaired, axis)
    has_y = (place >= n1 + n2) & (place < n1 + n2 + n3)
    return [xp.where(is_there, unpaired, xp.nan) for is_there in (place < n1 + n2, has_y)]


def as_columns(
    ops: Primitives, x: Array, y: Array, unpaired: Array, sizes: Sequence[Array], axis: int = -1
) -> list[Array]:
    """Return x and y with NaN for missing values. Each value comes at its subject's place."""
    is_pair = _places(ops, x, axis) < sizes[0]
    parts = zip((x, y), unpaired_columns(ops, unpaired, sizes, axis), strict=True)
    return [ops.xp.where(is_pair, paired, unpaired) for paired, unpaired in parts]


def places_of_unpaired(ops: Primitives, subjects: int, n1: Array, m: Array, start: Array) -> Array:
    """Return the place of each unpaired subject in a list that begins at `start`."""
    xp = ops.xp
    n1, m, start = (xp.astype(size, xp.int64) for size in (n1, m, start))
    m = xp.maximum(m, xp.ones_like(m))
    return (ops.arange(subjects) + (start + m * n1 - n1)) % m


def columns_of(sample: Sample) -> list[Array]:
    ops, xp, data, (n1, n2, n3) = sample.ops, sample.xp, sample.data, sizes_of(sample)
    subjects = sample.origin.subjects
    places = places_of_unpaired(ops, subjects, n1, n2 + n3, xp.zeros_like(n2))
    places = xp.broadcast_to(places, (*data.reassigned.shape[:2], subjects))
    unpaired = xp.take_along_axis(data.reassigned, places, axis=-1)
    x, y = (fitted(ops, values, subjects) for values in (data.x, data.y))
    return as_columns(ops, x, y, unpaired, (n1, n2, n3))
