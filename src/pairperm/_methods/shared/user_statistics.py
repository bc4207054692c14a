"""A user's statistic of the subjects. Nothing is known of its form, so replicates are rebuilt."""

from collections.abc import Sequence
from dataclasses import replace

from pairperm._backends import Array
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.subjects import (
    as_columns,
    columns_of,
    fitted,
    places_of_unpaired,
    sizes_of,
    unpaired_columns,
)
from pairperm._random.matrices import among_first, signs, sort_keys
from pairperm._random.streams import Stream
from pairperm._resampling.statistics.numerics import rounding, tie_reach
from pairperm._resampling.statistics.observed import Resampled
from pairperm._user_code.functions import UserFunction

_TRIAL = 8  # replicates that show a statistic's scale


def _call(function: UserFunction, sample: Sample, columns: Sequence[Array]) -> Array:
    result = function(sample.ops, *columns)
    result = (
        result.statistic if isinstance(result, tuple) and hasattr(result, "statistic") else result
    )
    result = function.checked(result, columns[0].shape[:-1], "one number for each data set")
    return sample.xp.astype(result, sample.dtype)


def in_a_study(function: UserFunction, sample: Sample) -> Resampled:
    ops, xp, data, subjects = sample.ops, sample.xp, sample.data, sample.origin.subjects
    is_ragged, axis = data.n2.shape[-1] > 1, ops.subject_axis(subjects)
    # If the pairs are known to end at one place, the two parts are made apart, which is quicker.
    apart = sample.origin.pairs if 0 < sample.origin.pairs < subjects else 0
    flipped, sizes = apart or subjects, sizes_of(sample)
    sizes[0] = sizes[0] - apart

    def x_first(keys: Array, n1: Array, n2: Array, n3: Array) -> Array:
        """Return the unpaired value that each subject gets in each replicate."""
        keys = among_first(ops, keys, xp.astype(n2 + n3, xp.int64))
        order = xp.argsort(keys.mT, axis=-1, stable=False)
        # The order starts with the smaller group, as in the built-in test; x has to come first.
        places = places_of_unpaired(ops, subjects - apart, n1, n2 + n3, xp.where(n2 <= n3, 0.0, n3))
        places = xp.broadcast_to(places, (*order.shape[:-1], subjects - apart))
        order = xp.astype(xp.take_along_axis(order, places, axis=-1), xp.int32)
        return xp.moveaxis(order, -1, axis)

    def draw(stream: Stream) -> dict[str, Array]:
        """Draw the replicates. Rows of a block that have the same sizes share one permutation."""
        kept = xp.moveaxis(signs(stream, flipped, sample.dtype)[:, None, ...] > 0, -2, axis)
        keys = sort_keys(stream, data.reassigned.shape[-1])[:, None, ...]
        shared = (size[..., None] for size in sizes)
        return {"kept": kept, "order": keys if is_ragged else x_first(keys, *shared)}

    def evaluate(
        values: Sequence[Array], sizes: Sequence[Array], kept: Array, order: Array
    ) -> Array:
        x, y, *sizes = (xp.moveaxis(one[..., None], -2, axis) for one in (*values[:2], *sizes))
        unpaired = ops.rearranged(values[2], x_first(order, *sizes) if is_ragged else order)
        pairs = (xp.where(kept, x, y), xp.where(kept, y, x))
        if apart:
            parts = zip(pairs, unpaired_columns(ops, unpaired, sizes, axis), strict=True)
            columns = [xp.concat(both, axis=axis) for both in parts]
        else:
            columns = as_columns(ops, *pairs, unpaired, sizes, axis)
        return _call(function, sample, [xp.moveaxis(column, axis, -1) for column in columns])

    statistic = _call(function, sample, columns_of(sample))
    size = xp.where(xp.isfinite(statistic), xp.abs(statistic), 0.0)
    values = (fitted(ops, data.x, flipped), fitted(ops, data.y, flipped), data.reassigned)
    return Resampled(
        statistic=statistic,
        estimate=statistic,
        se=statistic,
        tolerance=tie_reach(rounding(xp, sample.n)) * (1 + size),
        operands={"values": values, "sizes": sizes},
        draw=draw,
        evaluate=evaluate,
        cost=max(subjects, data.reassigned.shape[-1]),
    )


def on_real_data(function: UserFunction, sample: Sample) -> Resampled:
    """Set up a user's statistic, whose ties are judged on the statistic's own scale."""
    ops, xp, test = sample.ops, sample.xp, in_a_study(function, sample)
    fixed = xp.zeros((1, 2), dtype=xp.uint32, device=ops.device)
    trial = Stream(ops, fixed, ops.arange(_TRIAL, xp.uint32)[None, :], short_keys=False)
    sizes = xp.abs(test.evaluate(**test.operands, **test.draw(trial)))
    sizes = xp.concat((sizes, xp.abs(test.statistic)[..., None]), axis=-1)
    # The median, since a statistic may be huge in a few replicates.
    [typical] = xp.unstack(
        ops.order_statistics(xp.where(xp.isfinite(sizes), sizes, 0.0), [_TRIAL // 2]), axis=-1
    )
    scale = typical + xp.where(xp.isfinite(test.statistic), xp.abs(test.statistic), 0.0)
    return replace(
        test,
        estimate=xp.full_like(scale, xp.nan),
        se=xp.where(scale > 0, scale, 1.0),
        tolerance=tie_reach(sample.relative_error) * scale,
    )
