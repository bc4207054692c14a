"""A statistic of real features, with all that is needed to resample it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from pairperm._backends import Backend
from pairperm._resampling.null_distributions.discrete_distribution import DiscreteDistribution
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.observed import Statistic

MAX_RESAMPLES = 1_000_000_000
# Crossing, quantiles and the null distribution hold all the replicates of a feature at once.
MAX_HELD_RESAMPLES = 10_000_000

# From the numbers of some features and their null distributions to a result for each.
Summary: TypeAlias = Callable[[np.ndarray, DiscreteDistribution], np.ndarray]


class Uses(NamedTuple):
    """Whether the pairs, and whether the unpaired observations, enter the statistic."""

    pairs: np.ndarray
    unpaired: np.ndarray


@dataclass(frozen=True)
class Features:
    backend: Backend
    statistic: Statistic
    data: Data  # on the host, with a row for each feature
    uses: Uses
    n_resamples: int
    seed: int
    is_literal: bool = False  # whether each replicate computes the statistic from its data
    work: int = 1  # of a replicate of one feature, in replicates of the paper's test

    def __len__(self) -> int:
        return self.data.n1.shape[0]


def in_feature_order(pieces: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Join the results of groups of features, each with its features' numbers, into one array."""
    numbers, results = map(np.concatenate, zip(*pieces, strict=True))
    return results[np.argsort(numbers)]
