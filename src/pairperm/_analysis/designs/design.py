"""All that differs between a test of one group and a test of two."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pairperm._analysis.inputs.observations import Observations
from pairperm._analysis.inputs.standard_form import StandardForm
from pairperm._methods.shared.method import Method
from pairperm._text import Facts, printable

if TYPE_CHECKING:
    from pairperm._analysis.inference.source import Source


class Effect(NamedTuple):
    """An estimate with its confidence interval, whose ends may be NaN."""

    estimate: float
    low: float
    high: float

    def reversed(self) -> Effect:
        return Effect(-self.estimate, -self.high, -self.low)

    def positive(self) -> Effect:
        return self.reversed() if self.estimate < 0 else self

    def shown(self, value: float) -> str:
        """Round to two digits of the interval's reach, but never to a 0 that is not there."""
        reaches = [abs(end - self.estimate) for end in (self.low, self.high) if math.isfinite(end)]
        scale = min(filter(None, reaches), default=abs(self.estimate) / 10)
        if not value or not scale or not math.isfinite(value + scale):
            return f"{value + 0.0:.3g}"
        decimals = max(1 - math.floor(math.log10(scale)), -math.floor(math.log10(abs(value))))
        if decimals > 6 or abs(value) >= 1e9:
            return f"{value:.3g}"
        return f"{value:,.{max(0, decimals)}f}"

    def in_words(self, higher: str = "higher", lower: str = "lower") -> str:
        return f"{self.shown(abs(self.estimate))} {lower if self.estimate < 0 else higher}"


def sizes_in_words(names: tuple[str, str], pairs: int, x_only: int, y_only: int) -> str:
    x, y = map(printable, names)
    return f"{pairs:,} pairs, {x_only:,} {x} only, {y_only:,} {y} only"


class Design(ABC):
    """A design owns the standard form of its data, its warnings and its description."""

    reassigned: str  # what a replicate reassigns
    has_effect_size: bool
    simpler_test = ""  # a sentence that names a test to use where the mixed model is doubtful

    @abstractmethod
    def why_untestable(self, observations: Observations, method: Method) -> np.ndarray:
        """Return for each feature why the method cannot take its data, or ""."""

    @abstractmethod
    def standardise(self, observations: Observations, method: Method) -> StandardForm: ...

    @abstractmethod
    def why_undefined(self, one: Observations, method: Method, details: dict[str, float]) -> str:
        """Explain why one feature has no result despite enough subjects, and give a remedy."""

    @abstractmethod
    def sizes(self, observations: Observations) -> dict[str, np.ndarray]:
        """Return any sizes that a result reports beside those of all subjects together."""

    @abstractmethod
    def needs_checking(self, observations: Observations, method: Method) -> tuple[np.ndarray, int]:
        """Flag the features whose t distribution needs checking, and say how many to check."""

    @abstractmethod
    def way_to_permute(self, source: Source) -> str: ...

    @abstractmethod
    def warn(self, source: Source) -> None: ...

    @abstractmethod
    def facts(self, result: dict[str, Any], source: Source) -> Facts:
        """Describe the data of one feature."""

    @abstractmethod
    def notes(self, source: Source) -> Facts:
        """Give advice, and say what was chosen for the user."""

    @abstractmethod
    def claim(self, source: Source, feature: int, effect: Effect) -> tuple[str, Effect]:
        """State a feature's effect in words. Also return it in the direction that they give it."""

    @abstractmethod
    def methods(self, source: Source, tests: str, hypothesis: str) -> list[str]:
        """Return the first sentences of a paragraph on the methods."""
