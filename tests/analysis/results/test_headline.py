"""The sentence that opens a result."""

import re

import numpy as np
import pandas as pd
import pytest
from synthetic import sample

import pairperm as pp
from pairperm._analysis.results.headline import _pvalue

pytestmark = pytest.mark.filterwarnings("ignore::pairperm.DataWarning")


def first_line(result):
    return repr(result).splitlines()[0]


@pytest.mark.parametrize(
    ("changes", "claim"),
    [
        ((-9, -4), "the mean fell by 5.00 more"),
        ((-4, -9), "the mean fell by 5.00 less"),
        ((9, 4), "the mean rose by 5.00 more"),
        ((4, 9), "the mean rose by 5.00 less"),
        ((-2, 3), "the change in the mean was 5.00 lower"),
    ],
)
def test_the_direction_of_two_groups_does_not_depend_on_which_is_x(changes, claim):
    before, noise = np.tile(np.random.default_rng(1).normal(size=(2, 20)), 2)
    after, before = (
        pd.Series(before + noise + np.repeat(changes, 20), name="after"),
        pd.Series(before, name="before"),
    )
    arm = ["drug"] * 20 + ["sham"] * 20
    for x, y in ((after, before), (before, after)):
        sentence = first_line(pp.two_group_test(x, y, arm, reference="sham", baseline="before"))
        assert sentence.startswith(
            f"From before to after, {claim} with drug than with sham (95% CI 4."
        )


@pytest.mark.parametrize("shift", [-1e-9, 1, -1e12])
def test_one_groups_numbers_are_those_of_the_result(shift):
    x, y = sample((12, 4, 5), 1)
    result = pp.derrick_test(abs(shift) * x + 2 * shift, abs(shift) * y)
    found = re.fullmatch(
        r"On average, x was (\S+) (\w+) than y \(95% CI (\S+) to (\S+), p = (\S+)\)\.",
        first_line(result),
    )
    size, side, low, high, pvalue = found.groups()
    assert side == ("higher" if shift > 0 else "lower")
    right = [abs(result.estimate), *sorted(np.abs(result.confidence_interval())), result.pvalue]
    np.testing.assert_allclose([float(one) for one in (size, low, high, pvalue)], right, 0.05)


def test_every_kind_of_result_has_a_sentence():
    x, y = sample((12, 4, 5), 1)
    x = x + 2
    for result, pattern in [
        (
            pp.permutation_test(x, y, rng=1, alternative="greater", mu=1),
            r"higher than y \(at least .* one-sided p = .* against mu = 1\)",
        ),
        (
            pp.rank_test(x, y),
            r"x tended to be higher than y, with a relative effect of 0\.9.*95% CI",
        ),
        (pp.proportions_test(1.0 * (x > 1), 1.0 * (y > 1)), "The proportion was 0.* higher for x"),
        (pp.maritz_test(x, y, rng=1), "higher than y"),
        (
            pp.multiplication_test(x, y, rng=1),
            r"over the observed values, x was .* higher than y \(p = ",
        ),
        (pp.equivalence_test(x, y, 5, rng=1), r"\(90% CI .* for equivalence\)"),
        (
            pp.derrick_test(np.c_[x - 2, x], np.c_[y, y]),
            "smallest of 2 p-values is that of 1: .* before adjustment",
        ),
        (pp.derrick_test(np.c_[x, x][:1], np.c_[y, y][:1]), "No feature has a result"),
    ]:
        assert re.search(pattern, first_line(result)), first_line(result)


def test_rounding_keeps_a_p_value_on_its_side_of_the_usual_level():
    assert list(map(_pvalue, (0.05, 0.05004, 0.04996, 0.03234))) == [
        "0.05",
        "0.05004",
        "0.04996",
        "0.032",
    ]


def test_planning_repeats_its_assumptions():
    keys = {"sd": 7, "rho": 0.3, "variance_ratio": 2, "missing": (0.25, 0.1), "alpha": 0.01}
    text = repr(pp.power(30, 4, **keys, groups=2, baseline="y", distribution="laplace", runs=50))
    for part in (
        "4, of mean",
        "laplace, sd of x 7, var(y)/var(x) 2, correlation 0.3",
        "25% of x and 10% of y",
        "alpha 0.01, two-sided, adjusted for the baseline y",
    ):
        assert part in text
