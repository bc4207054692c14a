"""The study file is checked whole before any work."""

import numpy as np
import pytest
from synthetic import study

import pairperm as pp
from pairperm._backends import choose_name
from pairperm._simulation.description.spelling_out import make_experiment
from pairperm._simulation.description.study_file import SHIPPED, load_study

SIZES = {"sizes": [5, 5, 5]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (study(run=5), "Unknown key 'run'. Did you mean 'runs'"),
        (study(SIZES | {"rhoo": 0}), "design.rhoo.*Did you mean 'rho'"),
        (study(rho=0.5), r"rho: this key belongs under \[design\]"),
        (study(SIZES | {"runs": 5}), "belongs above"),
        (study(SIZES | {"rho": [0, 1]}), "design.rho: must be less than 1, not 1"),
        (study(SIZES | {"rho": [0.5, 0.5]}), "listed twice"),
        (study(SIZES | {"rho": []}), "design.rho"),
        (study(SIZES | {"delta": float("nan")}), "design.delta.*finite"),
        (study(SIZES | {"delta": "1"}), "design.delta"),
        (study(SIZES | {"variance_ratio": 0}), "design.variance_ratio"),
        (study(SIZES | {"distribution": "cauchy"}), "Unknown distribution 'cauchy'"),
        (study(SIZES | {"distribution": "t(df=2)"}), "df must be above 2"),
        (study(SIZES | {"distribution": "t(nu=5)"}), "takes only df"),
        (study(SIZES | {"n": 5}), "either sizes"),
        (study(SIZES | {"missing_x": 0.1}), "goes with n"),
        (study({"sizes": [5, 5]}), "pairs, x only, y only"),
        (study({"sizes": [5, -1, 5]}), "design.sizes"),
        (study({"sizes": [1, 1, 1]}), r"\[1, 1, 1\] is too small.*'permutation'"),
        (study({"sizes": [4, 0, 0]}), "'lin-stivers', which needs at least 5 subjects"),
        (study(methods="one-arm-wald"), "all of x or all of y"),
        (study({"sizes": [5, 5, 0]}, methods="one-arm-wald", alternative="less"), "two-sided only"),
        (study(methods=["wilcoxon"]), "Unknown method 'wilcoxon'"),
        (study(methods=[{"name": "a"}]), "either 'test' or 'statistic'"),
        (study(methods=["no_such_module:f"]), "Cannot load 'no_such_module:f'"),
        (study(runs=0), "runs"),
        (study(runs=True), "runs"),
        (study(runs=10**10), "runs"),
        (study(n_resamples=0), "n_resamples"),
        (study(n_resamples=10**6, intervals=True), "Lower block_size"),
        (study(alpha=5), "alpha"),
        (study(backend="torch"), "Unknown backend"),
        (study(version=2), "newer pairperm"),
        (
            study(SIZES | {"rho": np.linspace(-0.9, 0.9, 400), "delta": np.arange(1300)}),
            "520,000 cells",
        ),
        ({"seed": 1}, "design: this key is required"),
        ("no-such-study", "shipped study: paper"),
        (17, "A study is a name"),
    ],
)
def test_a_bad_study_is_an_error_that_names_the_cause(keys, message, tmp_path):
    with pytest.raises(pp.InputError, match=message):
        pp.simulate(keys, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_a_dict_and_a_study_are_the_same(tmp_path, encoding):
    path = tmp_path / "study.toml"
    path.write_text(
        "seed = 3\r\nruns = 3e2\nn_resamples = 99\n[design]\nsizes = [6, 4, 5]\ndelta = [0, 1]\n",
        encoding,
        newline="",
    )
    assert pp.simulate(path).equals(pp.simulate(study()))
    assert pp.simulate(str(path)).equals(pp.simulate(pp.Study(**study())))


@pytest.mark.filterwarnings("ignore:.*values of each run unused")
def test_shipped_studies_are_valid():
    cells = [len(make_experiment(load_study(name), 1).cells) for name in SHIPPED]
    assert cells == [912, 144, 144, 144, 144, 96, 96, 48]


def test_values_that_a_design_leaves_unused_are_reported():
    with pytest.warns(pp.DataWarning, match="leaves 5 values"):
        pp.simulate(study({"sizes": [5, 5, 0]}, methods="permutation"))


def test_the_backend_is_the_first_that_is_named(monkeypatch):
    monkeypatch.delenv("PAIRPERM_BACKEND", raising=False)
    assert choose_name(None) == "numpy"
    monkeypatch.setenv("PAIRPERM_BACKEND", "tpu")
    assert pp.simulate(study(backend="numpy")).attrs["backend"] == "numpy"
    assert pp.simulate(study(backend="cupy"), "numpy").attrs["backend"] == "numpy"
    with pytest.raises(pp.InputError, match="PAIRPERM_BACKEND 'tpu'"):
        pp.simulate(study())
