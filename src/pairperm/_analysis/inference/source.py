"""What a result keeps in order to answer later questions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pairperm._analysis.designs.design import Design
from pairperm._analysis.inference.pvalues import Analysis
from pairperm._analysis.inputs.observations import Observations
from pairperm._errors import warn

# How a notebook shows a result. Reports are a higher layer, so the public functions pass it in.
AsHtml = Callable[[Any], str] | None


@dataclass(frozen=True)
class Source:
    observations: Observations
    analysis: Analysis
    features: np.ndarray  # those in the analysis
    reasons: np.ndarray
    mu: float
    design: Design
    as_html: AsHtml

    @property
    def is_one_result(self) -> bool:
        return not self.observations.shape and not self.reasons[0]

    def warn(self, flags: np.ndarray, message: str) -> None:
        """Warn of the flagged features among those in the analysis, if there are any."""
        if flags.any():
            warn(self.observations.which(self.features[flags]) + message)

    def deliver(self, values: np.ndarray) -> Any:
        """Deliver values of the analysed features, with NaN for those that have no result."""
        everything = np.full(len(self.reasons), np.nan)
        everything[self.features] = values
        return self.observations.deliver(np.where(self.reasons == "", everything, np.nan))

    def details(self) -> dict[str, Any]:
        observations, found = self.observations, self.analysis.feature_results.details
        sizes = self.design.sizes(observations)
        return {name: observations.deliver(size) for name, size in sizes.items()} | {
            name: self.deliver(values) for name, values in found.items()
        }

    def select(self, feature: int) -> "Source":
        rows = np.flatnonzero(self.features == feature)
        return replace(
            self,
            observations=self.observations.select([feature]),
            analysis=self.analysis.select(rows),
            features=rows * 0,
            reasons=self.reasons[[feature]],
        )
