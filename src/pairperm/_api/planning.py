"""Power, sample size and the detectable difference, by simulation."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Annotated, Any, Literal, TypedDict, Unpack

from pairperm._api.keywords import Alternative
from pairperm._api.shared_text import with_shared_text
from pairperm._errors import InputError, finite_number, proportion, whole_number
from pairperm._keywords import Default, spelled_out
from pairperm._planning.answers import (
    DetectableDifference,
    PowerResult,
    SampleSizeResult,
)
from pairperm._planning.scenario import UNSET_METHOD, UNSET_REPLICATES, Rate, Scenario
from pairperm._planning.search import (
    FEWEST_SUBJECTS,
    MOST_SUBJECTS,
    Curve,
    OutOfReachError,
    least_effect,
    least_size,
)


class _Setting(TypedDict, total=False):
    sd: Annotated[float, Default(1.0)]
    rho: Annotated[float, Default(0.0)]
    variance_ratio: Annotated[float, Default(1.0)]
    missing: Annotated[float | tuple[float, float], Default(0.0)]
    distribution: Annotated[str | Callable[..., Any], Default("normal")]
    method: Annotated[str, Default(UNSET_METHOD)]
    alpha: Annotated[float, Default(0.05)]
    alternative: Annotated[Alternative, Default("two-sided")]
    runs: Annotated[int, Default(10_000)]
    n_resamples: Annotated[int, Default(UNSET_REPLICATES)]
    rng: Annotated[Any, Default(None)]
    backend: Annotated[str | None, Default(None)]
    executor: Annotated[Any, Default(None)]
    groups: Annotated[int, Default(1)]
    baseline: Annotated[Literal["x", "y"] | None, Default(None)]


class _SettingWithMargin(_Setting, total=False):
    margin: Annotated[float | tuple[float, float] | None, Default(None)]


@with_shared_text
@spelled_out
def power(n: int, difference: float, **keywords: Unpack[_SettingWithMargin]) -> PowerResult:
    """Simulate the power of a test when some values are missing completely at random.

    Parameters
    ----------
    n : int
        The number of subjects who are enrolled. With two groups, it is the number in each.
    difference : float
        The true difference μx − μy, in the unit of `sd`.
    {scenario}
    {planned_margin}

    Returns
    -------
    PowerResult
        The power and its Monte Carlo error, for the test and for the t-test on the complete pairs.

    Raises
    ------
    InputError
        If an argument is invalid.
    {unavailable}

    See Also
    --------
    sample_size : The sample size for a given power.
    detectable_difference : The smallest difference that a given sample detects.
    simulate : Run a simulation study.

    Examples
    --------
    >>> result = power(40, 0.5, rho=0.5, missing=0.2, runs=1000, rng=1)
    >>> result.power > result.complete_pairs_power
    True
    """
    scenario, n = Scenario(keywords), whole_number("n", n, 2, MOST_SUBJECTS)
    delta, method = scenario.delta(finite_number("difference", difference)), scenario.method.name
    own, baseline = scenario.rates(n, delta, [method, scenario.simpler])
    return PowerResult(
        n, method, own.rate, own.se, baseline.rate, baseline.se,
        own.runs, own.undefined, scenario.seed, scenario.replicates(n), scenario.groups,
        scenario.assumptions(n, float(difference)),
    )  # fmt: skip


def _target(scenario: Scenario, power: Any) -> float:
    """Return the power to reach, after checking that the test can reach it."""
    method, target = scenario.method, proportion("power", power)
    if target <= scenario.alpha:
        raise InputError(f"power must be above alpha = {scenario.alpha}, not {power!r}.")
    replicates = scenario.replicates(MOST_SUBJECTS)
    if replicates and method.smallest_pvalue(replicates + 1, scenario.alternative) > scenario.alpha:
        raise InputError(
            f"With n_resamples = {replicates}, no p-value can reach alpha = {scenario.alpha}."
        )
    if not method.sizes.allow(1000, *(100 * (rate > 0) for rate in scenario.missing[::-1])):
        raise InputError(
            f"{method.name} needs {method.sizes.needs}, which missing = {scenario.missing} does "
            "not give."
        )
    return target


def _distance_from_the_null(scenario: Scenario, difference: float) -> float:
    if scenario.margin:
        low, high = scenario.margin
        distance, claim = min(difference - low, high - difference), "within the margin"
    else:
        side = {"greater": 1, "less": -1}.get(scenario.alternative, math.copysign(1, difference))
        distance, claim = side * difference, f"against {scenario.alternative!r}"
    if distance <= 0:
        raise InputError(f"No sample size gives power {claim} for a difference of {difference!r}.")
    return distance / scenario.sd if scenario.margin else abs(scenario.delta(difference))


@with_shared_text
@spelled_out
def sample_size(
    difference: float, *, power: float = 0.8, **keywords: Unpack[_SettingWithMargin]
) -> SampleSizeResult:
    """Find by simulation how many subjects to enrol for a given power.

    The answer is at least 5. With two groups, it is the number of subjects in each.

    Parameters
    ----------
    difference : float
        The true difference μx − μy, in the unit of `sd`.
    power : float
        The power to reach.
    {scenario}
    {planned_margin}

    Returns
    -------
    SampleSizeResult
        The number of subjects and its Monte Carlo error, for the test and for the t-test on the
        complete pairs.

    {planning_errors}

    See Also
    --------
    power : The power for a given sample size and difference.
    detectable_difference : The smallest difference that a given sample detects.

    Examples
    --------
    >>> result = sample_size(0.5, power=0.8, rho=0.5, missing=0.2, runs=1000, rng=1)
    >>> result.n < result.complete_pairs_n
    True
    """
    scenario, difference = Scenario(keywords, "n"), finite_number("difference", difference)
    target, delta = _target(scenario, power), scenario.delta(difference)
    goal = scenario.critical + NormalDist().inv_cdf(target)
    guess = (
        goal * scenario.spread_of_a_pair() / _distance_from_the_null(scenario, difference)
    ) ** 2
    if guess > MOST_SUBJECTS:
        raise InputError(f"This needs about {guess:,.0f} subjects; the limit is {MOST_SUBJECTS:,}.")

    def search(method: str, start: int) -> tuple[int, float, Rate]:
        def simulate(n: int, runs: int) -> Rate:
            return scenario.rates(n, delta, [method], runs)[0]

        curve, start = Curve(target, scenario.critical), max(FEWEST_SUBJECTS, start)
        return least_size(simulate, curve, scenario.runs, start, method)

    baseline = own = search(scenario.simpler, math.ceil(guess) + 2)
    if scenario.method.name != scenario.simpler:
        # A test of all values needs about as many as the complete pairs alone would keep.
        kept = math.sqrt(math.prod(1 - rate for rate in scenario.missing))
        own = search(scenario.method.name, math.ceil(baseline[0] * kept))
    n, n_se, found = own
    return SampleSizeResult(
        n, n_se, scenario.method.name, target, found.rate, found.se,
        *baseline[:2], scenario.runs, scenario.seed, scenario.replicates(n), scenario.groups,
        scenario.assumptions(n, difference),
    )  # fmt: skip


@with_shared_text
@spelled_out
def detectable_difference(
    n: int, *, power: float = 0.8, **keywords: Unpack[_Setting]
) -> DetectableDifference:
    """Find by simulation the smallest difference μx − μy that is detected with a given power.

    The answer is negative for the alternative "less". It is also negative for a two-sided test if
    no positive difference reaches the power, which can happen with rare events.

    Parameters
    ----------
    n : int
        The number of subjects who are enrolled. With two groups, it is the number in each.
    power : float
        The power to reach.
    {scenario}

    Returns
    -------
    DetectableDifference
        The difference and its Monte Carlo error, for the test and for the t-test on the complete
        pairs.

    {planning_errors}

    See Also
    --------
    power : The power for a given sample size and difference.
    sample_size : The sample size for a given power.

    Examples
    --------
    >>> result = detectable_difference(40, rho=0.5, missing=0.2, runs=1000, rng=1)
    >>> result.difference < result.complete_pairs_difference
    True
    """
    scenario, n = Scenario(keywords, "delta"), whole_number("n", n, 2, MOST_SUBJECTS)
    target, sign = _target(scenario, power), 1 if scenario.alternative == "less" else -1
    goal = scenario.critical + NormalDist().inv_cdf(target)

    def search(method: str, sign: int) -> tuple[float, float]:
        def simulate(effect: float, runs: int) -> Rate:
            return scenario.rates(n, sign * min(effect, 1e9), [method], runs)[0]

        curve, guess = Curve(target, scenario.critical), goal * scenario.spread_of_a_pair() / n**0.5
        effect, error = least_effect(simulate, curve, scenario.runs, guess, method)
        difference = scenario.difference(sign * effect)
        return difference, abs(scenario.difference(sign * (effect + error)) - difference)

    def either_way(method: str, sign: int) -> tuple[float, float]:
        try:
            return search(method, sign)
        except OutOfReachError:
            if scenario.alternative != "two-sided":
                raise
        return search(method, -sign)  # scores near a bound have more room on one side

    own = either_way(scenario.method.name, sign)
    baseline = either_way(scenario.simpler, -1 if own[0] > 0 else 1)
    return DetectableDifference(
        *own, n, scenario.method.name, target, *baseline,
        scenario.runs, scenario.seed, scenario.replicates(n), scenario.groups,
        scenario.assumptions(n),
    )  # fmt: skip
