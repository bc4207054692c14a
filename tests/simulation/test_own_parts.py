"""Users' generators, tests and statistics, through the manual's worked examples."""

import functools
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from synthetic import study

import pairperm as pp

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
PARTS = runpy.run_path(str(EXAMPLES / "my_parts.py"))


def test_the_example_gives_the_same_counts_on_each_backend(backend):
    found, expected = (
        pp.simulate(EXAMPLES / "own_parts.toml", name, runs=400) for name in (backend, "numpy")
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
    assert list(found.method[:3]) == ["permutation", "sign_test", "raw-difference"]


def test_a_users_test_sees_each_runs_data():
    keys = study(
        {"n": 15, "missing_x": 0.2, "delta": 1, "distribution": PARTS["contaminated"]},
        runs=100,
        methods=PARTS["sign_test"],
    )
    runs = [pp.replay(keys, 0, run) for run in range(100)]
    pvalues = [stats.binomtest((x > y).sum(), (~np.isnan(x - y)).sum()).pvalue for x, y in runs]
    assert pp.simulate(keys).rejections[0] == sum(p <= 0.05 for p in pvalues) > 0


def weighted_t(xp, x, y):
    def moments(values):
        size = np.sum(~np.isnan(values), axis=-1)
        return np.nanmean(values, axis=-1), np.nanvar(values, axis=-1, ddof=1) / size

    d, xu, yu = map(
        moments, (x - y, np.where(np.isnan(y), x, np.nan), np.where(np.isnan(x), y, np.nan))
    )
    return d[0] / np.sqrt(d[1]) + (xu[0] - yu[0]) / np.sqrt(xu[1] + yu[1])


@pytest.mark.parametrize(
    "sizes", [{"sizes": [[6, 4, 7], [6, 7, 4]]}, {"n": 70, "missing_x": 0.4, "missing_y": 0.4}]
)
def test_a_users_statistic_is_permuted_as_the_built_in_one(sizes):
    keys = study(
        sizes | {"delta": 0.4},
        runs=150,
        methods=["permutation", {"statistic": weighted_t}],
        weight=0.5,
        alpha=[0.05, 0.3],
    )
    counts = pp.simulate(keys, "numpy").groupby("method").rejections.apply(list)
    assert counts["permutation"] == counts["weighted_t"]


@pytest.mark.filterwarnings("ignore:Most runs have no result")
def test_runs_without_a_result_are_counted():
    def half_defined(xp, x, y, alternative):
        return xp.where(x[..., 0] > 0, xp.zeros_like(x[..., 0]), xp.nan)

    [row] = pp.simulate(study({"sizes": [4, 2, 2]}, methods=half_defined)).itertuples()
    assert row.rejections + row.undefined == row.runs
    assert 100 < row.undefined < 200


def test_a_generator_that_gives_nan_for_fixed_sizes_makes_the_run_undefined():
    def broken(xp, random, n, *_):
        x = random.normal(n)
        return xp.where(x > 1.5, xp.nan, x), random.normal(n)

    with pytest.warns(pp.DataWarning, match="returns NaN"):
        table = pp.simulate(study({"sizes": [4, 2, 2], "distribution": broken}))
    assert table.undefined.nunique() == 1
    assert 50 < table.undefined[0] < 150


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (study(methods=lambda xp, x, y, alternative: 0.5), "one number for each data set"),
        (study(methods=lambda x, y: 0.5), "takes two arguments"),
        (study(methods=lambda x, y, side: 0.5), "failed: TypeError"),
        (
            study({"sizes": [4, 2, 2], "distribution": lambda xp, random, n, *_: random.normal(n)}),
            "must return x and y",
        ),
        (study(methods=["kim", {"name": "kim", "statistic": weighted_t}]), "More than one method"),
    ],
)
def test_a_faulty_function_is_named(keys, message):
    with pytest.raises(pp.InputError, match=message):
        pp.simulate(keys)


def test_changed_code_does_not_resume_a_folder(tmp_path):
    def constant(pvalue, xp, x, y, alternative):
        return xp.full_like(x[..., 0], pvalue)

    pp.simulate(study(methods=functools.partial(constant, 0.5)), out=tmp_path)
    with pytest.raises(pp.InputError, match=r"the method '.*' has changed"):
        pp.simulate(study(methods=functools.partial(constant, 0.01)), out=tmp_path)


def test_a_name_stays_text_in_the_table_and_the_figures(tmp_path):
    name = "=1+1 $\\nonsense{$"
    table = pp.simulate(study(methods=[{"name": name, "test": PARTS["sign_test"]}]), out=tmp_path)
    assert f",'{name}," in (tmp_path / "results.csv").read_text()
    figure = pp.plot_study(table)["power"]
    figure.savefig(tmp_path / "figure.png")
    assert (
        figure.legends[0].get_texts()[0].get_text() == pp.load_results(tmp_path).method[0] == name
    )
