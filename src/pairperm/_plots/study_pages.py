"""How a page of a study's figures is drawn: its panels, margins and legend."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pairperm._plots.style import legend_name, series_style
from pairperm._simulation.table.rates import is_mostly_undefined
from pairperm._simulation.table.summary import BRADLEY_BAND, name_levels
from pairperm._text import printable

_LEFT, _LETTER, _LINE = 0.75, 0.066, 0.14  # inches
_BAND: dict[str, Any] = {"color": "0.9", "zorder": 0}
_NOMINAL: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "linestyle": "--"}
_UNDEFINED: dict[str, Any] = {
    "color": "black", "marker": "x", "markersize": 9, "linestyle": "none", "zorder": 5,
}  # fmt: skip


class _Kind(NamedTuple):
    title: str
    column: str
    axis: str
    is_power: bool = False

    @property
    def is_rate(self) -> bool:
        """Return whether the measure is a rate. Any other measure has a line of reference at 0."""
        return self.column in ("rate", "adjusted_rate", "coverage")


KINDS = {
    "type-1-error": _Kind("Type-I error at alpha {alpha:g}", "rate", "rejection rate"),
    "power": _Kind("Power at alpha {alpha:g}", "rate", "rejection rate", True),
    "adjusted-power": _Kind(
        "Size-adjusted power at alpha {alpha:g}", "adjusted_rate", "adjusted rate", True
    ),
    "gain": _Kind(
        "Gain over {reference} at alpha {alpha:g}", "gain", "difference of the rates", True
    ),
    "coverage": _Kind("Coverage at alpha {alpha:g}", "coverage", "coverage"),
    "width": _Kind("Mean width of the intervals at alpha {alpha:g}", "width", "width"),
    "bias": _Kind("Bias", "bias", "bias"),
    "rmse": _Kind("Root mean squared error", "rmse", "rmse"),
}


def _mark_undefined(axes: Any, x: np.ndarray, y: np.ndarray, rows: pd.DataFrame) -> None:
    if (flags := is_mostly_undefined(rows).to_numpy()).any():
        axes.plot(x[flags], y[flags], **_UNDEFINED)


def _undefined_legend(rows: pd.DataFrame) -> dict[str, Line2D]:
    is_needed = is_mostly_undefined(rows).any()
    return {"undefined in most runs": Line2D([], [], **_UNDEFINED)} if is_needed else {}


def _panel(
    axes: Any, rows: pd.DataFrame, kind: str, position: pd.Series, methods: list[str]
) -> None:
    alpha = rows.alpha.iloc[0]
    value = KINDS[kind].column
    error = "se" if value == "rate" else f"{value}_se"
    levels = [alpha * factor for factor in (1, *BRADLEY_BAND)]
    nominal, *band = [1 - level for level in levels] if kind == "coverage" else levels
    # Unlike axhline, this does not rescale all the panels that share the axis.
    level = [nominal * KINDS[kind].is_rate] * 2
    axes.plot([0, 1], level, transform=axes.get_yaxis_transform(), **_NOMINAL)
    if KINDS[kind].is_rate:
        axes.axhspan(*band, **_BAND)
    rows = rows.assign(position=position).sort_values("position", kind="stable")
    rows = rows if error in rows else rows.assign(**{error: np.nan})
    names, x, y, errors = (rows[name].to_numpy() for name in ("method", "position", value, error))
    _mark_undefined(axes, x, y, rows)
    for index, method in enumerate(methods):
        if (own := names == method).any():
            style, half = series_style(index), 1.96 * errors[own]
            # All bars as one line with gaps, which draws faster than errorbar's collection.
            bars = np.column_stack((y[own] - half, y[own] + half, half * np.nan)).ravel()
            axes.plot(x[own].repeat(3), bars, color=style["color"], linewidth=0.6)
            axes.plot(x[own], y[own], label=method, **style)


def _frame(
    width: float, shape: tuple[int, int], headings: list[str], ticks: list[str], names: list[str]
) -> tuple[Figure, Any, int]:
    """Make a figure with its panels, and count the names that fit in a line of its legend.

    The margins follow from counting letters, since Matplotlib's own layout takes as long as
    drawing.
    """
    lines, columns = shape
    slanted = _LETTER * max(map(len, ticks), default=0)
    left = max(_LEFT, slanted - width / columns / max(1, 2 * len(ticks)) + 0.1)
    in_a_line = len(names)
    while in_a_line > 1 and width < sum(
        0.7 + _LETTER * max(map(len, column)) for column in np.array_split(names, in_a_line)
    ):
        in_a_line -= 1
    below = 0.45 + 0.35 * slanted
    between = 0.15 + _LINE * max(heading.count("\n") + 1 for heading in headings)
    top, bottom = 0.3 + between, below + 0.2 + 0.19 * -(-len(names) // in_a_line)
    panel = max(2.7 / lines, 1.9)
    height = top + bottom + lines * panel + (lines - 1) * between
    figure = Figure(figsize=(width, height))
    margins = {"left": left / width, "right": 1 - 0.1 / width, "wspace": 0.05}
    margins |= {"bottom": bottom / height, "top": 1 - top / height, "hspace": between / panel}
    grid = figure.subplots(*shape, sharex=True, sharey=True, squeeze=False, gridspec_kw=margins)
    return figure, grid, in_a_line


def draw_page(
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
    labels = None
    if across is None:
        position, labels = everything.method.map(methods.index), methods
    elif across == "sizes" and everything.n_pairs.isna().all():
        position, across = everything.n, "n"
    elif everything[across].dtype.kind not in "if":
        labels = list(everything[across].unique())
        position = everything[across].map(labels.index)
    else:
        position = everything[across]
    shown = [method for method in methods if method in set(everything.method)]
    marks = {"nominal level": Line2D([], [], **_NOMINAL), "Bradley's band": Patch(**_BAND)}
    marks = (marks if KINDS[kind].is_rate else {}) | _undefined_legend(everything)
    names = [*map(legend_name, shown), *marks]
    width = max(7, 3.1 * columns)
    letters = int((width - _LEFT) / columns / _LETTER)
    headings = [textwrap.fill(name_levels(factors, levels), letters) for levels, _ in panels]
    ticks = [printable(label) for label in labels or ()]
    figure, grid, in_a_line = _frame(width, (lines, columns), headings, ticks, names)
    size = min(10.0, 125 * width / len(title))
    order = grid.T.ravel() if columns == first else grid.ravel()
    for axes, heading, (_, rows) in zip(order, headings, panels, strict=False):
        _panel(axes, rows, kind, position, methods)
        axes.set_title(heading, y=1, fontsize=8)
        if labels is not None:
            axes.set_xticks(range(len(labels)), ticks, rotation=20, ha="right")
            axes.set_xlim(-0.5, len(labels) - 0.5)
    for axes in order[len(panels) :]:
        axes.set_visible(False)
    for axes in grid[:, 0]:
        axes.set_ylabel(KINDS[kind].axis)
    for axes in order[: len(panels)][-columns:] if columns != first else grid[-1]:
        axes.set_xlabel(across or "")
        axes.tick_params(labelbottom=True)
    figure.suptitle(title, fontsize=size, y=1 - 0.08 / figure.get_figheight())
    handles = [Line2D([], [], **series_style(methods.index(method))) for method in shown]
    figure.legend(
        [*handles, *marks.values()],
        names,
        loc="lower center",
        ncols=in_a_line,
        frameon=False,
    )
    return figure


def draw_model_sd(rows: pd.DataFrame, methods: list[str]) -> Figure:
    """Draw a point for each cell. A right standard error lies on the diagonal."""
    shown = [method for method in methods if method in set(rows.method)]
    marks = {"equality": Line2D([], [], **_NOMINAL)} | _undefined_legend(rows)
    names = [*map(legend_name, shown), *marks]
    figure, [[axes]], in_a_line = _frame(7, (1, 1), [""], [], names)
    handles = []
    for method in shown:
        own, style = rows[rows.method == method], series_style(methods.index(method))
        handles += axes.plot(own.empirical_sd, own.model_sd, **style | {"linestyle": "none"})
    _mark_undefined(axes, rows.empirical_sd.to_numpy(), rows.model_sd.to_numpy(), rows)
    axes.axline([rows.empirical_sd.min()] * 2, slope=1, **_NOMINAL)
    axes.set(xlabel="standard deviation of the estimates", ylabel="reported standard error")
    figure.suptitle("model_sd against empirical_sd", y=1 - 0.08 / figure.get_figheight())
    figure.legend(
        [*handles, *marks.values()], names, loc="lower center", ncols=in_a_line, frameon=False
    )
    return figure
