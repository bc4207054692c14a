"""What a method makes of each run: its decisions, and its intervals."""

import functools
import operator
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from pairperm._backends import Array, Primitives, host
from pairperm._methods.shared.method import Method
from pairperm._methods.shared.sample import Origin, Sample
from pairperm._methods.shared.student import upper_quantile, upper_tail
from pairperm._methods.shared.user_tests import OwnPvalue
from pairperm._resampling.replicates.decisions import (
    Decisions,
    Question,
    Rule,
    Runs,
    decide,
    decide_together,
    decide_with_quantiles,
    pvalue_as_a_fraction,
)
from pairperm._resampling.replicates.tiles import Replicates
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.observed import ObservedStatistic, Recomputed, Scheme
from pairperm._resampling.statistics.tails import one_sided_tests, strength, tail_level
from pairperm._resampling.statistics.ties import tolerance_of
from pairperm._simulation.description.experiment import has_interval
from pairperm._simulation.kernels.job import Job, parts_of
from pairperm._simulation.table.tallies import LEVELS_BELOW_1, grid_index_of, powers


@functools.cache
def _fixed_df(method: Method, sizes: tuple[int, int, int]) -> float | None:
    """Return a method's degrees of freedom if the sizes alone set them, and else None."""
    values: Any = np.zeros((1, 2, 1))
    data = Data(*[values] * 4, *np.reshape(sizes, (3, 1, 1)).astype(float), *[values[..., 0]] * 2)
    with host().scope():
        df = np.asarray(method.apply(Sample(host().ops, data), "subjects").df)
    return df.item() if df.size == 1 else None


class RunTester:
    """Decisions and intervals have shape (alphas, blocks, rows)."""

    def __init__(
        self,
        ops: Primitives,
        job: Job,
        data: Data,
        keys: Array,
        rows: Array,
        origin: Origin | None = None,
    ) -> None:
        """Set up the tests of some runs. `rows` are the numbers of the runs within their blocks."""
        self.ops, self.xp, self.job, self.settings = ops, ops.xp, job, job.settings
        balanced = job.sizes is not None and job.sizes[1] == job.sizes[2]
        self.sample, self.rows = Sample(ops, data, balanced, origin=origin), rows
        self.replicates = Replicates(
            ops, job.plan, data, keys, job.short_keys, job.settings.n_resamples
        )
        self._whole: Method | None = None  # the test whose parts this one tests, if any
        self.levels = [
            tail_level(alpha, self.settings.alternative) for alpha in self.settings.alphas
        ]

    def _with(self, mu: float, **settings: Any) -> "RunTester":
        """Return a tester of the same runs, with mu subtracted and under other settings."""
        sample, data = self.sample, self.sample.data
        if mu:
            noise = abs(mu) * float(self.xp.finfo(sample.dtype).eps)
            data = data._replace(
                x=data.x - mu * sample.is_pair,
                differences=data.differences - mu * sample.is_pair,
                reassigned=data.reassigned - mu * sample.is_x_only,
                pair_noise=data.pair_noise + noise,
                unpaired_noise=data.unpaired_noise + noise,
            )
        job = replace(self.job, settings=replace(self.settings, **settings))
        return RunTester(self.ops, job, data, self.replicates.keys, self.rows, sample.origin)

    def _known_quantiles(
        self, method: Method, test: ObservedStatistic, levels: Any
    ) -> list[float] | None:
        """Return critical values from the host, if they do not depend on the data."""
        if test.df is None:
            return (-scipy.special.ndtri(levels)).tolist()
        df = _fixed_df(method, self.job.sizes) if self.job.sizes else None
        return None if df is None else (-scipy.special.stdtrit(df, levels)).tolist()

    def by_formula(self, method: Method, test: ObservedStatistic, rule: Rule) -> Decisions:
        xp, one_tail = self.xp, tail_level(1, rule.tails.alternative)
        against = strength(xp, rule.tails.alternative, test.statistic)
        grid_indices: Any = None
        if isinstance(test, OwnPvalue):
            pvalues = test.statistic
        elif (known := self._known_quantiles(method, test, self.levels)) is None:
            tail = upper_tail(self.ops, test.statistic, test.student_df)
            pvalues = xp.where(against >= 0, tail, 1 - tail) / one_tail
        else:
            pvalues, rejected = None, [against >= critical for critical in known]
            if rule.grade:  # comparing is far quicker than the t distribution
                levels = self._known_quantiles(method, test, LEVELS_BELOW_1 * one_tail) or ()
                grid_indices = 1 + sum(
                    xp.astype(against >= critical, xp.int8) for critical in levels
                )
        if pvalues is not None:
            rejected = [pvalues <= alpha for alpha in rule.alphas]
            grid_indices = rule.grade(pvalues) if rule.grade else None
        return Decisions(xp.stack(rejected), xp.zeros_like(rejected[0]), grid_indices)

    def _rule(self, method: Method) -> Rule:
        settings, xp, whole = self.settings, self.xp, self._whole or method

        def grade(pvalues: Array) -> Array:
            return grid_index_of(xp, whole.pvalue_from_parts(pvalues))

        tails = method.tails(settings.n_resamples, settings.alternative, settings.pvalue_rule)
        return Rule(settings.alphas, tails, grade if settings.size_adjusted else None)

    def _critical_values(
        self, method: Method, test: ObservedStatistic
    ) -> list[tuple[Array, Array]]:
        known = self._known_quantiles(method, test, self.levels)
        highs = [
            self.xp.full_like(test.se, known[index])
            if known
            else upper_quantile(self.ops, level, test.student_df)
            for index, level in enumerate(self.levels)
        ]
        return [(-high, high) for high in highs]

    def interval(
        self,
        method: Method,
        test: ObservedStatistic,
        critical: list[tuple[Array, Array]],
        truth: Array,
    ) -> tuple[Array, Array]:
        """Return whether the interval holds the true difference, and its width."""
        xp, alternative = self.xp, self.settings.alternative
        low_c, high_c = (xp.stack(c) for c in zip(*critical, strict=True))
        low = xp.where(
            xp.isinf(high_c) | (alternative == "less"), -xp.inf, test.estimate - high_c * test.se
        )
        high = xp.where(
            xp.isinf(low_c) | (alternative == "greater"), xp.inf, test.estimate - low_c * test.se
        )
        least, most = method.estimand.bounds
        low, high = xp.where(low < least, least, low), xp.where(high > most, most, high)
        # An end that equals the truth but for rounding covers it, as a tie would.
        slack = test.se * tolerance_of(xp, self.sample.data, test) + self.sample.noise
        return (low - slack <= truth) & (truth <= high + slack), high - low

    def _defined(self, method: Method, test: ObservedStatistic) -> Array:
        xp, sample = self.xp, self.sample
        has_sizes = method.sizes.allow(sample.n1, sample.n2, sample.n3)
        has_sizes = has_sizes & (self.job.may_be_binary or method.estimand.scale != "binary")
        return has_sizes & ~xp.isnan(test.statistic) & xp.isfinite(sample.noise)

    def _estimate(self, method: Method, test: ObservedStatistic, runs: Array) -> list[Array]:
        """Return the estimate and its standard error in float64, with NaN outside these runs."""
        xp, nothing = self.xp, self.xp.full_like(test.statistic, self.xp.nan)
        estimate = (test.solve() if test.solve else test.estimate) if method.estimates else nothing
        se = test.se if method.reports_se or isinstance(test, OwnPvalue) else nothing
        return [xp.where(runs, xp.astype(one, xp.float64), xp.nan) for one in (estimate, se)]

    def _observed_statistic(self, method: Method) -> ObservedStatistic:
        test = method.apply(self.sample, self.settings.weight)
        if isinstance(test, Recomputed) and not self.job.shortcuts.products:
            return test.on_fallback()
        return test

    def run_results(self, method: Method) -> Array:
        """Stack the fields of `RunResults` along the first axis, with NaN for undefined runs."""
        xp, test = self.xp, self._observed_statistic(method)
        defined, nothing = self._defined(method, test), xp.full_like(test.statistic, xp.nan)
        count, size, is_own = nothing, 1, isinstance(test, OwnPvalue)
        if method.resampling:
            runs = Runs(self.rows, defined)
            count, size = pvalue_as_a_fraction(self.replicates, test, self._rule(method), runs)
        estimate, se = self._estimate(method, test, defined)
        found = RunResults(
            statistic=nothing if is_own else test.statistic,
            estimate=estimate,
            se=se,
            df=xp.full_like(nothing, xp.inf) if test.df is None else test.df,
            extremes=test.statistic if is_own else count,
            size=xp.full_like(xp.astype(nothing, xp.float64), float(size)),
        )
        return xp.stack([xp.where(defined, xp.astype(one, xp.float64), xp.nan) for one in found])

    def _measures(self, method: Method, truth: Array | None) -> bool:
        return truth is not None and self.settings.intervals and has_interval(method)

    def _question(self, method: Method, counted: Array) -> Question:
        test = self._observed_statistic(method)
        wanted = counted & self._defined(method, test)
        return Question(test, self._rule(method), Runs(self.rows, wanted))

    def _decided_together(
        self, methods: list[Method], counted: Array
    ) -> dict[Method, tuple[Question, Decisions]]:
        """Decide for the tests that recompute a formula, in one pass for each scheme."""
        by_scheme: dict[Scheme, dict[Method, Question]] = defaultdict(dict)
        for method in methods:
            question = self._question(method, counted)
            assert isinstance(question.test, Recomputed)
            by_scheme[question.test.scheme][method] = question
        found: dict[Method, tuple[Question, Decisions]] = {}
        for asked in by_scheme.values():
            answers = decide_together(self.replicates, [*asked.values()], self.job.shortcuts)
            found.update(zip(asked, zip(asked.values(), answers, strict=True), strict=True))
        return found

    def tally_terms(
        self, methods: list[Method], counted: Array, truth: Array | None = None
    ) -> list["TallyTerms"]:
        """Return what each run adds to each method's tally.

        Without the truth, only decisions are made.
        """
        xp, settings = self.xp, self.settings
        if settings.margin is not None:
            sides = [
                self._with(mu, alternative=side, margin=None).tally_terms(methods, counted)
                for side, mu in one_sided_tests(settings.margin)
            ]
            return [_all_of(xp, own) for own in zip(*sides, strict=True)]
        shared = [m for m in methods if m.returns is Recomputed and not self._measures(m, truth)]
        decided = self._decided_together(shared, counted)

        def of(method: Method) -> TallyTerms:
            if method.factors:
                parts = self._with(0.0, alphas=tuple(map(method.level_of_parts, settings.alphas)))
                parts._whole = method
                return _all_of(xp, parts.tally_terms(parts_of(method), counted))
            question, decisions = decided.get(method) or (
                self._question(method, counted),
                None,
            )
            return self._tally_terms(method, question, decisions, counted, truth)

        return list(map(of, methods))

    def _tally_terms(
        self,
        method: Method,
        question: Question,
        decisions: Decisions | None,
        counted: Array,
        truth: Array | None,
    ) -> "TallyTerms":
        xp, (test, rule, (_, wanted)), measures = self.xp, question, self._measures(method, truth)
        if not method.resampling:
            decisions = self.by_formula(method, test, rule)
            critical = self._critical_values(method, test) if measures else []
        elif measures:
            decisions, critical = decide_with_quantiles(self.replicates, question)
        rejected, undecided, grid_indices = decisions or decide(
            self.replicates, question, self.job.shortcuts
        )
        covered = width = xp.zeros_like(wanted)
        if measures:
            covered, width = self.interval(
                method, test, critical, xp.astype(truth, self.sample.dtype)
            )
            covered, width = covered & wanted, xp.where(wanted, width, 0.0)
        found = TallyTerms(rejected & wanted, counted & ~wanted, covered, width, undecided)
        if isinstance(test, OwnPvalue):
            found = found._replace(
                faults=Faults(xp.where(counted, test.invalid, xp.nan), test.failure)
            )
        if grid_indices is not None:
            found = found._replace(
                grid_indices=xp.where(wanted, grid_indices, xp.zeros_like(grid_indices))
            )
        if truth is not None and self.settings.estimates and method.estimates_the_difference:
            estimate, se = self._estimate(method, test, wanted)
            found = found._replace(powers=powers(xp, estimate - truth, se))
        return found


class RunResults(NamedTuple):
    """A run's own results.

    Its p-value is extremes / size, or where `extremes` is NaN that of a t distribution.
    """

    statistic: Array
    estimate: Array
    se: Array
    df: Array
    extremes: Array
    size: Array


class Faults(NamedTuple):
    """Of a user's test; see `OwnPvalue`."""

    invalid: Array
    failure: tuple[int, int, str] | None


class TallyTerms(NamedTuple):
    """What each run adds to a tally. The first five are those of `Field`."""

    rejected: Array
    undefined: Array
    covered: Array
    width: Array
    undecided: Array
    grid_indices: Array | None = None  # on the grid of alphas; 0 for an undefined run
    powers: list[Array] | None = None
    faults: Faults | None = None

    def without(self, xp: Any, runs: Array) -> "TallyTerms":
        """Leave out what a second pass will add for these runs."""
        width = (
            self.width & ~runs if self.width.dtype == xp.bool else xp.where(runs, 0.0, self.width)
        )
        return self._replace(
            rejected=self.rejected & ~runs, covered=self.covered & ~runs, width=width
        )


def _all_of(xp: Any, several: Sequence[TallyTerms]) -> TallyTerms:
    """Combine the terms for a test that rejects where all of these do."""
    rejected, undefined, _, _, undecided, grid_indices, *_ = zip(*several, strict=True)
    return several[0]._replace(
        rejected=functools.reduce(operator.and_, rejected),
        undefined=functools.reduce(operator.or_, undefined),
        undecided=functools.reduce(operator.or_, undecided),
        grid_indices=None
        if grid_indices[0] is None
        else functools.reduce(xp.minimum, grid_indices),
    )
