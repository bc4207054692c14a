"""Tables as people keep them: the clean file's result, or a message with the cure."""

import gzip
import io
import json
import re
import sys
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.worksheet.formula import ArrayFormula
from synthetic import approximate, sample

import pairperm as pp

X, Y = (np.round(10 * arm + 40) for arm in sample((9, 2, 1), shift=0.4))
IDS = [f"P{number:02}" for number in range(1, 13)]
WIDE = pd.DataFrame({"id": IDS, "pre": X, "post": Y})
LONG = WIDE.melt("id", var_name="time", value_name="score").dropna()
EXPECTED = pp.derrick_test(X, Y)


def csv(frame, **options):
    return frame.to_csv(index=False, float_format="%.10g", **options)


def assert_clean(found):
    assert isinstance(found, dict), found
    assert (found["statistic"], found["n_pairs"]) == (pytest.approx(EXPECTED.statistic), 9)
    assert found["warnings"] == ""


def summary(label, function):
    return f"{label},{function(WIDE.pre):.2f},{function(WIDE.post):.2f}\n"


S = pd.Series
MEAN, SD, SEM = summary("Mean", S.mean), summary("SD", S.std), summary("SEM", S.sem)
QUESTIONS = "Response ID,How stressed were you before?,How stressed are you now?\n"
IMPORTS = ",".join(['"{""ImportId"":""QID1""}"'] * 3) + "\n"
BODY = csv(WIDE, header=False)
READ_ALONE = {
    "mean, sd, sem": csv(WIDE) + MEAN + SD + SEM,
    "n, min, max": csv(WIDE)
    + summary("n", S.count)
    + summary("Min", S.min)
    + summary("Max", S.max),
    "sd alone, after a gap": csv(WIDE) + "\n" + summary("S.D.", S.std),
    "long labels": csv(WIDE) + summary("Std. Deviation", S.std) + summary("95% CI", S.sem),
    "means of groups": csv(WIDE[:6]) + MEAN + SD + csv(WIDE[6:], header=False) + MEAN,
    "a subject named Max": csv(WIDE).replace("P12", "Max") + MEAN,
    "numbered subjects": csv(WIDE.assign(id=range(1, 13))),
    "subject numbers": csv(
        WIDE.assign(id=np.arange(12) * 7 % 31).rename(columns={"id": "Patient No"})
    ),
    "a pandas index": WIDE[["pre", "post"]].to_csv(),
    "a survey": "ResponseId,Q1,Q2\n" + QUESTIONS + BODY,
    "a survey with import ids": "ResponseId,Q1,Q2\n" + QUESTIONS + IMPORTS + BODY,
    "write.table": '"pre" "post"\n' + csv(WIDE, header=False, sep=" ", na_rep="NA"),
    "write.table with numbers": "pre,post\n" + csv(WIDE.assign(id=range(1, 13)), header=False),
    "gzip": gzip.compress(csv(WIDE).encode()),
}


@pytest.mark.parametrize("name", READ_ALONE)
def test_a_file_that_needs_no_flag(read, name):
    assert_clean(read(READ_ALONE[name]))


STAGGERED = pd.concat((WIDE[["id", "pre"]], WIDE[["id", "post"]])).sort_values("id")
OFFSETS = np.array([-1, 0, 1])
REPLICATES = "id,pre,,,post,,\n" + csv(
    pd.DataFrame(np.c_[X[:, None] + OFFSETS, Y[:, None] + 2 * OFFSETS], IDS).reset_index(),
    header=False,
)
TIMES = LONG.assign(time=LONG.time.map({"pre": 1, "post": 2}))
AS_LONG = ["--id", "id", "--condition", "time", "--value", "score"]
# name: (content, flags that do not settle it, the message, flags that do)
NEED_A_FLAG = {
    "numbered times": (csv(TIMES), [], "--id 'id' --condition 'time' --value 'score'", AS_LONG),
    "all numbers": (csv(TIMES.assign(id=TIMES.id.str[1:].astype(int))), [], "long table", AS_LONG),
    "unnamed times": (
        csv(TIMES).replace("id,time", "who,t"),
        [],
        "--condition 't'",
        ["--id", "who", "--condition", "t", "--value", "score"],
    ),
    "staggered": (csv(STAGGERED), ["--x", "pre", "--y", "post"], "add --id 'id'", ["--id", "id"]),
    "replicates": (REPLICATES, [], "--average", ["--average"]),
    "named replicates": (
        REPLICATES,
        ["--x", "pre", "--y", "post"],
        "over 3 columns",
        ["--x", "#3", "--y", "#6"],
    ),
    "repeated names": (
        REPLICATES.replace("pre,,,post,,", "pre,pre,pre,post,post,post"),
        ["--x", "pre", "--y", "post"],
        "3 columns are named",
        ["--average", "--x", "pre", "--y", "post"],
    ),
}


@pytest.mark.parametrize("name", NEED_A_FLAG)
def test_a_file_that_could_mislead_names_its_cure(read, name):
    content, useless, message, remedy = NEED_A_FLAG[name]
    assert message in read(content, *useless)
    assert_clean(read(content, *remedy))


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("clean.csv", ""),
        ("summary-rows.csv", ""),
        ("survey-export.csv", ""),
        ("row-names.txt", ""),
        ("long-numeric-time.csv", "--id id --condition time --value score"),
        ("missing-code.csv", "--na -99"),
        ("staggered.csv", "--id id"),
        ("replicate-columns.csv", "--average"),
    ],
)
def test_the_shared_examples(cli, shared, name, flags):
    path = shared / "inputs" / name
    _, out, _ = cli("test", path, "--json", *flags.split())
    assert (json.loads(out)["estimate"], json.loads(out)["pvalue"]) == pytest.approx(
        (28 / 9, 1 / 64)
    )
    assert not flags or flags.split()[0] in cli("test", path)[2]


@pytest.mark.parametrize(
    ("low", "high", "code"), [(1, 7, 99), (1, 7, -9), (25, 51, -99), (250, 510, -999), (0, 40, 888)]
)
def test_a_code_for_a_missing_value_gets_a_warning_and_the_clean_file_none(read, low, high, code):
    scaled = WIDE.assign(
        **{c: np.round(np.interp(WIDE[c], (20, 60), (low, high))) for c in ("pre", "post")}
    )
    assert f"--na {code}" in read(csv(scaled, na_rep=code))["warnings"]
    assert read(csv(scaled, na_rep=code), "--na", code) == read(csv(scaled))
    assert read(csv(scaled))["warnings"] == ""


def test_real_values_that_look_like_codes_get_no_warning(read):
    assert read("a,b\n99,77\n88,61\n45,97\n70,52\n")["warnings"] == ""
    assert read("a,b\n-9,3\n-1,-4\n5,9\n0,2\n")["warnings"] == ""


def test_summaries_that_do_not_add_up_are_not_guessed(read):
    assert "may be a subject or a summary" in read(csv(WIDE) + "SD,30,31\nSEM,28,29\n")
    assert "'mode', may be" in read(csv(WIDE) + MEAN + "Mode,40,41\n")


def workbook(rows, *merged):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([None if cell != cell else cell for cell in row])
    for area in merged:
        book.active.merge_cells(area)
    book.save(stream)
    return stream.getvalue()


def test_merged_cells(read):
    rows = [["Scores of the trial"], list(WIDE), *WIDE.to_numpy().tolist()]
    assert_clean(read(workbook(rows, "A1:C1")))
    assert "B3:B4 are merged" in read(workbook(rows, "B3:B4"))
    assert "B5:C5 are merged" in read(workbook(rows, "B5:C5"))
    long = [list(LONG), *LONG.sort_values("id", kind="stable").to_numpy().tolist()]
    assert_clean(read(workbook(long, "A2:A3", "A4:A5"), *AS_LONG, "--x", "pre"))
    rows[3][1] = ArrayFormula("B4", "=SUM(B3:C3)")
    assert "'=SUM(B3:C3)' is a formula without a result" in read(workbook(rows))


@pytest.mark.parametrize("kind", ["sav", "dta", "xport", "parquet"])
def test_data_sets_with_their_own_missing_codes_and_labels(read, tmp_path, kind):
    import pyreadstat

    path, frame = tmp_path / "saved", WIDE.melt("id", var_name="time", value_name="score")
    codes, labels = frame.assign(time=1 + (frame.time == "post")), {"time": {1: "pre", 2: "post"}}
    if kind == "sav":
        missing = {"missing_ranges": {"score": [-99]}, "variable_value_labels": labels}
        pyreadstat.write_sav(codes.fillna(-99), path, **missing)
    elif kind == "dta":
        tagged = codes.assign(score=codes.score.astype(object).fillna("a"))
        pyreadstat.write_dta(
            tagged, path, variable_value_labels=labels, missing_user_values={"score": ["a"]}
        )
    elif kind == "xport":
        pyreadstat.write_xport(codes, path)
    else:
        frame.assign(time=pd.Categorical(frame.time, ["pre", "post"], ordered=True)).to_parquet(
            path
        )
    found = read(path.read_bytes(), *AS_LONG)
    assert_clean(found)
    assert found["x"] == ("1" if kind == "xport" else "pre")
    assert_clean(read(gzip.compress(path.read_bytes()), *AS_LONG, "--x", found["x"]))
    assert "not a readable" in read(path.read_bytes()[:150], *AS_LONG)


def test_a_sas7bdat_file_goes_to_its_reader_and_a_missing_reader_is_named(read, monkeypatch):
    """No library writes this format."""
    start = bytes(12) + bytes.fromhex("c2ea8160")
    about = SimpleNamespace(variable_value_labels={})
    monkeypatch.setattr("pyreadstat.read_sas7bdat", lambda *_, **__: (WIDE.copy(), about))
    assert_clean(read(start))
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert "pairperm[stats]" in read(start)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"X\n\0\0\0\3", mtime=0), "an R data file"),
        (b"ARROW1\0\0", "Feather"),
        (b'[{"a": 1, "b": 2}]', "JSON"),
        (b"BZh91AY&SY", "bzip2"),
        (gzip.compress(b"a,b\n" * 99, mtime=0)[:-9], "damaged gzip"),
    ],
)
def test_a_format_that_is_not_read_is_named(read, content, message):
    assert message in read(content)


@approximate
def test_yes_and_no(cli, tmp_path):
    answers = (WIDE[["pre", "post"]] > 40).replace({True: "Yes", False: "no"}).where(WIDE.notna())
    (path := tmp_path / "answers.csv").write_text(csv(answers.assign(id=IDS)))
    assert "--method derrick-proportions" in cli("test", path)[2]
    found = json.loads(cli("test", path, "--method", "derrick-proportions", "--json")[1])
    assert found["pvalue"] == pp.proportions_test(answers.pre, answers.post).pvalue


@pytest.fixture
def trial(tmp_path):
    visits = ["Baseline", "Week 2", "Week 10"]
    index = pd.MultiIndex.from_product(
        (["ALT", "AST"], range(16), visits), names=["PARAM", "USUBJID", "AVISIT"]
    )
    frame = pd.DataFrame(
        {"AVAL": np.random.default_rng(1).normal(30, 5, 96).round(1)}, index
    ).reset_index()
    frame = frame.assign(ARM=np.where(frame.USUBJID < 8, "Placebo", "Drug")).drop(index=[1, 9, 50])
    frame.to_csv(tmp_path / "adlb.csv", index=False)
    flags = "--id USUBJID --condition AVISIT --value AVAL --method derrick --json"
    return frame, ["test", tmp_path / "adlb.csv", *flags.split()]


def by_hand(frame, visit):
    arms = pp.from_long(
        frame, subject="USUBJID", condition="AVISIT", value="AVAL", x="Baseline", y=visit
    )
    return pp.derrick_test(*arms).pvalue


def test_a_clinical_table_is_one_command(cli, trial):
    frame, command = trial
    assert "add --where, --by or a further --id" in cli(*command, "--x", "baseline")[2]
    table = pd.DataFrame(
        json.loads(cli(*command, "--x", "baseline", "--by", "param", "--by", "ARM")[1])
    )
    assert table.feature[:2].tolist() == [
        "ALT, Drug, Baseline − Week 2",
        "ALT, Drug, Baseline − Week 10",
    ]
    expected = [
        by_hand(frame[(frame.PARAM == r.PARAM) & (frame.ARM == r.ARM)], r.y)
        for r in table.itertuples()
    ]
    assert (len(table), table.pvalue.tolist()) == (8, pytest.approx(expected))
    assert table.pvalue_holm.min() == pytest.approx(min(1, 8 * min(expected)))
    where = ["--where", "PARAM=alt", "--where", "AVISIT=Baseline", "--where", "AVISIT=Week 2"]
    found = json.loads(cli(*command, *where)[1])
    assert found["pvalue"] == pytest.approx(by_hand(frame[frame.PARAM == "ALT"], "Week 2"))
    assert "Did you mean 'Placebo'" in cli(*command, "--where", "ARM=placbo")[2]
    assert "same subjects" in cli(*command, *where, "--by", "ARM", "--adjust", "max-t")[2]


def test_by_in_a_wide_table(cli, tmp_path):
    both = pd.concat((WIDE.assign(site=1), WIDE.assign(site=2, pre=Y, post=X)))
    (tmp_path / "sites.csv").write_text(csv(both))
    table = pd.read_csv(
        io.StringIO(cli("test", tmp_path / "sites.csv", "--by", "site", "--method", "derrick")[1])
    )
    assert table.statistic.tolist() == pytest.approx([EXPECTED.statistic, -EXPECTED.statistic])


def test_before_and_after_in_two_files(read, tmp_path):
    (tmp_path / "after.csv").write_text(
        csv(WIDE[["post", "id"]].dropna().assign(age=9)[::-1]).lower()
    )
    before = csv(WIDE[["id", "pre"]].assign(note="seen"))
    assert_clean(read(before, tmp_path / "after.csv", "--id", "id", "--x", "pre", "--y", "post"))


@pytest.fixture
def genes(tmp_path):
    x, y = sample((6, 2, 2), features=(45,), decimals=3, shift=1)
    names, patients = (
        [f"G{number}" for number in range(44)] + ["MAX"],
        [f"P-{n}" for n in range(10)],
    )
    frames = [
        pd.DataFrame(arm.T, pd.Index(names, name="gene"), patients).dropna(axis=1) for arm in (x, y)
    ]
    frames[0].to_csv(tmp_path / "x.csv")
    frames[1].iloc[::-1, ::-1].to_csv(tmp_path / "y.csv")
    matrix = pd.concat((frames[0].add_suffix(".T"), frames[1].add_suffix(".N")), axis=1)
    matrix.rename(columns=lambda name: name.replace("-", ".")).assign(about="a gene").to_csv(
        tmp_path / "all.tsv", sep="\t"
    )
    sheet = [(name, name[:-2], {"T": "tumour", "N": "normal"}[name[-1]]) for name in matrix]
    pd.DataFrame(sheet, columns=["sample", "patient", "tissue"]).to_csv(
        tmp_path / "sheet.csv", index=False
    )
    return pp.derrick_test(x, y).statistic


def test_features_in_rows(cli, genes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "add --features-in-rows" in cli("test", "x.csv", "y.csv")[2]
    for flags in ("x.csv y.csv --features-in-rows", "all.tsv --samples sheet.csv --x tumour"):
        found = json.loads(cli("test", *flags.split(), "--method", "derrick", "--json")[1])
        assert [record["statistic"] for record in found] == pytest.approx(genes)
    sheet = (tmp_path / "sheet.csv").read_text()
    for changed, message in (
        (sheet + "S9,P-9,normal\n", "'S9', are not among"),
        (sheet.replace(",P-1,", ",P-0,"), "two samples under"),
    ):
        (tmp_path / "sheet.csv").write_text(changed)
        assert re.search(message, cli("test", "all.tsv", "--samples", "sheet.csv")[2])


def test_the_shared_gene_tables(cli, shared):
    files = [shared / "inputs" / f"genes-{arm}.csv" for arm in "xy"]
    assert "--features-in-rows" in cli("test", *files)[2]
    assert "30 features of 6 subjects" in cli("test", *files, "--features-in-rows")[2]
