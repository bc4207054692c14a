"""pairperm test --between, for each layout of a file."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import pairperm as pp

LONG = ("--id", "id", "--condition", "visit", "--value", "score")
TRIAL = ("--between", "dose", "--baseline", "start")
VISITS = ["start", "week2", "week10"]


@pytest.fixture(scope="module")
def wide():
    """Synthetic. As text, the dose 10 would come before 5."""
    rng = np.random.default_rng(1)
    values = (rng.normal(size=(60, 1)) + rng.normal(size=(60, 3))).round(2)
    values[:, 1:][rng.random((60, 2)) < 0.15] = np.nan
    frame = pd.DataFrame(values, columns=VISITS)
    return frame.assign(id=[f"p{n}" for n in range(60)], dose=[5, 10, 20] * 20)


def long_of(wide):
    return wide.melt(["id", "dose"], VISITS, "visit", "score")


@pytest.fixture
def run(cli, tmp_path):
    def run(frame, *flags):
        frame.to_csv(tmp_path / "data.csv", index=False)
        return cli("test", tmp_path / "data.csv", *flags)

    return run


def expected(wide, visit, dose, **keys):
    rows = wide[wide.dose.isin([5, dose])]
    return pp.two_group_test(rows[visit], rows.start, rows.dose, baseline="y", **keys)


@pytest.mark.parametrize("layout", ["wide", "wide by id", "long", "long, the group once", "sheet"])
def test_each_group_meets_the_reference_at_each_visit(run, wide, tmp_path, layout):
    frame, flags = long_of(wide).dropna(), LONG
    if layout.startswith("wide"):
        frame, flags = wide, ("--id", "id", "--x", "week2", "--x", "week10") * ("id" in layout)
    elif "once" in layout:
        frame = frame.assign(dose=frame.dose.where(frame.visit == "start").astype("Int64"))[::-1]
    elif layout == "sheet":
        frame = frame.assign(sample=[f"S{n}" for n in range(len(frame))])
        frame.drop(columns="score").to_csv(tmp_path / "sheet.csv", index=False)
        frame = frame.set_index("sample")[["score"]].T.rename_axis("gene").reset_index()
        flags = ("--samples", tmp_path / "sheet.csv")
    code, out, err = run(frame, *TRIAL, *flags)
    assert code == 0 and "Warning" not in err
    table = pd.read_csv(io.StringIO(out))
    assert table[["x", "group", "reference"]].values.tolist() == [
        [visit, dose, 5] for visit in VISITS[1:] for dose in (10, 20)
    ]
    for row in table.itertuples():
        result = expected(wide, row.x, row.group)
        found = [row.pvalue, row.ci_low, row.change_reference, row.n_y_only_group]
        details = [result.details[name] for name in ("change_reference", "n_y_only_group")]
        np.testing.assert_allclose(
            found, [result.pvalue, result.confidence_interval().low, *details]
        )
    assert table.pvalue_holm.min() == pytest.approx(min(1, 4 * table.pvalue.min()))


def test_where_by_and_permutations(run, wide):
    frame = pd.concat([long_of(wide).assign(scale=name) for name in "ab"])
    flags = (*LONG, *TRIAL, "--x", "week2", "--where", "dose=5", "--where", "dose=20")
    resampling = ("--resampling", "monte-carlo", "--n-resamples", 99, "--seed", 1, "--json")
    result = expected(wide, "week2", 20, resampling="monte-carlo", n_resamples=99, rng=1)
    rows = json.loads(run(frame, *flags, *resampling, "--by", "scale")[1])
    assert [(row["scale"], row["pvalue"]) for row in rows] == [
        (name, result.pvalue) for name in "ab"
    ]
    record = json.loads(run(frame, *flags, *resampling, "--where", "scale=a")[1])
    assert (record["group"], record["baseline"], record["pvalue"]) == ("20", "y", result.pvalue)


def test_a_named_baseline_is_y_unless_a_flag_says_otherwise(run, wide):
    frame, estimate = (
        wide[wide.dose < 20].drop(columns="week10"),
        expected(wide, "week2", 10).estimate,
    )
    for flags, x, sign in (
        ((), "week2", 1),
        (("--x", "start"), "start", -1),
        (("--y", "week2"), "start", -1),
    ):
        record = json.loads(run(frame, *TRIAL, *flags, "--json")[1])
        assert (record["x"], record["estimate"]) == (x, pytest.approx(sign * estimate))


def test_subjects_without_a_group_are_counted_aloud(run, wide):
    frame = long_of(wide.assign(dose=["", "NA", *wide.dose[2:]]))
    code, _, err = run(frame, *LONG, *TRIAL)
    assert code == 0 and "2 subjects have no group" in err
    assert "6 rows ignored: without a group" in err and "read as no group: 'NA'" in err


@pytest.mark.parametrize("names", [["None", "drug"], ["-", "+"]])
def test_no_treatment_is_a_group(run, wide, names):
    flags = (*TRIAL, "--x", "week2", "--reference", names[0], "--json")
    record = json.loads(run(wide.assign(dose=names * 30), *flags)[1])
    assert [record["reference"], record["group"], record["rows_ignored"]] == [*names, 0]


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (lambda t: t.assign(dose=5), TRIAL, "only one group, '5'"),
        (long_of, (*LONG, *TRIAL, "--reference", "7"), "'7' is not one of the groups: '5', '10'"),
        (
            lambda t: long_of(t).assign(dose=[5] * 60 + [10, 5] * 60),
            (*LONG, *TRIAL),
            "'p0' is in two groups",
        ),
        (lambda t: t.assign(id=t.index // 3), ("--id", "id", *TRIAL), "numbers its own subjects"),
        (
            lambda t: t.assign(dose=[1] + [2] * 59),
            (*TRIAL, "--x", "week2"),
            "group '1' is too small",
        ),
        (lambda t: t.assign(age=t.index % 7), TRIAL, "by an --x of its own"),
        (lambda t: t.assign(dose=t.index), TRIAL, "60 different values"),
        (None, (*TRIAL, "--x", "week2", "--y", "week10"), "'start' is neither x nor y"),
        (None, (*TRIAL, "--by", "dose"), "a column of its own"),
        (None, (*TRIAL, "--method", "permutation"), "--method cannot be used with --between"),
        (None, TRIAL[2:], "--baseline cannot be used without --between"),
    ],
)
def test_bad_input_names_its_cause(run, wide, change, flags, message):
    code, _, err = run(change(wide) if change else wide, *flags)
    assert code == 2 and message in " ".join(err.split())


def test_by_points_to_between_only_if_it_splits_the_subjects(run, wide):
    frame = pd.concat([long_of(wide).assign(scale=name) for name in "ab"])
    flags = (
        "--x",
        "week2",
        "--y",
        "start",
        "--by",
        "dose",
        "--by",
        "scale",
        "--method",
        "paired-t",
    )
    for table, layout in ((frame, LONG), (pd.concat([wide.assign(scale=n) for n in "ab"]), ())):
        err = run(table, *layout, *flags)[2]
        assert "use --between dose" in err and "--between scale" not in err


@pytest.mark.parametrize("more", [(), ("--x", "visit4"), ("--x", "visit4", "--margin", "5")])
def test_a_real_trial_goes_from_file_to_report(cli, shared, tmp_path, more):
    flags = ("--between", "treatment", "--reference", "TAU", "--baseline", "baseline", *more)
    code, out, err = cli(
        "test", shared / "data" / "btheb.csv", *flags, "--report", tmp_path / "r.html"
    )
    assert (code, err) == (0, "")
    page = (tmp_path / "r.html").read_text("utf-8")
    for text in (out, page):
        assert all(part in text for part in ("8.97643", "24.1875", "-13.562", "-4.03"))
    assert "adjusted for the baseline" in page and "effect size" not in page


def test_one_groups_report_has_its_means_and_deviations(wide):
    page = pp.report(pp.mixed_model_test(wide.week2, wide.start)).html()
    assert f"week2: mean {wide.week2.mean():.6g}, sd {wide.week2.std():.4g}" in page


@pytest.mark.parametrize("features", [3, 50])
def test_features_have_a_report(features):
    x, y = np.random.default_rng(1).normal(size=(2, 60, features))
    x[1:, 0] = np.nan
    with pytest.warns(pp.DataWarning, match="too small"):
        result = pp.two_group_test(x, y, ["<a>", "_b"] * 30)
    assert "&lt;a&gt;" in pp.report(result).html()
    assert len(pp.plot_test(result[1]).axes) == 3
