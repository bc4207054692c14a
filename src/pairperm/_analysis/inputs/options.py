"""The options of a test, checked once at the edge."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

from pairperm._backends import (
    AUTO,
    Backend,
    Choice,
    Demand,
    backend_for,
    choose_name,
    float_type,
    get_backend,
    host,
    library_of,
)
from pairperm._errors import InputError, one_of, whole_number
from pairperm._methods import PERMUTED, get_method
from pairperm._methods.amro_pauly import check_weight
from pairperm._methods.shared.method import Applied, Method
from pairperm._methods.shared.user_methods import own_statistic
from pairperm._methods.two_groups import BETWEEN
from pairperm._random.streams import resolve_seed
from pairperm._resampling.null_distributions.features import MAX_HELD_RESAMPLES, MAX_RESAMPLES
from pairperm._resampling.statistics.tails import ALTERNATIVES, PVALUE_RULES, Tails
from pairperm._user_code.functions import UserFunction


@dataclass(frozen=True)
class Options:
    method_name: str
    dtype: str
    alternative: str
    weight: str | float
    resampling: str | None
    n_resamples: int
    pvalue_rule: str
    seed: int
    backend_name: str = "numpy"
    device: Hashable = None
    max_resamples: int = 1_000_000
    own: UserFunction | None = None  # a user's statistic in place of the method's
    factor: int | None = None  # one of the method's factors in place of the method
    adjusts: bool | None = None  # for the test of two groups: whether it has a baseline

    @property
    def method(self) -> Method:
        if self.adjusts is not None:
            return BETWEEN[self.adjusts][bool(self.resampling)]
        method = get_method(self.method_name) if self.own is None else own_statistic(self.own)
        method = PERMUTED.get(method.name, method) if self.resampling and not self.own else method
        return method if self.factor is None else method.factors[self.factor]

    @property
    def statistic(self) -> Applied:
        return Applied(self.method, self.weight)

    @property
    def backend(self) -> Backend:
        return get_backend(self.backend_name, device=self.device)

    def placed(self, shape: tuple[int, ...], choice: str | None, *arrays: Any) -> "Options":
        """Choose the backend for data of the shape (features, subjects)."""
        if self.own and not any(map(library_of, arrays)) and choose_name(choice) == AUTO:
            choice = Choice("numpy", "your statistic gets the data's own arrays").announce(False)
        (features, subjects), method = shape, self.method
        drawn = self.n_resamples * (self.resampling not in (None, "exact"))
        formula = 6e-9 * method.replicate_work(2 * subjects)
        seconds = drawn * (1.3e-8 * subjects + features * (1.7e-9 * subjects + formula))
        share = 0.7 if method.fuses(sizes_are_fixed=True) else 1.0
        # NumPy's threads share the interpreter, so each further core gains less.
        demand = Demand(seconds / host().threads() ** 0.6, share, 4.0 + 6 * method.allows_dropout)
        backend = backend_for(choice, *arrays, demand=demand)
        return replace(self, backend_name=backend.name, device=backend.device)

    @property
    def paper(self) -> bool:
        return self.pvalue_rule == "paper"

    @property
    def smallest_pvalue(self) -> float:
        """Return the least p-value that the replicates can give, or 0 if they set no limit."""
        if self.resampling in (None, "exact") or self.paper:
            return 0.0
        size = self.max_resamples + 1 if self.resampling == "sequential" else self.tails.size
        return self.method.smallest_pvalue(size, self.alternative)

    @property
    def tails(self) -> Tails:
        rule = "crossed" if self.resampling == "crossed" else self.pvalue_rule
        return self.method.tails(self.n_resamples, self.alternative, rule)


def _own(statistic: Any, weight: Any) -> UserFunction:
    if not callable(statistic):
        raise InputError(
            f"statistic must be a function f(xp, x, y) or a moment_statistic, not {statistic!r}."
        )
    if weight != "observations":
        raise InputError("weight belongs to the built-in statistic; leave it out with statistic=.")
    return UserFunction.local(statistic)


def check_group_options(adjusts: bool, **keywords: Any) -> Options:
    """Check the options of a test of two groups, in which `resampling` is None for the t test."""
    return check_options("", adjusts=adjusts, **keywords)


def check_options(
    name: str,
    *,
    alternative: Any = "two-sided",
    weight: Any = "observations",
    resampling: Any = "auto",
    n_resamples: Any = 9999,
    pvalue_rule: Any = "add-one",
    rng: Any = None,
    dtype: Any = None,
    max_resamples: Any = 1_000_000,
    statistic: Any = None,
    adjusts: bool | None = None,
) -> Options:
    """Check the options of a test.

    Under "auto", a t or z test is permuted only if its name says so.
    """
    own = None if statistic is None else _own(statistic, weight)
    if adjusts is not None:
        method = BETWEEN[adjusts][resampling is not None]
        resampling = "auto" if resampling is None else resampling
    else:
        method = get_method(name) if own is None else own_statistic(own)
    if method.base is method and own is None and resampling != "auto":
        method = PERMUTED.get(name, method)
    name = method.base.name
    if one_of("alternative", alternative, ALTERNATIVES) != "two-sided" and not method.one_sided:
        raise InputError(f"The method {name!r} is two-sided only, not {alternative!r}.")
    one_of("resampling", resampling, ("auto", "monte-carlo", "exact", "crossed", "sequential"))
    if resampling not in ("auto", *method.resampling):
        offers = " or ".join(method.resampling) or "none"
        raise InputError(f"The method {name!r} has no {resampling} resampling (it has {offers}).")
    if one_of("pvalue_rule", pvalue_rule, PVALUE_RULES) == "paper":
        if resampling not in ("auto", "monte-carlo"):
            raise InputError(f"pvalue_rule='paper' needs Monte Carlo resampling, not {resampling}.")
        resampling = "monte-carlo" if method.resampling else None
    if resampling == "auto" and "exact" not in method.resampling:
        resampling = "monte-carlo" if method.resampling else None
    limit = MAX_HELD_RESAMPLES if resampling == "crossed" else MAX_RESAMPLES
    n_resamples = whole_number("n_resamples", n_resamples, 1, limit)
    least = n_resamples if resampling == "sequential" else 1
    return Options(
        method_name=name,
        dtype=float_type(dtype),
        alternative=alternative,
        weight=check_weight(weight),
        resampling=resampling,
        n_resamples=n_resamples,
        max_resamples=whole_number("max_resamples", max_resamples, least, MAX_RESAMPLES),
        own=own,
        adjusts=adjusts,
        pvalue_rule=pvalue_rule,
        seed=resolve_seed(0 if rng is None and not resampling else rng),
    )
