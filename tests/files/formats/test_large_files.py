"""A library cuts the middle of a large file. No result may depend on where the middle lies."""

import csv
import io
import json
import random

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies
from synthetic import sample
from test_reading import LONG_FLAGS, WAYS, as_rows, assert_read, join

import pairperm as pp
from pairperm._files.cells.rows import Format
from pairperm._files.formats import delimited, large_text
from pairperm._files.formats.opening import read_table


@pytest.fixture
def as_if_large(monkeypatch):
    """Gives the frames that the library has read."""
    frames, regular = [], large_text._regular
    monkeypatch.setattr(
        large_text, "_regular", lambda *given: frames.append(regular(*given)) or frames[-1]
    )

    def switch(large=True):
        monkeypatch.setattr(delimited, "_BY_HAND", 120 if large else 1 << 16)
        monkeypatch.setattr(large_text, "_PIECE", 200)
        monkeypatch.setattr(large_text, "_FEWEST_ROWS", 10)
        return frames

    return switch


@pytest.mark.parametrize("form", ["wide", "long"])
def test_every_way_of_saving(read, as_if_large, form):
    frames, (x, y) = as_if_large(), sample((50, 20, 15), decimals=2)
    for name, save in WAYS.items():
        frames.clear()
        assert_read(read(save(as_rows(x, y, form)), *(LONG_FLAGS if form == "long" else [])), x, y)
        assert name == "xlsx" or any(frame is not None for frame in frames), name


ODD_LINES = [
    "", ",", "# a note", "pre,post", "1,2,3", "1,2,", "4", "ND,1", "inf,2", "1e999,2", "True,False",
    '"1,5",2', '"open,2', "NA,n/a", " 7 , 8 ", "−1,+2", "1_0,2", "0x1F,2", "1e2,.5", "'3,4",
    "123456789012345678901234567890,1", "Mean,3", "nan,2", "1,2,3,4",
]  # fmt: skip


@pytest.mark.parametrize("line", ODD_LINES)
def test_an_odd_line_in_the_middle_has_the_same_effect(read, as_if_large, line):
    lines = join(as_rows(*sample((50, 20, 15), decimals=2), "wide")).splitlines()
    lines.insert(random.Random(line).randrange(25, 45), line)
    observed = []
    for large in (False, True):
        as_if_large(large)
        observed.append(read("\n".join(lines)))
    if line.startswith('"open'):  # the row that it swallows differs
        observed = ["never closed" in outcome for outcome in observed]
    assert observed[0] == observed[1] and observed[0]


def test_a_decimal_mark_that_only_the_middle_shows_is_never_misread(read, as_if_large):
    as_if_large()
    whole = "7\t3\n2\t5\n" * 40
    content = f"a\tb\n{whole}1.500\t2\n{whole}2,5\t2\n{whole}"
    assert read(content)["estimate"] == pytest.approx((120 + 1498.5) / 242)
    assert "mixes decimal marks" in read(content.replace("1.500", "1.5"))


LABELS = [
    "1", "1.0", "1.00", "01", "6.1", "6.10", "0,5", "1e3", "1E3", "+1", "-0", "NA", "nan", "",
    "a b", "True", "12345678901234567890", "1,500", "Größe", 'say "x"', "2020-01-02",
    "é" * 30, "9" * 40,
]  # fmt: skip
NUMBERS = strategies.one_of(
    strategies.floats(allow_nan=False, allow_infinity=False).map(repr),
    strategies.decimals(-1000, 1000, places=3).map(str),
    strategies.integers().map(str),
    strategies.sampled_from(
        ["", "NA", ".5", "5.", "+7", "-0.0", "1E-3", "0.1000000000000000055511"]
    ),
)


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    rows=strategies.lists(strategies.tuples(strategies.sampled_from(LABELS), NUMBERS), min_size=1),
    copies=strategies.integers(1, 30),
    cuts=strategies.tuples(strategies.integers(20, 400), strategies.integers(1, 400)),
    delimiter=strategies.sampled_from(",;\t"),
)
def test_any_table_reads_as_its_cells_wherever_it_is_cut(
    tmp_path, monkeypatch, rows, copies, cuts, delimiter
):
    monkeypatch.setattr(delimited, "_BY_HAND", cuts[0])
    monkeypatch.setattr(large_text, "_PIECE", cuts[1])
    monkeypatch.setattr(large_text, "_FEWEST_ROWS", 1)
    rows, text = rows * copies, io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("k", "label", "v"), *((7, *r) for r in rows)])
    (tmp_path / "t").write_bytes(text.getvalue().encode())
    table = read_table(str(tmp_path / "t"), Format(delimiter=delimiter, decimal=".", header_row=1))
    labels = table.labels(1)
    assert [labels.at(row) for row in range(len(table))] == [label for label, _ in rows]
    expected = [np.nan if number in ("", "NA") else float(number) for _, number in rows]
    np.testing.assert_array_equal(table.values([2])[:, 0], expected)


@pytest.mark.parametrize("doses", [("1.0", "2.0"), ("0,5", "1,5"), ("NA", "3")])
def test_labels_keep_their_spelling_through_a_long_file(read, cli, tmp_path, doses):
    rows = [f"{doses[row % 2]};{row % 7};{row % 5}" for row in range(8000)]
    content = "\n".join(["dose;x;y", *rows])
    assert read(content, "--where", f"dose={doses[0]}")["n_pairs"] == 4000
    _, out, _ = cli("test", tmp_path / "data", "--by", "dose", "--method", "derrick", "--json")
    assert {row["dose"]: row["n_pairs"] for row in json.loads(out)} == dict.fromkeys(doses, 4000)


def test_ids_that_look_like_decimals_keep_their_pairs(read):
    ids = [f"{number / 100:.2f}" for number in range(100, 4100)] + ["6.1"]
    rows = [
        f"{id},{visit},{n % 9}"
        for visit in ("pre", "post")
        for n, id in enumerate(ids[::-1] if visit == "pre" else ids)
    ]
    found = read("\n".join(["subject,visit,score", *rows]), *LONG_FLAGS)
    assert (found["n_pairs"], found["n_x_only"], found["n_y_only"]) == (4001, 0, 0)


def test_where_tells_6_1_from_6_10(read):
    content = "v,x,y\n" + "6.1,1,2\n6.1,4,2\n6.10,3,1\n" * 3
    found = read(content, "--where", "v=6.1")
    assert (found["n_pairs"], "not '6.10'" in found["warnings"]) == (6, True)
    found = read(content, "--where", "v=6.1", "--where", "v=6.10")
    assert (found["n_pairs"], found["warnings"]) == (9, "")


def test_long_digits_keep_their_ties_through_a_long_file(read):
    x, y = np.random.default_rng(1).integers(7, size=(2, 4000)) / 7 + 0.1
    content = "x,y\n" + "".join(
        f"{a!r},{b!r}\n" for a, b in zip(x.tolist(), y.tolist(), strict=True)
    )
    assert read(content, "--method", "relative-effect")["pvalue"] == pp.rank_test(x, y).pvalue
