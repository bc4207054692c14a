"""The parametric bootstrap tests of Amro, Pauly and Ramosaj (2021), for singles in one arm.

Call the arm with the singles "long" and the other "short". The contrasts are the mean of
long − short over the pairs, and the mean of the singles less that of the short arm.
"""

from collections.abc import Sequence
from typing import Any

from pairperm._backends import Array
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.t_statistics import TIE_SLACK
from pairperm._random.streams import Purpose, Stream
from pairperm._resampling.numerics import ratio, rounding
from pairperm._resampling.outcomes import Resampled

FORMS = ("wald", "anova", "mats")


def _quadratic_form(
    xp: Any, form: str, z: tuple[Array, Array], v: tuple[Array, Array, Array], floor: Array
) -> Array:
    """From the contrasts z and their covariance matrix [[v0, v1], [v1, v2]]; √n cancels."""
    first, second = z[0] * z[0], z[1] * z[1]
    trace = v[0] + v[2]
    if form == "anova":
        return ratio(xp, first + second, trace)
    cross = 2 * v[1] * z[0] * z[1] if form == "wald" else 0.0
    determinant = v[0] * v[2] - v[1] * v[1]
    regular = (v[2] * first - cross + v[0] * second) / determinant
    # The pseudo-inverse of a matrix of rank 1 is the matrix over its squared trace.
    singular = ratio(xp, v[0] * first + cross + v[2] * second, trace * trace)
    return xp.where(determinant > floor * v[0] * v[2], regular, singular)


def one_arm(sample: Sample, form: str) -> Resampled:
    xp, n1, m = sample.xp, sample.n1, sample.m
    x_is_long = sample.n2 > 0
    sign = 2 * xp.astype(x_is_long, sample.dtype) - 1

    def long_short(of_x: Array, of_y: Array) -> tuple[Array, Array]:
        return xp.where(x_is_long, of_x, of_y), xp.where(x_is_long, of_y, of_x)

    long_paired, short = long_short(sample.x_paired.variance, sample.y_paired.variance)
    long_all, _ = long_short(sample.x_all.variance, sample.y_all.variance)
    _, short_mean = long_short(sample.x_paired.mean, sample.y_paired.mean)
    differences, gap = sample.differences, sample.decorrelation
    contrasts = (sign * differences.mean, sample.singles.mean - short_mean)
    z = [xp.where(xp.abs(value) <= sample.noise, 0.0, value) for value in contrasts]
    sd_short = xp.sqrt(short)
    covariance = sd_short * (sd_short - xp.sqrt(long_paired) * (1 - gap))
    v = (
        differences.variance / n1,
        xp.where(differences.squares == 0, 0.0, covariance / n1),
        short / n1 + sample.singles.variance / m,
    )
    floor = rounding(xp, sample.n)
    statistic = _quadratic_form(xp, form, (z[0], z[1]), v, floor)

    def draw(stream: Stream) -> list[Array]:
        e, f, g = (
            xp.astype(stream.normal(purpose, values.shape[-1]), sample.dtype)
            for purpose, values in (
                (Purpose.BOOTSTRAP_X, sample.data.x),
                (Purpose.BOOTSTRAP_Y, sample.data.x),
                (Purpose.BOOTSTRAP_SINGLES, sample.data.singles),
            )
        )
        return [e, f, e * e, f * f, e * f, g, g * g]

    def evaluate(operands: Sequence[Array], drawn: Sequence[Array]) -> Array:
        # A replicate is short = s·e, long − short = a·e + b·f and singles = c·g, for standard
        # normal e, f and g. Their means and mean products are all that it takes.
        pair_weights, single_weights, s, a, b, c, n1, m, floor = operands
        e, f, ee, ff, ef = (pair_weights @ matrix for matrix in drawn[:5])
        g, gg = (single_weights @ matrix for matrix in drawn[5:])
        ee, ff, ef = (ee - e * e) / (n1 - 1), (ff - f * f) / (n1 - 1), (ef - e * f) / (n1 - 1)
        v = (
            a * a * ee + 2 * a * b * ef + b * b * ff,
            -s * (a * ee + b * ef),
            s * s * ee + c * c * (gg - g * g) / (m - 1),
        )
        return _quadratic_form(xp, form, (a * e + b * f, c * g - s * e), v, floor)

    sd_long = xp.sqrt(long_all)
    along, across = sd_long - sd_short - sd_long * gap, sd_long * xp.sqrt(gap * (2 - gap))
    columns = (sd_short, along, across, sd_long, n1, m, floor)
    return Resampled(
        statistic=statistic,
        estimate=sample.mean_difference,
        se=xp.sqrt(xp.minimum(v[0], v[2])),
        tolerance=xp.broadcast_to(TIE_SLACK * floor, statistic.shape),
        operands=(
            sample.is_pair / n1[..., None],
            sample.is_single / m[..., None],
            *(column[..., None] for column in columns),
        ),
        draw=draw,
        evaluate=evaluate,
        cost=4,
    )
