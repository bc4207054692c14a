"""Checks and warnings for a test of two groups."""

import numpy as np
import scipy

from pairperm._analysis.diagnostics.small_samples import count_apart_from, is_small_or_tied, mode_of
from pairperm._analysis.inference.source import Source
from pairperm._analysis.inputs.decimals import largest
from pairperm._analysis.inputs.observations import Observations, sizes_of
from pairperm._backends import Array
from pairperm._methods.two_groups import ROLES
from pairperm._resampling.statistics.data import Data

_BASELINE_LEVEL = 0.001  # over all features
_MOST_UNDEFINED = 0.02  # of the replicates; at 0.025, no two-sided p-value is below 0.05
_AMPLE_IN_A_GROUP, _AMPLE_SKEWED_PAIRS = 10, 500  # values apart from the mode; pairs
_SKEWED, _LONG_TAILED, _TIED = 0.75, 5, 0.3  # the skewness, the kurtosis, and the mode's share


def _has_a_small_group(observations: Observations) -> np.ndarray:
    conditions = ((one.x, one.y) for one in observations.by_group().values())
    rarer = [count_apart_from(x, y, mode_of(np.concatenate((x, y), axis=1))) for x, y in conditions]
    return np.minimum(*rarer) < _AMPLE_IN_A_GROUP


@np.errstate(all="ignore")
def _is_far_from_normal(observations: Observations) -> np.ndarray:
    """Flag skewed, long-tailed or heavily tied values or changes, about their groups' means."""
    assert observations.groups is not None
    x, y, in_group = observations.x, observations.y, observations.groups.in_group
    flags = np.zeros(len(x), bool)
    for values in (x, y, x - y):
        is_seen, scaled = ~np.isnan(values), np.nan_to_num(values / largest(values)[:, None])
        centred, size = np.zeros_like(x), is_seen.sum(axis=1)
        for own in (is_seen & in_group, is_seen & ~in_group):
            centred += np.where(own, scaled - (np.vecdot(scaled, own) / own.sum(1))[:, None], 0)
        scores = centred / np.sqrt(np.sum(centred**2, axis=1) / size)[:, None]
        skewness, kurtosis = (np.sum(scores**power, axis=1) / size for power in (3, 4))
        is_tied = np.sum(values == mode_of(values), axis=1) > _TIED * size
        flags |= (np.abs(skewness) > _SKEWED) | (kurtosis > _LONG_TAILED) | is_tied
    return flags


def may_mislead_the_t_test(observations: Observations) -> np.ndarray:
    """Flag the features for which the t distribution may not hold.

    With skewed data, unequal groups or drop-out, hundreds of subjects are still too few.
    """
    smaller = np.minimum(*(sizes_of(one)[0] for one in observations.by_group().values()))
    flags = is_small_or_tied(observations.x, observations.y, True) | _has_a_small_group(
        observations
    )
    return flags | (_is_far_from_normal(observations) & (smaller <= _AMPLE_SKEWED_PAIRS))


def _differ_at_baseline(observations: Observations, statistics: np.ndarray) -> np.ndarray:
    """Flag a baseline difference, judged cautiously by the df of the smaller group."""
    sizes = (
        np.sum(~np.isnan(np.fmax(one.x, one.y)), 1) for one in observations.by_group().values()
    )
    tails = scipy.special.stdtr(np.minimum(*sizes) - 1, -np.abs(statistics))
    return 2 * tails * len(tails) < _BASELINE_LEVEL


@np.errstate(all="ignore")
def _has_skewed_dropout(observations: Observations) -> np.ndarray:
    """Flag the features where x or y is skewed, and differs between pairs and other subjects."""
    flags = np.zeros(len(observations.x), bool)
    for own, other in ((observations.x, observations.y), (observations.y, observations.x)):
        size, is_unpaired = np.sum(~np.isnan(own), axis=1), ~np.isnan(own) & np.isnan(other)
        scaled = own / largest(own)[:, None]
        centred = np.nan_to_num(scaled - (np.nansum(scaled, axis=1) / size)[:, None])
        scores = centred / np.sqrt(np.sum(centred**2, axis=1) / size)[:, None]
        unpaired = is_unpaired.sum(axis=1)
        shift = np.sum(scores * is_unpaired, axis=1) / np.sqrt(unpaired * (1 - unpaired / size))
        is_skewed = np.abs(np.sum(scores**3, axis=1) / size) > 1
        flags |= is_skewed & (unpaired >= 3) & (unpaired < size) & (np.abs(shift) > 2.5)
    return flags


def short_of_pairs(data: Data) -> np.ndarray:
    """Return the share of replicates that give a group under 3 pairs, and so tie with the data."""
    pairs, smaller = np.sum(~np.isnan(data.x + data.y), axis=1), np.minimum(data.n2, data.n3)

    def log_ways(n: Array, k: Array | int) -> np.ndarray:
        terms = scipy.special.gammaln(np.maximum(np.broadcast_arrays(n, k, n - k), -1) + 1.0)
        return terms[0] - terms[1] - terms[2]

    share = sum(
        np.exp(log_ways(pairs, k) + log_ways(data.n1 - pairs, size - k) - log_ways(data.n1, size))
        for size in (data.n2, data.n3)
        for k in range(3)
    )
    return np.where((pairs > 0) & (smaller > 2), np.minimum(share, 1), 0)


def are_unlike(observations: Observations) -> bool:
    """Return whether the small groups of one feature differ in both spread and drop-out."""
    changes = [
        (one.x - one.y)[~np.isnan(np.fmax(one.x, one.y))]
        for one in observations.by_group().values()
    ]
    lost = [np.isnan(one).mean() for one in changes]
    if max(lost) == 1 or np.ptp(lost) < 0.2 or min(map(len, changes)) >= 40:
        return False
    spreads = [np.nanmean(np.abs(one - np.nanmean(one))) for one in changes]
    return bool(max(spreads) > 1.5 * min(spreads))


def _decided_by_ties(source: Source) -> np.ndarray:
    """Flag the incomplete data whose permutation p-value is above 0.05 only through many ties."""
    found, options = source.analysis.feature_results, source.analysis.options
    if options.resampling == "sequential":  # its two tails come from different replicates
        return np.zeros(len(found.pvalue), bool)
    _, n2, n3 = sizes_of(source.observations)
    ties = found.greater + found.less - 1 - 2 / found.null_size  # the data and their mirror image
    without = found.pvalue - ties * (2 if options.alternative == "two-sided" else 1)
    is_two_tailed = options.alternative == "two-sided" or options.resampling == "exact"
    flags = (ties > _MOST_UNDEFINED) & (found.pvalue > 0.05) & (without <= 0.05) & ~found.constant
    return flags & is_two_tailed & ((n2 + n3)[source.features] > 0)


def warn_of_groups(source: Source) -> None:
    found, observations = source.analysis.feature_results, source.observations
    if "baseline_t" in found.details:
        source.warn(
            _differ_at_baseline(observations.select(source.features), found.details["baseline_t"]),
            "The groups differ at baseline far more than randomisation would allow. If they were "
            "not randomised after it was measured, adjusting for it is biased: leave baseline out.",
        )
    if source.analysis.options.resampling:
        is_short = short_of_pairs(source.analysis.standard.data) > _MOST_UNDEFINED
        source.warn(
            ~is_short & _decided_by_ties(source),
            "The values are so heavily tied that many permutations equal the data or leave a group "
            "without a fit. They count as ties, which makes the p-value conservative: without them "
            "it would be below 0.05.",
        )
        source.warn(
            is_short,
            "There are so few pairs that many permutations leave a group too few for its fit. They "
            "count as ties, which makes the p-value conservative and the interval unreliable.",
        )
        return
    for role, level in zip(
        ROLES, observations.groups.names if observations.groups else (), strict=False
    ):
        group = "a group" if level == "each group" else f"the group {level!r}"
        source.warn(
            found.diagnostics.get(f"singular_{role}", np.zeros(0, bool)),
            f"In {group}, a measurement is constant or the pairs lie exactly on a line. The fit "
            "is then a limit, which takes that to hold for the missing values too.",
        )
    flags = found.pvalue <= 0.05
    flags[flags] = _has_skewed_dropout(observations.select(source.features[flags]))
    source.warn(
        flags,
        "The values are skewed, and drop-out depends on them. Unless one measurement depends "
        "linearly on the other, the mixed model then rejects too often. Transform the values, or "
        "in a randomised trial use resampling='auto' (--resampling monte-carlo).",
    )
