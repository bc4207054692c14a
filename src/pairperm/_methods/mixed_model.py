"""The mixed model for repeated measures: bivariate normal, unstructured, by REML from sums.

The standard deviations have a closed form for each ρ, so only ρ is searched for. Each sum Σ has two
terms: one for the spread of the pairs, and one for the gap between their means and the singles'.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from pairperm._backends import Array, Primitives
from pairperm._methods.shared.least_squares import generalised_least_squares
from pairperm._methods.shared.method import Form
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import (
    Sizes,
    has_pairs,
    has_singles,
)
from pairperm._methods.shared.t_statistics import paired_t, welch_t
from pairperm._methods.shared.t_tests import MomentTest
from pairperm._resampling.outcomes import Outcome

REFERENCE = (
    "Kenward MG, Molenberghs G (1998). Likelihood based frequentist inference when data are "
    "missing at random. Stat Sci 13, 236–247."
)


# The scan of atanh ρ.
_LIMIT, _STEP, _STEPS = 10.0, 0.25, 80
_HALVINGS = 46
# Data with more minima than this would be undefined, but none with more than two are known.
_MOST_MINIMA = 3
_RIVAL_DEVIANCE = 3.84  # a likelihood-ratio test at 5% could not tell the two fits apart


def too_few_pairs(n1: Any, singles: Any) -> Any:
    """The fit leans on the pairs' correlation, and the t law takes no account of its error."""
    return (n1 <= 5) | ((n1 <= 7) & (singles > 2 * n1))


class _Sums(NamedTuple):
    x: tuple[Array, Array]
    y: tuple[Array, Array]
    cross: tuple[Array, Array]  # W
    x_only: Array
    y_only: Array
    p: Array
    q: Array
    nu: Array  # of the first term; the second has 1
    k: Array  # of the second term; the first has 1


def _sums(sample: SampleMoments) -> _Sums:
    xp, n1, n2, n3 = sample.xp, sample.n1, sample.n2, sample.n3
    nx, ny, qx, qy = n1 + n2, n1 + n3, sample.x_paired.squares, sample.y_paired.squares
    ex = (sample.x_paired.mean - sample.x_only.mean) * xp.sqrt(n1 * n2 / nx)
    ey = (sample.y_paired.mean - sample.y_only.mean) * xp.sqrt(n1 * n3 / ny)
    return _Sums(
        x=(qx, ex * ex),
        y=(qy, ey * ey),
        cross=((1 - sample.decorrelation) * xp.sqrt(qx * qy), ex * ey),
        x_only=sample.x_only.squares,
        y_only=sample.y_only.squares,
        p=nx - 1,
        q=ny - 1,
        nu=n1 - 1,
        k=xp.sqrt(n2 * n3 / (nx * ny)),
    )


class _Term(NamedTuple):
    h: Array
    w: Array
    k: Array | float
    nu: Array | float
    a: Array
    b: Array
    c: Array

    @property
    def dh(self) -> Array:
        return 2 * self.k * self.h * self.w

    @property
    def dw(self) -> Array:
        return self.k * (self.h * self.h + self.w * self.w)


class _Profile:
    """The best variances at ρ = tanh(angle), and what follows from them."""

    def __init__(self, xp: Any, s: _Sums, angle: Array) -> None:
        self.xp, self.s, growth = xp, s, xp.exp(2 * angle)
        self.gap = 2 / (growth + 1)  # 1 − ρ
        self.rho = rho = 1 - self.gap
        h = (1 / (self.gap * self.gap * growth), 1 / (1 - (s.k * rho) ** 2))
        w = (rho * h[0], s.k * rho * h[1])
        a = s.x_only + h[0] * s.x[0] + h[1] * s.x[1]
        b = s.y_only + h[0] * s.y[0] + h[1] * s.y[1]
        c = w[0] * s.cross[0] + w[1] * s.cross[1]
        root = xp.sqrt((c * (s.p - s.q)) ** 2 + 4 * s.p * s.q * a * b)
        self.u = 2 * s.p * s.q * c / (root - c * (s.p + s.q))
        self.var_x, self.var_y = a / (s.p + self.u), b / (s.q + self.u)
        both = xp.sqrt(self.var_x * self.var_y)
        self.terms = [
            _Term(h[i], w[i], k, nu, s.x[i] / self.var_x, s.y[i] / self.var_y, s.cross[i] / both)
            for i, (k, nu) in enumerate(((1.0, s.nu), (s.k, 1.0)))
        ]

    def deviance(self) -> Array:
        xp, s = self.xp, self.s
        of_terms = sum(t.nu * xp.log(t.h) for t in self.terms)
        return s.p * xp.log(self.var_x) + s.q * xp.log(self.var_y) - of_terms

    def rises(self) -> Array:
        """F′ > 0."""
        return sum(t.dh * (t.a + t.b) - 2 * (t.dw * t.c + t.nu * t.k * t.w) for t in self.terms) > 0

    def inverse_form(self, first: Array, second: Array, third: Array) -> Array:
        """vᵀH⁻¹v, by eliminating the two variances."""
        h11, h22, h12 = 4 * self.s.p + 2 * self.u, 4 * self.s.q + 2 * self.u, -2 * self.u
        h13 = 2 * sum(t.dw * t.c - t.dh * t.a for t in self.terms)
        h23 = 2 * sum(t.dw * t.c - t.dh * t.b for t in self.terms)
        h33 = sum(
            2 * t.k**2 * t.h * (t.h**2 + 3 * t.w**2) * (t.a + t.b)
            - 4 * t.k**2 * t.w * (3 * t.h**2 + t.w**2) * t.c
            - 2 * t.nu * t.k * t.dw
            for t in self.terms
        )
        h22, h23, h33 = h22 - h12 * h12 / h11, h23 - h12 * h13 / h11, h33 - h13 * h13 / h11
        second, third = second - h12 * first / h11, third - h13 * first / h11
        third, h33 = third - h23 * second / h22, h33 - h23 * h23 / h22
        return first * first / h11 + second * second / h22 + third * third / h33


def _minima(ops: Primitives, s: _Sums) -> tuple[Array, list[Array]]:
    """The best angle, NaN unless F falls at the scan's start and rises at its end; and all."""
    xp, zero = ops.xp, ops.xp.zeros_like(s.x[0])
    angles = ops.arange(_STEPS, zero.dtype) * _STEP - _LIMIT

    def scan(index: Any, state: tuple[Any, Array, list[Array]]) -> tuple[Any, Array, list[Array]]:
        rose, found, starts = state
        angle = angles[index]
        rises = _Profile(xp, s, angle + _STEP).rises()
        turns = rises & ~rose
        starts = [xp.where(turns & (found == n), angle, old) for n, old in enumerate(starts)]
        return rises, found + xp.astype(turns, found.dtype), starts

    def halve(_: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = state[0], state[1] / 2
        return xp.where(_Profile(xp, s, low + width).rises(), low, low + width), width

    rose = _Profile(xp, s, zero - _LIMIT).rises()
    start = (rose, zero, [zero + xp.nan] * _MOST_MINIMA)
    rises, found, starts = ops.fold_formula(_STEPS, scan, start)
    best, lowest, minima = zero + xp.nan, zero + xp.inf, []
    for low in starts[: ops.peek_largest(found)]:
        angle, _ = ops.fold_formula(_HALVINGS, halve, (low, zero + _STEP))
        deviance = _Profile(xp, s, angle).deviance()
        minima.append(angle)
        best, lowest = (
            xp.where(deviance < lowest, *pair) for pair in ((angle, best), (deviance, lowest))
        )
    return xp.where(~rose & rises & (found <= _MOST_MINIMA), best, xp.nan), minima


class Contrast(NamedTuple):
    """Of mean(x) − b·mean(y)."""

    estimate: Array
    variance: Array
    observed_variance: Array
    df: Array
    vy: Array  # the variance of the fitted b·mean(y)
    vc: Array  # its covariance with the fitted mean(x)


class Model:
    """The fit, for data with both pairs and singles. float32 has too few digits for it."""

    def __init__(self, given: SampleMoments) -> None:
        self._sample = sample = given.in_float64()
        xp, s, gap = sample.xp, _sums(sample), sample.decorrelation
        is_regular = (s.x[0] > 0) & (s.y[0] > 0) & (gap * (2 - gap) >= 1e-6)
        angle, self._minima = _minima(sample.ops, s)
        self._best = best = _Profile(xp, s, xp.where(is_regular, angle, xp.nan))
        self.rho, self.sd_x, self.sd_y = best.rho, xp.sqrt(best.var_x), xp.sqrt(best.var_y)
        self.difference = self.contrast()

    def contrast(self, b: Array | None = None) -> Contrast:
        """Scaling y needs no new search, since ρ and the information stay."""
        sample, best, rho, sd_x, sd_y = self._sample, self._best, self.rho, self.sd_x, self.sd_y
        n1, n2, n3, var_x, var_y = sample.n1, sample.n2, sample.n3, best.var_x, best.var_y
        estimate, v, j, dx, dy, g = generalised_least_squares(sample, sd_x, sd_y, best.gap, b)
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

    def doubts(self) -> dict[str, Array]:
        sample, best, xp = self._sample, self._best, self._sample.xp
        has_rival = xp.zeros_like(self.rho, dtype=xp.bool)
        for other in (_Profile(xp, best.s, one) for one in self._minima):
            sds = (xp.sqrt(other.var_x), xp.sqrt(other.var_y))
            gap = generalised_least_squares(sample, *sds, other.gap).estimate
            gap = gap - self.difference.estimate
            is_likely = other.deviance() - best.deviance() < _RIVAL_DEVIANCE
            has_rival = has_rival | (is_likely & (gap * gap > self.difference.variance))
        is_fitted = (sample.n1 > 0) & (sample.m > 0)
        return {
            "rival": is_fitted & has_rival,
            "few_pairs": is_fitted & too_few_pairs(sample.n1, sample.m),
        }


def mixed_model(sample: SampleMoments, observed: bool = False) -> Outcome:
    """Without singles it is the paired t-test, and without pairs Welch's."""
    xp, model = sample.xp, sample.once(Model)
    estimate, *variances, df = model.difference[:4]
    se = xp.sqrt(variances[observed])
    fitted = Outcome(statistic=estimate / se, estimate=estimate, se=se, df=df)
    tests = (paired_t(sample), welch_t(sample), fitted)

    def chosen(name: str) -> Array:
        pairs, singles, both = (xp.astype(getattr(test, name), sample.dtype) for test in tests)
        return xp.where(sample.m == 0, pairs, xp.where(sample.n1 == 0, singles, both))

    return Outcome(
        **{name: chosen(name) for name in ("statistic", "estimate", "se", "df")},
        details={n: xp.astype(getattr(model, n), sample.dtype) for n in ("rho", "sd_x", "sd_y")},
        doubts=model.doubts,
    )


_USUAL = MomentTest(
    "mixed-model",
    "Mixed model (REML, Satterthwaite's df)",
    mixed_model,
    Sizes(
        "at least 3 pairs; or 2 pairs and no singles; or no pairs and 2 singles in each arm",
        lambda n1, n2, n3: (
            (n1 >= 3) | (has_pairs(n1) & (n2 + n3 == 0)) | ((n1 == 0) & has_singles(n2, n3))
        ),
    ),
    Form.STUDENTIZED,
    undefined="needs paired columns that both vary and are not perfectly correlated",
    reference=REFERENCE,
    listed=102,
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
