"""The test of the relative effect θ = P(x > y) + ½·P(x = y), after Konietschke and others."""

from pairperm._backends import Array
from pairperm._methods.shared.method import Estimand, Form
from pairperm._methods.shared.placements import GroupPlacements, Placements
from pairperm._methods.shared.sizes import BOTH_CONDITIONS
from pairperm._methods.shared.t_statistics import satterthwaite
from pairperm._methods.shared.t_tests import RankTest
from pairperm._resampling.statistics.numerics import at_least
from pairperm._resampling.statistics.observed import NOT_NEEDED, ObservedStatistic

REFERENCE = (
    "Konietschke F, Harrar SW, Lange K, Brunner E (2012). Ranking procedures for matched pairs "
    "with missing data: asymptotic theory and a small sample approximation. Comput Stat Data Anal "
    "56, 1090–1102."
)
RELATIVE_EFFECT = Estimand("P({x} > {y}) + ½·P({x} = {y})", 0.5, (0, 1), scale="ranks")


def relative_effect(placements: Placements) -> ObservedStatistic:
    ops, pairs, x_only, y_only, are_replicates = placements
    xp, nx, ny = ops.xp, pairs.size + x_only.size, pairs.size + y_only.size
    total = (pairs.total + x_only.total + y_only.total) / 2  # that of x equals that of y

    def square(group: GroupPlacements, share: Array) -> tuple[Array, Array]:
        """Return size · variance. A group of one is compared with its expectation instead."""
        value = group.spread / at_least(xp, group.size - 1, 1.0)
        if not ops.peek_all(group.size != 1):
            alone = ((group.total * nx * ny - total * share) / (nx * ny)) ** 2
            value = xp.where(group.size == 1, alone, value)
        return value, group.size

    parts = (square(pairs, nx + ny), square(x_only, ny), square(y_only, nx))
    variance = parts[0][0] + parts[1][0] + parts[2][0]
    statistic = total / xp.sqrt(variance)
    statistic = ops.patched(statistic, xp.isnan(statistic), 0.0)
    if are_replicates:
        return ObservedStatistic(statistic=statistic, estimate=NOT_NEEDED, se=NOT_NEEDED)
    return ObservedStatistic(
        statistic=statistic,
        estimate=(total + nx * ny) / (2 * nx * ny),
        se=xp.sqrt(xp.where(variance == 0, 4 * nx * ny, variance)) / (2 * nx * ny),
        df=xp.where(variance == 0, xp.minimum(nx, ny) - 1, satterthwaite(xp, *parts)),
        diagnostics=lambda: {"flat": variance == 0},
    )


TEST = RankTest(
    "relative-effect",
    "Rank test of the relative effect",
    relative_effect,
    BOTH_CONDITIONS,
    Form.STUDENTIZED,
    estimand=RELATIVE_EFFECT,
    reference=REFERENCE,
    listed=104,
)
METHODS = [TEST]
