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
    """Build x and y from the complete pairs and the unpaired observations.

    Subjects lie along the first axis of each sample, and any further axes are features. Data frames
    match their columns by name.

    Parameters
    ----------
    x_paired, y_paired : array_like
        The two measurements of the complete pairs. Two pandas objects are paired by their labels,
        which must be the same, and anything else by position.
    x_only, y_only : array_like, optional
        The values of the subjects that have only x, and of those that have only y.

    Returns
    -------
    x : numpy.ndarray
        The values of the pairs, then those of `x_only`, and then NaN for each of `y_only`.
    y : numpy.ndarray
        The values of y for the same subjects, with NaN for each of `x_only`.

    Raises
    ------
    InputError
        If a value is not a number, the paired samples do not match, or the features differ.

    See Also
    --------
    from_long : x and y from a table with one row for each measurement.
    permutation_test : The studentized permutation test of Amro and Pauly.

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
