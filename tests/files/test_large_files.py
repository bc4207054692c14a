"""A library reads the middle of a large file. It must give what reading by hand gives."""

import random

import pytest
from synthetic import sample
from test_reading import LONG_FLAGS, WAYS, as_rows, assert_read, join

from pairperm._files import delimited, large_text


@pytest.fixture
def as_if_large(monkeypatch):
    """Gives the frames that the library has read."""
    frames, regular = [], large_text._Parser.regular
    monkeypatch.setattr(
        large_text._Parser, "regular", lambda *given: frames.append(regular(*given)) or frames[-1]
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
    outcomes = []
    for large in (False, True):
        as_if_large(large)
        outcomes.append(read("\n".join(lines)))
    if line.startswith('"open'):  # the row that it swallows differs
        outcomes = ["never closed" in outcome for outcome in outcomes]
    assert outcomes[0] == outcomes[1] and outcomes[0]


def test_a_decimal_mark_that_only_the_middle_shows_is_never_misread(read, as_if_large):
    as_if_large()
    whole = "7\t3\n2\t5\n" * 40
    content = f"a\tb\n{whole}1.500\t2\n{whole}2,5\t2\n{whole}"
    assert "--decimal" in read(content)
    assert read(content, "--decimal", ",")["estimate"] == pytest.approx((120 + 1498.5) / 242)
