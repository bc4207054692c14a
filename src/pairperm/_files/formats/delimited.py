"""Text as numbered rows of cells, whatever its encoding and delimiter."""

import codecs
import csv
import io
import re

from pairperm._errors import InputError
from pairperm._files.cells.cell_values import is_number, tidy
from pairperm._files.cells.rows import Format, Grid, Row, Stretch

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
_SNIFFED = 2_000  # characters of a line
# Of a larger text, so many characters at each end are read by hand. A library cuts the middle.
_BY_HAND = 1 << 14


def decode_either(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeError:
        return codecs.charmap_decode(line, "strict", _WINDOWS_1252)[0]


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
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
        text = "".join(map(decode_either, raw.splitlines(keepends=True)))
    if "\0" in text.rstrip("\0"):
        raise InputError(
            "It is not a text table, nor in another format that is read. Save it as CSV, or name "
            "its --encoding."
        )
    text = text.rstrip("\0").lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def split(lines: list[str], delimiter: str, strict: bool, first: int = 1) -> list[Row]:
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
                raise InputError(f"A quotation mark in row {number + first - 1} is never closed.")
            rows.append(Row(number + first - 1, [tidy(cell) for cell in cells]))
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"Row {number + first - 1} cannot be read: {error}.") from None
    return rows


def _find_delimiter(lines: list[str]) -> str:
    """Find the delimiter.

    A comma can be a decimal mark, so it counts only if nothing surer does.
    """
    sample = [line[:_SNIFFED] for line in lines[:200] + lines[200:][-200:]]
    for delimiter in "\t;|, ":
        rows = [row.cells for row in split(sample, delimiter, strict=False) if len(row.cells) > 1]
        with_numbers = sum(any(map(is_number, cells)) for cells in rows)
        torn = sum(
            any(str(cell).endswith((",", ";")) or str(cell).startswith(";") for cell in cells)
            for cells in rows
        )
        filled = sum(sum(cell != "" for cell in cells) > 1 for cells in rows)
        if with_numbers > torn and filled > 1 - (delimiter == ","):
            return delimiter
    return max("\t;|,"[::-1], key="".join(sample).count)


def lines_of(text: str) -> list[str]:
    return ["\n" if line.startswith("```") else line for line in io.StringIO(text, newline="\n")]


def end_of_row(text: str, start: int, least: int, stop: int) -> int:
    """Return the start of the first line from `least` on that is not within quotation marks."""
    end, quotes = start, 0
    for _ in range(1000):
        following = text.find("\n", max(least, end), stop) + 1 or stop
        quotes, end = quotes + text.count('"', end, following), following
        if quotes % 2 == 0 or end == stop:
            return end
    return text.find("\n", least, stop) + 1 or stop  # a stray mark, as for inches


def _middle(text: str) -> Stretch | None:
    start = 0
    for least in (_BY_HAND, 0, 0, 0):  # three rows more, however wide they are
        start = end_of_row(text, start, max(start, least), len(text))
    last = len(text) - _BY_HAND
    for _ in range(8):
        last = text.rfind("\n", 0, max(0, last))
    stop = end_of_row(text, start, last, len(text))
    return Stretch(text, start, stop, text.count("\n", 0, start) + 1) if last > start else None


def _without_geo_notes(text: str, notes: list[str]) -> str:
    """Cut a GEO series matrix down to its table, and keep the rows' numbers."""
    begin = text.startswith(("!", '"!')) and re.search(
        r'^"?!series_matrix_table_begin.*', text, re.M
    )
    if not begin:
        return text
    notes.append("the table of a GEO series matrix")
    end = re.compile(r'^"?!series_matrix_table_end', re.M).search(text, begin.end())
    return (
        "\n" * text.count("\n", 0, begin.end()) + text[begin.end() : end.start() if end else None]
    )


def read_text(text: str, given: Format, notes: list[str]) -> Grid:
    text = _without_geo_notes(text, notes)
    middle = _middle(text)
    head = lines_of(text[: middle.start] if middle else text)
    tail = lines_of(text[middle.stop :]) if middle else []
    declared, first = None, head[0].rstrip("\n").strip('"') if head else ""
    if first.lower().startswith("sep=") and len(first) > 4:
        declared, head[0] = first[4], "\n"
    named = _DELIMITER_NAMES.get(given.delimiter or "", given.delimiter)
    delimiter = named or declared or _find_delimiter(head + tail)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"--delimiter must be one character, 'tab' or 'space', not {delimiter!r}.")
    rows = split(head, delimiter, strict=True)
    if middle:
        rows += split(tail, delimiter, strict=True, first=text.count("\n", 0, middle.stop) + 1)
    return Grid(rows, delimiter, notes, middle)
