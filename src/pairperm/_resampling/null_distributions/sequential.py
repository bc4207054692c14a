"""Sequential p-values after Besag and Clifford (1991): only undecided tails get more replicates."""

from typing import NamedTuple

import numpy as np

from pairperm._backends import Array, Plan, Primitives
from pairperm._backends.machine.threads import on_threads
from pairperm._progress import progress
from pairperm._random.streams import derive_key
from pairperm._resampling.null_distributions.batches import Batch, by_pattern
from pairperm._resampling.null_distributions.features import Features
from pairperm._resampling.null_distributions.monte_carlo import Recipe
from pairperm._resampling.replicates.evaluation import in_full_precision
from pairperm._resampling.statistics.data import Data

REFERENCE = (
    "Besag J, Clifford P (1991). Sequential Monte Carlo p-values. Biometrika 78, 301–304. "
    "doi:10.1093/biomet/78.2.301"
)
ENOUGH = 20  # replicates as extreme as T, which decide a tail
_ROUND, _CHUNK = 1 << 14, 1 << 7


class Sequence(NamedTuple):
    """For each tail and feature: the replicates that were as extreme as T, among those drawn."""

    extremes: np.ndarray
    drawn: np.ndarray


def _count_and_place(ops: Primitives, flags: Array, needed: Array) -> Array:
    """Count the flags, and find how many places it takes to reach the needed number, if they do.

    A running sum of them all is slow, so it is taken over chunks, and then within one of those.
    """
    xp, chunks = ops.xp, ops.xp.reshape(flags, (*flags.shape[:-1], -1, _CHUNK))
    [in_chunks] = ops.count(chunks)
    so_far = xp.cumulative_sum(in_chunks, axis=-1, dtype=xp.int32)
    is_short = so_far < needed
    [passed] = ops.count(is_short[..., :-1])
    chosen = xp.broadcast_to(passed[..., None, None], (*passed.shape, 1, _CHUNK))
    last = xp.astype(xp.take_along_axis(chunks, chosen, axis=-2)[..., 0, :], xp.int32)
    lacking = needed - xp.max(xp.where(is_short, so_far, 0), axis=-1, keepdims=True)
    [within] = ops.count(xp.cumulative_sum(last, axis=-1, dtype=xp.int32) < lacking)
    return xp.stack((so_far[..., -1], passed * _CHUNK + within + 1), axis=-1)


def _go_on(
    ops: Primitives, recipe: Recipe, data: Data, key: Array, span: Array, needs: Array
) -> Array:
    """Count both tails' extremes in the span, and the replicates up to the last needed."""
    xp, test = ops.xp, in_full_precision(ops, data, recipe.statistic(ops, data))
    inside = ops.arange(recipe.total, xp.uint32) + span[0] < span[1]

    def summary(values: Array, own: tuple[Array, Array, Array]) -> Array:
        statistic, tolerance, needed = own[0][..., None], own[1][..., None], own[2]
        # An undefined replicate ties.
        sides = (~(values < statistic - tolerance), ~(values > statistic + tolerance))
        found = [
            _count_and_place(ops, side & inside, lacking[..., None])
            for side, lacking in zip(sides, xp.unstack(needed, axis=-1), strict=True)
        ]
        return xp.stack(found, axis=-2)

    replicates = recipe.replicates(ops, data, key, span[0])
    return replicates.summarise(test, summary, (test.statistic, test.tolerance, needs))


def go_on(features: Features, extremes: np.ndarray, tested: np.ndarray, most: int) -> Sequence:
    """Continue from the two tails' counts among the first replicates, of shape (features, 2)."""
    backend, key = features.backend, features.backend.to_device(derive_key(features.seed))

    def work(plan: Plan) -> Sequence:
        found = Sequence(extremes.copy(), np.full(extremes.shape, features.n_resamples))
        batched: np.ndarray = np.zeros(0, int)

        def run(task: tuple[Batch, Data]) -> tuple[np.ndarray, np.ndarray]:
            batch, loaded = task
            needs = backend.to_device(
                (ENOUGH - found.extremes[batched[batch.features]]).astype("i4")
            )
            recipe = Recipe(features.statistic, plan, batch.short_keys, _ROUND)
            return batch.unload(backend, backend.run(_go_on, recipe, loaded, key, span, needs))

        with progress("Resampling further", most - features.n_resamples) as advance:
            for first in range(features.n_resamples, most, _ROUND):
                is_undecided = tested & (found.extremes < ENOUGH)
                if not len(rows := np.flatnonzero(is_undecided.any(axis=1))):
                    break
                # New batches may have to be compiled, so they wait until half their rows are done.
                if not len(batched) or 2 * len(rows) <= len(batched):
                    batched, tasks = rows, _tasks(features, plan, features.data.select(rows))
                stop = min(first + _ROUND, most)
                span = backend.to_device(np.array([first, stop], np.uint32))
                results = [result for _, result in on_threads(run, tasks, backend.threads())]
                for numbers, more in results:
                    own, (count, position) = batched[numbers], np.moveaxis(more, -1, 0)
                    total = found.extremes[own] + count
                    drawn = np.where(total >= ENOUGH, first + position, stop)
                    found.drawn[own] = np.where(is_undecided[own], drawn, found.drawn[own])
                    total = np.where(
                        is_undecided[own], np.minimum(total, ENOUGH), found.extremes[own]
                    )
                    found.extremes[own] = total
                advance(stop - first)
        return found

    return backend.attempt(work)


def _tasks(features: Features, plan: Plan, data: Data) -> list[tuple[Batch, Data]]:
    held = max(1, 4 * plan.batch // _ROUND)
    batches = by_pattern(plan, data, lambda rows: held // max(rows, data.width), min(held, 256))
    return [(batch, batch.load(features.backend, data)) for batch in batches]
