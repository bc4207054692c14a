"""Results in words."""

from typing import Any

import numpy as np

from pairperm._analysis.observations import Observations, on_host
from pairperm._analysis.pvalues import Analysis
from pairperm._text import line, printable

_RELATIONS = {"two-sided": "≠", "greater": ">", "less": "<"}


def _difference(observations: Observations) -> str:
    return "mean({}) − mean({})".format(*map(printable, observations.names))


def _resampling(
    result: dict[str, Any], observations: Observations, analysis: Analysis
) -> list[str]:
    if result["resampling"] is None:
        return []
    if result["resampling"] != "exact":
        text = (
            f"{result['resampling']}, {result['n_resamples']:,} replicates, seed {result['seed']}"
        )
    elif observations.shape or result["reason"]:
        text = "exact"
    else:
        size = analysis.findings.law_size[0]
        text = (
            f"exact, all {size:,.0f} permutations"
            if size < 1e9
            else f"exact, all {size:.2g} permutations"
        )
    return [line("resampling", text)]


def _body(result: dict[str, Any], observations: Observations, details: list[str]) -> list[str]:
    if observations.shape:
        pvalues = on_host(result["pvalue"])
        untested = int(np.isnan(pvalues).sum())
        return [
            line(
                "features",
                f"{pvalues.size:,}"
                + (f", of which {untested:,} have no result" if untested else ""),
            ),
            line("p ≤ 0.05", f"{int((pvalues <= 0.05).sum()):,} features, before adjustment"),
        ]
    error = f" (Monte Carlo error {result['pvalue_se']:.2g})" if result["pvalue_se"] > 0 else ""
    return [
        line(
            "data", "{n_pairs:,} pairs, {n_x_only:,} x only, {n_y_only:,} y only".format(**result)
        ),
        line("estimate", f"{result['estimate']:.6g}"),
        *details,
        line(
            "p-value",
            f"none: {result['reason']}" if result["reason"] else f"{result['pvalue']:.4g}{error}",
        ),
    ]


def describe_test(result: dict[str, Any], observations: Observations, analysis: Analysis) -> str:
    details = []
    if not observations.shape:
        notes = [
            f"{name} {result[key]:.4g}"
            for key, name in (("df", "df"), ("weight", "weight of the pairs"))
            if result[key] is not None
        ]
        details = [
            line(
                "statistic", f"{result['statistic']:.5g}" + "".join(f" ({note})" for note in notes)
            )
        ]
    claim = f"{_difference(observations)} {_RELATIONS[result['alternative']]} {result['mu']:.10g}"
    return "\n".join(
        [
            analysis.options.method.title,
            line("alternative", claim),
            *_body(result, observations, details),
            *_resampling(result, observations, analysis),
        ]
    )


def describe_equivalence(
    result: dict[str, Any], sides: tuple[Any, Any], observations: Observations, analysis: Analysis
) -> str:
    low, high = result["margin"]
    details = (
        []
        if observations.shape
        else [
            line(
                "one-sided", f"p = {sides[0]:.4g} at {low:.10g}, p = {sides[1]:.4g} at {high:.10g}"
            )
        ]
    )
    return "\n".join(
        [
            f"{analysis.options.method.title}, for equivalence",
            line("alternative", f"{low:.10g} < {_difference(observations)} < {high:.10g}"),
            *_body(result, observations, details),
            *_resampling(result, observations, analysis),
        ]
    )
