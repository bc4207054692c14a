"""The result objects. Each field is a number for one feature and an array for many."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pairperm._analysis.diagnostics import caveats
from pairperm._analysis.inference import multiplicity
from pairperm._analysis.inference.effect_size import effect_columns
from pairperm._analysis.inference.intervals import ConfidenceInterval, alpha_of, interval
from pairperm._analysis.inference.null_distribution import NullDistribution
from pairperm._analysis.inference.randomised import randomised_test
from pairperm._analysis.inference.source import Source
from pairperm._analysis.inputs.observations import on_host, sizes_of
from pairperm._analysis.results import printout
from pairperm._analysis.results.headline import Interval, headline
from pairperm._errors import InputError, collecting_warnings, one_of, proportion
from pairperm._methods.shared.method import PermutationTest
from pairperm._text import Facts, line

if TYPE_CHECKING:
    import pandas as pd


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
    max_resamples: int | None = field(kw_only=True)
    _source: Source = field(kw_only=True)

    @property
    def groups(self) -> tuple[Any, Any] | None:
        """Return the group and the reference of a test of two groups, or None."""
        groups = self._source.observations.groups
        return groups.names if groups else None

    def _describe(self) -> tuple[str, Facts]:
        raise NotImplementedError

    def _headline(self, record: dict[str, Any]) -> str:
        """Return the opening sentence, with the interval of a record if it has one."""
        fields, interval = self._fields(), None
        if "ci_low" in record:
            level = printout.level_of(fields, record["confidence_level"])
            interval = Interval(record["ci_low"], record["ci_high"], level)
        fields |= {name: record[name] for name in ("adjusted",) if name in record}
        return headline(fields, self._source, interval)

    @cached_property
    def _quick_interval(self) -> dict[str, Any]:
        """Return the default interval, unless it would take too long for merely printing a result.
        """
        observations, offered = (
            self._source.observations,
            self._source.analysis.options.method.intervals,
        )
        values = observations.x.size * (self.n_resamples or 0)
        is_quick = offered[:1] == ("quantile",) and not observations.shape and values < 5e7
        if not (offered[:1] == ("wald",) or is_quick):
            return {}
        level = 0.95 if isinstance(self, Result) else 0.90
        with collecting_warnings(), suppress(InputError):
            low, high = self.confidence_interval(level)  # type: ignore[attr-defined]
            return {"ci_low": low, "ci_high": high, "confidence_level": level}
        return {}

    def _printout(self) -> str:
        title, facts = self._describe()
        return "\n".join([title, *(line(*fact) for fact in facts)])

    def __repr__(self) -> str:
        return f"{self._headline(self._quick_interval)}\n{self._printout()}"

    def _repr_html_(self) -> str | None:
        return self._source.as_html(self) if self._source.as_html else None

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
        details = self._source.details() if self.groups else getattr(self, "details", {})
        columns |= {name: on_host(v).ravel() for name, v in details.items()}
        columns |= effect_columns(self._source)
        return pd.DataFrame(columns, index=pd.Index(labels, name="feature", tupleize_cols=False))

    def _adjust(self, method: str, alpha: float) -> Any:
        source, level = self._source, proportion("alpha", alpha)
        pvalues = on_host(self.pvalue).ravel()
        adjusted, tested = np.full_like(pvalues, np.nan), ~np.isnan(pvalues)
        if method == "max-t" and tested.any():
            found = multiplicity.max_t(source.analysis, source.observations, source.features)
            adjusted[source.features] = found
        elif tested.any():
            adjust = multiplicity.holm if method == "holm" else multiplicity.benjamini_hochberg
            adjusted[tested] = adjust(pvalues[tested])
        caveats.warn_if_out_of_reach(source.analysis, method, level, pvalues, adjusted)
        return source.observations.deliver(np.where(tested, adjusted, np.nan))

    def _interval(self, alpha: float, method: str | None) -> tuple[np.ndarray, np.ndarray]:
        analysis = self._source.analysis
        ends = interval(analysis, alpha, method)
        offered = analysis.options.method.intervals
        if "inversion" in offered and (method or offered[0]) == "quantile":
            caveats.warn_of_a_wide_interval(self._source, alpha, ends)
        return ends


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
        Of μx − μy; for the rank test, of the relative effect. NaN if the test has none.
    se
        The standard error of `estimate`, or None if the test is no t or z test.
    details
        A dict of what only some tests have: "rho", "sd_x" and "sd_y" of the mixed model, and the
        statistics and p-values of a multiplication test's two parts. A test of two groups has
        each one's sizes, fitted means and change, such as "change_group" and "change_reference".
    n_pairs, n_x_only, n_y_only
        The subjects with both values, and with one.
    df
        Of the t law, or None if the test uses none.
    weight
        The weight a that the pairs got, or None if the test has none.
    resampling, n_resamples, max_resamples, seed
        "exact", "monte-carlo", "crossed", "sequential" or None; the replicates drawn, if any; the
        most that a sequential test could draw; and the value of ``rng`` that repeats the result.
    method, alternative, mu, backend
        As chosen.
    """

    statistic: Any
    df: Any
    weight: Any
    alternative: str
    mu: float
    se: Any = field(kw_only=True)
    details: dict[str, Any] = field(kw_only=True)

    @classmethod
    def _of(cls, source: Source) -> Result:
        observations, analysis = source.observations, source.analysis
        options, found = analysis.options, analysis.feature_results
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
            n_resamples=options.n_resamples if options.resampling not in (None, "exact") else None,
            max_resamples=options.max_resamples if options.resampling == "sequential" else None,
            se=source.deliver(found.se) if options.method.has_se else None,
            details=source.details(),
            seed=options.seed if options.resampling else None,
            backend=options.backend_name,
            reason=source.reasons.reshape(observations.shape)[()],
            _source=source,
        )

    def _describe(self) -> tuple[str, Facts]:
        return printout.describe_test(self._fields(), self._source)

    def __getitem__(self, feature: Any) -> Result:
        return Result._of(self._source.select(self._source.observations.position(feature)))

    def confidence_interval(
        self, confidence_level: float = 0.95, method: str | None = None
    ) -> ConfidenceInterval:
        """Return an interval for μx − μy that leaves out `mu` exactly when the test rejects.

        The permutation test offers "quantile" (the default) and "inversion", which reruns the test
        at other values of mu with the same replicates. A one-sided test has an infinite end. The
        rank test's interval is for the relative effect.
        """
        ends = self._interval(alpha_of(confidence_level), method)
        return ConfidenceInterval(*map(self._source.deliver, ends))

    def randomised_test(self, alpha: float = 0.05) -> RandomisedTest:
        """Return the randomised permutation test, whose size is exactly alpha."""
        analysis = self._source.analysis
        if not isinstance(analysis.options.method, PermutationTest):
            raise InputError(
                f"The randomised test needs the permutation test, not {self.method!r}."
            )
        # The law has to hold the observed data, which the paper's rule leaves out.
        if analysis.options.paper:
            analysis = analysis.with_options(pvalue_rule="add-one")
        return RandomisedTest(
            *map(self._source.deliver, randomised_test(analysis, proportion("alpha", alpha)))
        )

    def null_distribution(self) -> NullDistribution:
        """Return the null distribution that the p-value of one feature came from."""
        source = self._source
        if source.observations.shape:
            raise InputError("Choose one feature first, as in result[0].null_distribution().")
        if source.analysis.options.method.factors:
            raise InputError(f"{self.method} has a law for each part, and none of its own.")
        if self.resampling is None or self.reason:
            raise InputError(
                f"There are no replicates: {self.reason or f'{self.method} draws none'}."
            )
        nulls = source.analysis.map_null_distributions(
            lambda _, null: np.array([null], dtype=object)
        )
        return NullDistribution(nulls[0], float(source.analysis.feature_results.tolerance[0]))

    def adjusted_pvalue(self, method: str = "bh", *, alpha: float = 0.05) -> Any:
        """Return p-values that are adjusted for all tested features.

        "bh" (Benjamini–Hochberg) controls the false discovery rate. "holm" and "max-t" control the
        family-wise error rate, and "max-t" needs one pattern of missing values in all features. A
        warning says if the replicates are too few for an adjusted p-value to reach `alpha`.
        """
        return self._adjust(one_of("adjustment", method, multiplicity.ADJUSTMENTS), alpha)

    def to_frame(self) -> pd.DataFrame:
        """Return a pandas table with one row for each feature, and its effect size with a 95%
        interval.
        """
        return self._frame(("statistic", "df", "pvalue", "pvalue_se", *["se"] * bool(self.groups)))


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
        The results of "greater" at mu = low, and of "less" at mu = high; None for an infinite end.
    """

    margin: tuple[float, float]
    lower: Result | None
    upper: Result | None

    @classmethod
    def _of(cls, lower: Result | None, upper: Result | None) -> EquivalenceResult:
        first, last = lower or upper, upper or lower
        assert first is not None and last is not None
        deciding = on_host(first.pvalue) >= on_host(last.pvalue)
        shared = {f.name: getattr(first, f.name) for f in fields(_Common)}
        for name in ("pvalue", "pvalue_se"):
            values = np.where(deciding, *(on_host(getattr(side, name)) for side in (first, last)))
            shared[name] = first._source.observations.deliver(values)
        margin = (lower.mu if lower else -np.inf, upper.mu if upper else np.inf)
        return cls(**shared, margin=margin, lower=lower, upper=upper)

    def _describe(self) -> tuple[str, Facts]:
        sides = [side.pvalue for side in (self.lower, self.upper) if side]
        return printout.describe_equivalence(self._fields(), sides, self._source)

    def __getitem__(self, feature: Any) -> EquivalenceResult:
        return EquivalenceResult._of(*(side and side[feature] for side in (self.lower, self.upper)))

    def confidence_interval(
        self, confidence_level: float = 0.90, method: str | None = None
    ) -> ConfidenceInterval:
        """Return the interval that lies inside the margin exactly when p ≤ (1 −
        confidence_level)/2.
        """
        alpha = alpha_of(confidence_level) / 2
        ends = [side._interval(alpha, method) for side in (self.lower, self.upper) if side]
        return ConfidenceInterval(
            self._source.deliver(ends[0][0]), self._source.deliver(ends[-1][1])
        )

    def adjusted_pvalue(self, method: str = "bh", *, alpha: float = 0.05) -> Any:
        """Return p-values that are adjusted for all tested features, by "bh" or "holm"."""
        return self._adjust(one_of("adjustment for equivalence", method, ("bh", "holm")), alpha)

    def to_frame(self) -> pd.DataFrame:
        """Return a pandas table with one row for each feature."""
        return self._frame(("pvalue", "pvalue_se"))
