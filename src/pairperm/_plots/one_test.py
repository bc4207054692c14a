"""The figure of one test: its data, and its null distribution."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pairperm._analysis.inputs.observations import Observations
from pairperm._analysis.results.objects import EquivalenceResult, Result
from pairperm._analysis.results.printout import change_name
from pairperm._errors import InputError
from pairperm._plots.style import COLOURS, figure_style
from pairperm._text import printable


def _fan(values: np.ndarray) -> np.ndarray:
    """Return sideways offsets about 0 that set equal values next to each other."""
    _, counts = np.unique(values, return_counts=True)
    middles = np.repeat(np.cumsum(counts) - (counts + 1) / 2, counts)
    rank = np.empty(len(values))
    rank[np.argsort(values)] = np.arange(len(values)) - middles
    return rank * min(0.045, 0.3 / max(1, rank.max(initial=0)))


def _draw_data(axes: Any, observations: Observations) -> None:
    x, y = observations.x[0], observations.y[0]
    paired = ~np.isnan(x - y)
    x_only, y_only = x[~np.isnan(x) & ~paired], y[~np.isnan(y) & ~paired]
    # One broken line draws any number of pairs at once.
    heights = np.column_stack((x[paired], y[paired], np.full(paired.sum(), np.nan))).ravel()
    axes.plot(
        np.tile([0, 1, 1], paired.sum()),
        heights,
        "o-",
        color=COLOURS[0],
        alpha=0.6,
        markersize=4,
        linewidth=1,
    )
    axes.plot(-0.55 + _fan(x_only), x_only, "s", color=COLOURS[1], alpha=0.7, markersize=3.5)
    axes.plot(1.55 + _fan(y_only), y_only, "^", color=COLOURS[2], alpha=0.7, markersize=4)
    first, second = (printable(name)[:24] for name in observations.names)
    labels = (f"\n{first} only ({len(x_only)})", first, second, f"\n{second} only ({len(y_only)})")
    axes.set_xticks((-0.55, 0, 1, 1.55), labels)
    axes.set(xlim=(-0.9, 1.9), title=f"{paired.sum():,} pairs, and the unpaired values")
    axes.set_ylabel(printable(observations.outcome or f"{first} and {second}")[:48])


def _draw_null(axes: Any, result: Result) -> None:
    null = result.null_distribution()
    marks = np.array(
        [null.quantile(q) for q in (0.0005, 0.01, 0.25, 0.75, 0.99, 0.9995)] + [result.statistic]
    )
    marks = marks[np.isfinite(marks)] if np.isfinite(marks).any() else np.zeros(1)
    margin = 0.05 * (np.ptp(marks) or 20)
    edges = np.linspace(marks.min() - margin, marks.max() + margin, 62)
    axes.stairs(np.diff(null.cdf(edges)), edges, fill=True, color=COLOURS[5])
    label = f"observed {result.statistic:.4g}, p = {result.pvalue:.3g}"
    axes.axvline(np.clip(result.statistic, edges[0], edges[-1]), color=COLOURS[1], label=label)
    axes.margins(y=0.15)
    axes.legend(loc="upper left", framealpha=1, edgecolor="none")
    axes.set(
        xlabel="statistic",
        ylabel="probability",
        title=f"Null distribution at mu = {result.mu:g} ({result.resampling})",
    )


def _draw_groups(panels: Any, result: Result | EquivalenceResult, interval: Any) -> None:
    source, details = result._source, result._source.details()
    names = [printable(name)[:24] for name in result.groups or ()]
    for axes, name, (role, own) in zip(
        panels, names, source.observations.by_group().items(), strict=False
    ):
        _draw_data(axes, own)
        means = [details.get(f"mean_{condition}_{role}", np.nan) for condition in "xy"]
        axes.plot(
            (0, 1),
            np.subtract(means, own.offset),
            "D-",
            color=COLOURS[6],
            linewidth=2.5,
            markersize=6,
        )
        fitted = f"fitted means: {means[0]:.4g} − {means[1]:.4g} = {means[0] - means[1]:.4g}"
        if source.observations.groups and source.observations.groups.baseline == "y":
            axes.invert_xaxis()  # so that time runs to the right
        axes.set_title(f"{name}: {axes.get_title()}\n{fitted}")
    panels[1].sharey(panels[0])
    panels[0].autoscale(axis="y")
    axes, ends = panels[2], np.array(interval, float)
    nulls = [one for one in getattr(result, "margin", None) or [source.mu] if np.isfinite(one)]
    for null in nulls:
        axes.axhline(null, color="0.35", linewidth=0.8, linestyle="--")
    axes.plot([0] * 3, [result.estimate, *ends], linestyle="")
    axes.plot(0, result.estimate, "o", color=COLOURS[6])
    axes.margins(y=0.15)
    axes.set_ylim(limits := axes.get_ylim())
    axes.plot((0, 0), ends.clip(*limits), color=COLOURS[6])
    axes.set_xticks([0], [" − ".join(name[:12] for name in names)])
    axes.set_title(f"difference {result.estimate:.4g}\np = {result.pvalue:.3g}")
    axes.set_ylabel(f"difference in {change_name(source.observations)},\nwith its interval")


def draw_test(result: Result | EquivalenceResult, record: dict[str, Any]) -> Figure:
    """Draw one test. Two groups are drawn with the record's interval, if it has one."""
    has_replicates = result.resampling and not result._source.analysis.options.method.factors
    tests = result._tests() if has_replicates and not result.reason else []
    widths = ([4.2, 4.2, 2] if result.groups else [4.6]) + [4.6] * len(tests)
    with figure_style():
        figure = Figure(figsize=(sum(widths), 3.8), layout="constrained")
        panels = figure.subplots(1, len(widths), squeeze=False, width_ratios=widths)[0]
        if result.groups:
            _draw_groups(panels, result, [record.get(end, np.nan) for end in ("ci_low", "ci_high")])
        else:
            _draw_data(panels[0], result._source.observations)
        for axes, test in zip(panels[len(widths) - len(tests) :], tests, strict=True):
            _draw_null(axes, test)
    return figure


def plot_test(result: Result | EquivalenceResult) -> Figure:
    """Draw the data of a test, and its null distribution if the test was resampled.

    Parameters
    ----------
    result : Result or EquivalenceResult
        The result for one feature. Of many features, choose one as in ``result[0]``.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which a notebook displays and ``savefig`` writes to a file.

    Raises
    ------
    InputError
        If `result` is not the result of a test, or holds many features.

    See Also
    --------
    report : An HTML report of a test or a study.
    plot_study : The figures of a study.
    """
    if not isinstance(result, Result | EquivalenceResult):
        raise InputError(f"plot_test needs the result of a test, not a {type(result).__name__}.")
    observations = result._source.observations
    if observations.shape:
        raise InputError("Choose one feature first, as in plot_test(result[0]).")
    ends = result.confidence_interval() if result.groups else ()
    return draw_test(result, dict(zip(("ci_low", "ci_high"), ends, strict=False)))
