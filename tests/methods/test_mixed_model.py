import literal
import numpy as np
import pytest
from scipy import stats
from synthetic import NAN, approximate, holey, sample, study

import pairperm as pp
from pairperm._methods.shared import profile_likelihood


@pytest.mark.parametrize(
    ("sizes", "seed"),
    [((8, 5, 4), 0), ((6, 7, 0), 1), ((3, 6, 6), 2), ((3, 9, 8), 5), ((4, 0, 1), 4)],
)
@approximate
def test_it_equals_reml_on_the_full_matrices(sizes, seed):
    x, y = sample(sizes, seed, shift=0.5)
    result = pp.mixed_model_test(3 * x + 10, y)
    found = (result.estimate, result.se, result.details["rho"])
    assert found == pytest.approx(literal.reml(3 * x + 10, y), abs=2e-4)


@approximate
def test_the_lowest_of_several_minima_is_taken(monkeypatch):
    x, y = sample((3, 8, 8), features=(400,), rho=0)
    x[3:], y[3:] = 3 * x[3:], 3 * y[3:]  # a larger spread than the pairs have suggests a high |ρ|
    with pytest.warns(pp.DataWarning), monkeypatch.context() as patch:
        patch.setattr(profile_likelihood, "_MOST_MINIMA", 1)
        several = np.isnan(pp.mixed_model_test(x, y, backend="numpy").pvalue)
    with pytest.warns(pp.DataWarning, match="rival mode"):
        rho = pp.mixed_model_test(x[:, several][:, :4], y[:, several][:, :4]).details["rho"]
    expected = [literal.reml(x[:, one], y[:, one])[2] for one in np.flatnonzero(several)[:4]]
    assert rho == pytest.approx(expected, abs=1e-3)
    assert len(set(np.sign(rho))) == 2


def test_a_correlation_near_1_leaves_the_data_tied_with_themselves():
    design = {"n": 7, "missing_x": 0.25, "rho": 0.9999999, "delta": 0.3}
    keys = study(design, methods="mixed-model-permuted", runs=8, n_resamples=49, block_size=13)
    # Run 7 has five pairs, is the most extreme of their flips, and is drawn twice.
    assert pp.replay_results(keys, 0).pvalue[7] == pytest.approx(2 * 3 / 50)


def test_without_one_part_it_is_a_t_test():
    x, y = sample((6, 0, 0))
    assert pp.mixed_model_test(x, y).pvalue == pytest.approx(stats.ttest_rel(x, y).pvalue)
    apart = pp.from_samples([], [], x, 2 * y[:4])
    welch = stats.ttest_ind(x, 2 * y[:4], equal_var=False)
    assert pp.mixed_model_test(*apart, se="observed").pvalue == pytest.approx(welch.pvalue)


@pytest.mark.parametrize("y", [[2, 4, 6, 8, NAN], [1, 1, 1, 1, NAN]])
def test_degenerate_pairs_are_refused(y):
    with pytest.raises(pp.InputError, match="both vary and are not perfectly correlated"):
        pp.mixed_model_test([1, 2, 3, 4, 9], y)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@approximate
def test_a_feature_gets_the_result_that_it_would_get_alone(dtype):
    x, y = holey(25, 6)
    alone = [pp.mixed_model_test(a, b).pvalue for a, b in zip(x.T, y.T, strict=True)]
    assert pp.mixed_model_test(x, y, dtype=dtype).pvalue == pytest.approx(alone, rel=1e-4)


def test_only_the_observed_standard_error_holds_the_level_under_drop_out():
    design = {"n": 200, "missing_y": 0.5, "missing_dependence": 0.7, "rho": 0.7}
    methods = ["mixed-model", "mixed-model-observed", "derrick"]
    usual, observed, ignoring = pp.simulate(study(design, runs=3000, methods=methods)).rate
    assert 0.035 < observed < 0.065 < 0.08 < usual < 0.5 < ignoring


def test_the_report_points_to_the_observed_standard_error():
    x, y = sample((8, 5, 0))
    assert "se='observed'" in repr(pp.mixed_model_test(x, y))
    assert "advice" not in repr(pp.mixed_model_test(x, y, se="observed"))
