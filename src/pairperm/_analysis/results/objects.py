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
    """The randomised permutation test, whose size is exactly alpha.

    It rejects beyond a critical value, and on that value with the probability γ.

    Attributes
    ----------
    critical_low, critical_high
        The critical values of the statistic. That of a tail which is not tested is infinite.
    gamma_low, gamma_high
        The probabilities of rejecting on each critical value.
    probability
        The probability of rejecting for the observed data.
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
        """The labels of the group and the reference in a test of two groups, or None."""
        groups = self._source.observations.groups
        return groups.names if groups else None

    def _describe(self) -> tuple[str, Facts]:
        raise NotImplementedError

    def _tests(self) -> list[Any]:
        """Return the tests that make up the result."""
        return [self]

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
        """Return the default interval, unless it takes too long for merely printing a result."""
        observations = self._source.observations
        offered = self._source.analysis.options.method.intervals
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
    """The result of a test.

    Printing it gives a summary. A numeric attribute is a number for one feature and an array for
    many, and ``result[feature]`` is the result of one of them.

    Attributes
    ----------
    statistic, pvalue
        The test statistic and its p-value. Both are NaN for a feature that could not be tested.
    reason
        Why a feature could not be tested, or "" if it was tested.
    pvalue_se
        The Monte Carlo standard error of `pvalue`, which is 0 if nothing was sampled.
    estimate
        The estimate of μx − μy or, for the rank test, of the relative effect. It is NaN if the test
        has no estimate.
    se
        The standard error of `estimate` in a t or z test, and otherwise None.
    df
        The degrees of freedom of the t distribution, or None if the test uses none.
    weight
        The weight a of the complete pairs, or None if the test has none.
    details
        A dict of the figures that only some tests have. The mixed model has "rho", "sd_x" and
        "sd_y", and a multiplication test has the statistic and the p-value of each part. A test of
        two groups has the sizes, fitted means and change of each group, under keys such as
        "change_group" and "change_reference".
    n_pairs, n_x_only, n_y_only
        The numbers of subjects with both values, with only x, and with only y.
    resampling
        "exact", "monte-carlo", "crossed" or "sequential", or None if the test was not resampled.
    n_resamples, max_resamples
        The number of replicates that were drawn, and the most that a sequential test could draw.
        Each is None where it does not apply.
    seed
        The value of ``rng`` that repeats the result.
    method, alternative, mu, backend
        The name of the test, its hypotheses, and the backend that computed it.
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
        """Return an interval for μx − μy that excludes `mu` exactly when the test rejects.

        The interval of a one-sided test has an infinite end. That of the rank test is for the
        relative effect.

        Parameters
        ----------
        confidence_level : float
            The level of the interval.
        method : {"quantile", "inversion"}, optional
            For a permutation test, "quantile" uses the quantiles of the permutation distribution,
            and "inversion" repeats the test with the same replicates at other values of mu. The
            default is the test's own kind of interval.

        Returns
        -------
        ConfidenceInterval
            The two ends.

        Raises
        ------
        InputError
            If the test has no interval of this kind.
        """
        ends = self._interval(alpha_of(confidence_level), method)
        return ConfidenceInterval(*map(self._source.deliver, ends))

    def randomised_test(self, alpha: float = 0.05) -> RandomisedTest:
        """Return the randomised permutation test, whose size is exactly alpha.

        Parameters
        ----------
        alpha : float
            The significance level.

        Returns
        -------
        RandomisedTest
            The critical values, and the probabilities of rejecting.

        Raises
        ------
        InputError
            If the test has no randomised form.
        """
        analysis = self._source.analysis
        if not isinstance(analysis.options.method, PermutationTest):
            raise InputError(
                f"The randomised test needs the permutation test, not {self.method!r}."
            )
        # The distribution has to hold the observed data, which the paper's rule leaves out.
        if analysis.options.paper:
            analysis = analysis.with_options(pvalue_rule="add-one")
        return RandomisedTest(
            *map(self._source.deliver, randomised_test(analysis, proportion("alpha", alpha)))
        )

    def null_distribution(self) -> NullDistribution:
        """Return the permutation or bootstrap distribution from which the p-value came.

        Returns
        -------
        NullDistribution
            The distribution of the statistic.

        Raises
        ------
        InputError
            If the result has many features, or does not come from one resampled distribution.
        """
        source = self._source
        if source.observations.shape:
            raise InputError("Choose one feature first, as in result[0].null_distribution().")
        if source.analysis.options.method.factors:
            raise InputError(
                f"{self.method} has a null distribution for each part, and none for the whole."
            )
        if self.resampling is None or self.reason:
            raise InputError(
                f"There are no replicates: {self.reason or f'{self.method} draws none'}."
            )
        nulls = source.analysis.map_null_distributions(
            lambda _, null: np.array([null], dtype=object)
        )
        return NullDistribution(nulls[0], float(source.analysis.feature_results.tolerance[0]))

    def adjusted_pvalue(self, method: str = "bh", *, alpha: float = 0.05) -> Any:
        """Return p-values that are adjusted for the multiple testing of all features.

        Parameters
        ----------
        method : {"bh", "holm", "max-t"}
            "bh" (Benjamini–Hochberg) controls the false discovery rate. "holm" and "max-t" control
            the family-wise error rate. "max-t" needs the same missing values in all features.
        alpha : float
            The level at which you will read the result. A warning says if the replicates are too
            few for an adjusted p-value to reach it.

        Returns
        -------
        array
            The adjusted p-values, with NaN for features that were not tested.
        """
        return self._adjust(one_of("adjustment", method, multiplicity.ADJUSTMENTS), alpha)

    def to_frame(self) -> pd.DataFrame:
        """Return the result as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each feature. A test of one group includes the effect size, with its 95%
            confidence interval.
        """
        return self._frame(("statistic", "df", "pvalue", "pvalue_se", *["se"] * bool(self.groups)))


@dataclass(frozen=True, repr=False, eq=False)
class EquivalenceResult(_Common):
    """The result of two one-sided tests (TOST).

    It also has the estimate, the sizes and the settings that a `Result` has.

    Attributes
    ----------
    pvalue
        The larger of the two p-values. A small one shows that μx − μy lies within the margin.
    margin
        The ends (low, high) of the margin.
    lower, upper
        The `Result` of the alternative "greater" at mu = low, and that of "less" at mu = high. The
        result of an infinite end is None.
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

    def _tests(self) -> list[Result]:
        return [side for side in (self.lower, self.upper) if side]

    def _describe(self) -> tuple[str, Facts]:
        sides = [side.pvalue for side in self._tests()]
        return printout.describe_equivalence(self._fields(), sides, self._source)

    def __getitem__(self, feature: Any) -> EquivalenceResult:
        return EquivalenceResult._of(*(side and side[feature] for side in (self.lower, self.upper)))

    def confidence_interval(
        self, confidence_level: float = 0.90, method: str | None = None
    ) -> ConfidenceInterval:
        """Return the confidence interval that agrees with the two one-sided tests.

        It lies inside the margin exactly when p ≤ (1 − confidence_level)/2.

        Parameters
        ----------
        confidence_level : float
            The level of the interval. The default of 0.90 corresponds to tests at the level 0.05.
        method : {"quantile", "inversion"}, optional
            For a permutation test, "quantile" uses the quantiles of the permutation distribution,
            and "inversion" repeats the test with the same replicates at other values of mu. The
            default is the test's own kind of interval.

        Returns
        -------
        ConfidenceInterval
            The two ends.
        """
        alpha = alpha_of(confidence_level) / 2
        ends = [side._interval(alpha, method) for side in self._tests()]
        return ConfidenceInterval(
            self._source.deliver(ends[0][0]), self._source.deliver(ends[-1][1])
        )

    def adjusted_pvalue(self, method: str = "bh", *, alpha: float = 0.05) -> Any:
        """Return p-values that are adjusted for the multiple testing of all features.

        Parameters
        ----------
        method : {"bh", "holm"}
            "bh" (Benjamini–Hochberg) controls the false discovery rate, and "holm" the family-wise
            error rate.
        alpha : float
            The level at which you will read the result. A warning says if the replicates are too
            few for an adjusted p-value to reach it.

        Returns
        -------
        array
            The adjusted p-values, with NaN for features that were not tested.
        """
        return self._adjust(one_of("adjustment for equivalence", method, ("bh", "holm")), alpha)

    def to_frame(self) -> pd.DataFrame:
        """Return the result as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each feature.
        """
        return self._frame(("pvalue", "pvalue_se"))
