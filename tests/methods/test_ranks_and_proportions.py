"""The relative effect, the multiplication tests, proportions, and the effect size."""

import itertools

import literal
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from scipy import stats
from synthetic import sample, small_tied_data, study

import pairperm as pp

quiet = pytest.mark.filterwarnings("ignore::pairperm.DataWarning")


def assert_literal_ranks(x, y):
    xp, yp, xu, yu = literal.split(x, y)
    estimate, variance, df = literal.relative_effect(xp, yp, xu, yu)
    se = np.sqrt(variance or 1 / ((len(xp) + len(xu)) * (len(xp) + len(yu))))
    result = pp.rank_test(x, y)
    assert (result.estimate, result.se) == pytest.approx((estimate, se))
    if not variance:
        low, high = result.confidence_interval()
        assert (result.resampling, low <= 0.5 <= high) == ("exact", result.pvalue > 0.05)
        return
    assert result.df == pytest.approx(df)
    ends = np.clip(stats.t.interval(0.95, df, estimate, se), 0, 1)
    assert result.confidence_interval() == pytest.approx(ends)


@quiet
@settings(max_examples=60)
@given(data=small_tied_data())
def test_the_relative_effect_with_ties_and_groups_of_one(data):
    assert_literal_ranks(*data)


def test_the_relative_effect_of_long_data_over_many_orders_of_magnitude():
    assert_literal_ranks(*np.exp(30 * np.array(sample((40, 21, 17), decimals=1))))


def rank_statistic(*parts):
    estimate, variance, _ = literal.relative_effect(*parts)
    if variance:
        return (estimate - 0.5) / np.sqrt(variance)
    return 0 if abs(estimate - 0.5) < 1e-12 else np.sign(estimate - 0.5) * np.inf


@quiet
@settings(max_examples=25)
@given(data=small_tied_data())
def test_the_exact_multiplication_of_ranks_equals_brute_force(data):
    xp, yp, xu, yu = literal.split(*data)
    assume(min(len(xp), len(xu), len(yu)) >= 2)
    swaps = itertools.product((True, False), repeat=len(xp))
    nulls = (
        [rank_statistic(np.where(kept, xp, yp), np.where(kept, yp, xp), [], []) for kept in swaps],
        [rank_statistic([], [], *groups) for groups in literal.regroupings([*xu, *yu], len(xu))],
    )
    observed = (rank_statistic(xp, yp, [], []), rank_statistic([], [], xu, yu))
    for side, sign in (("greater", 1), ("less", -1)):
        tails = [
            np.mean(sign * np.array(null) >= sign * t - 1e-9)
            for null, t in zip(nulls, observed, strict=True)
        ]
        result = pp.multiplication_test(
            *data, statistic="rank", alternative=side, resampling="exact"
        )
        assert list(result.details.values()) == pytest.approx([*observed, *tails])
        assert result.pvalue == pytest.approx(max(tails) ** 2)


@pytest.mark.parametrize("statistic", ["mean", "rank"])
@pytest.mark.parametrize("resampling", ["monte-carlo", "sequential"])
def test_sampled_multiplication_is_within_its_error_of_the_exact_one(statistic, resampling):
    x, y = sample((8, 6, 4), shift=1.2, decimals=1, features=(3,))
    exact = pp.multiplication_test(x, y, statistic=statistic, resampling="exact")
    result = pp.multiplication_test(x, y, statistic=statistic, resampling=resampling, rng=1)
    assert (abs(result.pvalue - exact.pvalue) < 4 * result.pvalue_se + 1e-12).all()


def test_multiplication_warns_of_few_pairs_and_of_opposite_parts():
    with pytest.warns(pp.DataWarning, match="cannot reach 0.05"):
        pp.multiplication_test(*sample((3, 5, 5), shift=2))
    x, y = sample((8, 5, 5), shift=3)
    with pytest.warns(pp.DataWarning, match="opposite directions"):
        pp.multiplication_test(x, y + 6 * np.isnan(x))


@quiet
@pytest.mark.parametrize(
    "design", [{"sizes": [6, 5, 3]}, {"n": 14, "missing_x": 0.3, "missing_y": 0.3}]
)
@pytest.mark.parametrize(
    ("method", "distribution", "test"),
    [
        ("relative-effect", "ordinal", pp.rank_test),
        ("derrick-proportions", "binary(p=0.6)", pp.proportions_test),
        ("mixed-model", "normal", pp.mixed_model_test),
        ("samawi-vogel", "normal", pp.samawi_vogel_test),
        ("adaptive", "exponential", pp.adaptive_test),
        ("multiplication-mean", "normal", pp.multiplication_test),
        (
            "multiplication-rank",
            "ordinal",
            lambda x, y: pp.multiplication_test(x, y, statistic="rank"),
        ),
    ],
)
def test_a_study_rejects_where_the_test_of_the_replayed_run_does(
    design, method, distribution, test
):
    design = design | {"distribution": distribution, "delta": 0.8}
    keys = study(design, runs=40, n_resamples=4999, alpha=0.2, methods=method)
    x, y = np.full((2, 14, 40), np.nan)
    for run in range(40):
        replayed = pp.replay(keys, 0, run)
        x[: len(replayed[0]), run], y[: len(replayed[0]), run] = replayed
    [row], result = pp.simulate(keys).itertuples(), test(x, y)
    slack = 0.02 if result.resampling else 0
    assert row.undefined == np.isnan(result.pvalue).sum()
    assert (
        0 < sum(result.pvalue <= 0.2 - slack) <= row.rejections <= sum(result.pvalue <= 0.2 + slack)
    )


def test_scores_have_the_stated_shares_and_their_intervals_cover_the_true_difference():
    keys = study({"n": 4000, "distribution": ["binary(p=0.2)", "ordinal(levels=4)"], "delta": 0.5})
    (x, y), (scores, _) = pp.replay(keys, 0, 0), pp.replay(keys, 1, 0)
    expected = (0.2, stats.norm.sf(stats.norm.isf(0.2) - 0.5))
    assert (x.mean(), y.mean()) == pytest.approx(expected, abs=0.02)
    assert np.bincount(scores.astype(int)) / 4000 == pytest.approx([0, *[0.25] * 4], abs=0.02)
    keys["design"] |= {"n": 100, "missing_x": 0.2}
    table = pp.simulate(keys | {"methods": "derrick", "intervals": True}, runs=2000)
    assert list(table.coverage) == pytest.approx([0.95, 0.95], abs=0.015)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (study(methods="derrick-proportions"), "needs the distribution 'binary"),
        (study({"n": 9, "distribution": "ordinal", "variance_ratio": 2}), "must be 1"),
    ],
)
def test_a_study_of_scores_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(pp.InputError, match=message):
        pp.simulate(keys)


def test_proportions_take_words_truth_values_and_numbers():
    x, y = [1, 1, 0, 1, 1, None, 0, 1], [0, 1, 0, 0, None, 1, 0, 0]
    expected = pp.proportions_test(x, y)
    words = [[{1: "Yes", 0: " no", None: None}[value] for value in arm] for arm in (x, y)]
    for arms in (
        words,
        [pd.Series(arm, dtype="category") for arm in words],
        [pd.array(arm, "boolean") for arm in (x, y)],
    ):
        assert pp.proportions_test(*map(pd.Series, arms)).pvalue == expected.pvalue
    assert expected.estimate == pytest.approx(5 / 7 - 2 / 7)
    with pytest.raises(pp.InputError, match="use proportions_test"):
        pp.permutation_test(*words)
    with pytest.raises(pp.InputError, match="the data have 2"):
        pp.proportions_test([1, 2, 1], [2, 1, 1])


@pytest.mark.parametrize(
    "method", ["relative-effect", "derrick-proportions", "multiplication-rank"]
)
def test_a_test_of_no_difference_takes_no_margin(method):
    with pytest.raises(pp.InputError, match="takes no mu or margin"):
        pp.equivalence_test(*sample((5, 3, 3)), 1, method=method)


def test_the_effect_size_is_in_the_table_and_nan_where_undefined():
    x, y = sample((9, 4, 5), shift=1, features=(3,))
    d = (np.nanmean(x, 0) - np.nanmean(y, 0)) / np.sqrt(
        (np.nanvar(x, 0, ddof=1) + np.nanvar(y, 0, ddof=1)) / 2
    )
    assert pp.kim_test(x, y).to_frame().effect_size.to_numpy() == pytest.approx(d)
    x[:, 0], y[:, 0] = 1, 2
    with pytest.warns(pp.DataWarning, match="1 of 3 features"):
        assert np.isnan(pp.effect_size(x, y).confidence_interval().low).tolist() == [
            True,
            False,
            False,
        ]
    with pytest.raises(pp.InputError, match="values that vary"):
        pp.effect_size(x[:, 0], y[:, 0])
