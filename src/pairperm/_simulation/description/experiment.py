"""An experiment is a study spelled out: its cells, and the settings that all of them share."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from pairperm._methods import METHODS
from pairperm._methods.shared.method import Method
from pairperm._methods.shared.user_methods import UserMethod
from pairperm._random.distributions import Distribution
from pairperm._simulation.description.population import Mechanism, Values, change_by_rounding
from pairperm._user_code.functions import UserFunction
from pairperm._user_code.trials import Case

# Every table has these. Any further factors follow them.
DESIGN_COLUMNS = (
    "distribution", "n_pairs", "n_x_only", "n_y_only", "rho", "variance_ratio", "delta",
    "n", "missing_x", "missing_y", "missing_dependence", "round_to",
)  # fmt: skip
_WORK_OF_A_CALL = 50_000  # of a user's test of one data set, which is taken to be a third of a ms


def name_of(distribution: Distribution | UserFunction) -> str:
    return str(distribution) if isinstance(distribution, Distribution) else distribution.name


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
    missing_self: float = 0.0
    on_observed: bool = False  # whether values go missing because of others as an analyst sees them
    own: tuple[tuple[str, float | str | bool], ...] = ()  # the user's factors, sorted by name

    def columns(self) -> dict[str, Any]:
        fixed = self.sizes is not None
        return {
            "distribution": name_of(self.distribution),
            **dict(zip(("n_pairs", "n_x_only", "n_y_only"), self.sizes or [None] * 3, strict=True)),
            "n": self.n,
            "missing_x": None if fixed else self.missing_x,
            "missing_y": None if fixed else self.missing_y,
            "missing_dependence": None if fixed else self.missing_dependence,
            "rho": self.rho,
            "variance_ratio": self.variance_ratio,
            "delta": self.delta,
            "round_to": self.round_to,
            # Only where they are used, or the labels of all other cells would change.
            **({"missing_self": self.missing_self} if self.missing_self else {}),
            **({"missing_on": "observed"} if self.on_observed else {}),
            **dict(self.own),
        }

    @classmethod
    def of(cls, columns: Mapping[str, Any], distribution: Distribution | UserFunction) -> "Cell":
        pairs, x_only, y_only = (columns[f"n_{part}"] for part in ("pairs", "x_only", "y_only"))
        numbers = {one.name: columns.get(one.name) or 0.0 for one in fields(cls)[3:-2]}
        # A generator may have a factor of that name.
        is_own = any("missing_on" in case.factors for case in getattr(distribution, "cases", ()))
        on_observed = "missing_on" in columns and not is_own
        usual = (*DESIGN_COLUMNS, *numbers, *["missing_on"] * on_observed)
        own = tuple(item for item in columns.items() if item[0] not in usual)
        sizes = None if pairs is None else (pairs, x_only, y_only)
        return cls(distribution, sizes, columns["n"], **numbers, on_observed=on_observed, own=own)

    @cached_property
    def label(self) -> str:
        """Return the key of the cell's random stream and stored results.

        Its form must never change.
        """
        return json.dumps(self.columns())

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.distribution, Distribution)

    @property
    def runs_on_numpy(self) -> bool:
        """Return whether NumPy can generate the data. If it cannot, `returns_more` is None."""
        return getattr(self.distribution, "returns_more", False) is not None

    @property
    def values(self) -> Values:
        numbers = (self.rho, self.variance_ratio, self.delta, self.round_to)
        return Values(self.distribution, 0 if self.is_built_in else self.n, *numbers, self.own)

    @property
    def mechanism(self) -> Mechanism:
        return Mechanism(
            (self.missing_x, self.missing_y), self.missing_dependence, self.missing_self
        )

    @cached_property
    def truth(self) -> float:
        """Return the expected mean of x minus that of y, before any value is lost."""
        if not self.round_to or not self.runs_on_numpy:
            return self.truth_before_rounding
        pairs, *unpaired = self.sizes or (1, 0, 0)
        x_share, y_share = (count / max(1, pairs + count) for count in unpaired)
        return self.truth_before_rounding + change_by_rounding(self.values, (x_share, y_share))

    @cached_property
    def truth_before_rounding(self) -> float:
        distribution = self.distribution
        if isinstance(distribution, Distribution):
            return 0.0 - distribution.mean_gain(self.delta)
        if not distribution.returns_more:
            return 0.0 - self.delta
        numbers = (self.rho, self.variance_ratio, self.delta)
        return distribution.true_difference(Case((self.n, 0, 0), *numbers, "", dict(self.own)))

    @property
    def cuts(self) -> list[float]:
        return self.distribution.cuts if isinstance(self.distribution, Distribution) else []

    @property
    def width(self) -> int:
        """Return the number of values in one run."""
        return self.n + (self.sizes[0] if self.sizes else self.n)


@dataclass(frozen=True)
class Span:
    """Runs start to stop of a cell: whole blocks, and at the study's end perhaps a part of one."""

    cell: Cell
    start: int
    stop: int

    def blocks(self, rows: int) -> int:
        return -(-(self.stop - self.start) // rows)


def suits_values(method: Method, distribution: Distribution | UserFunction) -> bool:
    """Return whether the values suit a method. A user's generator is trusted to give 0 and 1."""
    return (
        method.estimand.scale != "binary" or getattr(distribution, "family", "binary") == "binary"
    )


def has_interval(method: Method) -> bool:
    """Return whether a study can measure a method's interval.

    Inversion would rerun every run's test.
    """
    return method.estimand.null is None and method.reports_se


@dataclass(frozen=True)
class Renamed:
    """A built-in method under another name, and perhaps with a weight of its own."""

    name: str
    base: str
    weight: str | float | None

    def method(self, _alternative: str) -> Method:
        return replace(METHODS[self.base], name=self.name, weight=self.weight)


@dataclass(frozen=True)
class Settings:
    """What a worker needs to know besides the cell. All of it shapes the counts."""

    seed: int
    n_resamples: int
    block_size: int | None
    alphas: tuple[float, ...]
    alternative: str
    methods: tuple[str | Renamed | UserMethod, ...]
    weight: str | float
    pvalue_rule: str
    intervals: bool
    dtype: str
    estimates: bool = False
    reference: str | None = None
    size_adjusted: bool = False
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

    @cached_property
    def calls_each_run(self) -> bool:
        """Return whether a user's test takes one data set at a time, on the host."""
        return any(
            isinstance(one, UserMethod) and one.function.role == "unvectorized"
            for one in self.methods
        )

    @cached_property
    def _own_work(self) -> int:
        draws = sum(one.function.draws or 0 for one in self.methods if isinstance(one, UserMethod))
        return _WORK_OF_A_CALL * self.calls_each_run + 2 * draws

    @property
    def needs_truth(self) -> bool:
        return self.intervals or self.estimates

    def work(self, cell: Cell) -> int:
        """Return a rough cost of one run, in replicate statistics."""
        return self.work_of_a_run(cell.width, None if cell.sizes else cell.n)

    @cached_property
    def _work_by_width(self) -> dict[int, int]:
        return {}

    def _formula_work(self, width: int) -> int:
        if width not in self._work_by_width:  # a study asks for each of its many cells
            resampled = [method for method in self.resolved() if method.resampling]
            self._work_by_width[width] = sum(one.replicate_work(width) for one in resampled)
        return self._work_by_width[width]

    def work_of_a_run(self, width: int, random_subjects: int | None) -> int:
        products = 1 + width // 100 if random_subjects is None else max(1, random_subjects // 4)
        per_replicate = self.resampled * products + self._formula_work(width)
        return 5 * width + self._own_work + self.n_resamples * per_replicate

    def block(self, cell: Cell) -> int:
        """Return how many runs share one draw of replicates, which is fewer for large runs."""
        default = min(-(-self.n_resamples // 4), 250, 2_000_000 // cell.width)
        return self.block_size or max(1, default)


@dataclass(frozen=True)
class Experiment:
    settings: Settings
    cells: tuple[Cell, ...]
    runs: int  # with a precision, about the most that a cell takes
    precision: float | None = None
    # For one of a series that should share compiled code: the most runs and subjects to expect.
    usual_runs: int | None = None
    padded_size: int | None = None

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Return the number of each cell, by its label."""
        return {cell.label: number for number, cell in enumerate(self.cells)}

    @cached_property
    def distributions(self) -> dict[str, Distribution | UserFunction]:
        """Return the distributions by their names in the table."""
        return {
            name_of(distribution): distribution
            for distribution in dict.fromkeys(c.distribution for c in self.cells)
        }

    @cached_property
    def work(self) -> int:
        """Return a rough cost of all runs, in replicate statistics."""
        return self.runs * sum(map(self.settings.work, self.cells))

    @cached_property
    def own_functions(self) -> list[UserFunction]:
        distributions = self.distributions.values()
        methods = [one.function for one in self.settings.methods if isinstance(one, UserMethod)]
        return [
            *(
                distribution
                for distribution in distributions
                if isinstance(distribution, UserFunction)
            ),
            *methods,
        ]
