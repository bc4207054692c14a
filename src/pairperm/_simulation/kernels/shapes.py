"""Which cells share a call. Where each shape is compiled, several sizes share one, padded."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

from pairperm._backends import Plan, even_split
from pairperm._random.distributions import Distribution
from pairperm._random.matrices import SHORT_KEYS
from pairperm._simulation.description.experiment import Cell, Experiment, Settings
from pairperm._user_code.functions import UserFunction

# So few sizes keep their own kernels, which are the fastest once they are compiled.
_FEW_SIZES = 2
_WIDEST_PADDED = 2_000
# Sizes that are not known beforehand cost a product, and the t distribution on the device.
_COST_OF_ANY_SIZE = 1.3


@dataclass(frozen=True)
class Layout:
    """The arrays of a call."""

    blocks: int
    rows: int
    pairs: int  # with random sizes, the subjects
    unpaired: int  # with random sizes, a number that hardly any run exceeds
    is_random: bool
    sizes: tuple[int, int, int] | None  # as generated; None if each block brings its own
    short_keys: bool
    stops_early: bool = True  # whether early stopping repays compiling it

    @property
    def width(self) -> int:
        return 2 * self.pairs + (0 if self.is_random else self.unpaired)


@dataclass(frozen=True)
class Shape:
    """What compiled code depends on. The cells' other parameters are its arguments."""

    layout: Layout
    distribution: Distribution | UserFunction
    rounded: bool
    # The user's factors, with None for a number.
    own: tuple[tuple[str, str | bool | None], ...] = ()
    cell: Cell | None = None  # if a user's generator takes the parameters of only one
    on_observed: bool = False

    @property
    def own_numbers(self) -> int:
        return sum(value is None for _, value in self.own)

    @property
    def has_ties(self) -> bool:
        return self.rounded or bool(getattr(self.distribution, "cuts", None))


def most_blocks(settings: Settings, layout: Layout, plan: Plan) -> int:
    """Return the most blocks that one call may have, by its memory and its time."""
    if settings.calls_each_run:  # a block is then long enough to wait for
        return 1
    work = settings.work_of_a_run(layout.width, layout.pairs if layout.is_random else None)
    fitting = plan.blocks(
        layout.rows, layout.width, settings.n_resamples, settings.holds_replicates
    )
    return min(fitting, max(1, int(plan.longest_call // (layout.rows * work))))


def _has_short_keys(cell: Cell) -> bool:
    return cell.n - (cell.sizes[0] if cell.sizes else 0) <= SHORT_KEYS


def _covering(cells: list[Cell]) -> Cell:
    """Return a cell that is as wide as each of these in both parts."""
    if cells[0].sizes is None:
        return max(cells, key=lambda cell: cell.n)
    pairs, unpaired = map(max, zip(*(_parts(cell) for cell in cells), strict=True))
    return replace(cells[0], sizes=(pairs, unpaired, 0), n=pairs + unpaired)


def _parts(cell: Cell) -> tuple[int, int]:
    return (cell.sizes[0], cell.n - cell.sizes[0]) if cell.sizes else (cell.n, 0)


def _likely_unpaired(n: int, missing: set[tuple[float, float]]) -> int:
    """Return the number of unpaired values that about one run in a million exceeds."""
    chances = [x + y - 2 * x * y for x, y in missing]
    return 1 + max(math.ceil(n * p + 4.75 * math.sqrt(n * p * (1 - p))) for p in chances)


def _layout(cell: Cell, rows: int, missing: set[tuple[float, float]], exact: bool) -> Layout:
    pairs, unpaired = _parts(cell)
    return Layout(
        blocks=1,
        rows=rows,
        pairs=pairs,
        unpaired=unpaired if cell.sizes else _likely_unpaired(cell.n, missing),
        is_random=cell.sizes is None,
        sizes=(cell.sizes or (cell.n, 0, 0)) if exact else None,
        short_keys=_has_short_keys(cell),
    )


def shape_of(cell: Cell, rows: int) -> Shape:
    """Return the shape of one block of a cell alone."""
    return _shape(cell, _layout(cell, rows, {(cell.missing_x, cell.missing_y)}, exact=True))


def _shape(cell: Cell, layout: Layout) -> Shape:
    distribution = cell.distribution
    is_alone = isinstance(distribution, UserFunction) and not distribution.takes_many_cells
    own = tuple((name, None if isinstance(value, float) else value) for name, value in cell.own)
    return Shape(
        layout, distribution, cell.round_to > 0, own, cell if is_alone else None, cell.on_observed
    )


def _merged(settings: Settings, runs: Mapping[Cell, int], plan: Plan) -> list[list[Cell]]:
    """Group the sizes.

    A size joins larger ones if its padding costs less than its compiling would.
    """
    groups: dict[Hashable, list[list[Cell]]] = defaultdict(list)
    for cell in sorted(runs, key=lambda cell: -cell.width):
        alike = groups[cell.sizes is None, _has_short_keys(cell), settings.block(cell)]
        together = [*alike[-1], cell] if alike else [cell]
        padded = settings.work(_covering(together)) * (_COST_OF_ANY_SIZE if cell.sizes else 1)
        waste = sum(runs[one] * (padded - settings.work(one)) for one in together)
        if (
            alike
            and together[0].width <= _WIDEST_PADDED
            and waste < plan.compiling * len(alike[-1])
        ):
            alike[-1] = together
        else:
            alike.append([cell])
    return [group for alike in groups.values() for group in alike]


def _padded_to(cell: Cell, padded_size: int) -> Cell:
    n = min(padded_size, SHORT_KEYS) if _has_short_keys(cell) and not cell.sizes else padded_size
    return replace(cell, n=n, sizes=cell.sizes and (n, 0, 0))


def _layouts(experiment: Experiment, plan: Plan) -> dict[Hashable, Layout]:
    """Return the layout for each size of the design."""
    settings, cells = experiment.settings, experiment.cells
    sizes = {(cell.sizes, cell.n): cell for cell in cells}.values()
    missing = {(cell.missing_x, cell.missing_y) for cell in cells}
    runs = dict.fromkeys(sizes, experiment.runs * len(cells) // len(sizes))
    # A user's function may count on the columns that the manual describes.
    pads = plan.warms_up and not experiment.own_functions
    layouts: dict[Hashable, Layout] = {}
    for group in _merged(settings, runs, plan) if pads and len(runs) > _FEW_SIZES else zip(sizes):
        widest, exact = _covering(list(group)) if group[1:] else group[0], not group[1:]
        if pads and experiment.padded_size and widest.width <= _WIDEST_PADDED:
            widest, exact = _padded_to(widest, experiment.padded_size), False
        rows = min(settings.block(group[0]), experiment.usual_runs or experiment.runs)
        layout = _layout(widest, rows, missing, exact)
        layouts |= {(cell.sizes, cell.n): layout for cell in group}
    return layouts


def arrange(experiment: Experiment, plan: Plan, workers: int) -> dict[Shape, list[Cell]]:
    """Group the cells by their shapes, whose calls share the blocks out evenly."""
    settings, layouts = experiment.settings, _layouts(experiment, plan)
    cells = defaultdict(list)
    for cell in experiment.cells:
        cells[_shape(cell, layouts[cell.sizes, cell.n])].append(cell)
    runs = plan.steady(experiment.runs, experiment.usual_runs or experiment.runs)
    blocks = Counter({one: len(cells[one]) * -(-runs // one.layout.rows) for one in cells})
    is_long = runs * sum(map(settings.work, experiment.cells)) > plan.compiling / 2
    share = plan.shared_out(blocks.total(), workers)

    def filled(shape: Shape) -> Shape:
        most = min(share, most_blocks(settings, shape.layout, plan))
        stops_early = shape.layout.is_random or is_long or not plan.warms_up
        layout = replace(
            shape.layout, blocks=even_split(blocks[shape], most), stops_early=stops_early
        )
        return replace(shape, layout=layout)

    return {filled(shape): own for shape, own in cells.items()}
