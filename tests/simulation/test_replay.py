"""Each run's own results, computed again."""

import re

import numpy as np
import pandas as pd
import pytest
from synthetic import FORMULA_TESTS, study

import pairperm as pp
from pairperm._methods import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::pairperm.DataWarning")
BOTH_CONDITIONS = [name for name in METHODS if not re.search("one-arm|proportions|permuted", name)]


def sign_test(xp, x, y, alternative):
    return 1 / (1 + xp.sum(xp.astype(x > y, x.dtype), axis=-1) ** 2)


def summed_gap(xp, x, y):
    return xp.sum(xp.where(xp.isnan(x - y), 0.0, x - y), axis=-1)


def assert_the_counts_follow(keys, backend):
    table, results = pp.simulate(keys, backend="numpy"), pp.replay_results(keys, 0, backend=backend)
    assert table.rejections.sum() > 0
    for row in table.itertuples():
        pvalues = results.pvalue[results.method == row.method]
        found = (len(pvalues), (pvalues <= row.alpha).sum(), pvalues.isna().sum())
        assert found == (row.runs, row.rejections, row.undefined), row


@pytest.mark.parametrize(
    ("design", "keys"),
    [
        ({"sizes": [6, 4, 5], "delta": 0.5, "round_to": 1}, {}),
        ({"n": 9, "missing_x": 0.3, "missing_y": 0.3, "delta": 0.5}, {"alternative": "less"}),
        ({"sizes": [3, 2, 2], "distribution": "binary(p=0.1)"}, {"pvalue_rule": "paper"}),
    ],
)
def test_the_pvalues_of_every_method_give_the_tables_counts(design, keys):
    methods = [*BOTH_CONDITIONS, "derrick-permuted", sign_test, {"statistic": summed_gap}]
    keys = study(design, methods=methods, alpha=[0.04, 0.1, 0.36], runs=130, **keys)
    assert_the_counts_follow(keys, "numpy")


@pytest.mark.parametrize(
    "design", [{"sizes": [6, 4, 5]}, {"n": 14, "missing_x": 0.3, "missing_y": 0.3}]
)
def test_each_backend_replays_in_pieces(backend, design, monkeypatch):
    monkeypatch.setattr("pairperm._simulation.driver.replaying._MOST_RUNS", 50)
    assert_the_counts_follow(
        study(design, methods=["permutation", "kim"], alpha=0.2, runs=110), backend
    )


def test_a_row_is_what_the_test_gives_for_that_runs_data():
    tests = FORMULA_TESTS | {
        "mixed-model": pp.mixed_model_test,
        "relative-effect": pp.rank_test,
        "permutation": pp.permutation_test,
        "adaptive": pp.adaptive_test,
        "maritz": pp.maritz_test,
    }
    design = {"n": 20, "missing_x": 0.3, "missing_y": 0.3, "delta": 0.4}
    keys = study(design, methods=list(tests), runs=40)
    results = pp.replay_results(keys, 0)
    assert list(results) == [
        "run",
        "method",
        "statistic",
        "pvalue",
        "estimate",
        "se",
        "n_pairs",
        "n_x_only",
        "n_y_only",
    ]
    for row in results.query("run == 33").itertuples():
        alone = tests[row.method](*pp.replay(keys, 0, 33))
        fields = ["statistic", "estimate", "n_pairs", "n_x_only", "n_y_only"]
        for name in fields + ["pvalue"] * (not alone.resampling) + ["se"] * bool(alone.se):
            assert getattr(row, name) == pytest.approx(getattr(alone, name), rel=1e-6), (row, name)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_the_command_writes_every_cell_with_its_truth(cli, tmp_path, ending):
    (path := tmp_path / "s.toml").write_text(
        "seed = 1\nruns = 30\n[design]\nsizes = [6, 4, 5]\ndelta = [0, 1]"
    )
    out, plot = tmp_path / f"runs.{ending}", tmp_path / "p.png"
    assert cli("replay", path, "--out", out, "--plot", plot)[0] == 0
    rows, expected = getattr(pd, f"read_{ending}")(out), pp.replay_results(path, 1)
    assert rows.groupby("cell").truth.first().tolist() == [0, -1]
    pd.testing.assert_frame_equal(
        rows.query("cell == 1")[list(expected)].reset_index(drop=True), expected
    )
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Give --out"),
        ("--out r.xlsx", "csv"),
        ("--out r.csv --cell 912", "--cell"),
        ("--plot p.png --cell 1", "delta 0"),
    ],
)
def test_the_command_refuses_what_it_cannot_do(cli, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    code, _, err = cli("replay", "paper", *flags.split())
    assert (code, message in err, list(tmp_path.iterdir())) == (2, True, [])


def test_the_figure_of_pvalues_shows_the_rate_at_each_level():
    keys = study({"sizes": [6, 4, 5]}, methods="asymptotic")
    line = pp.plot_study(pp.replay_results(keys, 0))["p-values"].axes[1].lines[1]
    assert np.interp(0.05, *line.get_data()) == pytest.approx(pp.simulate(keys).rate[0])
