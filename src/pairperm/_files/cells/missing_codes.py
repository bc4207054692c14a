"""Numbers such as 99 and −999, which people write for a missing value."""

import re
from collections.abc import Sequence

import numpy as np

from pairperm._errors import warn
from pairperm._files.cells.cell_values import numeric_codes

_HIGH = (
    9, 77, 88, 97, 98, 99, 99.9, 99.99, 777, 888, 997, 998, 999, 999.9, 999.99, 8888, 9999, 99999,
    999999,
)  # fmt: skip
_LOW = (-1, -7, -8, -9, -66, *(-code for code in _HIGH[1:]))
_FEWEST = 3
_INTENSITY = re.compile(r"intensit|lfq|ibaq|abundance|peak.?area|pg\.quantity", re.I)


def _stands_apart(code: float, count: int, rest: np.ndarray) -> bool:
    low, high = rest.min(), rest.max()
    gap, span = max(low - code, code - high), high - low
    if code in (9, -1):  # these are often real
        return bool(count > 1 and gap >= span > 0 and low >= 0 and (rest == rest.round()).all())
    # A negative number among positive ones needs less of a gap.
    needed = 1.5 if code > 0 or low < 0 else 0.5 if code > -10 else 0
    return bool(gap > needed * (span or 2 * abs(high)))


def warn_of_zeros(arrays: Sequence[np.ndarray], names: Sequence[str]) -> None:
    """Warn of zeros that an instrument wrote for what it did not detect.

    Counts differ from such data in that they have small values beside their zeros.
    """
    zeros = sum(int(np.count_nonzero(values == 0)) for values in arrays)
    if not zeros or any((values < 0).any() for values in arrays):
        return
    if len(rest := np.concatenate([values[values > 0] for values in arrays])) < _FEWEST:
        return
    low, typical = np.quantile(rest, [0.01, 0.5])
    is_named = any(_INTENSITY.search(name) for name in names)
    if (low >= 1e4 and typical >= 2e5) or (is_named and low >= 10):
        warn(
            f"{zeros:,} {'zero is' if zeros == 1 else 'zeros are'} read as measured, among values "
            f"around {typical:.3g}. If 0 marks an intensity that was not detected, add --na 0."
        )


def warn_of_codes_as_groups(levels: Sequence[str]) -> None:
    """Warn of a third group such as -99, beside groups that are words or small numbers."""
    numbers = numeric_codes(levels)
    codes = [number for number in numbers if number in (*_HIGH[1:], *_LOW[1:])]
    if codes and len(levels) > 2 and all(0 <= one < 10 for one in numbers if one not in codes):
        warn(f"{codes[0]:g} is read as a group. If it marks a missing one, add --na {codes[0]:g}.")


def warn_of_codes(*arrays: np.ndarray) -> None:
    codes, counts, ends = np.array([*_HIGH, *_LOW]), np.zeros(len(_HIGH) + len(_LOW), int), []
    for values in arrays:
        is_code = np.isin(values, codes)
        counts += np.sum(values[is_code][:, None] == codes, axis=0)
        ends.append(values[~is_code & ~np.isnan(values)])
    rest = np.concatenate(ends)
    del ends
    if len(rest) < _FEWEST or not counts.any():
        return
    # From the nearest outwards, since a code that is a real value widens the range of the rest.
    for at in np.argsort(np.abs(codes - np.median(rest))):
        if counts[at] and _stands_apart(codes[at], counts[at], rest):
            warn(
                f"{codes[at]:g} is read as a value, far from the rest. If it marks a missing one, "
                f"add --na {codes[at]:g}."
            )
        elif counts[at]:
            rest = np.append(rest, codes[at])
