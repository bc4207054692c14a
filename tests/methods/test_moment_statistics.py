"""Users' statistics that are functions of moments."""

import functools
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import literal
import numpy as np
import pytest
from scipy import stats
from synthetic import TIED_X, TIED_Y, every_replicate, holey, sample, study, tails

import pairperm as pp
from pairperm._user_code.functions import UserFunction

RANDOM = {"n": 16, "missing_x": 0.2, "missing_y": 0.3, "rho": 0.5, "delta": [0, 0.8]}


@pp.moment_statistic
def welch(xp, m):
    first, second = m.x.var / m.x.n, m.y.var / m.y.n
    df = (first + second) ** 2 / (first**2 / (m.x.n - 1) + second**2 / (m.y.n - 1))
    return m.x.mean - m.y.mean, xp.sqrt(first + second), df


@pp.moment_statistic
def paired(xp, m):
    return m.differences.mean, xp.sqrt(m.differences.var / m.differences.n), m.differences.n - 1


@pp.moment_statistic
def difference(xp, m, factor=1.0):
    return factor * (m.x.mean - m.y.mean)


ranked_welch = pp.moment_statistic(ranks=True)(welch.__wrapped__)


def scipys_welch(x, y):
    return stats.ttest_ind(x, y, equal_var=False, nan_policy="omit")


def both_tails(x, y, **keywords):
    return [
        pp.permutation_test(x, y, alternative=a, **keywords).pvalue for a in ("greater", "less")
    ]


@pytest.mark.parametrize("ranks", [False, True])
@pytest.mark.parametrize(
    "group", ["x", "y", "x_paired", "y_paired", "differences", "x_only", "y_only", "correlation"]
)
def test_each_moment_of_each_replicate_is_numpys(group, ranks):
    @pp.moment_statistic(ranks=ranks)
    def mixture(xp, m):
        own = getattr(m, group)
        return own if group == "correlation" else own.n + 3 * own.mean + own.var

    def literally(x, y):
        xp, yp, xu, yu = literal.split(x, y)
        if group == "correlation":
            return np.corrcoef(xp, yp)[0, 1]
        groups = {"x": np.r_[xp, xu], "y": np.r_[yp, yu], "x_paired": xp, "y_paired": yp}
        own = (groups | {"differences": xp - yp, "x_only": xu, "y_only": yu})[group]
        return len(own) + 3 * own.mean() + own.var(ddof=1)

    x, y = (50 + 7 * values for values in sample((4, 3, 2), 1, decimals=1))
    seen = np.split(stats.rankdata(np.r_[x, y], nan_policy="omit"), 2) if ranks else (x, y)
    expected = np.array([literally(*one) for one in every_replicate(*seen).transpose(2, 0, 1)])
    result = pp.permutation_test(x, y, statistic=mixture, alternative="greater")
    null = result.null_distribution()
    assert (result.statistic, result.pvalue) == pytest.approx((expected[0], tails(expected)[0]))
    assert null.values**2 @ null.probabilities == pytest.approx(np.mean(expected**2))


def test_welch_has_scipys_statistic_and_the_enumerated_pvalue():
    x, y = sample((5, 3, 2), shift=1)
    expected = scipys_welch(*every_replicate(x, y)).statistic
    result = pp.permutation_test(x, y, statistic=welch)
    assert (result.resampling, result.method) == ("exact", "welch")
    assert (result.statistic, result.estimate / result.se) == pytest.approx((expected[0],) * 2)
    assert both_tails(x, y, statistic=welch) == pytest.approx(tails(expected))
    sampled = both_tails(x, y, statistic=welch, resampling="sequential", rng=1)
    assert sampled == pytest.approx(tails(expected), abs=0.01)
    assert pickle.loads(pickle.dumps(result)).pvalue == result.pvalue


@pytest.mark.parametrize("method", ["quantile", "inversion"])
def test_intervals_and_mu_are_those_of_the_built_in_test_with_that_formula(method):
    x, y = (1e3 * values + 50 for values in sample((9, 0, 0), shift=1))
    own = pp.permutation_test(x, y, statistic=paired, mu=200)
    built_in = pp.permutation_test(x, y, mu=200)
    assert (own.pvalue, own.estimate) == pytest.approx((built_in.pvalue, built_in.estimate))
    expected = built_in.confidence_interval(0.9, method)
    assert own.confidence_interval(0.9, method) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("factor", [1, 1e-12, 1e12])
@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e7)])
def test_ties_count_in_any_unit_of_the_data_and_the_statistic(unit, offset, factor):
    x, y = every_replicate(TIED_X, TIED_Y)
    expected = tails(np.nanmean(x, axis=0) - np.nanmean(y, axis=0))
    own = functools.partial(difference, factor=factor)
    assert both_tails(
        unit * TIED_X + offset, unit * TIED_Y + offset, statistic=own
    ) == pytest.approx(expected)


def test_ties_count_where_the_statistic_is_0_in_most_replicates():
    x, y = pp.from_samples([0.1] * 5, [0.1] * 5, [0.1, 0.1, 0.7, 0.1], [0.1, 0.7, 0.1, 0.1])
    assert both_tails(x, y, statistic=difference) == pytest.approx([11 / 14, 11 / 14])


def test_features_get_their_own_pvalues_on_each_backend(backend):
    x, y = holey(14, 3, decimals=1)
    keywords = {"statistic": ranked_welch, "resampling": "monte-carlo", "n_resamples": 99, "rng": 1}
    alone = [
        pp.permutation_test(a, b, backend="numpy", **keywords).pvalue
        for a, b in zip(x.T, y.T, strict=True)
    ]
    assert pp.permutation_test(x, y, backend=backend, **keywords).pvalue == pytest.approx(alone)


def test_what_it_cannot_give_is_refused():
    x, y = sample((6, 1, 3))
    with pytest.raises(pp.InputError, match="has no confidence interval"):
        pp.permutation_test(x, y, statistic=difference).confidence_interval()
    with pytest.raises(pp.InputError, match="takes no mu"):
        pp.permutation_test(x, y, statistic=ranked_welch, mu=1)
    with pytest.raises(pp.InputError, match="no crossed"):
        pp.permutation_test(x, y, statistic=welch, resampling="crossed")
    with pytest.raises(pp.InputError, match="gives NaN"):
        pp.permutation_test(
            x, y, statistic=pp.moment_statistic(lambda xp, m: (0 * m.x.n, m.x_only.var))
        )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda xp, m: None, r"must return a statistic, \(estimate, se\) or .* NoneType"),
        (lambda xp, m: (m.x.mean,) * 4, "not 4 values"),
        (lambda xp, m: m.x.mean > m.y.mean, "type bool"),
        (lambda xp, m: {"t": m.x.mean}, "type dict"),
        (lambda xp, m: (m.x.mean, "1"), "As its se it returned a value of the type str"),
        (lambda xp, m: xp.mean(m.x.mean), r"shape \(\)"),
        (lambda xp, m: (m.x.mean, -m.x.var), "negative"),
        (lambda xp, m: m.x.mean / xp.max(m.x.var), "another result alone"),
        (lambda xp, m: m.x.sd, "AttributeError.*sd"),
        (lambda xp, m: m.x.mean if m.x.n > 3 else m.y.mean, "truth value"),
    ],
)
def test_a_wrong_function_is_told_what_was_expected(function, message):
    own = pp.moment_statistic(function)
    with pytest.raises(pp.InputError, match=message):
        pp.permutation_test(*sample((5, 3, 3)), statistic=own)
    with pytest.raises(pp.InputError, match=message):
        pp.simulate(study(methods=[own]))


def test_a_forgotten_decorator_is_named():
    with pytest.raises(pp.InputError, match=r"add the decorator @pairperm\.moment_statistic"):
        pp.simulate(study(methods={"statistic": welch.__wrapped__}))


def test_changing_a_moment_in_place_harms_no_other_method():
    @pp.moment_statistic
    def careless(xp, m):
        for moment in (m.x.n, m.x.var, m.x.mean, m.correlation):
            moment *= 0
        return m.y.mean

    alone = pp.simulate(study(methods="derrick-permuted"), "numpy").rejections
    beside = pp.simulate(study(methods=[{"statistic": careless}, "derrick-permuted"]), "numpy")
    assert list(beside.rejections[1::2]) == list(alone)


def test_in_a_study_it_has_all_the_measures_of_the_built_in_method(backend):
    methods = [
        "paired-t",
        paired,
        "paired-t-permuted",
        {"name": "permuted", "statistic": paired},
        {"statistic": difference},
        {"statistic": ranked_welch},
    ]
    design = {"sizes": [7, 3, 4], "rho": 0.5, "delta": 0.8}
    keys = study(design, methods=methods, runs=75, intervals=True, estimates=True)
    table = pp.simulate(keys, backend)
    measures = table[["rejections", "coverage", "width", "bias", "model_sd"]].to_numpy(float)
    np.testing.assert_allclose(measures[[1, 3]], measures[[0, 2]], equal_nan=False)
    assert np.isnan(measures[4:, 1:]).all()
    assert table.rejections.equals(pp.simulate(keys, "numpy").rejections)


def test_as_a_test_it_is_referred_to_the_t_or_the_normal_distribution():
    as_z = pp.moment_statistic(lambda xp, m: welch(xp, m)[0] / welch(xp, m)[1])
    keys = study(RANDOM, methods=[welch, {"name": "z", "test": as_z}], runs=60, alpha=0.2)
    results = [scipys_welch(*pp.replay(keys, 1, run)) for run in range(60)]
    expected = [[one.pvalue, 2 * stats.norm.sf(abs(one.statistic))] for one in results]
    assert list(pp.replay_results(keys, 1).pvalue) == pytest.approx(np.ravel(expected))
    assert list(pp.simulate(keys).rejections[2:]) == list(np.sum(np.array(expected) <= 0.2, axis=0))


def test_as_a_statistic_it_has_the_replicates_of_any_other():
    def of_subjects(xp, x, y):
        return np.nanmean(x, axis=-1) - np.nanmean(y, axis=-1)

    methods = [{"statistic": difference}, {"statistic": of_subjects}]
    keys = study(RANDOM | {"round_to": [0, 1]}, methods=methods, alpha=[0.05, 0.3])
    table = pp.simulate(keys, "numpy")
    first, second = (list(own.rejections) for _, own in table.groupby("method"))
    assert first == second


def test_it_goes_to_other_processes_and_resumes_unless_it_is_edited(tmp_path):
    source = "import pairperm as pp\n@pp.moment_statistic\ndef f(xp, m):\n    return m.x.mean\n"
    (tmp_path / "own_moments.py").write_text(source)
    (path := tmp_path / "study.toml").write_text(
        'seed = 1\nn_resamples = 99\nmethods = [{statistic = "own_moments:f"}]\n'
        "design = {sizes = [6, 4, 4]}"
    )
    pp.simulate(path, "numpy", runs=100, out=tmp_path / "out")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        table = pp.simulate(path, "numpy", runs=200, out=tmp_path / "out", executor=pool)
    assert table.attrs["runs_computed"] == 100
    assert table.equals(pp.simulate(path, "numpy", runs=200))
    (tmp_path / "own_moments.py").write_text(source.replace("c\n", "c(ranks=True)\n"))
    with pytest.raises(pp.InputError, match="has changed"):
        pp.simulate(path, "numpy", runs=300, out=tmp_path / "out")


def test_compiled_code_serves_again_only_for_the_same_computation():
    limit = [100.0]

    @pp.moment_statistic
    def clipped(xp, m):
        return xp.clip(m.x.mean - m.y.mean, max=limit[0])

    @pp.moment_statistic
    def opaque(xp, m):
        return np.asarray(m.x.mean)

    before = UserFunction.local(clipped)
    assert before == UserFunction.local(clipped)
    limit[0] = 101.0
    assert before != UserFunction.local(clipped)
    assert UserFunction.local(welch) != UserFunction.local(ranked_welch)
    assert UserFunction.local(opaque) != UserFunction.local(opaque)
