"""The observed statistic of every feature, computed on the backend."""

from typing import NamedTuple

import numpy as np

from pairperm._analysis.batches import Recipe, in_order
from pairperm._analysis.options import Options
from pairperm._backends import Array, Backend, get_backend
from pairperm._backends.tiles import Tiling, budget_of
from pairperm._methods.shared.sample import Data
from pairperm._resampling.outcomes import Resampled


class Observed(NamedTuple):
    statistic: np.ndarray
    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray  # infinite for the normal law
    tolerance: np.ndarray
    flat_pairs: np.ndarray  # 1 if the differences are constant
    flat_singles: np.ndarray


def _observe(backend: Backend, recipe: Recipe, data: Data) -> Array:
    xp = backend.xp
    sample, test = recipe.apply(backend, data)
    columns = (
        test.statistic,
        test.estimate,
        test.se,
        xp.full_like(test.se, xp.inf) if test.df is None else test.df,
        test.tolerance if isinstance(test, Resampled) else xp.zeros_like(test.se),
        xp.astype(sample.differences.squares == 0, sample.dtype),
        xp.astype(sample.singles.squares == 0, sample.dtype),
    )
    return xp.stack(xp.broadcast_arrays(*columns), axis=-1)


def observe(options: Options, data: Data) -> Observed:
    backend, recipe = get_backend(options.backend_name), Recipe(options.method_name, options.weight)

    def work(tiling: Tiling) -> list[np.ndarray]:
        return [
            batch.unload(backend, backend.run(_observe, recipe, batch.load(backend, data)))[1]
            for batch in in_order(backend, data, tiling)
        ]

    return Observed(*np.concatenate(budget_of(backend).attempt(work)).astype(float).T)
