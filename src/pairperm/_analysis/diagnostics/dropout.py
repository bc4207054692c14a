"""Whether a visit that a comparison does not use predicts who is missing from it.

A mixed model of two visits allows for drop-out that depends on those two visits. Drop-out that
follows a third one, which is related to the missing value, is not at random for that model.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import scipy

MOST_VISITS = 50
_LEVEL = 0.01  # over all visits and features
_RELATED_LEVEL = 0.05
_WEAKEST = 0.1  # partial correlation with being missing; large trials detect harmless ones too
_COPY = 0.999  # partial correlation with the value, as of a column that is computed from it


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Return van der Waerden's scores of each row, so that no outlier decides the test."""
    order, places = np.argsort(values, axis=1), np.arange(values.shape[1])
    ordered, ranks = np.take_along_axis(values, order, axis=1), np.empty(values.shape)
    starts = np.diff(ordered, axis=1, prepend=np.nan) != 0
    first = np.maximum.accumulate(np.where(starts, places, 0), axis=1)
    ends = np.where(np.roll(starts, -1, axis=1), places, len(places))
    last = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    np.put_along_axis(ranks, order, (first + last) / 2 + 1, axis=1)
    return scipy.special.ndtri(ranks / (np.sum(~np.isnan(values), axis=1, keepdims=True) + 1))


def _partial_correlation(used: np.ndarray, *variables: np.ndarray) -> np.ndarray:
    """Return the correlation of the first two given the third, and its z statistic."""
    size = used.sum(axis=1)

    def scaled(values: np.ndarray) -> np.ndarray:
        values = np.where(used, values - values[np.arange(len(used)), used.argmax(1), None], 0.0)
        values = np.where(used, values - (values.sum(axis=1) / size)[:, None], 0.0)
        return np.nan_to_num(values / np.linalg.norm(values, axis=1, keepdims=True))

    *both, given = map(scaled, variables)
    first, second = (one - np.vecdot(one, given)[:, None] * given for one in both)
    squares = np.array([np.vecdot(one, one) for one in (first, second)])
    r = np.vecdot(first, second) / np.sqrt(squares.prod(axis=0))
    r = np.where((squares.min(axis=0) > 1e-9) & (size > 4), r.clip(-1, 1), np.nan)
    tail = scipy.special.stdtr(size - 3, -np.abs(r) * np.sqrt((size - 3) / (1 - r * r)))
    return np.array((np.abs(r), scipy.special.ndtri(tail)))


def _over_groups(statistics: np.ndarray) -> np.ndarray:
    """Combine the groups' z statistics, which may have opposite signs, into a p-value."""
    df = np.sum(~np.isnan(statistics), axis=0)
    return np.where(df > 0, scipy.special.chdtrc(df, np.nansum(statistics**2, axis=0)), np.nan)


def _pvalues(
    target: np.ndarray, given: np.ndarray, visit: np.ndarray, groups: Sequence[np.ndarray]
) -> np.ndarray:
    """Test whether `visit` predicts that `target` is missing, beyond what `given` predicts."""
    is_missing, predicts, relates = np.isnan(target), [], []
    for members in groups:
        used = members & ~np.isnan(given + visit)
        scores = [_normal_scores(np.where(used, values, np.nan)) for values in (visit, given)]
        used &= np.sum(used & is_missing, axis=1, keepdims=True) > 1
        predicts.append(_partial_correlation(used, 1.0 * is_missing, *scores))
        relates.append(_partial_correlation(used & ~is_missing, target, visit, given))
    (strength, of_missing), (closeness, of_value) = np.swapaxes([predicts, relates], 1, 2)
    matters = (strength >= _WEAKEST).any(axis=0) & (closeness < _COPY).any(axis=0)
    matters &= _over_groups(of_value) < _RELATED_LEVEL
    pvalues = _over_groups(of_missing)
    return np.where(matters | np.isnan(pvalues), pvalues, 1.0)


@np.errstate(all="ignore")
def predictors_of_dropout(
    x: np.ndarray,
    y: np.ndarray,
    groups: Sequence[np.ndarray],
    visits: Iterable[tuple[str, np.ndarray]],
) -> np.ndarray:
    """Return for each feature the name of the visit that best predicts who is missing, or "".

    x, y and each visit have the shape (features, subjects), and `groups` flag their members.
    """
    names, least, tests = np.full(len(x), "", object), np.ones(len(x)), 0
    sides = [
        (one, other) for one, other in ((x, y), (y, x)) if np.any(np.isnan(one) > np.isnan(other))
    ]
    for name, visit in visits if sides and groups else ():
        for target, given in sides:
            pvalues = _pvalues(target, given, visit, groups)
            names[pvalues < least], least = name, np.fmin(least, pvalues)
            tests += np.sum(~np.isnan(pvalues))
    return np.where(least * max(1, tests) < _LEVEL, names, "")
