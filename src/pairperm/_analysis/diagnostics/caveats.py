"""Warnings about what a result means, and advice on a better test."""

import numpy as np

from pairperm._analysis.diagnostics.approximations import cannot_be_shifted, unconfirmed
from pairperm._analysis.inference.intervals import inverted_if_much_shorter
from pairperm._analysis.inference.pvalues import Analysis
from pairperm._analysis.inference.source import Source
from pairperm._backends import backend_for
from pairperm._errors import warn

_DIAGNOSTICS = {
    "flat": "The variance of the ranks is zero, so the t distribution does not apply. The p-value "
    "is that of their permutations.",
    "rival": "The likelihood has a rival mode that fits almost as well and gives another estimate, "
    "so a small change in the data can reverse the result.{simpler}",
    "few_pairs": "With so few pairs beside the unpaired observations, the mixed model rejects too "
    "often. Use {permuting}.{simpler}",
    "lopsided": "One group has few pairs and the other has many more. Adjusted for the baseline, "
    "the test then rejects too often. Use {permuting}, or leave the baseline out.",
}


def _warn_of_the_approximation(source: Source) -> None:
    analysis, permuting = source.analysis, source.design.way_to_permute(source)
    for name, flags in analysis.feature_results.diagnostics.items():
        applies = not analysis.options.resampling or (name == "flat" and analysis.is_redirected)
        if name in _DIAGNOSTICS and (applies or name == "rival"):
            text = _DIAGNOSTICS[name].format(
                permuting=permuting, simpler=source.design.simpler_test
            )
            source.warn(flags, text)
    flags, pvalue = unconfirmed(source)
    shown = "" if np.isnan(pvalue) else f": permutations give about {pvalue:.2g}"
    source.warn(
        flags,
        "On data this few, skewed or tied, the t or normal distribution can give too small a "
        f"p-value{shown}. Use {permuting}.",
    )


def _warn_of_other_visits(source: Source) -> None:
    predictors = source.observations.dropout_predictors
    if predictors is None or not source.analysis.options.method.allows_dropout:
        return
    found = predictors[source.features]
    named = " and ".join(map(repr, list(dict.fromkeys(filter(None, found)))[:3]))
    source.warn(
        found != "",
        f"The values of {named} predict who is missing, but a comparison uses only its own two "
        "visits. The estimate can then be badly biased, and the p-value misleading. Fit a model "
        "of all visits, such as that of R's package mmrm.",
    )


def warn_of_the_test(source: Source, *other_sides: Source) -> None:
    """Give all warnings about a test. The two sides of an equivalence test have the same data."""
    sides = (source, *other_sides)
    for side in sides:
        _warn_of_the_approximation(side)
    source.warn(
        np.any([cannot_be_shifted(side) for side in sides], axis=0),
        "Few pairs differ, or few values differ from the commonest, and such data cannot be "
        "shifted by a mu or a margin: the p-value can be far too small. For proportions, use a "
        "score test such as Tango's.",
    )
    found = source.analysis.feature_results
    _warn_of_other_visits(source)
    source.design.warn(source)
    for flags, message in (
        (found.constant, "The data are constant, or x equals y + mu throughout, so p = 1."),
        (
            (found.se == 0) & ~found.constant,
            "A variance is zero, so the statistic may be infinite and the interval a point. "
            "Only a permutation p-value is meaningful here.",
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
    ):
        source.warn(flags, message)
    if source.observations.shape and source.observations.model is not None:
        smallest = backend_for(None, source.observations.model).smallest_safe_number
        source.warn(
            (found.pvalue > 0) & (found.pvalue < smallest),
            f"The p-value is below {smallest:.0e}, which JAX's default 32-bit mode turns into 0 in "
            "any operation on it. Use numpy.asarray(result.pvalue), or enable jax_enable_x64.",
        )


def warn_of_a_wide_interval(
    source: Source, alpha: float, ends: tuple[np.ndarray, np.ndarray]
) -> None:
    if shorter := inverted_if_much_shorter(source.analysis, alpha, ends):
        (rows, (low, high)), few = shorter, source.design.reassigned
        warn(
            f"{source.observations.which(source.features[rows])}The quantile interval is far too "
            f"wide, since there are few {few} and the effect is far from mu. Inversion gives "
            f"{low:.6g} to {high:.6g}{' for the first' if len(rows) > 1 else ''}: use "
            "method='inversion' (--interval inversion)."
        )


def warn_if_out_of_reach(
    analysis: Analysis, name: str, alpha: float, pvalues: np.ndarray, adjusted: np.ndarray
) -> None:
    """Warn if an adjusted p-value needs more replicates, and not more data, to reach alpha."""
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
