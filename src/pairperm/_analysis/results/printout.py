"""Results in words."""

from typing import Any

import numpy as np

from pairperm._analysis.inference.source import Source
from pairperm._analysis.inputs.observations import Observations, on_host
from pairperm._analysis.results.headline import is_one_sided
from pairperm._methods.two_groups import ROLES
from pairperm._text import Facts, printable

_RELATIONS = {"two-sided": "≠", "greater": ">", "less": "<"}


def estimand_of(source: Source, longest: int | None = None) -> str:
    observations = source.observations
    names = (*observations.names, *(observations.groups.names if observations.groups else ()))
    shown = zip(("x", "y", *ROLES), (printable(name)[:longest] for name in names), strict=False)
    return source.analysis.options.method.estimand.name.format(**dict(shown))


def level_of(result: dict[str, Any], confidence_level: float) -> float:
    """Return the level to print. For non-inferiority, a 90% interval is a one-sided 95% bound."""
    return (
        (1 + confidence_level) / 2
        if "margin" in result and is_one_sided(result)
        else confidence_level
    )


def change_name(observations: Observations) -> str:
    """Name x minus y briefly enough for an axis."""
    x, y = (printable(name)[:16] for name in observations.names)
    outcome = observations.outcome
    return f"{printable(outcome)[:16]}, {x} − {y}" if outcome else f"{x} − {y}"


def _choices(source: Source) -> Facts:
    """Say what the user may not know to have been left out or chosen."""
    observations, facts = source.observations, []
    if source.analysis.options.method.allows_dropout:
        x, y = map(printable, observations.names)
        is_shared = (
            observations.visits is None or (observations.visits == observations.visits[0]).all()
        )
        used = (
            f"The model uses {x} and {y}"
            if is_shared
            else "Each comparison uses its own two visits"
        )
        facts.append(("visits", f"{used}, and no other visit."))
    return facts + source.design.notes(source)


def _resampling(result: dict[str, Any], source: Source) -> Facts:
    if result["resampling"] is None:
        return []
    if result["resampling"] != "exact":
        most = f" to {result['max_resamples']:,}" if result["max_resamples"] else ""
        replicates = f"{result['n_resamples']:,}{most} replicates"
        text = f"{result['resampling']}, {replicates}, seed {result['seed']}"
    elif source.observations.shape or result["reason"]:
        text = "exact"
    else:
        size = source.analysis.feature_results.null_size[0]
        text = f"exact, all {size:{',.0f' if size < 1e9 else '.2g'}} permutations"
    return [("resampling", text)]


def _body(result: dict[str, Any], source: Source, details: Facts) -> Facts:
    if source.observations.shape:
        pvalues = on_host(result["pvalue"])
        untested = int(np.isnan(pvalues).sum())
        without = f", of which {untested:,} have no result" if untested else ""
        return [
            ("features", f"{pvalues.size:,}{without}"),
            ("p ≤ 0.05", f"{int((pvalues <= 0.05).sum()):,} of them, before adjustment"),
            *_choices(source),
            *_resampling(result, source),
        ]
    error = f" (Monte Carlo error {result['pvalue_se']:.2g})" if result["pvalue_se"] > 0 else ""
    pvalue = f"none: {result['reason']}" if result["reason"] else f"{result['pvalue']:.4g}{error}"
    return [
        *source.design.facts(result, source),
        *([] if np.isnan(result["estimate"]) else [("estimate", f"{result['estimate']:.6g}")]),
        *details,
        ("p-value", pvalue),
        *_resampling(result, source),
        *_choices(source),
    ]


def describe_test(result: dict[str, Any], source: Source) -> tuple[str, Facts]:
    method, details = source.analysis.options.method, []
    if not source.observations.shape:
        names = {"df": "df", "weight": "weight of the pairs"}
        notes = [f" ({names[key]} {result[key]:.4g})" for key in names if result[key] is not None]
        details = [("statistic", f"{result['statistic']:.5g}{''.join(notes)}")]
        more = [f"{n} {v:.4g}" for n, v in result["details"].items() if not np.isnan(v)]
        if source.observations.groups:
            details.insert(0, ("se", f"{result['se']:.4g}"))
        elif more:
            details.append(("details", ", ".join(more)))
    null = result["mu"] + (method.estimand.null or 0)
    claim = f"{estimand_of(source)} {_RELATIONS[result['alternative']]} {null:.10g}"
    return method.title, [("alternative", claim), *_body(result, source, details)]


def describe_equivalence(
    result: dict[str, Any], sides: list[Any], source: Source
) -> tuple[str, Facts]:
    (low, high), details = result["margin"], []
    if len(sides) == 2 and not source.observations.shape:
        both = f"p = {sides[0]:.4g} at {low:.10g}, p = {sides[1]:.4g} at {high:.10g}"
        details = [("one-sided", both)]
    aim = "equivalence" if len(sides) == 2 else "non-inferiority"
    claim = ("alternative", f"{low:.10g} < {estimand_of(source)} < {high:.10g}")
    title = f"{source.analysis.options.method.title}, for {aim}"
    return title, [claim, *_body(result, source, details)]
