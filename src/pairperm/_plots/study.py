"""Which figures a simulation study gets, for any grid, and how they are written to files."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, FixedLocator

from pairperm._backends.machine.threads import in_processes
from pairperm._errors import InputError, warn
from pairperm._plots.pvalues import PvalueCounts
from pairperm._plots.study_pages import KINDS, draw_model_sd, draw_page
from pairperm._plots.style import figure_style, save_figure
from pairperm._simulation.description.experiment import DESIGN_COLUMNS
from pairperm._simulation.table.rates import further_factors
from pairperm._simulation.table.summary import varying, with_sizes
from pairperm._text import printable

Drawing = Callable[[], Figure]
_PANELS_PER_PAGE, _MOST_PAGES = 24, 8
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


def _horizontal(rows: pd.DataFrame, kind: str) -> str | None:
    """Choose the horizontal axis: delta for a power curve, or the factor with most levels."""
    factors = varying(rows)
    if KINDS[kind].is_power and rows.delta.nunique() > 2:
        return "delta"
    choices = [factor for factor in (*_AXES, *further_factors(rows)) if factor in factors]
    numeric = [one for one in choices if one == "sizes" or rows[one].dtype.kind in "if"]
    return max(numeric or choices, key=lambda factor: rows[factor].nunique(), default=None)


def _views(rows: pd.DataFrame, kind: str) -> Iterator[tuple[str, pd.DataFrame, str | None, str]]:
    """Yield each figure's suffix, its rows, its horizontal axis, and what it holds fixed."""
    across = _horizontal(rows, kind)
    if KINDS[kind].is_power and rows.delta.any() and across != "delta":
        rows = rows[rows.delta != 0]
        across = _horizontal(rows, kind)
    if across == "delta" and rows.rho.nunique() > 5:
        # As in the paper, the curves are drawn at the highest rho. Another figure has every rho.
        yield "", rows[rows.rho == rows.rho.max()], across, f", rho {rows.rho.max():g}"
        yield "-by-rho", rows[rows.delta != 0], "rho", ""
    else:
        yield "", rows, across, ""


def _pages(
    rows: pd.DataFrame, kind: str, across: str | None, title: str, methods: list[str]
) -> Iterator[tuple[str, Drawing]]:
    factors = [factor for factor in varying(rows) if factor != across]
    panels = list(rows.groupby(factors, sort=False)) if factors else [((), rows)]
    pages = range(0, len(panels), _PANELS_PER_PAGE)
    if len(pages) > _MOST_PAGES:
        warn(
            f"Only {_MOST_PAGES} of {len(pages)} pages of {kind} are drawn; give plot_study a part "
            "of the table."
        )
    for number, start in enumerate(pages[:_MOST_PAGES], 1):
        some = panels[start : start + _PANELS_PER_PAGE]
        page = functools.partial(draw_page, some, factors, kind, across, title, methods)
        yield f"-page-{number}" if number > 1 else "", page


def _drawings(table: pd.DataFrame) -> dict[str, Drawing]:
    needed = {*DESIGN_COLUMNS, "method", "alpha", "rate", "se"}
    if absent := needed - set(getattr(table, "columns", ())):
        raise InputError(
            f"plot_study needs a table from simulate; this one lacks {', '.join(sorted(absent))}."
        )
    reference = printable(table.attrs.get("reference", "the reference"))
    relation = {"greater": ">", "less": "<"}.get(table.attrs.get("alternative", ""))
    sides = f", one-sided for mean(x) {relation} mean(y)" if relation else ""
    table = with_sizes(table).reset_index(drop=True)
    methods = list(table.method.unique())
    drawings: dict[str, Drawing] = {}
    for number, (alpha, rows) in enumerate(table.groupby("alpha", sort=False)):
        for kind, (title, column, *_) in KINDS.items():
            has_alpha = "{alpha" in title
            if column not in rows or (number and not has_alpha):
                continue
            chosen = rows[np.isfinite(rows[column].astype(float))]
            if kind == "type-1-error":
                chosen = chosen[chosen.delta == 0]
            elif kind.endswith("power") and not chosen.delta.any():
                continue
            suffix = f"-alpha-{alpha:g}" if has_alpha and table.alpha.nunique() > 1 else ""
            heading = title.format(alpha=alpha, reference=reference) + sides * has_alpha
            bars = "; bars are 95% Monte Carlo intervals"
            if kind == "width":
                bars = "; infinite ones are not drawn" * bool(np.isinf(rows.width).any())
            for view, own, across, fixed in _views(chosen, kind) if len(chosen) else ():
                pages = _pages(own, kind, across, heading + fixed + bars, methods)
                drawings |= {kind + view + suffix + page: drawing for page, drawing in pages}
        if (
            not number
            and "model_sd" in rows
            and len(both := rows.dropna(subset=["model_sd", "empirical_sd"]))
        ):
            drawings["model-sd"] = functools.partial(draw_model_sd, both, methods)
    return drawings


def plot_study(table: pd.DataFrame) -> dict[str, Figure]:
    """Draw the figures of a simulation study.

    Parameters
    ----------
    table : pandas.DataFrame
        A table from `simulate` or `load_results`, any subset of its rows, or a table from
        `replay_results`.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The figures by name. The names start with "type-1-error" for the cells with delta 0, and
        with "power" for the others. A study with further measures also has "adjusted-power",
        "gain", "coverage", "width", "bias", "rmse" or "model-sd". With more than five values of
        rho, "power" shows the highest and "power-by-rho" shows all. A table from `replay_results`
        gives "p-values", whose distribution should be uniform under the null hypothesis.

    Raises
    ------
    InputError
        If `table` is not the table of a study, or has no rows.

    See Also
    --------
    simulate : Run a simulation study.
    report : An HTML report of a test or a study.
    plot_test : The figure of one test.
    """
    if {"method", "pvalue", "run"} <= set(getattr(table, "columns", ())) and len(table):
        (counts := PvalueCounts()).add(table)
        return {"p-values": counts.draw()}
    drawings = _drawings(table)
    with figure_style():
        return {name: draw() for name, draw in drawings.items()}


def _fix_ticks(figure: Figure) -> None:
    """Fix the ticks and labels, which each panel would otherwise work out again for each file."""
    numbered: list[Any] = [axes.yaxis for axes in figure.axes if axes.get_ylabel()]
    numbered += [
        axes.xaxis for axes in figure.axes if axes.xaxis.get_major_ticks(1)[0].label1.get_visible()
    ]
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            # Ticks without numbers would take a quarter of the time.
            axis.set_visible(axis in numbered)
    for axis in (figure.axes[0].xaxis, figure.axes[0].yaxis):  # which the other panels share
        if isinstance(axis.get_major_locator(), AutoLocator):
            (low, high), ticks = axis.get_view_interval(), axis.get_majorticklocs()
            axis.set_major_locator(FixedLocator([tick for tick in ticks if low <= tick <= high]))


def write_figures(table: pd.DataFrame, folder: Path) -> list[Path]:
    drawings = _drawings(table)
    paths = {name: [folder / f"{name}.{ending}" for ending in ("png", "pdf")] for name in drawings}

    def write(name: str) -> None:
        with figure_style():
            _fix_ticks(figure := drawings[name]())
        for path in paths[name]:
            save_figure(figure, path)

    in_processes(write, list(drawings))
    return [path for both in paths.values() for path in both]
