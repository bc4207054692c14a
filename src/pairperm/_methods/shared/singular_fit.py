"""The limit of the mixed model's fit for data that vary in one direction only.

If the pairs lie on a line, or all values of x or of y are equal, the likelihood has no maximum: it
grows as the variance about that line shrinks. In the limit each missing value lies on the line
too, so the fitted means are those of the data completed in that way.
"""

from typing import NamedTuple

from pairperm._backends import Array
from pairperm._methods.shared.moments import SampleMoments

_ON_A_LINE = 1e-11  # of 1 − r², which rounding alone can reach


class SingularFit(NamedTuple):
    applies: Array
    mean_x: Array
    mean_y: Array
    se_x: Array
    se_y: Array
    decorrelation: Array  # 0 or 2
    df: Array


def singular_fit(sample: SampleMoments) -> SingularFit:
    xp, one_minus_rho, x, y = sample.xp, sample.decorrelation, sample.x_all, sample.y_all
    pairs_x, pairs_y, n = sample.x_paired, sample.y_paired, sample.n
    is_line = one_minus_rho * (2 - one_minus_rho) <= _ON_A_LINE
    slope = xp.sign(1 - one_minus_rho) * xp.sqrt(pairs_x.squares / pairs_y.squares)
    # How far the values of y that the line gives to the unpaired x lie from the other values of y.
    apart = pairs_y.mean + (sample.x_only.mean - pairs_x.mean) / slope - y.mean
    mean_y = y.mean + apart * sample.n2 / n
    squares = y.squares + sample.x_only.squares / slope**2 + apart**2 * sample.n2 * y.size / n
    se_y = xp.sqrt(squares / (n * (n - 1)))
    is_constant = (x.squares == 0) | (y.squares == 0)
    return SingularFit(
        applies=(sample.n1 > 0) & (sample.m > 0) & (is_line | is_constant),
        mean_x=xp.where(is_line, pairs_x.mean + slope * (mean_y - pairs_y.mean), x.mean),
        mean_y=xp.where(is_line, mean_y, y.mean),
        se_x=xp.where(is_line, xp.abs(slope) * se_y, xp.sqrt(x.variance_of_mean)),
        se_y=xp.where(is_line, se_y, xp.sqrt(y.variance_of_mean)),
        decorrelation=2 * xp.astype(one_minus_rho > 1, one_minus_rho.dtype),
        df=xp.where(is_line, n, xp.where(x.squares == 0, y.size, x.size)) - 1,
    )
