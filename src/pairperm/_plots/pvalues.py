"""The distribution of each method's p-values in a study's null cells."""

from collections import defaultdict

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pairperm._plots.style import figure_style, legend_name, series_style

_LEVELS = np.arange(1, 1001) / 1000
_SMALL = 0.1


class PvalueCounts:
    """For each method, how many p-values are at or below each level. It keeps no run."""

    def __init__(self) -> None:
        self.counts: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(_LEVELS) + 1))

    def add(self, results: pd.DataFrame) -> None:
        for method, pvalues in results.groupby("method", sort=False).pvalue:
            places = np.searchsorted(_LEVELS, pvalues)  # an undefined run comes last
            self.counts[str(method)] += np.bincount(places, minlength=len(_LEVELS) + 1)

    def draw(self) -> Figure:
        runs = int(max(counts.sum() for counts in self.counts.values()))
        error = 1.96 * np.sqrt(_LEVELS * (1 - _LEVELS) / runs)
        with figure_style():
            figure = Figure(figsize=(8, 4.2), layout="constrained")
            for axes, top in zip(figure.subplots(1, 2), (1, _SMALL), strict=True):
                shown = top >= _LEVELS
                levels, band = _LEVELS[shown], (_LEVELS - error, _LEVELS + error)
                noise = axes.fill_between(levels, *(end[shown] for end in band), color="0.9")
                axes.plot([0, top], [0, top], color="0.35", linewidth=0.8, linestyle="--")
                lines = [
                    axes.plot(
                        levels,
                        (counts.cumsum()[:-1] / counts.sum())[shown],
                        **series_style(index) | {"markevery": 0.2},
                    )[0]
                    for index, counts in enumerate(self.counts.values())
                ]
                axes.set(xlabel="nominal level", ylabel="share of p-values at or below it")
            figure.suptitle(
                f"P-values of {runs:,} runs; a test above the diagonal rejects too often"
            )
            names = list(map(legend_name, self.counts))
            names.append("95% binomial error")
            figure.legend(
                [*lines, noise], names, loc="outside lower center", ncols=4, frameon=False
            )
        return figure
