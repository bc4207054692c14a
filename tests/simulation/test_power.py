import json

import numpy as np
import pytest
from scipy import stats

import pairperm as pp


def paired_t_power(n, difference, sd_of_differences):
    critical = stats.t.isf(0.025, n - 1)
    shift = difference / sd_of_differences * np.sqrt(n)
    return stats.nct.sf(critical, n - 1, shift) + stats.nct.sf(critical, n - 1, -shift)


def test_power_with_complete_normal_pairs_is_the_noncentral_t():
    result = pp.power(25, 1.0, sd=2, rho=0.4, runs=40_000, rng=1)
    expected = paired_t_power(25, 1.0, 2 * np.sqrt(1.2))
    assert abs(result.complete_pairs_power - expected) < 3 * result.complete_pairs_se
    assert (
        abs(result.power - expected) < 3 * result.se + 0.004
    )  # 999 replicates cost a little power


def test_the_t_test_with_dropout_is_a_mixture_over_the_number_of_pairs():
    result = pp.power(30, 0.6, rho=0.5, missing=(0.1, 0.3), method="derrick", runs=40_000, rng=1)
    pairs = np.arange(2, 31)
    expected = stats.binom.pmf(pairs, 30, 0.63) @ paired_t_power(pairs, 0.6, 1)
    assert abs(result.complete_pairs_power - expected) < 3 * result.complete_pairs_se
    assert result.power > expected


def test_greater_has_power_for_a_positive_difference():
    assert pp.power(20, 1, alternative="greater", runs=500, rng=1).power > 0.8


@pytest.mark.parametrize("difference", [1.5, 0.5, 0.2])
def test_sample_size_for_the_t_test_is_the_formulas(difference):
    result = pp.sample_size(difference, rho=0.5, method="paired-t", rng=1)
    sizes = np.arange(3, 400)
    assert (
        abs(result.n - sizes[paired_t_power(sizes, difference, 1) >= 0.8][0]) <= 1 + 3 * result.n_se
    )


def test_the_commands_answer_with_missing_values(cli):
    flags = [
        "--difference",
        0.7,
        "--rho",
        0.3,
        "--missing",
        0.2,
        "--runs",
        1500,
        "--n-resamples",
        199,
        "--seed",
        1,
    ]
    size = json.loads(cli("sample-size", *flags, "--json")[1])
    assert size["power"] >= 0.8
    assert size["n"] < size["complete_pairs_n"]
    assert f"{size['power']:.4f}" in cli("power", "--n", size["n"], *flags)[1]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"difference": 0}, "No sample size"),
        ({"difference": 1, "alternative": "less"}, "No sample size"),
        ({"difference": 1e-3}, "the limit is 20,000"),
        ({"difference": 1, "power": 80}, "power must lie"),
        ({"difference": 1, "missing": 20}, "missing must be"),
        ({"difference": 1, "sd": 0}, "sd must be positive"),
        ({"difference": 1, "rho": 1}, "rho"),
        ({"difference": 1, "rho": [0, 0.5]}, "single value"),
        ({"difference": 1, "n_resamples": 9}, "no p-value can reach"),
        ({"difference": 1, "method": "one-arm-wald", "missing": 0.2}, "none in the other"),
    ],
)
def test_an_impossible_question_is_refused_at_once(keywords, message):
    with pytest.raises(pp.InputError, match=message):
        pp.sample_size(**keywords)
