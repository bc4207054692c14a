"""Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw 2011), on the array API."""

from pairperm._backends import Array

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = 0x1BD11BDA


def threefry(key: tuple[Array, Array], counter: tuple[Array, Array]) -> tuple[Array, Array]:
    """Encrypt uint32 counters. For one key, distinct counters give distinct pairs of words."""
    keys = (*key, key[0] ^ key[1] ^ _PARITY)
    left, right = counter[0] + keys[0], counter[1] + keys[1]
    # Bring both words to their full shape, so that the rounds can work in place.
    left, right = left + (right & 0), right + (left & 0)
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            left += right
            carried = right >> (32 - bits)
            right <<= bits
            right |= carried
            right ^= left
        left += keys[group % 3]
        right += keys[(group + 1) % 3] + group
    return left, right
