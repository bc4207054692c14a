"""Files as people save them: the clean file's numbers, or a message that names the cause."""

import io
import json
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from synthetic import sample

import pairperm as pp

LONG_FLAGS = [
    "--id",
    "subject",
    "--condition",
    "visit",
    "--value",
    "score",
    "--x",
    "pre",
    "--y",
    "post",
]


def as_rows(x, y, form):
    def text(value):
        return "" if np.isnan(value) else repr(float(value))

    if form == "wide":
        return [["pre", "post"], *([text(a), text(b)] for a, b in zip(x, y, strict=True))]
    arms = (("pre", x), ("post", y))
    return [
        ["subject", "visit", "score"],
        *([f"s{i}", name, text(v)] for name, values in arms for i, v in enumerate(values)),
    ]


def join(rows, delimiter=",", cell=str, end="\n"):
    return "".join(delimiter.join(map(cell, row)) + end for row in rows)


def workbook(rows):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Scores by visit"])
    book.active.append([])
    for row in rows:
        book.active.append(
            [
                None,
                *(
                    float(cell) if cell[-1:].isdigit() and cell[0] != "s" else cell or None
                    for cell in row
                ),
            ]
        )
    book.create_sheet("notes").append(["nothing to see"])
    book.save(stream)
    return stream.getvalue()


WAYS = {
    "clean": join,
    "byte-order mark": lambda rows: join(rows).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda rows: join(rows, "\t", end="\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda rows: join(rows).encode("utf-16-be"),
    "code page": lambda rows: ("Größe in µm\n" + join(rows)).encode("cp1252"),
    "Cyrillic code page": lambda rows: join(rows, ";", lambda cell: cell or "#Н/Д").encode(
        "cp1251"
    ),
    "old Mac line ends": lambda rows: join(rows, end="\r"),
    "decimal commas": lambda rows: join(rows, ";", lambda cell: cell.replace(".", ",")),
    "quoted decimal commas": lambda rows: join(
        rows, ",", lambda cell: f'"{cell.replace(".", ",")}"'
    ),
    "pasted from a chat": lambda rows: f"```csv\n{join(rows)}```\n",
    "declared delimiter": lambda rows: "sep=|\n" + join(rows, "|"),
    "title": lambda rows: "Trial 7, final scores\nExported: 2020-01-02\n\n" + join(rows),
    "title with a comma": lambda rows: "Scores of trial seven, by visit\n" + join(rows),
    "padded title": lambda rows: join([["Scores", *[""] * (len(rows[0]) - 1)], *rows]),
    "empty rows": lambda rows: "\n" + join(rows[:4]) + "\n,\n" + join(rows[4:]) + ",\n\n",
    "footnote": lambda rows: join(rows) + "\nSource: our own records\n",
    "repeated header": lambda rows: join([*rows[:5], rows[0], *rows[5:]]),
    "stray spaces": lambda rows: join(rows, ",", lambda cell: f" {cell}\u00a0"),
    "trailing delimiter": lambda rows: join(rows, ";", end=";\n"),
    "trimmed rows": lambda rows: join(rows).replace(",\n", "\n"),
    "upper case": lambda rows: join(rows).upper(),
    "mixed case": lambda rows: join(rows[:9]).upper() + join(rows[9:]),
    "Unicode minus": lambda rows: join(rows).replace("-", "−"),
    "aligned with spaces": lambda rows: join(rows, "   ", lambda cell: cell or "NA"),
    "reversed rows": lambda rows: join([rows[0], *rows[:0:-1]]),
    "xlsx": workbook,
    **{
        f"missing as {gap}": lambda rows, gap=gap: join(rows, cell=lambda cell: cell or gap)
        for gap in ("NA", "n/a", ".", "#N/A", "#NV", "k.A.", "NaN", "-")
    },
}


def assert_read(found, x, y):
    expected = pp.derrick_test(x, y)
    assert isinstance(found, dict), found
    for field in ("statistic", "estimate", "n_pairs", "n_x_only", "n_y_only"):
        assert found[field] == pytest.approx(getattr(expected, field), rel=1e-12)


@pytest.mark.parametrize("form", ["wide", "long"])
@pytest.mark.parametrize("way", WAYS)
def test_synthetic_data_saved_in_every_way(read, way, form):
    x, y = sample((7, 4, 5), decimals=2)
    assert_read(read(WAYS[way](as_rows(x, y, form)), *(LONG_FLAGS if form == "long" else [])), x, y)


@pytest.mark.parametrize("form", ["wide", "long"])
@pytest.mark.parametrize("name", ["kps", "coyote", "tp53"])
@pytest.mark.thorough
def test_real_data_saved_in_every_way(read, real_data, name, form):
    for save in WAYS.values():
        assert_read(
            read(save(as_rows(*real_data(name), form)), *(LONG_FLAGS if form == "long" else [])),
            *real_data(name),
        )


X, Y = [1500, 2500, 4000, np.nan], [1000, 2750, 1250, 3000]


@pytest.mark.parametrize(
    ("content", "message", "flags"),
    [
        (
            'a,b\n"1,500","1,000"\n"2,500","2,750"\n"4,000","1,250"\n,"3,000"\n',
            "'1,500' in row 2, column 'a' is ambiguous.*--decimal",
            ["--decimal", "."],
        ),
        (
            "a;b\n1.500;1.000\n2.500;2.750\n4.000;1.250\n;3.000\n",
            "ambiguous.*--decimal",
            ["--decimal", ","],
        ),
        ("1500,1000\n2500,2750\n4000,1250\n,3000\n", "--header-row 0", ["--header-row", 0]),
        (
            "2019,2020\n1500,1000\n2500,2750\n4000,1250\n,3000\n",
            "--header-row 1",
            ["--header-row", 1],
        ),
        (
            "a,b\n1500,1000\n2500,2750\n4000,1250\n<0.5,3000\n",
            "row 5, column 'a', '<0.5' is not a number.*--na",
            ["--na", "<0.5"],
        ),
        (
            "a,b\nND,BLQ\n1500,1000\n2500,2750\n4000,1250\n,3000\n",
            "row 2, column 'a', 'ND'",
            ["--na", "nd", "--na", "blq"],
        ),
        (
            "a,b\nlost,broken\n1500,1000\n2500,2750\n4000,1250\n,3000\n",
            "Rows 1 and 2.*--header-row",
            ["--na", "lost", "--na", "broken"],
        ),
        (
            "age,a,b\n7,1500,1000\n9,2500,2750\n8,4000,1250\n7,,3000\n",
            "--x and --y.*'age', 'a', 'b'",
            ["--x", "A", "--y", "b"],
        ),
        (
            "patient,a,b\n7,1500,1000\n2,2500,2750\n9,4000,1250\n4,,3000\n",
            "--x and --y",
            ["--id", "patient"],
        ),
        (
            "v,v,w\n1500,1000,1\n2500,2750,1\n4000,1250,1\n,3000,1\n",
            "--x and --y",
            ["--x", "#1", "--y", "#2"],
        ),
        (
            "who,t,v\n5,a,1500\n8,a,2500\n3,a,4000\n5,b,1000\n8,b,2750\n3,b,1250\n9,b,3000\n",
            "long table",
            ["--id", "who", "--condition", "t", "--value", "v"],
        ),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(read, content, message, flags):
    assert pd.Series([read(content)]).str.contains(message).all(), read(content)
    assert_read(read(content, *flags), X, Y)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text table"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0" + bytes(9), ".xls"),
        ("a,b\n1,2\n3,inf\n4,5\n", "row 3, column 'b', 'inf' is infinite"),
        ("a,b\n1,2\n3,1e999\n4,5\n", "too large"),
        ("a,b\n1,2\n3,#DIV/0!\n4,5\n", "row 3, column 'b'"),
        ("a,b\n1,2\n3,1_0\n4,5\n", "not a number"),
        ("a,b\n1,2\n3,10²\n4,5\n", "not a number"),
        ("a,b\n1,2\n3,4\n5,7\n\n<0.5,\n", "row 6"),
        ("a,b\n1,2\n3,4\n5,7\n\nsample lost,\n6,6\n", "row 6"),
        ("a,b\n1,5,2\n3,4\n4,5\n", "Row 2 has 3 cells"),
        ("a;b\n1,5;2\n3.5;4\n4;5\n", "mixes decimal marks"),
        ('a,b,c\n1,2,x\n3,5,"open\n4,5,x\n6,9,x\n', "never closed"),
        ("a b\n1 2\n3\n4 5\n", "unclear which are missing"),
        ("a\n1\n2\n3\n", "only one column"),
    ],
)
def test_a_bad_file_is_an_error_with_its_place(read, content, message):
    assert message in read(content)


def test_a_code_for_missing_is_flagged_until_it_is_named(read):
    content = "a;b\n1500;1000\n2500;2750\n4000;1250\n-999,0;3000\n"
    assert_read(read(content, "--na", "-999"), X, Y)
    assert "--na -999" in read("a,b\n1,2\n3,5\n4,4\n-999,3\n")["warnings"]


def test_a_summary_row_is_left_out_and_counted(read):
    found = read("who,a,b\nSD,1500,1000\nAB,2500,2750\nCD,4000,1250\nEF,,3000\nTotal,8000,8000\n")
    assert_read(found, X, Y)
    assert found["rows_ignored"] == 1


def test_two_values_for_a_subject_name_it_and_its_rows(read):
    rows = as_rows(*sample((3, 1, 1)), "long")
    assert "Subject 's1' is in both rows 3 and 12" in read(join([*rows, rows[2]]), *LONG_FLAGS)


def test_a_guessed_code_page_does_not_decide_which_condition_is_x(read):
    content = (
        join(as_rows(X, Y, "long")).replace("pre", "до").replace("post", "после").encode("cp1251")
    )
    assert "--encoding" in read(content, *LONG_FLAGS[:6])
    assert_read(read(content, *LONG_FLAGS[:6], "--encoding", "cp1251"), X, Y)


def test_measurements_may_be_named_like_subjects(read):
    assert_read(read(join(as_rows(X, Y, "wide")).replace("pre,post", "patient,control")), X, Y)


def test_standard_input(cli, monkeypatch):
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO(join(as_rows(X, Y, "wide")).encode("utf-16")))
    )
    assert_read(json.loads(cli("test", "-", "--method", "derrick", "--json")[1]), X, Y)


def test_workbooks_with_several_sheets_or_uncalculated_formulas(read):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for sheet, last in ((book.active, 3000), (book.create_sheet("Other"), "=1+1")):
        for row in (["a", "b"], [1500, 1000], [2500, "2750"], [4000, 1250], [None, last]):
            sheet.append(row)
    book.save(stream)
    assert "'Sheet', 'Other'. Choose one with --sheet" in read(stream.getvalue())
    assert_read(read(stream.getvalue(), "--sheet", "sheet"), X, Y)
    assert "row 5, column 'b', '=1+1'" in read(stream.getvalue(), "--sheet", "other")


@pytest.mark.parametrize(
    ("names", "encoding", "settled"),
    [(("après", "avant"), "cp1252", True), (("до", "после"), "cp1251", False)],
)
def test_a_guessed_code_page_never_decides_the_order_of_conditions(
    cli, tmp_path, names, encoding, settled
):
    rows = [[i, name, i * i + 3 * side] for i in range(4) for side, name in enumerate(names)]
    rows[0][2] = 1
    path = tmp_path / "long.csv"
    path.write_text(join([["subject", "visit", "score"], *rows]), encoding)
    command = ("test", path, *LONG_FLAGS[:6], "--json")
    code, out, err = cli(*command)
    if not settled:
        assert (code, "--encoding" in err) == (2, True)
        code, out, _ = cli(*command, "--encoding", encoding)
    assert (code, json.loads(out)["estimate"]) == (0, pytest.approx(-2.75))
