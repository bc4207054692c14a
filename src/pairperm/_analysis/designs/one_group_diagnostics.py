"""Checks, warnings and advice for a test of one group."""

import numpy as np
import scipy

from pairperm._analysis.inference.pvalues import Analysis
from pairperm._analysis.inference.source import Source
from pairperm._analysis.inputs.observations import sizes_of
from pairperm._methods.mixed_model import too_few_pairs
from pairperm._methods.shared.method import PermutationTest
from pairperm._methods.shared.sizes import UNPAIRED_IN_ONE_CONDITION
from pairperm._resampling.statistics.tails import strength

# With at most this many unpaired x or y, one reassignment can outweigh all the pairs.
_FEW_UNPAIRED = 4


def _unused(source: Source) -> np.ndarray:
    options = source.analysis.options
    n1, n2, n3 = (size[source.features] for size in sizes_of(source.observations))
    uses_pairs, uses_unpaired = options.method.uses(n1, n2, n3, options.weight)
    # Values that a weight of 0 or 1, or a test of pairs alone, leaves out on purpose are no loss.
    wants_pairs, wants_unpaired = options.method.uses(2, 2, 2, options.weight)
    return 2 * n1 * (wants_pairs & ~uses_pairs) + (n2 + n3) * (wants_unpaired & ~uses_unpaired)


def _decided_by_few_unpaired(analysis: Analysis) -> np.ndarray:
    """Flag the p-values that are far larger than T, and the pairs alone, would suggest."""
    found, options, data = analysis.feature_results, analysis.options, analysis.standard.data
    uses = options.method.uses(data.n1, data.n2, data.n3, options.weight)
    flags = uses.pairs & uses.unpaired & (np.minimum(data.n2, data.n3) <= _FEW_UNPAIRED)
    flags &= (found.pvalue > max(0.01, 10 * options.smallest_pvalue)) & (found.pvalue < 1)
    flags &= 2.0 ** (1 - data.n1) < found.pvalue / 100
    flags &= strength(np, options.alternative, found.statistic) > 3
    if not (
        isinstance(options.method, PermutationTest) and not options.method.has_units and flags.any()
    ):
        return np.zeros_like(flags)
    data, limit = analysis.select(np.flatnonzero(flags)).under_null()[0], found.pvalue[flags] / 200
    mean, squares = np.sum(data.differences, axis=1) / data.n1, np.sum(data.differences**2, axis=1)
    with np.errstate(all="ignore"):
        t = mean * np.sqrt((data.n1 - 1) / np.maximum(squares / data.n1 - mean**2, 0))
    statistic = analysis.standard.sign[flags] * found.statistic[flags]
    of_pairs = scipy.special.stdtr(data.n1 - 1, -np.sign(statistic) * t)
    tails = (of_pairs, scipy.special.ndtr(-np.abs(statistic)))
    flags[flags] = np.maximum(*tails) < limit
    return flags


def _warn_of_a_product(source: Source) -> None:
    found, n1 = source.analysis.feature_results, source.analysis.standard.data.n1
    if source.analysis.options.alternative != "two-sided":
        return
    source.warn(n1 < 4, "With fewer than 4 pairs, a two-sided p-value cannot reach 0.05.")
    signs = np.sign(found.details["statistic_pairs"]) * np.sign(found.details["statistic_singles"])
    source.warn(
        (signs < 0) & (found.pvalue <= 0.1),
        "The pairs and the unpaired observations differ in opposite directions, so the small "
        "p-value shows no common effect.",
    )


def warn_of_one_group(source: Source) -> None:
    unused, sizes = _unused(source), sizes_of(source.observations)
    one_arm = UNPAIRED_IN_ONE_CONDITION.allow(*sizes)[source.features[unused > 0]].any()
    source.warn(
        unused > 0,
        f"{unused.sum():,} {'value is' if unused.sum() == 1 else 'values are'} unused. The test "
        "takes the pairs only if there are at least 2, and the unpaired observations only if there "
        f"are at least 2 of x and 2 of y. derrick_test, {'one_arm_test, ' if one_arm else ''}"
        "mixed_model_test, looney_jones_test and maritz_test can use them.",
    )
    source.warn(
        _decided_by_few_unpaired(source.analysis),
        "A few unpaired observations decide this p-value. Some of their reassignments have almost "
        "no variance, and outweigh pairs that show a clear difference. Use weight=1 for the pairs "
        "alone, or mixed_model_test.",
    )
    if source.analysis.options.method.factors and len(source.features):
        _warn_of_a_product(source)


def _is_liberal(x: np.ndarray, y: np.ndarray) -> bool:
    """Return whether the comparison studies show the paper's test to be liberal for such data."""
    paired = ~np.isnan(x - y)
    samples = [sample[~np.isnan(sample)] for sample in (x, y)]
    scale = max(np.ptp(sample) for sample in samples) or 1
    variances = [np.var(sample / scale) for sample in samples]
    if max(variances) <= 2.5 * min(variances):
        return False
    steady, variable = (len(samples[place]) - paired.sum() for place in np.argsort(variances))
    centred = ((x - y)[paired] - np.mean((x - y)[paired])) / scale
    is_skewed = abs(np.mean(centred**3)) > np.mean(centred**2) ** 1.5
    return bool((2 * variable <= steady and variable < 15) or (is_skewed and paired.sum() < 30))


def advice(source: Source) -> str:
    """Name a better test for the data of one feature, or return ""."""
    options, observations = source.analysis.options, source.observations
    n1, n2, n3 = (int(size[0]) for size in sizes_of(observations))
    if options.method_name == "mixed-model" and n2 + n3 and not too_few_pairs(n1, n2 + n3):
        return (
            "If drop-out depends on the observed values, this standard error is too small. Use "
            "se='observed' (mixed-model-observed)."
        )
    if options.method_name == "welch" and n1 and not (options.own or options.resampling):
        return (
            "This test ignores the pairing, so it is conservative for a positive correlation and "
            "liberal for a negative one. derrick_test (derrick) allows for the pairing."
        )
    if options.method_name != "permutation":
        return ""
    if _unused(source).any():
        model = "mixed_model_test(se='observed') (mixed-model-observed)"
        better = "derrick_test (derrick)" if too_few_pairs(n1, n2 + n3) else model
        return f"{better} uses all values."
    if n1 >= 2 and min(n2, n3) >= 2 and _is_liberal(observations.x[0], observations.y[0]):
        return (
            "With these sizes and unequal variances, this test can reject too often. "
            "adaptive_test (adaptive) holds its level better."
        )
    return ""
