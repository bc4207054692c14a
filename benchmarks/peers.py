"""The same work done without pairperm: by SciPy, and by a plain Numba loop."""

import numpy as np
from scipy import stats


def paired_t(differences, axis=-1):
    return differences.mean(axis) / np.sqrt(differences.var(axis, ddof=1) / differences.shape[axis])


def welch_t(x, y, axis=-1):
    variance = x.var(axis, ddof=1) / x.shape[axis] + y.var(axis, ddof=1) / y.shape[axis]
    return (x.mean(axis) - y.mean(axis)) / np.sqrt(variance)


def root_weights(n1, m):
    share = 2 * n1 / (2 * n1 + m)
    return np.sqrt(share), np.sqrt(1 - share)


def summed(flips, groups, observed):
    null = flips + groups
    extremes = np.minimum((null >= observed).sum(0), (null <= observed).sum(0))
    return np.minimum(1, 2 * (extremes + 1) / (len(null) + 1))


def with_quantiles(flips, groups, observed):
    """The quantiles are the whole cost of an interval."""
    np.quantile(flips + groups, [0.025, 0.975], axis=0, method="inverted_cdf")
    return summed(flips, groups, observed)


def crossed(flips, groups, observed):
    wanted, groups = np.sort(observed - flips, axis=0).T, np.sort(groups, axis=0).T
    below = np.array([np.searchsorted(*one).mean() for one in zip(groups, wanted, strict=True)])
    return 2 * np.minimum(below, len(flips) - below) / len(flips)


def scipy_pvalues(differences, x_only, y_only, n_resamples, batch, rng, combine=summed):
    """Two vectorised scipy.stats.permutation_test calls, their null distributions combined."""
    common = {
        "n_resamples": n_resamples,
        "batch": batch,
        "vectorized": True,
        "axis": -1,
        "rng": rng,
    }
    pairs = stats.permutation_test((differences,), paired_t, permutation_type="samples", **common)
    unpaired = stats.permutation_test((x_only, y_only), welch_t, **common)
    first, second = root_weights(differences.shape[-1], x_only.shape[-1] + y_only.shape[-1])
    flips = pairs.null_distribution
    if len(flips) < n_resamples:  # SciPy lists every flip when there are few; draw from the list
        flips = flips[rng.integers(len(flips), size=n_resamples)]
    groups = unpaired.null_distribution
    if len(groups) < n_resamples:
        groups = groups[rng.integers(len(groups), size=n_resamples)]
    observed = first * pairs.statistic + second * unpaired.statistic
    return combine(first * flips, second * groups, observed)


def normal_cell(rng, sizes, rho, delta, runs):
    n1, n2, n3 = sizes
    x, noise = rng.standard_normal((2, runs, n1))
    y = rho * x + np.sqrt(1 - rho**2) * noise + delta
    return x, y, rng.standard_normal((runs, n2)), rng.standard_normal((runs, n3)) + delta


def formula_pvalues(x, y, x_only, y_only):
    """The asymptotic, Lin–Stivers and Kim tests."""
    n1, n2, n3 = x.shape[1], x_only.shape[1], y_only.shape[1]
    d, n = x - y, n1 + n2 + n3
    first, second = root_weights(n1, n2 + n3)
    asymptotic = first * paired_t(d) + second * welch_t(x_only, y_only)
    x_all, y_all = np.hstack((x, x_only)), np.hstack((y, y_only))
    r = (stats.zscore(x, axis=1) * stats.zscore(y, axis=1)).mean(1)
    pooled = (x_all.var(1) * (n1 + n2) + y_only.var(1) * n3) / (n - 2)
    factor = (n2 + n3 + 2 * n1 * (1 - r)) / ((n1 + n2) * (n1 + n3))
    lin_stivers = (x_all.mean(1) - y_all.mean(1)) / np.sqrt(factor * pooled)
    h = 2 / (1 / n2 + 1 / n3)
    unpaired = x_only.var(1, ddof=1) / n2 + y_only.var(1, ddof=1) / n3
    kim = n1 * d.mean(1) + h * (x_only.mean(1) - y_only.mean(1))
    kim /= np.sqrt(n1 * d.var(1, ddof=1) + h * h * unpaired)
    return [
        2 * stats.norm.sf(abs(asymptotic)),
        2 * stats.t.sf(abs(lin_stivers), n - 4),
        2 * stats.norm.sf(abs(kim)),
    ]


def study(permutation_pvalues, cells, runs, round_to=0):
    """Rejection rates of the four tests, one row for each (sizes, rho, delta)."""
    rng, rates = np.random.default_rng(1), []
    for cell in cells:
        x, y, x_only, y_only = (
            np.round(part / round_to) * round_to if round_to else part
            for part in normal_cell(rng, *cell, runs)
        )
        pvalues = [
            permutation_pvalues(x - y, x_only, y_only, rng),
            *formula_pvalues(x, y, x_only, y_only),
        ]
        rates.append(np.mean(np.array(pvalues) <= 0.05, axis=1))
    return np.array(rates)


def random_sizes(n, missing, runs):
    """The sizes that occur among the runs, with how often. SciPy can batch each on its own."""
    chances = [(1 - missing) ** 2, *[missing * (1 - missing)] * 2, missing**2]
    sizes = np.random.default_rng(1).multinomial(n, chances, runs)[:, :3]
    return list(zip(*np.unique(sizes[sizes.min(1) > 1], axis=0, return_counts=True), strict=True))


def scipy_runner(n_resamples, batch, runs_per_call, combine=summed):
    def pvalues(differences, x_only, y_only, rng):
        calls = max(1, len(differences) // runs_per_call)
        pieces = zip(
            *(np.array_split(part, calls) for part in (differences, x_only, y_only)), strict=True
        )
        return np.concatenate(
            [scipy_pvalues(*piece, n_resamples, batch, rng, combine) for piece in pieces]
        )

    return pvalues


def numba_runner(n_resamples):
    """A threaded loop over runs, each with its own flips and shuffles, for up to 50 pairs."""
    import numba

    @numba.njit(fastmath=True)
    def statistic(d, flips, pooled, n2, first, second):
        n1, n3 = d.size, pooled.size - n2
        total = squares = x = xx = y = yy = 0.0
        for i in range(n1):
            total += d[i] * (1 - 2 * (flips >> i & 1))
            squares += d[i] * d[i]
        for i in range(n2):
            x, xx = x + pooled[i], xx + pooled[i] * pooled[i]
        for i in range(n2, pooled.size):
            y, yy = y + pooled[i], yy + pooled[i] * pooled[i]
        paired = total / np.sqrt((n1 * squares - total * total) / (n1 - 1))
        variance = (xx - x * x / n2) / (n2 * (n2 - 1)) + (yy - y * y / n3) / (n3 * (n3 - 1))
        return first * paired + second * (x / n2 - y / n3) / np.sqrt(variance)

    @numba.njit(parallel=True)
    def loop(differences, unpaired, n2, first, second):
        pvalues = np.empty(len(differences))
        for run in numba.prange(len(differences)):
            d, pooled = differences[run], unpaired[run].copy()
            observed = statistic(d, 0, pooled, n2, first, second)
            upper = lower = 1
            for _ in range(n_resamples):
                for i in range(n2):
                    j = i + int(np.random.random() * (pooled.size - i))  # noqa: NPY002
                    pooled[i], pooled[j] = pooled[j], pooled[i]
                flips = int(np.random.random() * 2.0**50)  # noqa: NPY002
                value = statistic(d, flips, pooled, n2, first, second)
                upper += value >= observed
                lower += value <= observed
            pvalues[run] = 2 * min(upper, lower) / (n_resamples + 1)
        return pvalues

    def pvalues(differences, x_only, y_only, _rng):
        unpaired = np.hstack((x_only, y_only))
        weights = root_weights(differences.shape[1], unpaired.shape[1])
        return loop(differences, unpaired, x_only.shape[1], *weights)

    return pvalues
