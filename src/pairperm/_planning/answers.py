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
    """The simulated power of a test, and that of the t-test on the complete pairs.

    Attributes
    ----------
    n, method
        The number of subjects, and the name of the test.
    power, se
        The power of the test, and its Monte Carlo error.
    complete_pairs_power, complete_pairs_se
        The power of the t-test on the complete pairs, and its Monte Carlo error.
    undefined
        The number of runs with too few values for the test. They count as not rejecting.
    runs, seed, n_resamples
        The number of data sets in each simulation, the seed, and the number of replicates in each
        simulated test, which is None for a t or z test.
    groups
        The number of groups. With two, `n` counts the subjects of each, and the complete pairs are
        analysed by Welch's test of their changes.
    assumptions
        A dict of the arguments on which the answer depends.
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
    """The number of subjects that a test needs, and that the t-test on the complete pairs needs.

    Attributes
    ----------
    n, n_se
        The number of subjects to enrol, and its Monte Carlo error.
    method, target
        The name of the test, and the power that was asked for.
    power, se
        The power that was simulated with `n` subjects, and its Monte Carlo error.
    complete_pairs_n, complete_pairs_n_se
        The number for the t-test on the complete pairs, and its Monte Carlo error.
    runs, seed, n_resamples
        The number of data sets in each simulation, the seed, and the number of replicates in each
        simulated test, which is None for a t or z test.
    groups
        The number of groups. With two, `n` counts the subjects of each, and the complete pairs are
        analysed by Welch's test of their changes.
    assumptions
        A dict of the arguments on which the answer depends.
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
    """The smallest difference μx − μy that a test detects with a given power.

    Attributes
    ----------
    difference, se
        The difference, and its Monte Carlo error.
    n, method, target
        The number of subjects, the name of the test, and the power that was asked for.
    complete_pairs_difference, complete_pairs_se
        The difference for the t-test on the complete pairs, and its Monte Carlo error.
    runs, seed, n_resamples
        The number of data sets in each simulation, the seed, and the number of replicates in each
        simulated test, which is None for a t or z test.
    groups
        The number of groups. With two, `n` counts the subjects of each, and the complete pairs are
        analysed by Welch's test of their changes.
    assumptions
        A dict of the arguments on which the answer depends.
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
