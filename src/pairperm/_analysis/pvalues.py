"""One test of a set of features at given null values, from the statistic to its p-values."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import scipy

from pairperm._analysis.options import Options
from pairperm._analysis.standard_form import StandardForm
from pairperm._analysis.statistic import observe
from pairperm._resampling import exact, monte_carlo
from pairperm._resampling.data import Data
from pairperm._resampling.features import Features, Summary
from pairperm._resampling.tails import Tails

_TINY = float(np.finfo(float).tiny)
# Past this tolerance, in units of T, the data count as coarse.
_COARSE = 0.01


@dataclass(frozen=True)
class Findings:
    """In the caller's unit and order of the arms, with one value for each feature."""

    statistic: np.ndarray
    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray
    weight: np.ndarray
    tolerance: np.ndarray
    coarse: np.ndarray  # whether rounding in the input can visibly raise the p-value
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
    """Every feature in `standard` has sizes that the method can take."""

    options: Options
    standard: StandardForm
    mu: np.ndarray

    def select(self, rows: np.ndarray, mu: np.ndarray | None = None) -> "Analysis":
        return Analysis(
            self.options, self.standard.select(rows), self.mu[rows] if mu is None else mu
        )

    def under_null(self) -> tuple[Data, np.ndarray]:
        with np.errstate(all="ignore"):
            return self.standard.under_null(self.mu, self.options.dtype)

    def features(self, data: Data) -> Features:
        options = self.options
        uses = options.method.uses(data.n1, data.n2, data.n3, options.weight)
        return Features(
            options.backend, options.statistic, data, uses, options.n_resamples, options.seed
        )

    def is_cheap(self) -> bool:
        return exact.is_cheap(self.features(self.under_null()[0]))

    def _mirror(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An upper and a lower quantity, exchanged back where the arms were."""
        kept = self.standard.sign > 0
        return np.where(kept, first, second), np.where(kept, second, first)

    def _tails(self, features: Features, observed: dict[str, np.ndarray]) -> tuple[np.ndarray, ...]:
        """Both tails, the Monte Carlo variance of each, and the size of the law."""
        options, total = self.options, self.options.n_resamples
        zero = np.zeros_like(observed["se"])
        if options.resampling is None:
            statistic = self.standard.sign * observed["statistic"]
            tails = [
                np.where(
                    np.isinf(observed["df"]),
                    scipy.special.ndtr(t),
                    scipy.special.stdtr(observed["df"], t),
                )
                for t in (-statistic, statistic)
            ]
            return *np.maximum(tails, _TINY), zero, zero, zero
        if options.resampling == "exact":
            greater, less, size = exact.exact_tails(features)
            return *self._mirror(greater, less), zero, zero, size
        if options.resampling == "crossed":
            (above, below), (of_above, of_below) = monte_carlo.count_crossed(features)
            size = (total + 1) ** 2
            tails = [(size - below) / size, (size - above) / size]
            return *self._mirror(*tails), *self._mirror(of_below, of_above), zero + size
        rule = Tails(total, options.alternative, add_one=not options.paper, paper=options.paper)
        above, below = monte_carlo.count_replicates(features, options.folds)
        if options.folds:
            pvalue = (rule.size - below) / rule.size
            positive = self.standard.sign * observed["statistic"] > 0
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
        options, method, standard = self.options, self.options.method, self.standard
        if not len(self.mu):
            return Findings(
                *(
                    np.zeros(0, bool if f.name in ("constant", "coarse") else float)
                    for f in fields(Findings)
                )
            )
        data, unit = self.under_null()
        features, observed = self.features(data), observe(options.backend, options.statistic, data)
        uses_pairs, uses_singles = features.uses
        constant = (observed["se"] == 0) & (observed["statistic"] == 0)
        constant &= (~uses_pairs | (observed["flat_pairs"] > 0)) & (
            ~uses_singles | (observed["flat_singles"] > 0)
        )
        greater, less, *variances, law_size = self._tails(features, observed)
        greater, less = np.where(constant, 1.0, greater), np.where(constant, 1.0, less)
        upper = {"greater": True, "less": False}.get(options.alternative, greater <= less)
        sides = 2 if options.alternative == "two-sided" else 1
        scale = unit if method.has_units else 1.0
        return Findings(
            statistic=observed["statistic"] * scale * (standard.sign if method.one_sided else 1)
            + 0.0,
            estimate=self.mu + standard.sign * unit * observed["estimate"],
            se=observed["se"] * unit,
            df=observed["df"],
            weight=observed["weight"],
            tolerance=observed["tolerance"] * scale,
            coarse=(observed["tolerance"] > _COARSE) & (observed["se"] > 0),
            constant=constant,
            pvalue=np.minimum(1.0, sides * np.where(upper, greater, less)),
            pvalue_se=sides * np.sqrt(np.where(upper, *variances)),
            greater=greater,
            less=less,
            law_size=law_size,
        )

    def map_laws(self, summary: Summary) -> np.ndarray:
        """summary(features, law) for every feature's permutation law, as the caller sees it."""
        data, unit = self.under_null()
        signed, has_units = self.options.method.one_sided, self.options.method.has_units
        factor = (self.standard.sign if signed else np.ones_like(unit)) * (unit if has_units else 1)
        if self.options.resampling == "exact":
            return exact.map_laws(self.features(data), factor, summary)
        kind = "crossed" if self.options.resampling == "crossed" else self.options.pvalue_rule
        return monte_carlo.map_laws(self.features(data), factor, summary, kind)
