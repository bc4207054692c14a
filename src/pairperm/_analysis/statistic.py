"""The observed statistic of every feature, computed on the backend."""

import numpy as np

from pairperm._backends import Array, Backend, Plan, Primitives
from pairperm._methods.shared.method import Applied
from pairperm._methods.shared.sample import Sample
from pairperm._resampling.batches import in_order
from pairperm._resampling.data import Data
from pairperm._resampling.ties import tolerance_of

_NAMES = ("statistic", "estimate", "se", "df", "weight", "tolerance", "flat_pairs", "flat_singles")


def _observe(ops: Primitives, applied: Applied, data: Data) -> Array:
    xp, sample = ops.xp, Sample(ops, data)
    test = applied.method.apply(sample, applied.weight)
    columns = {
        "statistic": test.statistic,
        "estimate": test.estimate,
        "se": test.se,
        "df": xp.full_like(test.se, xp.inf) if test.df is None else test.df,
        "weight": xp.full_like(test.se, xp.nan) if test.weight is None else test.weight,
        "tolerance": tolerance_of(xp, data, test),
        "flat_pairs": xp.astype(sample.differences.squares == 0, sample.dtype),
        "flat_singles": xp.astype(sample.singles.squares == 0, sample.dtype),
    }
    # One array is one transfer.
    return xp.stack(xp.broadcast_arrays(*(columns[name] for name in _NAMES)), axis=-1)


def observe(backend: Backend, applied: Applied, data: Data) -> dict[str, np.ndarray]:
    """df is infinite for the normal law, and a part is flat (1) if its values are all equal."""

    def work(plan: Plan) -> list[np.ndarray]:
        return [
            batch.unload(backend, backend.run(_observe, applied, batch.load(backend, data)))[1]
            for batch in in_order(plan, data)
        ]

    return dict(zip(_NAMES, np.concatenate(backend.attempt(work)).astype(float).T, strict=True))
