"""The distributions of simulated data, with mean 0 and variance 1, and scores cut from them."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

from pairperm._backends import Array
from pairperm._errors import InputError, one_of
from pairperm._random.streams import MAX_SUBJECTS, PURPOSES, Purpose, Stream


class Random:
    """Independent float64 draws of shape (..., n), with one row for each run."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._purpose = Purpose.DATA - 1
        self.drawn = 0  # for each run

    def _next(self, n: int) -> int:
        self._purpose, self.drawn = self._purpose + 1, self.drawn + n
        if self._purpose >= PURPOSES or n > 2 * MAX_SUBJECTS:
            raise InputError(
                f"A function may draw at most {PURPOSES - Purpose.DATA} times, "
                f"and at most {2 * MAX_SUBJECTS:,} values a time."
            )
        return self._purpose

    def uniform(self, n: int) -> Array:
        return self._stream.uniform(self._next(n), n).mT

    def normal(self, n: int) -> Array:
        return self._stream.normal(self._next(n), n).mT

    def exponential(self, n: int) -> Array:
        return -self._stream.ops.xp.log(self.uniform(n))


def _normal(xp: Any, random: Random, n: int, _: float) -> Array:
    return random.normal(n)


def _exponential(xp: Any, random: Random, n: int, _: float) -> Array:
    return random.exponential(n) - 1.0


def _laplace(xp: Any, random: Random, n: int, _: float) -> Array:
    centred = 2.0 * random.uniform(n) - 1.0
    return xp.copysign(xp.log(xp.abs(centred)), centred) / math.sqrt(2)


def _asymmetric_laplace(xp: Any, random: Random, n: int, kappa: float) -> Array:
    raw = random.exponential(n) / kappa - kappa * random.exponential(n)
    return (raw - (1 / kappa - kappa)) / math.sqrt(kappa**-2 + kappa**2)


def _student(xp: Any, random: Random, n: int, df: float) -> Array:
    # Bailey's polar form, with df - 2 in place of df to give variance 1.
    radius = xp.sqrt((df - 2) * xp.expm1(random.exponential(n) * (2 / df)))
    return radius * xp.cos(2 * math.pi * random.uniform(n))


def _log_normal(xp: Any, random: Random, n: int, sigma: float) -> Array:
    return xp.expm1(sigma * random.normal(n) - sigma**2 / 2) / math.sqrt(math.expm1(sigma**2))


def _chi_square(xp: Any, random: Random, n: int, df: float) -> Array:
    terms = [2.0 * random.exponential(n) for _ in range(int(df) // 2)]
    if df % 2:
        terms.append(random.normal(n) ** 2)
    return (sum(terms[1:], terms[0]) - df) / math.sqrt(2 * df)


@dataclass(frozen=True)
class _Family:
    draw: Callable[[Any, Random, int, float], Array]
    parameter: str = ""
    default: float = 0.0
    allows: Callable[[float], bool] = lambda _: True
    rule: str = ""
    # Scores are normal values cut into classes: these shares of x lie below the cuts.
    shares: Callable[[float], list[float]] = lambda _: []
    lowest: float = 0.0
    symmetric: bool = False  # about 0, so that rounding does not move the mean


FAMILIES = {
    "normal": _Family(_normal, symmetric=True),
    "exponential": _Family(_exponential),
    "laplace": _Family(_laplace, symmetric=True),
    "asymmetric-laplace": _Family(
        _asymmetric_laplace, "kappa", 2, lambda kappa: 1e-6 <= kappa <= 1e6, "from 1e-6 to 1e6"
    ),
    "t": _Family(
        _student,
        "df",
        5,
        lambda df: 2 < df < math.inf,
        "above 2, for a finite variance",
        symmetric=True,
    ),
    "log-normal": _Family(_log_normal, "sigma", 1, lambda s: 1e-6 <= s <= 5, "from 1e-6 to 5"),
    "chi-square": _Family(
        _chi_square, "df", 3, lambda df: df in range(1, 101), "a whole number from 1 to 100"
    ),
    "binary": _Family(_normal, "p", 0.5, lambda p: 0 < p < 1, "between 0 and 1", lambda p: [1 - p]),
    "ordinal": _Family(
        _normal,
        "levels",
        5,
        lambda levels: levels in range(2, 21),
        "a whole number from 2 to 20",
        lambda levels: [below / levels for below in range(1, int(levels))],
        lowest=1.0,
    ),
    # Scores from 1 to 5, with this share at one end and the rest spread evenly.
    **{
        name: _Family(_normal, "share", 0.8, lambda p: 0 < p < 1, "between 0 and 1", shares, 1.0)
        for name, shares in (
            ("floor", lambda p: [p + (1 - p) * step / 4 for step in range(4)]),
            ("ceiling", lambda p: [(1 - p) * step / 4 for step in range(1, 5)]),
        )
    },
}


@dataclass(frozen=True)
class Distribution:
    family: str
    value: float

    @classmethod
    def parse(cls, text: str) -> "Distribution":
        """Read 'normal', 't(df=5)' or 't(5)'."""
        match = re.fullmatch(r"([^()]*)\((?:(\w+)=)?([^()]*)\)", text.replace(" ", ""))
        name = one_of("distribution", match[1] if match else text, FAMILIES)
        family = FAMILIES[name]
        if not match:
            return cls(name, float(family.default))
        if not family.parameter or match[2] not in (None, family.parameter):
            takes = f"only {family.parameter}" if family.parameter else "no parameter"
            raise InputError(f"In {text!r}: {name} takes {takes}.")
        try:
            value = float(match[3])
        except ValueError:
            value = math.nan
        if not family.allows(value):
            raise InputError(f"In {text!r}: {family.parameter} must be {family.rule}.")
        return cls(name, value)

    def __str__(self) -> str:
        family = FAMILIES[self.family]
        if self.value == family.default:
            return self.family
        return f"{self.family}({family.parameter}={repr(self.value).removesuffix('.0')})"

    def draw(self, xp: Any, random: Random, n: int) -> Array:
        return FAMILIES[self.family].draw(xp, random, n, self.value)

    @property
    def is_symmetric(self) -> bool:
        return FAMILIES[self.family].symmetric

    @property
    def cuts(self) -> list[float]:
        return [NormalDist().inv_cdf(share) for share in FAMILIES[self.family].shares(self.value)]

    def scores(self, xp: Any, values: Array) -> Array:
        """Return the values, or for a family of scores their classes. NaN stays NaN."""
        if not self.cuts:
            return values
        passed = sum(xp.astype(values > cut, values.dtype) for cut in self.cuts)
        return xp.where(xp.isnan(values), values, passed + FAMILIES[self.family].lowest)

    def mean_gain(self, delta: float) -> float:
        """Return how much the mean grows if delta is added before any cut."""
        chance = NormalDist().cdf
        return sum(chance(delta - cut) - chance(-cut) for cut in self.cuts) if self.cuts else delta
