"""Whether data are small or heavily tied, so that a t or normal distribution may not hold."""

import numpy as np

# Ample data have so many values of x and y apart from the mode, and so many pairs that differ.
_AMPLE_VALUES, AMPLE_PAIRS = 25, 15


def count_differing(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.sum((x < y) | (x > y), axis=1)


def mode_of(values: np.ndarray) -> np.ndarray:
    ordered, places = np.sort(values, axis=1), np.arange(values.shape[1])
    is_new = np.diff(ordered, axis=1, prepend=np.nan) != 0
    run = places - np.maximum.accumulate(np.where(is_new, places, 0), axis=1)
    return np.take_along_axis(ordered, run.argmax(axis=1)[:, None], axis=1)


def count_apart_from(x: np.ndarray, y: np.ndarray, commonest: np.ndarray) -> np.ndarray:
    return np.minimum(count_differing(x, commonest), count_differing(y, commonest))


def is_small_or_tied(x: np.ndarray, y: np.ndarray, of_means: bool) -> np.ndarray:
    both, pairs = np.concatenate((x, y), axis=1), np.sum(~np.isnan(x + y), axis=1)
    rarer = count_apart_from(x, y, commonest := mode_of(both))
    is_small_or_tied = (rarer < _AMPLE_VALUES) | (
        (pairs > 0) & (count_differing(x, y) < AMPLE_PAIRS)
    )
    # The t-test of a few untied pairs is as good as any: their permutations could never reject.
    is_untied = np.sum(both == commonest, axis=1) == 1
    is_plain = is_untied & (2 * pairs == np.sum(~np.isnan(both), axis=1)) & (pairs < 6)
    return is_small_or_tied & ~(is_plain & of_means)
