"""Whether the keys that ask for further measures can apply to an experiment."""

from pairperm._errors import InputError, unknown, warn
from pairperm._simulation.description.experiment import Experiment

# The table of a study holds each row's rate at over a hundred levels.
MAX_ADJUSTED_ROWS = 100_000
_FEWEST_NULL_REJECTIONS = 20


def _check_adjusting(experiment: Experiment) -> None:
    settings, deltas = experiment.settings, {cell.delta for cell in experiment.cells}
    if 0 not in deltas:
        raise InputError(
            "size_adjusted needs a null cell for each other cell. Add 0 to design.delta."
        )
    if len(deltas) == 1:
        raise InputError("size_adjusted adjusts power: add a value other than 0 to design.delta.")
    rows = len(experiment.cells) * len(settings.methods) * len(settings.alphas)
    if rows > MAX_ADJUSTED_ROWS:
        raise InputError(
            f"With size_adjusted, the table may have {MAX_ADJUSTED_ROWS:,} rows, not {rows:,}."
        )
    alpha = min(settings.alphas)
    runs = (
        alpha * (1 - alpha) / experiment.precision**2 if experiment.precision else experiment.runs
    )
    if runs * alpha < _FEWEST_NULL_REJECTIONS:
        warn(
            f"size_adjusted finds its level from only about {runs * alpha:.2g} runs of a null "
            f"cell, so adjusted_rate and its error are rough. Use "
            f"{_FEWEST_NULL_REJECTIONS / alpha:,.0f} runs or more."
        )


def check_measures(experiment: Experiment) -> None:
    settings, methods = experiment.settings, experiment.settings.resolved()
    if settings.estimates and not any(method.estimates_the_difference for method in methods):
        raise InputError(
            "estimates: none of the methods estimates mean(x) − mean(y). A test of your own can "
            "return (pvalue, estimate, se)."
        )
    if settings.reference is not None:
        if settings.reference not in (names := [method.name for method in methods]):
            raise InputError(f"reference: {unknown('method', settings.reference, names)}")
        if len(names) == 1:
            raise InputError("reference: the study has no other method to compare with it.")
    if settings.size_adjusted:
        _check_adjusting(experiment)
