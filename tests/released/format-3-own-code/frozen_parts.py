"""Frozen: the folder beside this file has the fingerprints of these functions."""

SHIFT = 0.5


def shifted(xp, random, n, rho, variance_ratio, delta):
    return random.normal(n) + SHIFT, random.normal(n) + delta


def first_pair(xp, x, y, alternative):
    return xp.astype(x[..., 0] < y[..., 0], x.dtype)
