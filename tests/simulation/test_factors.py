"""A study's further factors, and methods under weights of their own."""

import math

import numpy as np
import pytest
from scipy import stats
from synthetic import study

import pairperm as pp
from pairperm._backends import host
from pairperm._simulation.description.spelling_out import make_experiment
from pairperm._simulation.kernels.shapes import arrange


def contaminated(xp, random, n, rho, variance_ratio, delta, contamination=0.0, arm="x"):
    x, y = random.normal(n), random.normal(n) + delta
    shift = 50 * xp.astype(random.uniform(n) < contamination, x.dtype)
    return (x + shift, y) if arm == "x" else (x, y + shift)


def one_cell_at_a_time(xp, random, n, rho, variance_ratio, delta, contamination, arm="x"):
    return contaminated(xp, random, n, rho, 1, xp.max(delta), xp.max(contamination), arm)


def with_scalars(xp, random, n, rho, variance_ratio, delta):
    return random.normal(n), random.normal(n) - math.sqrt(-delta)


def with_missing(xp, random, n, rho, variance_ratio, delta):
    x, y = random.normal(n), random.normal(n)
    return x, xp.where(y > 0, xp.nan, y)


def own_study(generator=contaminated, own=None, **design):
    own = {"contamination": [0, 0.3], "arm": ["x", "y"]} if own is None else own
    design = {"distribution": generator, "n": 12, "delta": [0, -1], "own": own, **design}
    return study(design, methods=["derrick"], runs=100, alternative="greater")


def shapes(keys):
    return len(arrange(make_experiment(pp.Study(**keys), 1), host().plan, 1))


def test_own_factors_are_crossed_and_reach_the_generator(backend):
    table = pp.simulate(own_study(), backend=backend)
    assert list(table.columns[11:15]) == ["round_to", "arm", "contamination", "method"]
    assert len(table.drop_duplicates(["arm", "contamination", "delta"])) == len(table) == 8
    assert table.equals(pp.simulate(own_study(), backend="numpy"))
    rates = table.query("delta == 0").set_index(["arm", "contamination"]).rate
    assert rates["x", 0.3] > 0.4 > 0.15 > rates["x", 0] > rates["y", 0.3]


def test_cells_share_calls_only_if_the_generator_gives_each_its_own(backend):
    def alone(*given, contamination, arm):
        return one_cell_at_a_time(*given, contamination, arm)

    alone.__name__ = "contaminated"
    assert (shapes(own_study()), shapes(own_study(alone))) == (2, 8)
    together = pp.simulate(own_study(missing_x=0.2), backend=backend)
    assert together.equals(pp.simulate(own_study(alone, missing_x=0.2), backend=backend))


def test_a_generator_that_needs_scalars_still_gets_them():
    assert shapes(keys := own_study(with_scalars, {})) == 2
    assert pp.simulate(keys, backend="numpy").undefined.sum() == 0


def test_replay_finds_a_cell_by_its_own_factors():
    keys = own_study(own={"contamination": [0, 1]}, delta=0)
    assert pp.replay(keys, {"contamination": 1}, 0)[0].min() > 40
    assert pp.replay(keys, pp.simulate(keys).iloc[0], 0)[0].max() < 10


@pytest.mark.filterwarnings("ignore:Most runs have no result")
def test_a_generator_makes_its_own_missing_values_beside_those_of_the_design():
    x, y = pp.replay(own_study(with_missing, {}, n=8000, missing_x=0.2, delta=0), 0, 0)
    assert np.nanmax(y) <= 0
    assert (len(x), np.mean(np.isnan(y))) == pytest.approx((7200, 4 / 9), rel=0.04)
    with pytest.warns(pp.DataWarning, match="returns NaN.*Give n"):
        pp.simulate(own_study(with_missing, {}, n=None, sizes=[5, 2, 2]))


@pytest.mark.parametrize("other", [0, 0.3])
def test_values_go_missing_by_their_own_size(backend, other):
    design = {"n": 40_000, "missing_y": 0.3, "rho": 0.5, "variance_ratio": 4, "delta": 1}
    design |= {"missing_self": 0.6, "missing_dependence": other}
    _, y = pp.replay(study(design), 0, 0, backend=backend)
    # The mean of a normal value, given that a correlated normal score is below its cut-off.
    expected = 1 - 2 * (0.6 + 0.5 * other) * stats.norm.pdf(stats.norm.ppf(0.7)) / 0.7
    assert np.mean(np.isnan(y)) == pytest.approx(0.3, abs=0.01)
    assert np.nanmean(y) == pytest.approx(expected, abs=0.03)


def test_a_folder_takes_a_new_factor_and_keeps_what_it_has(tmp_path, cli):
    design = {"n": 12, "missing_y": 0.3}
    before = pp.simulate(study(design), out=tmp_path)
    after = pp.simulate(study(design | {"missing_self": [0, 0.5]}), out=tmp_path)
    assert after.attrs["runs_computed"] == 300
    assert after.query("missing_self == 0").drop(columns="missing_self").equals(before)
    assert pp.load_results(tmp_path).equals(after)
    assert "missing_self" in cli("plot", tmp_path)[1]


def test_own_factors_resume_and_show_in_the_summary_figures_and_report(tmp_path, cli):
    pp.simulate(own_study(own={}), out=tmp_path)
    pp.simulate(own_study(own={"arm": ["=x", "x"], "contamination": 0.3}), out=tmp_path)
    again = pp.simulate(own_study(own={"contamination": [0.3], "arm": "x"}), out=tmp_path)
    assert again.attrs["runs_computed"] == 0
    assert ",'=x," in (tmp_path / "results.csv").read_text()
    summary = cli("plot", tmp_path)[1]
    assert "arm x, contamination 0.3" in summary
    assert "of 3 cells" in summary
    page = pp.report(pp.load_results(tmp_path)).html()
    assert page.index("arm x, contamination 0.3") < page.index("<h2>Design")


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"own": {"spread": 1}}, "must take .*spread.*unexpected keyword"),
        ({"generator": one_cell_at_a_time, "own": {}}, "missing .* 'contamination'"),
        ({"generator": "normal"}, "normal does not take contamination"),
        ({"own": {"rho": 1}}, "'rho' is taken"),
        ({"own": {"my factor": 1}}, "not a valid name for a Python argument"),
        ({"own": {"arm": [1, "x"]}}, "only finite numbers, only text"),
        ({"own": {"contamination": [math.nan]}}, "only finite numbers"),
        ({"own": {"contamination": [1, 1.0]}}, "listed twice"),
        ({"missing_self": 0.7, "missing_dependence": 0.6, "rho": [0, 0.5]}, "too strong together"),
        ({"missing_self": 0.5, "n": None, "sizes": [5, 2, 2]}, "goes with n"),
    ],
)
def test_a_factor_that_cannot_apply_is_refused(design, message):
    with pytest.raises(pp.InputError, match=message):
        pp.simulate(own_study(**design))


def test_a_method_under_its_own_weight_counts_as_a_study_of_that_weight(backend, tmp_path):
    methods = [{"name": "a 0.3", "method": "permutation", "weight": 0.3}, "permutation"]
    methods += [{"method": "asymptotic", "weight": 1}]
    table = pp.simulate(study(methods=methods), backend=backend, out=tmp_path)
    for name, method, weight in (
        ("a 0.3", "permutation", 0.3),
        ("permutation", "permutation", "observations"),
        ("asymptotic, weight 1.0", "asymptotic", 1),
    ):
        alone = pp.simulate(study(methods=method, weight=weight), backend="numpy")
        assert table[table.method == name].rejections.tolist() == alone.rejections.tolist()
    methods[0]["weight"] = 0.4
    with pytest.raises(pp.InputError, match=r"weight 0\.3.*there"):
        pp.simulate(study(methods=methods), out=tmp_path)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"method": "kim", "weight": 0.3}, "kim takes no weight"),
        ({"method": "permutaton"}, "permutation"),
        ({"method": "permutation", "weight": 2}, "weight"),
        ({"method": "permutation", "test": "m:f"}, "does not go with"),
        ({"method": "permutation", "wieght": 1}, "weight"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(entry, message):
    with pytest.raises(pp.InputError, match=message):
        pp.simulate(study(methods=[entry]))
