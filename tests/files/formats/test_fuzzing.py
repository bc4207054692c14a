"""Mangled files give the right result or a clear error, and never a traceback."""

import gzip
import random

import pytest
from synthetic import approximate, sample
from test_reading import LONG_FLAGS, WAYS, as_rows, assert_read, join

PIECES = [
    b",",
    b";",
    b"\n",
    b"\r",
    b'"',
    b"\t",
    b" ",
    b"\0",
    b"\xff",
    b"-",
    b"e9",
    b".",
    b"Mean",
    b"#",
    b"\xef\xbb\xbf",
]


@pytest.mark.parametrize("form", ["wide", "long"])
@pytest.mark.thorough
def test_any_bytes_give_a_result_or_an_error_that_names_the_file(read, form):
    choose, rows = random.Random(form), as_rows(*sample((5, 3, 3), decimals=1), form)
    saved = [way(rows) for way in WAYS.values()] + [gzip.compress(join(rows).encode())]
    results = 0
    for _ in range(300):
        content = choose.choice(saved)
        content = content if isinstance(content, bytes) else content.encode()
        for _ in range(choose.randint(1, 4)):
            at = choose.randrange(len(content) + 1)
            piece = choose.choice([*PIECES, b"", choose.randbytes(2)])
            content = content[:at] + piece + content[at + choose.choice([0, 0, 1, 5, 500]) :]
        found = read(content, *(LONG_FLAGS if form == "long" else []))
        results += isinstance(found, dict)
        assert isinstance(found, dict) or found.splitlines()[-1].startswith("Error: ")
    assert 10 < results < 290


@approximate
def test_any_mix_of_harmless_habits_keeps_the_numbers(read):
    choose = random.Random(1)
    for seed in range(120):
        x, y = sample(
            [choose.randint(3, 9) for _ in range(3)], seed, decimals=choose.choice([0, 2])
        )
        form, delimiter = choose.choice(["wide", "long"]), choose.choice(",;\t|")
        mark, gap = choose.choice("." if delimiter == "," else ".,"), choose.choice(["", "NA", "."])
        quote, (head, *body) = choose.choice(["", '"']), as_rows(x, y, form)
        choose.shuffle(body)
        body.insert(choose.randrange(len(body)), choose.choice([[], head]))
        text = join(
            [head, *body],
            delimiter,
            lambda cell, q=quote, m=mark, g=gap: q + (cell.replace(".", m) or g) + q,
            choose.choice(["\n", "\r\n", "\r"]),
        )
        content = (choose.choice(["", "My trial\n\n"]) + text).encode(
            choose.choice(["utf-8", "utf-8-sig", "utf-16"])
        )
        assert_read(read(content, *(LONG_FLAGS if form == "long" else [])), x, y)
