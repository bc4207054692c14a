"""The mixed model for repeated measures: bivariate normal, unstructured, by REML from sums.

The standard deviations have a closed form for each ρ, so only ρ is searched for. Each sum Σ has two
terms: one for the spread of the pairs, and one for the gap between their means and the singles'.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from pairperm._backends import Array, Primitives
from pairperm._lazy import lazy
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
# Of the search for each minimum. Secant steps take about 8 turns, and bisection would take 38.
_PRECISION, _MOST_TURNS = 1e-12, 64
_BASE = 128  # a power of two above the number of steps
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

    @property
    def dh(self) -> Array:
        return 2 * self.k * self.h * self.w

    @property
    def dw(self) -> Array:
        return self.k * (self.h * self.h + self.w * self.w)


def _sum(weights: Sequence[Array], terms: tuple[Array, Array]) -> Array:
    total = weights[0] * terms[0]
    total += weights[1] * terms[1]
    return total


class _Profile:
    """The best variances at ρ = tanh(angle), and what follows from them."""

    def __init__(self, xp: Any, s: _Sums, angle: Array) -> None:
        self.xp, self.s, growth = xp, s, xp.exp(2 * angle)
        self.gap = 2 / (growth + 1)  # 1 − ρ
        self.rho = rho = 1 - self.gap
        self._h = h = (1 / (self.gap * self.gap * growth), 1 / (1 - (s.k * rho) ** 2))
        self._w = w = (rho * h[0], s.k * rho * h[1])
        self._a, self._b = _sum(h, s.x), _sum(h, s.y)
        self._a += s.x_only
        self._b += s.y_only
        c = _sum(w, s.cross)
        root = self._a * self._b
        root *= 4 * s.p * s.q
        root += xp.square(c * (s.p - s.q))
        root = xp.sqrt(root)
        root -= c * (s.p + s.q)
        self._per_sds = 2 * s.p * s.q / root  # 1/(σx·σy)
        c *= self._per_sds
        self.u = c

    @lazy
    def var_x(self) -> Array:
        return self._a / (self.s.p + self.u)

    @lazy
    def var_y(self) -> Array:
        return self._b / (self.s.q + self.u)

    @lazy
    def terms(self) -> list[_Term]:
        s = self.s
        return [
            _Term(h, w, k, nu)
            for h, w, k, nu in zip(self._h, self._w, (1.0, s.k), (s.nu, 1.0), strict=True)
        ]

    def deviance(self) -> Array:
        xp, s = self.xp, self.s
        of_terms = sum(t.nu * xp.log(t.h) for t in self.terms)
        return s.p * xp.log(self.var_x) + s.q * xp.log(self.var_y) - of_terms

    def _weighted(self, weights: list[Array]) -> tuple[Array, Array]:
        """Return Σ weights·a and Σ weights·b."""
        first, second = _sum(weights, self.s.x), _sum(weights, self.s.y)
        first /= self.var_x
        second /= self.var_y
        return first, second

    def _weighted_cross(self, weights: list[Array]) -> Array:
        """Return Σ weights·c."""
        total = _sum(weights, self.s.cross)
        total *= self._per_sds
        return total

    def slope(self) -> Array:
        """Return F′."""
        slope, of_y = self._weighted([t.dh for t in self.terms])
        slope += of_y
        slope -= self._weighted_cross([2 * t.dw for t in self.terms])
        slope -= sum(2 * t.nu * t.k * t.w for t in self.terms)
        return slope

    def inverse_form(self, first: Array, second: Array, third: Array) -> Array:
        """vᵀH⁻¹v, by eliminating the two variances."""
        h11, h22, h12 = 4 * self.s.p + 2 * self.u, 4 * self.s.q + 2 * self.u, -2 * self.u
        terms, cross = self.terms, self._weighted_cross([t.dw for t in self.terms])
        h13, h23 = (2 * (cross - own) for own in self._weighted([t.dh for t in terms]))
        h33 = (
            sum(self._weighted([2 * t.k**2 * t.h * (t.h**2 + 3 * t.w**2) for t in terms]))
            - self._weighted_cross([4 * t.k**2 * t.w * (3 * t.h**2 + t.w**2) for t in terms])
            - sum(2 * t.nu * t.k * t.dw for t in terms)
        )
        h22, h23, h33 = h22 - h12 * h12 / h11, h23 - h12 * h13 / h11, h33 - h13 * h13 / h11
        second, third = second - h12 * first / h11, third - h13 * first / h11
        third, h33 = third - h23 * second / h22, h33 - h23 * h23 / h22
        return first * first / h11 + second * second / h22 + third * third / h33


class _Search(NamedTuple):
    """The secant method for F′ = 0, which halves the bracket whenever a step would leave it."""

    low: Array
    high: Array
    angle: Array
    last_angle: Array
    last_slope: Array


def _refined(ops: Primitives, s: _Sums, low: Array) -> Array:
    """Find the minimum within one step of the scan. Where `low` is NaN, there is none to find."""
    xp = ops.xp

    def advance(old: _Search, s: _Sums) -> _Search:
        slope = _Profile(xp, s, old.angle).slope()
        low, high = (
            xp.where(slope > 0, old.low, old.angle),
            xp.where(slope > 0, old.angle, old.high),
        )
        secant = old.angle - slope * (old.angle - old.last_angle) / (slope - old.last_slope)
        angle = xp.where((secant >= low) & (secant <= high), secant, (low + high) / 2)
        return _Search(low, high, angle, old.angle, slope)

    def is_moving(search: _Search) -> Array:
        return xp.abs(search.angle - search.last_angle) > _PRECISION

    start = _Search(low, low + _STEP, low + _STEP / 2, low, xp.full_like(low, xp.nan))
    return ops.iterate(_MOST_TURNS, advance, is_moving, start, s).angle


def _deviance(ops: Primitives, s: _Sums, angle: Array) -> Array:
    """Return F, or NaN without any work where the angle is NaN."""

    def at(angle: Array, s: _Sums) -> Array:
        return _Profile(ops.xp, s, angle).deviance()

    return ops.iterate(1, at, lambda angle: ~ops.xp.isnan(angle), angle, s)


def _brackets(ops: Primitives, s: _Sums) -> Array:
    """Return the steps of the scan at which F′ turns positive, as the digits of one number.

    It is 0 unless F falls at the scan's start and rises at its end.
    """
    xp, steps = ops.xp, ops.arange(_STEPS + 1, s.x[0].dtype)
    digits = xp.where(steps == 0, xp.inf, steps)

    def scan(index: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rose, found = state
        rises = _Profile(xp, s, steps[index] * _STEP - _LIMIT).slope() > 0
        return rises, ops.patched(found, rises & ~rose, found * _BASE + digits[index])

    start = (xp.zeros_like(s.x[0], dtype=xp.bool), xp.zeros_like(s.x[0]))
    rises, found = ops.fold_formula(_STEPS + 1, scan, start)
    return xp.where(rises & (found < _BASE**_MOST_MINIMA), found, 0.0)


def _minima(ops: Primitives, s: _Sums, is_regular: Array) -> tuple[Array, list[Array]]:
    """Return the best angle and all that are local minima, with NaN where there is none."""
    xp, nothing = ops.xp, ops.xp.full_like(s.x[0], ops.xp.nan)

    def take_next(_: Any, state: tuple[Array, Array, Array, list[Array]]) -> Any:
        brackets, best, lowest, minima = state
        rest = xp.floor(brackets / _BASE)
        low = (brackets - rest * _BASE - 1) * _STEP - _LIMIT
        angle = _refined(ops, s, xp.where(brackets > 0, low, xp.nan))
        deviance = _deviance(ops, s, angle)
        is_best = deviance <= lowest
        best, lowest = xp.where(is_best, angle, best), xp.where(is_best, deviance, lowest)
        return rest, best, lowest, [*minima[1:], angle]

    brackets = xp.where(is_regular, _brackets(ops, s), 0.0)
    start = (brackets, nothing, xp.full_like(nothing, xp.inf), [nothing] * _MOST_MINIMA)
    _, best, _, minima = ops.fold(_MOST_MINIMA, take_next, start)
    return best, minima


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
        angle, self._minima = _minima(sample.ops, s, is_regular)
        self._best = best = _Profile(xp, s, angle)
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

    def error(self) -> Array:
        """Return the relative error of the fit, whose sums cancel as ρ nears ±1."""
        xp, gap = self._sample.xp, self._best.gap
        is_fitted = (self._sample.m > 0) & (gap > 0)
        return xp.where(is_fitted, float(xp.finfo(gap.dtype).eps) / (gap * (2 - gap)), 0.0)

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
        error=sample.if_observed(lambda: xp.astype(model.error(), sample.dtype)),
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
    cost=2,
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
