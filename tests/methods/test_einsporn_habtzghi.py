import itertools
import json

import literal
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from synthetic import sample, small_tied_data, study

import pairperm as pp

pytestmark = pytest.mark.filterwarnings("ignore::pairperm.DataWarning")


def enumerated(x, y, mu=0.0):
    statistic, (xp, yp, xu, yu) = literal.einsporn_habtzghi(x, y), literal.split(x - mu, y)
    null = [
        statistic((xp - yp) * signs, *groups)
        for signs in itertools.product((1, -1), repeat=len(xp))
        for groups in literal.regroupings([*xu, *yu], len(xu))
    ]
    return statistic(xp - yp, xu, yu), np.array(null)


@settings(max_examples=60)
@given(data=small_tied_data())
def test_exact_equals_brute_force(data):
    pairs, _, xu, yu = literal.split(*data)
    assume(len(pairs) >= 2 and len(xu) and len(yu))
    observed, null = enumerated(*data, mu=0.1)
    for side, tail in (("greater", null >= observed - 1e-11), ("less", null <= observed + 1e-11)):
        result = pp.einsporn_habtzghi_test(*data, mu=0.1, alternative=side, resampling="exact")
        assert (result.statistic, result.pvalue) == pytest.approx((observed, tail.mean()))


@pytest.mark.parametrize("resampling", ["monte-carlo", "crossed"])
@pytest.mark.parametrize("sizes", [(6, 5, 1), (5, 3, 4)])
def test_sampled_pvalues_are_within_their_error_of_the_exact_one(resampling, sizes):
    x, y = sample(sizes, shift=0.6)
    observed, null = enumerated(x, y)
    result = pp.einsporn_habtzghi_test(
        x, y, alternative="greater", resampling=resampling, n_resamples=50_000, rng=1
    )
    assert 0 < result.pvalue_se < 0.002
    assert abs(result.pvalue - np.mean(null >= observed - 1e-11)) < 4 * result.pvalue_se


def test_the_interval_and_the_randomised_test_are_in_the_datas_unit():
    x, y = (1000 * arm for arm in sample((5, 3, 3), shift=1))
    result = pp.einsporn_habtzghi_test(x, y)
    low, high = result.confidence_interval(0.8)
    pvalues = [
        pp.einsporn_habtzghi_test(x, y, mu=mu).pvalue
        for mu in (low - 0.01, low + 0.01, high - 0.01, high + 0.01)
    ]
    assert [p <= 0.2 for p in pvalues] == [True, False, False, True]
    null, rule = enumerated(x, y)[1], result.randomised_test(0.11)
    at = np.isclose(null, rule.critical_high, rtol=1e-11)
    assert np.mean(
        (null > rule.critical_high) & ~at
    ) + rule.gamma_high * at.mean() == pytest.approx(0.055)


def test_max_t_is_refused_since_the_statistic_has_a_unit():
    with pytest.raises(pp.InputError, match="max-t needs the permutation test"):
        pp.einsporn_habtzghi_test(*sample((5, 3, 3), features=(2,))).adjusted_pvalue("max-t")


def test_the_command_line(cli, tmp_path):
    x, y = sample((6, 3, 4), decimals=2)
    pd.DataFrame({"x": x, "y": y}).to_csv(tmp_path / "data.csv", index=False)
    _, out, _ = cli("test", tmp_path / "data.csv", "--method", "einsporn-habtzghi", "--json")
    result = pp.einsporn_habtzghi_test(x, y)
    assert [json.loads(out)[key] for key in ("pvalue", "weight")] == [result.pvalue, result.weight]


@pytest.mark.parametrize(
    "design", [{"sizes": [5, 3, 2]}, {"n": 10, "missing_x": 0.25, "missing_y": 0.25}]
)
def test_a_study_rejects_where_the_exact_test_of_the_replayed_run_does(design):
    keys = study(
        design | {"delta": 1}, runs=60, n_resamples=20_000, alpha=0.2, methods="einsporn-habtzghi"
    )
    pvalues = []
    for run in range(60):
        try:
            pvalues.append(pp.einsporn_habtzghi_test(*pp.replay(keys, 0, run)).pvalue)
        except pp.InputError:
            continue
    [row] = pp.simulate(keys).itertuples()
    assert row.undefined == 60 - len(pvalues)
    assert 0 < np.sum(np.less(pvalues, 0.19)) <= row.rejections <= np.sum(np.less(pvalues, 0.21))


def test_an_interval_that_nobody_asked_for_cannot_cost_the_pvalue(cli, tmp_path):
    x, y = pp.from_samples(*(np.arange(size) % 5 + 1 for size in (5, 5, 70, 60)))
    pd.DataFrame({"x": x, "y": y}).to_csv(tmp_path / "data.csv", index=False)
    command = ("test", tmp_path / "data.csv", "--method", "einsporn-habtzghi")
    code, out, err = cli(*command, "--resampling", "exact")
    assert (code, "p-value" in out, "no interval here" in err) == (0, True, True)
    assert cli(*command, "--resampling", "exact", "--interval", "inversion")[0] == 2
