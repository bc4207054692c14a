"""A user's own test, called on batches of data sets or on one at a time."""

import functools
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from pairperm._backends import Array, Tiling
from pairperm._lazy import lazy
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.subjects import columns_of
from pairperm._random.distributions import Random
from pairperm._random.streams import Purpose, Stream, derive_key
from pairperm._resampling.statistics.observed import ObservedStatistic
from pairperm._user_code.functions import UserFunction
from pairperm._user_code.returned import batch_values, unpaired_values

_DRAWS_AT_A_TIME = 1 << 21
# Python runs such a function on one thread anyway, and it need not be safe on several.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class OwnPvalue(ObservedStatistic):
    """The result of a user's test, whose statistic is its p-value."""

    invalid: Array  # what it returned in place of a p-value between 0 and 1, and elsewhere NaN
    failure: tuple[int, int, str] | None = None  # the block, row and text of its first exception


def _observed_statistic(sample: Sample, values: Array, failure: Any = None) -> OwnPvalue:
    xp = sample.xp
    pvalue, estimate, se = xp.unstack(values, axis=-1)
    is_valid = (pvalue >= 0) & (pvalue <= 1)
    return OwnPvalue(
        statistic=xp.where(is_valid, pvalue, xp.nan),
        estimate=estimate,
        se=se,
        invalid=xp.where(is_valid, xp.nan, pvalue),
        failure=failure,
    )


def _keys(sample: Sample, name: str) -> Array:
    """Return a key for each block that depends only on the seed, the cell and the method's name."""
    xp, keys = sample.xp, sample.origin.keys
    words = derive_key(0, name)[0].tolist()
    return xp.stack([keys[:, place] ^ word for place, word in enumerate(words)], axis=-1)


def on_batches(function: UserFunction, name: str, alternative: str, sample: Sample) -> OwnPvalue:
    ops, xp, (x, y) = sample.ops, sample.xp, columns_of(sample)

    def call(rows: tuple[Array, ...], keys: Array | None) -> Array:
        random = None if keys is None else Random(Stream(ops, keys, rows[2][..., 0]))
        result = function.test(ops, rows[0], rows[1], alternative, random)
        values = [
            xp.astype(one, sample.dtype)
            for one in batch_values(function, xp, result, rows[0].shape[:-1])
        ]
        return xp.stack([*values, *[xp.full_like(values[0], xp.nan)] * (3 - len(values))], axis=-1)

    if function.draws is None:
        return _observed_statistic(sample, call((x, y), None))
    tiling = Tiling(x.shape[0], x.shape[1], max(1, _DRAWS_AT_A_TIME // max(1, function.draws)))
    rows = (x, y, sample.origin.runs[..., None])
    return _observed_statistic(sample, ops.map_rows(call, rows, _keys(sample, name), tiling))


class _Seed(ISpawnableSeedSequence):
    """A generator's whole state, already random. NumPy's own seeding would take 20 µs a run."""

    def __init__(self, state: np.ndarray) -> None:
        self._state = np.ascontiguousarray(state)

    @lazy
    def _sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self._state.tolist())

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        is_whole = (n_words, dtype) == (len(self._state), np.uint64)
        return self._state if is_whole else self._sequence.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._sequence.spawn(n_children)


def on_each(function: UserFunction, name: str, alternative: str, sample: Sample) -> OwnPvalue:
    """Call the test for each run, on the host. An exception leaves its run undefined."""
    (x, y), origin, failure = columns_of(sample), sample.origin, None
    x, y, values = np.array(x, float), np.array(y, float), np.full((*x.shape[:2], 3), np.nan)
    words = Stream(sample.ops, _keys(sample, name), origin.runs).words(Purpose.DATA, 8).mT
    states = words[..., ::2].astype(np.uint64) << 32 | words[..., 1::2]
    read = functools.partial(unpaired_values, function.name)
    with _one_at_a_time, function.resolved() as test:
        for block, row in np.argwhere(origin.counted & np.isfinite(sample.noise)).tolist():
            rng = np.random.Generator(np.random.PCG64(_Seed(states[block, row])))  # type: ignore[arg-type]
            try:
                result = test(x[block, row], y[block, row], alternative, rng)
            except MemoryError:
                raise
            except Exception as error:
                failure = failure or (block, row, f"{type(error).__name__}: {error}")
            else:
                found = read(result)
                values[block, row, : len(found)] = found
    return _observed_statistic(sample, values, failure)
