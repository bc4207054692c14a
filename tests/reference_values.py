"""Compute tests/reference_values.csv from the literal formulas, with nothing from the package.

The data are synthetic. `python tests/reference_values.py` writes the file in about two minutes.
"""

import csv
import itertools
from pathlib import Path

import literal
import numpy as np

FILE, NAN = Path(__file__).with_suffix(".csv"), np.nan
DATA = {
    "incomplete": (
        [5.12, 6.37, 4.81, 7.05, 5.93, 6.64, 4.95, 7.48, NAN, NAN, NAN],
        [4.66, 5.41, 5.29, 5.87, 6.12, NAN, NAN, NAN, 4.43, 5.68, 5.02],
    ),
    "only-y-missing": (
        [5.12, 6.37, 4.81, 7.05, 5.93, 6.64, 4.95, 7.48, 6.06, 5.57],
        [4.66, 5.41, 5.29, 5.87, 6.12, 6.23, NAN, NAN, NAN, NAN],
    ),
    "binary": (
        [1, 1, 0, 1, 1, 0, 1, 1, 1, 0, NAN, NAN, NAN],
        [0, 1, 0, 0, 1, 1, 0, NAN, NAN, NAN, 0, 1, 0],
    ),
}
FORMULAS = (
    "asymptotic lin-stivers kim derrick derrick-equal-var looney-jones weighted-z paired-t welch "
    "ekbohm bhoj samawi-vogel relative-effect mixed-model mixed-model-observed"
)
BOOTSTRAP_REPLICATES = 40_000


def joined(xp, yp, xu, yu):
    return np.r_[xp, xu, [NAN] * len(yu)], np.r_[yp, [NAN] * len(xu), yu]


def enumerated(statistic, x, y):
    """The statistic and its exact p-value for "greater". The first permutation is the data."""
    xp, yp, xu, yu = literal.split(x, y)
    values = np.array(
        [
            statistic(np.where(flips, yp, xp), np.where(flips, xp, yp), *map(np.array, groups))
            for flips in itertools.product((False, True), repeat=len(xp))
            for groups in literal.regroupings([*xu, *yu], len(xu))
        ]
    )
    return values[0], np.mean(~(values < values[0] - 1e-9))  # an undefined one ties


def of_a_formula(name, data):
    x, y = DATA[data]
    yield name, data, *literal.formula_test(name, x, y)
    found = enumerated(lambda *parts: literal.formula_test(name, *joined(*parts))[0], x, y)
    yield f"{name}-permuted", data, *found


def of_differences(statistic):
    return lambda xp, yp, xu, yu: float(statistic(xp - yp, xu, yu))


def rank_t(*parts):
    estimate, variance, _ = literal.relative_effect(*parts)
    return (estimate - 0.5) / np.sqrt(variance) if variance else np.sign(estimate - 0.5) * np.inf


def permutation_tests(x, y):
    xp, yp, xu, yu = literal.split(x, y)
    share = literal.adaptive_share(xp - yp, xu, yu)
    pairs, unpaired = (
        of_differences(lambda *parts, a=a: literal.weighted_statistic(*parts, a)) for a in (1, 0)
    )
    statistics = {
        "permutation": [of_differences(literal.weighted_statistic)],
        "sign-flip": [pairs],
        "adaptive": [of_differences(lambda *parts: literal.adaptive(*parts, share))],
        "einsporn-habtzghi": [of_differences(literal.einsporn_habtzghi(x, y))],
        "multiplication-mean": [pairs, unpaired],
        "multiplication-rank": [
            lambda xp, yp, *_: rank_t(xp, yp, [], []),
            lambda _, __, xu, yu: rank_t([], [], xu, yu),
        ],
    }
    for name, parts in statistics.items():
        value, pvalue = max((enumerated(part, x, y) for part in parts), key=lambda one: one[1])
        yield name, value, pvalue ** len(parts)
    swaps = itertools.product((False, True), repeat=len(x))
    values = np.array([literal.maritz_statistic(x, y, swapped) for swapped in swaps])
    yield "maritz", values[0], np.mean(values >= values[0] - 1e-9)


def bootstrap_tests(x, y):
    """These are two-sided."""
    xp, yp, xu, _ = literal.split(x, y)
    sx, sy, r = np.std(x, ddof=1), np.std(yp, ddof=1), np.corrcoef(xp, yp)[0, 1]
    rng = np.random.default_rng(1)
    draws = [rng.normal(size=(BOOTSTRAP_REPLICATES, len(part))) for part in (xp, yp, xu)]
    for form in ("wald", "anova", "mats"):
        value = literal.one_arm_statistic(form, xp, yp, xu)
        null = [
            literal.one_arm_statistic(form, sx * (r * e + np.sqrt(1 - r * r) * f), sy * e, sx * g)
            for e, f, g in zip(*draws, strict=True)
        ]
        yield f"one-arm-{form}", value, np.mean(np.array(null) >= value)


def rows():
    for name in FORMULAS.split():
        yield from of_a_formula(name, "incomplete")
    yield from of_a_formula("derrick-proportions", "binary")
    for data, tests in (("incomplete", permutation_tests), ("only-y-missing", bootstrap_tests)):
        for name, *values in tests(*DATA[data]):
            yield name, data, *values


if __name__ == "__main__":
    with FILE.open("w", newline="") as file, np.errstate(all="ignore"):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["method", "data", "statistic", "pvalue"])
        writer.writerows([name, data, f"{t:.12g}", f"{p:.12g}"] for name, data, t, p in rows())
