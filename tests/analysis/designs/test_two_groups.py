"""The test of two groups, against R's values, SciPy, least squares and literal enumeration."""

import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats
from synthetic import NAN, holey, sample

import pairperm as pp
from pairperm._analysis.designs.group_diagnostics import short_of_pairs

small = pytest.mark.filterwarnings("ignore:.*few pairs", "ignore:.*On data this few")


def trial(group=(9, 2, 3), reference=(11, 1, 4), seed=0, **keys):
    parts = sample(group, seed, **keys), sample(reference, seed + 100, **keys)
    x, y = (np.concatenate(arm) for arm in zip(*parts, strict=True))
    return x, y, np.arange(len(x)) < sum(group)


def is_singular(x, y):
    paired = ~np.isnan(x + y)
    if paired.all() or paired.sum() < 3:
        return False
    if any(len(set(own[~np.isnan(own)].round(9))) == 1 for own in (x, y)):
        return True
    varies = min(np.ptp(x[paired]), np.ptp(y[paired])) > 1e-9
    return varies and abs(np.corrcoef(x[paired], y[paired])[0, 1]) > 1 - 1e-12


def numbers(result):
    return [result.estimate, result.se, result.df, result.pvalue]


def test_the_reference_values(shared, backend):
    real = pd.read_csv(shared / "data" / "btheb.csv")
    made = pd.read_csv(shared / "reference" / "two-groups.csv").set_axis(range(1, 27))

    real = real.assign(x=real.visit4, y=real.baseline, group=real.treatment.replace("TAU", "b"))
    whole = made.loc[[1, 3, 4, 6, 7, 9, 13, 15, 16, 17, 19, 20]]
    few = made.loc[[1, 2, 3, 4, 6, 7, 13, 15, 16, 17, 19, 23]]
    # Each data set is a feature of its own subjects, so that a backend compiles once for all.
    rows = pd.concat([real, made, whole], keys=range(3))
    is_own = rows.index.get_level_values(0).to_numpy()[:, None] == range(3)
    x, y = (np.where(is_own, rows[[arm]], NAN) for arm in "xy")
    for baseline, slopes, expected, exact in [
        (None, None, [
            [-3.013535, 2.731448, 51.0704, 0.275080],
            [-4.301178, 1.415678, 15.0994, 0.008250],
            [-5.316667, 1.811890, 7.39125, 0.020593],
        ], 50),
        ("y", [0.380751, 0.491093], [
            [-4.034701, 2.420049, 35.8202, 0.104196],
            [-3.984947, 1.264676, 16.3932, 0.006038],
            [-4.227889, 1.945901],
        ], 58),
    ]:  # fmt: skip
        keys = {"reference": "b", "baseline": baseline, "backend": backend}
        result = pp.two_group_test(x, y, rows.group.replace("BtheB", "a").to_numpy(), **keys)
        for found, values in zip(np.transpose(numbers(result)), expected, strict=True):
            np.testing.assert_allclose(found[: len(values)], values, 3e-6, 6e-7)
        assert not slopes or result.details["slope"][:2] == pytest.approx(slopes, abs=1e-6)
        result = pp.two_group_test(few.x, few.y, few.group, resampling="exact", **keys)
        assert result.pvalue == pytest.approx(exact / 924)


def test_without_missing_values_it_is_welchs_test_and_the_analysis_of_covariance():
    x, y, group = trial((12, 0, 0), (12, 0, 0))
    welch = stats.ttest_ind((x - y)[group], (x - y)[~group], equal_var=False)
    result = pp.two_group_test(x, y, group)
    np.testing.assert_allclose([result.statistic, result.pvalue, result.df], [*welch, welch.df])
    np.testing.assert_allclose(result.confidence_interval(0.9), welch.confidence_interval(0.9))
    design = np.column_stack((group, y, np.ones(24)))
    (effect, slope, _), [squares], *_ = np.linalg.lstsq(design, x)
    se = np.sqrt(squares / 21 * np.linalg.inv(design.T @ design)[0, 0])
    result = pp.two_group_test(x, y, group, baseline="y")
    np.testing.assert_allclose(
        [result.estimate, result.se, result.details["slope"]], [effect, se, slope]
    )


@small
@pytest.mark.parametrize("seed", range(6))
def test_it_is_the_mixed_model_of_the_scaled_baseline(seed):
    """By generalised least squares with matrices, and a new fit of (x, b·y), also for b < 0."""
    x, y, group = trial((9, 2, 3), (11, seed % 2, 4 * (seed % 2)), seed, rho=0.6 - 0.25 * seed)
    means, covariances = [], []
    for own in (group, ~group):
        fit = pp.mixed_model_test(x[own], y[own]).details
        sds = np.array([fit["sd_x"], fit["sd_y"]])
        sigma, information, score = np.outer(sds, sds) * fit["rho"] ** (1 - np.eye(2)), 0, 0
        for values in np.column_stack((x[own], y[own])):
            seen = np.eye(2)[~np.isnan(values)]
            precision = seen.T @ np.linalg.inv(seen @ sigma @ seen.T) @ seen
            information, score = information + precision, score + precision @ np.nan_to_num(values)
        covariances.append(np.linalg.inv(information))
        means.append(covariances[-1] @ score)
    (_, vc), (_, vy) = sum(covariances)
    a, b = (pp.mixed_model_test(x[own], vc / vy * y[own], se="observed") for own in (group, ~group))
    variance, nu = a.se**2 + b.se**2, 18
    df = variance**2 / (a.se**4 / a.df + b.se**4 / b.df) * (nu - 1) / nu
    variance *= (nu + (means[0][1] - means[1][1]) ** 2 / vy) / (nu - 1)
    result = pp.two_group_test(x, y, group, baseline="y", mu=0.3)
    np.testing.assert_allclose(numbers(result)[:3], [a.estimate - b.estimate, variance**0.5, df])
    for role, (of_x, of_y) in zip(("group", "reference"), means, strict=True):
        found = [result.details[f"{name}_{role}"] for name in ("mean_x", "mean_y", "change")]
        np.testing.assert_allclose(found, [of_x, of_y, of_x - of_y])


@small
@pytest.mark.filterwarnings("ignore:.*is NaN", "ignore:.*variance is zero", "ignore:.*rival")
@pytest.mark.filterwarnings("ignore:.*at baseline", "ignore:.*cannot be shifted", "ignore:.*skewed")
@pytest.mark.filterwarnings("ignore:.*then a limit", "ignore:.*heavily tied")
@pytest.mark.parametrize(
    ("baseline", "mu", "decimals", "seed"),
    [(None, 0, 0, 5), ("y", 0.5, 1, 5), ("x", -1, 0, 5), (None, 0, 0, 1), ("y", 0, 0, 1)],
)
def test_the_exact_test_reassigns_whole_subjects(baseline, mu, decimals, seed):
    x, y, group = trial((4, 0, 1), (4, 1, 2), seed, decimals=decimals)
    x[:4] = x[:4] if seed == 5 else 2 * y[:4]
    x[5], y[5] = x[0], y[0]
    moved = (x, y + mu * group) if baseline == "x" else (x - mu * group, y)
    orders = [
        [*one, *sorted({*range(12)} - {*one})] for one in itertools.combinations(range(12), 5)
    ]
    null = pp.two_group_test(
        *(arm[np.transpose(orders)] for arm in moved), group, baseline=baseline
    )
    # Beside data that have a regular fit, a replicate that needs the limit counts as a tie.
    needs_limit = np.array(
        [
            any(is_singular(*(arm[order][own] for arm in moved)) for own in (group, ~group))
            for order in orders
        ]
    )
    assert np.isnan(null.statistic).any() and needs_limit.any() and needs_limit[0] == (seed != 5)
    t, null = null.statistic[0], np.where(needs_limit > needs_limit[0], NAN, null.statistic)
    null = np.nan_to_num(null, nan=t)
    keys = {"baseline": baseline, "mu": mu}
    for side, share in (
        ("greater", np.mean(null >= t - 1e-7)),
        ("less", np.mean(null <= t + 1e-7)),
    ):
        exact = pp.two_group_test(x, y, group, resampling="auto", alternative=side, **keys)
        assert (exact.resampling, exact.pvalue) == ("exact", pytest.approx(share))
    sampled = pp.two_group_test(
        x, y, group, resampling="monte-carlo", alternative="less", rng=1, **keys
    )
    assert abs(sampled.pvalue - share) < 4 * sampled.pvalue_se
    np.testing.assert_allclose(
        np.median(exact.null_distribution().quantile(0.9)), np.sort(null)[712]
    )


@pytest.mark.parametrize("resampling", [None, "monte-carlo"])
def test_unit_offset_order_and_roles_change_only_what_they_should(resampling):
    x, y, group = trial(decimals=1)
    keys = {"resampling": resampling, "n_resamples": 199, "rng": 1}
    plain = pp.two_group_test(x, y, group, baseline="y", **keys)
    order = np.random.default_rng(1).permutation(len(x))
    padded = (
        np.r_[own[order], gap]
        for own, gap in ((1e3 * x + 1e9, NAN), (1e3 * y - 7, NAN), (group, 1))
    )
    moved = pp.two_group_test(*padded, baseline="y", **keys)
    np.testing.assert_allclose([moved.estimate / 1e3, moved.pvalue], [plain.estimate, plain.pvalue])
    turned = pp.two_group_test(y, x, group, baseline="x", **keys)
    np.testing.assert_allclose([-turned.estimate, turned.pvalue], [plain.estimate, plain.pvalue])
    np.testing.assert_allclose(
        turned.confidence_interval(), np.negative(plain.confidence_interval())[::-1]
    )
    assert turned.details["mean_x_group"] == pytest.approx(plain.details["mean_y_group"])
    other = pp.two_group_test(x, y, group, baseline="y", reference=True, **keys)
    assert (other.groups, other.statistic) == ((False, True), pytest.approx(-plain.statistic))


@pytest.mark.thorough_on("array-api-strict")
@pytest.mark.filterwarnings("ignore::pairperm.DataWarning")
@pytest.mark.parametrize("resampling", [None, "monte-carlo"])
def test_a_batch_equals_one_feature_at_a_time(backend, resampling):
    (x, y), group = holey(24, 5, missing=0.2, decimals=1), np.arange(24) % 2
    x[2::2, 3] = NAN
    keys = {"baseline": "y", "resampling": resampling, "n_resamples": 99, "rng": 1}
    batch = pp.two_group_test(x, y, group, backend=backend, **keys)
    assert "the group 0 is too small" in batch.reason[3] and np.isnan(batch.pvalue[3])
    for feature in (0, 1, 2, 4):
        alone = pp.two_group_test(x[:, feature], y[:, feature], group, backend="numpy", **keys)
        assert batch.pvalue[feature] == pytest.approx(alone.pvalue, rel=1e-9)
        assert batch.to_frame().change_group[feature] == pytest.approx(
            alone.details["change_group"]
        )
    assert batch[4].details == pytest.approx(alone.details)


@small
@pytest.mark.parametrize("resampling", [None, "sequential"])
def test_equivalence_and_intervals_agree_with_the_test(resampling):
    data, keys = trial(), {"baseline": "y", "resampling": resampling, "n_resamples": 399, "rng": 1}
    keys["max_resamples"] = 999
    both = pp.two_group_test(*data, margin=(-1, 1.5), **keys)
    lower, upper = (
        pp.two_group_test(*data, mu=mu, alternative=side, **keys).pvalue
        for mu, side in ((-1, "greater"), (1.5, "less"))
    )
    assert both.pvalue == max(lower, upper)
    assert pp.two_group_test(*data, margin=(-1, np.inf), **keys).pvalue == lower
    assert "fitted means" in repr(both) and "mean_x_group" in both.to_frame()
    if resampling is None:
        low, _ = pp.two_group_test(*data, **keys).confidence_interval()
        assert pp.two_group_test(*data, mu=low, **keys).pvalue == pytest.approx(0.05)


def test_groups_pair_by_label_and_keep_their_order():
    x, y, group = trial()
    expected, ids = pp.two_group_test(x, y, group).estimate, [f"s{n}" for n in range(len(x))]
    names = pd.Series(np.where(group, "drug", "placebo"), ids)
    x, y = pd.Series(x, ids, name="after").dropna(), pd.Series(y, ids, name="before").dropna()[::-1]
    ordered = names.astype(pd.CategoricalDtype(["placebo", "unused", "drug"]))
    for given, keys in ((ordered[::-1], {}), (pd.concat([names, names]), {"reference": "placebo"})):
        result = pp.two_group_test(x, y, given, **keys)
        assert (result.groups, result.estimate) == (("drug", "placebo"), pytest.approx(expected))
    assert pp.two_group_test(x, y, names, baseline="before").method == "two-group-adjusted"
    with pytest.warns(pp.DataWarning, match="2 subjects have no group"):
        fewer = pp.two_group_test(x, y, names.drop("s0").mask(lambda own: own.index == "s1", " "))
    assert fewer.details["n_pairs_reference"] == 7
    for given, message in [
        (pd.concat([names, names[:1].replace("drug", "placebo")]), "'s0' is in two groups"),
        (names.reset_index(drop=True), "No label of x and y"),
    ]:
        with pytest.raises(pp.InputError, match=message):
            pp.two_group_test(x, y, given)


def test_the_row_numbers_of_a_long_table_are_not_taken_for_subjects():
    x, y, group = trial()
    wide = pd.DataFrame({"subject": range(30), "arm": group, "after": x, "before": y})
    rows = wide.melt(["subject", "arm"], var_name="condition").sort_values(
        "subject", ignore_index=True
    )
    with pytest.raises(pp.InputError, match="mere row numbers"):
        pp.two_group_test(*pp.from_long(rows), rows.arm)
    result = pp.two_group_test(*pp.from_long(rows), rows.set_index("subject").arm)
    assert result.pvalue == pp.two_group_test(x, y, group).pvalue


@pytest.mark.parametrize(
    ("group", "keys", "message"),
    [
        (["a"] * 30, {}, "only one group, 'a'"),
        ([None] * 30, {}, "no subject with a group"),
        ([*"abc"] * 10, {}, "3 groups"),
        ([*"ab"] * 14, {}, "28 entries, for 30 subjects"),
        ("ab", {}, "one entry for each subject"),
        (np.ones((30, 2)), {}, "one column"),
        (pa.table({"arm": [1] * 30}), {}, "one column"),
        ([*"a", *"b" * 29], {}, "the group 'a' is too small, with 1 pairs"),
        ([*"aa", *"b" * 28], {"baseline": "y"}, "each group needs at least 3 pairs"),
        ([*"ab"] * 15, {"reference": "c"}, "'c' is not one of the groups"),
        ([*"ab"] * 15, {"baseline": "z"}, "Unknown baseline"),
        ([*"ab"] * 15, {"resampling": "crossed"}, "no crossed resampling"),
        ([*"ab"] * 15, {"resampling": "exact"}, "too large"),
        ([*"ab"] * 15, {"margin": 1, "mu": 1}, "leave mu and alternative out"),
    ],
)
def test_bad_input_names_its_cause(group, keys, message):
    with pytest.raises(pp.InputError, match=message):
        pp.two_group_test(*trial()[:2], group, **keys)


def test_other_containers_and_integers_past_the_floats():
    (x, y), names = np.random.default_rng(1).integers(0, 50, (2, 40)), ["b", "a"] * 20
    plain = pp.two_group_test(x, y, names, reference="b")
    for group in (pl.Series(names, dtype=pl.Enum(["b", "a"])), pd.Categorical(names, ["b", "a"])):
        assert pp.two_group_test(x, y, group).estimate == plain.estimate
    far = pp.two_group_test(x + 2**60, y + 2**60, pa.array(names), reference="b")
    assert far.details["change_group"] == pytest.approx(plain.details["change_group"])
    assert far.details["mean_x_group"] == pytest.approx(2**60)
    assert pickle.loads(pickle.dumps(plain)).confidence_interval() == plain.confidence_interval()


def test_constant_data():
    y, group = np.arange(12) / 10, np.arange(12) % 2
    for baseline in (None, "y"):
        with pytest.warns(pp.DataWarning, match="variance is zero"):
            assert pp.two_group_test(y + 0.3, y, group, baseline=baseline).pvalue == 1
        with pytest.warns(pp.DataWarning, match="variance is zero"):
            result = pp.two_group_test(y + group, y, group, baseline=baseline, resampling="exact")
        assert (result.statistic, result.pvalue) == (np.inf, pytest.approx(2 / 924))
    with pytest.raises(pp.InputError, match="nothing to adjust for"):
        pp.two_group_test(y, 0 * y, group, baseline="y")


@small
@pytest.mark.filterwarnings("ignore:.*at baseline")
@pytest.mark.parametrize("baseline", [None, "y"])
@pytest.mark.parametrize(("slope", "x_only"), [(1, 0), (1, 2), (0.5, 2), (-2, 3), (0, 0)])
def test_a_group_without_residual_variance_gets_the_limit_of_its_fit(
    baseline, slope, x_only, backend
):
    x, y, group = trial((9, x_only, 3), (11, 1, 4), decimals=1)
    x = np.where(group & ~np.isnan(x + y), 0.3 + slope * y, x)
    with pytest.warns(pp.DataWarning, match=r"In the group True, .* then a limit"):
        limit = pp.two_group_test(x, y, group, baseline=baseline, backend=backend)
    noise = 2e-3 * max(1, abs(slope)) * np.random.default_rng(1).normal(size=len(x))
    near = pp.two_group_test(x + noise * group, y, group, baseline=baseline)
    np.testing.assert_allclose(numbers(limit)[:3], numbers(near)[:3], rtol=0.01, atol=0.003)


@small
def test_a_constant_baseline_in_one_group_leaves_the_mean_of_its_later_values():
    x, y, group = trial((9, 0, 3), (11, 0, 0))
    y[group] = 2
    with pytest.warns(pp.DataWarning, match="then a limit"):
        result = pp.two_group_test(x, y, group)
    welch = stats.ttest_ind((x - y)[group], (x - y)[~group], equal_var=False, nan_policy="omit")
    np.testing.assert_allclose([result.statistic, result.pvalue, result.df], [*welch, welch.df])


@small
def test_a_group_without_a_limit_is_named_with_a_remedy_that_works():
    x, y, group = trial((9, 0, 3), (11, 0, 4))
    y[:9], arm = 2, np.where(group, "drug", "placebo")
    with pytest.raises(
        pp.InputError, match=r"in the group 'drug', .* remove that group's subjects"
    ):
        pp.two_group_test(x, y, arm)
    kept = ~(group & np.isnan(x))
    assert 0 < pp.two_group_test(x[kept], y[kept], arm[kept]).pvalue < 1


def test_a_permutation_p_value_that_ties_decide_is_flagged():
    x = [1, 1, 1, 1, 1, 1, 2, NAN, 1, 2, 2, 2, 2, 1, 2, NAN]
    y = [1, 1, 1, 1, 1, 2, 2, 1, 1, 1, 1, 1, 1, 1, 2, 1]
    with pytest.warns(pp.DataWarning, match="heavily tied"):
        assert pp.two_group_test(x, y, [0] * 8 + [1] * 8, resampling="exact").pvalue > 0.05


@pytest.mark.thorough
def test_few_false_rejections_of_skewed_unequal_groups_go_without_a_warning():
    rng, group = np.random.default_rng(1), np.arange(225) < 25
    y, noise = rng.normal(size=(2, 225, 500))
    x, y = np.exp(0.5 * y + 0.866 * noise), np.exp(y)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rejected = np.flatnonzero(pp.two_group_test(x, y, group, baseline="y").pvalue <= 0.05)
        silent = 0
        for run in rejected:
            caught.clear()
            pp.two_group_test(x[:, run], y[:, run], group, baseline="y")
            silent += not caught
    assert silent <= 0.075 * 500 < len(rejected)


def test_what_would_mislead_is_said():
    x, y, group = trial((20, 0, 3), (20, 0, 3))
    with pytest.warns(pp.DataWarning, match="far more than randomisation"):
        pp.two_group_test(x + 2 * group, y + 2 * group, group, baseline="y")
    assert pp.two_group_test(x + 2 * group, y + 2 * group, group).pvalue > 0.05
    with pytest.warns(pp.DataWarning, match="the other has many more"):
        pp.two_group_test(*trial((6, 0, 0), (25, 0, 0)), baseline="y")
    with pytest.warns(pp.DataWarning, match="so few pairs"):
        pp.two_group_test(*trial((4, 0, 8)))
    with pytest.warns(pp.DataWarning, match="many permutations leave a group"):
        result = pp.two_group_test(*trial((4, 0, 5), (4, 3, 0)), resampling="exact")
    [share] = short_of_pairs(result._source.analysis.standard.data)
    assert share == pytest.approx(stats.hypergeom.cdf(2, 16, 8, [9, 7]).sum())
    assert result.pvalue == pytest.approx(2 * share, abs=0.01) and result.statistic > 5
    x, y, group = trial((40, 0, 0), (40, 0, 0))
    with pytest.warns(pp.DataWarning, match="skewed, and drop-out depends"):
        pp.two_group_test(np.where(y > 0.8, NAN, np.exp(x) + 3 * group), np.exp(y), group)
    x, y, group = trial((6, 0, 6), (12, 0, 0))
    assert "t distribution is safer" in repr(
        pp.two_group_test(x * (1 + 4 * group), y, group, resampling="auto", n_resamples=9)
    )


def test_the_level_holds_under_unequal_drop_out_where_complete_changes_fail():
    rng, group = np.random.default_rng(1), np.arange(80) < 40
    y, noise, chance = rng.standard_normal((3, 80, 3000))
    x = np.where(group[:, None] & (0.8 * y + 0.6 * chance > 0), NAN, 0.5 * y + 0.75**0.5 * noise)
    with pytest.warns(pp.DataWarning):
        rates = [
            np.mean(pp.two_group_test(x, y, group, baseline=b).pvalue <= 0.05) for b in (None, "y")
        ]
    np.testing.assert_allclose(rates, 0.05, atol=0.015)
    complete = [np.nanmean((x - y)[own], axis=0) for own in (group, ~group)]
    assert np.mean(complete[0] - complete[1]) > 0.25


def test_planning_agrees_with_the_t_distribution_and_with_the_test():
    keys = {"groups": 2, "rho": 0.5, "sd": 2, "rng": 1}
    plain = pp.power(25, 1.4, **keys)
    exact = stats.nct.sf(stats.t.isf(0.025, 48), 48, 0.7 * 12.5**0.5)
    assert plain.power == plain.complete_pairs_power == pytest.approx(exact, abs=3 * plain.se)
    assert "25 subjects in each group" in repr(plain)
    gaps = pp.power(40, 1.2, missing=0.2, baseline="y", **keys)
    np.testing.assert_allclose([gaps.power, gaps.complete_pairs_power], [0.75, 0.55], atol=0.02)
    later = keys | {"runs": 4000, "missing": (0.3, 0), "baseline": "y", "variance_ratio": 4}
    turned = later | {"missing": (0, 0.3), "baseline": "x", "variance_ratio": 0.25, "sd": 4}
    found = [pp.power(30, 1.2, alternative="greater", **own).power for own in (later, turned)]
    assert found[0] == pytest.approx(found[1], abs=0.04) and found[0] > 0.5
    assert pp.sample_size(1.4, power=exact, runs=4000, **keys).n in (24, 25, 26)
    assert pp.detectable_difference(25, power=exact, runs=4000, **keys).difference == pytest.approx(
        1.4, abs=0.05
    )
    tost = pp.power(25, 0, margin=1.8, runs=4000, **keys).power
    assert tost == pytest.approx(
        2 * stats.nct.sf(stats.t.isf(0.05, 48), 48, 0.9 * 12.5**0.5) - 1, abs=0.02
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"baseline": "y"}, "goes with groups=2"),
        ({"groups": 3}, "the limit is 2"),
        ({"groups": 2, "method": "permutation"}, "leave method and n_resamples out"),
        ({"groups": 2, "distribution": "binary"}, "plans for a shift"),
    ],
)
def test_planning_refuses_what_it_cannot_do(keys, message):
    with pytest.raises(pp.InputError, match=message):
        pp.power(20, 0.3, **keys)
