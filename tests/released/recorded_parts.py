"""The functions of a user with which the releases were recorded. They must not change."""

import math


def contaminated(xp, random, n, rho, variance_ratio, delta):
    """Normal pairs in which one subject in ten is five times as far out."""
    first, second = random.normal(n), random.normal(n)
    spread = 1.0 + 4.0 * xp.astype(random.uniform(n) < 0.1, first.dtype)
    y = xp.sqrt(variance_ratio) * (rho * first + xp.sqrt(1 - rho**2) * second)
    return spread * first, spread * y + delta


def sign_test(xp, x, y, alternative):
    """The exact sign test on the complete pairs. A comparison with NaN is false."""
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
    return {"greater": greater, "less": less, "two-sided": both}[alternative]


def mean_difference(xp, x, y):
    """The mean of all x less the mean of all y, not studentized."""

    def mean(values):
        seen = ~xp.isnan(values)
        total = xp.sum(xp.where(seen, values, 0.0), axis=-1)
        return total / xp.sum(xp.astype(seen, values.dtype), axis=-1)

    return mean(x) - mean(y)
