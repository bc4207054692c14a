"""Maritz's test.

The statistic is x̄ − ȳ. A replicate swaps the two slots of each subject with probability ½.
"""

from pairperm._backends import Array
from pairperm._methods.shared.method import Form, ResamplingTest
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.sizes import BOTH_CONDITIONS
from pairperm._random.matrices import signs
from pairperm._random.streams import Purpose, Stream
from pairperm._resampling.statistics.numerics import rounding, tie_reach
from pairperm._resampling.statistics.observed import Resampled

REFERENCE = (
    "Maritz JS (1995). A permutation paired test allowing for missing values. Aust J Stat 37, "
    "153–159. doi:10.1111/j.1467-842x.1995.tb00649.x"
)


def maritz(sample: Sample) -> Resampled:
    xp, data, x, y = sample.xp, sample.data, sample.x_all, sample.y_all
    values = x.size + y.size
    # About the grand mean the two totals are opposite, so their difference and the difference
    # of their sizes make the statistic.
    centre = (x.size * x.mean + y.size * y.mean) / values
    side = 2 * sample.is_x_only - sample.is_unpaired
    unpaired = (data.reassigned - centre[..., None]) * side

    def draw(stream: Stream) -> dict[str, Array]:
        return {
            "of_pairs": signs(stream, data.x.shape[-1], sample.dtype),
            "of_unpaired": signs(stream, unpaired.shape[-1], sample.dtype, Purpose.UNPAIRED_SIGNS),
        }

    def evaluate(
        pairs: Array,
        unpaired: Array,
        side: Array,
        values: Array,
        of_pairs: Array,
        of_unpaired: Array,
    ) -> Array:
        total = pairs @ of_pairs + unpaired @ of_unpaired
        sizes = values * values - (side @ of_unpaired) ** 2
        return xp.where(sizes == 0, 0.0, 2 * values * total / sizes)

    squares = xp.vecdot(data.differences, data.differences) + xp.vecdot(unpaired, unpaired)
    spread = xp.sqrt(squares / sample.n)
    blur = sample.noise + rounding(xp, sample.n) * spread
    within = sample.differences.squares + sample.x_only.squares + sample.y_only.squares
    is_rounding = (within == 0) & (xp.abs(sample.mean_difference) <= 2 * blur)
    return Resampled(
        statistic=xp.where(is_rounding, 0.0, sample.mean_difference),
        estimate=sample.mean_difference,
        se=xp.sqrt(within) / sample.n,  # rough: it only sets the step when the test is inverted
        tolerance=tie_reach(blur) / xp.sqrt(sample.n),
        operands={
            "pairs": data.differences,
            "unpaired": unpaired,
            "side": side,
            "values": values[..., None],
        },
        draw=draw,
        evaluate=evaluate,
    )


METHODS = [
    ResamplingTest(
        "maritz",
        "Maritz's test",
        maritz,
        BOTH_CONDITIONS,
        Form.IN_DATA_UNITS,
        reference=REFERENCE,
        listed=8,
    )
]
