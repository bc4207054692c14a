"""x and y from separate samples of the pairs and of the unpaired observations."""

from typing import Any

import numpy as np

from pairperm._errors import InputError
from pairperm._frames.containers import (
    column_names,
    is_pandas,
    read_numbers,
    with_nan,
)
from pairperm._frames.labels import (
    align,
    in_column_order,
    subject_labels,
    warn_if_paired_by_position,
)


def from_samples(
    x_paired: Any, y_paired: Any, x_only: Any = (), y_only: Any = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Build x and y from the pairs and the singles of each arm.

    Subjects lie along the first axis. Two pandas objects pair by their labels, which must be the
    same. Frames match their columns by name.

    Examples
    --------
    >>> from_samples([1, 2], [3, 4], x_only=[5], y_only=[6])
    (array([ 1.,  2.,  5., nan]), array([ 3.,  4., nan,  6.]))
    """
    if is_pandas(x_paired) and is_pandas(y_paired):
        x_paired, y_paired = align(x_paired, y_paired, 0, all_paired=True)
    indexes = {"x_paired": subject_labels(x_paired, 0), "y_paired": subject_labels(y_paired, 0)}
    warn_if_paired_by_position(indexes)
    given = {"x_paired": x_paired, "y_paired": y_paired, "x_only": x_only, "y_only": y_only}
    model = next((part for part in given.values() if column_names(part)), None)
    ordered = {name: in_column_order(part, model, "the samples") for name, part in given.items()}
    parts = with_nan([read_numbers(name, part) for name, part in ordered.items()])
    if len(parts[0]) != len(parts[1]):
        raise InputError(
            f"x_paired and y_paired have unequal lengths: {len(parts[0])} and {len(parts[1])}."
        )
    filled = [part for part in parts if len(part)] or parts
    if len({part.shape[1:] for part in filled}) > 1:
        shapes = ", ".join(f"{name} {part.shape}" for name, part in zip(given, parts, strict=True))
        raise InputError(f"The samples differ in their features: {shapes}.")
    dtype = np.result_type(*filled)
    xp, yp, xu, yu = (part.reshape(len(part), *filled[0].shape[1:]).astype(dtype) for part in parts)
    return (
        np.concatenate((xp, xu, np.full_like(yu, np.nan))),
        np.concatenate((yp, np.full_like(xu, np.nan), yu)),
    )
