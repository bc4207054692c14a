"""A generator, a test and a statistic of one's own, each written once for every backend."""

import math


def contaminated(xp, random, n, rho, variance_ratio, delta, contamination=0.1):
    """Normal pairs, but a share of y jumps by 6. All of y is lowered, so that its mean stays."""
    first, second = random.normal(n), random.normal(n)
    jumps = 6 * (xp.astype(random.uniform(n) < contamination, first.dtype) - contamination)
    y = xp.sqrt(variance_ratio) * (rho * first + xp.sqrt(1 - rho**2) * second)
    return first, y + jumps + delta, -delta


def median(xp, values):
    size = xp.sum(xp.astype(~xp.isnan(values), xp.int64), axis=-1, keepdims=True)
    ordered = xp.sort(xp.where(xp.isnan(values), xp.inf, values), axis=-1)
    middle = xp.concat((xp.abs(size - 1) // 2, size // 2), axis=-1)
    return xp.mean(xp.take_along_axis(ordered, middle, axis=-1), axis=-1)


def sign_test(xp, x, y, alternative):
    """The exact sign test on the complete pairs, and their median difference."""
    wins, losses = (xp.sum(xp.astype(side, x.dtype), axis=-1) for side in (x > y, x < y))
    trials = wins + losses

    def at_most(count):
        term, total = xp.exp(-math.log(2) * trials), xp.zeros_like(trials)
        for k in range(x.shape[-1] + 1):
            total = total + xp.where(k <= count, term, 0.0)
            term = term * (trials - k) / (k + 1)
        return xp.minimum(total, xp.ones_like(total))

    greater, less = at_most(losses), at_most(wins)
    both = xp.minimum(2 * xp.minimum(greater, less), xp.ones_like(less))
    pvalue = {"greater": greater, "less": less, "two-sided": both}[alternative]
    return pvalue, median(xp, x - y)


def mean_difference(xp, x, y):
    """The mean of all x less the mean of all y, not studentized."""

    def mean(values):
        seen = ~xp.isnan(values)
        total = xp.sum(xp.where(seen, values, 0.0), axis=-1)
        return total / xp.sum(xp.astype(seen, values.dtype), axis=-1)

    return mean(x) - mean(y)
