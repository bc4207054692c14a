"""t and z tests under the paper's replicates."""

import functools
import json

import numpy as np
import pytest
from scipy import stats
from synthetic import FORMULA_TESTS, every_replicate, holey, sample, study, tails

import pairperm as pp

pytestmark = pytest.mark.filterwarnings("ignore::pairperm.DataWarning")
TESTS = FORMULA_TESTS | {
    "relative-effect": pp.rank_test,
    "mixed-model": pp.mixed_model_test,
    "mixed-model-observed": functools.partial(pp.mixed_model_test, se="observed"),
    "ekbohm": pp.ekbohm_test,
    "bhoj": pp.bhoj_test,
    "samawi-vogel": pp.samawi_vogel_test,
}


def both_tails(test, x, y, **keywords):
    return [test(x, y, alternative=side, **keywords).pvalue for side in ("greater", "less")]


@pytest.mark.parametrize("name", TESTS)
def test_exact_pvalues_equal_a_literal_enumeration(name):
    x, y = sample((5, 3, 2), seed=2, shift=0.5)
    expected = tails(TESTS[name](*every_replicate(x, y)).statistic)
    assert both_tails(TESTS[name], x, y, resampling="exact") == pytest.approx(expected)
    in_float32 = both_tails(TESTS[name], x, y, resampling="exact", dtype="float32")
    assert in_float32 == pytest.approx(expected, abs=0.004)  # one replicate may tie


@pytest.mark.parametrize(
    "sizes", [(5, 3, 2), (5, 2, 3), (6, 4, 0), (6, 0, 4), (6, 1, 3), (7, 0, 0), (0, 4, 5)]
)
@pytest.mark.parametrize("name", ["relative-effect", "derrick"])
def test_each_resampling_agrees_with_the_enumeration_for_tied_data_and_any_sizes(name, sizes):
    x, y = sample(sizes, seed=3, shift=0.4)
    x, y = (3 * x).round(), (3 * y).round()
    expected = tails(TESTS[name](*every_replicate(x, y)).statistic)
    assert both_tails(TESTS[name], x, y, resampling="exact") == pytest.approx(expected)
    for resampling in ("monte-carlo", "sequential"):
        sampled = both_tails(TESTS[name], x, y, resampling=resampling, rng=1)
        assert sampled == pytest.approx(expected, abs=0.02)


def test_proportions_of_pairs_are_mcnemars_exact_test_and_without_pairs_fishers():
    x, y = [1] * 9 + [0] * 2 + [1, 0] * 4, [0] * 9 + [1] * 2 + [1, 0] * 4
    found = pp.proportions_test(x, y, resampling="exact").pvalue
    assert found == pytest.approx(stats.binomtest(9, 11).pvalue)
    x, y = pp.from_samples([], [], [1] * 7 + [0] * 2, [1] * 3 + [0] * 8)
    found = pp.proportions_test(x, y, resampling="exact", alternative="greater").pvalue
    assert found == pytest.approx(stats.fisher_exact([[7, 2], [3, 8]], "greater").pvalue)


@pytest.mark.parametrize("resampling", ["exact", "monte-carlo"])
def test_features_get_their_own_pvalues_on_each_backend(backend, resampling):
    x, y = holey(9, 4, decimals=0)
    x[:, 0], y[:, 0] = sample((5, 4, 0), decimals=0)
    keywords = {"resampling": resampling, "n_resamples": 199, "rng": 4}
    alone = [pp.rank_test(x[:, i], y[:, i], backend="numpy", **keywords).pvalue for i in range(4)]
    assert pp.rank_test(x, y, backend=backend, **keywords).pvalue == pytest.approx(alone, rel=1e-12)


def test_the_default_keeps_the_t_distribution():
    x, y = sample((8, 4, 4))
    own, permuted = pp.derrick_test(x, y), pp.derrick_test(x, y, resampling="auto")
    assert (own.resampling, own.seed, permuted.resampling) == (None, None, "exact")
    assert (own.statistic, own.estimate, own.se) == (
        permuted.statistic,
        permuted.estimate,
        permuted.se,
    )
    with pytest.raises(pp.InputError, match="crossed"):
        pp.derrick_test(x, y, resampling="crossed")


@pytest.mark.parametrize("method", ["quantile", "inversion"])
@pytest.mark.parametrize("shift", [0.3, 0.6, 1.2])
def test_intervals_leave_out_mu_just_when_the_permuted_test_rejects(method, shift):
    result = pp.derrick_test(*sample((7, 3, 3), shift=shift), resampling="exact")
    low, high = result.confidence_interval(0.95, method)
    assert low < result.estimate < high
    assert (not low <= 0 <= high) == (result.pvalue <= 0.05)


@pytest.mark.parametrize(
    "flags", [("relative-effect", "--resampling", "exact"), ("relative-effect-permuted",)]
)
def test_the_command_line_permutes(cli, tmp_path, flags):
    (tmp_path / "d.csv").write_text("x,y\n4,1\n6,2\n7,3\n8,5\n")
    code, out, err = cli("test", tmp_path / "d.csv", "--json", "--method", *flags)
    assert (code, json.loads(out)["pvalue"], json.loads(out)["resampling"]) == (0, 0.125, "exact")
    assert "approximate" not in err


@pytest.mark.parametrize(
    "gaps", [{"sizes": [6, 12, 0]}, {"n": 12, "missing_x": 0.2, "missing_y": 0.3}]
)
def test_a_study_holds_the_level_at_a_ceiling_with_the_same_counts_on_each_backend(backend, gaps):
    design = gaps | {"distribution": "ceiling(share=0.7)", "rho": 0.5}
    plan = study(design, methods=["relative-effect-permuted"], runs=200, n_resamples=39, alpha=0.2)
    counts = pp.simulate(plan, backend=backend).rejections
    assert counts.equals(pp.simulate(plan, backend="numpy").rejections)
    assert 0 < counts[0] < 50


@pytest.mark.parametrize(("name", "end"), [("ceiling", np.max), ("floor", np.min)])
def test_the_stated_share_of_scores_lies_at_the_bound(name, end):
    plan = study(
        {"distribution": f"{name}(share=0.8)", "sizes": [4000, 0, 0]}, methods=["derrick"], runs=1
    )
    x, _ = pp.replay(plan, pp.simulate(plan).iloc[0], run=0)
    assert np.mean(x == end(x)) == pytest.approx(0.8, abs=0.02)
    assert len(np.unique(x)) > 2
