"""The null distribution of the largest statistic among features that share their permutations."""

from dataclasses import replace

import numpy as np

from pairperm._backends import Array, Plan, Primitives, even_split
from pairperm._backends.machine.threads import on_threads
from pairperm._progress import progress
from pairperm._random.matrices import SHORT_KEYS
from pairperm._random.streams import derive_key
from pairperm._resampling.null_distributions.batches import as_block
from pairperm._resampling.null_distributions.features import Features
from pairperm._resampling.null_distributions.monte_carlo import Recipe
from pairperm._resampling.replicates.evaluation import in_full_precision
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.tails import strength


def _count_maxima(
    ops: Primitives, static: tuple[Recipe, str], data: Data, key: Array, first: Array, stop: Array
) -> Array:
    xp, (recipe, alternative) = ops.xp, static
    test = in_full_precision(ops, data, recipe.statistic(ops, data))
    values = recipe.replicates(ops, data, key, first).values(test)[0, ...]
    bound = (strength(xp, alternative, test.statistic) - test.tolerance)[0, :, None]
    wanted = ops.arange(recipe.total, xp.uint32) + first < stop
    [counts] = ops.count((ops.running_max(strength(xp, alternative, values)) >= bound) & wanted)
    return counts[None, :]


def count_maxima(features: Features, alternative: str) -> np.ndarray:
    """Count for each feature the replicates in which it or a weaker one reaches its statistic."""
    backend, data, total = features.backend, features.data, features.n_resamples
    short_keys = bool(data.n2[0] + data.n3[0] <= SHORT_KEYS)
    batch = as_block(backend.plan, np.arange(len(features)), shared=True)
    batch = replace(batch, short_keys=short_keys)
    loaded, key = batch.load(backend, data), backend.to_device(derive_key(features.seed))

    def work(plan: Plan) -> np.ndarray:
        size = even_split(total, 8 * plan.batch // len(features))
        static = (Recipe(features.statistic, plan, short_keys, size), alternative)

        def run(first: int) -> np.ndarray:
            span = (backend.to_device(np.uint32(number)) for number in (first, total))
            return batch.unload(backend, backend.run(_count_maxima, static, loaded, key, *span))[1]

        counts = np.zeros(len(features), np.int64)
        with progress("Adjusting", total) as advance:
            for _, more in on_threads(run, range(0, total, size), backend.threads()):
                counts += more
                advance(size)
        return counts

    return backend.attempt(work)
