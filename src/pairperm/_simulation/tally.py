"""Running every method on a batch of blocks, and reducing the runs to counts on the device."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from pairperm._backends import Array, Backend, get_backend
from pairperm._backends.tiles import Tiling
from pairperm._methods.crossed import crossed_parts
from pairperm._methods.registry import METHODS, Method
from pairperm._methods.shared.sample import Data, Sample
from pairperm._methods.shared.student import upper_quantile, upper_tail
from pairperm._random.streams import Purpose, Stream
from pairperm._resampling.outcomes import Outcome, Resampled
from pairperm._resampling.replicates import Replicates, folded
from pairperm._resampling.search import crossed_counts
from pairperm._resampling.tails import Tails, tail_level
from pairperm._simulation.custom import OwnPvalue
from pairperm._simulation.experiment import Settings, has_interval


class Field(IntEnum):
    """The last axis of a tally. All but UNSETTLED are stored, in this order."""

    REJECTIONS = 0
    UNDEFINED = 1
    COVERED = 2
    WIDTH = 3
    UNSETTLED = 4  # runs that the float32 screen could not decide


@dataclass(frozen=True)
class Shortcuts:
    """Ways to the same counts with less work."""

    screen: bool = True
    drop: bool = True


@dataclass(frozen=True)
class Job:
    settings: Settings
    tiling: Tiling
    shortcuts: Shortcuts
    short_keys: bool
    sizes: tuple[int, int, int] | None  # if every run has the same


@functools.cache
def _fixed_df(name: str, sizes: tuple[int, int, int]) -> float | None:
    """A method's degrees of freedom if the sizes alone set them: two runs then share one value."""
    host, values = get_backend("numpy"), np.zeros((1, 2, 1))
    data = Data(*[values] * 4, *np.reshape(sizes, (3, 1, 1)).astype(float), *[values[..., 0]] * 2)
    with host.scope():
        df = np.asarray(METHODS[name].apply(Sample(host, data, True), "subjects").df)
    return df.item() if df.size == 1 else None


class _Batch:
    """Decisions and intervals have shape (alphas, blocks, rows)."""

    def __init__(self, backend: Backend, job: Job, data: Data, keys: Array, counted: Array) -> None:
        self.backend, self.xp, self.job, self.settings = backend, backend.xp, job, job.settings
        balanced = job.sizes is not None and job.sizes[1] == job.sizes[2]
        self.sample = Sample(backend, data, job.short_keys, balanced)
        self.keys, self.counted = keys, counted
        width = data.x.shape[-1] + data.singles.shape[-1]
        self.replicates = Replicates(backend, job.tiling, keys, job.settings.n_resamples, width)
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
            sides = {"two-sided": xp.abs, "greater": xp.positive, "less": xp.negative}
            return xp.stack([sides[alternative](test.statistic) >= value for value in known])
        tail = upper_tail(self.backend, test.statistic, test.df)
        if alternative != "two-sided":
            agrees = test.statistic > 0 if alternative == "greater" else test.statistic < 0
            tail = xp.where(agrees, tail, 1 - tail)
        return xp.stack([tail <= level for level in self.levels])

    def _rule(self, method: Method, alternative: str) -> Callable[[Array, Array], Array]:
        """From the counts above and below T to decisions of shape (tails, alphas, blocks, rows)."""
        xp, total = self.xp, self.settings.n_resamples
        paper = self.settings.pvalue_rule == "paper" and method.variant is None
        if method.variant == "crossed":
            tails = Tails((total + 1) ** 2, alternative)
        else:
            tails = Tails(total, alternative, add_one=not paper, paper=paper)
        limits = [int(limit) for limit in tails.limits(self.settings.alphas)]

        def plain(above: Array, below: Array) -> Array:
            counts = xp.stack(tails.extremes(above, below))
            decisions = xp.stack([counts <= limit for limit in limits], axis=1)
            return decisions & (above + below > 0) if paper else decisions

        if method.variant != "randomised":
            return plain
        rows = self.backend.arange(self.counted.shape[1], xp.uint32)[None, :]
        coin = Stream(self.backend, self.keys, rows).uniform(Purpose.COIN, 1)[:, 0, :]

        def randomised(above: Array, below: Array) -> Array:
            """A coin places T among its ties, which makes its rank uniform."""
            above, below = xp.astype(above, xp.float64), xp.astype(below, xp.float64)
            rank = above + coin * (tails.size - above - below)
            counts = xp.stack(tails.extremes(rank, tails.size - rank))
            return xp.stack([counts <= level * tails.size for level in self.levels], axis=1)

        return randomised

    def by_replicates(self, method: Method, test: Resampled, wanted: Array) -> tuple[Array, Array]:
        """The decisions, and the runs for which they are not to be trusted."""
        xp, total, alternative = self.xp, self.settings.n_resamples, self.settings.alternative
        if method.folds and alternative == "two-sided":
            test, alternative = folded(xp, test), "greater"
        rule = self._rule(method, alternative)

        def is_open(above: Array, below: Array) -> Array:
            """Whether it matters on which side the replicates not yet counted fall."""
            differs = rule(above, total - above) != rule(total - below, below)
            return xp.any(differs, axis=(0, 1)) & wanted

        if method.variant == "crossed":
            return xp.any(rule(*self._count_crossed(test)), axis=0), xp.zeros_like(wanted)
        screen = test.screen if self.job.shortcuts.screen else None
        # Dropping asks the device how many runs are open, which would make a GPU wait.
        drop = self.job.shortcuts.drop and self.job.tiling.cached
        counts = self.replicates.count(screen() if screen else test, is_open if drop else None)
        return xp.any(rule(*counts), axis=0), is_open(*counts) if screen else xp.zeros_like(wanted)

    def _count_crossed(self, test: Resampled) -> tuple[Array, Array]:
        xp = self.xp
        arrays = (*crossed_parts(self.replicates, test), test.statistic, test.tolerance)
        counts = self.backend.map_rows(
            lambda tile, _: xp.sum(xp.stack(crossed_counts(self.backend, *tile), axis=-2), axis=-1),
            arrays,
            (),
            self.job.tiling.capacity(arrays[0].shape[-1]),
        )
        return counts[..., 0], counts[..., 1]

    def _critical_values(self, method: Method, test: Outcome) -> list[tuple[Array, Array]]:
        xp, settings = self.xp, self.settings
        if not isinstance(test, Resampled):
            known = self._known_quantiles(method, test)
            highs = [
                xp.full_like(test.se, known[index])
                if known
                else upper_quantile(self.backend, level, test.df)
                for index, level in enumerate(self.levels)
            ]
            return [(-high, high) for high in highs]
        paper = settings.pvalue_rule == "paper"
        law = self.replicates.values(test)
        if not paper:
            law = xp.concat((test.statistic[..., None], law), axis=-1)
        law = xp.sort(law, axis=-1, stable=False)
        limits = Tails(law.shape[-1], settings.alternative).limits(settings.alphas)
        never = xp.full_like(test.se, xp.inf)
        return [
            (law[..., int(k)], law[..., -1 - int(k)]) if k or paper else (-never, never)
            for k in limits
        ]

    def interval(self, method: Method, test: Outcome, truth: Array) -> tuple[Array, Array]:
        """Whether the interval holds the true difference, and its width."""
        xp, alternative = self.xp, self.settings.alternative
        low_c, high_c = (
            xp.stack(c) for c in zip(*self._critical_values(method, test), strict=True)
        )
        low = xp.where(
            xp.isinf(high_c) | (alternative == "less"), -xp.inf, test.estimate - high_c * test.se
        )
        high = xp.where(
            xp.isinf(low_c) | (alternative == "greater"), xp.inf, test.estimate - low_c * test.se
        )
        # An end that equals the truth but for rounding covers it, as a tie would.
        slack = (
            test.se * (test.tolerance if isinstance(test, Resampled) else 0.0) + self.sample.noise
        )
        return (low - slack <= truth) & (truth <= high + slack), high - low

    def tally(self, method: Method, truth: Array) -> Array:
        xp, sample = self.xp, self.sample
        test = method.apply(sample, self.settings.weight)
        defined = method.sizes.allow(sample.n1, sample.n2, sample.n3) & ~xp.isnan(test.statistic)
        wanted = self.counted & defined & xp.isfinite(sample.noise)
        nothing = xp.zeros_like(wanted)
        if isinstance(test, Resampled):
            rejected, unsettled = self.by_replicates(method, test, wanted)
        else:
            rejected, unsettled = self.by_formula(method, test), nothing
        covered = width = nothing
        if self.settings.intervals and has_interval(method):
            covered, width = self.interval(method, test, xp.astype(truth, sample.dtype))
            covered, width = covered & wanted, xp.where(wanted, width, 0.0)
        fields = (rejected & wanted, self.counted & ~wanted, covered, width, unsettled)
        totals = [xp.sum(xp.astype(field, xp.float64), axis=-1) for field in fields]
        return xp.stack(xp.broadcast_arrays(*totals), axis=-1)


def tally_blocks(
    backend: Backend, job: Job, data: Data, keys: Array, runs: Array, truth: Array
) -> Any:
    """Totals of shape (methods, alphas, blocks, fields) over the first `runs` of each block."""
    counted = backend.arange(data.x.shape[1]) < runs[:, None]
    batch = _Batch(backend, job, data, keys, counted)
    return backend.xp.stack([batch.tally(method, truth) for method in job.settings.resolved()])
