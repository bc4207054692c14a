"""A user's statistic in each of its two forms. Releases before 0.4.0 know only the first."""

import pairperm as pp


def mean_difference(xp, x, y):
    def mean(values):
        seen = ~xp.isnan(values)
        total = xp.sum(xp.where(seen, values, 0.0), axis=-1)
        return total / xp.sum(xp.astype(seen, values.dtype), axis=-1)

    return mean(x) - mean(y)


@getattr(pp, "moment_statistic", lambda function: None)
def welch(xp, m):
    return m.x.mean - m.y.mean, xp.sqrt(m.x.var / m.x.n + m.y.var / m.y.n)
