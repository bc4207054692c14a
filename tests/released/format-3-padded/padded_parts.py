"""Frozen: the folder beside this file has the fingerprint of this function."""


def filled(xp, x, y, alternative):
    return xp.mean(xp.where(xp.isnan(x), 1.0, xp.astype(x < y, x.dtype)), axis=-1)
