"""The exact permutation distribution, from a list for each part and a search of the shorter list.

The host lists the sums, since the lists' shapes depend on the ties. The backend evaluates, sorts
and searches them.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pairperm._backends import Array, Backend, Primitives, host
from pairperm._backends.interface.tree import map_arrays
from pairperm._backends.machine.threads import on_threads
from pairperm._errors import InputError
from pairperm._progress import progress
from pairperm._resampling.null_distributions.batches import as_block, fit
from pairperm._resampling.null_distributions.discrete_distribution import (
    DiscreteDistribution,
    unbounded,
)
from pairperm._resampling.null_distributions.enumeration import (
    MAX_GROUP_DIGITS,
    Structure,
    tie_classes,
)
from pairperm._resampling.null_distributions.features import Features, Summary, in_feature_order
from pairperm._resampling.statistics.observed import Permuted
from pairperm._resampling.statistics.search import bounded, sums_below
from pairperm._resampling.statistics.ties import TiedPart, part_values, tied_parts, tolerance_of

MAX_CLASSES = 10_000_000
# "auto" is exact up to this cost, in classes. It counts and never times, so that it chooses
# alike on every machine; the three figures amount to about 0.2 s on two cores.
CHEAP, PER_STRUCTURE, _PER_FEATURE = 2_000_000, 30_000, 1_000
# Fixed, so that the host adds the weights in the same order whatever the backend or the batch.
_TILE = 1 << 16


class _Classes(NamedTuple):
    """A feature, and the position of one member of each of its classes of tied values."""

    feature: int
    pairs: np.ndarray
    unpaired: np.ndarray


def _structures(features: Features) -> Iterator[tuple[Structure, _Classes]]:
    data, uses = features.data, features.uses
    sizes = np.array([data.n1 * uses.pairs, data.n2 * uses.unpaired, data.n3 * uses.unpaired], int)
    for row, (n1, n2, n3) in enumerate(sizes.T.tolist()):
        moving = np.flatnonzero(data.differences[row, :n1])
        pairs, pair_sizes = tie_classes(np.abs(data.differences[row, moving]))
        unpaired, unpaired_sizes = tie_classes(data.reassigned[row, : n2 + n3])
        structure = Structure(n1 - len(moving), pair_sizes, unpaired_sizes, min(n2, n3))
        yield structure, _Classes(row, moving[pairs], unpaired)


def is_cheap(features: Features) -> bool:
    cost, lengths = float(_PER_FEATURE * len(features)), {}
    for structure, _ in _structures(features):
        if structure not in lengths:
            lengths[structure] = structure.length(CHEAP)
            cost += PER_STRUCTURE
        cost += lengths[structure]
        if cost > CHEAP:
            return False
    return True


def too_large(digits: float, limit: int = MAX_CLASSES) -> InputError:
    size = f"{10 ** (digits % 1):.1f}e{math.floor(digits)}"
    reason = f"they form more than the limit of {limit:,} classes"
    if digits > MAX_GROUP_DIGITS:
        reason = f"the limit is 1e{MAX_GROUP_DIGITS}"
    return InputError(
        f"An exact test is too large: there are {size} permutations, and {reason}. "
        "Use resampling 'monte-carlo' instead, or 'crossed' if the test has it."
    )


class _Listing(NamedTuple):
    """One part of a few features: its constants on the device, and its sums on the host."""

    formula: Callable[..., Array]
    part: TiedPart
    sums: dict[str, np.ndarray]
    weights: np.ndarray

    def load(self, backend: Backend, start: int = 0, most: int | None = None) -> dict[str, Array]:
        length, plan = len(self.weights), backend.plan
        usual = min(most or length, length)
        width = plan.steady(min(usual, length - start), plan.padded(usual))
        return map_arrays(lambda sums: backend.to_device(fit(sums[..., start:], width)), self.sums)


class _Group(NamedTuple):
    """Features with one structure."""

    features: np.ndarray
    short: _Listing
    long: _Listing
    ties: tuple[Array, Array]  # the least and the largest value that ties with T
    size: float


def _list(features: Features, structure: Structure, members: list[_Classes], rows: int) -> _Group:
    backend, numbers = features.backend, np.array([member.feature for member in members])
    places = as_block(backend.plan, np.arange(len(members)), rows).features[0]
    data = as_block(host().plan, numbers[places]).load(host(), features.data)
    with host().scope():
        test = features.statistic(host().ops, data)
        assert isinstance(test, Permuted)
        pairs, unpaired = tied_parts(host().ops, data, test)
        tolerance = tolerance_of(np, data, test)
        ties = (test.statistic - tolerance, test.statistic + tolerance)

    def by_class(arrays: list[np.ndarray], positions: list[np.ndarray]) -> np.ndarray:
        chosen = np.array(positions)[None, None, places]
        return np.take_along_axis(np.stack(arrays).astype(float), chosen, axis=-1)

    def listing(
        formula: Callable, part: TiedPart, sums: np.ndarray, weights: np.ndarray
    ) -> _Listing:
        named = dict(zip(part.terms, sums.astype(data.x.dtype, copy=False), strict=True))
        constants = map_arrays(backend.to_device, part._replace(terms={}))
        return _Listing(formula, constants, named, weights)

    of_positive = [terms * np.sign(data.differences) for terms in pairs.terms.values()]
    flips = structure.list_flips(by_class(of_positive, [member.pairs for member in members]))
    if structure.unpaired:
        positions = [member.unpaired for member in members]
        groups = structure.list_groups(
            by_class(list(map(np.asarray, unpaired.terms.values())), positions)
        )
    else:
        groups = np.stack(list(unpaired.observed_sums.values())), np.ones(1)
    short, long = sorted(
        (
            listing(test.pairs.formula, pairs, *flips),
            listing(test.unpaired.formula, unpaired, *groups),
        ),
        key=lambda listing: len(listing.weights),
    )
    size = float(structure.group_size)
    return _Group(numbers, short, long, map_arrays(backend.to_device, ties), size)


def _groups(features: Features) -> Iterator[_Group]:
    alike, lengths = defaultdict(list), {}
    for structure, classes in _structures(features):
        if structure not in lengths:
            lengths[structure] = structure.length(MAX_CLASSES)
            if math.isinf(lengths[structure]):
                raise too_large(structure.digits)
        alike[structure].append(classes)
    for structure, members in alike.items():
        rows = min(len(members), max(1, 4 * _TILE // int(lengths[structure])))
        for start in range(0, len(members), rows):
            yield _list(features, structure, members[start : start + rows], rows)


def _values(ops: Primitives, formula: Callable, part: TiedPart, sums: dict[str, Array]) -> Array:
    xp = ops.xp
    # The formula may overwrite its sums, and these are the caller's.
    sums = map_arrays(lambda values: xp.astype(values, values.dtype, copy=True), sums)
    return bounded(xp, part_values(ops, formula, part, sums))


class _Table(NamedTuple):
    ordered: Array
    from_top: Array  # the weight from each place up
    below: Array  # the weight below each place


def _sort(
    ops: Primitives, formula: Callable, part: TiedPart, sums: dict[str, Array], weights: Array
) -> _Table:
    xp, values = ops.xp, _values(ops, formula, part, sums)
    order = xp.argsort(values, axis=-1, stable=False)
    weights = xp.take_along_axis(xp.broadcast_to(weights, order.shape), order, axis=-1)
    from_top = xp.cumulative_sum(xp.flip(weights, axis=-1), axis=-1, include_initial=True)
    below = xp.cumulative_sum(weights, axis=-1, include_initial=True)
    return _Table(xp.take_along_axis(values, order, axis=-1), xp.flip(from_top, axis=-1), below)


def _search(
    ops: Primitives,
    formula: Callable,
    part: TiedPart,
    sums: dict[str, Array],
    table: _Table,
    ties: tuple[Array, Array],
) -> Array:
    """Return, for each listed value, the weight of the sums that are at least T and at most T."""
    xp, values, (low, high) = ops.xp, _values(ops, formula, part, sums), ties
    first_tie = sums_below(ops, table.ordered, values, low, inclusive=False)
    past_ties = sums_below(ops, table.ordered, values, high, inclusive=True)
    return xp.concat(
        (
            xp.take_along_axis(table.from_top, first_tie, axis=-1),
            xp.take_along_axis(table.below, past_ties, axis=-1),
        )
    )


def _group_tails(backend: Backend, group: _Group) -> np.ndarray:
    short, long = group.short, group.long
    weights = backend.to_device(fit(short.weights, backend.plan.padded(len(short.weights))))
    table = backend.run(_sort, short.formula, short.part, short.load(backend), weights)

    def tile(start: int) -> np.ndarray:
        weights, sums = long.weights[start : start + _TILE], long.load(backend, start, _TILE)
        found = backend.to_host(
            backend.run(_search, long.formula, long.part, sums, table, group.ties)
        )
        return np.sum(found[:, : len(group.features), : len(weights)] * weights, axis=-1)

    tiles = dict(on_threads(tile, range(0, len(long.weights), _TILE), backend.threads()))
    return np.clip(sum(tiles[start] for start in sorted(tiles)), 1, group.size) / group.size


def exact_tails(features: Features) -> np.ndarray:
    """Return three rows: the p-values for "greater" and "less", and the number of permutations."""
    result = np.empty((3, len(features)))
    with progress("Enumerating", len(features)) as advance:
        for group in _groups(features):
            result[:2, group.features] = _group_tails(features.backend, group)
            result[2, group.features] = group.size
            advance(len(group.features))
    return result


def map_null_distributions(features: Features, factor: np.ndarray, summary: Summary) -> np.ndarray:
    """Apply summary(features, distribution) to the distribution of factor · T, for all features."""
    backend, pieces = features.backend, []

    def listed(listing: _Listing, numbers: np.ndarray) -> np.ndarray:
        values = backend.run(_values, listing.formula, listing.part, listing.load(backend))
        values = backend.to_host(values)[0, : len(numbers), : len(listing.weights)]
        return unbounded(values) * factor[numbers, None]

    for group in _groups(features):
        long, short = (listed(listing, group.features) for listing in (group.long, group.short))
        null = DiscreteDistribution.of(
            long, short, (group.long.weights, group.short.weights), group.size
        )
        pieces.append((group.features, summary(group.features, null)))
    return in_feature_order(pieces)
