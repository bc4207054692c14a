"""Whether a study may go on in a folder."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pairperm._errors import InputError, warn
from pairperm._methods.shared.user_methods import UserMethod
from pairperm._random.distributions import Distribution
from pairperm._simulation.description.experiment import Cell, Experiment, Span
from pairperm._simulation.description.record import describe_settings
from pairperm._simulation.folder.contents import Contents, tallies_of
from pairperm._simulation.folder.database import StoredCell
from pairperm._simulation.table.tallies import SQUARES, Field, further_fields
from pairperm._user_code.functions import UserFunction
from pairperm._user_code.identity import is_edited

# For some spans of an experiment: their tallies, as each way of computing them gives them.
Recompute = Callable[[Experiment, list[Span]], Iterator[list[np.ndarray]]]
_CELLS_CHECKED, _RUNS_CHECKED, _RUNS_OF_EACH = 200, 4_000, 100


def _without_code(settings: Mapping[str, Any]) -> dict[str, Any]:
    methods = [
        one["name"] + (" ({}, weight {})".format(*one["is"]) if "is" in one else "")
        for one in settings["methods"]
    ]
    return {**settings, "methods": methods}


def _shown(settings: Mapping[str, Any], key: str) -> str:
    return repr(settings[key]) if key in settings else "not set"


def _other_settings(contents: Contents, experiment: Experiment) -> list[str]:
    stored, asked = map(_without_code, (contents.settings, describe_settings(experiment.settings)))
    return [
        f"{key} is {_shown(stored, key)} there and {_shown(asked, key)} here"
        for key in asked | stored
        if stored.get(key) != asked.get(key)
    ]


def _functions(contents: Contents, experiment: Experiment) -> Iterator[tuple[str, Any, Any]]:
    """List the methods and generators that both have, with their titles and records."""
    for old, new in zip(contents.settings["methods"], experiment.settings.methods, strict=True):
        yield f"the method {old['name']!r}", old["code"], getattr(new, "function", None)
    distributions = experiment.distributions
    stored = {(json.loads(label)["distribution"], c.code) for label, c in contents.cells.items()}
    for name, code in stored:
        if name in distributions:
            record = json.loads(code) if code and contents.version > 1 else code
            yield f"the generator {name!r}", record, distributions[name]


def _other_kinds(contents: Contents, experiment: Experiment) -> list[str]:
    methods = zip(contents.settings["methods"], experiment.settings.resolved(), strict=True)
    return [
        f"{title} has changed"
        for title, record, function in _functions(contents, experiment)
        if (record is None) == isinstance(function, UserFunction)
    ] + [
        f"the method {new.name!r} has changed"
        for old, new in methods
        if old["resampled"] != bool(new.resampling)
    ]


def _other_source(contents: Contents, experiment: Experiment) -> list[str]:
    return [
        f"the code of {title} has changed (if that changes no result, say so with --same-code, "
        "or same_code=True)"
        for title, record, function in _functions(contents, experiment)
        if isinstance(record, dict) and is_edited(function.source, record["text"])
    ]


def stored_cell(row: StoredCell, experiment: Experiment) -> Cell | None:
    """Return None for a cell of a generator that the study does not have."""
    columns = json.loads(row.label)
    name = columns["distribution"]
    distribution = experiment.distributions.get(name) if row.code else Distribution.parse(name)
    return None if distribution is None else Cell.of(columns, distribution)


def _ignored_rounding(contents: Contents, experiment: Experiment) -> list[str]:
    if contents.version > 3 or not experiment.settings.needs_truth:
        return []
    cells = (stored_cell(row, experiment) for row in contents.cells.values())
    if all(cell is None or cell.truth == cell.truth_before_rounding for cell in cells):
        return []
    return [
        "pairperm before 0.4.0 measured its bias and coverage against a true difference that "
        "ignored round_to, so those are wrong, though its rejection rates are right"
    ]


def _was_padded(contents: Contents, cell: Cell) -> bool:
    """Return whether a user's function got more entries than the cell has subjects."""
    return contents.version < 4 and not (cell.sizes and cell.sizes[0] and sum(cell.sizes[1:]))


def _cells_to_check(contents: Contents, experiment: Experiment) -> list[Cell]:
    """List the stored cells that users' code took part in, even if the study dropped them."""
    has_own = any(isinstance(method, UserMethod) for method in experiment.settings.methods)
    cells: list[Cell] = []
    levels: set[tuple[str, Any]] = set()
    order = np.random.default_rng(0).permutation(len(contents.cells))
    stored = list(contents.cells.values())
    for row in map(stored.__getitem__, order):
        columns = json.loads(row.label)
        cell = (row.code or has_own) and stored_cell(row, experiment)
        is_wanted = len(cells) < _CELLS_CHECKED or not levels.issuperset(columns.items())
        if cell and getattr(cell.distribution, "repeats", True) and is_wanted:
            cells.append(cell)
            levels.update(columns.items())
    return cells


@np.errstate(invalid="ignore")  # widths may be infinite
def _distance(settings: Mapping[str, Any], one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return by how many runs each method's counts differ in some blocks.

    The answer is infinite if other sums differ.
    """
    differences, further = np.abs(one - other).sum(axis=0), further_fields(settings)
    counts = np.r_[: Field.WIDTH, further.get("size_adjusted", slice(0))]
    even_powers = further["estimates"].start + np.array(SQUARES) if "estimates" in further else []
    first, second = (tallies.sum(axis=0)[..., even_powers] for tallies in (one, other))
    tolerance = 1e-3 if settings["dtype"] == "float32" else 1e-6
    is_close = np.isclose(first, second, tolerance, 1e-18, equal_nan=True).all(axis=(1, 2))
    return np.where(is_close, differences[..., counts].max(axis=(1, 2)), np.inf)


def _other_counts(contents: Contents, experiment: Experiment, recompute: Recompute) -> list[str]:
    """Compute some stored counts again and compare them, since an edit may be anywhere."""
    settings, spans, expected = experiment.settings, [], []
    cells = _cells_to_check(contents, experiment) if experiment.own_functions else []
    for cell in cells:
        stored = contents.cells[cell.label]
        blocks = -(-max(_RUNS_OF_EACH, _RUNS_CHECKED // len(cells)) // stored.block_size)
        for chunk in contents.chunks(stored):
            if blocks > 0:
                expected.append(tallies_of(chunk, contents.settings, stored.block_size)[:blocks])
                spans.append(
                    Span(
                        cell, chunk.start, min(chunk.stop, chunk.start + blocks * stored.block_size)
                    )
                )
                blocks -= len(expected[-1])
    if not spans:
        return []

    def _differences(first: list[np.ndarray], second: list[np.ndarray]) -> np.ndarray:
        return np.array(
            [_distance(contents.settings, *two) for two in zip(first, second, strict=True)]
        )

    runs = [span.stop - span.start for span in spans]
    # In float32, backends may differ in a run on the edge of a decision.
    slack = 1 + sum(runs) // 1000 if settings.dtype == "float32" else 0
    steady = [not isinstance(one, UserMethod) or one.function.repeats for one in settings.methods]
    trial = replace(experiment, cells=tuple(cells), runs=max(runs), precision=None)
    for found in recompute(trial, spans):
        if not (differs := steady & (_differences(found, expected).sum(axis=0) > slack)).any():
            return []
    *_, again = recompute(trial, spans)
    if not (differs := differs & ~_differences(found, again).any(axis=0)).any():
        warn("Your code does not repeat its counts, so the folder cannot tell if it has changed.")
        return []
    differences = _differences(found, expected)
    changed = [
        span.cell
        for span, by_method in zip(spans, differences, strict=True)
        if by_method[differs].any()
    ]
    padded = [one for one, flag in zip(settings.resolved(), differs, strict=True) if flag]
    if all(one.reads_subjects for one in padded) and all(_was_padded(contents, c) for c in changed):
        return [
            f"pairperm before 0.4.0 gave the method {padded[0].name!r} empty entries beside a "
            "cell's subjects, and your function gives other counts without them. Unless you have "
            "edited it, the counts that are stored for it are wrong"
        ]
    distributions = {cell.distribution for cell in changed}
    suspects = [
        f"the generator {distribution.name!r}"
        for distribution in distributions
        if isinstance(distribution, UserFunction)
    ]
    suspects += [
        f"the method {one.name!r}"
        for one, flag in zip(settings.methods, differs, strict=True)
        if flag and isinstance(one, UserMethod)
    ]
    return [
        f"your code no longer gives the counts that are stored, so {' or '.join(suspects) or 'it'} "
        "has changed"
    ]


def require_compatible(
    contents: Contents, experiment: Experiment, recompute: Recompute, same_code: bool
) -> None:
    reasons = (
        _other_settings(contents, experiment)
        or _other_kinds(contents, experiment)
        or _ignored_rounding(contents, experiment)
        or _other_counts(contents, experiment, recompute)
        or ([] if same_code else _other_source(contents, experiment))
    )
    if reasons:
        raise InputError(
            f"{contents.folder} holds the results of an incompatible study: {'; '.join(reasons)}. "
            "Only the runs, the cells and the backend may change, and methods may be added. "
            "Choose another folder."
        )
