"""The answers to questions of planning."""

from dataclasses import dataclass, field
from typing import Any

from pairperm._text import line, printable


def _simpler(groups: int, figure: str) -> str:
    if groups == 1:
        return line("paired-t", f" {figure} (complete pairs only)")
    return line("welch", f" {figure} (complete changes only)")


def _each(groups: int) -> str:
    return " in each group" * (groups > 1)


def _assumed(given: dict[str, Any]) -> list[str]:
    """Repeat everything that the answer depends on, so that it can stand alone in a protocol."""
    if not given:
        return []
    of_x, of_y = (f"{100 * rate:g}%" for rate in given["missing"])
    claim = (
        given["alternative"]
        if given["margin"] is None
        else "margin {:g} to {:g}".format(*given["margin"])
    )
    claim += f", adjusted for the baseline {given['baseline']}" * bool(given["baseline"])
    claim += f", {given['n_resamples'] or 0:,} replicates" * bool(given["n_resamples"])
    spread = "sd of x {sd:g}, var(y)/var(x) {variance_ratio:g}, correlation {rho:g}"
    facts = [
        ("data", f"{given['distribution']}, {spread.format(**given)}"),
        ("missing", f"{of_x} of x and {of_y} of y, completely at random"),
        ("test", f"alpha {given['alpha']:g}, {claim}"),
    ]
    if given["groups"] > 1:
        facts.insert(
            2, ("groups", "two of equal size, alike in spread, correlation and missing values")
        )
    if (difference := given["difference"]) is not None:
        where = " in the group minus that in the reference" * (given["groups"] > 1)
        facts.insert(0, ("difference", f"{difference:g}, of mean(x) − mean(y){where}"))
    return ["Assumptions", *(line(label, f" {printable(text)}") for label, text in facts)]


@dataclass(frozen=True, repr=False)
class PowerResult:
    """The power of `method` and of the t-test on complete pairs, each with its Monte Carlo error.

    `undefined` counts the runs with too few values for the method. They do not reject.
    `n_resamples` is the number of replicates that each simulated test had, if any.
    With two `groups`, `n` counts each, and Welch's test takes the complete pairs' changes.
    `assumptions` holds the arguments that the answer depends on.
    """

    n: int
    method: str
    power: float
    se: float
    complete_pairs_power: float
    complete_pairs_se: float
    runs: int
    undefined: int
    seed: int
    n_resamples: int | None = None
    groups: int = 1
    assumptions: dict[str, Any] = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        return "\n".join(
            [
                f"Power with {self.n:,} subjects{_each(self.groups)} (± Monte Carlo error)",
                line(self.method, f" {self.power:.4f} ± {self.se:.4f}"),
                _simpler(
                    self.groups, f"{self.complete_pairs_power:.4f} ± {self.complete_pairs_se:.4f}"
                ),
                line(
                    "runs",
                    f" {self.runs:,}, of which {self.undefined:,} undefined; seed {self.seed}",
                ),
                *_assumed(self.assumptions),
            ]
        )


@dataclass(frozen=True, repr=False)
class SampleSizeResult:
    """The subjects needed by `method` and by the t-test on complete pairs.

    `n_se` is the Monte Carlo error of `n`; `power` and `se` were measured at `n`.
    """

    n: int
    n_se: float
    method: str
    target: float
    power: float
    se: float
    complete_pairs_n: int
    complete_pairs_n_se: float
    runs: int
    seed: int
    n_resamples: int | None = None
    groups: int = 1
    assumptions: dict[str, Any] = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        return "\n".join(
            [
                f"Subjects to enrol{_each(self.groups)} for a power of {self.target:g} "
                "(± Monte Carlo error)",
                line(
                    self.method,
                    f" {self.n:,} ± {self.n_se:.1f}, with power {self.power:.4f} ± {self.se:.4f}",
                ),
                _simpler(
                    self.groups, f"{self.complete_pairs_n:,} ± {self.complete_pairs_n_se:.1f}"
                ),
                line("runs", f" {self.runs:,} at each size near the answer; seed {self.seed}"),
                *_assumed(self.assumptions),
            ]
        )


@dataclass(frozen=True, repr=False)
class DetectableDifference:
    """The least μx − μy that `method`, and the t-test on complete pairs, detect with some power.

    `se` and `complete_pairs_se` are their Monte Carlo errors.
    """

    difference: float
    se: float
    n: int
    method: str
    target: float
    complete_pairs_difference: float
    complete_pairs_se: float
    runs: int
    seed: int
    n_resamples: int | None
    groups: int = 1
    assumptions: dict[str, Any] = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        baseline = f"{self.complete_pairs_difference:.4g} ± {self.complete_pairs_se:.2g}"
        return "\n".join(
            [
                f"Difference that {self.n:,} subjects{_each(self.groups)} detect with a power of "
                f"{self.target:g} (± Monte Carlo error)",
                line(self.method, f" {self.difference:.4g} ± {self.se:.2g}"),
                _simpler(self.groups, baseline),
                line(
                    "runs", f" {self.runs:,} at each difference near the answer; seed {self.seed}"
                ),
                *_assumed(self.assumptions),
            ]
        )
