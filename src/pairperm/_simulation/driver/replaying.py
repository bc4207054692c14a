"""Individual runs of a cell, computed again from the seed: their data, or each method's results."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pairperm._backends import Backend, Plan, host
from pairperm._backends.interface.tree import map_arrays
from pairperm._backends.machine.threads import single_threaded_blas
from pairperm._methods.shared.method import Method
from pairperm._methods.shared.sample import Origin, Sample
from pairperm._methods.shared.subjects import columns_of
from pairperm._resampling.replicates.decisions import Shortcuts
from pairperm._resampling.statistics.tails import strength, tail_level, tail_probability
from pairperm._simulation.description.experiment import Cell, Experiment, Settings, Span
from pairperm._simulation.driver.call import portions, run_portion
from pairperm._simulation.kernels.blocks import Blocks
from pairperm._simulation.kernels.generate import generate
from pairperm._simulation.kernels.job import Job
from pairperm._simulation.kernels.shapes import most_blocks, shape_of
from pairperm._simulation.kernels.tally import list_runs
from pairperm._simulation.kernels.tally_terms import RunResults

SIZES = ("n_pairs", "n_x_only", "n_y_only")
_MOST_RUNS = 10_000  # in one piece


def data_of(backend: Backend, settings: Settings, cell: Cell, run: int) -> tuple[np.ndarray, ...]:
    block = map_arrays(backend.to_device, Blocks.of([Span(cell, run, run + 1)], settings, 1))
    data = generate(backend, settings, shape_of(cell, 1), block)
    sample = Sample(host().ops, map_arrays(backend.to_host, data), origin=Origin(cell.n))
    x, y = (np.ravel(column) for column in columns_of(sample))
    seen = ~(np.isnan(x) & np.isnan(y))
    return x[seen], y[seen]


def _columns(method: Method, parts: np.ndarray, alternative: str) -> dict[str, np.ndarray]:
    """Return one method's columns. On the host, a quotient rounds as the study's counts assume."""
    found = RunResults(*np.moveaxis(parts, 1, 0))
    tail = tail_probability(strength(np, alternative, found.statistic), found.df)
    by_distribution = tail / tail_level(1, alternative)
    pvalues = np.minimum(
        1, np.where(np.isnan(found.extremes), by_distribution, found.extremes / found.size)
    )
    if len(parts) == 1:
        first = RunResults(*parts[0])
        return {
            "statistic": first.statistic,
            "pvalue": pvalues[0],
            "estimate": first.estimate,
            "se": first.se,
        }
    pvalue = method.pvalue_from_parts(pvalues.max(axis=0))
    nothing = np.full(parts.shape[-1], np.nan)
    return {
        "statistic": np.choose(pvalues.argmax(axis=0), found.statistic),
        "pvalue": np.where(pvalue > 1e-8, pvalue.round(15), pvalue),  # 0.2² is not above 0.04
        "estimate": nothing,
        "se": nothing,
    }


def _piece(
    backend: Backend, experiment: Experiment, cell: Cell, start: int, plan: Plan
) -> pd.DataFrame:
    settings, rows = experiment.settings, experiment.settings.block(cell)
    shape = shape_of(cell, min(rows, experiment.runs))
    count = min(most_blocks(settings, shape.layout, plan), max(1, _MOST_RUNS // rows))
    span = Span(cell, start, min(start + count * rows, experiment.runs))
    needed, usual = span.blocks(rows), min(count, -(-experiment.runs // rows))
    blocks = Blocks.of([span], settings, rows).padded(0, needed, plan.steady(needed, usual))
    blocks = map_arrays(backend.to_device, blocks)
    data = generate(backend, settings, shape, blocks)
    job = Job.of(settings, shape, plan, Shortcuts(products=False))

    def by_run(array: np.ndarray) -> np.ndarray:
        whole = np.broadcast_to(array, (*array.shape[:-2], *data.x.shape[:2]))
        return whole.reshape(*array.shape[:-2], -1)[..., : span.stop - start]

    methods = settings.resolved()
    found: list[Any] = [None] * len(methods)
    for places, portion in portions(job):
        where, results = run_portion(backend, list_runs, portion, data, blocks)
        for place, parts in zip(places, results, strict=True):
            found[place] = _columns(
                methods[place], by_run(where.to_host(parts)), settings.alternative
            )
    names = [method.name for method in methods]
    sizes = (by_run(backend.to_host(size)).astype(int) for size in (data.n1, data.n2, data.n3))
    return pd.DataFrame(
        {
            "run": np.arange(start, span.stop).repeat(len(names)),
            "method": names * (span.stop - start),
            **{key: np.column_stack([one[key] for one in found]).ravel() for key in found[0]},
            **{key: size.repeat(len(names)) for key, size in zip(SIZES, sizes, strict=True)},
        }
    )


def results_of(backend: Backend, experiment: Experiment, cell: Cell) -> Iterator[pd.DataFrame]:
    """Yield a row for each run and method, in pieces of a bounded size."""
    start = 0
    while start < experiment.runs:
        with single_threaded_blas():
            piece = backend.attempt(functools.partial(_piece, backend, experiment, cell, start))
        start = int(piece.run.iloc[-1]) + 1
        yield piece
