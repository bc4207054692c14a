"""Decimals as the whole numbers that they stand for, since 0.3 has no exact binary form."""

import numpy as np

from pairperm._backends import Array

EPS64, EPS32 = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)
# The chance to accept that values which are not decimals lie on a decimal grid.
_BY_CHANCE = 1e-4


def largest(*arrays: Array) -> np.ndarray:
    return np.fmax.reduce(np.abs(np.concatenate(arrays, axis=1)), axis=1, initial=0.0)


def power_of_two(values: np.ndarray) -> np.ndarray:
    """Return a power of two near each value, by which it can be divided exactly."""
    return np.ldexp(1.0, np.frexp(values)[1] - 1)


def _grid_factor(values: np.ndarray, eps: np.ndarray) -> np.ndarray:
    """Return for each row a power of ten that makes all its values whole, or NaN if none does."""
    size, missing = largest(values), np.isnan(values)
    whole = np.all(missing | (values == np.rint(values)), axis=1) & (size <= 1 / eps)
    slack = 0.6 * eps + 2 * EPS64
    # The finest grid that so many values would not all hit by chance. It holds all coarser ones.
    distinct = 1 + np.sum(np.diff(np.sort(values), axis=1) > 0, axis=1)
    spacing = 2 * slack * size * np.clip(_BY_CHANCE ** (-1 / distinct), 2, 50)
    factor = 10.0 ** np.floor(-np.log10(np.clip(spacing, 1e-290, 1e290)))
    scaled = values * factor[:, None]
    near = np.abs(scaled - np.rint(scaled)) <= slack[:, None] * np.abs(scaled)
    fits = np.all(missing | near, axis=1) & (size * factor < 2**53)
    return np.where(whole, 1.0, np.where(fits, factor, np.nan))


def as_whole_numbers(values: np.ndarray, eps: np.ndarray) -> tuple[np.ndarray, ...]:
    """Scale decimals to whole numbers. Also return the factors, and which rows are now exact."""
    factor = _grid_factor(values, eps)
    # Values that were float32 before they became float64 still carry that type's rounding.
    widened = np.isnan(factor) & np.all(
        np.isnan(values) | (values == values.astype(np.float32)), axis=1
    )
    factor[widened] = _grid_factor(values[widened], np.full(widened.sum(), EPS32))
    exact = ~np.isnan(factor)
    # Off the grid, a power of two keeps differences from overflowing.
    factor = np.where(exact, factor, 1 / power_of_two(np.maximum(largest(values), 1e-290)))
    scaled = values * factor[:, None]
    return np.where(exact[:, None], np.rint(scaled), scaled), factor, exact
