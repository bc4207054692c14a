"""Synthetic data for the tests, and every test by name."""

import functools
import itertools

import literal
import numpy as np
import pytest
from hypothesis import strategies

import pairperm as pp

NAN = np.nan
# For tests of something else, whose data are too few for the t or normal approximation.
approximate = pytest.mark.filterwarnings("ignore:.*On data this few", "ignore:.*With so few pairs")
# Decimals whose ties rounding would lose, and their exact p-values for "greater" and "less".
TIED_X = np.array([0.3, 0.7, 1.1, 0.6, 0.9, 0.2, 0.4, NAN, NAN, NAN])
TIED_Y = np.array([0.1, 0.9, 0.9, 0.2, NAN, NAN, NAN, 0.2, 0.1, 0.4])
TIED_PVALUES = (0.121875, 0.915625)

FORMULA_TESTS = {
    "asymptotic": pp.asymptotic_test,
    "lin-stivers": pp.lin_stivers_test,
    "kim": pp.kim_test,
    "derrick": pp.derrick_test,
    "derrick-equal-var": functools.partial(pp.derrick_test, equal_var=True),
    "looney-jones": pp.looney_jones_test,
    "weighted-z": pp.weighted_z_test,
}
PERMUTATION_TESTS = {
    name: functools.partial(pp.permutation_test, resampling=name, n_resamples=199, rng=5)
    for name in ("exact", "monte-carlo", "crossed")
}
TESTS = {
    **FORMULA_TESTS,
    **PERMUTATION_TESTS,
    "maritz": functools.partial(pp.maritz_test, n_resamples=199, rng=5),
    "adaptive": functools.partial(
        pp.adaptive_test, resampling="monte-carlo", n_resamples=199, rng=5
    ),
    "ekbohm": pp.ekbohm_test,
    "bhoj": pp.bhoj_test,
    "einsporn-habtzghi": functools.partial(
        pp.einsporn_habtzghi_test, resampling="monte-carlo", n_resamples=199, rng=5
    ),
}


def sample(sizes, seed=0, shift=0.0, decimals=None, features=(), rho=0.5):
    """x and y with (pairs, x only, y only) subjects, in that order."""
    n1, n2, n3 = sizes
    x, noise = np.random.default_rng(seed).standard_normal((2, n1 + n2 + n3, *features))
    y = rho * x + np.sqrt(1 - rho**2) * noise - shift
    x[n1 + n2 :], y[n1 : n1 + n2] = NAN, NAN
    return (x, y) if decimals is None else (x.round(decimals), y.round(decimals))


def holey(subjects, features, seed=0, missing=0.25, decimals=None):
    """Features that each have their own missing values."""
    x, y = sample((subjects, 0, 0), seed, 0.3, decimals, (features,))
    gaps = np.random.default_rng(seed + 1).random((2, subjects, features)) < missing
    return np.where(gaps[0], NAN, x), np.where(gaps[1], NAN, y)


@strategies.composite
def small_tied_data(draw):
    """Few subjects on a coarse decimal grid: many ties, zero variances and empty parts."""
    sizes = strategies.tuples(*(strategies.integers(0, most) for most in (5, 4, 4)))
    n1, n2, n3 = draw(sizes.filter(lambda n: n[0] >= 2 or min(n[1:]) >= 2))
    values = strategies.integers(0, draw(strategies.sampled_from([1, 2, 5, 30])))
    parts = (draw(strategies.lists(values, min_size=n, max_size=n)) for n in (n1, n1, n2, n3))
    x, y = pp.from_samples(*parts)
    return x / 10, y / 10


def study(design=None, **keys):
    return {
        "seed": 3,
        "runs": 300,
        "n_resamples": 99,
        **keys,
        "design": design or {"sizes": [6, 4, 5], "delta": [0, 1]},
    }


def every_replicate(x, y):
    """The whole group, as features. The first is the data."""
    xp, yp, xu, yu = literal.split(x, y)
    pooled, found = [*xu, *yu], []
    for flips in itertools.product((False, True), repeat=len(xp)):
        pairs = np.where(flips, yp, xp), np.where(flips, xp, yp)
        for chosen in itertools.combinations(range(len(pooled)), len(xu)):
            in_x = np.isin(range(len(pooled)), chosen)
            found.append(
                pp.from_samples(*pairs, np.compress(in_x, pooled), np.compress(~in_x, pooled))
            )
    return np.transpose(found, (1, 2, 0))


def tails(statistics):
    """The shares that are at least and at most the first. An undefined statistic ties."""
    first = statistics[0]
    with np.errstate(invalid="ignore"):
        gap = np.nan_to_num(statistics - first, nan=0.0)
    return [np.mean(gap >= -1e-9), np.mean(gap <= 1e-9)]
