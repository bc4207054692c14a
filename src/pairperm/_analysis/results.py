"""The result objects. Each field is a number for one feature and an array for many."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pairperm._analysis import multiplicity, printout
from pairperm._analysis.intervals import alpha_of, interval
from pairperm._analysis.null_distribution import NullDistribution
from pairperm._analysis.observations import Observations, on_host
from pairperm._analysis.pvalues import Analysis
from pairperm._analysis.randomised import randomised_test
from pairperm._errors import InputError, one_of, proportion

if TYPE_CHECKING:
    import pandas as pd


class ConfidenceInterval(NamedTuple):
    """The ends of an interval for μx − μy."""

    low: Any
    high: Any


class RandomisedTest(NamedTuple):
    """Reject beyond a critical value, and on it with probability γ.

    `probability` is the chance of rejecting for the observed data. A tail that is not tested has
    an infinite critical value.
    """

    critical_low: Any
    critical_high: Any
    gamma_low: Any
    gamma_high: Any
    probability: Any


def sizes_of(observations: Observations) -> list[np.ndarray]:
    has_x, has_y = ~np.isnan(observations.x), ~np.isnan(observations.y)
    return [kind.sum(axis=1) for kind in (has_x & has_y, has_x & ~has_y, ~has_x & has_y)]


@dataclass(frozen=True)
class Source:
    """What a result keeps in order to answer later questions."""

    observations: Observations
    analysis: Analysis
    features: np.ndarray  # those in the analysis
    reasons: np.ndarray
    mu: float

    def deliver(self, values: np.ndarray) -> Any:
        """Values of the analysed features, with NaN for those that have no result."""
        everything = np.full(len(self.reasons), np.nan)
        everything[self.features] = values
        return self.observations.deliver(np.where(self.reasons == "", everything, np.nan))

    def select(self, feature: int) -> Source:
        rows = np.flatnonzero(self.features == feature)
        return Source(
            self.observations.select([feature]),
            self.analysis.select(rows),
            rows * 0,
            self.reasons[[feature]],
            self.mu,
        )


@dataclass(frozen=True, repr=False, eq=False)
class _Common:
    method: str
    pvalue: Any
    pvalue_se: Any
    estimate: Any
    n_pairs: Any
    n_x_only: Any
    n_y_only: Any
    resampling: str | None
    n_resamples: int | None
    seed: int | None
    backend: str
    reason: Any
    _source: Source = field(kw_only=True)

    def _fields(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if not f.name.startswith("_")}

    def _frame(self, names: tuple[str, ...]) -> pd.DataFrame:
        import pandas as pd

        observations = self._source.observations
        labels = [
            observations.label(i) if observations.shape else 0 for i in range(len(observations.x))
        ]
        names = (*names, "estimate", "n_pairs", "n_x_only", "n_y_only", "reason")
        columns = {
            name: on_host(getattr(self, name)).ravel()
            for name in names
            if getattr(self, name) is not None
        }
        return pd.DataFrame(columns, index=pd.Index(labels, name="feature", tupleize_cols=False))

    def _adjust(self, method: str) -> Any:
        source = self._source
        pvalues = on_host(self.pvalue).ravel()
        adjusted, tested = np.full_like(pvalues, np.nan), ~np.isnan(pvalues)
        if tested.any():
            adjust = multiplicity.holm if method == "holm" else multiplicity.benjamini_hochberg
            adjusted[tested] = adjust(pvalues[tested])
        return source.observations.deliver(adjusted)


@dataclass(frozen=True, repr=False, eq=False)
class Result(_Common):
    """The result of a test. Print it for a report; index it to get one of many features.

    Attributes
    ----------
    statistic, pvalue
        NaN for a feature that could not be tested, with the cause in `reason` (else "").
    pvalue_se
        The Monte Carlo standard error of `pvalue`; 0 if nothing was sampled.
    estimate
        Of μx − μy.
    n_pairs, n_x_only, n_y_only
        The subjects with both values, and with one.
    df
        Of the t law, or None if the test uses none.
    weight
        The weight a that the pairs got, or None if the test has none.
    resampling, n_resamples, seed
        "exact", "monte-carlo", "crossed" or None; the replicates drawn, if any; and the value of
        ``rng`` that repeats the result.
    method, alternative, mu, backend
        As chosen.
    """

    statistic: Any
    df: Any
    weight: Any
    alternative: str
    mu: float

    @classmethod
    def _of(cls, source: Source) -> Result:
        observations, analysis = source.observations, source.analysis
        options, found = analysis.options, analysis.findings
        n1, n2, n3 = sizes_of(observations)
        has_weight = options.method.takes_weight or np.isfinite(found.weight).any()
        return cls(
            method=options.method_name,
            statistic=source.deliver(found.statistic),
            pvalue=source.deliver(found.pvalue),
            pvalue_se=source.deliver(found.pvalue_se),
            estimate=source.deliver(found.estimate),
            df=source.deliver(found.df) if np.isfinite(found.df).any() else None,
            weight=source.deliver(found.weight) if has_weight else None,
            n_pairs=observations.deliver(n1),
            n_x_only=observations.deliver(n2),
            n_y_only=observations.deliver(n3),
            alternative=options.alternative,
            mu=source.mu,
            resampling=options.resampling,
            n_resamples=options.n_resamples
            if options.resampling in ("monte-carlo", "crossed")
            else None,
            seed=options.seed if options.resampling else None,
            backend=options.backend_name,
            reason=source.reasons.reshape(observations.shape)[()],
            _source=source,
        )

    def __repr__(self) -> str:
        return printout.describe_test(
            self._fields(), self._source.observations, self._source.analysis
        )

    def __getitem__(self, feature: Any) -> Result:
        return Result._of(self._source.select(self._source.observations.position(feature)))

    def confidence_interval(
        self, confidence_level: float = 0.95, method: str | None = None
    ) -> ConfidenceInterval:
        """An interval for μx − μy that leaves out `mu` exactly when the test rejects.

        The permutation test offers "quantile" (the default) and "inversion", which reruns the
        test at other values of mu with the same replicates. A one-sided test has an infinite end.
        """
        ends = interval(self._source.analysis, alpha_of(confidence_level), method)
        return ConfidenceInterval(*map(self._source.deliver, ends))

    def randomised_test(self, alpha: float = 0.05) -> RandomisedTest:
        """The randomised permutation test, whose mean over the permutation law is alpha."""
        analysis = self._source.analysis
        if "exact" not in analysis.options.method.resampling:
            raise InputError(
                f"The randomised test needs the permutation test, not {self.method!r}."
            )
        # The law has to hold the observed data, which the paper's rule leaves out.
        if analysis.options.paper:
            analysis = replace(analysis, options=replace(analysis.options, pvalue_rule="add-one"))
        return RandomisedTest(
            *map(self._source.deliver, randomised_test(analysis, proportion("alpha", alpha)))
        )

    def null_distribution(self) -> NullDistribution:
        """The law that the p-value came from, for one feature."""
        source = self._source
        if source.observations.shape:
            raise InputError("Choose one feature first, as in result[0].null_distribution().")
        if self.resampling is None or self.reason:
            raise InputError(
                f"There are no replicates: {self.reason or f'{self.method} draws none'}."
            )
        laws = source.analysis.map_laws(lambda _, law: np.array([law], dtype=object))
        return NullDistribution(laws[0], float(source.analysis.findings.tolerance[0]))

    def adjusted_pvalue(self, method: str = "bh") -> Any:
        """P-values adjusted for all tested features.

        "bh" (Benjamini–Hochberg) controls the false discovery rate. "holm" and "max-t" control
        the family-wise error; "max-t" needs one missingness pattern for all features.
        """
        source = self._source
        if one_of("adjustment", method, multiplicity.ADJUSTMENTS) == "max-t" and len(
            source.features
        ):
            return source.deliver(
                multiplicity.max_t(source.analysis, source.observations, source.features)
            )
        return self._adjust(method)

    def to_frame(self) -> pd.DataFrame:
        """A pandas table with one row for each feature."""
        return self._frame(("statistic", "df", "pvalue", "pvalue_se"))


@dataclass(frozen=True, repr=False, eq=False)
class EquivalenceResult(_Common):
    """The result of two one-sided tests. It shares the other fields of `Result`.

    Attributes
    ----------
    pvalue
        The larger of the two p-values; a small one shows that μx − μy lies within the margin.
    margin
        (low, high).
    lower, upper
        The results of "greater" at mu = low, and of "less" at mu = high.
    """

    margin: tuple[float, float]
    lower: Result
    upper: Result

    @classmethod
    def _of(cls, lower: Result, upper: Result) -> EquivalenceResult:
        deciding = on_host(lower.pvalue) >= on_host(upper.pvalue)
        shared = {f.name: getattr(lower, f.name) for f in fields(_Common)}
        for name in ("pvalue", "pvalue_se"):
            values = np.where(deciding, *(on_host(getattr(side, name)) for side in (lower, upper)))
            shared[name] = lower._source.observations.deliver(values)
        return cls(**shared, margin=(lower.mu, upper.mu), lower=lower, upper=upper)

    def __repr__(self) -> str:
        return printout.describe_equivalence(
            self._fields(),
            (self.lower.pvalue, self.upper.pvalue),
            self._source.observations,
            self._source.analysis,
        )

    def __getitem__(self, feature: Any) -> EquivalenceResult:
        return EquivalenceResult._of(self.lower[feature], self.upper[feature])

    def confidence_interval(
        self, confidence_level: float = 0.90, method: str | None = None
    ) -> ConfidenceInterval:
        """The interval that lies inside the margin exactly when p ≤ (1 − confidence_level)/2."""
        alpha = alpha_of(confidence_level) / 2
        low, _ = interval(self.lower._source.analysis, alpha, method)
        _, high = interval(self.upper._source.analysis, alpha, method)
        return ConfidenceInterval(self._source.deliver(low), self._source.deliver(high))

    def adjusted_pvalue(self, method: str = "bh") -> Any:
        """P-values adjusted for all tested features, by "bh" or "holm"."""
        return self._adjust(one_of("adjustment for equivalence", method, ("bh", "holm")))

    def to_frame(self) -> pd.DataFrame:
        """A pandas table with one row for each feature."""
        return self._frame(("pvalue", "pvalue_se"))
