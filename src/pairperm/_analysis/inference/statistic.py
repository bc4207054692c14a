"""The observed statistic of every feature, computed on the backend."""

from dataclasses import replace

import numpy as np

from pairperm._backends import Array, Backend, Plan, Primitives
from pairperm._methods.shared.method import Applied
from pairperm._methods.shared.sample import Origin, Sample
from pairperm._resampling.null_distributions.batches import in_order
from pairperm._resampling.null_distributions.features import in_feature_order
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.observed import Recomputed
from pairperm._resampling.statistics.ties import tolerance_of


def _observe(ops: Primitives, static: tuple[Applied, bool], data: Data) -> dict[str, Array]:
    applied, solves = static
    xp, sample = ops.xp, Sample(ops, data, origin=Origin(applied.subjects))
    test = applied.method.apply(sample, applied.weight)
    diagnostics = test.diagnostics() if solves else {}
    flags = test.scheme.needs_fallback if isinstance(test, Recomputed) else None
    columns = {
        "statistic": test.statistic,
        "estimate": test.solve() if solves and test.solve else test.estimate,
        "se": test.se,
        "df": xp.full_like(test.se, xp.inf) if test.df is None else test.df,
        "weight": xp.full_like(test.se, xp.nan) if test.weight is None else test.weight,
        "tolerance": tolerance_of(xp, data, test),
        "flat_pairs": xp.astype(sample.differences.squares == 0, sample.dtype),
        "flat_unpaired": xp.astype(sample.unpaired.squares == 0, sample.dtype),
        "needs_fallback": xp.zeros_like(test.se)
        if flags is None
        else xp.astype(flags, sample.dtype),
        **{f"detail_{name}": values for name, values in test.details.items()},
        **{
            f"diagnostic_{name}": xp.astype(flags, sample.dtype)
            for name, flags in diagnostics.items()
        },
    }
    # One array is one transfer, and its key carries the names through a compiler.
    return {" ".join(columns): xp.stack(xp.broadcast_arrays(*columns.values()), axis=-1)}


def by_subjects(applied: Applied, data: Data) -> list[tuple[np.ndarray, Applied]]:
    """Group the features by their number of subjects, if the method has to be told that."""
    subjects = (data.n1 + data.n2 + data.n3).astype(int) * applied.method.reads_subjects
    return [
        (np.flatnonzero(subjects == n), replace(applied, subjects=int(n)))
        for n in np.unique(subjects)
    ]


def observe(
    backend: Backend, applied: Applied, data: Data, solves: bool = False
) -> dict[str, np.ndarray]:
    """Compute each feature's statistic, estimate and details.

    The df are infinite for the normal distribution, and a part is flat (1) if its values are all
    equal.
    """

    def work(plan: Plan) -> dict[str, np.ndarray]:
        pieces = []
        for rows, own in by_subjects(applied, data):
            some = data if len(rows) == data.n1.shape[0] else data.select(rows)
            for batch in in_order(plan, some):
                [(names, columns)] = backend.run(
                    _observe, (own, solves), batch.load(backend, some)
                ).items()
                numbers, values = batch.unload(backend, columns)
                pieces.append((rows[numbers], values))
        return dict(zip(names.split(), in_feature_order(pieces).astype(float).T, strict=True))

    return backend.attempt(work)
