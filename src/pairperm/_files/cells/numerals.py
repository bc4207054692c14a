"""Cells that are plain numbers, in bulk and as their text: as a label, 6.10 is not 6.1.

Whether a text is a number, and under which decimal mark, depends only on its form, such as -99.999.
So one cell speaks for all of its form, by the rules for any other cell.
"""

from collections.abc import Sequence

import numpy as np

from pairperm._files.cells.cell_values import is_number

LONGEST = 24  # bytes. One more shows that a cell was cut short.

_CLASSES = np.full(256, 7, np.uint8)
for _number, _members in enumerate((b"\0", b"0123456789", b".", b",", b"+-", b"eE")):
    _CLASSES[list(_members)] = _number
_FOREIGN = np.uint64(2**64 - 1)
_POWERS = 10.0 ** np.arange(16)


def _letters(cells: np.ndarray) -> np.ndarray:
    """Return the cells' bytes, with the axes (positions, cells)."""
    return np.ascontiguousarray(cells.reshape(-1, 1).view(np.uint8).T)


def _forms(cells: np.ndarray) -> np.ndarray:
    """Encode as one number the classes of a cell's characters, and any leading zero."""
    letters = _letters(cells)
    classes, forms = _CLASSES.take(letters), np.zeros(len(cells), np.uint64)
    for own in classes[:LONGEST][::-1]:
        forms *= 6
        forms += own
    first = np.where(classes[0] == 4, letters[min(1, len(letters) - 1)], letters[0])
    forms = 2 * forms + (first == ord("0"))
    forms[(classes == 7).any(axis=0) | classes[LONGEST:].any(axis=0)] = _FOREIGN
    return forms


class Forms:
    """Numbers the forms of a table's numerals from 1."""

    def __init__(self, missing: Sequence[str]) -> None:
        self._numbers = {int(_FOREIGN): 0}
        self._missing = [code.strip().encode() for code in missing]

    def of(self, cells: np.ndarray) -> np.ndarray:
        """Number the forms of cells that are given as bytes. Other text and missing codes get 0."""
        flat = np.ascontiguousarray(cells).ravel()
        forms = _forms(flat)
        while True:
            known = np.array(sorted(self._numbers), np.uint64)
            places = np.searchsorted(known, forms)
            if not len(new := np.flatnonzero(known[places] != forms)):
                break
            for at in new[np.unique(forms[new], return_index=True)[1]]:
                self._numbers[int(forms[at])] = len(self._numbers) * is_number(flat[at].decode())
        numbers = np.array([self._numbers[form] for form in known.tolist()], np.int32)[places]
        for code in self._missing:
            numbers[flat == code] = 0
        return numbers.reshape(cells.shape)


def values_of(cells: np.ndarray, mark: str) -> np.ndarray:
    """Convert numerals that are all valid under this decimal mark, with correct rounding."""
    whole, decimals = np.zeros(len(cells)), np.zeros(len(cells), np.uint8)
    is_after, is_hard = np.zeros((2, len(cells)), bool)
    letters = _letters(cells)
    for own in letters:
        is_digit = (digit := own - np.uint8(ord("0"))) < 10
        whole = np.where(is_digit, 10 * whole + digit, whole)
        decimals += is_digit & is_after
        is_after |= own == ord(mark)
        is_hard |= own > ord("9")
    # A quotient of two exact floats is rounded once. The rest is left to the library.
    is_hard |= (whole >= 2**53) | (decimals >= len(_POWERS))
    values = whole / _POWERS.take(decimals, mode="clip")
    values[letters[0] == ord("-")] *= -1
    if is_hard.any():
        plain = np.strings.replace(cells[is_hard], b"," if mark == "." else b".", b"")
        values[is_hard] = np.strings.replace(plain, b",", b".").astype(float)
    return values
