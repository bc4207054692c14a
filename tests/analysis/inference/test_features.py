"""Many features in one call."""

import functools

import literal
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from synthetic import NAN, TESTS, holey, sample

import pairperm as pp
from pairperm._analysis.inputs.observations import on_host
from pairperm._backends import get_backend, library_of

pytestmark = pytest.mark.filterwarnings("ignore::pairperm.DataWarning")
ALL_TESTS = TESTS | {"one-arm": functools.partial(pp.one_arm_test, n_resamples=199, rng=5)}


@pytest.mark.parametrize("name", ALL_TESTS)
@pytest.mark.thorough_on("array-api-strict")
def test_a_batch_equals_one_feature_at_a_time(backend, name):
    x, y = holey(12, 6 if name == "exact" else 40, missing=0.3, decimals=1)
    if name == "one-arm":
        x[:, ::2], y[:, 1::2] = np.nan_to_num(x[:, ::2]), np.nan_to_num(y[:, 1::2])
    batch, compared = ALL_TESTS[name](x, y, backend=backend), 0
    for feature in range(x.shape[1]):
        if batch.reason[feature]:
            assert np.isnan(batch.pvalue[feature])
            with pytest.raises(pp.InputError):
                ALL_TESTS[name](x[:, feature], y[:, feature], backend="numpy")
            continue
        alone = ALL_TESTS[name](x[:, feature], y[:, feature], backend="numpy")
        assert batch.pvalue[feature] == (
            alone.pvalue if alone.resampling else pytest.approx(alone.pvalue, rel=1e-9)
        )
        assert (batch.statistic[feature], batch.estimate[feature]) == pytest.approx(
            (alone.statistic, alone.estimate)
        )
        compared += 1
    assert compared > x.shape[1] / 2


def test_a_neighbour_with_many_sizes_or_another_scale_changes_nothing(backend):
    x, y = sample((10, 150, 140), features=(3,))
    x[30:, 0], y[170:, 0] = NAN, NAN
    x[:, 2], y[:, 2] = 1e150 * x[:, 2], 1e150 * y[:, 2]
    batch = TESTS["monte-carlo"](x, y, backend=backend)
    assert list(batch.pvalue) == [
        TESTS["monte-carlo"](a, b, backend="numpy").pvalue for a, b in zip(x.T, y.T, strict=True)
    ]


@pytest.mark.parametrize("method", ["quantile", "inversion"])
@pytest.mark.parametrize("name", ["exact", "monte-carlo", "crossed"])
def test_batched_intervals_equal_single_ones(name, method):
    x, y = holey(14, 4, seed=3)
    x[:, 1] = NAN
    batch = TESTS[name](x, y)
    low, high = batch.confidence_interval(0.8, method)
    assert np.isnan([low[1], high[1]]).all()
    for feature in (0, 2, 3):
        alone = TESTS[name](x[:, feature], y[:, feature]).confidence_interval(0.8, method)
        assert (low[feature], high[feature]) == pytest.approx(alone)
        assert batch[feature].pvalue == batch.pvalue[feature]


def test_unusable_features_are_nan_with_a_reason_and_one_warning():
    x, y = sample((8, 4, 4), features=(4,))
    x[:, 1], y[:, 2], x[:, 2] = NAN, NAN, NAN
    with pytest.warns(pp.DataWarning, match="2 of 4 features") as caught:
        result = pp.permutation_test(x, y)
    assert len(caught) == 1
    assert list(np.isnan(result.pvalue)) == [False, True, True, False]
    assert "0 pairs, 0 x only and 12 y only" in result.reason[1]
    assert np.array_equal(
        result.adjusted_pvalue()[[0, 3]], stats.false_discovery_control(result.pvalue[[0, 3]])
    )
    assert "2 have no result" in str(result)
    assert "needs at least 2 pairs" in str(result[1])


@pytest.mark.parametrize("name", ALL_TESTS)
def test_a_batch_with_nothing_usable_is_all_nan(name):
    result = ALL_TESTS[name](*np.full((2, 5, 3), NAN))
    assert np.isnan([result.pvalue, result.adjusted_pvalue("holm")]).all()
    assert len(result.to_frame()) == 3


def test_axis_and_several_feature_axes():
    x, y = sample((8, 4, 4), features=(2, 3))
    result = pp.kim_test(np.moveaxis(x, 0, 1), np.moveaxis(y, 0, 1), axis=-2)
    assert result.pvalue.shape == result.n_pairs.shape == (2, 3)
    assert (
        result.pvalue[1, 2]
        == result[1, 2].pvalue
        == pytest.approx(pp.kim_test(x[:, 1, 2], y[:, 1, 2]).pvalue)
    )


@pytest.mark.thorough_on("array-api-strict")
def test_results_are_arrays_of_the_callers_library_and_device(backend, monkeypatch):
    monkeypatch.delenv("PAIRPERM_BACKEND", raising=False)
    x, y = map(get_backend(backend).to_device, holey(12, 40))
    result = TESTS["monte-carlo"](x, y)
    assert result.backend == backend
    for array in (
        result.pvalue,
        result.n_pairs,
        result.confidence_interval().low,
        result.adjusted_pvalue(),
    ):
        assert (library_of(array), array.device) == (library_of(x), x.device)
    assert np.array_equal(result.to_frame().pvalue, on_host(result.pvalue), equal_nan=True)


def test_to_frame_is_labelled():
    x, y = (pd.DataFrame(values, columns=["b", "=A1", "a"]) for values in holey(20, 3))
    result = pp.derrick_test(x, y[["a", "b", "=A1"]])
    assert list(result.to_frame().index) == ["b", "=A1", "a"]
    assert (
        result.to_frame().pvalue["a"]
        == result["a"].pvalue
        == pytest.approx(pp.derrick_test(x.a, y.a).pvalue)
    )
    assert list(pp.equivalence_test(x, y, 1.0).to_frame().index) == ["b", "=A1", "a"]


def test_holm_is_the_textbooks():
    result = pp.kim_test(*sample((12, 4, 4), shift=0.7, features=(9,)))
    p = result.pvalue
    expected = [min(1, max(other * (p >= other).sum() for other in p if other <= own)) for own in p]
    assert result.adjusted_pvalue("holm") == pytest.approx(expected)


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_max_t_is_the_literal_step_down(backend, alternative):
    x, y = sample((6, 3, 4), shift=-0.9, features=(5,), decimals=6)
    # The library's order: within pairs, x only and y only, by the last feature's y, or else its x.
    order = np.lexsort((np.where(np.isnan(y), x, y)[:, -1], np.repeat([0, 1, 2], [6, 3, 4])))
    x, y = x[order], y[order]
    result = pp.permutation_test(
        x,
        y,
        alternative=alternative,
        resampling="monte-carlo",
        n_resamples=99,
        rng=1,
        backend=backend,
    )
    draws = list(
        zip(
            pp.random_signs(99, 6, rng=1, backend="numpy"),
            pp.random_permutations(99, 7, rng=1, backend="numpy"),
            strict=True,
        )
    )
    null = np.array(
        [
            [
                float(
                    literal.weighted_statistic(
                        *literal.permuted(a[:6] - b[:6], a[6:9], b[9:], *draw)
                    )
                )
                for draw in draws
            ]
            for a, b in zip(x.T, y.T, strict=True)
        ]
    )
    null, observed = (
        (np.abs if alternative == "two-sided" else np.negative)(v) for v in (null, result.statistic)
    )
    steps = np.array(
        [(1 + (null[observed <= t].max(axis=0) >= t - 1e-9).sum()) / 100 for t in observed]
    )
    expected = [np.maximum(steps, result.pvalue)[observed >= t].max() for t in observed]
    assert result.adjusted_pvalue("max-t") == pytest.approx(expected)


@pytest.mark.thorough
def test_max_t_holds_the_family_wise_level_and_gains_on_holm():
    errors, holm_errors, trials = 0, 0, 500
    for seed in range(trials):
        common, own = (
            sample((10, 5, 6), seed, features=(1,)),
            sample((10, 5, 6), seed + trials, features=(12,)),
        )
        x, y = (2 * a + b for a, b in zip(common, own, strict=True))
        x[:, 0] += 9
        result = pp.permutation_test(x, y, resampling="monte-carlo", n_resamples=199, rng=seed)
        errors += (result.adjusted_pvalue("max-t")[1:] <= 0.2).any()
        holm_errors += (result.adjusted_pvalue("holm")[1:] <= 0.2).any()
    assert holm_errors < errors
    assert abs(errors / trials - 0.2) < 3 * np.sqrt(0.2 * 0.8 / trials)


def test_max_t_needs_one_pattern():
    with pytest.raises(pp.InputError, match=r"one missingness pattern.*holm"):
        TESTS["monte-carlo"](*holey(20, 3)).adjusted_pvalue("max-t")
