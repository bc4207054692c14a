"""The paragraph on methods that a paper would need, and its references."""

from collections.abc import Sequence

from pairperm._methods.effect_size import EFFECT_SIZE
from pairperm._methods.shared.method import Method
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
        return f"one-sided at each finite end of the margin {margin[0]:g} to {margin[1]:g}"
    options, mu = result._source.analysis.options, result._source.mu
    sides = (
        "two-sided" if options.alternative == "two-sided" else f"one-sided ({options.alternative})"
    )
    return f"{sides}, against a difference of {mu:g}" if mu else sides


def _law(result: AnyResult) -> str:
    if result.n_resamples is None:
        return "P-values are exact, over all permutations." if result.resampling else ""
    more = {
        "crossed": " of the pairs, each crossed with as many of the singles",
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


def _of_groups(result: AnyResult) -> list[str]:
    observations = result._source.observations
    assert observations.groups is not None
    x, y, group, reference = map(printable, (*observations.names, *observations.groups.names))
    outcome = f" in {printable(observations.outcome)}" if observations.outcome else ""
    sentences = [
        f"We compared the change{outcome}, mean({x}) − mean({y}), in {group} with that in "
        f"{reference}, "
        f"{_hypothesis(result)}. In each group we fitted a mixed model for repeated measures "
        "(normal, unstructured, REML), with standard errors from the observed information and "
        "Satterthwaite's degrees of freedom.",
        _missingness(result),
    ]
    if baseline := observations.groups.baseline:
        name = x if baseline == "x" else y
        sentences.append(f"The difference is adjusted for {name}, measured before randomisation.")
    if result.resampling:
        sentences.append("Whole subjects were permuted between the groups.")
    return [*sentences, _law(result)]


def _of_one_group(results: Sequence[AnyResult], methods: list[Method]) -> list[str]:
    first, single = results[0], len(results) == 1
    x, y = map(printable, first._source.observations.names)
    tests = f"with this test: {methods[0].title}" if single else f"with {len(methods)} tests"
    outcome = first._source.observations.outcome
    compared = f"{printable(outcome)} between {x} and {y}" if outcome else f"{x} and {y}"
    sentences = [f"We compared {compared} {tests}, {_hypothesis(first)}."]
    if single and not first._source.observations.shape:
        sentences.append(
            f"There were {first.n_pairs:,} complete pairs, {first.n_x_only:,} subjects with only "
            f"{x} and {first.n_y_only:,} with only {y}."
        )
    if single:
        sentences += [_missingness(first), _law(first)]
    return sentences


def describe_methods(results: Sequence[AnyResult], columns: Record) -> tuple[str, list[str]]:
    """`columns` are those of the record, or of a row of the table."""
    first, methods = results[0], [result._source.analysis.options.method for result in results]
    sentences = _of_groups(first) if first.groups else _of_one_group(results, methods)
    if len(methods) == 1 and "ci_method" in columns:
        level = level_text(first._fields(), columns["confidence_level"])
        sentences.append(f"The {level} confidence interval is {_INTERVALS[columns['ci_method']]}.")
    if adjusted := [text for name, text in _ADJUSTMENTS.items() if name in columns]:
        sentences.append(f"P-values were adjusted for {', and for '.join(adjusted)}.")
    if not first.groups:
        methods.append(EFFECT_SIZE)
        sentences.append(
            "The effect size d is the difference of the means over the root of the two arms' mean "
            "variance."
        )
    sentences.append(f"The software was pairperm {__version__}.")
    references = [line for method in methods for line in method.reference.splitlines()]
    references += [SEQUENTIAL] * any(result.resampling == "sequential" for result in results)
    return " ".join(filter(None, sentences)), list(dict.fromkeys(references))
