"""One test of a set of features at given null values, from the statistic to its p-values."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtr

from pairperm._analysis import exact, sampled
from pairperm._analysis.observed import Observed, observe
from pairperm._analysis.options import Options
from pairperm._analysis.standard_form import Prepared
from pairperm._methods.shared.sample import Data
from pairperm._resampling.law import Law
from pairperm._resampling.tails import Tails

_TINY = float(np.finfo(float).tiny)


@dataclass(frozen=True)
class Findings:
    """In the caller's unit and order of the arms, with one value for each feature."""

    statistic: np.ndarray
    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray
    tolerance: np.ndarray
    constant: np.ndarray
    pvalue: np.ndarray
    pvalue_se: np.ndarray
    # The two tails; a two-sided p-value is twice the smaller.
    greater: np.ndarray
    less: np.ndarray
    law_size: np.ndarray

    def select(self, rows: np.ndarray) -> "Findings":
        return replace(
            self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)}
        )


@dataclass(frozen=True)
class Analysis:
    """Every feature in `prepared` has sizes that the method can take."""

    options: Options
    prepared: Prepared
    mu: np.ndarray

    def select(self, rows: np.ndarray, mu: np.ndarray | None = None) -> "Analysis":
        return Analysis(
            self.options, self.prepared.select(rows), self.mu[rows] if mu is None else mu
        )

    def under_null(self) -> tuple[Data, np.ndarray]:
        with np.errstate(all="ignore"):
            return self.prepared.under_null(self.mu, self.options.dtype)

    def is_cheap(self) -> bool:
        return exact.is_cheap(self.options, self.under_null()[0])

    def _mirror(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An upper and a lower quantity, exchanged back where the arms were."""
        kept = self.prepared.sign > 0
        return np.where(kept, first, second), np.where(kept, second, first)

    def _tails(self, data: Data, observed: Observed) -> tuple[np.ndarray, ...]:
        """Both tails, the Monte Carlo variance of each, and the size of the law."""
        options, total = self.options, self.options.n_resamples
        zero = np.zeros_like(observed.se)
        if options.resampling is None:
            statistic = self.prepared.sign * observed.statistic
            tails = [
                np.where(np.isinf(observed.df), ndtr(t), stdtr(observed.df, t))
                for t in (-statistic, statistic)
            ]
            return *np.maximum(tails, _TINY), zero, zero, zero
        if options.resampling == "exact":
            greater, less, size = exact.exact_tails(options, data)
            return *self._mirror(greater, less), zero, zero, size
        if options.resampling == "crossed":
            above, below, of_above, of_below = sampled.count_crossed(options, data)
            size = (total + 1) ** 2
            tails = [(size - below) / size, (size - above) / size]
            return *self._mirror(*tails), *self._mirror(of_below, of_above), zero + size
        rule = Tails(total, options.alternative, add_one=not options.paper, paper=options.paper)
        above, below = sampled.count_replicates(options, data)
        if options.folds:
            pvalue = (rule.size - below) / rule.size
            positive = self.prepared.sign * observed.statistic > 0
            tails = [np.where(side, pvalue / 2, 1 - pvalue / 2) for side in (positive, ~positive)]
            variance = pvalue * (1 - pvalue) / total / 4
            return *tails, variance, variance, zero + rule.size
        above, below = self._mirror(above, below)
        counts = rule.extremes(above, below)
        # One-sided, the only tail stands for both.
        tails = [count / rule.size for count in (counts[0], counts[-1])]
        tails = [np.where(above + below == 0, 1.0, tail) for tail in tails]
        return *tails, *(tail * (1 - tail) / total for tail in tails), zero + rule.size

    @cached_property
    def findings(self) -> Findings:
        options, method, prepared = self.options, self.options.method, self.prepared
        if not len(self.mu):
            return Findings(
                *(np.zeros(0, bool if f.name == "constant" else float) for f in fields(Findings))
            )
        data, unit = self.under_null()
        observed = observe(options, data)
        uses_pairs, uses_singles = method.uses(
            prepared.n1, prepared.n2, prepared.n3, options.weight
        )
        constant = (observed.se == 0) & (observed.statistic == 0)
        constant &= (~uses_pairs | (observed.flat_pairs > 0)) & (
            ~uses_singles | (observed.flat_singles > 0)
        )
        greater, less, *variances, law_size = self._tails(data, observed)
        greater, less = np.where(constant, 1.0, greater), np.where(constant, 1.0, less)
        upper = {"greater": True, "less": False}.get(options.alternative, greater <= less)
        sides = 2 if options.alternative == "two-sided" else 1
        scale = unit if method.has_units else 1.0
        return Findings(
            statistic=observed.statistic * scale * (prepared.sign if method.one_sided else 1) + 0.0,
            estimate=self.mu + prepared.sign * unit * observed.estimate,
            se=observed.se * unit,
            df=observed.df,
            tolerance=observed.tolerance,
            constant=constant,
            pvalue=np.minimum(1.0, sides * np.where(upper, greater, less)),
            pvalue_se=sides * np.sqrt(np.where(upper, *variances)),
            greater=greater,
            less=less,
            law_size=law_size,
        )

    def map_laws(self, summary: Callable[[np.ndarray, Law], np.ndarray]) -> np.ndarray:
        """summary(features, law) for every feature's permutation law, as the caller sees it."""
        data, unit = self.under_null()
        signed, has_units = self.options.method.one_sided, self.options.method.has_units
        factor = (self.prepared.sign if signed else np.ones_like(unit)) * (unit if has_units else 1)
        source = exact if self.options.resampling == "exact" else sampled
        return source.map_laws(self.options, data, factor, summary)
