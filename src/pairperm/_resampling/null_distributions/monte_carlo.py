"""The sampled null distributions of real features: plain Monte Carlo, and crossed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pairperm._backends import Array, Plan, Primitives, even_split
from pairperm._backends.machine.threads import on_threads
from pairperm._errors import InputError
from pairperm._progress import progress
from pairperm._random.streams import derive_key
from pairperm._resampling.null_distributions.batches import Batch, by_pattern
from pairperm._resampling.null_distributions.discrete_distribution import DiscreteDistribution
from pairperm._resampling.null_distributions.features import (
    MAX_HELD_RESAMPLES,
    Features,
    Summary,
    in_feature_order,
)
from pairperm._resampling.replicates.crossed import count_by_column, crossed_parts
from pairperm._resampling.replicates.evaluation import as_counted, in_full_precision
from pairperm._resampling.replicates.tiles import Counts, Replicates
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.observed import Statistic
from pairperm._resampling.statistics.ties import tolerance_of

# A thread's share of the replicates, in batches: long enough to make its set-up negligible.
_BATCHES_PER_TASK = 16


@dataclass(frozen=True)
class Recipe:
    """What a kernel depends on, besides its arrays."""

    statistic: Statistic
    plan: Plan
    short_keys: bool
    total: int
    is_absolute: bool = False

    def replicates(self, ops: Primitives, data: Data, key: Array, *span: Array) -> Replicates:
        return Replicates(ops, self.plan, data, key, self.short_keys, self.total, *span)


def _count(
    ops: Primitives, recipe: Recipe, data: Data, key: Array, first: Array, stop: Array
) -> Array:
    test = in_full_precision(ops, data, recipe.statistic(ops, data))
    replicates = recipe.replicates(ops, data, key, first, stop)
    return ops.xp.stack(replicates.count(as_counted(ops.xp, test, recipe.is_absolute)), axis=-1)


class _Task(NamedTuple):
    batch: Batch
    loaded: Data
    recipe: Recipe
    first: int
    stop: int


def count_replicates(features: Features, is_absolute: bool) -> Counts:
    backend, data, total = features.backend, features.data, features.n_resamples
    key = backend.to_device(derive_key(features.seed))

    def tasks(plan: Plan) -> Iterator[_Task]:
        for batch in by_pattern(plan, data, lambda rows: plan.blocks(rows, data.width, total)):
            blocks, rows = batch.features.shape
            most = _BATCHES_PER_TASK * plan.batch // (blocks * max(rows, data.width))
            most = min(most, int(plan.longest_call // (blocks * rows * features.work)))
            size = even_split(total, most)
            recipe = Recipe(features.statistic, plan, batch.short_keys, size, is_absolute)
            loaded = batch.load(backend, data)
            for first in range(0, total, size):
                yield _Task(batch, loaded, recipe, first, min(first + size, total))

    def run(task: _Task) -> tuple[np.ndarray, np.ndarray]:
        span = (backend.to_device(np.uint32(number)) for number in (task.first, task.stop))
        return task.batch.unload(backend, backend.run(_count, task.recipe, task.loaded, key, *span))

    def work(plan: Plan) -> np.ndarray:
        counts = np.zeros((len(features), 2), np.int64)
        with progress("Resampling", len(features) * total) as advance:
            for task, (numbers, more) in on_threads(run, tasks(plan), backend.threads()):
                counts[numbers] += more
                advance(len(numbers) * (task.stop - task.first))
        return counts

    return Counts(*backend.attempt(work).T)


def _values(ops: Primitives, recipe: Recipe, data: Data, key: Array) -> Array:
    test = in_full_precision(ops, data, recipe.statistic(ops, data))
    drawn = recipe.replicates(ops, data, key).values(test)
    return ops.xp.concat((test.statistic[..., None], drawn), axis=-1)


def _parts(ops: Primitives, recipe: Recipe, data: Data, key: Array) -> Array:
    parts = crossed_parts(recipe.replicates(ops, data, key), recipe.statistic(ops, data))
    return ops.xp.stack(parts, axis=-2)


def _cross(ops: Primitives, recipe: Recipe, data: Data, key: Array) -> Array:
    """Count the sums above T and below it, and estimate the variance of each share."""
    xp, test = ops.xp, recipe.statistic(ops, data)
    parts = crossed_parts(recipe.replicates(ops, data, key), test)
    bounds = (test.statistic, tolerance_of(xp, data, test))
    rows, columns = (
        xp.astype(xp.stack(count_by_column(ops, first, second, *bounds), axis=-2), xp.float64)
        for first, second in (parts, parts[::-1])
    )
    # To first order, the share varies as the means of the table's rows and columns do.
    variance = (xp.var(rows, axis=-1) + xp.var(columns, axis=-1)) / float(rows.shape[-1]) ** 3
    return xp.stack((xp.sum(rows, axis=-1), variance), axis=-2)


def _holding_replicates(
    features: Features,
    kernel: Callable[..., Array],
    reduce: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Run a kernel that holds all replicates of a few features, and reduce each batch's result."""
    backend, data, total = features.backend, features.data, features.n_resamples
    if total > MAX_HELD_RESAMPLES:
        raise InputError(
            f"This needs all {total:,} replicates in memory; the limit is {MAX_HELD_RESAMPLES:,}. "
            "Use fewer, or for an interval method='inversion'."
        )
    key = backend.to_device(derive_key(features.seed))

    def work(plan: Plan) -> np.ndarray:
        def run(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
            recipe = Recipe(features.statistic, plan, batch.short_keys, total)
            result = backend.run(kernel, recipe, batch.load(backend, data), key)
            numbers, values = batch.unload(backend, result)
            return numbers, reduce(numbers, values)

        # The host sorts what comes back, so the memory of a device must not size the batch.
        held = plan.on_host // max(total, data.width)
        held = max(1, min(held, int(plan.longest_call // (total * features.work))))
        batches = by_pattern(plan, data, lambda rows: held // rows, min(held, 256))
        pieces = []
        with progress("Resampling", len(features)) as advance:
            for batch, piece in on_threads(run, batches, backend.threads()):
                pieces.append(piece)
                advance(batch.real.sum())
        return in_feature_order(pieces)

    return backend.attempt(work)


def count_crossed(features: Features) -> tuple[Counts, Counts]:
    """Count the sums on either side of T, and return the Monte Carlo variances of their shares."""
    result = _holding_replicates(features, _cross, lambda _, result: result)
    counts, variances = np.moveaxis(result, 0, -1)
    return Counts(*counts), Counts(*variances)


def map_null_distributions(
    features: Features, factor: np.ndarray, summary: Summary, kind: str
) -> np.ndarray:
    """Apply summary(features, distribution) to the distribution of factor · T.

    Its `kind` is "add-one", "paper" or "crossed".
    """

    def reduce(numbers: np.ndarray, values: np.ndarray) -> np.ndarray:
        values = (values.T * factor[numbers]).T
        if kind == "crossed":
            return summary(numbers, DiscreteDistribution.of(*np.moveaxis(values, 1, 0)))
        return summary(
            numbers, DiscreteDistribution.of(values[:, 1:] if kind == "paper" else values)
        )

    return _holding_replicates(features, _parts if kind == "crossed" else _values, reduce)
