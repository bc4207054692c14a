"""Random words addressed by (key, purpose, row, column), so any tile can be made on its own."""

import hashlib
import secrets
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from pairperm._backends import Array, Primitives
from pairperm._errors import InputError, whole_number
from pairperm._random.threefry import threefry

# Stored with results. Raise it whenever a seed would give other draws than before.
STREAM_VERSION = 1
# A counter is (row, purpose · 2**24 + column), which sets these limits.
MAX_SUBJECTS = 5_000_000
MAX_ROWS = 4_000_000_000
PURPOSES = 256


class Purpose(IntEnum):
    SIGNS = 0
    SORT_KEYS = 1
    UNPAIRED_SIGNS = 2
    BOOTSTRAP_X = 3
    BOOTSTRAP_Y = 4
    BOOTSTRAP_UNPAIRED = 5
    COIN = 6
    MISSING = 7
    DATA = 8  # and all above it


def resolve_seed(rng: Any) -> int:
    """Return the seed as a whole number, which is given, drawn from a NumPy generator, or fresh."""
    if rng is None:
        return secrets.randbits(48)
    if isinstance(rng, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(1 << 48))
    try:
        return whole_number("rng", rng, 0)
    except InputError:
        raise InputError(
            f"The seed (rng) must be a whole number from 0 up or a NumPy Generator, not {rng!r}."
        ) from None


def derive_key(seed: int, label: str = "") -> np.ndarray:
    """Return a key of shape (1, 2) for one seed and one cell."""
    digest = hashlib.blake2b(f"{seed}|{label}".encode(), digest_size=8).digest()
    return np.frombuffer(digest, dtype="<u4").astype(np.uint32).reshape(1, 2)


def block_keys(key: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Derive a key for each block, from counters that no other purpose reaches."""
    unused = np.full(1, 0xFFFFFFFF, dtype=np.uint32)
    return np.stack(threefry((key[:, 0], key[:, 1]), (blocks.astype(np.uint32), unused)), axis=-1)


@dataclass(frozen=True)
class Stream:
    """Draws of shape (blocks, width, rows). A narrower draw is the start of a wider one.

    The long axis comes last, which is where products and elementwise loops are fastest.
    """

    ops: Primitives
    keys: Array  # uint32, (blocks or 1, 2)
    rows: Array  # uint32, (blocks or 1, rows): the numbers of replicates or runs
    short_keys: bool = True  # whether permutations come from 32-bit keys

    def word_pairs(self, purpose: int, width: int) -> tuple[Array, Array]:
        columns = self.ops.arange(width, self.ops.xp.uint32) + (int(purpose) << 24)
        key = (self.keys[:, 0][:, None, None], self.keys[:, 1][:, None, None])
        return threefry(key, (self.rows[:, None, :], columns[:, None]))

    def interleave(self, even: Array, odd: Array, width: int) -> Array:
        xp = self.ops.xp
        both = xp.reshape(xp.stack((even, odd), axis=2), (even.shape[0], -1, even.shape[2]))
        return both[:, :width, :]

    def words(self, purpose: int, width: int) -> Array:
        return self.interleave(*self.word_pairs(purpose, -(-width // 2)), width)

    def _unit(self, words: Array) -> Array:
        """Convert random words to float64 numbers strictly between 0 and 1."""
        xp = self.ops.xp
        return (xp.astype(words, xp.float64) + 0.5) * 2.0**-32

    def uniform(self, purpose: int, width: int) -> Array:
        return self._unit(self.words(purpose, width))

    def normal(self, purpose: int, width: int) -> Array:
        """Draw two normal values from each pair of words, by the method of Box and Muller."""
        xp = self.ops.xp
        first, second = self.word_pairs(purpose, -(-width // 2))
        radius = xp.sqrt(-2.0 * self.ops.log(self._unit(first)))
        # Sine and cosine from the tangent of the half angle: one slow function instead of two.
        tangent = self.ops.tan(np.pi * (self._unit(second) - 0.5))
        square = tangent * tangent
        radius /= 1.0 + square
        return self.interleave(radius * (1.0 - square), radius * (2.0 * tangent), width)
