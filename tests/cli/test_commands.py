import json
import os
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
import typer
from synthetic import TIED_X, TIED_Y, holey, sample

import pairperm as pp
from pairperm import _progress
from pairperm._cli import app
from pairperm._cli.help import EXAMPLES, SECTIONS


@pytest.fixture
def data(tmp_path):
    pd.DataFrame({"pre": TIED_X, "post": TIED_Y}).to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


def test_the_report_on_kps(cli, shared):
    code, out, err = cli("test", shared / "data" / "kps.csv")
    assert (code, err) == (0, "")
    for fact in (
        "9 pairs, 28 x only, 23 y only",
        "0 rows ignored",
        "0.01095",
        "exact",
        "0.968601 to 6.76813",
    ):
        assert fact in out


def test_json_holds_the_results_fields(cli, data):
    flags = (
        "--alternative less --mu 0.1 --weight 0.4 --resampling crossed --n-resamples 99 --seed 4 "
        "--interval inversion --confidence-level 0.8 --randomised 0.3 --json"
    )
    found = json.loads(cli("test", data, *flags.split())[1], parse_constant=pytest.fail)
    result = pp.permutation_test(
        TIED_X,
        TIED_Y,
        alternative="less",
        mu=0.1,
        weight=0.4,
        resampling="crossed",
        n_resamples=99,
        rng=4,
    )
    expected = result._fields() | result.randomised_test(0.3)._asdict() | {"critical_high": "inf"}
    assert expected.pop("details") == {}
    assert found.items() >= expected.items()
    assert (found["ci_low"], found["ci_high"]) == (
        "-inf",
        result.confidence_interval(0.8, "inversion").high,
    )


def test_equivalence_a_plot_and_the_null_distribution(cli, data, tmp_path):
    found = json.loads(
        cli("test", data, "--margin", "-0.2,0.6", "--json", "--plot", tmp_path / "tost.pdf")[1]
    )
    result = pp.equivalence_test(TIED_X, TIED_Y, (-0.2, 0.6))
    assert (found["pvalue"], found["pvalue_upper"], found["ci_low"]) == (
        result.pvalue,
        result.upper.pvalue,
        result.confidence_interval().low,
    )
    assert (tmp_path / "tost.pdf").read_bytes().startswith(b"%PDF")
    assert (
        "rejects with probability"
        in cli("test", data, "--null", tmp_path / "null.csv", "--randomised", 0.05)[1]
    )
    null = pd.read_csv(tmp_path / "null.csv")
    assert null.probability[
        null.statistic >= pp.permutation_test(TIED_X, TIED_Y).statistic - 1e-9
    ].sum() == pytest.approx(0.121875)


def test_all_methods_side_by_side(cli, data):
    found = {
        record["method"]: record
        for record in json.loads(cli("test", data, "--method", "all", "--seed", 1, "--json")[1])
    }
    assert found["kim"]["pvalue"] == pp.kim_test(TIED_X, TIED_Y).pvalue
    assert found["maritz"]["pvalue"] == pp.maritz_test(TIED_X, TIED_Y, rng=1).pvalue
    assert found["one-arm-wald"]["pvalue"] is None
    out = cli("test", data, "--method", "all", "--interval", "none")[1]
    assert all(method in out for method in found)
    assert "not applicable" in out


@pytest.fixture
def tables(tmp_path):
    frames = [
        pd.DataFrame(values, [f"s{i}" for i in range(20)], ["=A1", "NA", "gène"]).rename_axis("id")
        for values in holey(20, 3, decimals=4)
    ]
    frames[0].to_csv(tmp_path / "x.csv")
    frames[1].iloc[:0:-1, ::-1].to_csv(tmp_path / "y.csv", sep=";", decimal=",")
    return tmp_path / "x.csv", tmp_path / "y.csv", frames[0], frames[1].iloc[1:]


@pytest.mark.filterwarnings("ignore::pairperm.DataWarning")
def test_two_tables_give_a_table_in_which_names_stay_text(cli, tables, tmp_path):
    *files, x, y = tables
    expected = pp.permutation_test(x, y, rng=1)
    for name in ("out.csv", "out.xlsx"):
        assert (
            cli(
                "test",
                *files,
                "--out",
                tmp_path / name,
                "--seed",
                1,
                "--adjust",
                "holm",
                "--interval",
                "quantile",
            )[0]
            == 0
        )
    found = pd.read_csv(tmp_path / "out.csv", keep_default_na=False)
    assert list(found.feature) == ["'=A1", "NA", "gène"]
    np.testing.assert_allclose(
        [found.pvalue, found.pvalue_holm, found.ci_low],
        [expected.pvalue, expected.adjusted_pvalue("holm"), expected.confidence_interval().low],
    )
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=A1", "s")
    assert cli("test", *files)[1].startswith("feature,statistic,")
    assert {
        record["method"]
        for record in json.loads(cli("test", *files, "--method", "all", "--json")[1])
    } >= {"kim", "maritz"}


def test_two_tables_without_subjects_are_paired_only_on_request(cli, tmp_path):
    x, y = sample((6, 3, 3), features=(2,), decimals=3)
    for name, values in (("x.csv", x), ("y.csv", y)):
        pd.DataFrame(values, columns=["f", "g"]).to_csv(tmp_path / name, index=False)
    assert "--by-position" in cli("test", tmp_path / "x.csv", tmp_path / "y.csv")[2]
    found = json.loads(
        cli("test", tmp_path / "x.csv", tmp_path / "y.csv", "--by-position", "--json")[1]
    )
    assert [record["pvalue"] for record in found] == list(pp.permutation_test(x, y).pvalue)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method wilcoxon", "Unknown method"),
        ("--n-resamples 0", "n_resamples"),
        ("--x nope --y post", "no column 'nope'. The columns are 'pre', 'post'"),
        ("--method kim --resampling crossed", "no crossed resampling"),
        ("--margin 1 --mu 2", "--mu cannot be used with --margin"),
        ("--margin a,b", "--margin takes a number"),
        ("--adjust bh", "single table"),
        ("--plot figure.bmp", "figure format"),
        ("--out {data}", "would be overwritten"),
        ("--condition pre", "needs --id and --value"),
    ],
)
def test_bad_flags_are_errors_before_any_result(cli, data, flags, message):
    code, out, err = cli("test", data, *flags.format(data=data).split())
    assert (code, out) == (2, "")
    assert message in err


def test_a_real_process_prints_no_traceback_and_survives_an_ascii_terminal(data):
    def run(*arguments):
        environment = os.environ | {"PYTHONIOENCODING": "ascii"}
        return subprocess.run(
            [sys.executable, "-m", "pairperm", *arguments],
            capture_output=True,
            text=True,
            env=environment,
        )

    assert "mean(pre) - mean(post) != 0" in run("test", data).stdout
    failed = run("test", "absent.csv")
    assert (failed.returncode, failed.stderr) == (
        2,
        "Error: absent.csv: Cannot read it: No such file or directory.\n",
    )


def test_names_cannot_drive_the_terminal(cli, data):
    data.write_text(data.read_text().replace("pre", "[red]\x1b[2J"))
    out = cli("test", data)[1]
    assert "\x1b" not in out
    assert "[red]" in out


def test_init_dry_run_simulate_and_plot(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("init")[0] == 0
    assert "exists already" in cli("init")[2]
    out = cli("simulate", "study.toml", "--dry-run", "--out", "results")[1]
    assert all(fact in out for fact in ("18\n", "180,000,000", "estimated time"))
    assert not (tmp_path / "results").exists()
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    _, out, err = cli("simulate", "study.toml", "--runs", 1000, "--out", "results")
    assert "permutation: held in 6 of 6 cells" in out
    assert "left" in err
    figures = {
        f"{name}.{ending}" for name in ("power", "type-1-error") for ending in ("png", "pdf")
    }
    assert figures | {"results.csv"} <= {path.name for path in (tmp_path / "results").iterdir()}
    (tmp_path / "results" / "power.png").unlink()
    assert cli("plot", "results")[0] == 0
    assert (tmp_path / "results" / "power.png").exists()


def test_the_table_on_standard_output_is_utf8_without_escapes(tmp_path):
    for name, values in zip("xy", sample((6, 0, 0), features=(2,)), strict=True):
        frame = pd.DataFrame(values, columns=["日本", "a\x1b[2Jb"]).rename_axis("id")
        frame.to_csv(tmp_path / f"{name}.csv")
    command = [sys.executable, "-m", "pairperm", "test", "x.csv", "y.csv"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    out = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True).stdout
    assert [line.split(",")[0] for line in out.decode().splitlines()[1:]] == ["日本", "a\\x1b[2Jb"]


def test_a_small_file_loads_no_heavy_library(data):
    pd.DataFrame(np.transpose(sample((9, 6, 5))), columns=["x", "y"]).to_csv(data, index=False)
    code = (
        "import atexit, sys; from pairperm._cli import main\n"
        "heavy = {'pandas', 'matplotlib', 'scipy.special'}\n"
        "atexit.register(lambda: print(heavy & set(sys.modules)))\n"
        f"main(['test', {str(data)!r}, '--backend', 'numpy'])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("set()\n")


def test_the_help_says_that_a_study_can_run_code(cli):
    assert "even with --dry-run" in " ".join(cli("simulate", "--help")[1].split())


def test_the_help_is_whole_and_its_examples_parse(cli):
    commands = typer.main.get_command(app).commands
    assert "..." not in cli("--help")[1].partition("Commands:")[2]
    for name, sections in SECTIONS.items():
        flags = [one.opts[0] for one in commands[name].params if one.opts[0].startswith("--")]
        assert sorted(" ".join(sections.values()).split()) == sorted(flags)
        assert all(f"{title}:" in cli(name, "--help")[1] for title in sections)
    for name, examples in EXAMPLES.items():
        for arguments in examples.values():
            assert commands[name].make_context(name, arguments.split()).params
