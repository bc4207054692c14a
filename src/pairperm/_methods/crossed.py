"""The crossed law: every replicate of the pairs with every replicate of the singles."""

from pairperm._backends import Array
from pairperm._methods.amro_pauly import split_operands
from pairperm._resampling.outcomes import Resampled
from pairperm._resampling.replicates import Replicates


def crossed_parts(replicates: Replicates, test: Resampled) -> tuple[Array, Array]:
    """The values of each weighted part, the observed one first."""
    xp = replicates.backend.xp
    drawn = replicates.values(test, test.evaluate_parts)
    pairs, singles = split_operands(test.operands)
    return (
        xp.concat((pairs.observed, drawn[..., 0, :]), axis=-1),
        xp.concat((singles.observed, drawn[..., 1, :]), axis=-1),
    )
