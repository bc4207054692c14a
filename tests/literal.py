"""The formulas as written, slowly, with nothing from the package.

The weighted statistic is computed in fractions and 60-digit decimals, so a tie is a tie.
"""

import functools
import itertools
import math
import statistics
from decimal import Context, Decimal
from fractions import Fraction

import numpy as np
from scipy import optimize, stats

DIGITS = Context(prec=60)
TIE = Decimal("1e-40")


def split(x, y):
    x, y = np.asarray(x, float), np.asarray(y, float)
    both = ~np.isnan(x) & ~np.isnan(y)
    return x[both], y[both], x[~np.isnan(x) & ~both], y[~np.isnan(y) & ~both]


def _fractions(values):
    return [
        value if isinstance(value, Fraction) else Fraction(repr(float(value))) for value in values
    ]


def _weighted_t(share, mean, squared_se):
    if share == 0 or mean == 0:
        return Decimal(0)
    if squared_se == 0:
        return Decimal("inf").copy_sign(Decimal(mean.numerator))
    square = share * mean * mean / squared_se
    root = DIGITS.sqrt(DIGITS.divide(Decimal(square.numerator), Decimal(square.denominator)))
    return root.copy_sign(Decimal(mean.numerator))


def _pair_term(share, d):
    return (
        _weighted_t(share, statistics.mean(d), statistics.variance(d) / len(d))
        if share
        else Decimal(0)
    )


def _unpaired_term(share, xu, yu):
    if share == 1:
        return Decimal(0)
    squared_se = statistics.variance(xu) / len(xu) + statistics.variance(yu) / len(yu)
    return _weighted_t(1 - share, statistics.mean(xu) - statistics.mean(yu), squared_se)


def _add(first, second):
    opposed = first.is_infinite() and second.is_infinite() and first != second
    return Decimal(0) if opposed else DIGITS.add(first, second)


def pair_share(n1, n2, n3, weight="observations"):
    if n2 < 2 or n3 < 2:
        return Fraction(1)
    if n1 < 2:
        return Fraction(0)
    n = n1 + n2 + n3
    named = {"observations": Fraction(2 * n1, n + n1), "subjects": Fraction(n1, n)}
    return named[weight] if weight in named else Fraction(repr(weight))


def weighted_statistic(d, xu, yu, weight="observations"):
    d, xu, yu = map(_fractions, (d, xu, yu))
    share = pair_share(len(d), len(xu), len(yu), weight)
    return _add(_pair_term(share, d), _unpaired_term(share, xu, yu))


def under_null(x, y, mu=0):
    xp, yp, xu, yu = map(_fractions, split(x, y))
    mu = Fraction(repr(mu))
    return [a - b - mu for a, b in zip(xp, yp, strict=True)], [a - mu for a in xu], yu


def regroupings(pooled, n2):
    for chosen in itertools.combinations(range(len(pooled)), n2):
        yield [pooled[i] for i in chosen], [v for i, v in enumerate(pooled) if i not in chosen]


def exact_pvalues(x, y, mu=0, weight="observations"):
    """The p-values for "greater" and "less", from every element of the group."""
    d, xu, yu = under_null(x, y, mu)
    share = pair_share(len(d), len(xu), len(yu), weight)
    flips = [
        _pair_term(share, [sign * value for sign, value in zip(signs, d, strict=True)])
        for signs in itertools.product((1, -1), repeat=len(d))
    ]
    groups = [_unpaired_term(share, *pair) for pair in regroupings(xu + yu, len(xu))]
    null = [_add(first, second) for first in flips for second in groups]
    observed = weighted_statistic(d, xu, yu, weight)
    return (
        sum(value >= DIGITS.subtract(observed, TIE) for value in null) / len(null),
        sum(value <= DIGITS.add(observed, TIE) for value in null) / len(null),
    )


def permuted(d, xu, yu, signs, order):
    """One replicate's data. The permutation's first places go to the smaller group."""
    pooled, smaller = np.r_[xu, yu][order], min(len(xu), len(yu))
    first, rest = pooled[:smaller], pooled[smaller:]
    return (d * signs, first, rest) if len(xu) <= len(yu) else (d * signs, rest, first)


def _var(values):
    return np.var(values, ddof=1)


def _deviate(t, df):
    c, e = 2 / (9 * df), math.exp(2 / 3 * math.asinh(t / math.sqrt(df)))
    return (1 - c) * (e - 1) / math.sqrt(c * (e * e + 1))


def formula_test(name, x, y):
    """The statistic and the p-value for "greater" of a test without replicates."""
    xp, yp, xu, yu = split(x, y)
    xs, ys, d = np.r_[xp, xu], np.r_[yp, yu], xp - yp
    n1, n2, n3, nx, ny = map(len, (xp, xu, yu, xs, ys))
    n, m, r, gap, df = n1 + n2 + n3, n2 + n3, np.corrcoef(xp, yp)[0, 1], xs.mean() - ys.mean(), None
    if name == "asymptotic":
        value = float(weighted_statistic(d, xu, yu))
    elif name == "paired-t":
        value, df = stats.ttest_rel(xp, yp).statistic, n1 - 1
    elif name == "lin-stivers":
        squares = _var(xs) * (nx - 1) + _var(yu) * (n3 - 1)
        value, df = (
            gap / math.sqrt((1 / nx + 1 / ny - 2 * n1 * r / (nx * ny)) * squares / (n - 2)),
            n - 4,
        )
    elif name == "kim":
        h = 2 / (1 / n2 + 1 / n3)
        value = n1 * d.mean() + h * (xu.mean() - yu.mean())
        value /= math.sqrt(n1 * _var(d) + h * h * (_var(xu) / n2 + _var(yu) / n3))
    elif name == "looney-jones":
        variance = _var(xs) / nx + _var(ys) / ny - 2 * n1 * np.cov(xp, yp)[0, 1] / (nx * ny)
        value = gap / math.sqrt(variance) if variance > 0 else math.nan
    elif name == "welch":
        welch = stats.ttest_ind(xs, ys, equal_var=False)
        value, df = welch.statistic, welch.df
    elif name == "derrick-proportions":
        share, r = np.r_[xs, ys].mean(), np.nan_to_num(r)
        value = gap / math.sqrt(share * (1 - share) * (1 / nx + 1 / ny - 2 * r * n1 / (nx * ny)))
    elif name == "samawi-vogel":
        squares = [_var(values) / len(values) for values in (d, xu, yu)]
        value = (d.mean() + xu.mean() - yu.mean()) / math.sqrt(sum(squares))
        df = satterthwaite(squares, [n1, n2, n3])
    elif name == "ekbohm":
        pooled = (n1 - 1) * (_var(xp) + _var(yp))
        pooled += (1 + r * r) * ((n2 - 1) * _var(xu) + (n3 - 1) * _var(yu))
        sd = math.sqrt(pooled / (2 * (n1 - 1) + (1 + r * r) * (m - 2)))
        _, estimate, variance = _fit(x, y, [math.log(sd), math.log(sd), math.atanh(r)])
        value, df = estimate / math.sqrt(variance), n1
    elif name == "bhoj":
        u1 = _deviate(stats.ttest_rel(xp, yp).statistic, n1 - 1)
        u2 = _deviate(stats.ttest_ind(xu, yu).statistic, m - 2)
        ratio = 2 * n2 * n3 * (1 - r) / (n1 * m)
        value = (u1 + math.sqrt(ratio) * u2) / math.sqrt(1 + ratio)
    elif name == "relative-effect":
        estimate, variance, df = relative_effect(xp, yp, xu, yu)
        value = (estimate - 0.5) / math.sqrt(variance)
    elif name.startswith("mixed-model"):
        estimate, usual, observed, df = mixed_model(x, y)
        value = estimate / (observed if name.endswith("observed") else usual)
    elif name == "weighted-z":
        tails = (
            stats.ttest_rel(xp, yp, alternative="greater").pvalue,
            stats.ttest_ind(xu, yu, equal_var=False, alternative="greater").pvalue,
        )
        value = np.sqrt([2 * n1, m]) @ stats.norm.isf(tails) / math.sqrt(2 * n1 + m)
    else:
        vx, vy, g = _var(xs), _var(ys), stats.ttest_ind(xs, ys, equal_var=False).df
        df = n1 - 1 + (g - n1 + 1) * m / (m + 2 * n1)
        if name == "derrick-equal-var":
            vx = vy = ((nx - 1) * vx + (ny - 1) * vy) / (nx + ny - 2)
            df = n1 - 1 + (n - 1) * m / (m + 2 * n1)
        value = gap / math.sqrt(vx / nx + vy / ny - 2 * r * math.sqrt(vx * vy) * n1 / (nx * ny))
    return value, stats.norm.sf(value) if df is None else stats.t.sf(value, df)


def maritz_statistic(x, y, swapped):
    x, y = np.where(swapped, y, x), np.where(swapped, x, y)
    return 0.0 if np.isnan(x).all() or np.isnan(y).all() else np.nanmean(x) - np.nanmean(y)


def one_arm_statistic(form, xp, yp, xu):
    n1, n2 = len(xp), len(xu)
    n = n1 + n2
    z = math.sqrt(n) * np.array([xp.mean() - yp.mean(), xu.mean() - yp.mean()])
    contrast, blocks = np.array([[1, -1, 0], [0, -1, 1]]), np.zeros((3, 3))
    blocks[:2, :2], blocks[2, 2] = np.cov(xp, yp) * n / n1, _var(xu) * n / n2
    v = contrast @ blocks @ contrast.T
    inverse = np.linalg.pinv(v)
    return {
        "wald": z @ inverse @ z,
        "anova": z @ z / np.trace(v),
        "mats": z * z @ np.diag(inverse),
    }[form]


def einsporn_habtzghi(x, y):
    """The statistic as a function of (d, xu, yu), with the weight that these data give."""
    xp, yp, xu, yu = split(x, y)
    r = np.corrcoef(xp, yp)[0, 1] if np.ptp(xp) and np.ptp(yp) else 0
    w = 1 / (1 + 2 * len(xu) * len(yu) * (1 - r) / (len(xp) * (len(xu) + len(yu))))
    return lambda d, xu, yu: w * np.mean(d) + (1 - w) * (np.mean(xu) - np.mean(yu))


def adaptive(d, xu, yu, a):
    def k(v):
        n = len(v)
        return np.sum((v - np.mean(v)) ** 3) / ((n - 1) * (n - 2) * n) if n > 2 else 0

    def hall(difference, squares, df, skew):
        if sum(squares) < 1e-20:
            return 0 if abs(difference) < 1e-12 else np.sign(difference) * np.inf
        se = np.sqrt(sum(squares))
        z = np.sign(difference) * np.sqrt((df() - 0.5) * np.log1p((difference / se) ** 2 / df()))
        g = skew / se**3
        return z + g * z**2 / 3 + g**2 * z**3 / 27 + g / 6

    d, xu, yu = (np.array(v, float) for v in (d, xu, yu))
    total = 0.0
    if a > 0:
        square = np.var(d, ddof=1) / len(d)
        total += np.sqrt(a) * hall(d.mean(), [square], lambda: len(d) - 1, k(d))
    if a < 1:
        squares = [np.var(v, ddof=1) / len(v) for v in (xu, yu)]
        df = functools.partial(satterthwaite, squares, [len(xu), len(yu)])
        total = float(total) + float(
            np.sqrt(1 - a) * hall(xu.mean() - yu.mean(), squares, df, k(xu) - k(yu))
        )
    return 0.0 if np.isnan(total) else total


def adaptive_share(d, xu, yu):
    if min(len(xu), len(yu)) < 2 or len(d) < 2:
        return float(min(len(xu), len(yu)) < 2)
    z, h = np.r_[xu, yu].astype(float), len(xu) * len(yu) / (len(xu) + len(yu))
    sd, sz = np.mean(np.abs(np.array(d, float))), np.mean(np.abs(z - z.mean()))
    sd, sz = (1, 1) if min(sd, sz) < 1e-12 else (sd, sz)
    return len(d) * sz / (len(d) * sz + h * sd)


def satterthwaite(squares, sizes):
    return sum(squares) ** 2 / sum(
        v**2 / max(1, n - 1) for v, n in zip(squares, sizes, strict=True)
    )


def relative_effect(xp, yp, xu, yu):
    """The estimate, the variance of it, and the degrees of freedom."""
    x, y = np.r_[xp, xu], np.r_[yp, yu]

    def of_x(v):
        return sum((v > w) + (v == w) / 2 for w in y) / (len(x) * len(y))

    def of_y(w):
        return sum((v > w) + (v == w) / 2 for v in x) / (len(x) * len(y))

    estimate = sum(map(of_x, x))
    groups = [
        ([of_x(v) + of_y(w) for v, w in zip(xp, yp, strict=True)], 1 / len(x) + 1 / len(y)),
        ([of_x(v) for v in xu], 1 / len(x)),
        ([of_y(w) for w in yu], 1 / len(y)),
    ]
    squares = [
        len(own) * np.var(own, ddof=1) if len(own) > 1 else (own[0] - share * estimate) ** 2
        for own, share in groups
        if own
    ]
    if sum(squares) < 1e-25:
        return estimate, 0.0, min(len(x), len(y)) - 1
    return estimate, sum(squares), satterthwaite(squares, [len(own) for own, _ in groups if own])


def _fit(x, y, parameters):
    """The REML deviance, the estimate and its variance, at (log σx, log σy, atanh ρ)."""
    values = np.column_stack((x, y)).ravel()
    seen = ~np.isnan(values)
    design, values = np.tile(np.eye(2), (len(x), 1))[seen], values[seen]
    sd, rho = np.exp(parameters[:2]), np.tanh(parameters[2])
    full = np.kron(np.eye(len(x)), np.outer(sd, sd) * [[1, rho], [rho, 1]])[np.ix_(seen, seen)]
    inverse = np.linalg.inv(full)
    covariance = np.linalg.inv(design.T @ inverse @ design)
    means = covariance @ design.T @ inverse @ values
    residuals = values - design @ means
    logs = np.linalg.slogdet(full)[1] - np.linalg.slogdet(covariance)[1]
    return np.array(
        [logs + residuals @ inverse @ residuals, means @ [1, -1], [1, -1] @ covariance @ [1, -1]]
    )


def _best_parameters(x, y):
    starts = ([np.log(np.nanstd(x)), np.log(np.nanstd(y)), angle] for angle in (-2, 0, 2))
    found = (
        optimize.minimize(lambda p: _fit(x, y, p)[0], start, bounds=[(-6, 6)] * 3, tol=1e-13)
        for start in starts
    )
    return min(found, key=lambda one: one.fun).x


def reml(x, y):
    """The mixed model from its full matrices, by a general optimiser from several starts."""
    _, estimate, variance = _fit(x, y, best := _best_parameters(x, y))
    return estimate, np.sqrt(variance), np.tanh(best[2])


def mixed_model(x, y):
    """The estimate, its usual and its observed se, and its df, by numerical derivatives."""
    best, step = _best_parameters(x, y), 1e-4

    def slopes(function, at):
        return np.array([function(at + h) - function(at - h) for h in step * np.eye(3)]) / step / 2

    fit = functools.partial(_fit, x, y)
    (_, estimate, variance), (_, of_estimate, of_variance) = fit(best), slopes(fit, best).T
    covariance = 2 * np.linalg.inv(slopes(lambda at: slopes(fit, at)[:, 0], best))
    observed = variance + of_estimate @ covariance @ of_estimate
    df = 2 * variance**2 / (of_variance @ covariance @ of_variance)
    return estimate, np.sqrt(variance), np.sqrt(observed), df
