"""The paragraph on methods that a paper would need, and its references."""

from collections.abc import Sequence

from pairperm._methods.effect_size import EFFECT_SIZE
from pairperm._report.records import AnyResult, Record, level_text
from pairperm._resampling.null_distributions.sequential import REFERENCE as SEQUENTIAL
from pairperm._text import printable
from pairperm._version import __version__

_ADJUSTMENTS = {
    "pvalue_bh": "the false discovery rate by Benjamini and Hochberg's procedure",
    "pvalue_holm": "the family-wise error by Holm's procedure",
    "pvalue_max_t": "the family-wise error by step-down max-T",
}
_INTERVALS = {
    "quantile": "from the quantiles of the permutation distribution",
    "inversion": "by inverting the test",
    "wald": "from the standard error",
}


def _hypothesis(result: AnyResult) -> str:
    if (margin := getattr(result, "margin", None)) is not None:
        ends = f"{margin[0]:g} to {margin[1]:g}"
        return f"We made a one-sided test at each finite end of the margin {ends}."
    alternative, mu = result._source.analysis.options.alternative, result._source.mu
    sides = "two-sided" if alternative == "two-sided" else f"one-sided ({alternative})"
    return f"The alternative was {sides}{f', against a difference of {mu:g}' * bool(mu)}."


def _resampling(result: AnyResult) -> str:
    if result.n_resamples is None:
        return "P-values are exact, over all permutations." if result.resampling else ""
    more = {
        "crossed": " of the pairs, each combined with as many of the unpaired observations",
        "sequential": f", and small ones from up to {result.max_resamples or 0:,} in sequence",
    }.get(result.resampling or "", "")
    return (
        f"P-values come from {result.n_resamples:,} random replicates{more} (seed {result.seed})."
    )


def _missingness(result: AnyResult) -> str:
    """State which values the test uses, and what it assumes of the missing ones."""
    observations = result._source.observations
    if not result._source.analysis.options.method.allows_dropout:
        return "The test assumes that values are missing completely at random (MCAR)."
    pairs = [observations.names] if observations.visits is None else observations.visits
    listed = [" and ".join(map(printable, pair)) for pair in dict.fromkeys(map(tuple, pairs))]
    used = f"The model uses the values of {listed[0]}"
    if len(listed) > 1:
        shown = "; ".join(listed[:12]) + "; ..." * (len(listed) > 12)
        used = f"Each comparison uses the values of its own two visits ({shown})"
    return (
        f"{used}, and of no other visit. It assumes that values are missing at random (MAR) given "
        "those two, which does not hold if drop-out depends on another visit."
    )


def describe_methods(results: Sequence[AnyResult], columns: Record) -> tuple[str, list[str]]:
    """Write the paragraph and list its references. `columns` are a record or a row of the table."""
    first, methods = results[0], [result._source.analysis.options.method for result in results]
    design = first._source.design
    tests = f"this test: {methods[0].title}" if len(methods) == 1 else f"{len(methods)} tests"
    sentences = design.methods(first._source, tests, _hypothesis(first))
    sentences += [_missingness(first), _resampling(first)] * (len(methods) == 1)
    if len(methods) == 1 and "ci_method" in columns:
        level = level_text(first._fields(), columns["confidence_level"])
        sentences.append(f"The {level} confidence interval is {_INTERVALS[columns['ci_method']]}.")
    if adjusted := [text for name, text in _ADJUSTMENTS.items() if name in columns]:
        sentences.append(f"P-values were adjusted for {', and for '.join(adjusted)}.")
    if design.has_effect_size:
        methods.append(EFFECT_SIZE)
        sentences.append(
            "The effect size d is the difference of the means divided by the square root of the "
            "average of the two variances."
        )
    sentences.append(f"The software was pairperm {__version__}.")
    references = [line for method in methods for line in method.reference.splitlines()]
    references += [SEQUENTIAL] * any(result.resampling == "sequential" for result in results)
    return " ".join(filter(None, sentences)), list(dict.fromkeys(references))
