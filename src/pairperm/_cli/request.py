"""What the command test is asked to compute."""

from dataclasses import dataclass
from typing import Any

from pairperm._analysis.inference.multiplicity import ADJUSTMENTS
from pairperm._analysis.inputs.observations import Observations
from pairperm._analysis.inputs.options import Options, check_group_options, check_options
from pairperm._analysis.results.objects import Result
from pairperm._analysis.run import run_equivalence, run_test, testable
from pairperm._backends import AUTO, choose_name, get_backend
from pairperm._errors import InputError, check_margin, finite_number, one_of, proportion, warn
from pairperm._methods import DATA_METHODS, get_method
from pairperm._random.streams import resolve_seed
from pairperm._report.records import AnyResult, Record, interval_of, usual_interval


@dataclass
class Request:
    method: str
    backend: str | None
    keywords: dict[str, Any]
    mu: float
    margin: float | tuple[float, float] | None
    interval: str | None
    confidence_level: float | None
    randomised: float | None
    adjustments: list[str]
    alpha: float
    adjusts: bool | None  # with --between: whether there is a baseline

    def __post_init__(self) -> None:
        """Check every flag before a file is read, and give all methods one seed."""
        self.keywords["rng"] = resolve_seed(self.keywords["rng"])
        self._options("permutation" if self.method == "all" else self.method, self.keywords)
        if choose_name(self.backend) != AUTO:
            get_backend(self.backend)
        finite_number("--mu", self.mu)
        if self.margin is not None:
            check_margin(self.margin)
        if self.interval is not None:
            one_of("--interval", self.interval, ("quantile", "inversion", "none"))
        if self.randomised is not None:
            proportion("--randomised", self.randomised)
        proportion("--alpha", self.alpha)
        for name in self.adjustments:
            one_of("--adjust", name, ADJUSTMENTS)
        usual = 0.95 if self.margin is None else 0.90
        self.level = proportion(
            "--confidence-level", usual if self.confidence_level is None else self.confidence_level
        )

    def _options(self, method: str, keywords: dict[str, Any]) -> Options:
        if self.adjusts is None:
            return check_options(method, **keywords)
        resampling = None if keywords["resampling"] == "auto" else keywords["resampling"]
        return check_group_options(self.adjusts, **keywords | {"resampling": resampling})

    @property
    def allows_dropout(self) -> bool:
        """Return whether a test that is run claims to allow for drop-out."""
        return (
            self.method == "all" or self._options(self.method, self.keywords).method.allows_dropout
        )

    def warn_if_unpermuted(self) -> None:
        """Warn that the flag's "auto" does not permute a t or z test, although Python's does."""
        if self.method != "all" and not self._options(self.method, self.keywords).resampling:
            way = "--resampling monte-carlo or --resampling exact"
            way = f"--method {self.method}-permuted" if self.adjusts is None else way
            warn(
                "With --resampling auto, this test keeps its t or normal distribution and is not "
                f"permuted. To permute it, use {way}."
            )

    def suits(self, observations: Observations, name: str) -> bool:
        method = get_method(name)
        two_sided = self.margin is None and self.keywords["alternative"] == "two-sided"
        is_shifted = self.margin is not None or self.mu != 0
        fits = (two_sided or method.one_sided) and (method.estimand.takes_mu or not is_shifted)
        return fits and testable(observations, method)

    def run(self, observations: Observations, method: str) -> AnyResult:
        keywords = self.keywords
        if self.method == "all" and keywords["resampling"] not in DATA_METHODS[method].resampling:
            keywords = keywords | {"resampling": "auto"}
        options = self._options(method, keywords).placed(observations.x.shape, self.backend)
        if self.margin is None:
            return run_test(observations, options, self.mu)
        return run_equivalence(observations, options, self.margin)

    def extras(self, result: AnyResult, by_default: bool) -> Record:
        """Compute the interval and the randomised test, as far as they are asked for."""
        offered, extras = result._source.analysis.options.method.intervals, {}
        asked = self.interval is not None or self.confidence_level is not None
        if self.interval != "none" and asked and (offered or self.method != "all"):
            method = self.interval if self.method != "all" or self.interval in offered else None
            extras = interval_of(result, self.level, method)
        elif self.interval != "none" and by_default:
            extras = usual_interval(result)
        if self.randomised is not None and isinstance(result, Result):
            rule = result.randomised_test(self.randomised)
            extras |= {"alpha": self.randomised, **rule._asdict()}
        return extras

    def adjusted(self, result: AnyResult, usual: str) -> Record:
        found = {}
        for name in self.adjustments or [usual]:
            try:
                found[f"pvalue_{name.replace('-', '_')}"] = result.adjusted_pvalue(
                    name, alpha=self.alpha
                )
            except InputError:
                if self.method != "all" or result.method == "permutation":
                    raise
        return found
