"""The data on which a test's t or normal distribution is known to fail."""

import zlib

import numpy as np

from pairperm._analysis.diagnostics.small_samples import AMPLE_PAIRS, count_differing, mode_of
from pairperm._analysis.inference.pvalues import Analysis
from pairperm._analysis.inference.source import Source

_LEVEL, _CONFIRMED = 0.05, 0.06
_REPLICATES = 1_999
_WITH_OWN_WARNINGS = {"flat", "few_pairs", "lopsided"}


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
    """Flag the significant features that permutations do not confirm.

    If just one feature is checked and flagged, its permutation p-value is returned too. Where x and
    y are exchangeable, at most 6% of features remain significant without a warning.
    """
    analysis, found = source.analysis, source.analysis.feature_results
    flags = (found.pvalue <= _LEVEL) & (found.se > 0)
    for name in _WITH_OWN_WARNINGS & found.diagnostics.keys():
        flags &= ~found.diagnostics[name]
    if analysis.options.resampling or not flags.any():
        return np.zeros_like(flags), np.nan
    chosen = source.observations.select(source.features[flags])
    of_means = analysis.options.method.estimand.scale == "numbers"
    flags[flags], most = source.design.needs_checking(chosen, analysis.options.method)
    rows = np.flatnonzero(flags)
    if not len(rows) or not most:
        return flags, np.nan
    checked = rows[np.argsort(found.pvalue[rows])][:: -(-len(rows) // most)]
    permuted = _by_permutation(analysis.select(checked))
    # For ranks and for 0 and 1, the permutation distribution is right in the far tail too.
    limit = _CONFIRMED if of_means else np.clip(5 * found.pvalue[checked], 0.015, _CONFIRMED)
    fails = permuted > limit
    flags[rows] = fails.any()
    flags[checked] = fails
    return flags, permuted[fails][0] if fails.any() and len(rows) == 1 else np.nan


def cannot_be_shifted(source: Source) -> np.ndarray:
    """Flag data so heavily tied that subtracting mu would invent a certain difference."""
    x, y = (
        condition[source.features] for condition in (source.observations.x, source.observations.y)
    )
    if not source.mu or not len(x):
        return np.zeros(len(x), bool)
    pairs, differing = np.sum(~np.isnan(x + y), axis=1), count_differing(x, y)
    both = np.concatenate((x, y), axis=1)
    rarer, values = count_differing(both, mode_of(both)), np.sum(~np.isnan(both), axis=1)
    return ((differing < AMPLE_PAIRS) & (3 * differing < pairs)) | (
        (rarer < AMPLE_PAIRS) & (4 * rarer < values)
    )
