"""A planned study, which can be simulated at any size and difference."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from pairperm._backends import AUTO, choose_name
from pairperm._errors import InputError, check_margin, finite_number, one_of, whole_number
from pairperm._methods import get_method
from pairperm._methods.two_groups import BETWEEN
from pairperm._planning.enough_replicates import USUAL, enough_replicates
from pairperm._planning.two_groups import COMPLETE_CHANGES, METHOD, Claim, count_trials
from pairperm._random.distributions import Distribution
from pairperm._random.streams import resolve_seed
from pairperm._resampling.statistics.tails import one_sided_tests, tail_level
from pairperm._simulation.description.experiment import Experiment
from pairperm._simulation.description.spelling_out import make_experiment
from pairperm._simulation.description.study_file import Study, designs_of
from pairperm._simulation.driver.choosing import backend_of
from pairperm._simulation.driver.runner import Runner


class _Unset(int):
    """A default that can be told from the same number given on purpose."""


class _UnsetName(str):
    """Likewise."""


UNSET_REPLICATES, UNSET_METHOD = _Unset(USUAL), _UnsetName("permutation")
_SIMULATIONS_IN_A_SEARCH = 3


class Rate(NamedTuple):
    rate: float
    se: float
    runs: int
    undefined: int


class Scenario:
    """Differences are in the caller's unit; the simulated x has a standard deviation of 1."""

    def __init__(self, given: Mapping[str, Any], varies: str = "") -> None:
        """Check the arguments.

        `varies` is "n" or "delta" in a search, whose simulations share their code.
        """
        self.varies, self._padded_size = varies, 0
        self.method, self._executor = get_method(given["method"]), given["executor"]
        self.groups, self.simpler = whole_number("groups", given["groups"], 1, 2), "paired-t"
        self._baseline = (
            None if given["baseline"] is None else one_of("baseline", given["baseline"], "xy")
        )
        if self.groups == 2:
            self._plan_for_two_groups(given)
        elif self._baseline is not None:
            raise InputError("baseline goes with groups=2.")
        self.sd = finite_number("sd", given["sd"])
        if self.sd <= 0:
            raise InputError(f"sd must be positive, not {given['sd']!r}.")
        rates = [given["missing"]] * 2 if np.ndim(given["missing"]) == 0 else list(given["missing"])
        self.missing = [finite_number("missing", rate) for rate in rates]
        if len(rates) != 2 or not all(0 <= rate < 1 for rate in self.missing):
            raise InputError(
                "missing must be a rate from 0 to below 1, or one for x and one for y, not "
                f"{given['missing']!r}."
            )
        self._design = {key: given[key] for key in ("rho", "variance_ratio", "distribution")}
        for name, value in (self._design | {"alpha": given["alpha"]}).items():
            if np.ndim(value):
                raise InputError(f"{name} must be a single value here; simulate() takes lists.")
        self.margin = None if given.get("margin") is None else check_margin(given["margin"])
        if self.margin and (given["alternative"] != "two-sided" or not self._takes_margin()):
            raise InputError(
                "margin needs a test of means with one-sided forms, and takes no alternative."
            )
        self._keys = {key: given[key] for key in ("alpha", "runs", "n_resamples", "backend")}
        self.alternative = "greater" if self.margin else given["alternative"]
        self._keys |= {"alternative": self.alternative, "seed": resolve_seed(given["rng"])}
        checked = Study(**self._keys, design=self._design | {"n": 2})
        self._backend = choose_name(checked.backend)
        self.seed, self.runs, self.alpha = self._keys["seed"], checked.runs, checked.alpha[0]
        self.critical = -NormalDist().inv_cdf(tail_level(self.alpha, self.alternative))
        [distribution] = designs_of(checked)[0].distribution
        named = isinstance(distribution, str) and ":" not in distribution
        self._scores = (
            Distribution.parse(distribution)
            if named and Distribution.parse(distribution).cuts
            else None
        )
        if self._scores and self.sd != 1:
            raise InputError(
                f"With {distribution}, the difference is that of the scores; leave sd out."
            )
        if self._scores and self.groups == 2:
            raise InputError(
                f"groups=2 plans for a shift, which the scores of {distribution} cannot take. "
                "Use 'normal' with their standard deviation."
            )

    def _plan_for_two_groups(self, given: Mapping[str, Any]) -> None:
        if given["method"] is not UNSET_METHOD or given["n_resamples"] is not UNSET_REPLICATES:
            raise InputError(
                "groups=2 plans for two_group_test without resampling; leave method and "
                "n_resamples out."
            )
        self.method = replace(BETWEEN[bool(self._baseline)][0], name=METHOD)
        self.simpler = COMPLETE_CHANGES

    def assumptions(self, n: int, difference: float | None = None) -> dict[str, Any]:
        """Return what an answer depends on, as plain values."""
        distribution = self._design["distribution"]
        return {
            "difference": difference,
            "distribution": str(getattr(distribution, "__name__", distribution)),
            "sd": self.sd,
            "variance_ratio": float(self._design["variance_ratio"]),
            "rho": float(self._design["rho"]),
            "missing": tuple(self.missing),
            "groups": self.groups,
            "baseline": self._baseline,
            "alpha": self.alpha,
            "alternative": "two-sided" if self.margin else self.alternative,
            "margin": self.margin,
            "n_resamples": self.replicates(n),
        }

    def _takes_margin(self) -> bool:
        return self.method.one_sided and self.method.estimand.takes_mu

    def replicates(self, n: int) -> int | None:
        if not self.method.resampling:
            return None
        if self._keys["n_resamples"] is not UNSET_REPLICATES:
            return int(self._keys["n_resamples"])
        return enough_replicates(self.method, self.alpha, self.alternative, n, self.missing)

    def delta(self, difference: float) -> float:
        """Return what a study has to add to y for this mean(x) − mean(y)."""
        if self._scores is None or not difference:
            return -difference / self.sd
        from scipy.optimize import brentq

        gain: Callable[[float], float] = self._scores.mean_gain
        if not gain(-40) < -difference < gain(40):
            raise InputError(f"With {self._scores}, the means cannot differ by {difference:g}.")
        return brentq(lambda delta: gain(delta) + difference, -40, 40)

    def difference(self, delta: float) -> float:
        return -self._scores.mean_gain(delta) if self._scores else -delta * self.sd

    def spread_of_a_pair(self) -> float:
        """Return the standard deviation of x − y in units of delta, with lost pairs counted in."""
        rho, ratio = self._design["rho"], self._design["variance_ratio"]
        complete = (1 - self.missing[0]) * (1 - self.missing[1])
        return math.sqrt(self.groups * (1 + ratio - 2 * rho * math.sqrt(ratio)) / complete)

    def _padded_size_for(self, n: int) -> int | None:
        if self.varies == "n" and not n <= self._padded_size <= 2.5 * n:
            self._padded_size = max(32, math.ceil(1.25 * n))
        return self._padded_size or None

    def _experiment(self, n: int, delta: float, methods: list[str], runs: int) -> Experiment:
        sizes: dict[str, Any] = {"n": n, "missing_x": self.missing[0], "missing_y": self.missing[1]}
        design = self._design | (sizes if any(self.missing) else {"sizes": [n, 0, 0]})
        keys = self._keys | {"runs": runs, "n_resamples": self.replicates(n) or USUAL}
        study = Study(
            **keys, methods=list(dict.fromkeys(methods)), design=design | {"delta": delta}
        )
        experiment = make_experiment(study, self.seed)
        if self.varies:
            experiment = replace(
                experiment, usual_runs=self.runs, padded_size=self._padded_size_for(n)
            )
        if self.margin:
            margin = (self.margin[0] / self.sd, self.margin[1] / self.sd)
            experiment = replace(experiment, settings=replace(experiment.settings, margin=margin))
        return experiment

    def _of_two_groups(self, n: int, delta: float, method: str, runs: int) -> Rate:
        experiment = self._experiment(n, 0.0, ["paired-t"], runs)
        if self._backend == AUTO:
            self._backend = backend_of(experiment, AUTO, executor=self._executor)
        margin = experiment.settings.margin
        nulls = one_sided_tests(margin) if margin else [(self.alternative, 0.0)]
        test, claim = (method, self._baseline), Claim(nulls, self.alpha)
        hits, undefined = count_trials(
            experiment, self._backend, self._executor, test, claim, -delta
        )
        return Rate(hits / runs, math.sqrt(hits * (runs - hits) / runs**3), runs, undefined)

    def rates(
        self, n: int, delta: float, methods: list[str], runs: int | None = None
    ) -> list[Rate]:
        if self.groups == 2:
            return [self._of_two_groups(n, delta, one, runs or self.runs) for one in methods]
        if self._backend == AUTO:
            typical = self._experiment(n, delta, [self.method.name], self.runs)
            repeats = _SIMULATIONS_IN_A_SEARCH if self.varies else 1
            self._backend = backend_of(typical, AUTO, executor=self._executor, repeats=repeats)
        experiment = self._experiment(n, delta, methods, runs or self.runs)
        table = Runner(experiment, self._backend, self._executor).run()
        rows = {row.method: row for row in table.itertuples()}
        return [
            Rate(float(row.rate), float(row.se), int(row.runs), int(row.undefined))
            for row in map(rows.__getitem__, methods)
        ]
