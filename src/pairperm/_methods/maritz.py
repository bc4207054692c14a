"""The test of Maritz (1995): x̄ − ȳ, with the two slots of every subject swapped at random."""

from collections.abc import Sequence

from pairperm._backends import Array
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.t_statistics import TIE_SLACK
from pairperm._random.matrices import signs
from pairperm._random.streams import Purpose, Stream
from pairperm._resampling.numerics import rounding
from pairperm._resampling.outcomes import Resampled


def maritz(sample: Sample) -> Resampled:
    xp, data, x, y = sample.xp, sample.data, sample.x_all, sample.y_all
    values = x.size + y.size
    # About the grand mean the arms' totals are opposite, so their difference and the difference
    # of their sizes make the statistic.
    centre = (x.size * x.mean + y.size * y.mean) / values
    arm = 2 * sample.is_x_single - sample.is_single
    singles = (data.singles - centre[..., None]) * arm

    def draw(stream: Stream) -> tuple[Array, Array]:
        of_pairs = signs(stream, data.x.shape[-1], sample.dtype)
        of_singles = signs(stream, singles.shape[-1], sample.dtype, Purpose.SINGLE_SIGNS)
        return of_pairs, of_singles

    def evaluate(operands: Sequence[Array], drawn: Sequence[Array]) -> Array:
        differences, singles, arm, values = operands
        total = differences @ drawn[0] + singles @ drawn[1]
        sizes = values * values - (arm @ drawn[1]) ** 2
        return xp.where(sizes == 0, 0.0, 2 * values * total / sizes)

    squares = xp.vecdot(data.differences, data.differences) + xp.vecdot(singles, singles)
    spread = xp.sqrt(squares / sample.n)
    blur = sample.noise + rounding(xp, sample.n) * spread
    within = sample.differences.squares + sample.x_only.squares + sample.y_only.squares
    is_rounding = (within == 0) & (xp.abs(sample.mean_difference) <= 2 * blur)
    return Resampled(
        statistic=xp.where(is_rounding, 0.0, sample.mean_difference),
        estimate=sample.mean_difference,
        se=xp.sqrt(within) / sample.n,  # rough: it only sets the step when the test is inverted
        tolerance=TIE_SLACK * blur / xp.sqrt(sample.n),
        operands=(
            data.differences,
            singles,
            arm,
            values[..., None],
        ),
        draw=draw,
        evaluate=evaluate,
    )
