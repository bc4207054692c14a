"""The mixed model's restricted likelihood as a function of ρ, and the search for its optimum.

The standard deviations have a closed form for each ρ. Each sum Σ has two terms: one for the spread
of the pairs, and one for the distance between their means and those of the unpaired observations.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pairperm._backends import Array, Primitives
from pairperm._lazy import lazy
from pairperm._methods.shared.moments import SampleMoments

# The scan of atanh ρ.
_LIMIT, _STEP, _STEPS = 10.0, 0.25, 80
# Of the search for each minimum. Secant steps take about 8 turns, and bisection would take 38.
_PRECISION, _MOST_TURNS = 1e-12, 64
_BASE = 128  # a power of two above the number of steps
# Data with more minima than this would be undefined, but none with more than two are known.
_MOST_MINIMA = 3


class Sums(NamedTuple):
    x: tuple[Array, Array]
    y: tuple[Array, Array]
    cross: tuple[Array, Array]  # W
    x_only: Array
    y_only: Array
    p: Array
    q: Array
    nu: Array  # of the first term; the second has 1
    k: Array  # of the second term; the first has 1


def sums_of(sample: SampleMoments) -> Sums:
    xp, n1, n2, n3 = sample.xp, sample.n1, sample.n2, sample.n3
    nx, ny, qx, qy = n1 + n2, n1 + n3, sample.x_paired.squares, sample.y_paired.squares
    ex = (sample.x_paired.mean - sample.x_only.mean) * xp.sqrt(n1 * n2 / nx)
    ey = (sample.y_paired.mean - sample.y_only.mean) * xp.sqrt(n1 * n3 / ny)
    return Sums(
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


class Profile:
    """The best variances at ρ = tanh(angle), and what follows from them."""

    def __init__(self, xp: Any, s: Sums, angle: Array) -> None:
        self.xp, self.s, growth = xp, s, xp.exp(2 * angle)
        self.one_minus_rho = 2 / (growth + 1)
        self.rho = rho = 1 - self.one_minus_rho
        self._h = h = (
            1 / (self.one_minus_rho * self.one_minus_rho * growth),
            1 / (1 - (s.k * rho) ** 2),
        )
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
        h, w = self._h, self._w
        return [_Term(h[0], w[0], 1.0, self.s.nu), _Term(h[1], w[1], self.s.k, 1.0)]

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
        """Return vᵀH⁻¹v, by eliminating the two variances."""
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


def _refined(ops: Primitives, s: Sums, low: Array) -> Array:
    """Find the minimum within one step of the scan. Where `low` is NaN, there is none to find."""
    xp = ops.xp

    def advance(old: _Search, s: Sums) -> _Search:
        slope = Profile(xp, s, old.angle).slope()
        low = xp.where(slope > 0, old.low, old.angle)
        high = xp.where(slope > 0, old.angle, old.high)
        secant = old.angle - slope * (old.angle - old.last_angle) / (slope - old.last_slope)
        angle = xp.where((secant >= low) & (secant <= high), secant, (low + high) / 2)
        return _Search(low, high, angle, old.angle, slope)

    def is_moving(search: _Search) -> Array:
        return xp.abs(search.angle - search.last_angle) > _PRECISION

    start = _Search(low, low + _STEP, low + _STEP / 2, low, xp.full_like(low, xp.nan))
    return ops.iterate(_MOST_TURNS, advance, is_moving, start, s).angle


def _deviance(ops: Primitives, s: Sums, angle: Array) -> Array:
    """Return F, or NaN without any work where the angle is NaN."""

    def at(angle: Array, s: Sums) -> Array:
        return Profile(ops.xp, s, angle).deviance()

    return ops.iterate(1, at, lambda angle: ~ops.xp.isnan(angle), angle, s)


def _brackets(ops: Primitives, s: Sums) -> Array:
    """Return the steps of the scan at which F′ turns positive, as the digits of one number.

    It is 0 unless F falls at the scan's start and rises at its end.
    """
    xp, steps = ops.xp, ops.arange(_STEPS + 1, s.x[0].dtype)
    digits = xp.where(steps == 0, xp.inf, steps)

    def scan(index: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rose, found = state
        rises = Profile(xp, s, steps[index] * _STEP - _LIMIT).slope() > 0
        return rises, ops.patched(found, rises & ~rose, found * _BASE + digits[index])

    start = (xp.zeros_like(s.x[0], dtype=xp.bool), xp.zeros_like(s.x[0]))
    rises, found = ops.fold_formula(_STEPS + 1, scan, start)
    return xp.where(rises & (found < _BASE**_MOST_MINIMA), found, 0.0)


def find_minima(ops: Primitives, s: Sums, is_regular: Array) -> tuple[Array, list[Array]]:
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
