"""Warnings about a design whose rates would not mean what they seem to."""

from collections.abc import Sequence

from pairperm._errors import warn
from pairperm._simulation.description.experiment import Cell, Experiment, name_of
from pairperm._simulation.description.population import rates_as_if_normal

_MOST_TRIED = 48  # cells, each of which takes a large sample
_RATE_ERROR = 0.05
_REMEDY = 'Set missing_on = "observed" in the design.'


def _spread_out(cells: Sequence[Cell]) -> list[Cell]:
    """Return a cell for each value of each factor, and as many others as are quick to try."""
    by_level = {(name, value): cell for cell in cells for name, value in cell.columns().items()}
    chosen = [
        *list(dict.fromkeys(by_level.values()))[:_MOST_TRIED],
        *cells[:: len(cells) // _MOST_TRIED | 1],
    ]
    return list(dict.fromkeys(chosen))


def _warn_of_missingness(cells: Sequence[Cell]) -> None:
    losing = [cell for cell in cells if cell.missing_x or cell.missing_y]
    dependent = [cell for cell in losing if cell.missing_dependence and not cell.missing_self]
    if any(cell.missing_x and cell.missing_y for cell in dependent):
        warn(
            "With missing_dependence and both missing_x and missing_y, a value is lost because of "
            "another that may be lost too, so the data are not missing at random (MAR). For MAR, "
            "let only x or only y go missing."
        )
    if any(not cell.on_observed and (cell.cuts or cell.round_to) for cell in dependent):
        warn(
            "With missing_dependence, values are lost because of the other value before it is cut "
            "into scores or rounded. An analyst does not see that, so the data are not missing at "
            f"random (MAR), and even the mixed model can reject too often. {_REMEDY}"
        )
    latent = [c for c in losing if (c.missing_dependence or c.missing_self) and not c.on_observed]
    for cell in (one for one in _spread_out(latent) if one.runs_on_numpy):
        found = rates_as_if_normal(cell.values, cell.mechanism)
        for name, rate, stated in zip("xy", found, cell.mechanism.rates, strict=True):
            if abs(rate - stated) > _RATE_ERROR:
                warn(
                    f"With the distribution {name_of(cell.distribution)}, a cell loses {rate:.0%} "
                    f"of {name} where missing_{name} is {stated:g}, because the rates are set for "
                    f"standard normal values. {_REMEDY}"
                )
                return


def _warn_of_false_nulls(cells: Sequence[Cell]) -> None:
    nulls = [cell for cell in cells if not cell.delta]
    stated = (cell for cell in nulls if getattr(cell.distribution, "returns_more", None))
    rounded = [cell for cell in nulls if cell.round_to]
    consequence = (
        "Its rates there are not type-I errors of a test of means, though the summary, the figures "
        "and size_adjusted take them as such."
    )
    if cell := next((cell for cell in stated if abs(cell.truth_before_rounding) > 1e-12), None):
        warn(
            f"Your generator {name_of(cell.distribution)!r} states a true difference of "
            f"{cell.truth_before_rounding:g} at delta 0. {consequence}"
        )
    elif cell := next((c for c in _spread_out(rounded) if c.runs_on_numpy and c.truth), None):
        warn(
            f"Rounded to {cell.round_to:g}, the distribution {name_of(cell.distribution)} has a "
            f"true difference of {cell.truth:.3g} at delta 0, with variance_ratio "
            f"{cell.variance_ratio:g}. {consequence}"
        )


def _warn_of_the_direction(experiment: Experiment) -> None:
    alternative = experiment.settings.alternative
    sign = {"greater": 1, "less": -1}.get(alternative)
    effects = [cell.truth_before_rounding for cell in experiment.cells if sign and cell.delta]
    if sign and any(effects) and all(sign * effect <= 0 for effect in effects):
        warn(
            f"The alternative {alternative!r} says that mean(x) − mean(y) is "
            f"{'above' if sign > 0 else 'below'} 0, but no cell has such a difference, since delta "
            "is added to y. The power will be below alpha. Change the sign of delta, or use the "
            f"alternative {'less' if sign > 0 else 'greater'!r}."
        )


def warn_of_pitfalls(experiment: Experiment) -> None:
    _warn_of_missingness(experiment.cells)
    _warn_of_false_nulls(experiment.cells)
    _warn_of_the_direction(experiment)
    if experiment.settings.needs_truth and any(
        c.round_to and not c.runs_on_numpy for c in experiment.cells
    ):
        warn(
            "Your generator does not run on NumPy, so the true difference cannot allow for "
            "round_to. Bias and coverage are measured against the difference before rounding."
        )
