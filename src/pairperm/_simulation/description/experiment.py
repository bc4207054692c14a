"""A study spelled out as cells and settings, checked as a whole before any work."""

import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from pairperm._errors import InputError, warn
from pairperm._methods import METHODS
from pairperm._methods.shared.method import Method
from pairperm._methods.shared.user_methods import UserMethod
from pairperm._random.distributions import Distribution
from pairperm._random.streams import MAX_SUBJECTS
from pairperm._simulation.description.study_file import OwnMethod, Study
from pairperm._user_code.functions import UserFunction
from pairperm._user_code.identity import Case

_MOST_CASES = 40
MAX_CELLS = 100_000
# Intervals and the crossed test hold every replicate of a block at once.
MAX_HELD_REPLICATES = 25_000_000
MAX_BLOCK_VALUES = 25_000_000


def _name_of(law: Distribution | UserFunction) -> str:
    return str(law) if isinstance(law, Distribution) else law.name


@dataclass(frozen=True)
class Cell:
    distribution: Distribution | UserFunction
    sizes: tuple[int, int, int] | None
    n: int
    missing_x: float
    missing_y: float
    missing_dependence: float
    rho: float
    variance_ratio: float
    delta: float
    round_to: float

    def columns(self) -> dict[str, Any]:
        fixed = self.sizes is not None
        return {
            "distribution": _name_of(self.distribution),
            **dict(zip(("n_pairs", "n_x_only", "n_y_only"), self.sizes or [None] * 3, strict=True)),
            "n": self.n,
            "missing_x": None if fixed else self.missing_x,
            "missing_y": None if fixed else self.missing_y,
            "missing_dependence": None if fixed else self.missing_dependence,
            "rho": self.rho,
            "variance_ratio": self.variance_ratio,
            "delta": self.delta,
            "round_to": self.round_to,
        }

    @classmethod
    def of(cls, columns: Mapping[str, Any], law: Distribution | UserFunction) -> "Cell":
        pairs, x_only, y_only = (columns[f"n_{part}"] for part in ("pairs", "x_only", "y_only"))
        numbers = (columns[one.name] or 0.0 for one in fields(cls)[3:])
        return cls(law, None if pairs is None else (pairs, x_only, y_only), columns["n"], *numbers)

    @cached_property
    def label(self) -> str:
        """Keys the cell's random stream and its stored results, so its form must never change."""
        return json.dumps(self.columns())

    @property
    def cuts(self) -> list[float]:
        return self.distribution.cuts if isinstance(self.distribution, Distribution) else []

    @property
    def width(self) -> int:
        """The values in one run."""
        return self.n + (self.sizes[0] if self.sizes else self.n)


def has_interval(method: Method) -> bool:
    """Whether a simulation can measure its interval: inversion would rerun every run's test."""
    return method.estimand.null is None and bool({"wald", "quantile"} & set(method.intervals))


@dataclass(frozen=True)
class Settings:
    """What a worker needs to know besides the cell. All of it shapes the counts."""

    seed: int
    n_resamples: int
    block_size: int | None
    alphas: tuple[float, ...]
    alternative: str
    methods: tuple[str | UserMethod, ...]
    weight: str | float
    pvalue_rule: str
    intervals: bool
    dtype: str
    # For planning only: test for equivalence within (low, high) instead.
    margin: tuple[float, float] | None = None

    def resolved(self) -> list[Method]:
        return [
            METHODS[method] if isinstance(method, str) else method.method(self.alternative)
            for method in self.methods
        ]

    @cached_property
    def holds_replicates(self) -> bool:
        return any(
            method.variant == "crossed" or (self.intervals and "quantile" in method.intervals)
            for method in self.resolved()
        )

    @cached_property
    def resampled(self) -> int:
        return sum(bool(method.resampling) for method in self.resolved())

    def work(self, cell: Cell) -> int:
        """A rough cost of one run, in replicate statistics."""
        per_replicate = 1 + cell.width // 100 if cell.sizes else cell.n // 4
        return 5 * cell.width + self.resampled * self.n_resamples * max(1, per_replicate)

    def block(self, cell: Cell) -> int:
        """The runs that share one draw of replicates; fewer where a run is very large."""
        default = min(-(-self.n_resamples // 4), 250, 2_000_000 // cell.width)
        return self.block_size or max(1, default)


@dataclass(frozen=True)
class Experiment:
    settings: Settings
    cells: tuple[Cell, ...]
    runs: int
    # For one of a series that should share compiled code: the most runs and subjects to expect.
    usual_runs: int | None = None
    room: int | None = None

    @cached_property
    def laws(self) -> dict[str, Distribution | UserFunction]:
        """By their names in the table."""
        return {_name_of(law): law for law in dict.fromkeys(c.distribution for c in self.cells)}

    @cached_property
    def own_functions(self) -> list[UserFunction]:
        laws = self.laws.values()
        methods = [one.function for one in self.settings.methods if isinstance(one, UserMethod)]
        return [*(law for law in laws if isinstance(law, UserFunction)), *methods]


def _cases(study: Study) -> list[Case]:
    """For trying users' functions: each value of each factor, as far as that takes few cases."""
    design, rate = study.design, max(*study.design.missing_x, *study.design.missing_y) / 2
    sizes = design.sizes or [
        (n - 2 * int(rate * n), int(rate * n), int(rate * n)) for n in design.n or ()
    ]
    axes: list[list[Any]] = [sizes, design.rho, design.variance_ratio, design.delta]
    axes = [axis[:: -(-len(axis) // _MOST_CASES)] for axis in axes]
    rows = itertools.islice(zip(*map(itertools.cycle, axes), strict=False), max(map(len, axes)))
    return [Case._make((*row, study.alternative)) for row in rows if sum(row[0]) <= MAX_SUBJECTS]


def _cells(study: Study) -> tuple[Cell, ...]:
    design = study.design
    laws = [
        Distribution.parse(law)
        if isinstance(law, str) and ":" not in law
        else UserFunction.load(law, study._folder, "generator", _cases(study))
        for law in design.distribution
    ]
    _require_distinct("distribution", list(map(_name_of, laws)))
    sizes = [(size, sum(size)) for size in design.sizes or ()] + [(None, n) for n in design.n or ()]
    axes: list[list[Any]] = [
        laws, sizes, design.missing_x, design.missing_y, design.missing_dependence,
        design.rho, design.variance_ratio, design.delta, design.round_to,
    ]  # fmt: skip
    count = math.prod(map(len, axes))
    if count > MAX_CELLS:
        raise InputError(f"The design has {count:,} cells; the limit is {MAX_CELLS:,}.")
    return tuple(Cell(law, *size, *rest) for law, size, *rest in itertools.product(*axes))


def _require_distinct(what: str, names: list[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"More than one {what} is named {name!r}; give each its own name.")


def _method(entry: str | OwnMethod, study: Study) -> str | UserMethod:
    if isinstance(entry, str):
        return entry
    role = "statistic" if entry.test is None else "test"
    function = UserFunction.load(
        entry.test or entry.statistic or "", study._folder, role, _cases(study)
    )
    return UserMethod(entry.name or function.name, function, permuted=entry.test is None)


def _check_sizes(cell: Cell, settings: Settings) -> None:
    where = f"design.sizes {list(cell.sizes)}" if cell.sizes else f"design.n {cell.n}"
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
        # With random sizes, refuse only what no run could meet.
        singles = [(0, 0), (2, 0), (1, 1), (2, 1), (2, 2)]
        possible = [cell.sizes] if cell.sizes else [(cell.n - sum(two), *two) for two in singles]
        if not any(method.sizes.allow(*sizes) for sizes in possible):
            raise InputError(
                f"{where} is too small for, or does not suit, the method {method.name!r}, "
                f"which needs {method.sizes.needs}."
            )
        if cell.sizes and method.takes_weight:
            n1, n2, n3 = cell.sizes
            uses_pairs, uses_singles = method.uses(n1, n2, n3, "subjects")
            if unused := (0 if uses_pairs else 2 * n1) + (0 if uses_singles else n2 + n3):
                warn(f"{where}: {method.name} leaves {unused} values of each run unused.")


def _check_outcomes(cell: Cell, methods: list[Method]) -> None:
    law = cell.distribution
    if cell.cuts and cell.variance_ratio != 1:
        raise InputError(
            f"design.variance_ratio must be 1 with the distribution {law}: otherwise the two arms' "
            "scores would differ even at delta 0."
        )
    for method in methods:
        if method.sees == "binary" and isinstance(law, Distribution) and law.family != "binary":
            raise InputError(f"{method.name} needs the distribution 'binary(p=...)', not {law}.")


def _warn_if_out_of_reach(settings: Settings) -> None:
    alpha = min(settings.alphas)
    for method in settings.resolved():
        size = (settings.n_resamples + 1) ** (2 if method.variant == "crossed" else 1)
        is_free = method.variant == "randomised" or settings.pvalue_rule == "paper"
        floor = method.smallest_pvalue(size, settings.alternative)
        if method.resampling and not is_free and floor > alpha * (1 + 1e-12):
            enough = 50 / alpha ** (1 / max(1, len(method.factors)))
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
    )
    methods = settings.resolved()
    _require_distinct("method", [method.name for method in methods])
    for method in methods:
        if not method.one_sided and study.alternative != "two-sided":
            raise InputError(f"alternative: the method {method.name!r} is two-sided only.")
    cells = _cells(study)
    for cell in {(cell.sizes, cell.n): cell for cell in cells}.values():
        _check_sizes(cell, settings)
    for cell in {(cell.distribution, cell.variance_ratio): cell for cell in cells}.values():
        _check_outcomes(cell, methods)
    _warn_if_out_of_reach(settings)
    return Experiment(settings, cells, study.runs)
