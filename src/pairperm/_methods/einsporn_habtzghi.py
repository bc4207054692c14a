"""The permutation test of Einsporn and Habtzghi."""

from pairperm._backends import Array, Primitives
from pairperm._methods.shared.all_values import unpaired_precision
from pairperm._methods.shared.method import Form, PermutationTest
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.sizes import Sizes
from pairperm._methods.shared.t_statistics import paired_t, welch_t
from pairperm._resampling.statistics.observed import Part, Permuted

REFERENCE = (
    "Einsporn RL, Habtzghi D (2013). Combining paired and two-sample data using a permutation "
    "test. J Data Sci 11, 767–779. doi:10.6339/JDS.2013.11(4).1164"
)


def _the_sum(_: Primitives, *, total: Array) -> Array:
    return total


def einsporn_habtzghi(sample: Sample) -> Permuted:
    """Compute w·mean(D) + (1−w)·(mean(xu) − mean(yu)). No replicate changes w."""
    xp, data, n1, n2, n3, m = sample.xp, sample.data, sample.n1, sample.n2, sample.n3, sample.m
    w = 1 / (1 + unpaired_precision(sample))
    paired, welch = paired_t(sample), welch_t(sample)
    pairs = Part(
        terms={"total": data.differences * (w / n1)[..., None]},
        formula=_the_sum,
        observed=w * paired.estimate,
        spread=w * sample.pair_spread,
        noise=w * data.pair_noise,
    )
    # The centred unpaired values sum to 0, so one group's sum gives the difference of both means.
    factor = (1 - w) * sample.x_is_smaller * m / (n2 * n3)
    unpaired = Part(
        terms={"total": sample.centred_unpaired() * factor[..., None]},
        formula=_the_sum,
        observed=(1 - w) * welch.estimate,
        spread=(1 - w) * xp.sqrt(sample.unpaired.variance),
        noise=(1 - w) * data.unpaired_noise,
    )
    estimate = pairs.observed + unpaired.observed
    se = xp.hypot(w * paired.se, (1 - w) * welch.se)  # it only sets the step of an inversion
    is_rounding = (se == 0) & (xp.abs(estimate) <= 2 * sample.noise)
    statistic = xp.where(is_rounding, 0.0, estimate)
    return Permuted(
        statistic=statistic, estimate=estimate, se=se, weight=w, pairs=pairs, unpaired=unpaired
    )


METHODS = [
    PermutationTest(
        "einsporn-habtzghi",
        "Permutation test of Einsporn and Habtzghi",
        einsporn_habtzghi,
        Sizes(
            "at least 2 pairs, and at least 1 unpaired value of each of x and y",
            lambda n1, n2, n3: (n1 >= 2) & (n2 >= 1) & (n3 >= 1),
        ),
        Form.IN_DATA_UNITS,
        reference=REFERENCE,
    )
]
