"""Sampled permutation laws of real data: plain Monte Carlo, and crossed."""

from collections.abc import Callable, Iterator

import numpy as np

from pairperm._analysis.batches import Batch, Recipe, by_pattern
from pairperm._analysis.options import MAX_HELD_RESAMPLES, Options
from pairperm._backends import Array, Backend, get_backend
from pairperm._backends.base import even_split
from pairperm._backends.parallel import on_threads
from pairperm._backends.tiles import Tiling, budget_of
from pairperm._errors import InputError
from pairperm._methods.crossed import crossed_parts
from pairperm._methods.shared.sample import Data
from pairperm._progress import progress
from pairperm._random.streams import derive_key
from pairperm._resampling.law import Law
from pairperm._resampling.replicates import Replicates, folded
from pairperm._resampling.search import crossed_counts

# A thread's share of the replicates, in batches: long enough to make its set-up negligible.
_BATCHES_PER_TASK = 16


def _width(data: Data) -> int:
    return data.x.shape[-1] + data.singles.shape[-1]


def replicates_of(
    backend: Backend, recipe: Recipe, data: Data, key: Array, *span: Array
) -> Replicates:
    return Replicates(backend, recipe.tiling, key, recipe.replicates, _width(data), *span)


def _count(
    backend: Backend, recipe: Recipe, data: Data, key: Array, first: Array, stop: Array
) -> Array:
    _, test = recipe.apply(backend, data)
    replicates = replicates_of(backend, recipe, data, key, first, stop)
    return backend.xp.stack(
        replicates.count(folded(backend.xp, test) if recipe.folds else test), axis=-1
    )


def count_replicates(options: Options, data: Data) -> tuple[np.ndarray, np.ndarray]:
    """How many replicates of each feature lie above its statistic, and how many below."""
    backend, total = get_backend(options.backend_name), options.n_resamples
    key, width = backend.to_device(derive_key(options.seed)), _width(data)

    def tasks(tiling: Tiling) -> Iterator[tuple[Batch, Data, Recipe, int]]:
        for batch in by_pattern(backend, data, lambda rows: tiling.blocks(rows, width, total)):
            blocks, rows = batch.features.shape
            size = even_split(
                total, _BATCHES_PER_TASK * tiling.batch_elements // (blocks * max(rows, width))
            )
            recipe = Recipe(
                options.method_name, options.weight, batch.short_keys, tiling, size, options.folds
            )
            loaded = batch.load(backend, data)
            yield from ((batch, loaded, recipe, first) for first in range(0, total, size))

    def run(task: tuple[Batch, Data, Recipe, int]) -> tuple[np.ndarray, np.ndarray]:
        batch, loaded, recipe, first = task
        span = (
            backend.to_device(np.uint32(n)) for n in (first, min(first + recipe.replicates, total))
        )
        return batch.unload(backend, backend.run(_count, recipe, loaded, key, *span))

    def work(tiling: Tiling) -> np.ndarray:
        counts = np.zeros((len(data.n1), 2), np.int64)
        with progress("Resampling", len(counts) * total) as advance:
            for (*_, recipe, first), (features, more) in on_threads(
                run, tasks(tiling), backend.threads()
            ):
                counts[features] += more
                advance(len(features) * min(recipe.replicates, total - first))
        return counts

    above, below = budget_of(backend).attempt(work).T
    return above, below


def _values(backend: Backend, recipe: Recipe, data: Data, key: Array) -> Array:
    _, test = recipe.apply(backend, data)
    drawn = replicates_of(backend, recipe, data, key).values(test)
    return backend.xp.concat((test.statistic[..., None], drawn), axis=-1)


def _parts(backend: Backend, recipe: Recipe, data: Data, key: Array) -> Array:
    _, test = recipe.apply(backend, data)
    return backend.xp.stack(crossed_parts(replicates_of(backend, recipe, data, key), test), axis=-2)


def _cross(backend: Backend, recipe: Recipe, data: Data, key: Array) -> Array:
    """For the sums above T and below it: their number, and the variance of their share."""
    xp, (_, test) = backend.xp, recipe.apply(backend, data)
    parts = crossed_parts(replicates_of(backend, recipe, data, key), test)
    rows, columns = (
        xp.astype(
            xp.stack(crossed_counts(backend, *order, test.statistic, test.tolerance), axis=-2),
            xp.float64,
        )
        for order in (parts, parts[::-1])
    )
    # To first order, the share varies as the means of the table's rows and columns do.
    variance = (xp.var(rows, axis=-1) + xp.var(columns, axis=-1)) / float(rows.shape[-1]) ** 3
    return xp.concat((xp.sum(rows, axis=-1), variance), axis=-1)


def _holding_replicates(
    options: Options,
    data: Data,
    kernel: Callable[..., Array],
    reduce: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Run a kernel that holds all replicates of a few features, and reduce each batch's result."""
    backend, total = get_backend(options.backend_name), options.n_resamples
    if total > MAX_HELD_RESAMPLES:
        raise InputError(
            f"This needs all {total:,} replicates in memory; the limit is {MAX_HELD_RESAMPLES:,}. "
            "Use fewer, or for an interval method='inversion'."
        )
    key = backend.to_device(derive_key(options.seed))

    def work(tiling: Tiling) -> np.ndarray:
        def run(batch: Batch) -> np.ndarray:
            recipe = Recipe(options.method_name, options.weight, batch.short_keys, tiling, total)
            return reduce(
                *batch.unload(backend, backend.run(kernel, recipe, batch.load(backend, data), key))
            )

        held = 2 * tiling.batch_elements // max(total, _width(data))
        batches = by_pattern(backend, data, lambda rows: held // rows, min(held, 256))
        features, results = [], []
        with progress("Resampling", len(data.n1)) as advance:
            for batch, result in on_threads(run, batches, backend.threads()):
                features.append(batch.features[batch.real])
                results.append(result)
                advance(len(result))
        return np.concatenate(results)[np.argsort(np.concatenate(features))]

    return budget_of(backend).attempt(work)


def count_crossed(options: Options, data: Data) -> np.ndarray:
    """Rows: the sums above T, those below it, and the variances of their shares."""
    return _holding_replicates(options, data, _cross, lambda _, result: result).T


def map_laws(
    options: Options,
    data: Data,
    factor: np.ndarray,
    summary: Callable[[np.ndarray, Law], np.ndarray],
) -> np.ndarray:
    """summary(features, the law of factor · T), for all features."""

    def reduce(features: np.ndarray, values: np.ndarray) -> np.ndarray:
        values = (values.T * factor[features]).T
        if options.resampling == "crossed":
            return summary(features, Law.of(values[:, 0], values[:, 1]))
        return summary(features, Law.of(values[:, 1:] if options.paper else values))

    return _holding_replicates(
        options, data, _parts if options.resampling == "crossed" else _values, reduce
    )
