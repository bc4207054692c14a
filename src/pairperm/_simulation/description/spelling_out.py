"""From a study file to an experiment, checked as a whole before any work."""

import itertools
import math
from typing import Any

from pairperm._errors import InputError, warn
from pairperm._methods.shared.method import Method
from pairperm._methods.shared.user_methods import UserMethod
from pairperm._random.distributions import Distribution
from pairperm._random.streams import MAX_SUBJECTS
from pairperm._simulation.description.design_keys import Design
from pairperm._simulation.description.experiment import (
    Cell,
    Experiment,
    Renamed,
    Settings,
    name_of,
    suits_values,
)
from pairperm._simulation.description.measure_keys import check_measures
from pairperm._simulation.description.study_file import (
    OwnMethod,
    Study,
    WeightedMethod,
    designs_of,
)
from pairperm._user_code.functions import UserFunction
from pairperm._user_code.trials import Case, Role

_MOST_CASES = 40
MAX_CELLS = 500_000
# Intervals and the crossed test hold every replicate of a block at once.
MAX_HELD_REPLICATES = 25_000_000
MAX_BLOCK_VALUES = 25_000_000


def _cases(study: Study, designs: list[Design]) -> list[Case]:
    cases = [case for design in designs for case in _cases_of(design, study.alternative)]
    return cases[:: -(-len(cases) // _MOST_CASES) or 1]


def _cases_of(design: Design, alternative: str) -> list[Case]:
    """List a few cases on which to try users' functions, covering each level if possible."""
    rate = max(*design.missing_x, *design.missing_y) / 2
    sizes = design.sizes or [
        (n - 2 * int(rate * n), int(rate * n), int(rate * n)) for n in design.n or ()
    ]
    axes: list[list[Any]] = [sizes, design.rho, design.variance_ratio, design.delta]
    axes += design.own.values()
    axes = [axis[:: -(-len(axis) // _MOST_CASES)] for axis in axes]
    rows = itertools.islice(zip(*map(itertools.cycle, axes), strict=False), max(map(len, axes)))
    return [
        Case(size, rho, ratio, delta, alternative, dict(zip(design.own, own, strict=True)))
        for size, rho, ratio, delta, *own in rows
        if sum(size) <= MAX_SUBJECTS
    ]


def _check_generator(distribution: Distribution | UserFunction, design: Design) -> None:
    if isinstance(distribution, UserFunction):
        distribution.require_factors(list(design.own))
        if design.sizes and distribution.makes_missing:
            warn(
                f"Your generator {distribution.name!r} returns NaN. With sizes, such a run is "
                "undefined. Give n in place of sizes to treat those values as missing."
            )
    elif design.own:
        raise InputError(
            f"design.own: only a generator of your own takes factors, and {distribution} does "
            f"not take {', '.join(design.own)}."
        )


def _distributions(study: Study) -> dict[Any, Distribution | UserFunction]:
    """Load each once, however many tables name it. A function is known by its identity."""
    designs, distributions = designs_of(study), dict[Any, Distribution | UserFunction]()
    for entry in (entry for design in designs for entry in design.distribution):
        if _key(entry) in distributions:
            continue
        if isinstance(entry, str) and ":" not in entry:
            distributions[entry] = Distribution.parse(entry)
        else:
            cases = _cases(study, [design for design in designs if entry in design.distribution])
            distributions[_key(entry)] = UserFunction.load(entry, study._folder, "generator", cases)
    _require_distinct("distribution", list(map(name_of, distributions.values())))
    return distributions


def _key(entry: Any) -> Any:
    return entry if isinstance(entry, str) else id(entry)


def _axes(design: Design, distributions: dict[Any, Distribution | UserFunction]) -> list[list[Any]]:
    """Return the levels of each field of a cell."""
    own = [distributions[_key(entry)] for entry in design.distribution]
    for distribution in own:
        _check_generator(distribution, design)
    sizes = [(size, sum(size)) for size in design.sizes or ()] + [(None, n) for n in design.n or ()]
    on_observed = [kind == "observed" for kind in design.missing_on] if design.n else [False]
    factors = [[(name, level) for level in design.own[name]] for name in sorted(design.own)]
    if math.prod(map(len, factors)) > MAX_CELLS:
        raise InputError(f"design.own makes more cells than the limit of {MAX_CELLS:,}.")
    return [
        own, sizes, design.missing_x, design.missing_y, design.missing_dependence,
        design.rho, design.variance_ratio, design.delta, design.round_to, design.missing_self,
        on_observed,
        list(itertools.product(*factors)),
    ]  # fmt: skip


def _cells(study: Study) -> tuple[Cell, ...]:
    """Join the cells of all tables. One that is in several counts once."""
    distributions = _distributions(study)
    tables = [_axes(design, distributions) for design in designs_of(study)]
    count = sum(math.prod(map(len, axes)) for axes in tables)
    if count > MAX_CELLS:
        raise InputError(f"The design has {count:,} cells; the limit is {MAX_CELLS:,}.")
    cells = (
        Cell(distribution, *size, *rest)
        for axes in tables
        for distribution, size, *rest in itertools.product(*axes)
    )
    return tuple({cell.label: cell for cell in cells}.values())


def _require_distinct(what: str, names: list[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"More than one {what} is named {name!r}; give each its own name.")


def _method(entry: str | WeightedMethod | OwnMethod, study: Study) -> str | Renamed | UserMethod:
    if isinstance(entry, str):
        return entry
    if isinstance(entry, WeightedMethod):
        usual = entry.method + f", weight {entry.weight}" * (entry.weight is not None)
        return Renamed(entry.name or usual, entry.method, entry.weight)
    role: Role = (
        "statistic" if entry.test is None else "test" if entry.vectorized else "unvectorized"
    )
    function = UserFunction.load(
        entry.test or entry.statistic or "", study._folder, role, _cases(study, designs_of(study))
    )
    return UserMethod(entry.name or function.name, function, permuted=entry.test is None)


def _where(cell: Cell) -> str:
    return f"design.sizes {list(cell.sizes)}" if cell.sizes else f"design.n {cell.n}"


def _suits_sizes(method: Method, cell: Cell) -> bool:
    """Return whether the sizes suit a method.

    With random sizes, it is enough that some run could.
    """
    unpaired = [(0, 0), (2, 0), (1, 1), (2, 1), (2, 2)]
    possible = [cell.sizes] if cell.sizes else [(cell.n - sum(two), *two) for two in unpaired]
    return any(method.sizes.allow(*sizes) for sizes in possible)


def _require_a_use(method: Method, cells: list[Cell]) -> None:
    """Refuse a method that suits no cell. It is undefined in the cells that it does not suit."""
    if not (fitting := [cell for cell in cells if _suits_sizes(method, cell)]):
        raise InputError(
            f"{_where(cells[0])} is too small for, or does not suit, the method {method.name!r}, "
            f"which needs {method.sizes.needs}."
        )
    if not any(suits_values(method, cell.distribution) for cell in fitting):
        raise InputError(
            f"{method.name} needs the distribution 'binary(p=...)', not {fitting[0].distribution}."
        )


def _check_sizes(cell: Cell, settings: Settings) -> None:
    where = _where(cell)
    if not 2 <= cell.n <= MAX_SUBJECTS:
        raise InputError(f"{where}: too small or large; a run has 2 to {MAX_SUBJECTS:,} subjects.")
    block = settings.block(cell)
    if block * cell.width > MAX_BLOCK_VALUES:
        raise InputError(
            f"{where}: a block of {block:,} runs holds over {MAX_BLOCK_VALUES:,} values, "
            "which is the limit. Lower block_size."
        )
    if settings.holds_replicates and block * settings.n_resamples > MAX_HELD_REPLICATES:
        raise InputError(
            f"With intervals or the crossed test, block_size × n_resamples may be at most "
            f"{MAX_HELD_REPLICATES:,}, not {block * settings.n_resamples:,}. Lower block_size."
        )
    for method in settings.resolved():
        if cell.sizes and method.takes_weight and _suits_sizes(method, cell):
            n1, n2, n3 = cell.sizes
            uses_pairs, uses_unpaired = method.uses(n1, n2, n3, "subjects")
            if unused := (0 if uses_pairs else 2 * n1) + (0 if uses_unpaired else n2 + n3):
                warn(f"{where}: {method.name} leaves {unused} values of each run unused.")


def _check_outcomes(cell: Cell) -> None:
    distribution = cell.distribution
    if cell.on_observed and not cell.runs_on_numpy:
        raise InputError(
            f'With missing_on = "observed", your generator {name_of(distribution)!r} must run '
            "on NumPy too."
        )
    if cell.cuts and cell.variance_ratio != 1:
        raise InputError(
            f"design.variance_ratio must be 1 with the distribution {distribution}. Otherwise "
            "the scores of x and y would differ even at delta 0."
        )


def _warn_if_out_of_reach(settings: Settings) -> None:
    alpha = min(settings.alphas)
    for method in settings.resolved():
        size = (settings.n_resamples + 1) ** (2 if method.variant == "crossed" else 1)
        is_free = method.variant == "randomised" or settings.pvalue_rule == "paper"
        floor = method.smallest_pvalue(size, settings.alternative)
        if method.resampling and not is_free and floor > alpha * (1 + 1e-12):
            enough = 50 / method.level_of_parts(alpha)
            warn(
                f"With n_resamples = {settings.n_resamples:,}, {method.name} has no p-value below "
                f"{floor:.2g}, and never rejects at alpha = {alpha:g}. Use about {enough:,.0f}."
            )


def make_experiment(study: Study, seed: int) -> Experiment:
    settings = Settings(
        seed=seed,
        n_resamples=study.n_resamples,
        block_size=study.block_size,
        alphas=tuple(study.alpha),
        alternative=study.alternative,
        methods=tuple(_method(entry, study) for entry in study.methods),
        weight=study.weight,
        pvalue_rule=study.pvalue_rule,
        intervals=study.intervals,
        dtype=study.dtype,
        estimates=study.estimates,
        reference=study.reference,
        size_adjusted=study.size_adjusted,
    )
    methods = settings.resolved()
    _require_distinct("method", [method.name for method in methods])
    for method in methods:
        if not method.one_sided and study.alternative != "two-sided":
            raise InputError(f"alternative: the method {method.name!r} is two-sided only.")
    cells = _cells(study)
    for cell in {(cell.sizes, cell.n): cell for cell in cells}.values():
        _check_sizes(cell, settings)
    for cell in {
        (cell.distribution, cell.variance_ratio, cell.on_observed): cell for cell in cells
    }.values():
        _check_outcomes(cell)
    kinds = list({(cell.distribution, cell.sizes, cell.n): cell for cell in cells}.values())
    for method in methods:
        _require_a_use(method, kinds)
    _warn_if_out_of_reach(settings)
    runs = study.runs
    if study.precision:  # for a rate of ½, and at least a block
        runs = max(math.ceil(0.25 / study.precision**2), *map(settings.block, cells))
    check_measures(experiment := Experiment(settings, cells, runs, study.precision))
    return experiment
