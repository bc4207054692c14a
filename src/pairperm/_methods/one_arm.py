"""The bootstrap tests of Amro, Pauly and Ramosaj, for values that are missing in only x or only y.

Call the measurement with unpaired observations "long" and the other "short". The contrasts are the
mean of long − short over the pairs, and the mean of the unpaired observations minus that of short.
"""

from functools import partial
from typing import Any, NamedTuple

from pairperm._backends import Array
from pairperm._methods.shared.method import Form, ResamplingTest
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.sizes import UNPAIRED_IN_ONE_CONDITION
from pairperm._random.streams import Purpose, Stream
from pairperm._resampling.statistics.numerics import ratio, rounding, tie_reach
from pairperm._resampling.statistics.observed import Resampled

REFERENCE = (
    "Amro L, Pauly M, Ramosaj B (2021). Asymptotic-based bootstrap approach for matched pairs "
    "with missingness in a single arm. Biom J 63, 1389–1405."
)

FORMS = ("wald", "anova", "mats")


class _Contrasts(NamedTuple):
    """The two contrasts and their covariance matrix. The paper's factor √n cancels."""

    first: Array
    second: Array
    var_first: Array
    covariance: Array
    var_second: Array


class _Model(NamedTuple):
    """The bootstrap model: short = s·e, long − short = a·e + b·f, and an unpaired value is c·g.

    e, f and g are standard normal. A replicate needs only their means and mean products.
    """

    s: Array
    a: Array
    b: Array
    c: Array
    n1: Array
    m: Array
    floor: Array


def _quadratic_form(xp: Any, form: str, z: _Contrasts, floor: Array) -> Array:
    first, second = z.first * z.first, z.second * z.second
    trace = z.var_first + z.var_second
    if form == "anova":
        return ratio(xp, first + second, trace)
    cross = 2 * z.covariance * z.first * z.second if form == "wald" else 0.0
    determinant = z.var_first * z.var_second - z.covariance * z.covariance
    regular = (z.var_second * first - cross + z.var_first * second) / determinant
    # The pseudo-inverse of a matrix of rank 1 is the matrix over its squared trace.
    singular = ratio(xp, z.var_first * first + cross + z.var_second * second, trace * trace)
    return xp.where(determinant > floor * z.var_first * z.var_second, regular, singular)


def one_arm(sample: Sample, form: str) -> Resampled:
    xp, n1, m = sample.xp, sample.n1, sample.m
    x_is_long = sample.n2 > 0
    sign = 2 * xp.astype(x_is_long, sample.dtype) - 1

    def long_short(of_x: Array, of_y: Array) -> tuple[Array, Array]:
        return xp.where(x_is_long, of_x, of_y), xp.where(x_is_long, of_y, of_x)

    long_paired, short = long_short(sample.x_paired.variance, sample.y_paired.variance)
    long_all, _ = long_short(sample.x_all.variance, sample.y_all.variance)
    _, short_mean = long_short(sample.x_paired.mean, sample.y_paired.mean)
    differences, one_minus_rho = sample.differences, sample.decorrelation
    contrasts = (sign * differences.mean, sample.unpaired.mean - short_mean)
    first, second = (xp.where(xp.abs(value) <= sample.noise, 0.0, value) for value in contrasts)
    sd_short = xp.sqrt(short)
    covariance = sd_short * (sd_short - xp.sqrt(long_paired) * (1 - one_minus_rho))
    observed = _Contrasts(
        first,
        second,
        var_first=differences.variance / n1,
        covariance=xp.where(differences.squares == 0, 0.0, covariance / n1),
        var_second=short / n1 + sample.unpaired.variance / m,
    )
    floor = rounding(xp, sample.n)
    statistic = _quadratic_form(xp, form, observed, floor)

    def draw(stream: Stream) -> dict[str, Any]:
        e, f, g = (
            xp.astype(stream.normal(purpose, values.shape[-1]), sample.dtype)
            for purpose, values in (
                (Purpose.BOOTSTRAP_X, sample.data.x),
                (Purpose.BOOTSTRAP_Y, sample.data.x),
                (Purpose.BOOTSTRAP_UNPAIRED, sample.data.reassigned),
            )
        )
        return {"of_pairs": (e, f, e * e, f * f, e * f), "of_unpaired": (g, g * g)}

    def evaluate(
        pair_weights: Array, unpaired_weights: Array, model: _Model, of_pairs: Any, of_unpaired: Any
    ) -> Array:
        s, a, b, c, n1, m, floor = model
        e, f, ee, ff, ef = (pair_weights @ matrix for matrix in of_pairs)
        g, gg = (unpaired_weights @ matrix for matrix in of_unpaired)
        ee, ff, ef = (ee - e * e) / (n1 - 1), (ff - f * f) / (n1 - 1), (ef - e * f) / (n1 - 1)
        replicate = _Contrasts(
            first=a * e + b * f,
            second=c * g - s * e,
            var_first=a * a * ee + 2 * a * b * ef + b * b * ff,
            covariance=-s * (a * ee + b * ef),
            var_second=s * s * ee + c * c * (gg - g * g) / (m - 1),
        )
        return _quadratic_form(xp, form, replicate, floor)

    sd_long = xp.sqrt(long_all)
    along = sd_long - sd_short - sd_long * one_minus_rho
    across = sd_long * xp.sqrt(one_minus_rho * (2 - one_minus_rho))
    model = _Model(s=sd_short, a=along, b=across, c=sd_long, n1=n1, m=m, floor=floor)
    return Resampled(
        statistic=statistic,
        estimate=sample.mean_difference,
        se=xp.sqrt(xp.minimum(observed.var_first, observed.var_second)),
        tolerance=xp.broadcast_to(tie_reach(floor), statistic.shape),
        operands={
            "pair_weights": sample.is_pair / n1[..., None],
            "unpaired_weights": sample.is_unpaired / m[..., None],
            "model": _Model(*(column[..., None] for column in model)),
        },
        draw=draw,
        evaluate=evaluate,
        cost=4,
    )


METHODS = [
    ResamplingTest(
        f"one-arm-{form}",
        f"One-arm bootstrap test, {form.title() if form == 'wald' else form.upper()} statistic",
        partial(one_arm, form=form),
        UNPAIRED_IN_ONE_CONDITION,
        Form.QUADRATIC,
        reference=REFERENCE,
        listed=9,
    )
    for form in FORMS
]
