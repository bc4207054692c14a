"""P-values adjusted for testing many features."""

from dataclasses import replace

import numpy as np

from pairperm._analysis.inference.pvalues import Analysis
from pairperm._analysis.inference.statistic import observe
from pairperm._analysis.inputs.observations import Observations
from pairperm._analysis.inputs.standard_form import standardise
from pairperm._errors import InputError
from pairperm._methods.shared.method import PermutationTest
from pairperm._resampling.null_distributions.maxima import count_maxima
from pairperm._resampling.statistics.tails import strength

ADJUSTMENTS = ("bh", "holm", "max-t")


def benjamini_hochberg(pvalues: np.ndarray) -> np.ndarray:
    from scipy.stats import false_discovery_control

    return np.atleast_1d(false_discovery_control(pvalues))


def holm(pvalues: np.ndarray) -> np.ndarray:
    order = np.argsort(pvalues)
    stepped = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(stepped, 1)[np.argsort(order)]


def require_one_pattern(observations: Observations, features: np.ndarray) -> None:
    missing = np.isnan(np.concatenate((observations.x[features], observations.y[features]), axis=1))
    if len(others := np.flatnonzero((missing != missing[0]).any(axis=1))):
        first, other = (observations.label(features[row]) for row in (0, others[0]))
        raise InputError(
            f"max-t needs one missingness pattern for all features, but {first!r} and {other!r} "
            "differ in their missing values. Use 'holm' or 'bh', which allow that."
        )


def max_t(analysis: Analysis, observations: Observations, features: np.ndarray) -> np.ndarray:
    """Adjust by Westfall and Young's step-down, with the same permutations in every feature."""
    options, total = analysis.options, analysis.options.n_resamples
    # In the data's units, the feature with the largest values would outweigh all others.
    if not isinstance(options.method, PermutationTest) or options.method.has_units:
        raise InputError(
            f"max-t needs the permutation test, not {options.method_name!r}. Use 'holm' or 'bh'."
        )
    require_one_pattern(observations, features)
    chosen = observations.select(features, features.shape)
    data, _ = replace(analysis, standard=standardise(chosen, keep_subjects=True)).under_null()
    statistic = observe(options.backend, options.statistic, data)["statistic"]
    order = np.argsort(strength(np, options.alternative, statistic), kind="stable")
    counts = count_maxima(analysis.features(data.select(order)), options.alternative)
    shares = (counts + 1) / (total + 1)
    # These are other replicates than the feature's own, so chance alone could undercut its p-value.
    shares = np.maximum(shares, analysis.feature_results.pvalue[order])
    return np.maximum.accumulate(shares[::-1])[::-1][np.argsort(order)]
