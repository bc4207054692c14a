"""One test of a set of features at given null values, from the statistic to its p-values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pairperm._analysis.inference.feature_results import FeatureResults
from pairperm._analysis.inference.statistic import by_subjects, observe
from pairperm._analysis.inputs.options import Options
from pairperm._analysis.inputs.standard_form import StandardForm
from pairperm._backends import Array
from pairperm._methods.shared.method import PermutationTest
from pairperm._resampling.null_distributions import exact, exact_matrices, monte_carlo, sequential
from pairperm._resampling.null_distributions.discrete_distribution import DiscreteDistribution
from pairperm._resampling.null_distributions.features import Features, Summary, in_feature_order
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.numerics import rounding, tie_reach
from pairperm._resampling.statistics.observed import Recomputed
from pairperm._resampling.statistics.tails import tail_probability

# Past this tolerance, in units of T, the data count as coarse.
_COARSE = 0.01
_DWARFED = 30


def _dwarfed(features: Features) -> np.ndarray:
    """Flag the features whose largest value is so large that moving most others gives a tie."""
    data, found = features.data, np.zeros(len(features), bool)
    reach = tie_reach(rounding(np, data.n1 + data.n2 + data.n3))[:, None]
    for values, is_used in zip((data.differences, data.reassigned), features.uses, strict=True):
        sizes = np.abs(values)
        tiny = (sizes > 0) & (sizes < _DWARFED * reach * sizes.max(axis=1, keepdims=True))
        tiny &= sizes > 2 * np.maximum(data.pair_noise, data.unpaired_noise)[:, None]
        found |= (
            is_used & (tiny.sum(axis=1) > 1) & (2 * tiny.sum(axis=1) >= np.sum(sizes > 0, axis=1))
        )
    return found


def _named(columns: dict[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {n.removeprefix(prefix): own for n, own in columns.items() if n.startswith(prefix)}


@dataclass(frozen=True)
class Analysis:
    """Every feature in `standard` has sizes that the method can take."""

    options: Options
    standard: StandardForm
    mu: np.ndarray
    is_rerun: bool = False  # only its tails are wanted
    is_redirected: bool = False  # to permutations, from the distribution that was asked for

    def select(self, rows: np.ndarray) -> "Analysis":
        return replace(self, standard=self.standard.select(rows), mu=self.mu[rows])

    def at(self, mu: np.ndarray) -> "Analysis":
        return replace(self, mu=mu, is_rerun=True)

    def with_options(self, **changes: Any) -> "Analysis":
        return replace(self, options=replace(self.options, **changes))

    def _factors(self) -> list["Analysis"]:
        return [self.with_options(factor=n) for n in range(len(self.options.method.factors))]

    @property
    def _exact(self) -> Any:
        return exact if isinstance(self.options.method, PermutationTest) else exact_matrices

    def under_null(self) -> tuple[Data, np.ndarray]:
        with np.errstate(all="ignore"):
            return self.standard.under_null(self.mu, self.options.dtype)

    def features(self, data: Data) -> Features:
        options = self.options
        uses = options.method.uses(data.n1, data.n2, data.n3, options.weight)
        return Features(
            options.backend,
            options.statistic,
            data,
            uses,
            options.n_resamples,
            options.seed,
            is_literal=options.method.base is not options.method,
            work=1 + options.method.replicate_work(data.width),
        )

    def _split(
        self, data: Data, needs_fallback: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Features]]:
        """Yield groups of features whose replicates are computed in one way."""
        for alike, statistic in by_subjects(self.options.statistic, data):
            for falls_back in (False, True):
                if len(rows := alike[(needs_fallback[alike] > 0) == falls_back]):
                    features = self.features(
                        data if len(rows) == len(self.mu) else data.select(rows)
                    )
                    yield (
                        rows,
                        replace(features, statistic=replace(statistic, on_fallback=falls_back)),
                    )

    def is_cheap(self) -> bool:
        if factors := self._factors():
            return all(factor.is_cheap() for factor in factors)
        return self._exact.is_cheap(self.features(self.under_null()[0]))

    def permuted(self) -> "Analysis":
        """Return the permutation version of a t or z test, which is exact if that is cheap."""
        exactly = self.with_options(resampling="exact", pvalue_rule="add-one")
        exactly = replace(exactly, is_redirected=True)
        return exactly if exactly.is_cheap() else exactly.with_options(resampling="monte-carlo")

    def _mirror(self, first: Array, second: Array) -> tuple[np.ndarray, np.ndarray]:
        """Exchange an upper and a lower quantity in the features whose x and y were exchanged."""
        kept = self.standard.sign > 0
        return np.where(kept, first, second), np.where(kept, second, first)

    def _tails(self, features: Features, observed: dict[str, np.ndarray]) -> tuple[np.ndarray, ...]:
        """Return both tails, the Monte Carlo variance of each, and the null distribution's size."""
        options, total = self.options, self.options.n_resamples
        zero = np.zeros_like(observed["se"])
        if options.resampling is None:
            statistic = self.standard.sign * observed["statistic"]
            tails = [tail_probability(t, observed["df"]) for t in (statistic, -statistic)]
            return *tails, zero, zero, zero
        if options.resampling == "exact":
            greater, less, size = self._exact.exact_tails(features)
            return *self._mirror(greater, less), zero, zero, size
        rule = options.tails
        if options.resampling == "crossed":
            (above, below), (of_above, of_below) = monte_carlo.count_crossed(features)
        else:
            above, below = monte_carlo.count_replicates(features, rule.is_absolute)
        if rule.is_absolute:
            pvalue = rule.extremes(np, above, below)[0] / rule.size
            positive = self.standard.sign * observed["statistic"] > 0
            tails = [np.where(side, pvalue / 2, 1 - pvalue / 2) for side in (positive, ~positive)]
            variance = pvalue * (1 - pvalue) / total / 4
            return *tails, variance, variance, zero + rule.size
        if options.resampling == "sequential":
            return self._sequential_tails(features, above, below)
        counts = rule.extremes(np, *self._mirror(above, below))
        # One-sided, the only tail stands for both.
        tails = [count / rule.size for count in (counts[0], counts[-1])]
        variances = [tail * (1 - tail) / total for tail in tails]
        if options.resampling == "crossed":
            variances = list(self._mirror(of_below, of_above))
        return *tails, *variances, zero + rule.size

    def _sequential_tails(
        self, features: Features, above: Array, below: Array
    ) -> tuple[np.ndarray, ...]:
        options, first = self.options, self.options.n_resamples
        asked = (options.alternative != "less", options.alternative != "greater")
        tested = np.column_stack(self._mirror(*map(np.array, asked)))
        extremes = np.column_stack((first - below, first - above))
        extremes, drawn = sequential.go_on(features, extremes, tested, options.max_resamples)
        stopped = (drawn > first) & (extremes == sequential.ENOUGH)
        tails = np.where(stopped, extremes / drawn, (extremes + 1) / (drawn + 1))
        variances = tails * (1 - tails) / drawn
        return *self._mirror(*tails.T), *self._mirror(*variances.T), drawn.max(axis=1) + 1.0

    def is_flat(self) -> bool:
        """Return whether the ranks of some feature have no variance, which calls for permuting."""
        options = self.options
        if options.method.estimand.scale != "ranks" or not len(self.mu):
            return False
        observed = observe(options.backend, options.statistic, self.under_null()[0], solves=True)
        return bool(observed["diagnostic_flat"].any())

    @cached_property
    def feature_results(self) -> FeatureResults:
        options, method, standard = self.options, self.options.method, self.standard
        if not len(self.mu):
            return FeatureResults.of_nothing()
        if factors := self._factors():
            return FeatureResults.of_product(
                method, *(factor.feature_results for factor in factors)
            )
        data, unit = self.under_null()
        observed = observe(options.backend, options.statistic, data, solves=not self.is_rerun)
        features = self.features(data)
        uses_pairs, uses_unpaired = features.uses
        constant = (observed["se"] == 0) & (observed["statistic"] == 0)
        constant &= (~uses_pairs | (observed["flat_pairs"] > 0)) & (
            ~uses_unpaired | (observed["flat_unpaired"] > 0)
        )
        sides = 2 if options.alternative == "two-sided" else 1
        pieces = []
        for rows, some in self._split(data, observed["needs_fallback"]):
            own = self if len(rows) == len(self.mu) else self.select(rows)
            tails = own._tails(some, {name: values[rows] for name, values in observed.items()})
            pieces.append((rows, np.column_stack(tails)))
        greater, less, *variances, null_size = in_feature_order(pieces).T
        diagnostics = {n: flags > 0 for n, flags in _named(observed, "diagnostic_").items()}
        for row in np.flatnonzero(diagnostics.get("flat", ())) if not options.resampling else ():
            other = self.select(np.array([row])).permuted().feature_results
            greater[row], less[row] = other.greater[0], other.less[0]
            variances[0][row] = variances[1][row] = (other.pvalue_se[0] / sides) ** 2
        greater, less = np.where(constant, 1.0, greater), np.where(constant, 1.0, less)
        upper = {"greater": True, "less": False}.get(options.alternative, greater <= less)
        scale = unit if method.has_units else 1.0
        is_difference = method.estimand.null is None
        reads_sums = method.estimand.scale == "numbers" or (
            method.estimand.scale == "raw" and method.returns is Recomputed
        )
        return FeatureResults(
            statistic=observed["statistic"] * scale * (standard.sign if method.one_sided else 1)
            + 0.0,
            estimate=self.mu
            + standard.sign * (unit if is_difference else 1) * observed["estimate"],
            se=observed["se"] * (unit if is_difference else 1),
            df=observed["df"],
            weight=observed["weight"],
            tolerance=observed["tolerance"] * scale,
            coarse=(observed["tolerance"] > _COARSE * (1 if method.estimates else observed["se"]))
            & (observed["se"] > 0),
            dwarfed=_dwarfed(features) & bool(options.resampling) & reads_sums,
            constant=constant,
            pvalue=np.minimum(1.0, sides * np.where(upper, greater, less)),
            pvalue_se=sides * np.sqrt(np.where(upper, *variances)),
            greater=greater,
            less=less,
            null_size=null_size,
            diagnostics=diagnostics,
            details=standard.details(_named(observed, "detail_"), unit, self.mu),
        )

    def map_null_distributions(self, summary: Summary) -> np.ndarray:
        """Apply summary(features, distribution) to each feature's null distribution.

        The distributions are in the caller's unit.
        """
        data, unit = self.under_null()
        signed, has_units = self.options.method.one_sided, self.options.method.has_units
        factor = (self.standard.sign if signed else np.ones_like(unit)) * (unit if has_units else 1)
        options, flags = self.options, np.zeros(len(self.mu))
        if options.method.returns is Recomputed:
            flags = observe(options.backend, options.statistic, data)["needs_fallback"]

        def of(rows: np.ndarray, features: Features) -> np.ndarray:
            def own(numbers: np.ndarray, null: DiscreteDistribution) -> np.ndarray:
                return summary(rows[numbers], null)

            if options.resampling == "exact":
                return self._exact.map_null_distributions(features, factor[rows], own)
            return monte_carlo.map_null_distributions(
                features, factor[rows], own, options.tails.rule
            )

        return in_feature_order([(rows, of(rows, some)) for rows, some in self._split(data, flags)])
