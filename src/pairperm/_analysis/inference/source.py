"""What a result keeps in order to answer later questions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pairperm._analysis.designs.two_groups import group_sizes
from pairperm._analysis.inference.pvalues import Analysis
from pairperm._analysis.inputs.observations import Observations


@dataclass(frozen=True)
class Source:
    observations: Observations
    analysis: Analysis
    features: np.ndarray  # those in the analysis
    reasons: np.ndarray
    mu: float

    def deliver(self, values: np.ndarray) -> Any:
        """Values of the analysed features, with NaN for those that have no result."""
        everything = np.full(len(self.reasons), np.nan)
        everything[self.features] = values
        return self.observations.deliver(np.where(self.reasons == "", everything, np.nan))

    def details(self) -> dict[str, Any]:
        observations, found = self.observations, self.analysis.feature_results.details
        sizes = group_sizes(observations) if observations.groups else {}
        return {name: observations.deliver(size) for name, size in sizes.items()} | {
            name: self.deliver(values) for name, values in found.items()
        }

    def select(self, feature: int) -> "Source":
        rows = np.flatnonzero(self.features == feature)
        return Source(
            self.observations.select([feature]),
            self.analysis.select(rows),
            rows * 0,
            self.reasons[[feature]],
            self.mu,
        )
