"""A large, fixed sample of a cell's values, for the facts about them that have no closed form.

It is drawn on the host, and depends on nothing but the cell's parameters.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from pairperm._backends import host
from pairperm._random.distributions import Distribution, Random
from pairperm._random.streams import Stream, derive_key
from pairperm._user_code.functions import UserFunction
from pairperm._user_code.trials import Case

# The values in a sample. A user's generator gets random ones, and so needs more.
_FOR_RATES, _FOR_MEANS, _FOR_MEANS_AT_RANDOM = 1 << 16, 1 << 18, 1 << 21
# In rounding steps: a smaller change of a mean cannot be told from the sample's own error.
_SMALLEST_CHANGE, _SMALLEST_AT_RANDOM = 3e-4, 1.2e-3


class Values(NamedTuple):
    """All that the values of a cell depend on."""

    distribution: Distribution | UserFunction
    n: int  # only a user's generator has a use for it
    rho: float
    variance_ratio: float
    delta: float
    round_to: float
    own: tuple[tuple[str, Any], ...]


def symmetric_root(rho: float, variance_ratio: float) -> tuple[float, float, float]:
    """Return xx, xy and yy of √Σ, which for a 2 × 2 matrix is (Σ + √det·I) / √(trace + 2·√det)."""
    spread = math.sqrt(variance_ratio)
    root_det = spread * math.sqrt(1 - rho**2)
    norm = math.sqrt(1 + variance_ratio + 2 * root_det)
    return (1 + root_det) / norm, rho * spread / norm, (variance_ratio + root_det) / norm


class _EvenDraws(Random):
    """The points of a Sobol sequence, with a further dimension for each column of each draw."""

    def __init__(self, size: int) -> None:
        self._size, self.drawn = size, 0

    def uniform(self, n: int) -> np.ndarray:
        self.drawn += n
        points = scipy.stats.qmc.Sobol(self.drawn, scramble=False).random(self._size)
        return points[:, -n:] + 0.5 / self._size

    def normal(self, n: int) -> np.ndarray:
        return scipy.special.ndtri(self.uniform(n))

    def exponential(self, n: int) -> np.ndarray:
        return -np.log(self.uniform(n))


@functools.lru_cache(maxsize=16)
def _errors(distribution: Distribution, size: int, evenly: bool) -> np.ndarray:
    """Return two rows of independent errors, in which each point also appears turned round."""
    random = _EvenDraws(size // 2) if evenly else _random(size // 2)
    errors = np.reshape(distribution.draw(np, random, 2), (-1, 2)).T
    return np.concatenate((errors, errors[::-1]), axis=1)


def _random(runs: int) -> Random:
    numbers = np.arange(runs, dtype=np.uint32)[None]
    return Random(Stream(host().ops, derive_key(0, "population"), numbers))


def _pairs(values: Values, size: int, evenly: bool = False) -> np.ndarray:
    """Return x and y as they are before any cut into scores, and before rounding."""
    distribution = values.distribution
    if isinstance(distribution, UserFunction):
        case = Case(
            (values.n, 0, 0), values.rho, values.variance_ratio, values.delta, "", dict(values.own)
        )
        return distribution.sample(case, _random(-(-size // values.n))).reshape(2, -1)
    first, second = _errors(distribution, size, evenly)
    xx, xy, yy = symmetric_root(values.rho, values.variance_ratio)
    return np.array((xx * first + xy * second, xy * first + yy * second + values.delta))


def _scores(values: Values, drawn: np.ndarray) -> np.ndarray:
    distribution = values.distribution
    if isinstance(distribution, Distribution):
        return np.asarray(distribution.scores(np, drawn))
    return drawn


def _rounded(values: Values, scores: np.ndarray) -> np.ndarray:
    return np.round(scores / values.round_to) * values.round_to if values.round_to else scores


@functools.lru_cache(maxsize=1 << 16)
def change_by_rounding(values: Values, shares_of_unpaired: tuple[float, float]) -> float:
    """Return what rounding adds to mean(x) − mean(y), if these shares of them are unpaired."""
    distribution, (x_share, y_share) = values.distribution, shares_of_unpaired
    is_alike = values.variance_ratio == 1 and (x_share == y_share or not values.rho)
    if (
        isinstance(distribution, Distribution)
        and not values.delta
        and (distribution.is_symmetric or is_alike)
    ):
        return 0.0

    def changes(drawn: np.ndarray) -> np.ndarray:
        scores = _scores(values, drawn)
        return np.nanmean(_rounded(values, scores) - scores, axis=1)

    if isinstance(distribution, UserFunction):
        (of_x, of_y), smallest = changes(_pairs(values, _FOR_MEANS_AT_RANDOM)), _SMALLEST_AT_RANDOM
    else:
        # An unpaired value is one error and a pair mixes two, so their distributions differ.
        errors, shares = _errors(distribution, _FOR_MEANS, True)[0], np.array(shares_of_unpaired)
        unpaired = np.array((errors, math.sqrt(values.variance_ratio) * errors + values.delta))
        of_x, of_y = (1 - shares) * changes(_pairs(values, _FOR_MEANS, True)) + shares * changes(
            unpaired
        )
        smallest = _SMALLEST_CHANGE
    return float(of_x - of_y) if abs(of_x - of_y) > smallest * values.round_to else 0.0


class Mechanism(NamedTuple):
    """How values go missing. A value is lost when its score exceeds a cutoff."""

    rates: tuple[float, float]  # of x and of y
    dependence: float  # the weight of the other value in the score
    on_itself: float


class Calibration(NamedTuple):
    """The centres and scales that standardise x and y for the scores, and the scores' cutoffs."""

    x_centre: float
    x_scale: float
    y_centre: float
    y_scale: float
    x_cutoff: float
    y_cutoff: float


def as_if_normal(values: Values, mechanism: Mechanism) -> Calibration:
    """Find the cutoffs that give the stated rates when x is standard normal."""
    cutoffs = (-float(scipy.special.ndtri(rate)) for rate in mechanism.rates)
    return Calibration(0.0, 1.0, values.delta, math.sqrt(values.variance_ratio), *cutoffs)


def _score_means(drawn: np.ndarray, mechanism: Mechanism, calibration: Calibration) -> np.ndarray:
    """Return the part of the scores of x and of y that is not chance."""
    centres, scales = np.reshape(calibration[:4], (2, 2, 1)).transpose(1, 0, 2)
    standard = np.nan_to_num((drawn - centres) / scales)
    return mechanism.dependence * standard[::-1] + mechanism.on_itself * standard


def _rate(values: Values, mechanism: Mechanism, means: np.ndarray, cutoff: float) -> float:
    _, other, own = mechanism
    chance = math.sqrt(1 - other**2 - own * (own + 2 * other * values.rho))
    return float(np.mean(scipy.special.ndtr((means - cutoff) / chance)))


def rates_as_if_normal(values: Values, mechanism: Mechanism) -> list[float]:
    """Return the shares of x and of y that the calibration for normal values really loses."""
    calibration = as_if_normal(values, mechanism)
    means = _score_means(_pairs(values, _FOR_RATES), mechanism, calibration)
    return [
        _rate(values, mechanism, *own)
        for own in zip(means, (calibration.x_cutoff, calibration.y_cutoff), strict=True)
    ]


@functools.lru_cache(maxsize=1 << 16)
def on_observed(values: Values, mechanism: Mechanism) -> Calibration:
    """Standardise the values as an analyst sees them, and find the cutoffs that give the rates."""
    usual = as_if_normal(values, mechanism)
    if not mechanism.dependence and not mechanism.on_itself:
        return usual
    seen = _rounded(values, _scores(values, _pairs(values, _FOR_RATES)))
    # Few digits, so that every machine finds the same numbers.
    centres, scales = np.nanmean(seen, axis=1), np.nanstd(seen, axis=1)
    scales = np.where(scales > 0, scales, 1.0).astype(np.float32).astype(float)
    centres = np.round(centres / scales, 6) * scales
    found = Calibration(
        centres[0], scales[0], centres[1], scales[1], usual.x_cutoff, usual.y_cutoff
    )

    def cutoff(means: np.ndarray, rate: float) -> float:
        def excess(trial: float) -> float:
            return _rate(values, mechanism, means, trial) - rate

        ends = (means.min() - 40, means.max() + 40)
        return round(scipy.optimize.brentq(excess, *ends, xtol=1e-9), 5) if rate else math.inf

    x_cutoff, y_cutoff = map(cutoff, _score_means(seen, mechanism, found), mechanism.rates)
    return found._replace(x_cutoff=x_cutoff, y_cutoff=y_cutoff)
