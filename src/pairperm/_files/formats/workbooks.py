"""One sheet of an xlsx workbook, as numbered rows of cells."""

import io
import itertools
import warnings
import zipfile
from typing import Any

from pairperm._errors import InputError, missing_extra, unknown
from pairperm._files.cells.cell_values import Cell, is_number, key, tidy
from pairperm._files.cells.rows import Format, Grid, Row


def _workbook_cell(cell: Any, formula: Any) -> Cell:
    value = cell.value
    if value is None:
        # A formula that no spreadsheet has calculated has no value yet, but is not missing.
        if formula.data_type != "f" or cell.data_type != "n":
            return ""
        return getattr(formula.value, "text", formula.value if type(formula.value) is str else "=")
    is_exact = type(value) is float or (type(value) is int and abs(value) <= 2**53)
    return float(value) if is_exact else tidy(str(value))


def _merged_ranges(raw: bytes) -> dict[str, Any]:
    """Find merged cells.

    openpyxl lists them only after a slow load, so first look whether any exist.
    """
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = (name for name in archive.namelist() if name.endswith(".xml"))
        if not any(b"mergeCell " in archive.read(name) for name in parts):
            return {}
    book = openpyxl.load_workbook(io.BytesIO(raw), data_only=True)
    return {sheet.title: sheet.merged_cells.ranges for sheet in book.worksheets}


def _covered(rows: list[Row], ranges: Any) -> dict[tuple[int, int], tuple[Cell, str]]:
    cells, covered = {row.number: row.cells for row in rows}, {}
    for area in ranges:
        value = next(iter(cells.get(area.min_row, [])[area.min_col - 1 :]), "")
        for row, column in itertools.islice(area.cells, 1, None) if value != "" else ():
            covered[row, column - 1] = (value, area.coord)
    return covered


def read_workbook(raw: bytes, given: Format) -> Grid:
    try:
        import openpyxl
    except ImportError:
        raise missing_extra("Spreadsheet support", "xlsx") from None
    sheets = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which play no part here
            books = [
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=flag)
                for flag in (True, False)
            ]
            for values, formulas in zip(*(book.worksheets for book in books), strict=True):
                # Some programs record a wrong extent, which would cut rows off.
                values.reset_dimensions()
                formulas.reset_dimensions()
                rows = enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1)
                sheets[values.title] = [
                    Row(number, list(map(_workbook_cell, *both))) for number, both in rows
                ]
            ranges = _merged_ranges(raw)
    except Exception as error:
        raise InputError(
            f"It is not a readable xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None
    if given.sheet is not None:
        names = [name for name in sheets if key(name) == key(given.sheet)]
        if not names:
            raise unknown("--sheet", given.sheet, map(repr, sheets))
    else:
        names = [
            name
            for name, rows in sheets.items()
            if sum(any(map(is_number, row.cells)) for row in rows) > 1
        ]
        if len(names) > 1:
            raise InputError(
                f"It has several sheets with numbers: {', '.join(map(repr, names))}. Choose one "
                "with --sheet."
            )
    if not sheets:
        raise InputError("It is a workbook without a sheet of cells.")
    name = (names or list(sheets))[0]
    notes = [f"sheet {name!r}"] if len(sheets) > 1 else []
    return Grid(sheets[name], None, notes, merged=_covered(sheets[name], ranges.get(name, [])))
