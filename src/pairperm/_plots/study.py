"""Figures of a simulation study: type-I error, power and coverage, for any grid."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import AutoLocator, FixedLocator

from pairperm._errors import InputError, warn
from pairperm._plots.style import figure_style, save_figure, series_style
from pairperm._simulation.rates import DESIGN_COLUMNS
from pairperm._simulation.summary import BRADLEY_BAND, name_levels, varying, with_sizes
from pairperm._text import printable

_PANELS_PER_PAGE, _MOST_PAGES = 24, 8
_BAND: dict[str, Any] = {"color": "0.9", "zorder": 0}
_NOMINAL: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "linestyle": "--"}
_AXES = (
    "rho",
    "sizes",
    "missing_y",
    "missing_x",
    "missing_dependence",
    "variance_ratio",
    "round_to",
    "delta",
    "distribution",
)
_TITLES = {"type-1-error": "Type-I error", "power": "Power", "coverage": "Coverage"}


def _horizontal(rows: pd.DataFrame, kind: str) -> str | None:
    """Power goes against delta if there is a curve to draw; else the factor with most levels."""
    factors = varying(rows)
    if kind == "power" and rows.delta.nunique() > 2:
        return "delta"
    choices = [factor for factor in _AXES if factor in factors]
    numeric = [factor for factor in choices if factor != "distribution"]
    return max(numeric or choices, key=lambda factor: rows[factor].nunique(), default=None)


def _panel(
    axes: Any, rows: pd.DataFrame, kind: str, position: pd.Series, methods: list[str]
) -> None:
    alpha = rows.alpha.iloc[0]
    value, error = ("coverage", "coverage_se") if kind == "coverage" else ("rate", "se")
    levels = [alpha * factor for factor in (1, *BRADLEY_BAND)]
    nominal, *band = [1 - level for level in levels] if kind == "coverage" else levels
    axes.axhline(nominal, **_NOMINAL)
    axes.axhspan(*band, **_BAND)
    rows = rows.assign(position=position).sort_values("position", kind="stable")
    names, x, y, errors = (rows[name].to_numpy() for name in ("method", "position", value, error))
    for index, method in enumerate(methods):
        if (own := names == method).any():
            style, half = series_style(index), 1.96 * errors[own]
            # All bars as one line with gaps, which draws faster than errorbar's collection.
            bars = np.column_stack((y[own] - half, y[own] + half, half * np.nan)).ravel()
            axes.plot(x[own].repeat(3), bars, color=style["color"], linewidth=0.6)
            axes.plot(x[own], y[own], label=method, **style)


def _page(
    panels: list[Any],
    factors: list[str],
    kind: str,
    across: str | None,
    title: str,
    methods: list[str],
) -> Figure:
    everything = pd.concat([rows for _, rows in panels])
    first = everything[factors[0]].nunique() if factors else 1
    # The first factor gives the columns where that makes a full grid.
    columns = first if 1 < first <= 6 and len(panels) % first == 0 else min(4, len(panels))
    lines = -(-len(panels) // columns)
    figure = Figure(
        figsize=(max(7, 3.1 * columns), 1.3 + max(3, 2.2 * lines)), layout="constrained"
    )
    grid = figure.subplots(lines, columns, sharex=True, sharey=True, squeeze=False)
    labels = None
    if across is None:
        position, labels = everything.method.map(methods.index), methods
    elif across == "sizes" and everything.n_pairs.isna().all():
        position, across = everything.n, "n"
    elif across in ("sizes", "distribution"):
        labels = list(everything[across].unique())
        position = everything[across].map(labels.index)
    else:
        position = everything[across]
    order = grid.T.ravel() if columns == first else grid.ravel()
    for axes, (levels, rows) in zip(order, panels, strict=False):
        _panel(axes, rows, kind, position, methods)
        # Matplotlib is slow to wrap a title and to find its height.
        heading = textwrap.fill(name_levels(factors, levels), 46 * max(1, 3 // columns))
        axes.set_title(heading, y=1, fontsize=8 if len(factors) > 2 else 9)
        if labels is not None:
            axes.set_xticks(range(len(labels)), map(printable, labels), rotation=20, ha="right")
            axes.set_xlim(-0.5, len(labels) - 0.5)
    for axes in order[len(panels) :]:
        axes.set_visible(False)
    for axes in grid[:, 0]:
        axes.set_ylabel("coverage" if kind == "coverage" else "rejection rate")
    for axes in order[: len(panels)][-columns:] if columns != first else grid[-1]:
        axes.set_xlabel(across or "")
        axes.tick_params(labelbottom=True)
    figure.suptitle(title)
    shown = [method for method in methods if method in set(everything.method)]
    handles = [Line2D([], [], **series_style(methods.index(method))) for method in shown]
    figure.legend(
        [*handles, Line2D([], [], **_NOMINAL), Patch(**_BAND)],
        [
            *(printable(method).replace("_", " ", method.startswith("_")) for method in shown),
            "nominal level",
            "Bradley's band",
        ],
        loc="outside lower center",
        ncols=min(len(shown) + 2, max(4, 2 * columns)),
        frameon=False,
    )
    return figure


def _figures(rows: pd.DataFrame, kind: str, methods: list[str]) -> Iterator[tuple[str, Figure]]:
    across = _horizontal(rows, kind)
    if kind == "power" and across != "delta":
        rows = rows[rows.delta != 0]
        across = _horizontal(rows, kind)
    fixed = ""
    # As in the paper, a fine grid of rho gives one power figure, at its highest value.
    if across == "delta" and rows.rho.nunique() > 5:
        rows = rows[rows.rho == rows.rho.max()]
        fixed = f", rho {rows.rho.iloc[0]:g}"
    factors = [factor for factor in varying(rows) if factor != across]
    panels = list(rows.groupby(factors, sort=False)) if factors else [((), rows)]
    title = (
        f"{_TITLES[kind]} at alpha {rows.alpha.iloc[0]:g}{fixed}; bars are 95% Monte "
        "Carlo intervals"
    )
    pages = range(0, len(panels), _PANELS_PER_PAGE)
    if len(pages) > _MOST_PAGES:
        warn(
            f"Only {_MOST_PAGES} of {len(pages)} pages of {kind} are drawn; give plot_study a part "
            "of the table."
        )
    for number, start in enumerate(pages[:_MOST_PAGES], 1):
        page = _page(
            panels[start : start + _PANELS_PER_PAGE], factors, kind, across, title, methods
        )
        yield f"-page-{number}" if number > 1 else "", page


def plot_study(table: pd.DataFrame) -> dict[str, Figure]:
    """Matplotlib figures of a result table, or of any of its rows, by name.

    The names start with "type-1-error" (cells with delta 0), "power" and "coverage".
    """
    needed = {*DESIGN_COLUMNS, "method", "alpha", "rate", "se"}
    if absent := needed - set(getattr(table, "columns", ())):
        raise InputError(
            f"plot_study needs a table from simulate; this one lacks {', '.join(sorted(absent))}."
        )
    table = with_sizes(table).reset_index(drop=True)
    methods = list(table.method.unique())
    figures: dict[str, Figure] = {}
    with figure_style():
        for alpha, rows in table.groupby("alpha", sort=False):
            suffix = f"-alpha-{alpha:g}" if table.alpha.nunique() > 1 else ""
            kinds = {
                "type-1-error": rows[rows.delta == 0],
                "power": rows if rows.delta.any() else rows[:0],
            }
            if "coverage" in rows:
                kinds["coverage"] = rows.dropna(subset="coverage")
            for kind, chosen in kinds.items():
                if len(chosen):
                    figures |= {
                        kind + suffix + page: figure
                        for page, figure in _figures(chosen, kind, methods)
                    }
    return figures


def _settle(figure: Figure) -> None:
    """Fix the layout, which each file would repeat, without measuring what cannot matter."""
    for axes in figure.axes:
        for spine in axes.spines.values():
            spine.set_in_layout(False)
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0.5, 0.5)
    for axis in (figure.axes[0].xaxis, figure.axes[0].yaxis):  # which the other panels share
        if isinstance(axis.get_major_locator(), AutoLocator):
            (low, high), ticks = axis.get_view_interval(), axis.get_majorticklocs()
            axis.set_major_locator(FixedLocator([tick for tick in ticks if low <= tick <= high]))
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)


def write_figures(table: pd.DataFrame, folder: Path) -> list[Path]:
    paths = []
    for name, figure in plot_study(table).items():
        with figure_style():
            _settle(figure)
        for ending in ("png", "pdf"):
            paths.append(folder / f"{name}.{ending}")
            save_figure(figure, paths[-1])
    return paths
