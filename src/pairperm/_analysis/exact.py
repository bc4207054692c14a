"""The exact permutation law: list each part, sort the shorter list, and search it for the longer.

The host lists the sums, since the lists' shapes depend on the ties. The backend studentizes,
sorts and searches them.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pairperm._analysis.batches import Recipe, as_block, fit
from pairperm._analysis.options import Options
from pairperm._backends import Array, Backend, get_backend
from pairperm._backends.parallel import on_threads
from pairperm._errors import InputError
from pairperm._methods.amro_pauly import split_operands
from pairperm._methods.shared.sample import Data
from pairperm._methods.shared.t_statistics import Part, careful_replicate
from pairperm._progress import progress
from pairperm._resampling.enumeration import MAX_GROUP_DIGITS, Structure, tie_classes
from pairperm._resampling.law import Law, unbounded
from pairperm._resampling.search import bounded, sums_below

MAX_CLASSES = 10_000_000
# "auto" is exact up to this cost, in classes. It counts and never times, so that it chooses
# alike on every machine; the three figures amount to about 0.2 s on two cores.
_CHEAP, _PER_STRUCTURE, _PER_FEATURE = 2_000_000, 30_000, 1_000
# Fixed, so that the host adds the weights in the same order whatever the backend or the batch.
_TILE = 1 << 16


def _structures(options: Options, data: Data) -> Iterator[tuple[Structure, np.ndarray, np.ndarray]]:
    """For each feature: its structure, and the position of a member of each class in each part."""
    uses_pairs, uses_singles = options.method.uses(data.n1, data.n2, data.n3, options.weight)
    for row in range(len(data.n1)):
        n1, n2, n3 = (
            int(size[row] * used[row])
            for size, used in (
                (data.n1, uses_pairs),
                (data.n2, uses_singles),
                (data.n3, uses_singles),
            )
        )
        moving = np.flatnonzero(data.differences[row, :n1])
        pairs, pair_sizes = tie_classes(np.abs(data.differences[row, moving]))
        singles, single_sizes = tie_classes(data.singles[row, : n2 + n3])
        yield (
            Structure(n1 - len(moving), pair_sizes, single_sizes, min(n2, n3)),
            moving[pairs],
            singles,
        )


def is_cheap(options: Options, data: Data) -> bool:
    cost, lengths = float(_PER_FEATURE * len(data.n1)), {}
    for structure, *_ in _structures(options, data):
        if structure not in lengths:
            lengths[structure] = structure.length(_CHEAP)
            cost += _PER_STRUCTURE
        cost += lengths[structure]
        if cost > _CHEAP:
            return False
    return True


def _refuse(structure: Structure) -> InputError:
    size = f"{10 ** (structure.digits % 1):.1f}e{math.floor(structure.digits)}"
    reason = f"they form more than the limit of {MAX_CLASSES:,} classes"
    if structure.digits > MAX_GROUP_DIGITS:
        reason = f"the limit is 1e{MAX_GROUP_DIGITS}"
    return InputError(
        f"An exact test is too large: there are {size} permutations, and {reason}. "
        "Use resampling 'crossed' or 'monte-carlo' instead."
    )


class _Listing(NamedTuple):
    """One part of a few features: its constants on the device, and its sums on the host."""

    part: Part
    u: np.ndarray
    v: np.ndarray | None
    weights: np.ndarray

    def load(
        self, backend: Backend, start: int = 0, width: int | None = None
    ) -> tuple[Part, Array, Array]:
        width = backend.padded(min(width or len(self.weights), len(self.weights)))
        if not backend.compiles:
            width = min(width, len(self.weights) - start)
        u = backend.to_device(fit(self.u[None, :, start:], width))
        v = None if self.v is None else backend.to_device(fit(self.v[None, :, start:], width, 1.0))
        return self.part, u, v


class _Group(NamedTuple):
    features: np.ndarray
    short: _Listing
    long: _Listing
    bounds: tuple[Array, Array]  # of the ties with T
    size: float


def _operands(backend: Backend, recipe: Recipe, data: Data) -> tuple[Part, Part, Array, Array]:
    _, test = recipe.apply(backend, data)
    return (
        *split_operands(test.operands),
        test.statistic - test.tolerance,
        test.statistic + test.tolerance,
    )


def _groups(backend: Backend, options: Options, data: Data) -> Iterator[_Group]:
    members, lengths = defaultdict(list), {}
    for feature, (structure, *positions) in enumerate(_structures(options, data)):
        if structure not in lengths:
            lengths[structure] = structure.length(MAX_CLASSES)
            if math.isinf(lengths[structure]):
                raise _refuse(structure)
        members[structure].append((feature, *positions))
    recipe = Recipe(options.method_name, options.weight)
    for structure, entries in members.items():
        rows = min(len(entries), max(1, 4 * _TILE // int(lengths[structure])))
        for start in range(0, len(entries), rows):
            features, of_pairs, of_singles = map(
                np.array, zip(*entries[start : start + rows], strict=True)
            )
            batch = as_block(backend, np.arange(len(features)), rows)
            padded = batch.features[0]
            loaded = as_block(backend, features, rows).load(backend, data)
            pairs, singles, low, high = backend.run(_operands, recipe, loaded)
            d, u, v = (
                np.take_along_axis(backend.to_host(terms)[0].astype(float), chosen[padded], axis=1)
                for terms, chosen in zip(
                    (pairs.u_terms, singles.u_terms, singles.v_terms),
                    (of_pairs, of_singles, of_singles),
                    strict=True,
                )
            )
            flips, flip_weights = structure.list_flips(np.abs(d))
            sums, weights = structure.list_groups(np.stack((u, v)))
            listings = (
                _Listing(pairs, flips, None, flip_weights),
                _Listing(singles, sums[0], sums[1] if structure.singles else None, weights),
            )
            short, long = sorted(listings, key=lambda listing: len(listing.weights))
            yield _Group(features, short, long, (low, high), float(structure.group_size))


def _studentized(backend: Backend, _: None, part: Part, u: Array, v: Array | None) -> Array:
    xp, dtype = backend.xp, part.observed.dtype
    u = xp.astype(u, dtype)
    return bounded(
        xp,
        careful_replicate(
            backend, part, u, xp.ones_like(u[..., :1]) if v is None else xp.astype(v, dtype)
        ),
    )


def _sort(
    backend: Backend, _: None, listing: tuple[Part, Array, Array], weights: Array
) -> tuple[Array, ...]:
    """The values in order, and the weight from each place up and below each place."""
    xp, values = backend.xp, _studentized(backend, None, *listing)
    order = xp.argsort(values, axis=-1, stable=False)
    weights = xp.take_along_axis(xp.broadcast_to(weights, order.shape), order, axis=-1)
    from_top = xp.cumulative_sum(xp.flip(weights, axis=-1), axis=-1, include_initial=True)
    below = xp.cumulative_sum(weights, axis=-1, include_initial=True)
    return xp.take_along_axis(values, order, axis=-1), xp.flip(from_top, axis=-1), below


def _search(
    backend: Backend,
    _: None,
    table: tuple[Array, ...],
    listing: tuple[Part, Array, Array],
    bounds: tuple[Array, Array],
) -> Array:
    """For each listed value, the weight of the sums that are at least T, and at most T."""
    xp, (ordered, from_top, below) = backend.xp, table
    values = _studentized(backend, None, *listing)
    first_tie = sums_below(backend, ordered, values, bounds[0], inclusive=False)
    past_ties = sums_below(backend, ordered, values, bounds[1], inclusive=True)
    return xp.concat(
        (
            xp.take_along_axis(from_top, first_tie, axis=-1),
            xp.take_along_axis(below, past_ties, axis=-1),
        )
    )


def _group_tails(backend: Backend, group: _Group) -> np.ndarray:
    short = group.short.load(backend)
    table = backend.run(
        _sort, None, short, backend.to_device(fit(group.short.weights, short[1].shape[-1]))
    )

    def tile(start: int) -> np.ndarray:
        weights = group.long.weights[start : start + _TILE]
        found = backend.run(
            _search, None, table, group.long.load(backend, start, _TILE), group.bounds
        )
        return np.sum(
            backend.to_host(found)[:, : len(group.features), : len(weights)] * weights, axis=-1
        )

    tiles = dict(on_threads(tile, range(0, len(group.long.weights), _TILE), backend.threads()))
    return np.clip(sum(tiles[start] for start in sorted(tiles)), 1, group.size) / group.size


def exact_tails(options: Options, data: Data) -> np.ndarray:
    """Rows: the p-values for "greater" and "less", and the size of the group."""
    backend, result = get_backend(options.backend_name), np.empty((3, len(data.n1)))
    with progress("Enumerating", len(data.n1)) as advance:
        for group in _groups(backend, options, data):
            result[:2, group.features] = _group_tails(backend, group)
            result[2, group.features] = group.size
            advance(len(group.features))
    return result


def map_laws(
    options: Options,
    data: Data,
    factor: np.ndarray,
    summary: Callable[[np.ndarray, Law], np.ndarray],
) -> np.ndarray:
    """summary(features, the law of factor · T), for all features."""
    backend, features, results = get_backend(options.backend_name), [], []
    for group in _groups(backend, options, data):
        first, second = (
            unbounded(backend.to_host(backend.run(_studentized, None, *listing.load(backend))))[
                0, : len(group.features), : len(listing.weights)
            ]
            * factor[group.features, None]
            for listing in (group.long, group.short)
        )
        features.append(group.features)
        weights = (group.long.weights, group.short.weights)
        results.append(summary(group.features, Law.of(first, second, weights, group.size)))
    return np.concatenate(results)[np.argsort(np.concatenate(features))]
