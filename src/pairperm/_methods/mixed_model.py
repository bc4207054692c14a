"""The mixed model for repeated measures: bivariate normal, unstructured, by REML from sums."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from pairperm._backends import Array
from pairperm._methods.shared.least_squares import generalised_least_squares
from pairperm._methods.shared.method import Form
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.profile_likelihood import Profile, find_minima, sums_of
from pairperm._methods.shared.sizes import (
    Sizes,
    has_pairs,
    has_unpaired,
)
from pairperm._methods.shared.t_statistics import paired_t, welch_t
from pairperm._methods.shared.t_tests import MomentTest
from pairperm._resampling.statistics.observed import ObservedStatistic

REFERENCE = (
    "Kenward MG, Molenberghs G (1998). Likelihood based frequentist inference when data are "
    "missing at random. Stat Sci 13, 236–247."
)


WORK = 250  # of one fit, in replicates of the paper's test
_RIVAL_DEVIANCE = 3.84  # a likelihood-ratio test at 5% could not tell the two fits apart


def too_few_pairs(n1: Any, unpaired: Any) -> Any:
    """Flag pairs so few that the error of their correlation, which the t test ignores, matters."""
    return (n1 <= 5) | ((n1 <= 7) & (unpaired > 2 * n1))


class Contrast(NamedTuple):
    """Of mean(x) − b·mean(y)."""

    estimate: Array
    variance: Array
    observed_variance: Array
    df: Array
    vy: Array  # the variance of the fitted b·mean(y)
    vc: Array  # its covariance with the fitted mean(x)


class Model:
    """The fit to data with both pairs and unpaired observations, which needs float64."""

    def __init__(self, given: SampleMoments) -> None:
        self._sample = sample = given.in_float64()
        xp, s, one_minus_rho = sample.xp, sums_of(sample), sample.decorrelation
        is_regular = (s.x[0] > 0) & (s.y[0] > 0) & (one_minus_rho * (2 - one_minus_rho) >= 1e-6)
        angle, self._minima = find_minima(sample.ops, s, is_regular)
        self._best = best = Profile(xp, s, angle)
        self.rho, self.sd_x, self.sd_y = best.rho, xp.sqrt(best.var_x), xp.sqrt(best.var_y)
        self.difference = self.contrast()
        self._sample = sample.detached()

    def contrast(self, b: Array | None = None) -> Contrast:
        """Fit mean(x) − b·mean(y).

        Scaling y needs no new search, since ρ and the information stay.
        """
        sample, best, rho, sd_x, sd_y = self._sample, self._best, self.rho, self.sd_x, self.sd_y
        n1, n2, n3, var_x, var_y = sample.n1, sample.n2, sample.n3, best.var_x, best.var_y
        estimate, v, j, dx, dy, g = generalised_least_squares(
            sample, sd_x, sd_y, best.one_minus_rho, b
        )
        if b is not None:
            sd_y, var_y = b * sd_y, b * b * var_y
        vx = var_x * (n1 + n3 * (1 - rho * rho)) / g
        vy = var_y * (n1 + n2 * (1 - rho * rho)) / g
        vc = n1 * rho * sd_x * sd_y / g
        by_rho = (n2 * n3 * rho * v - n1 * sd_x * sd_y - rho * (n3 * var_x + n2 * var_y)) / g
        df = v * v / (4 * best.inverse_form(vx - vc, vy - vc, by_rho))
        slope = n1 * rho * (dx + dy) / g
        more = 2 * best.inverse_form(-slope, slope, (n1 * (dx - dy) + 2 * n2 * n3 * rho * j) / g)
        return Contrast(estimate, v, v + more, df, vy, vc)

    def error(self) -> Array:
        """Return the relative error of the fit, whose sums cancel as ρ nears ±1."""
        xp, one_minus_rho = self._sample.xp, self._best.one_minus_rho
        is_fitted = (self._sample.m > 0) & (one_minus_rho > 0)
        return xp.where(
            is_fitted,
            float(xp.finfo(one_minus_rho.dtype).eps) / (one_minus_rho * (2 - one_minus_rho)),
            0.0,
        )

    def diagnostics(self) -> dict[str, Array]:
        sample, best, xp = self._sample, self._best, self._sample.xp
        has_rival = xp.zeros_like(self.rho, dtype=xp.bool)
        for other in (Profile(xp, best.s, one) for one in self._minima):
            sds = (xp.sqrt(other.var_x), xp.sqrt(other.var_y))
            distance = generalised_least_squares(sample, *sds, other.one_minus_rho).estimate
            distance = distance - self.difference.estimate
            is_likely = other.deviance() - best.deviance() < _RIVAL_DEVIANCE
            has_rival = has_rival | (is_likely & (distance * distance > self.difference.variance))
        is_fitted = (sample.n1 > 0) & (sample.m > 0)
        return {
            "rival": is_fitted & has_rival,
            "few_pairs": is_fitted & too_few_pairs(sample.n1, sample.m),
        }


def mixed_model(sample: SampleMoments, observed: bool = False) -> ObservedStatistic:
    """Compute the test.

    It is the paired t-test for complete pairs, and Welch's test without pairs.
    """
    xp, model = sample.xp, sample.once(Model)
    fit = model.difference
    se = xp.sqrt(fit.observed_variance if observed else fit.variance)
    fitted = ObservedStatistic(statistic=fit.estimate / se, estimate=fit.estimate, se=se, df=fit.df)
    tests = (paired_t(sample), welch_t(sample), fitted)

    def chosen(name: str) -> Array:
        pairs, unpaired, both = (xp.astype(getattr(test, name), sample.dtype) for test in tests)
        return xp.where(sample.m == 0, pairs, xp.where(sample.n1 == 0, unpaired, both))

    return ObservedStatistic(
        statistic=chosen("statistic"),
        estimate=chosen("estimate"),
        se=chosen("se"),
        df=chosen("df"),
        details={n: xp.astype(getattr(model, n), sample.dtype) for n in ("rho", "sd_x", "sd_y")},
        diagnostics=model.diagnostics,
        error=sample.if_observed(lambda: xp.astype(model.error(), sample.dtype)),
    )


_USUAL = MomentTest(
    "mixed-model",
    "Mixed model (REML, Satterthwaite's df)",
    mixed_model,
    Sizes(
        "at least 3 pairs; or 2 pairs and no unpaired values; or no pairs and 2 values of each "
        "of x and y",
        lambda n1, n2, n3: (
            (n1 >= 3) | (has_pairs(n1) & (n2 + n3 == 0)) | ((n1 == 0) & has_unpaired(n2, n3))
        ),
    ),
    Form.STUDENTIZED,
    undefined="needs paired columns that both vary and are not perfectly correlated",
    allows_dropout=True,
    reference=REFERENCE,
    listed=102,
    cost=2,
    work=WORK,
)
METHODS = [
    _USUAL,
    replace(
        _USUAL,
        name="mixed-model-observed",
        title="Mixed model (REML, observed information)",
        function=partial(mixed_model, observed=True),
    ),
]
