"""Power and sample size, by simulation."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypedDict, Unpack

import numpy as np
from scipy.special import ndtri

from pairperm._backends import choose_name
from pairperm._errors import InputError, finite_number, proportion, whole_number
from pairperm._keywords import Default, spelled_out
from pairperm._methods import get_method
from pairperm._random.streams import resolve_seed
from pairperm._resampling.tails import Tails, tail_level
from pairperm._simulation.experiment import make_experiment
from pairperm._simulation.runner import Runner
from pairperm._simulation.study import Study
from pairperm._text import line

MAX_PLANNED_SUBJECTS = 20_000
_FEWEST_SUBJECTS = 5
_BASELINE = "paired-t"


@dataclass(frozen=True, repr=False)
class PowerResult:
    """The power of `method` and of the t-test on complete pairs, each with its Monte Carlo error.

    `undefined` counts the runs with too few values for the method. They do not reject.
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

    def __repr__(self) -> str:
        return "\n".join(
            [
                f"Power with {self.n:,} subjects (± Monte Carlo error)",
                line(self.method, f" {self.power:.4f} ± {self.se:.4f}"),
                line(
                    _BASELINE,
                    f" {self.complete_pairs_power:.4f} ± {self.complete_pairs_se:.4f} "
                    "(complete pairs only)",
                ),
                line(
                    "runs",
                    f" {self.runs:,}, of which {self.undefined:,} undefined; seed {self.seed}",
                ),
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

    def __repr__(self) -> str:
        return "\n".join(
            [
                f"Subjects to enrol for a power of {self.target:g} (± Monte Carlo error)",
                line(
                    self.method,
                    f" {self.n:,} ± {self.n_se:.1f}, with power {self.power:.4f} ± {self.se:.4f}",
                ),
                line(
                    _BASELINE,
                    f" {self.complete_pairs_n:,} ± {self.complete_pairs_n_se:.1f} "
                    "(complete pairs only)",
                ),
                line("runs", f" {self.runs:,} at each size tried; seed {self.seed}"),
            ]
        )


class Scenario(TypedDict, total=False):
    """`power` documents these."""

    sd: Annotated[float, Default(1.0)]
    rho: Annotated[float, Default(0.0)]
    variance_ratio: Annotated[float, Default(1.0)]
    missing: Annotated[float | tuple[float, float], Default(0.0)]
    distribution: Annotated[str | Callable[..., Any], Default("normal")]
    method: Annotated[str, Default("permutation")]
    alpha: Annotated[float, Default(0.05)]
    alternative: Annotated[str, Default("two-sided")]
    runs: Annotated[int, Default(10_000)]
    n_resamples: Annotated[int, Default(999)]
    rng: Annotated[Any, Default(None)]
    backend: Annotated[str | None, Default(None)]
    executor: Annotated[Any, Default(None)]


class _Simulator:
    """Simulates a scenario at any number of subjects."""

    def __init__(self, difference: Any, scenario: Mapping[str, Any]) -> None:
        sd, missing, executor = scenario["sd"], scenario["missing"], scenario["executor"]
        design = {key: scenario[key] for key in ("rho", "variance_ratio", "distribution")}
        keys = {
            key: scenario[key] for key in ("alpha", "alternative", "runs", "n_resamples", "backend")
        } | {"seed": resolve_seed(scenario["rng"])}
        if finite_number("sd", sd) <= 0:
            raise InputError(f"sd must be positive, not {sd!r}.")
        rates = [missing] * 2 if np.ndim(missing) == 0 else list(missing)
        self.missing = [finite_number("missing", rate) for rate in rates]
        if len(rates) != 2 or not all(0 <= rate < 1 for rate in self.missing):
            raise InputError(
                "missing must be a rate from 0 to below 1, or one for x and one for y, not "
                f"{missing!r}."
            )
        for name, value in (design | {"alpha": keys["alpha"]}).items():
            if np.ndim(value):
                raise InputError(f"{name} must be a single value here; simulate() takes lists.")
        self.effect = finite_number("difference", difference) / sd
        # A study's delta is added to y.
        self.design, self.keys, self.executor = design | {"delta": -self.effect}, keys, executor
        self.seed = keys["seed"]

    def study(self, n: int, methods: list[str]) -> Study:
        sizes: dict[str, Any] = {"n": n, "missing_x": self.missing[0], "missing_y": self.missing[1]}
        design = self.design | (sizes if any(self.missing) else {"sizes": [n, 0, 0]})
        return Study(**self.keys, methods=list(dict.fromkeys(methods)), design=design)

    def rows(self, n: int, methods: list[str]) -> list[Any]:
        study = self.study(n, methods)
        table = Runner(
            make_experiment(study, self.seed), choose_name(study.backend), self.executor
        ).run()
        return [table[table.method == method].iloc[0] for method in methods]


@spelled_out
def power(n: int, difference: float, **keywords: Unpack[Scenario]) -> PowerResult:
    """The power of a test with n subjects, some of whose values go missing at random.

    Parameters
    ----------
    n
        The subjects enrolled.
    difference
        The true μx − μy, in the unit of `sd`.
    sd, variance_ratio, rho
        The standard deviation of x, var(y)/var(x), and the correlation within a pair.
    missing
        The chance that a value is missing: one for both arms, or (for x, for y).
    distribution, method, alpha, alternative, runs, n_resamples, backend, executor
        As in a study.
    rng
        A seed or a NumPy Generator.

    Examples
    --------
    >>> result = power(40, 0.5, rho=0.5, missing=0.2, runs=1000, rng=1)
    >>> result.power > result.complete_pairs_power
    True
    """
    simulator, method = _Simulator(difference, keywords), keywords["method"]
    n = whole_number("n", n, 2, MAX_PLANNED_SUBJECTS)
    own, baseline = simulator.rows(n, [get_method(method).name, _BASELINE])
    return PowerResult(
        n, method, float(own.rate), float(own.se), float(baseline.rate), float(baseline.se),
        int(own.runs), int(own.undefined), simulator.seed,
    )  # fmt: skip


def _search(
    simulator: _Simulator, method: str, target: float, critical: float, n: int
) -> tuple[int, float, Any]:
    """The least size found to reach the target, its Monte Carlo error, and its row.

    Steps follow power = Φ(c·√n − critical), and stop once noise outweighs what is left to gain.
    """
    goal = critical + ndtri(target)
    density = math.exp(-(ndtri(target) ** 2) / 2) / math.sqrt(2 * math.pi)
    too_few, enough, best = _FEWEST_SUBJECTS - 1, MAX_PLANNED_SUBJECTS + 1, None
    while True:
        n = min(max(n, too_few + 1), enough - 1)
        [row] = simulator.rows(n, [method])
        too_few, enough, best = (too_few, n, row) if row.rate >= target else (n, enough, best)
        if too_few == MAX_PLANNED_SUBJECTS:
            raise InputError(
                f"{method} has a power of only {row.rate:.3f} at the limit of {n:,} subjects."
            )
        error = max(row.se, math.sqrt(target * (1 - target) / row.runs)) * 2 * n / (density * goal)
        if best is not None and enough - too_few <= max(1, error):
            return enough, float(error), best
        reached = max(critical + ndtri(np.clip(row.rate, 0.001, 0.999)), goal / 2)
        proposal, stride = math.ceil(n * (goal / reached) ** 2), max(1, int(error))
        n = min(proposal, n - stride) if row.rate >= target else max(proposal, n + stride)


@spelled_out
def sample_size(
    difference: float, *, power: float = 0.8, **keywords: Unpack[Scenario]
) -> SampleSizeResult:
    """How many subjects (at least 5) to enrol for a given power.

    The other arguments are those of `power`.

    Examples
    --------
    >>> result = sample_size(0.5, power=0.8, rho=0.5, missing=0.2, runs=1000, rng=1)
    >>> result.n < result.complete_pairs_n
    True
    """
    simulator, method = _Simulator(difference, keywords), keywords["method"]
    alpha, alternative = keywords["alpha"], keywords["alternative"]
    test, target = get_method(method), proportion("power", power)
    study = simulator.study(_FEWEST_SUBJECTS, [method])
    if target <= alpha:
        raise InputError(f"power must be above alpha = {alpha}, not {power!r}.")
    if simulator.effect == 0 or alternative == ("less" if simulator.effect > 0 else "greater"):
        raise InputError(
            f"No sample size gives power against {alternative!r} for a difference of "
            f"{difference!r}."
        )
    tails = Tails(study.n_resamples, "greater" if test.folds else alternative, add_one=True)
    if test.resampling and tails.limits((alpha,))[0] < 1:
        raise InputError(
            f"With n_resamples = {study.n_resamples}, no p-value can reach alpha = {alpha}."
        )
    if not test.sizes.allow(1000, *(100 * (rate > 0) for rate in simulator.missing[::-1])):
        raise InputError(
            f"{method} needs {test.sizes.needs}, which missing = {keywords['missing']!r} "
            "does not give."
        )
    critical = -float(ndtri(tail_level(alpha, alternative)))
    rho, variance_ratio = keywords["rho"], keywords["variance_ratio"]
    variance = 1 + variance_ratio - 2 * rho * math.sqrt(variance_ratio)
    complete = (1 - simulator.missing[0]) * (1 - simulator.missing[1])
    guess = ((critical + ndtri(target)) / simulator.effect) ** 2 * variance / complete
    if guess > MAX_PLANNED_SUBJECTS:
        raise InputError(
            f"This needs about {guess:,.0f} subjects; the limit is {MAX_PLANNED_SUBJECTS:,}."
        )
    baseline, baseline_se, _ = _search(simulator, _BASELINE, target, critical, math.ceil(guess) + 2)
    # A test without replicates finds the neighbourhood at a fraction of the cost.
    start = (
        _search(simulator, "asymptotic", target, critical, baseline)[0] + 2
        if test.resampling
        else baseline
    )
    n, n_se, row = _search(simulator, method, target, critical, start)
    return SampleSizeResult(
        n,
        n_se,
        method,
        target,
        float(row.rate),
        float(row.se),
        baseline,
        baseline_se,
        study.runs,
        simulator.seed,
    )
