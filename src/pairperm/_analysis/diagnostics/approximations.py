"""Where the law that a test is referred to is known to fail."""

import zlib

import numpy as np

from pairperm._analysis.inference.pvalues import Analysis
from pairperm._analysis.inference.source import Source
from pairperm._analysis.inputs.decimals import largest
from pairperm._analysis.inputs.observations import Observations, sizes_of

# Small p-values of t and z tests are checked against permutations, unless the data are ample: so
# many values of each arm apart from the commonest one, and so many pairs that differ, if any.
_AMPLE_VALUES, _AMPLE_PAIRS = 25, 15
_LEVEL, _CONFIRMED = 0.05, 0.06
_REPLICATES = 1_999
_WITH_OWN_WARNINGS = {"flat", "few_pairs", "lopsided"}
_MOST_CHECKED_VALUES = 4_000  # over all features; the others share the verdict
_AMPLE_IN_A_GROUP, _MOST_CHECKED_IN_GROUPS = 10, 12  # values; features, which take two fits each
_MOST_CHECKED_SUBJECTS, _AMPLE_SKEWED_PAIRS = 20_000, 500  # of two groups; of the smaller one
_SKEWED, _LONG_TAILED, _TIED = 0.75, 5, 0.3  # skewness, kurtosis, share of the commonest value


def _differing(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.sum((x < y) | (x > y), axis=1)


def _commonest(values: np.ndarray) -> np.ndarray:
    ordered, places = np.sort(values, axis=1), np.arange(values.shape[1])
    is_new = np.diff(ordered, axis=1, prepend=np.nan) != 0
    run = places - np.maximum.accumulate(np.where(is_new, places, 0), axis=1)
    return np.take_along_axis(ordered, run.argmax(axis=1)[:, None], axis=1)


def _rarer(x: np.ndarray, y: np.ndarray, commonest: np.ndarray) -> np.ndarray:
    return np.minimum(_differing(x, commonest), _differing(y, commonest))


def _has_a_small_group(observations: Observations) -> np.ndarray:
    conditions = ((one.x, one.y) for one in observations.by_group().values())
    rarer = [_rarer(x, y, _commonest(np.concatenate((x, y), axis=1))) for x, y in conditions]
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
        is_tied = np.sum(values == _commonest(values), axis=1) > _TIED * size
        flags |= (np.abs(skewness) > _SKEWED) | (kurtosis > _LONG_TAILED) | is_tied
    return flags


def _is_small_or_tied(x: np.ndarray, y: np.ndarray, of_means: bool) -> np.ndarray:
    both, pairs = np.concatenate((x, y), axis=1), np.sum(~np.isnan(x + y), axis=1)
    rarer = _rarer(x, y, commonest := _commonest(both))
    is_small_or_tied = (rarer < _AMPLE_VALUES) | ((pairs > 0) & (_differing(x, y) < _AMPLE_PAIRS))
    # The t-test of a few untied pairs is as good as any: their permutations could never reject.
    is_untied = np.sum(both == commonest, axis=1) == 1
    is_plain = is_untied & (2 * pairs == np.sum(~np.isnan(both), axis=1)) & (pairs < 6)
    return is_small_or_tied & ~(is_plain & of_means)


def _by_permutation(analysis: Analysis) -> np.ndarray:
    # A fixed seed would err the same way for all data of one size.
    seed = zlib.crc32(
        b"".join(np.ascontiguousarray(one).tobytes() for one in analysis.standard.data)
    )
    trial = analysis.with_options(
        backend_name="numpy",
        device=None,
        dtype="float64",
        n_resamples=_REPLICATES,
        seed=seed,
        pvalue_rule="add-one",
    )
    # Rerun, it skips what only a report needs.
    return trial.with_options(resampling="monte-carlo").at(trial.mu).feature_results.pvalue


def unconfirmed(source: Source) -> tuple[np.ndarray, float]:
    """Significant features that permutations do not bear out, and the first's p-value by those.

    Where x and y are exchangeable, this leaves at most 6% significant without a warning.
    """
    analysis, found = source.analysis, source.analysis.feature_results
    flags = (found.pvalue <= _LEVEL) & (found.se > 0)
    for name in _WITH_OWN_WARNINGS & found.diagnostics.keys():
        flags &= ~found.diagnostics[name]
    if analysis.options.resampling or not flags.any():
        return np.zeros_like(flags), np.nan
    chosen = source.observations.select(source.features[flags])
    of_means = analysis.options.method.estimand.scale == "numbers"
    is_small_or_tied, most = (
        _is_small_or_tied(chosen.x, chosen.y, of_means),
        _MOST_CHECKED_VALUES // chosen.x.shape[1],
    )
    if chosen.groups:
        # With skewed data, unequal groups or drop-out, hundreds of subjects are still too few.
        smaller = np.minimum(*(sizes_of(one)[0] for one in chosen.by_group().values()))
        is_small_or_tied |= _has_a_small_group(chosen)
        is_small_or_tied |= _is_far_from_normal(chosen) & (smaller <= _AMPLE_SKEWED_PAIRS)
        most = min(_MOST_CHECKED_IN_GROUPS, _MOST_CHECKED_SUBJECTS // chosen.x.shape[1])
    flags[flags] = is_small_or_tied
    rows = np.flatnonzero(flags)
    if not len(rows) or not most:
        return flags, np.nan
    checked = rows[np.argsort(found.pvalue[rows])][:: -(-len(rows) // most)]
    permuted = _by_permutation(analysis.select(checked))
    # For ranks and for 0 and 1, the permutation law is the true one in the far tail too.
    limit = _CONFIRMED if of_means else np.clip(5 * found.pvalue[checked], 0.015, _CONFIRMED)
    fails = permuted > limit
    flags[rows] = fails.any()
    flags[checked] = fails
    return flags, permuted[fails][0] if fails.any() and len(rows) == 1 else np.nan


def cannot_be_shifted(source: Source) -> np.ndarray:
    """Taking mu from x makes differences of all equal pairs, with no spread to show their error."""
    x, y = (
        condition[source.features] for condition in (source.observations.x, source.observations.y)
    )
    if not source.mu or not len(x):
        return np.zeros(len(x), bool)
    pairs, differing = np.sum(~np.isnan(x + y), axis=1), _differing(x, y)
    both = np.concatenate((x, y), axis=1)
    rarer, values = _differing(both, _commonest(both)), np.sum(~np.isnan(both), axis=1)
    return ((differing < _AMPLE_PAIRS) & (3 * differing < pairs)) | (
        (rarer < _AMPLE_PAIRS) & (4 * rarer < values)
    )
