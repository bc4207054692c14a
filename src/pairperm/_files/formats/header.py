"""From rows to a table: where the header is, and which rows are not data."""

import functools
import re
from collections import Counter
from collections.abc import Sequence

from pairperm._errors import InputError
from pairperm._files.cells.cell_values import Cell, as_answer, as_text, is_number, is_word, key
from pairperm._files.cells.rows import Format, Grid, Row
from pairperm._files.cells.table import Table
from pairperm._files.formats.large_text import add_middle
from pairperm._files.formats.summary_rows import leave_out_summaries

_CENSORED = re.compile(
    r"[<>≤≥~].*|n\.?d\.?|bdl|blq|bql|l?lo[dq]|failed|error|trace|[+-]?inf|#.*[!?]"
)
_SURVEY_COLUMNS = {"responseid", "startdate", "v1"}
_SNIFFED = 200  # columns


def _at(row: Row, column: int) -> Cell:
    return row.cells[column] if column < len(row.cells) else ""


def _numeric_columns(rows: Sequence[Row]) -> list[int]:
    """Return the columns in which numbers outnumber words, judged by rows that hold a number."""
    balance: Counter[int] = Counter()
    for row in [*rows[:40], *rows[40:][-40:]]:
        if any(map(is_number, row.cells)):
            for column, cell in enumerate(row.cells[:_SNIFFED]):
                balance[column] += is_number(cell) - is_word(cell)
    return sorted(column for column, lead in balance.items() if lead > 0)


def _find_header(rows: list[Row], wanted: Sequence[str], codes: set[str]) -> Row:
    # Names that are all numbers could be a row of data, unless they come first.
    wide = [row for row in rows[:100] if sum(cell != "" for cell in row.cells) > 1]
    for row in wide[:1] if all(map(is_number, wanted)) else wide:
        if len(wanted) > 1 and set(map(key, wanted)) <= set(map(key, row.cells)):
            return row
    numeric, candidates = _numeric_columns(rows), []
    if not numeric:
        return (wide or rows)[0]
    for row in rows:
        cells = [_at(row, column) for column in numeric]
        words = [
            key(c)
            for c in cells
            if is_word(c) and key(c) not in codes and not _CENSORED.fullmatch(key(c))
        ]
        numbers = sum(map(is_number, cells))
        if numbers and not words:
            break
        named = sum(cell != "" for cell in row.cells)
        if len(words) > numbers and named > 1 and not key(row.cells[0]).startswith("# "):
            # A row that repeats one word holds units or a spanning title, not names.
            candidates.append(
                (len(set(words)) > 1 or len(numeric) == 1, min(len(words), len(numeric)), row)
            )
    if not candidates:
        first = next(row for row in rows if any(map(is_number, row.cells)))
        raise InputError(
            f"There is no row of names above the numbers, so row {first.number} may be data "
            "or a header. "
            f"Add --header-row 0 if it is data, or --header-row {first.number} if it names "
            "the columns."
        )
    best = max(candidate[:2] for candidate in candidates)
    *above, header = (row for *rank, row in candidates if tuple(rank) == best)
    if (
        above
        and above[-1].number == header.number - 1
        and not any(" " in key(c) or ":" in key(c) for c in above[-1].cells)
    ):
        raise InputError(
            f"Rows {above[-1].number} and {header.number} could both be the header. Choose one "
            "with --header-row."
        )
    return header


def _descriptions(rows: list[Row], wanted: Sequence[str]) -> list[Row]:
    """Return the rows of question texts and import ids below the header of a survey's export."""
    imports = [row for row in rows[1:3] if key(row.cells[0]).startswith('{"importid"')]
    if len(rows) < 3 or rows[1] in imports:
        return imports
    names, texts = ([key(cell) for cell in row.cells] for row in rows[:2])
    if wanted and set(map(key, wanted)) <= set(texts) and not set(map(key, wanted)) <= set(names):
        return imports
    asks = [text.endswith("?") or text.count(" ") > 1 for text in texts]
    is_survey = _SURVEY_COLUMNS & set(names) or not any(" " in name for name in names)
    is_complete = len(set(names)) == len(texts) and all(names) and all(map(is_word, texts))
    return [rows[1], *imports] if imports or (is_survey and is_complete and sum(asks) > 1) else []


def _lacks_a_name_for_row_names(rows: list[Row], delimiter: str | None) -> bool:
    """Return whether the header lacks a name for the row names, as R's write.table leaves it.

    An unquoted decimal comma makes rows too long as well.
    """
    header, *data = rows
    if not (delimiter and len(data) > 1 and all(map(is_word, header.cells))):
        return False
    if any(len(row.cells) != len(header.cells) + 1 for row in data):
        return False
    first, second, last = ([key(row.cells[c]) for row in data] for c in (0, 1, -1))
    counts = first[:20] == [str(number + 1) for number in range(len(first[:20]))]
    # If the last column alone is text, it is rather the one without a name.
    trails = not any(last) or (
        all(map(is_word, last)) and not any(map(is_word, second)) and not counts
    )
    is_label = delimiter != "," or counts or all(map(is_word, first))
    return len(set(first)) == len(first) and is_label and not trails


def _header(filled: list[Row], given: Format, wanted: Sequence[str]) -> Row:
    if given.header_row is None:
        return _find_header(filled, wanted, {key(code) for code in given.na})
    if given.header_row == 0:
        width = max(len(row.cells) for row in filled)
        return Row(0, [str(number + 1) for number in range(width)])
    for row in filled:
        if row.number == given.header_row:
            return row
    raise InputError(f"--header-row {given.header_row}: that row is empty or past the end.")


def _with_answers(row: Row) -> Row:
    is_header = {"x", "y"} <= set(map(key, row.cells))
    return row if is_header else Row(row.number, list(map(as_answer, row.cells)))


def _has_the_shape(row: Row, width: int, numeric: list[int]) -> bool:
    filled = sum(cell != "" for cell in row.cells)
    is_wide = filled >= min(3, width) or (filled > 1 and len(row.cells) == width)
    words = (cell for column in numeric if is_word(cell := _at(row, column)))
    return is_wide and all(_CENSORED.fullmatch(key(word)) for word in words)


def _data_rows(
    table: Table, delimiter: str | None, last: int, numeric: list[int], rows: list[Row]
) -> list[Row]:
    """Leave out blank lines, notes and repeated headers. Row `last` is the last with a number."""
    names, kept, after_blank = [key(name) for name in table.names], [], False
    can_repeat = any(map(is_word, names))
    for row in rows:
        cells = [cell for cell in row.cells if cell != ""]
        first = key(cells[0]) if cells else ""
        cells = list(map(as_answer, cells)) if table.given.answers else cells
        is_note = (
            row.number > last
            and (after_blank or ":" in first or first.startswith("*") or first.count(" ") > 2)
            and not any(map(is_number, cells))
            and not _has_the_shape(row, len(names), numeric)
        )
        after_blank = row.number > last and (after_blank or not cells)
        if len(row.cells) < 2 and not cells:
            table.ignored["empty"] += row.number < last
        elif (first.startswith("# ") and len(cells) == 1) or (
            is_note and is_word(first) and not _CENSORED.fullmatch(first)
        ):
            table.ignored["with notes"] += 1
        elif can_repeat and first in names[:2] and [key(cell) for cell in row.cells] == names:
            table.ignored["repeating the header"] += 1
        else:
            _check_width(row, len(names), delimiter)
            kept.append(row)
    return kept


def _check_width(row: Row, width: int, delimiter: str | None) -> None:
    if any(cell != "" for cell in row.cells[width:]):
        raise InputError(
            f"Row {row.number} has {len(row.cells)} cells, but the header has {width}. Check for a "
            "decimal comma outside quotes, or set --delimiter or --header-row."
        )
    if delimiter == " " and len(row.cells) < width:
        raise InputError(
            f"Row {row.number} has {len(row.cells)} of {width} cells, and with spaces as the "
            "delimiter it is unclear which are missing. Write NA for those, or set --delimiter."
        )


def _unmerged(rows: list[Row], grid: Grid, table: Table) -> list[Row]:
    """Give a merged label to all its rows, and note merged numbers, which are errors if tested."""
    cells = {row.number: row.cells + [""] * len(table.names) for row in rows}
    for (number, column), (value, area) in grid.merged.items():
        if number in cells and column < len(table.names):
            cells[number][column] = value
            table.merged |= {(number, column): area} if is_number(value) else {}
    return [Row(*row) for row in cells.items()]


def table_of(grid: Grid, given: Format, wanted: Sequence[str]) -> Table:
    filled = [row for row in grid.rows if any(cell != "" for cell in row.cells)]
    if not filled:
        raise InputError("It is empty.")
    if all(sum(cell != "" for cell in row.cells) < 2 for row in filled):
        raise InputError(
            "It has only one column, and a test needs two. If it has more, set --delimiter."
        )
    skipped = _descriptions(filled, wanted) if given.header_row in (None, filled[0].number) else []
    filled = [row for row in filled if row not in skipped]
    if given.header_row != 0 and _lacks_a_name_for_row_names(filled, grid.delimiter):
        filled[0] = Row(filled[0].number, ["", *filled[0].cells])
        grid.notes.append("the first column holds row names")
    filled[1:] = map(_with_answers, filled[1:]) if given.answers else filled[1:]
    header, middle = _header(filled, given, wanted), grid.middle
    below = [row for row in grid.rows if row.number > header.number and row not in skipped]
    width = max(len(row.cells) for row in ([header] if grid.delimiter else [header, *below]))
    names = [as_text(_at(header, column)) for column in range(width)]
    more = middle.text.count("\n", middle.start, middle.stop) if middle else 0
    table = Table(names, len(below) + more, given, typed=grid.delimiter is None)
    table.notes, table.usual_mark = grid.notes, "," if grid.delimiter == ";" else "."
    table.ignored["above the header"] = sum(row.number < header.number for row in filled)
    table.ignored["describing the columns"] = len(skipped)
    last = max((row.number for row in filled if any(map(is_number, row.cells))), default=0)
    sift = functools.partial(_data_rows, table, grid.delimiter, last, _numeric_columns(filled))
    rows = _unmerged(sift(below), grid, table) if grid.merged else sift(below)
    if middle and grid.delimiter:
        head = [row for row in rows if row.number < middle.number]
        table.add_rows(head)
        add_middle(table, middle, grid.delimiter, sift)
        rows = rows[len(head) :]
    table.add_rows(rows)
    if not len(table.finished()):
        raise InputError(f"It is empty below its header in row {header.number}.")
    leave_out_summaries(table)
    return table
