"""Any t or z statistic under the paper's replicates: flip the pairs, and regroup the singles.

Nothing is known of the statistic's form, so it is computed anew on each replicate's data.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from pairperm._backends import Array
from pairperm._methods.shared.method import Method
from pairperm._methods.shared.sample import Sample
from pairperm._resampling.data import Data
from pairperm._resampling.numerics import ratio, rounding, tie_reach
from pairperm._resampling.outcomes import Outcome, Resampled
from pairperm._resampling.products import Products
from pairperm._resampling.ragged import Sizes

SUFFIX = "-permuted"


def by_replicate(data: Data) -> Data:
    """A tile's data, with an axis for the replicates before that of the values."""
    return Data._make((*(one[:, :, None, :] for one in data[:4]), *data[4:]))


def recomputed(sample: Sample, test: Outcome, error: Array | float, **own: Any) -> Resampled:
    """A test whose `evaluate` takes data, sizes and the observed statistic, and what it draws.

    `error` is the relative rounding error of its statistic.
    """
    xp = sample.xp
    size = xp.where(xp.isfinite(test.statistic), xp.abs(test.statistic), 0.0)
    blur = error + xp.where(test.se > 0, ratio(xp, sample.noise, test.se), 0.0)
    data = Data._make((*sample.data[:4], *(one[..., None] for one in sample.data[4:])))
    sizes = Products(sample.ops, sample.data, sample.dtype).sizes
    return Resampled(
        statistic=test.statistic,
        estimate=test.estimate,
        se=test.se,
        weight=test.weight,
        details=test.details,
        doubts=test.doubts,
        tolerance=tie_reach(blur) * (1 + size),
        operands={"data": data, "sizes": sizes, "observed": test.statistic[..., None]},
        cost=2 * sample.data.width,
        **own,
    )


def _permuted(function: Callable[..., Outcome], sample: Sample, *weight: Any) -> Resampled:
    ops, xp, test = sample.ops, sample.xp, function(sample, *weight)
    products = Products(ops, sample.data, sample.dtype)

    def evaluate(
        data: Data, sizes: Sizes, observed: Array, flips: Array = None, groups: Any = None
    ) -> Array:
        """A part without its matrix stays as it is."""
        data = by_replicate(data)
        given = Sample(ops, data)
        is_x = given.is_x_single
        if groups is not None:
            drawn = products.dealt_to_x(groups, sizes, data.n2, data.n3) * given.is_single
            # The matrices say nothing of singles that are all in one arm.
            is_x = xp.where((data.n2 * data.n3 > 0)[..., None], drawn, is_x)
        x, y, differences, singles = data[:4]
        if flips is not None:
            kept = flips.mT[:, None, ...] > 0
            x, y = xp.where(kept, x, y), xp.where(kept, y, x)
            differences = xp.where(kept, differences, -differences)
        shape = (*x.shape[:2], max(x.shape[2], is_x.shape[2]))
        values = (
            xp.broadcast_to(one, (*shape, one.shape[-1])) for one in (x, y, differences, singles)
        )
        replicates = Sample(ops, Data._make((*values, *data[4:])), in_x=is_x)
        found = function(replicates, *weight).statistic
        return xp.where(xp.isnan(found), observed, found)  # an undefined replicate ties

    error = rounding(xp, sample.n)
    return recomputed(
        sample, test, error, draw=products.draw, width=products.width, evaluate=evaluate
    )


def with_a_borrowed_law(method: Method) -> Method:
    if not method.estimand.takes_mu:
        intervals: tuple[str, ...] = ("quantile",)
    else:
        intervals = ("quantile", "inversion") if "wald" in method.intervals else ("inversion",)
    return replace(
        method,
        name=method.name + SUFFIX,
        title=f"{method.title}, by permutation",
        function=partial(_permuted, method.for_permuting or method.function),
        intervals=intervals,
        resampling=("monte-carlo", "exact", "sequential"),
        lender=method,
    )
