"""Users' tests as people write them, against plain NumPy and SciPy."""

import collections
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats
from synthetic import holey, study

import pairperm as pp

GAPS = {"n": 20, "missing_y": 0.3, "delta": 0.4}
PAIRS = {"sizes": [12, 0, 0], "delta": 0.5}


def each(test, name="each"):
    return {"name": name, "test": test, "vectorized": False}


def by_scipy(keys, test, cell=0):
    return np.array([test(*pp.replay(keys, cell, run)) for run in range(keys["runs"])])


def imputed(x, y):
    return stats.ttest_rel(
        x, np.where(np.isnan(y), np.nanmean(y, axis=-1, keepdims=True), y), axis=-1
    )


def test_mean_imputation_has_scipys_rate_whatever_other_cells_there_are():
    keys = study(GAPS, methods=lambda xp, x, y, alternative: imputed(x, y), runs=200)
    expected = np.sum(by_scipy(keys, imputed)[:, 1] <= 0.05)
    assert pp.simulate(keys, "numpy").rejections[0] == expected
    keys["design"] = GAPS | {"missing_y": [0.3, 0.7]}
    assert pp.simulate(keys, "numpy").rejections[0] == expected


@pytest.mark.parametrize(
    "design",
    [{"sizes": [[9, 0, 0], [0, 5, 4], [5, 4, 0]]}, {"n": 9, "missing_x": 0.3, "missing_y": 0.4}],
)
def test_functions_get_exactly_the_cells_subjects(backend, design):
    widths = set()

    def statistic(xp, x, y):
        widths.add((x.shape[-1], y.shape[-1]))
        return xp.sum(xp.where(xp.isnan(x), 0.0, x), axis=-1)

    def test(xp, x, y, alternative):
        return 1 / (1 + statistic(xp, x, y) ** 2)

    keys = study(
        design, methods=[test, {"statistic": statistic}], runs=20, n_resamples=19, alpha=0.4
    )
    assert pp.simulate(keys, backend).equals(pp.simulate(keys, "numpy"))
    assert widths == {(9, 9)}
    expected = by_scipy(keys, lambda x, y: 1 / (1 + np.nansum(x) ** 2))
    assert list(pp.replay_results(keys, 0, backend=backend).pvalue[::2]) == pytest.approx(expected)


def test_a_statistic_of_real_data_gets_the_subjects_of_its_own_feature(backend):
    def filled(xp, x, y):
        return xp.mean(xp.where(xp.isnan(x), 1.0, x), axis=-1)

    x, y = holey(7, 4, missing=0.4)
    is_there = ~(np.isnan(x) & np.isnan(y))
    keywords = {"statistic": filled, "n_resamples": 99, "rng": 1}
    found = pp.permutation_test(x, y, backend=backend, **keywords)
    assert len(set(is_there.sum(axis=0))) > 1
    assert found.statistic == pytest.approx(
        np.mean(np.nan_to_num(x, nan=1), axis=0, where=is_there)
    )
    alone = [
        pp.permutation_test(a, b, backend="numpy", **keywords).pvalue
        for a, b in zip(x.T, y.T, strict=True)
    ]
    assert list(found.pvalue) == alone


def test_scipys_results_give_their_pvalue_and_their_statistic():
    Own = collections.namedtuple("Own", "pvalue difference")
    methods = {
        "result": lambda xp, x, y, alternative: stats.ttest_rel(x, y, axis=-1),
        "own": lambda xp, x, y, alternative: Own(
            stats.ttest_rel(x, y, axis=-1).pvalue, np.mean(x - y, axis=-1)
        ),
    }
    entries = [{"name": name, "test": test} for name, test in methods.items()]
    entries += [each(lambda x, y, alternative, rng: stats.ttest_rel(x, y)), "paired-t"]
    entries += [{"statistic": lambda xp, x, y: stats.ttest_rel(x, y, axis=-1)}, "sign-flip"]
    table = pp.simulate(study(PAIRS, methods=entries, runs=100, estimates=True), "numpy")
    assert table.rejections[:4].nunique() == table.rejections[4:].nunique() == 1
    assert np.isnan(table.bias[[0, 2]]).all()
    assert table.bias[1] == pytest.approx(table.bias[3])


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda xp, x, y, alternative: xp.mean(x - y, axis=-1) > 0, "true or false"),
        (each(lambda x, y, alternative, rng: stats.ttest_rel(x, y).pvalue < 0.05), "true or false"),
        (each(lambda x, y, alternative, rng: None), "must return a p-value.*not None"),
        (each(lambda x, y, alternative, rng: x), "must return a p-value"),
        (each(lambda x, y: 0.5), r"must take \(x, y, alternative, rng\)"),
        (
            lambda xp, x, y, alternative: stats.ttest_rel(x.ravel(), y.ravel()).pvalue,
            "vectorized = false",
        ),
        (lambda x, y, alternative, rng: stats.ttest_rel(x, y).pvalue, "vectorized = false"),
        ({"statistic": imputed, "vectorized": False}, "goes with 'test'"),
        (
            lambda xp, x, y, alternative: stats.norm.sf(xp.mean(x - y, axis=-1) / xp.std(x - y)),
            "mixes the data sets",
        ),
        ({"statistic": lambda xp, x, y: xp.mean(x, axis=-1) - xp.mean(y)}, "mixes the data sets"),
        (
            lambda xp, x, y, alternative: np.random.default_rng(1).random(x.shape[:-1]),
            "named `random`",
        ),
    ],
)
def test_a_function_that_would_give_a_wrong_rate_is_refused(method, message):
    with pytest.raises(pp.InputError, match=message):
        pp.simulate(study(PAIRS, methods=[method], runs=30), "numpy")


def test_a_statistic_that_mixes_real_features_is_refused():
    with pytest.raises(pp.InputError, match="mixes the data sets"):
        pp.permutation_test(
            *holey(9, 3), statistic=lambda xp, x, y: np.nanmean(x, -1) - np.nanmean(y)
        )


def test_a_generator_must_follow_the_seed_and_keep_its_runs_apart():
    def own_seed(xp, random, n, *_):
        return tuple(np.random.default_rng(42).normal(size=(2, *random.normal(n).shape)))

    def centred_together(xp, random, n, *_):
        x = random.normal(n)
        return x - xp.mean(x), random.normal(n)

    for generator, message in ((own_seed, "same data for every seed"), (centred_together, "mixes")):
        with pytest.raises(pp.InputError, match=message):
            pp.simulate(study(PAIRS | {"distribution": generator}))


def test_a_pvalue_outside_0_to_1_is_named_with_its_run(backend):
    def doubled(xp, x, y, alternative):
        return 1.2 / (1 + xp.exp(x[..., 0]))

    keys = study(PAIRS, methods=doubled, runs=100)
    values = by_scipy(keys, lambda x, y: doubled(np, x, y, ""))
    run = np.argmax(values > 1)
    with pytest.warns(
        pp.DataWarning, match=f"first was {str(values[run])[:8]}.*run {run} of cell 0"
    ):
        assert pp.simulate(keys, backend).undefined[0] == np.sum(values > 1)


def fragile(x, y, alternative, rng):
    if x[0] > 1.5:
        raise ZeroDivisionError("too high")
    return rng.random()


def test_an_exception_leaves_its_run_undefined_and_the_first_is_reported(backend):
    keys = study(GAPS | {"delta": [0, 1]}, methods=[each(fragile), "kim"], runs=60)
    fails = by_scipy(keys, lambda x, y: x[0] > 1.5)
    with pytest.warns(
        pp.DataWarning,
        match=rf"ZeroDivisionError: too high.*replay\(study, 0, {np.argmax(fails)}, seed=3\)",
    ):
        table = pp.simulate(keys, backend)
    assert table.undefined[0] == fails.sum() > 0
    pvalues = pp.replay_results(keys, 0, backend=backend).pvalue[::2]
    assert (list(pvalues.isna()), np.sum(pvalues <= 0.05)) == (list(fails), table.rejections[0])


def draw_of_each(x, y, alternative, rng):
    is_right = (x.shape, type(rng), alternative) == ((20,), np.random.Generator, "two-sided")
    return rng.random() if is_right else np.nan


def draw_of_a_batch(xp, x, y, alternative, random):
    return random.uniform(3)[..., 1]


@pytest.mark.parametrize("entry", [each(draw_of_each), {"test": draw_of_a_batch}])
def test_draws_depend_only_on_the_seed_the_cell_the_name_and_the_run(backend, entry):
    def draws(name="a", others=(), cell=0, design=GAPS, backend="numpy", **keys):
        keys = study(design, methods=[entry | {"name": name}, *others], runs=60) | keys
        found = pp.replay_results(keys, cell, backend=backend)
        return list(found.pvalue[found.method == name][:60])

    usual = draws()
    assert stats.kstest(usual, "uniform").pvalue > 0.001
    assert len(set(usual)) == 60
    more_cells = GAPS | {"delta": [0, 0.4]}
    assert draws("a", ["kim"], 1, more_cells, backend, block_size=7, runs=70) == usual
    for other in (draws("b"), draws(seed=4), draws(design=more_cells)):
        assert not set(other) & set(usual)
    table = pp.simulate(study(GAPS, methods=entry | {"name": "a"}, runs=60, alpha=0.3), backend)
    assert table.rejections[0] == np.sum(np.array(usual) <= 0.3)


def test_scipys_resampling_and_spawning_take_the_generator():
    def test(x, y, alternative, rng):
        found = stats.permutation_test(
            (x - y,), np.mean, permutation_type="samples", n_resamples=19, rng=rng.spawn(1)[0]
        )
        return found.pvalue

    keys = study(PAIRS, methods=each(test), runs=30, alpha=0.5)
    assert pp.replay_results(keys, 0).equals(pp.replay_results(keys, 0))
    assert pp.simulate(keys).rate[0] > 0.5


def test_workers_share_a_test_of_one_data_set_and_give_the_same_counts():
    keys = study(GAPS, methods=each(draw_of_each), runs=2000, alpha=0.5)

    class Counting(ProcessPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    with Counting(2, get_context("spawn")) as pool:
        assert pp.simulate(keys, "numpy", executor=pool).equals(pp.simulate(keys, "numpy"))
    assert pool.tasks > 4


def test_a_bootstrap_runs_in_tiles_with_the_same_counts_on_each_backend(backend, monkeypatch):
    def wild(xp, random, x, y, alternative):
        signs = xp.sign(xp.reshape(random.normal(19 * 12), (*x.shape[:-1], 19, 12)))
        means = xp.abs(xp.mean(signs * (x - y)[..., None, :], axis=-1))
        beyond = means >= xp.abs(xp.mean(x - y, axis=-1))[..., None]
        return (1 + xp.sum(xp.astype(beyond, x.dtype), axis=-1)) / 20

    keys = study(PAIRS, methods=[wild, "paired-t"], runs=200, alpha=0.21)
    expected = pp.simulate(keys, "numpy")
    monkeypatch.setattr("pairperm._methods.shared.user_tests._DRAWS_AT_A_TIME", 19 * 12 * 40)
    assert pp.simulate(keys, backend).equals(expected)
    assert expected.rate[0] == pytest.approx(expected.rate[1], abs=0.1)


def test_a_flag_of_the_users_own_that_is_called_random_is_left_alone():
    def test(xp, x, y, alternative, random=False):
        return xp.full_like(x[..., 0], float(random is not False))

    assert pp.simulate(study(PAIRS, methods=test)).rate[0] == 1
