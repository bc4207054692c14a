"""Running every method on a batch of blocks, and reducing the runs to counts on the device."""

import functools
import operator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from pairperm._backends import Array, Plan, Primitives, host
from pairperm._backends.tree import map_arrays
from pairperm._methods import METHODS
from pairperm._methods.shared.method import Method
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.student import upper_quantile, upper_tail
from pairperm._methods.shared.user_methods import OwnPvalue
from pairperm._resampling.data import Data
from pairperm._resampling.decisions import Rule, Runs, Shortcuts, decide, decide_with_quantiles
from pairperm._resampling.outcomes import Outcome
from pairperm._resampling.replicates import Replicates
from pairperm._resampling.tails import strength, tail_level
from pairperm._resampling.ties import tolerance_of
from pairperm._simulation.blocks import Blocks
from pairperm._simulation.experiment import Settings, has_interval


class Field(IntEnum):
    """The last axis of a tally. All but UNSETTLED are stored, in this order."""

    REJECTIONS = 0
    UNDEFINED = 1
    COVERED = 2
    WIDTH = 3
    UNSETTLED = 4  # runs that a shortcut could not decide, and that REJECTIONS leaves out


@dataclass(frozen=True)
class Job:
    settings: Settings
    plan: Plan
    shortcuts: Shortcuts
    short_keys: bool
    sizes: tuple[int, int, int] | None  # if every run has the same


@functools.cache
def _fixed_df(name: str, sizes: tuple[int, int, int]) -> float | None:
    """A method's degrees of freedom if the sizes alone set them: two runs then share one value."""
    values = np.zeros((1, 2, 1))
    data = Data(*[values] * 4, *np.reshape(sizes, (3, 1, 1)).astype(float), *[values[..., 0]] * 2)
    with host().scope():
        df = np.asarray(METHODS[name].apply(Sample(host().ops, data), "subjects").df)
    return df.item() if df.size == 1 else None


class _Batch:
    """Decisions and intervals have shape (alphas, blocks, rows)."""

    def __init__(self, ops: Primitives, job: Job, data: Data, keys: Array, rows: Array) -> None:
        """`rows` are the numbers of the runs within their blocks."""
        self.ops, self.xp, self.job, self.settings = ops, ops.xp, job, job.settings
        balanced = job.sizes is not None and job.sizes[1] == job.sizes[2]
        self.sample, self.rows = Sample(ops, data, balanced), rows
        self.replicates = Replicates(
            ops, job.plan, data, keys, job.short_keys, job.settings.n_resamples
        )
        self.levels = [
            tail_level(alpha, self.settings.alternative) for alpha in self.settings.alphas
        ]

    def _known_quantiles(self, method: Method, test: Outcome) -> list[float] | None:
        """Critical values from the host, where they do not depend on the data."""
        if test.df is None:
            return [-float(ndtri(level)) for level in self.levels]
        df = _fixed_df(method.name, self.job.sizes) if self.job.sizes else None
        return None if df is None else [-float(stdtrit(df, level)) for level in self.levels]

    def by_formula(self, method: Method, test: Outcome) -> Array:
        xp, alternative = self.xp, self.settings.alternative
        if isinstance(test, OwnPvalue):
            return xp.stack([test.statistic <= alpha for alpha in self.settings.alphas])
        if (known := self._known_quantiles(method, test)) is not None:
            return xp.stack([strength(xp, alternative, test.statistic) >= c for c in known])
        tail = upper_tail(self.ops, test.statistic, test.df)
        if alternative != "two-sided":
            agrees = test.statistic > 0 if alternative == "greater" else test.statistic < 0
            tail = xp.where(agrees, tail, 1 - tail)
        return xp.stack([tail <= level for level in self.levels])

    def _rule(self, method: Method) -> Rule:
        settings = self.settings
        pvalue = method.variant or settings.pvalue_rule
        return Rule(settings.alphas, settings.alternative, pvalue, method.folds)

    def _critical_values(self, method: Method, test: Outcome) -> list[tuple[Array, Array]]:
        known = self._known_quantiles(method, test)
        highs = [
            self.xp.full_like(test.se, known[index])
            if known
            else upper_quantile(self.ops, level, test.df)
            for index, level in enumerate(self.levels)
        ]
        return [(-high, high) for high in highs]

    def interval(
        self, test: Outcome, critical: list[tuple[Array, Array]], truth: Array
    ) -> tuple[Array, Array]:
        """Whether the interval holds the true difference, and its width."""
        xp, alternative = self.xp, self.settings.alternative
        low_c, high_c = (xp.stack(c) for c in zip(*critical, strict=True))
        low = xp.where(
            xp.isinf(high_c) | (alternative == "less"), -xp.inf, test.estimate - high_c * test.se
        )
        high = xp.where(
            xp.isinf(low_c) | (alternative == "greater"), xp.inf, test.estimate - low_c * test.se
        )
        # An end that equals the truth but for rounding covers it, as a tie would.
        slack = test.se * tolerance_of(xp, self.sample.data, test) + self.sample.noise
        return (low - slack <= truth) & (truth <= high + slack), high - low

    def verdicts(self, method: Method, counted: Array, truth: Array | None = None) -> "_Verdicts":
        xp, sample = self.xp, self.sample
        test = method.apply(sample, self.settings.weight)
        defined = method.sizes.allow(sample.n1, sample.n2, sample.n3) & ~xp.isnan(test.statistic)
        wanted = counted & defined & xp.isfinite(sample.noise)
        covered = width = unsettled = xp.zeros_like(wanted)
        measures = truth is not None and has_interval(method)
        asked = (self.replicates, test, self._rule(method), Runs(self.rows, wanted))
        if not method.resampling:
            rejected = self.by_formula(method, test)
            critical = self._critical_values(method, test) if measures else []
        elif measures:
            (rejected, unsettled), critical = decide_with_quantiles(*asked)
        else:
            rejected, unsettled = decide(*asked, self.job.shortcuts)
        if measures:
            covered, width = self.interval(test, critical, xp.astype(truth, sample.dtype))
            covered, width = covered & wanted, xp.where(wanted, width, 0.0)
        return _Verdicts(rejected & wanted, counted & ~wanted, covered, width, unsettled)


class _Verdicts(NamedTuple):
    """The fields of a tally, for each run."""

    rejected: Array
    undefined: Array
    covered: Array
    width: Array
    unsettled: Array


class Tally(NamedTuple):
    totals: Array  # (blocks, methods, alphas, fields)
    unsettled: Array  # (blocks, rows): the runs that the methods with shortcuts still need


def _total(xp: Any, values: Array) -> Array:
    """(blocks, alphas or 1). Flags are summed as integers: some GPUs are slow in float64."""
    dtype = xp.int32 if values.dtype == xp.bool else xp.float64
    totals = xp.astype(xp.sum(xp.astype(values, dtype), axis=-1, dtype=dtype), xp.float64)
    return xp.reshape(totals, (-1, totals.shape[-1])).mT


def tally_blocks(ops: Primitives, job: Job, data: Data, blocks: Blocks) -> Tally:
    xp, methods = ops.xp, job.settings.resolved()
    rows = ops.arange(data.x.shape[1], xp.uint32)[None, :]
    batch = _Batch(ops, job, data, blocks.replicate_keys, rows)
    truth = -blocks.parameters(xp).delta[..., 0] if job.settings.intervals else None
    found = [batch.verdicts(method, rows < blocks.runs, truth) for method in methods]
    unsettled = functools.reduce(operator.or_, (verdicts.unsettled for verdicts in found))
    totals = []
    for method, verdicts in zip(methods, found, strict=True):
        if method.has_parts:
            verdicts = verdicts._replace(rejected=verdicts.rejected & ~unsettled)
        fields = xp.broadcast_arrays(*(_total(xp, field) for field in verdicts))
        totals.append(xp.stack(fields, axis=-1))
    return Tally(xp.stack(totals, axis=1), unsettled)


def settle_runs(ops: Primitives, job: Job, data: Data, blocks: Blocks, places: Array) -> Array:
    """Decisions (methods, alphas, *places.shape). A row of places lies in one of the blocks."""
    xp, rows = ops.xp, data.x.shape[1]

    def chosen(array: Array) -> Array:
        if array.shape[:2] == (1, 1):
            return array
        flat = xp.reshape(array, (-1, *array.shape[2:]))
        taken = xp.take(flat, xp.reshape(places, (-1,)), axis=0)
        return xp.reshape(taken, (*places.shape, *array.shape[2:]))

    keys = xp.take(blocks.replicate_keys, places[:, 0] // rows, axis=0)
    batch = _Batch(ops, job, map_arrays(chosen, data), keys, xp.astype(places % rows, xp.uint32))
    counted = xp.ones_like(places, dtype=xp.bool)
    return xp.stack([batch.verdicts(one, counted).rejected for one in job.settings.resolved()])
