"""Warnings about what a result means, and advice on a better test."""

import numpy as np
import scipy

from pairperm._analysis.designs.two_groups import (
    are_unlike,
    short_of_pairs,
    skewed_drop_out,
    unlike_at_baseline,
)
from pairperm._analysis.diagnostics.approximations import cannot_be_shifted, unconfirmed
from pairperm._analysis.inference.intervals import inverted_if_much_shorter
from pairperm._analysis.inference.pvalues import Analysis
from pairperm._analysis.inference.source import Source
from pairperm._analysis.inputs.observations import sizes_of
from pairperm._backends import backend_for
from pairperm._errors import warn
from pairperm._methods.mixed_model import too_few_pairs
from pairperm._methods.shared.method import PermutationTest
from pairperm._methods.shared.sizes import UNPAIRED_IN_ONE_CONDITION
from pairperm._methods.two_groups import ROLES
from pairperm._resampling.statistics.tails import strength

# With at most this many singles in an arm, a single regrouping can outweigh all pairs.
_FEW_UNPAIRED = 4
_MOST_UNDEFINED = 0.02  # of the replicates; at 0.025, no two-sided p-value is below 0.05


def _warn_of(source: Source, flags: np.ndarray, message: str) -> None:
    if flags.any():
        warn(source.observations.which(source.features[flags]) + message)


def _unused(source: Source) -> np.ndarray:
    options = source.analysis.options
    n1, n2, n3 = (size[source.features] for size in sizes_of(source.observations))
    uses_pairs, uses_unpaired = options.method.uses(n1, n2, n3, options.weight)
    # Values that a weight of 0 or 1, or a test of pairs alone, leaves out on purpose are no loss.
    wants_pairs, wants_unpaired = options.method.uses(2, 2, 2, options.weight)
    return 2 * n1 * (wants_pairs & ~uses_pairs) + (n2 + n3) * (wants_unpaired & ~uses_unpaired)


def _warn_unused(source: Source) -> None:
    unused, sizes = _unused(source), sizes_of(source.observations)
    one_arm = UNPAIRED_IN_ONE_CONDITION.allow(*sizes)[source.features[unused > 0]].any()
    _warn_of(
        source,
        unused > 0,
        f"{unused.sum():,} {'value is' if unused.sum() == 1 else 'values are'} unused, since the "
        "test takes pairs only if there are at least 2, and singles only if each arm has at least "
        f"2. derrick_test, {'one_arm_test, ' if one_arm else ''}mixed_model_test, "
        "looney_jones_test and maritz_test can use them.",
    )


def _decided_by_few_unpaired(analysis: Analysis) -> np.ndarray:
    """T and the pairs alone both speak far more strongly than the permutation p-value does."""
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
    mean, squares = data.differences.sum(axis=1) / data.n1, np.sum(data.differences**2, axis=1)
    with np.errstate(all="ignore"):
        t = mean * np.sqrt((data.n1 - 1) / np.maximum(squares / data.n1 - mean**2, 0))
    statistic = analysis.standard.sign[flags] * found.statistic[flags]
    of_pairs = scipy.special.stdtr(data.n1 - 1, -np.sign(statistic) * t)
    tails = (of_pairs, scipy.special.ndtr(-np.abs(statistic)))
    flags[flags] = np.maximum(*tails) < limit
    return flags


def _warn_of_the_approximation(source: Source) -> None:
    found, permutes = source.analysis.feature_results, bool(source.analysis.options.resampling)
    remedy = f"resampling='auto' (--method {source.analysis.options.method_name}-permuted)"
    instead = ", or derrick_test"
    if groups := source.observations.groups:
        remedy, instead = "resampling='auto' (--resampling monte-carlo)", ""
    flags, pvalue = unconfirmed(source)
    shown = "" if np.isnan(pvalue) else f": permutations give about {pvalue:.2g}"
    messages = {
        "flat": "The variance of the ranks is zero, so the t law does not apply, and the p-value "
        "is that of their permutations.",
        "rival": "The likelihood has a rival mode that fits almost as well and gives another "
        "estimate, so a small change in the data can turn the result."
        + " derrick_test needs no fit."
        * bool(instead),
        "few_pairs": "With so few pairs beside the singles, the mixed model's t law rejects too "
        f"often. Use {remedy}{instead}.",
        "lopsided": "One group has few pairs and the other many more. Adjusted for the baseline, "
        f"the t law then rejects too often. Use {remedy}, or leave the baseline out.",
    }
    for role, level in zip(ROLES, groups.names if groups else (), strict=False):
        group = "a group" if level == "each group" else f"the group {level!r}"
        messages[f"singular_{role}"] = (
            f"In {group}, a measurement is constant or the pairs lie exactly on a line. The fit "
            "is then a limit, which takes that to hold for the missing values too."
        )
    for name, flagged in found.diagnostics.items():
        if name == "rival" or not permutes or (name == "flat" and source.analysis.is_redirected):
            _warn_of(source, flagged, messages[name])
    _warn_of(
        source,
        flags,
        f"On data this {'few, skewed' if groups else 'few'} or tied, the test's approximate law "
        f"can give too small a p-value{shown}. Use {remedy}.",
    )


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


def _warn_of_groups(source: Source) -> None:
    found, observations = source.analysis.feature_results, source.observations
    if "baseline_t" in found.details:
        _warn_of(
            source,
            unlike_at_baseline(observations.select(source.features), found.details["baseline_t"]),
            "The groups differ at baseline far more than randomisation would allow. If they were "
            "not randomised after it was measured, adjusting for it is biased: leave baseline out.",
        )
    if source.analysis.options.resampling:
        is_short = short_of_pairs(source.analysis.standard.data) > _MOST_UNDEFINED
        _warn_of(
            source,
            ~is_short & _decided_by_ties(source),
            "The values are so heavily tied that many permutations equal the data or leave a group "
            "without a fit. They count as ties, which makes the p-value conservative: without them "
            "it would be below 0.05.",
        )
        _warn_of(
            source,
            is_short,
            "There are so few pairs that many permutations leave a group too few for its fit. They "
            "count as ties, which makes the p-value conservative and the interval unreliable.",
        )
        return
    flags = found.pvalue <= 0.05
    flags[flags] = skewed_drop_out(observations.select(source.features[flags]))
    _warn_of(
        source,
        flags,
        "The values are skewed, and drop-out depends on them. Unless one measurement is a straight "
        "line in the other, the mixed model then rejects too often. Transform the values, or in a "
        "randomised trial use resampling='auto' (--resampling monte-carlo).",
    )


def _warn_of_other_visits(source: Source) -> None:
    predictors = source.observations.dropout_predictors
    if predictors is None or not source.analysis.options.method.allows_dropout:
        return
    found = predictors[source.features]
    named = " and ".join(map(repr, list(dict.fromkeys(filter(None, found)))[:3]))
    _warn_of(
        source,
        found != "",
        f"The values of {named} predict who is missing, but a comparison uses only its own two "
        "visits. The estimate can then be badly biased, and the p-value misleading. Fit a model "
        "of all visits, such as that of R's package mmrm.",
    )


def warn_of_the_test(source: Source, *other_sides: Source) -> None:
    """The sides of a test for equivalence have the same data."""
    sides = (source, *other_sides)
    for side in sides:
        _warn_of_the_approximation(side)
    _warn_of(
        source,
        np.any([cannot_be_shifted(side) for side in sides], axis=0),
        "Few pairs differ, or few values differ from the commonest, and such data cannot be "
        "shifted by a mu or a margin: the p-value can be far too small. For proportions, use a "
        "score test such as Tango's.",
    )
    analysis, found = source.analysis, source.analysis.feature_results
    _warn_unused(source)
    _warn_of_other_visits(source)
    if source.observations.groups:
        _warn_of_groups(source)
    for flags, message in (
        (found.constant, "The data are constant, or x equals y + mu throughout, so p = 1."),
        (
            (found.se == 0) & ~found.constant,
            "A variance is zero, so the statistic may be infinite and the interval a point; "
            "only a permutation p-value means much here.",
        ),
        (
            found.coarse,
            "The values differ only in the last digits of their number type, so many replicates "
            "count as ties and the p-value is conservative.",
        ),
        (
            found.dwarfed,
            "A few values are so much larger than the rest that moving the rest changes only the "
            "last digits, so many replicates count as ties and the p-value is conservative. Check "
            "the largest values, or use rank_test.",
        ),
        (found.pvalue == 0, "No replicate was as extreme, and the paper's rule then gives p = 0."),
        (
            _decided_by_few_unpaired(analysis),
            "So few singles decide this p-value: some of their regroupings have almost no "
            "variance, and outweigh pairs that show a clear difference. Use weight=1 for the pairs "
            "alone, or mixed_model_test.",
        ),
    ):
        _warn_of(source, flags, message)
    if source.observations.shape and source.observations.model is not None:
        smallest = backend_for(None, source.observations.model).smallest_safe_number
        _warn_of(
            source,
            (found.pvalue > 0) & (found.pvalue < smallest),
            f"The p-value is below {smallest:.0e}, which JAX's default 32-bit mode turns into 0 in "
            "any operation on it. Use numpy.asarray(result.pvalue), or enable jax_enable_x64.",
        )
    if analysis.options.method.factors and len(source.features):
        _warn_of_a_product(source)


def _warn_of_a_product(source: Source) -> None:
    found, n1 = source.analysis.feature_results, source.analysis.standard.data.n1
    if source.analysis.options.alternative != "two-sided":
        return
    _warn_of(source, n1 < 4, "With fewer than 4 pairs, a two-sided p-value cannot reach 0.05.")
    signs = np.sign(found.details["statistic_pairs"]) * np.sign(found.details["statistic_singles"])
    _warn_of(
        source,
        (signs < 0) & (found.pvalue <= 0.1),
        "The pairs and the singles differ in opposite directions, so the small p-value shows no "
        "common effect.",
    )


def warn_of_a_wide_interval(
    source: Source, alpha: float, ends: tuple[np.ndarray, np.ndarray]
) -> None:
    if shorter := inverted_if_much_shorter(source.analysis, alpha, ends):
        (rows, (low, high)), few = shorter, "subjects" if source.observations.groups else "singles"
        warn(
            f"{source.observations.which(source.features[rows])}The quantile interval is far too "
            f"wide, since there are few {few} and the effect is far from mu. Inversion gives "
            f"{low:.6g} to {high:.6g}{' for the first' if len(rows) > 1 else ''}: use "
            "method='inversion' (--interval inversion)."
        )


def warn_if_out_of_reach(
    analysis: Analysis, name: str, alpha: float, pvalues: np.ndarray, adjusted: np.ndarray
) -> None:
    """Where more replicates, and not more data, are what an adjusted p-value lacks."""
    options, floor = analysis.options, analysis.options.smallest_pvalue
    tested = int(np.sum(~np.isnan(pvalues)))
    if name == "max-t":
        floor = max(floor, 1 / (options.n_resamples + 1))
    limited = (pvalues <= floor * (1 + 1e-9)) & (adjusted > alpha)
    if floor * (tested if name == "holm" else 1) <= alpha and not (name == "bh" and limited.any()):
        return
    needed, sides = alpha / (1 if name == "max-t" else tested), 2
    enough = 20 * sides / options.method.level_of_parts(needed)
    remedy = f"n_resamples={enough:,.0f} (--n-resamples)"
    if "sequential" in options.method.resampling and name != "max-t":
        more = (
            f" with max_resamples={enough:,.0f}"
            if enough > 20e6 or options.resampling == "sequential"
            else ""
        )
        remedy = f"resampling='sequential' (--resampling sequential){more}, or {remedy}"
    warn(
        f"The replicates cannot show a p-value below {floor:.2g}, which is too large for {name} "
        f"on {tested:,} features at the level {alpha:g}. Use {remedy}."
    )


def _is_liberal(x: np.ndarray, y: np.ndarray) -> bool:
    """The cases in which the comparison studies show the paper's test to reject too often."""
    paired = ~np.isnan(x - y)
    conditions = [condition[~np.isnan(condition)] for condition in (x, y)]
    scale = max(np.ptp(condition) for condition in conditions) or 1
    variances = [np.var(condition / scale) for condition in conditions]
    if max(variances) <= 2.5 * min(variances):
        return False
    steady, variable = (
        len(conditions[condition]) - paired.sum() for condition in np.argsort(variances)
    )
    centred = ((x - y)[paired] - np.mean((x - y)[paired])) / scale
    is_skewed = abs(np.mean(centred**3)) > np.mean(centred**2) ** 1.5
    return bool((2 * variable <= steady and variable < 15) or (is_skewed and paired.sum() < 30))


def advice(source: Source) -> str:
    """A better choice for the data of one feature, or nothing."""
    options, observations = source.analysis.options, source.observations
    if observations.shape or source.reasons[0]:
        return ""
    if observations.groups and options.resampling and are_unlike(observations):
        return (
            "the groups differ in spread and in drop-out; unless the treatment changes nothing at "
            "all, permutations can then reject too often, and the t law is safer"
        )
    n1, n2, n3 = (int(size[0]) for size in sizes_of(observations))
    if options.method_name == "mixed-model" and n2 + n3 and not too_few_pairs(n1, n2 + n3):
        return (
            "if values are missing because of the values seen, as in drop-out, this standard error "
            "is too small: use se='observed' (mixed-model-observed)"
        )
    if options.method_name == "welch" and n1 and not (options.own or options.resampling):
        return (
            "this test ignores the pairing, so it is conservative if x and y are positively "
            "correlated and liberal if negatively; derrick_test (derrick) allows for it"
        )
    if options.method_name != "permutation":
        return ""
    if _unused(source).any():
        better = "mixed_model_test(se='observed') (mixed-model-observed)"
        return (
            f"{'derrick_test (derrick)' if too_few_pairs(n1, n2 + n3) else better} uses all values"
        )
    if n1 >= 2 and min(n2, n3) >= 2 and _is_liberal(observations.x[0], observations.y[0]):
        return (
            "with these sizes and unequal variances this test can reject too often; "
            "adaptive_test (adaptive) holds its level better"
        )
    return ""
