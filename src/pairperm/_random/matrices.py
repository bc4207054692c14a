"""Replicates: sign matrices, and permutations as the argsort of random keys."""

from collections.abc import Sequence
from typing import Any

from pairperm._backends import Array, Backend
from pairperm._random.streams import Purpose, Stream

# Up to this many values are permuted with 32-bit keys, which sort much faster than 64-bit ones.
SHORT_KEYS = 256


def signs(stream: Stream, width: int, dtype: Any, purpose: int = Purpose.SIGNS) -> Array:
    """±1, one for each bit of the stream."""
    xp = stream.backend.xp
    words = stream.words(purpose, -(-width // 32))
    bits = words[:, :, None, :] >> stream.backend.arange(min(width, 32), xp.uint32)[:, None]
    bits = xp.reshape(bits, (words.shape[0], -1, words.shape[2]))[:, :width, :] & 1
    return xp.astype(1 - 2 * xp.astype(bits, xp.int8), dtype)


def sort_keys(stream: Stream, width: int, short: bool) -> Array:
    """Keys that are distinct within a replicate, so that every sort gives the same order."""
    xp = stream.backend.xp
    if not short:
        high, low = stream.word_pairs(Purpose.SORT_KEYS, width)
        return (xp.astype(high, xp.uint64) << 32) | xp.astype(low, xp.uint64)
    # 24 random bits, then the position scrambled by 8 spare ones: of two keys that agree in the
    # first 24, each comes first with probability one half.
    words = stream.words(Purpose.SORT_KEYS, width)
    position = stream.backend.arange(width, xp.uint32)[:, None] ^ (words[:, :1, :] & 0xFF)
    return (words & 0xFFFFFF00) | position


def among_first(backend: Backend, keys: Array, size: Array) -> Array:
    """The keys, with those past the first `size` sent to the end of the order."""
    xp = backend.xp
    beyond = xp.astype(backend.arange(keys.shape[-2])[:, None] >= size, keys.dtype)
    return keys | (xp.zeros_like(beyond) - beyond)


def first_group(backend: Backend, keys: Array, size: Array, count: Array, dtype: Any) -> Array:
    """1 for the values that the argsort of the first `size` keys puts in its first `count`."""
    return backend.xp.astype(backend.smallest(among_first(backend, keys, size), count), dtype)


def order_and_places(xp: Any, keys: Array, dtype: Any) -> list[Array]:
    """The argsort of the keys, and its inverse: the place of each key in that order."""
    order = xp.argsort(keys.mT, axis=-1, stable=False)
    places = xp.argsort(order, axis=-1, stable=False)
    # Flattening lays the replicates out next to each other, as the keys were.
    return [
        xp.reshape(xp.reshape(xp.astype(a, dtype).mT, (-1,)), keys.shape) for a in (order, places)
    ]


def first_group_sums(
    backend: Backend, terms: Sequence[Array], permutations: Sequence[Array], sizes: Sequence[Array]
) -> list[Array]:
    """terms @ first_group(...), for rows that each have their own size and count.

    The terms are 0 past a row's size. Two passes over the columns stand in for a matrix of each
    row's own, which would take a sort for every row and replicate.
    """
    xp, (order, places), (size, count) = backend.xp, permutations, sizes
    shape = (*terms[0].shape[:2], order.shape[-1])

    def zeros(dtype: Any, number: int) -> list[Array]:
        return [xp.zeros(shape, dtype=dtype, device=backend.device) for _ in range(number)]

    def advance(place: Any, state: list[Array]) -> list[Array]:
        """Move the cutoff along the order until it has passed `count` of the row's values."""
        state[0] += xp.astype(state[1] < count, order.dtype)
        state[1] += xp.astype(order[:, place, :][:, None, :] < size, order.dtype)
        return state

    cutoff, _ = backend.fold(order.shape[1], advance, zeros(order.dtype, 2), unroll=8)

    def accumulate(column: Any, sums: list[Array]) -> list[Array]:
        chosen = xp.astype(places[:, column, :][:, None, :] < cutoff, terms[0].dtype)
        for index, values in enumerate(terms):
            sums[index] += values[:, :, column][..., None] * chosen
        return sums

    return backend.fold(order.shape[1], accumulate, zeros(terms[0].dtype, len(terms)), unroll=8)
