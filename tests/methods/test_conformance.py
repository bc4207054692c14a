"""What every registered method must do. A new method is tested here without being named."""

import gc
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from synthetic import every_replicate, sample, study, tails

import pairperm as pp
from pairperm._analysis.inputs.options import check_options
from pairperm._analysis.run import run_test
from pairperm._frames.pairing import read_arrays
from pairperm._methods import METHODS, registered
from pairperm._methods.shared.method import Form, Method, PermutationTest, ResamplingTest
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.t_tests import MomentTest, TTest

pytestmark = pytest.mark.filterwarnings("ignore::pairperm.DataWarning")
ROOT = Path(__file__).parents[2]
OF_DATA = [name for name, method in METHODS.items() if not method.variant]


def sizes_for(method, scale=1):
    candidates = [(5 * scale, 3 * scale, 2 * scale), (5 * scale, 4 * scale, 0)]
    return next(sizes for sizes in candidates if method.sizes.allow(*sizes))


def data_for(method, **keywords):
    x, y = sample(sizes_for(method), **{"seed": 2, "shift": 0.5} | keywords)
    if method.estimand.scale == "binary":
        return [np.where(np.isnan(values), np.nan, values > -0.3) for values in (x, y)]
    return x, y


def design_for(method, scale):
    distribution = "binary" if method.estimand.scale == "binary" else "normal"
    return {
        "sizes": sizes_for(method, scale),
        "distribution": distribution,
        "rho": 0.5,
        "delta": [0, -1.5],
    }


def run(name, x, y, mu=0.0, **keywords):
    options = check_options(name, **{"rng": 1, "n_resamples": 199} | keywords)
    return run_test(read_arrays(x, y, 0), options, mu)


def statistics_of(name, x, y):
    """Of each part of a product, or else of the method itself; and the weights of the pairs."""
    method = METHODS[name].base
    sampled = {"resampling": "monte-carlo", "n_resamples": 1} if method.resampling else {}
    found = run(method.name, x, y, **sampled)
    parts = [values for key, values in found.details.items() if key.startswith("statistic_")]
    return parts or [found.statistic], found.weight


@pytest.mark.parametrize("decimals", [None, 0])
@pytest.mark.parametrize("name", [name for name in OF_DATA if "exact" in METHODS[name].resampling])
def test_exact_pvalues_equal_an_enumeration_of_the_statistic(name, decimals):
    x, y = data_for(METHODS[name], seed=4, decimals=decimals)
    parts, weights = statistics_of(name, *every_replicate(x, y))
    if weights is not None and np.ptp(weights) > 1e-9:
        # The test holds its weight fixed. No flip changes the correlation of mirrored pairs.
        y = np.where(np.isnan(x - y), y, -x)
        parts, _ = statistics_of(name, *every_replicate(x, y))
    expected = np.max([tails(part) for part in parts], axis=0) ** len(parts)
    found = [run(name, x, y, resampling="exact", alternative=a).pvalue for a in ("greater", "less")]
    assert found == pytest.approx(expected)
    sampled = run(name, x, y, resampling="monte-carlo", n_resamples=3999, alternative="greater")
    assert sampled.pvalue == pytest.approx(expected[0], abs=0.04)


@pytest.mark.parametrize("name", [n for n in OF_DATA if METHODS[n].estimand.scale != "binary"])
def test_unit_and_offset_change_only_what_has_a_unit(name):
    method, (x, y) = METHODS[name], data_for(METHODS[name], decimals=1)
    before = run(name, x, y)
    for unit, offset in ((np.e, 0), (1e-30, 0), (1, 1e7), (np.pi * 1e5, -7e6)):
        after = run(name, unit * x + offset, unit * y + offset)
        assert after.pvalue == pytest.approx(before.pvalue, rel=1e-8)
        assert after.statistic / unit**method.has_units == pytest.approx(before.statistic)
        if method.estimates_the_difference:
            assert after.estimate / unit == pytest.approx(before.estimate)


@pytest.mark.parametrize("name", OF_DATA)
def test_the_statistic_has_the_form_that_the_method_states(name):
    method, (x, y) = METHODS[name], data_for(METHODS[name])
    result = run(name, x, y)
    found = result._source.analysis.feature_results
    ratio = (found.estimate - (method.estimand.null or 0)) / found.se
    assert (method.form is Form.STUDENTIZED) == np.isclose(result.statistic, ratio[0], 1e-9, 0)
    if isinstance(method, TTest):
        null = stats.norm() if result.df is None else stats.t(result.df)
        assert result.pvalue == pytest.approx(2 * null.sf(abs(result.statistic)))
    if method.estimand.takes_mu:
        above, below = (run(name, x, y, mu=mu).statistic for mu in (-9.0, 9.0))
        assert above > 0
        assert (below < 0) == method.one_sided


@pytest.mark.parametrize("name", [n for n in OF_DATA if METHODS[n].treats_x_and_y_alike])
def test_exchanging_x_and_y_turns_the_formula_round(name, monkeypatch):
    """Real data are oriented on that assumption, so here they are left as they are."""
    monkeypatch.setattr(type(METHODS[name]), "treats_x_and_y_alike", False)
    x, y = data_for(METHODS[name])
    sign = -1 if METHODS[name].one_sided else 1
    assert run(name, y, x).statistic == pytest.approx(sign * run(name, x, y).statistic)


@pytest.mark.parametrize("name", METHODS)
def test_a_study_finds_about_the_level_and_a_large_effect(name):
    keys = study(design_for(METHODS[name], 4), methods=name, runs=400, n_resamples=39, alpha=0.2)
    level, power = pp.simulate(keys).rate
    assert 0.05 < level < 0.28
    assert power > 0.9


@pytest.mark.thorough_on("array-api-strict")
@pytest.mark.parametrize("kind", sorted({type(method).__name__ for method in METHODS.values()}))
def test_each_backend_gives_numpys_counts(backend, kind):
    """Methods of a kind share a study, since each study has to be compiled."""
    names_by_design = {}
    for name, method in METHODS.items():
        if type(method).__name__ == kind:
            names_by_design.setdefault(repr(design_for(method, 1)), []).append(name)
    for names in names_by_design.values():
        design = design_for(METHODS[names[0]], 1) | {"delta": -0.5}
        keys = study(design, methods=names, runs=20, n_resamples=39, alpha=[0.1, 0.3, 0.6])
        keys["block_size"] = 20
        found, expected = (pp.simulate(keys, one) for one in (backend, "numpy"))
        assert found.rejections.equals(expected.rejections)
        assert expected.groupby("method").rejections.sum().min() > 0


def as_kind(kind, name, **changes):
    method = METHODS[name]
    given = {"function": method.function, "sizes": method.sizes, "form": Form.UNIT_FREE} | changes
    return kind("new", "A new test", **given)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (MomentTest, "einsporn-habtzghi"),
        (MomentTest, "maritz"),
        (PermutationTest, "kim"),
        (PermutationTest, "maritz"),
        (ResamplingTest, "adaptive"),
    ],
)
def test_a_function_cannot_be_registered_as_another_kind(kind, name):
    with pytest.raises(TypeError, match="Register it as another kind"):
        registered([as_kind(kind, name)])


def test_other_wrong_registrations_fail_at_once():
    with pytest.raises(TypeError, match="use one of its subclasses"):
        as_kind(Method, "einsporn-habtzghi")
    with pytest.raises(TypeError, match="forms that a MomentTest can have"):
        as_kind(MomentTest, "kim", form=Form.IN_DATA_UNITS)
    with pytest.raises(TypeError, match="More than one method is named 'kim'"):
        registered([METHODS["kim"], replace(METHODS["bhoj"], name="kim")])


def test_a_function_that_belies_its_annotation_gives_no_pvalue(monkeypatch):
    monkeypatch.setitem(METHODS, "new", as_kind(MomentTest, "einsporn-habtzghi"))
    with pytest.raises(TypeError, match="must return ObservedStatistic, not Permuted"):
        run("new", *sample((5, 3, 3)))


@pytest.mark.thorough
def test_the_manuals_new_method_passes_this_suite(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "manual" / "new-method.md").read_text("utf-8")
    [code] = re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)
    package = shutil.copytree(Path(pp.__file__).parent, tmp_path / "pairperm")
    (package / "_methods" / "inverse_variance.py").write_text(code, "utf-8")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    command = [sys.executable, "-m", "pytest", __file__, "-q", "-k", "inverse-variance"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert "10 passed" in done.stdout, done.stdout


@pytest.mark.parametrize("name", METHODS)
def test_no_sample_waits_for_the_garbage_collector(name):
    """A cycle would hold the arrays of many tiles, and so gigabytes in a long study."""
    gc.disable()
    try:
        before = [one for one in gc.get_objects(0) if isinstance(one, SampleMoments)]
        keys = study(design_for(METHODS[name], 1), methods=name, runs=4, n_resamples=39, alpha=0.3)
        pp.simulate(keys, "numpy")
        after = [one for one in gc.get_objects(0) if isinstance(one, SampleMoments)]
    finally:
        gc.enable()
    assert len(after) <= len(before)
