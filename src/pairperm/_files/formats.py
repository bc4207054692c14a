"""A file as numbered rows of cells, whatever its encoding, delimiter or format."""

import codecs
import csv
import io
import sys
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pairperm._errors import InputError, missing_extra, unknown
from pairperm._files.cell_values import Cell, is_number, key, tidy

MAX_FILE_BYTES = 1 << 30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
GUESSED_ENCODING = "not UTF-8, so read as Windows-1252; --encoding changes that"
# Its five unassigned bytes stand for themselves, so that different names stay different.
_WINDOWS_1252 = "".join(
    bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)
)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class Format:
    """What the user has said about a file. None means: find out."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header_row: int | None = None  # 0 if there is none
    na: tuple[str, ...] = ()


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[Cell]


@dataclass
class Grid:
    rows: list[Row]
    delimiter: str | None  # None for a workbook
    notes: list[str] = field(default_factory=list)


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeError:
        return codecs.charmap_decode(line, "strict", _WINDOWS_1252)[0]


def _decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:2000].count(0) > len(raw[:2000]) / 4:
        encoding = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"Unknown --encoding {encoding!r}; try cp1252, cp1250, cp1251 or cp932."
        ) from None
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(
                f"It is not {encoding} text ({error}). Name its encoding with --encoding."
            ) from None
        # Digits are the same in every code page, so only names can come out wrong.
        notes.append(GUESSED_ENCODING)
        text = "".join(map(_decode_line, raw.splitlines(keepends=True)))
    if "\0" in text.rstrip("\0"):
        raise InputError(
            "It is not a text table or an xlsx workbook. Save it as CSV, or name its --encoding."
        )
    return text.rstrip("\0").lstrip("\ufeff")


def _split(lines: list[str], delimiter: str, strict: bool) -> list[Row]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, number = [], 1
    try:
        for cells in reader:
            # An open quote swallows the lines after it, which would lose their values.
            if (
                strict
                and reader.line_num > number
                and sum(line.count('"') for line in lines[number - 1 : reader.line_num]) % 2
            ):
                raise InputError(f"A quotation mark in row {number} is never closed.")
            rows.append(Row(number, [tidy(cell) for cell in cells]))
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"Row {number} cannot be read: {error}.") from None
    return rows


def _find_delimiter(lines: list[str]) -> str:
    """A comma can be a decimal mark, so it counts only if no surer delimiter sets numbers apart."""
    sample = lines[:200] + lines[200:][-200:]
    for delimiter in "\t;|, ":
        rows = [row.cells for row in _split(sample, delimiter, strict=False) if len(row.cells) > 1]
        with_numbers = sum(any(map(is_number, cells)) for cells in rows)
        torn = sum(
            any(str(cell).endswith((",", ";")) or str(cell).startswith(";") for cell in cells)
            for cells in rows
        )
        filled = sum(sum(cell != "" for cell in cells) > 1 for cells in rows)
        if with_numbers > torn and filled > 1 - (delimiter == ","):
            return delimiter
    return max("\t;|,"[::-1], key="".join(sample).count)


def _read_text(raw: bytes, given: Format) -> Grid:
    notes: list[str] = []
    lines = list(io.StringIO(_decode(raw, given.encoding, notes), newline=None))
    declared = None
    if (
        lines
        and (first := lines[0].rstrip("\n").strip('"')).lower().startswith("sep=")
        and len(first) > 4
    ):
        declared, lines[0] = first[4], "\n"
    delimiter = (
        _DELIMITER_NAMES.get(given.delimiter or "", given.delimiter)
        or declared
        or _find_delimiter(lines)
    )
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"--delimiter must be one character, 'tab' or 'space', not {delimiter!r}.")
    lines = ["\n" if line.startswith("```") else line for line in lines]
    return Grid(_split(lines, delimiter, strict=True), delimiter, notes)


def _workbook_cell(cell: Any, formula: Any) -> Cell:
    value = cell.value
    if value is None:
        # A formula that no spreadsheet has calculated has no value yet, which is not a gap.
        return str(formula.value) if formula.data_type == "f" and cell.data_type == "n" else ""
    return float(value) if type(value) in (int, float) else tidy(str(value))


def _read_workbook(raw: bytes, given: Format) -> Grid:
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
    name = (names or list(sheets))[0]
    return Grid(sheets[name], None, [f"sheet {name!r}"] if len(sheets) > 1 else [])


def read_grid(path: str, given: Format) -> Grid:
    """`path` is '-' for standard input."""
    try:
        size = 0 if path == "-" else Path(path).stat().st_size
        if size <= MAX_FILE_BYTES:
            raw = (
                sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
                if path == "-"
                else Path(path).read_bytes()
            )
            size = len(raw)
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}.") from None
    if size > MAX_FILE_BYTES:
        raise InputError("It is larger than the limit of 1 GiB.")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "It is an old .xls or a password-protected workbook. Save it as xlsx or CSV."
        )
    return _read_workbook(raw, given) if raw.startswith(b"PK\x03\x04") else _read_text(raw, given)
