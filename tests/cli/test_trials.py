"""Trials from file to sentence: the direction, the subjects, and the visits that are used."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import pairperm as pp

B = "--between arm --reference placebo"
L = "--id id --condition visit --value sbp"
W12 = "--x week12 --baseline baseline"
CLEAN = [-5.8389, 0.03234]
SENTENCE = (
    "From baseline to week12, sbp fell by 5.8 more with drug than with placebo "
    "(95% CI 0.5 to 11.1, p = 0.032)."
)


@pytest.fixture
def given_file(cli, shared):
    def run(line):
        name, *flags = line.split()
        return cli("test", shared / "inputs" / "trials" / name, *flags)

    return run


@pytest.fixture
def run(cli, tmp_path):
    def run(frame, line, *more):
        frame.to_csv(tmp_path / "data.csv", index=False)
        return cli("test", tmp_path / "data.csv", *line.split(), *more)

    return run


def week12(out):
    records = json.loads(out)
    [record] = [
        r for r in (records if isinstance(records, list) else [records]) if r["x"] == "week12"
    ]
    return [record["estimate"], record["pvalue"]]


def synthetic(seed=1, size=40, follows=None):
    """Drop-out before week 12 is by chance, or follows a high value at the named visit."""
    rng = np.random.default_rng(seed)
    values = (150 + 8 * rng.normal(size=(size, 3)).cumsum(axis=1)).round(1)
    frame = pd.DataFrame(values, columns=["baseline", "week6", "week12"])
    risk = frame[follows].rank(pct=True) if follows else rng.permutation(size) / size
    frame.loc[risk > 0.75, "week12"] = np.nan
    return frame.assign(id=[f"P{n}" for n in range(size)], arm=["drug", "placebo"] * (size // 2))


def long_of(wide, kept=("id", "arm")):
    return wide.melt(list(kept), var_name="visit", value_name="sbp").dropna(subset="sbp")


def expected(wide):
    result = pp.two_group_test(
        wide.week12, wide.baseline, wide.arm, reference="placebo", baseline="y"
    )
    return [result.estimate, result.pvalue]


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        (f"wide.csv {B} --baseline baseline", ""),
        (f"long.csv {L} {B} --baseline baseline", ""),
        (f"wide-three-visits.csv {B} --baseline baseline", ""),
        (f"baseline-column.csv {L} {B} {W12}", ""),
        (f"baseline-column.csv {L} {B} --baseline baseline", ""),
        (f"ids-restart.csv --id site {L} {B} {W12}", ""),
        (f"group-means.csv {B} {W12}", ""),
        (f"missing-group.csv --between arm {W12} --na -99", "4 subjects have no group"),
    ],
)
def test_these_files_give_the_clean_result(given_file, line, warning):
    code, out, err = given_file(f"{line} --json")
    assert code == 0 and week12(out) == pytest.approx(CLEAN, abs=5e-5)
    assert err.count("Warning") == bool(warning) and warning in err


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        (f"before-after.csv {B} --baseline y", "--baseline y adjusts for 'after'"),
        (f"baseline-column.csv {B} --x sbp --baseline baseline", "'id' repeats: 58 rows have 32"),
        ("baseline-column.csv --x sbp --y baseline", "--id id --condition visit"),
        (f"missing-group.csv --between arm {W12}", "-99 is read as a group"),
        (f"genotypes.csv --between genotype {W12}", "'BB', 'Bb' and 'bb' differ only in letter"),
        (f"withdrawn.sav {B} {W12}", "6 = Withdrawn, 7 = Lost to follow-up"),
        (f"controls-unchanged.csv {B} --x week12", "In the group 'placebo'"),
        (f"interim-dropout.csv {B} --baseline baseline", "'week6' predict who is missing"),
        (f"interim-dropout.csv {B} {W12} --id id", "mmrm"),
        (f"wide.csv {B} {W12} --resampling auto", "use --resampling monte-carlo"),
        ("wide.csv --method derrick --resampling auto", "use --method derrick-permuted"),
        (f"wide.csv {B} {W12} --mu 1 --mu=2", "--mu is given more than once"),
        ("wide.csv --x baseline --x week12", "--x is given more than once"),
        (f"baseline-column.csv {L} {B} {W12} --where visit=week12", "with --x instead"),
    ],
)
def test_these_files_get_a_warning(given_file, line, warning):
    code, _, err = given_file(line)
    assert code == 0 and warning in err


def test_the_warnings_remedies_give_the_right_results(given_file):
    out = given_file(f"withdrawn.sav {B} {W12} --na 6 --na 7 --json")[1]
    assert week12(out) == pytest.approx([-0.8018, 0.01872], abs=5e-5)
    rows = json.loads(given_file(f"genotypes.csv --between genotype {W12} --json")[1])
    assert [(row["group"], row["reference"]) for row in rows] == [("Bb", "BB"), ("bb", "BB")]
    # The controls do not change, so the estimate is the fitted change on the drug alone.
    drug = json.loads(
        given_file("wide.csv --where arm=drug --x week12 --method mixed-model-observed --json")[1]
    )
    out = given_file(f"controls-unchanged.csv {B} --x week12 --json")[1]
    assert week12(out) == pytest.approx([drug["estimate"], drug["pvalue"]])


def test_the_output_and_the_report_open_with_one_sentence(given_file, tmp_path):
    for flags in ("--baseline baseline", "--x baseline --baseline baseline"):
        out = given_file(f"long.csv {L} {B} {flags} --report {tmp_path / 'r.html'}")[1]
        page = (tmp_path / "r.html").read_text("utf-8")
        assert out.startswith(SENTENCE) and f'</h1>\n<p class="headline">{SENTENCE}' in page
        assert "and no other visit" in out and "and of no other visit" in page
        assert "by default" not in out and "allows for the groups' difference of 0.1875" in out
    assert "drug is the reference by default" in given_file(f"wide.csv --between arm {W12}")[1]


def test_non_inferiority_has_a_one_sided_95_percent_bound(given_file, tmp_path):
    flags = f"--baseline baseline --margin=-inf,12 --report {tmp_path / 'r.html'}"
    out = given_file(f"wide.csv {B} {flags}")[1]
    assert "(at least 1.4 with one-sided 95% confidence, p = 2e-07 for non-inferiority)" in out
    assert "(one-sided 95%, wald)" in out and "90%" not in out
    assert "The one-sided 95% confidence interval" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize("seed", range(12))
def test_every_layout_of_a_trial_gives_the_same_estimate(run, seed):
    rng = np.random.default_rng(seed)
    names = [
        "".join(rng.choice(list("abcdefghiklmpqrsuvwAEGZäé"), rng.integers(4, 9)))
        + str(rng.choice(["", " 1", "_12"]))
        for _ in range(9)
    ]
    usual = ["baseline", "week6", "week12", "id", "arm", "visit", "sbp", "drug", "placebo"]
    name, wide = dict(zip(usual, names, strict=True)), synthetic(seed)
    two, long = wide.drop(columns="week6"), ["--id", "id", "--condition", "visit", "--value", "sbp"]
    with_column = long_of(wide, ("id", "arm", "baseline"))
    with_both = long_of(wide).merge(wide[["id", "baseline"]].rename(columns={"baseline": "BASE"}))
    layouts = [
        (two, ["--baseline", "baseline"]),
        (wide, ["--baseline", "baseline", "--x", "week12"]),
        (long_of(two), [*long, "--baseline", "baseline"]),
        (long_of(wide), [*long, "--baseline", "baseline"]),
        (with_column, [*long, "--baseline", "baseline"]),
        (
            two.melt(["id", "arm", "baseline"], var_name="visit", value_name="sbp"),
            [*long, "--baseline", "baseline"],
        ),
        (with_both, [*long, "--baseline", "BASE"]),
    ]
    result = pp.two_group_test(
        wide.week12,
        wide.baseline,
        wide.arm,
        reference="placebo",
        baseline="y",
        resampling="monte-carlo",
        n_resamples=9,
    )
    for frame, flags in layouts:
        frame = frame.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng)
        frame = frame.map(lambda cell: name.get(cell, cell)).rename(columns=name)
        code, out, err = run(
            frame, "--json", *(name.get(word, word) for word in (*B.split(), *flags))
        )
        assert code == 0, err
        records = json.loads(out)
        records = {r["x"]: r for r in (records if isinstance(records, list) else [records])}
        assert records[name["week12"]]["estimate"] == pytest.approx(result.estimate)
        assert set(records) <= {name["week6"], name["week12"]}


def test_a_baseline_column_serves_one_group_and_each_parameter(run):
    wide = synthetic()
    rows = long_of(wide, ("id", "arm", "baseline")).assign(param="a")
    for flag in ("--y", "--baseline"):
        out = run(rows, f"{L} --x week12 {flag} baseline --method derrick --json")[1]
        assert week12(out)[1] == pytest.approx(pp.derrick_test(wide.week12, wide.baseline).pvalue)
    both = pd.concat([rows, rows.assign(param="b", baseline=rows.baseline + 1, sbp=rows.sbp + 1)])
    assert "two values of 'baseline'" in run(both, f"{L} {B} {W12}")[2]
    found = json.loads(run(both, f"{L} {B} {W12} --by param --json")[1])
    assert [row["estimate"] for row in found] == pytest.approx([expected(wide)[0]] * 2)


@pytest.mark.parametrize("layout", ["wide", "long", "column", "sheet"])
@pytest.mark.parametrize("test", [f"{B} {W12}", "--x week12 --y baseline --method mixed-model"])
def test_only_drop_out_that_follows_another_visit_is_flagged(run, tmp_path, layout, test):
    for follows in ("week6", "baseline", None):
        wide = synthetic(2, 80, follows)
        # Columns that are computed from the drop-out predict it, and are no visits.
        frame = wide.assign(
            completed=1 * wide.week12.notna(), locf=wide.week12.fillna(wide.baseline)
        )
        flags = "" if layout == "wide" else L
        if layout != "wide":
            frame = long_of(wide, ("id", "arm", "baseline")[: 3 if layout == "column" else 2])
        if layout == "sheet":
            frame = frame.assign(sample=[f"S{n}" for n in range(len(frame))])
            frame.drop(columns="sbp").to_csv(tmp_path / "sheet.csv", index=False)
            frame = frame.set_index("sample")[["sbp"]].T.rename_axis("gene").reset_index()
            flags = f"--samples {tmp_path / 'sheet.csv'} --condition visit"
        code, _, err = run(frame, f"{test} {flags}")
        assert code == 0, err
        assert ("'week6' predict" in err) == (follows == "week6") == ("mmrm" in err)


def test_a_bad_cell_at_another_visit_does_not_stop_the_test(run):
    rows = long_of(wide := synthetic(2, 80, "week6")).astype({"sbp": object})
    rows.loc[80, "sbp"] = "broken"
    code, out, err = run(rows, f"{L} {B} {W12} --json")
    assert code == 0 and week12(out) == pytest.approx(expected(wide)) and "'week6' predict" in err


@pytest.mark.parametrize(
    ("columns", "repeats"),
    [
        ({"id": np.arange(40), "patient": np.arange(40) // 2}, "patient"),
        ({"id": np.arange(40) % 20, "site": np.arange(40) // 20}, "id"),
        ({"id": np.arange(40), "site_id": np.arange(40) % 8}, None),
        ({"id": 1, "USUBJID": np.arange(40), "SUBJID": np.arange(40) % 20}, None),
        ({"id": [f"P{n}" for n in range(37)] + ["NA"] * 3}, None),
        (
            {
                "id": np.arange(40),
                "who": [f"Name {n // 2}" for n in range(40)],
                "baseline": np.arange(40) // 2,
            },
            "who",
        ),
        ({"id": np.arange(40), "town": [f"Town {n // 2}" for n in range(40)]}, None),
    ],
)
def test_a_subject_column_that_repeats_is_noticed(run, columns, repeats):
    err = run(synthetic().assign(**columns), "--x week12 --y baseline --seed 1 --n-resamples 99")[2]
    assert f"{repeats!r} repeats" in err if repeats else "repeats" not in err
    assert ("add --id site --id id" in err) == ("site" in columns)


def test_ids_may_start_again_in_each_group(run):
    wide = synthetic().assign(id=np.arange(40) // 2)
    assert "put --id arm before" in run(long_of(wide), f"{L} {B} {W12}")[2]
    for frame, flags in ((long_of(wide), L), (wide, "--id id")):
        _, out, err = run(frame, f"--id arm {flags} {B} {W12} --json")
        assert week12(out) == pytest.approx(expected(wide)) and not err


def test_visits_that_are_named_for_their_group_are_refused(run):
    rows = long_of(synthetic())
    rows["visit"] += np.where(rows.arm == "drug", "_arm_1", "_arm_2")
    code, _, err = run(rows, f"{L} {B} --baseline baseline_arm_1")
    assert code == 2 and "has no values in the group" in err and "REDCap" in err


@pytest.mark.filterwarnings("ignore::pairperm.DataWarning")
def test_yes_and_no_can_be_compared_between_groups(run):
    wide = synthetic().drop(columns="week6")
    visits = wide[["baseline", "week12"]]
    wide[list(visits)] = (visits > 150).astype(float).where(visits.notna())
    words = wide.assign(**{name: wide[name].map({1: "yes", 0: "no"}) for name in visits})
    for frame, flags in (
        (words, "--baseline baseline"),
        (words, W12),
        (long_of(words), f"{L} {W12}"),
    ):
        assert week12(run(frame, f"{B} {flags} --json")[1]) == pytest.approx(expected(wide))
    assert expected(words) == expected(wide)


@pytest.mark.parametrize(
    ("spellings", "levels", "message"),
    [
        (
            ["BB", "Bb", "bb", "bb"],
            3,
            "'BB', 'Bb' and 'bb' differ only in letter case, and are read as different",
        ),
        (
            ["Drug", "drug", "none", "none"],
            2,
            "'Drug' and 'drug' differ only in letter case, and are read as one",
        ),
        (["1", "1.0", "2", "2"], 3, "'1' and '1.0' are spelled nearly alike"),
        (["a", "a.", "b", "b"], 3, "'a' and 'a.' are spelled nearly alike"),
        (["a  b", "a b", "c", "c"], 2, None),
    ],
)
def test_one_rule_decides_which_labels_are_one_group(run, recwarn, spellings, levels, message):
    wide = synthetic(size=80).assign(arm=spellings * 20)
    for flags, fewer in (("--between arm", 1), ("--by arm --method derrick", 0)):
        _, out, err = run(wide, f"{flags} --x week12 --y baseline --json")
        assert np.size(json.loads(out)) == levels - fewer
        assert message in err if message else "In 'arm'" not in err
    if levels == 2:
        assert (
            pp.two_group_test(wide.week12, wide.baseline, wide.arm).n_pairs == wide.week12.count()
        )
    else:
        with pytest.raises(pp.InputError, match="There are 3 groups"):
            pp.two_group_test(wide.week12, wide.baseline, wide.arm)
    assert not message or any(message in str(one.message) for one in recwarn)


def test_where_tells_genotypes_apart(run):
    wide = synthetic(size=60).assign(arm=["BB", "Bb", "bb"] * 20)
    _, out, err = run(wide, "--x week6 --y baseline --where arm=Bb --method derrick --json")
    assert json.loads(out)["n_pairs"] == 20 and "only in letter case" in err


@pytest.mark.parametrize(
    "form", ["id", "id with the group", "group", "own column", "n first", "no id"]
)
def test_the_summaries_of_each_group_are_no_subjects(run, form):
    wide, parts = synthetic().drop(columns="week6"), []
    for arm, rows in wide.groupby("arm"):
        names = ["n"] * (form == "n first") + ["Mean", "SD"]
        summaries = (
            rows[["baseline", "week12"]].agg(["count", "mean", "std"][-len(names) :]).round(2)
        )
        with_group = [f"{arm} {name}" for name in names]
        cells = {
            "id with the group": {"arm": arm, "id": with_group},
            "group": {"arm": names},
            "own column": {"arm": arm, "note": names},
            "no id": {"arm": with_group},
        }.get(form, {"arm": arm, "id": names})
        parts += [rows, summaries.assign(**cells)]
    frame = pd.concat(parts).filter(
        ["arm", *["id"] * (form != "no id"), "baseline", "week12", "note"]
    )
    _, out, err = run(frame, f"{B} {W12} --json")
    assert week12(out) == pytest.approx(expected(wide)) and not err


def test_a_rating_called_average_is_no_summary(run):
    wide = synthetic().assign(rating=["Poor", "Good", "Average", "Fair", "Good"] * 8)
    assert week12(run(wide, f"{B} {W12} --json")[1]) == pytest.approx(expected(wide))


FIVE = dict(enumerate(["None", "Mild", "Moderate", "Marked", "Severe"], 1))


@pytest.mark.parametrize(
    ("values", "labels", "flagged"),
    [
        ([1, 2, 3, 4, 5, 8], FIVE | {8: "Moved away"}, True),
        ([1, 2, 3, 4, 5, -4], FIVE | {-4: "Ausgeschieden"}, True),
        ([11, 25, 31, 40, 52, 555], {555: "Tube broke"}, True),
        ([1, 2, 3, 4, 6, 7], {6: "Moved away", 7: "In hospital"}, True),
        ([1, 2, 3, 4, 5, 6], FIVE | {6: "Dead"}, False),
        ([0, 10, 20, 30, 45, 100], {0: "No pain"}, False),
        (
            [0, 1, 2, 4, 12, 52],
            {0: "Never", 1: "Once", 2: "Twice", 4: "Quarterly", 12: "Monthly", 52: "52 times"},
            False,
        ),
    ],
)
def test_a_label_outside_the_scale_is_noticed_whatever_it_says(
    cli, tmp_path, values, labels, flagged
):
    import pyreadstat

    frame = pd.DataFrame({"a": values * 3, "b": sorted(values * 3)}, dtype=float)
    pyreadstat.write_sav(
        frame, tmp_path / "t.sav", variable_value_labels={"a": labels, "b": labels}
    )
    assert ("outside the scale" in cli("test", tmp_path / "t.sav", "--seed", 1)[2]) == flagged


def test_tables_name_the_visits(run, tmp_path):
    flags = f"{L} {B} --baseline baseline --report {tmp_path / 'r.html'}"
    out = run(long_of(synthetic()), flags)[1]
    assert out.startswith("The smallest of 2 p-values") and "adjusted)." in out.splitlines()[0]
    assert "baseline only" in out and "x only" not in out
    assert "mean_baseline_group" in (tmp_path / "r.html").read_text("utf-8")
    table = pd.read_csv(io.StringIO(run(long_of(synthetic()), f"{L} {B} --baseline baseline")[1]))
    assert "mean_y_group" in table
