"""What is kept of a block of runs: an array of shape (methods, alphas, fields).

All fields are sums over the runs, so that blocks add up in any order and in bounded memory.
"""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np

from pairperm._backends import Array

# The grid of alphas: 1, and then exp(−exp(u)) for u in steps, from 0.8 down to 1e-34.
# Near 0.05 a step is 0.065 on the normal scale, which costs a power under 0.001 in interpolation.
GRID_SIZE, _FIRST_U, _STEP = 119, -1.5, 0.05
LEVELS_BELOW_1 = np.exp(-np.exp(_FIRST_U + _STEP * np.arange(GRID_SIZE - 1)))


class Field(IntEnum):
    """The fields of every study. All but UNDECIDED are stored, in this order."""

    REJECTIONS = 0
    UNDEFINED = 1
    COVERED = 2
    WIDTH = 3
    UNDECIDED = 4  # runs that a shortcut could not decide, and that REJECTIONS leaves out


# The fields that follow, for each key that a study has:
#   estimates      the powers 0 to 4 of estimate − truth, and the powers 0 to 2 of se²
#   reference      the powers 1 and 2 of the method's decision minus the reference's
#   size_adjusted  for each alpha of the grid, the runs with a p-value at or below it
_FURTHER = {"estimates": 8, "reference": 2, "size_adjusted": GRID_SIZE}
SQUARES = (2, 6)  # among those of estimates: of the errors, and of se


def further_fields(settings: Mapping[str, Any]) -> dict[str, slice]:
    places, start = {}, int(Field.UNDECIDED)
    for key in filter(settings.get, _FURTHER):
        places[key] = slice(start, start := start + _FURTHER[key])
    return places


def tally_shape(settings: Mapping[str, Any]) -> tuple[int, int, int]:
    fields = Field.UNDECIDED + sum(_FURTHER[key] for key in further_fields(settings))
    return len(settings["methods"]), len(settings["alpha"]), fields


def powers(xp: Any, errors: Array, se: Array) -> list[Array]:
    """Return the terms of the fields of `estimates`. A NaN adds nothing to any."""
    terms = []
    for values, highest in ((errors, 4), (se * se, 2)):
        terms.append(xp.astype(~xp.isnan(values), xp.float64))
        for _ in range(highest):
            terms.append(terms[-1] * xp.where(xp.isnan(values), 0.0, values))
    return terms


def grid_index_of(xp: Any, pvalues: Array) -> Array:
    """Count the levels of the grid that each p-value is at or below."""
    pvalues = xp.clip(xp.astype(pvalues, xp.float64), 1e-300, 0.99)
    steps = xp.floor((xp.log(-xp.log(pvalues)) - _FIRST_U) / _STEP)
    return xp.astype(xp.clip(xp.where(xp.isnan(steps), -2.0, steps + 2), 1.0, GRID_SIZE), xp.int8)


def grid_fields(grid_indices: np.ndarray) -> np.ndarray:
    """Turn indices (blocks, methods, rows) into counts of shape (blocks, methods, 1, levels)."""
    starts = (GRID_SIZE + 1) * np.arange(grid_indices[..., 0].size).reshape(
        *grid_indices.shape[:2], 1
    )
    counts = np.bincount((starts + grid_indices).ravel(), minlength=starts.size * (GRID_SIZE + 1))
    return counts.reshape(*starts.shape, GRID_SIZE + 1)[..., :0:-1].cumsum(axis=-1)[..., ::-1]


def gain_fields(rejected: np.ndarray, reference: int) -> np.ndarray:
    """Turn decisions (blocks, methods, alphas, rows) into sums (blocks, methods, alphas, 2)."""
    gains = rejected - rejected[:, [reference]]
    return np.stack((gains.sum(axis=-1), np.count_nonzero(gains, axis=-1)), axis=-1)
