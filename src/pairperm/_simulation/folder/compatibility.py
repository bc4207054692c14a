"""Whether a study may go on in a folder."""

import itertools
import json
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pairperm._errors import InputError
from pairperm._methods.shared.user_functions import UserFunction
from pairperm._simulation.blocks import Span
from pairperm._simulation.experiment import Experiment
from pairperm._simulation.folder.contents import Contents, tallies_of
from pairperm._simulation.rates import describe_settings
from pairperm._simulation.tally import Field

_BLOCKS_CHECKED, _CELLS_CHECKED = 4, 3


def _without_code(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {**settings, "methods": [method["name"] for method in settings["methods"]]}


def _other_settings(contents: Contents, experiment: Experiment) -> list[str]:
    stored, asked = map(_without_code, (contents.settings, describe_settings(experiment.settings)))
    return [
        f"{key} is {stored.get(key)!r} there and {value!r} here"
        for key, value in asked.items()
        if stored.get(key) != value
    ]


def _is_same(function: Any, code: Any) -> bool:
    return function.is_stored_as(code) if isinstance(function, UserFunction) else code is None


def _generator_codes(contents: Contents) -> dict[str, Any]:
    """For each stored cell. Format 1 has its fingerprints as plain text."""
    return {
        label: cell.code if cell.code is None or contents.version == 1 else json.loads(cell.code)
        for label, cell in contents.cells.items()
    }


def _other_code(contents: Contents, experiment: Experiment) -> list[str]:
    settings, found = experiment.settings, []
    for old, new, method in zip(
        contents.settings["methods"], settings.methods, settings.resolved(), strict=True
    ):
        is_same = _is_same(getattr(new, "function", None), old["code"])
        if not is_same or old["resampled"] != bool(method.resampling):
            found.append("the code of one of your methods has changed")
    # New cells of a generator must not join the cells of its earlier version either.
    laws = {cell.columns()["distribution"]: cell.distribution for cell in experiment.cells}
    stored = {
        (json.loads(label)["distribution"], json.dumps(code))
        for label, code in _generator_codes(contents).items()
    }
    found += [
        f"the code of the generator {name!r} has changed"
        for name, code in stored
        if name in laws and not _is_same(laws[name], json.loads(code))
    ]
    return list(dict.fromkeys(found))


def _other_counts(
    contents: Contents, experiment: Experiment, compute: Callable[[Span], np.ndarray]
) -> list[str]:
    """Format 1's fingerprints miss defaults and globals, so compute a few stored blocks again."""
    of_methods = any(isinstance(method["code"], str) for method in contents.settings["methods"])
    codes, doubtful = _generator_codes(contents), defaultdict(list)
    for cell in experiment.cells:
        if cell.label in codes and (of_methods or isinstance(codes[cell.label], str)):
            doubtful[cell.distribution].append(cell)
    for cells in doubtful.values():
        for cell in cells[:: -(-len(cells) // _CELLS_CHECKED)]:
            stored = contents.cells[cell.label]
            for chunk in list(itertools.islice(contents.chunks(stored), 1)):
                stop = min(chunk.stop, chunk.start + _BLOCKS_CHECKED * stored.block_size)
                first, second = (
                    compute(Span(cell, chunk.start, stop))[..., : Field.WIDTH] for _ in "12"
                )
                old = tallies_of(chunk, contents.settings, stored.block_size)[
                    : len(first), ..., : Field.WIDTH
                ]
                # A function with randomness of its own never repeats itself.
                if np.array_equal(first, second) and not np.array_equal(first, old):
                    return ["your code no longer gives the counts that are stored"]
    return []


def require_compatible(
    contents: Contents, experiment: Experiment, compute: Callable[[Span], np.ndarray]
) -> None:
    reasons = (
        _other_settings(contents, experiment)
        or _other_code(contents, experiment)
        or _other_counts(contents, experiment, compute)
    )
    if reasons:
        raise InputError(
            f"{contents.folder} holds the results of an incompatible study: {'; '.join(reasons)}. "
            "Only the runs, the cells and the backend may change. Choose another folder."
        )
