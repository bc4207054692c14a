"""Features arranged as (blocks, rows) for the device, each block with the same n2 and n3."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pairperm._backends import Array, Backend, Plan, even_split
from pairperm._random.matrices import SHORT_KEYS
from pairperm._resampling.statistics.data import Data


def fit(values: Array, width: int) -> np.ndarray:
    """Cut or pad the last axis to a width."""
    if values.shape[-1] >= width:
        return values[..., :width]
    padding = np.zeros((*values.shape[:-1], width - values.shape[-1]), values.dtype)
    return np.concatenate((values, padding), axis=-1)


@dataclass(frozen=True)
class Batch:
    features: np.ndarray  # (blocks, rows); a place that pads repeats another feature
    real: np.ndarray
    shared: bool  # whether the rows of a block have the same n2 and n3
    short_keys: bool = True

    def load(self, backend: Backend, data: Data) -> Data:
        plan, rows = backend.plan, data.select(self.features)
        pairs, unpaired = (
            plan.padded(max(1, int(plan.steady(size[self.features].max(), np.max(size)))))
            for size in (data.n1, data.n2 + data.n3)
        )
        if self.short_keys and self.shared:
            unpaired = min(unpaired, SHORT_KEYS)
        first = slice(1 if self.shared else None)
        arrays = (
            *(fit(values, pairs) for values in (rows.x, rows.y, rows.differences)),
            fit(rows.reassigned, unpaired),
            *(rows.n1, rows.n2[:, first], rows.n3[:, first], rows.pair_noise, rows.unpaired_noise),
        )
        return Data(*map(backend.to_device, arrays))

    def unload(self, backend: Backend, result: Array) -> tuple[np.ndarray, np.ndarray]:
        """Return the features, and their rows of a result with the axes (blocks, rows, ...)."""
        return self.features[self.real], backend.to_host(result)[self.real]


def as_block(
    plan: Plan, features: np.ndarray, rows: int | None = None, shared: bool = False
) -> Batch:
    """Make one block of a series in which blocks have up to `rows` features."""
    place = np.arange(plan.steady(len(features), plan.padded(rows or len(features))))
    return Batch(
        features[np.minimum(place, len(features) - 1)][None], place[None] < len(features), shared
    )


def in_order(plan: Plan, data: Data) -> Iterator[Batch]:
    """Yield batches for work without replicates, which needs no common pattern."""
    count = data.n1.shape[0]
    rows = even_split(count, plan.batch // data.width)
    for start in range(0, count, rows):
        yield as_block(plan, np.arange(start, min(start + rows, count)), rows)


def by_pattern(
    plan: Plan, data: Data, most_blocks: Callable[[int], int], most_rows: int = 256
) -> Iterator[Batch]:
    """Yield batches in which the features of a block can share their group matrices."""
    unpaired = data.n2 + data.n3
    for short_keys in (True, False):
        features = np.flatnonzero((unpaired <= SHORT_KEYS) == short_keys)
        if not len(features):
            continue
        features = features[np.lexsort((data.n2[features], unpaired[features]))]
        changes = (np.diff(unpaired[features]) != 0) | (np.diff(data.n2[features]) != 0)
        starts = np.flatnonzero(np.r_[True, changes])
        counts = np.diff(np.r_[starts, len(features)])
        # Tall blocks waste rows on padding; each block pays for its own group matrix.
        overhead = 2 + unpaired[features].mean() / 3
        heights = [1 << power for power in range(max(1, most_rows).bit_length())]
        rows = min(heights, key=lambda height: np.sum(-(-counts // height)) * (height + overhead))
        pieces = -(-counts // rows)
        within = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
        place = (np.repeat(starts, pieces) + within * rows)[:, None] + np.arange(rows)
        ends = np.repeat(starts + counts, pieces)[:, None]
        table, real = features[np.minimum(place, ends - 1)], place < ends
        blocks = even_split(len(table), most_blocks(rows))
        for start in range(0, len(table), blocks):
            chosen = start + np.arange(plan.steady(min(blocks, len(table) - start), blocks))
            kept = np.minimum(chosen, len(table) - 1)
            yield Batch(table[kept], real[kept] & (chosen == kept)[:, None], True, short_keys)
