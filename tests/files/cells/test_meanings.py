"""Files whose numbers do not mean what they seem to: labels, flags, zeros, notes and controls."""

import datetime
import json
import shlex

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest

SHEET = "--samples {} --x tumour"
G1 = {"n_pairs": 6, "n_x_only": 3, "n_y_only": 3, "pvalue": 0.0015625}
RANKS, SHARES = "--method relative-effect", "--method derrick-proportions"
TRIAL = "carried-forward.csv --id USUBJID --condition AVISIT --value AVAL --x 'Week 24'"
ZEROS = "zero-intensities.txt " + SHEET.format("zero-intensities-sheet.csv")
CONTROLS = "--id Subject --condition Time --value NPX --by OlinkID --x tumour --y normal"


@pytest.fixture
def first(cli):
    """The first record of a command, with its warnings."""

    def run(*arguments):
        code, out, err = cli("test", *arguments, "--json")
        assert code == 0, err
        found = json.loads(out)
        warnings = "".join(line for line in err.splitlines() if line.startswith("Warning"))
        return (found[0] if isinstance(found, list) else found) | {"warnings": warnings}

    return run


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        *(
            (f"matrix.csv {SHEET.format(name)}", G1)
            for name in ("sheet.csv", "sheet-blank-line.csv", "sheet-colon.csv")
        ),
        (f"series-matrix.txt {SHEET.format('series-matrix-sheet.csv')}", G1),
        (f"control-rows.csv {CONTROLS}", G1),
        (f"codes-differ.dta {RANKS}", {"estimate": 0.39, "pvalue": 0.0986}),
        (f"ordered-categories.parquet {RANKS}", {"estimate": 0.39, "pvalue": 0.0986}),
        *(
            (f"{name} {SHARES}", {"estimate": 0, "pvalue": 1})
            for name in ("codes-reversed.sav", "yes-is-1-no-is-2.sav", "pass-fail.csv")
        ),
        (
            "long-ids.parquet --id id --condition visit --value score",
            {"n_pairs": 4, "n_x_only": 3, "n_y_only": 3, "pvalue": 0.35},
        ),
        ("latin-label.xpt --encoding latin-1", {"estimate": 0.65, "pvalue": 0.015625}),
        ("latin-label.xpt", {"estimate": 0.65, "pvalue": 0.015625}),
        ("far-date.dta --x pre --y post", {"estimate": 0.65, "pvalue": 0.015625}),
    ],
)
def test_the_right_result_without_a_warning(first, shared, monkeypatch, command, expected):
    monkeypatch.chdir(shared / "inputs")
    found = first(*shlex.split(command))
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=5e-3, abs=1e-12)
    assert not found["warnings"]


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (ZEROS, {"pvalue": 0.00298}),
        ("no-answer.dta --x post --y pre", {"estimate": 0.696}),
        ("dont-know.sav --x post --y pre", {"estimate": 0.696}),
        (f"{TRIAL} --method derrick", {"n_pairs": 8, "n_y_only": 4}),
    ],
)
def test_a_warning_whose_cure_gives_the_right_result(first, shared, monkeypatch, command, expected):
    monkeypatch.chdir(shared / "inputs")
    remedy = first(*shlex.split(command))["warnings"].rpartition(", add ")[2].removesuffix(".")
    found = first(*shlex.split(f"{command} {remedy}"))
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=5e-3)
    assert remedy and not found["warnings"]


PRE, POST = [1, 2, 3, 1, 2, 1, 1, 2], [2, 3, 3, 2, 1, 3, 2, 3]
LEVELS = {1: "low", 2: "mid", 3: "high"}


@pytest.mark.parametrize(
    ("post", "labels", "estimate", "warning"),
    [
        (POST, LEVELS, -0.75, ""),
        ([10 * v for v in POST], {10: "Low", 20: "mid", 30: "high"}, -0.75, ""),
        ([4 - v for v in POST], {3: "low", 2: "mid", 1: "high"}, -0.75, "the right sign"),
        ([v + 1 for v in POST], {2: "low", 4: "top"}, -1.75, "Recode one"),
    ],
)
@pytest.mark.parametrize("files", [1, 2])
def test_columns_are_compared_by_their_labels(
    first, tmp_path, files, post, labels, estimate, warning
):
    frame, path = pd.DataFrame({"id": range(8), "pre": PRE, "post": post}), tmp_path / "d.sav"
    pyreadstat.write_sav(frame, path, variable_value_labels={"pre": LEVELS, "post": labels})
    found = first(*[path] * files, "--x", "pre", "--y", "post")
    assert found["estimate"] == pytest.approx(estimate)
    assert warning in found["warnings"] and bool(warning) == bool(found["warnings"])


def test_labels_are_shown_and_hold_in_a_long_file(cli, first, tmp_path):
    frame = pd.DataFrame({"id": [*range(6)] * 2, "t": [0] * 6 + [1] * 6})
    frame["v"] = [1, 1, 1, 1, 2, 1, 2, 2, 1, 2, 2, 2]
    pyreadstat.write_sav(
        frame, tmp_path / "d.sav", variable_value_labels={"v": {1: "Yes", 2: "No"}}
    )
    flags = [tmp_path / "d.sav", "--id", "id", "--condition", "t", "--value", "v"]
    assert "value labels of 'v': 1 = Yes, 2 = No" in cli("test", *flags)[1]
    assert first(*flags, *SHARES.split())["estimate"] == pytest.approx(4 / 6)


def test_a_column_of_outcomes_beside_two_of_answers_changes_nothing(read):
    content = "status,a,b\n" + "positive,1,0\nnegative,1,1\npositive,0,0\n" * 9
    assert read(content, *SHARES.split())["estimate"] == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("values", "names", "warns"),
    [
        (np.random.default_rng(1).negative_binomial(0.2, 1e-6, (60, 2)) // 1000 * 7, "a,b", False),
        (np.random.default_rng(1).poisson(3, (60, 2)), "a,b", False),
        (np.random.default_rng(1).lognormal(16, 1, (60, 2)).round(), "a,b", True),
        (np.random.default_rng(1).normal(25, 2, (60, 2)).round(2), "LFQ a,LFQ b", True),
        (np.random.default_rng(1).normal(25, 2, (60, 2)).round(2), "a,b", False),
    ],
)
def test_zeros_among_intensities_warn_and_those_of_counts_do_not(read, values, names, warns):
    content = f"{names}\n0,{values[0, 0]}\n" + "".join(f"{a},{b}\n" for a, b in values)
    assert ("--na 0" in read(content)["warnings"]) == warns


@pytest.mark.parametrize(
    ("flag", "observed", "other", "remedy"),
    [
        ("DTYPE", "NA", "WOCF", "DTYPE=NA"),
        ("IMPFL", "N", "Y", "IMPFL=N"),
        ("DTYPE", "", "AVERAGE", ""),
    ],
)
def test_flags_of_imputed_rows_in_a_wide_file(read, flag, observed, other, remedy):
    content = f"{flag},x,y\n" + f"{observed},3,1\n{observed},5,2\n{other},4,4\n" * 3
    warnings = read(content)["warnings"]
    assert f"--where {remedy}" in warnings if remedy else not warnings


def test_a_subject_without_a_condition_is_no_control(read):
    content = "id,t,v\n" + "".join(f"p{n},pre,{n}\np{n},post,{n * n}\n" for n in range(5))
    flags = ["--id", "id", "--condition", "t", "--value", "v"]
    assert read(content + "QC_1,,3\nNA,NA,4\n", *flags)["rows_ignored"] == 2
    assert "its 't' is empty" in read(content + "p7,,3\n", *flags)


GENES = pd.DataFrame(
    np.random.default_rng(2).normal(8, 1, (5, 8)).round(2), columns=list("abcdefgh")
)
SAMPLES = "sample,patient,tissue\n" + "".join(
    f"{name},P{place // 2},{'tn'[place % 2]}\n" for place, name in enumerate(GENES)
)
NAMES = ["TP53", "MYC", "EGFR", "KRAS", "ALK"]


@pytest.mark.parametrize(
    "matrix",
    [
        GENES.assign(gene=NAMES).to_csv(index=False),
        GENES.assign(name=NAMES).to_csv(index=False),
        GENES.assign(symbol=NAMES)[["symbol", *GENES]].to_csv(),
        GENES.assign(chr="chr1", gene=NAMES)[["chr", "gene", *GENES]].to_csv(index=False),
    ],
)
@pytest.mark.parametrize(
    "ending", ["", "\nSource: the lab,,\n", "\nNote: as planned, all went well\n"]
)
def test_a_gene_column_anywhere_and_a_sheet_with_notes(first, tmp_path, matrix, ending):
    (tmp_path / "m").write_text(matrix)
    (tmp_path / "s").write_text(SAMPLES.replace("\ne,", "\n\ne,") + ending)
    found = first(tmp_path / "m", "--samples", tmp_path / "s", "--x", "t")
    assert (found["feature"], found["n_pairs"]) == ("TP53", 4)
    assert found["estimate"] == pytest.approx(GENES.iloc[0] @ np.resize([1, -1], 8) / 4)


def test_two_tables_with_row_numbers_match_by_gene(cli, first, tmp_path):
    genes = GENES.assign(gene=NAMES)[["gene", *GENES]]
    genes.to_csv(tmp_path / "x")
    genes.assign(a=genes.a - 8)[::-1].reset_index(drop=True).to_csv(tmp_path / "y")
    assert "--features-in-rows" in cli("test", tmp_path / "x", tmp_path / "y")[2]
    found = first(tmp_path / "x", tmp_path / "y", "--features-in-rows")
    assert (found["feature"], found["estimate"]) == ("TP53", pytest.approx(1))


def test_parquet_with_long_ids_that_can_be_missing_and_with_broken_columns(first, tmp_path):
    ids = [2**60 + n for n in (0, 1, 2, 3, 0, 1, 2, 4)] + [None]
    columns = {
        "id": ids,
        "t": ["a"] * 4 + ["b"] * 5,
        "v": [1.0, 5, 2, 4, 3, 3, 9, 1, None],
        "end": pa.array([2**31 - 1] * 9, pa.int32()).cast(pa.date32()),
        "start": [datetime.date(1066, 1, 1)] * 9,
        "site": pa.array([b"M\xfcnster"] * 9).view(pa.string()),
    }
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "d")
    found = first(
        tmp_path / "d", "--id", "id", "--condition", "t", "--value", "v", "--method", "derrick"
    )
    assert (found["n_pairs"], found["n_x_only"], found["n_y_only"]) == (3, 1, 1)


def test_a_row_that_equals_the_column_numbers_is_data(read):
    assert read("3,1\n1,2\n5,2\n", "--header-row", "0")["n_pairs"] == 3
