"""Searching for the size or the difference that gives a power, with few simulations.

Steps follow power = Φ(c·s − critical), in which s is √n or the difference. Short simulations find
the neighbourhood, and only there are all the runs spent.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import NormalDist

from pairperm._errors import InputError
from pairperm._planning.scenario import Rate

FEWEST_SUBJECTS, MOST_SUBJECTS = 5, 20_000
_PILOT_SHARE, _SHORTEST_PILOT, _MOST_STEPS = 8, 400, 40
_NORMAL = NormalDist()


class OutOfReachError(InputError):
    """No difference in the direction of a search has the power."""


@dataclass
class Curve:
    """What the simulations so far say of the s that gives the target."""

    target: float
    critical: float
    _seen: list[tuple[float, float]] = field(default_factory=list)  # log s, and its variance

    def _error(self, found: Rate) -> float:
        """Return the standard error that a rate would have if it equalled the target."""
        return max(found.se, math.sqrt(self.target * (1 - self.target) / found.runs))

    def add(self, s: float, found: Rate) -> None:
        score = _NORMAL.inv_cdf(self.target)
        goal = self.critical + score
        reached = self.critical + _NORMAL.inv_cdf(min(max(found.rate, 0.001), 0.999))
        factor = goal / max(reached, goal / 2)
        noise = self._error(found) / (_NORMAL.pdf(score) * goal)
        # The curve's form is only roughly right, so a long step is worth less.
        self._seen.append((math.log(s * factor), noise**2 + (math.log(factor) / 2) ** 2))

    def estimate(self) -> tuple[float, float]:
        """Return the curve's slope s, and its relative error."""
        precision = sum(1 / variance for _, variance in self._seen)
        mean = sum(value / variance for value, variance in self._seen) / precision
        return math.exp(mean), 1 / math.sqrt(precision)

    def relative_error(self, found: Rate) -> float:
        """Return the relative error of s from one simulation."""
        score = _NORMAL.inv_cdf(self.target)
        return self._error(found) / (_NORMAL.pdf(score) * (self.critical + score))


def _pilot_runs(runs: int) -> int:
    return min(runs, max(_SHORTEST_PILOT, runs // _PILOT_SHARE))


def _is_near(found: Rate, target: float) -> bool:
    return abs(found.rate - target) < max(3 * found.se, 0.3 * min(target, 1 - target))


def least_size(
    simulate: Callable[[int, int], Rate], curve: Curve, runs: int, n: int, name: str
) -> tuple[int, float, Rate]:
    """Find a size that reaches the target, and is within its error of the least size that does."""
    too_few, enough, best = FEWEST_SUBJECTS - 1, MOST_SUBJECTS + 1, None
    length, tried = _pilot_runs(runs), set()
    while True:
        n = min(max(n, too_few + 1), enough - 1)
        length = runs if n in tried else length
        found = simulate(n, length)
        tried.add(n)
        curve.add(math.sqrt(n), found)
        least, error = curve.estimate()[0] ** 2, 2 * n * curve.relative_error(found)
        if length == runs and found.rate >= curve.target:
            enough, best = n, (found, error)
        elif length == runs:
            too_few = n
        if too_few == MOST_SUBJECTS:
            raise InputError(
                f"{name} has a power of only {found.rate:.3f} at the limit of {n:,} subjects."
            )
        if best and (enough - too_few <= max(1, best[1]) or enough - least <= best[1]):
            return enough, best[1], best[0]
        length = runs if _is_near(found, curve.target) else length
        n = round(least)


def least_effect(
    simulate: Callable[[float, int], Rate], curve: Curve, runs: int, effect: float, name: str
) -> tuple[float, float]:
    """Find the least effect that reaches the target, and its Monte Carlo error."""
    length, low, high = _pilot_runs(runs), 0.0, math.inf
    for _ in range(_MOST_STEPS):
        found = simulate(effect, length)
        curve.add(effect, found)
        estimate, error = curve.estimate()
        if length == runs and abs(found.rate - curve.target) < 3 * max(found.se, 1 / runs):
            return estimate, estimate * error
        if _is_near(found, curve.target):
            length = runs
        else:
            low, high = (effect, high) if found.rate < curve.target else (low, effect)
        effect = estimate if low < estimate < high else min(2 * low, (low + high) / 2) or high / 2
    raise OutOfReachError(
        f"No difference gives {name} a power of {curve.target:g}; enrol more subjects."
    )
