import json

import numpy as np
import pytest
from scipy import special, stats

import pairperm as pp
from pairperm._planning.scenario import Rate
from pairperm._planning.search import Curve, least_size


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
        ({"difference": 1, "method": "one-arm-wald", "missing": 0.2}, "all of x or all of y"),
    ],
)
def test_an_impossible_question_is_refused_at_once(keywords, message):
    with pytest.raises(pp.InputError, match=message):
        pp.sample_size(**keywords)


def test_the_replicates_follow_alpha_and_a_small_exact_test():
    small_alpha = pp.power(30, 0.9, rho=0.5, alpha=0.001, runs=1000, rng=1)
    assert (small_alpha.power, small_alpha.n_resamples) == (pytest.approx(0.87, abs=0.03), 49_999)
    assert pp.power(8, 9, alpha=0.01, runs=1000, rng=1).power > 0.99
    usual, given = (
        pp.power(30, 0.5, missing=0.2, runs=500, rng=1, **more)
        for more in ({}, {"n_resamples": 999})
    )
    assert (usual, usual.n_resamples) == (given, 999)
    with pytest.warns(pp.DataWarning, match="never rejects"):
        assert pp.power(30, 0.9, alpha=0.001, n_resamples=999, runs=100).power == 0


def test_the_command_line_tells_given_replicates_from_the_default(cli):
    flags = ("power", "--n", 20, "--difference", 1, "--alpha", 0.01, "--runs", 50, "--json")
    chosen = [
        json.loads(cli(*flags, *more)[1])["n_resamples"] for more in ((), ("--n-resamples", 999))
    ]
    assert chosen == [4999, 999]


def tost_power(n, difference, low, high):
    """Of two one-sided paired t-tests with sd 1, averaged over the sample's standard deviation."""
    reach = stats.t.isf(0.05, n - 1) * np.sqrt(
        stats.chi2.ppf((np.arange(500) + 0.5) / 500, n - 1) / (n - 1)
    )
    ends = (np.array([[low], [high]]) - difference) * np.sqrt(n) + [reach, -reach]
    return np.diff(stats.norm.cdf(ends), axis=0).clip(0).mean()


@pytest.mark.parametrize("margin", [(-1, 1), (-0.6, np.inf)])
def test_power_and_sample_size_for_equivalence(margin):
    keys = {"sd": 2, "rho": 0.5, "margin": margin, "runs": 4000, "n_resamples": 499, "rng": 1}
    result, halves = pp.power(35, 0.2, **keys), np.divide(margin, 2)
    assert (result.power, result.complete_pairs_power) == pytest.approx(
        [tost_power(35, 0.1, *halves)] * 2, abs=0.025
    )
    size = pp.sample_size(0.2, method="paired-t", **keys)
    assert tost_power(size.n, 0.1, *halves) == pytest.approx(0.81, abs=0.03)
    with pytest.raises(pp.InputError, match="within the margin"):
        pp.sample_size(-1, **keys)


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_the_detectable_difference_has_the_power_asked_for(alternative):
    keys = {"sd": 3, "rho": 0.5, "missing": 0.2, "method": "derrick", "alternative": alternative}
    result = pp.detectable_difference(20, power=0.9, rng=1, **keys)
    assert (result.difference < 0) == (alternative == "less")
    assert (
        0 < result.se < 0.02 * abs(result.difference) < 0.02 * abs(result.complete_pairs_difference)
    )
    assert pp.power(20, result.difference, rng=2, **keys).power == pytest.approx(0.9, abs=0.015)


def test_no_difference_is_detectable_with_too_few_subjects(cli):
    code, _, err = cli("detectable-difference", "--n", 4, "--runs", 100, "--n-resamples", 999)
    assert (code, "enrol more subjects" in err) == (2, True)


def test_the_difference_of_binary_outcomes_is_that_of_the_proportions():
    keys = {
        "distribution": "binary(p=0.6)",
        "method": "derrick-proportions",
        "runs": 4000,
        "rng": 1,
    }
    # Independent arms of 97 subjects give 80% power for 0.6 against 0.4.
    assert pp.power(97, 0.2, **keys).power == pytest.approx(0.8, abs=0.025)


@pytest.mark.parametrize("least", [127.5, 1300.5])
def test_the_search_is_as_precise_as_one_full_simulation_and_needs_few(least):
    """On a known power curve, with binomial noise in place of simulations."""
    random, goal, spent = np.random.default_rng(1), 1.96 + stats.norm.ppf(0.8), []

    def simulate(n, runs):
        spent.append(runs)
        rate = random.binomial(runs, special.ndtr(goal * np.sqrt(n / least) - 1.96)) / runs
        return Rate(rate, np.sqrt(rate * (1 - rate) / runs), runs, 0)

    found = [
        least_size(simulate, Curve(0.8, 1.96), 10_000, int(0.9 * least), "") for _ in range(300)
    ]
    sizes, errors = np.array([one[:2] for one in found]).T
    assert np.sqrt(np.mean((sizes - np.ceil(least)) ** 2)) < errors.mean()
    assert sum(spent) / 300 < 33_000
