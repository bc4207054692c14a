"""Figures of many tests: a forest of intervals for a few, and a volcano for more."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pairperm._analysis.results.objects import EquivalenceResult, Result
from pairperm._analysis.results.printout import change_name, estimand_of
from pairperm._plots.style import COLOURS, figure_style, legend_name
from pairperm._text import printable

_MOST_IN_A_FOREST, _MOST_NAMED, _LONGEST_NAME = 40, 8, 44
_ADJUSTED = "^pvalue_(bh|holm|max_t)$"


def _draw_changes(axes: Any, table: Any, names: tuple[str, str]) -> None:
    """Draw a line from the fitted mean of y to that of x, for each group."""
    for (role, shift), colour in zip(
        {"group": -0.18, "reference": 0.18}.items(), COLOURS[1:], strict=False
    ):
        x, y = (
            table.get(f"mean_{condition}_{role}", table.pvalue).to_numpy() for condition in "xy"
        )
        place = np.arange(len(table)) + shift
        name = printable(table[role].iloc[0])[:24] if table[role].nunique() == 1 else role
        axes.hlines(place, y, x, color=colour, linewidth=1)
        axes.plot(y, place, "o", color=colour, markersize=4, fillstyle="none")
        axes.plot(x, place, "o", color=colour, markersize=4, label=legend_name(name))
        sizes = table[[f"n_{part}_{role}" for part in ("pairs", "x_only", "y_only")]].to_numpy()
        for at, (pairs, *unpaired) in zip(place, sizes, strict=True):
            text, side = f"{pairs} + {sum(unpaired)}", axes.get_yaxis_transform()
            axes.text(1.01, at, text, color=colour, fontsize=7, va="center", transform=side)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    first, second = (printable(name)[:16] for name in names)
    axes.set_xlabel(
        f"fitted means of {second} (open) and {first} (filled);\n"
        "at the right, pairs + unpaired values"
    )


def _forest(
    table: Any,
    columns: list[str],
    label: str,
    null: float,
    pvalues: str,
    visits: tuple[str, str] = ("x", "y"),
) -> Figure:
    """Draw a forest plot. `columns` hold the names, the estimates, and the lower and upper ends."""
    names, middle, low, high = (table[name].to_numpy() for name in columns)
    has_groups, place = "n_pairs_group" in table, np.arange(len(table))
    size = (10, 1.4 + 0.36 * len(table)) if has_groups else (7.5, 1.1 + 0.24 * len(table))
    figure = Figure(figsize=size, layout="constrained")
    *others, axes = figure.subplots(1, 1 + has_groups, sharey=True, squeeze=False)[0]
    for other in others:
        _draw_changes(other, table, visits)
    finite = np.concatenate([own[np.isfinite(own)] for own in (middle, low, high, np.r_[null])])
    margin = 0.05 * (np.ptp(finite) or 1)
    limits = (finite.min() - margin, finite.max() + margin)
    axes.axvline(null, color="0.35", linewidth=0.8, linestyle="--")
    axes.hlines(place, low.clip(*limits), high.clip(*limits), color=COLOURS[0])
    axes.plot(middle, place, "o", color=COLOURS[0], markersize=4)
    axes.set_yticks(place, [printable(name)[:_LONGEST_NAME] for name in names])
    axes.set(xlim=limits, ylim=(len(table) - 0.4, -0.6), xlabel=label)
    right = axes.secondary_yaxis("right")
    right.set_yticks(place, ["" if np.isnan(p) else f"{p:.2g}" for p in table[pvalues]])
    right.tick_params(length=0)
    right.spines["right"].set_visible(False)
    right.set_ylabel(pvalues.replace("pvalue_", "pvalue adjusted by ").replace("pvalue", "p-value"))
    return figure


def _volcano(table: Any, adjusted: str, across: str) -> Figure:
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    axes, table = figure.subplots(), table.dropna(subset=["effect_size", "pvalue"])
    height, found = -np.log10(table.pvalue.clip(lower=1e-300)), table[adjusted] <= 0.05
    label = f"{found.sum():,} with {adjusted} ≤ 0.05"
    for chosen, colour, text in ((~found, "0.65", None), (found, COLOURS[1], label)):
        points = (table.effect_size[chosen], height[chosen])
        axes.plot(*points, "o", color=colour, markersize=3, alpha=0.7, label=text, rasterized=True)
    strongest = table[found].assign(size=-table.effect_size.abs()).sort_values(["pvalue", "size"])
    width = np.ptp(table.effect_size) if len(table) else 1
    taken: list[np.ndarray] = []
    for row in strongest.head(5 * _MOST_NAMED).itertuples():
        spot = np.array([row.effect_size / (width or 1), height[row.Index] / height.max()])
        if len(taken) < _MOST_NAMED and all(
            (abs(spot - other) > (0.12, 0.04)).any() for other in taken
        ):
            taken.append(spot)
            point, name = (row.effect_size, height[row.Index]), printable(row.feature)[:16]
            axes.annotate(name, point, (0, 4), textcoords="offset points", ha="center", fontsize=8)
    axes.margins(0.08)
    figure.legend(loc="outside upper right")
    axes.set(xlabel=across, ylabel="−log10 of the p-value")
    return figure


def _estimand(result: Result | EquivalenceResult) -> tuple[str, float]:
    estimand = result._source.analysis.options.method.estimand
    return estimand_of(result._source, 24), estimand.null or getattr(result, "mu", 0.0)


def plot_features(table: Any, result: Result | EquivalenceResult) -> Figure:
    """Draw the table of one method. Features have their own units, so for one group it shows d."""
    adjusted = next(iter(table.filter(regex=_ADJUSTED)), "pvalue")
    observations = result._source.observations
    label = f"difference in {change_name(observations)}"
    with figure_style():
        if result.groups and len(table) > _MOST_IN_A_FOREST:
            return _volcano(table.assign(effect_size=table.estimate), adjusted, label)
        if result.groups:
            columns = ["feature", "estimate", "ci_low", "ci_high"]
            rows = table.reindex(columns=table.columns.union(columns))
            label += ",\nwith its interval" * ("ci_low" in table)
            return _forest(rows, columns, label, _estimand(result)[1], adjusted, observations.names)
        label = f"effect size d of {change_name(observations)}"
        if len(table) > _MOST_IN_A_FOREST:
            return _volcano(table, adjusted, label)
        columns = ["feature", "effect_size", "effect_size_low", "effect_size_high"]
        return _forest(table, columns, f"{label}, with its 95% interval", 0, adjusted)


def plot_methods(table: Any, results: Sequence[Result | EquivalenceResult]) -> Figure:
    """Draw the tests that estimate the same quantity as the first."""
    label, null = _estimand(results[0])
    alike = [result.method for result in results if _estimand(result)[0] == label]
    columns = ["method", "estimate", "ci_low", "ci_high"]
    rows = table[table.method.isin(alike)].reindex(columns=[*columns, "pvalue"])
    with figure_style():
        return _forest(rows, columns, label, null, "pvalue")
