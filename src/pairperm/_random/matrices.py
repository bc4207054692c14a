"""Replicates: sign matrices, and permutations as the argsort of random keys."""

from typing import Any

from pairperm._backends import Array, Primitives
from pairperm._random.streams import Purpose, Stream

# Up to this many values are permuted with 32-bit keys, which sort much faster than 64-bit ones.
SHORT_KEYS = 256


def signs(stream: Stream, width: int, dtype: Any, purpose: int = Purpose.SIGNS) -> Array:
    """Return a sign of 1 or −1 for each bit of the stream."""
    xp = stream.ops.xp
    words = stream.words(purpose, -(-width // 32))
    bits = words[:, :, None, :] >> stream.ops.arange(min(width, 32), xp.uint32)[:, None]
    bits = xp.reshape(bits, (words.shape[0], -1, words.shape[2]))[:, :width, :] & 1
    return xp.astype(1 - 2 * xp.astype(bits, xp.int8), dtype)


def sort_keys(stream: Stream, width: int) -> Array:
    """Draw keys that are distinct within a replicate, so that every sort gives the same order."""
    xp = stream.ops.xp
    if not stream.short_keys:
        high, low = stream.word_pairs(Purpose.SORT_KEYS, width)
        return (xp.astype(high, xp.uint64) << 32) | xp.astype(low, xp.uint64)
    # 24 random bits, then the position scrambled by 8 spare ones: of two keys that agree in the
    # first 24, each comes first with probability one half.
    words = stream.words(Purpose.SORT_KEYS, width)
    position = stream.ops.arange(width, xp.uint32)[:, None] ^ (words[:, :1, :] & 0xFF)
    return (words & 0xFFFFFF00) | position


def among_first(ops: Primitives, keys: Array, size: Array) -> Array:
    """Send the keys past the first `size` to the end of the order."""
    xp = ops.xp
    beyond = xp.astype(ops.arange(keys.shape[-2])[:, None] >= size, keys.dtype)
    return keys | (xp.zeros_like(beyond) - beyond)
