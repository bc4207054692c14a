"""The commands power and sample-size."""

import dataclasses
from typing import Annotated, Any

import typer

from pairperm._cli.terminal import (
    AlternativeFlag,
    BackendFlag,
    JsonFlag,
    SeedFlag,
    number_or_pair,
    print_json,
)

Difference = Annotated[float, typer.Option(help="The true mean(x) - mean(y).")]
Sd = Annotated[float, typer.Option(help="The standard deviation of x.")]
Rho = Annotated[float, typer.Option(help="The correlation within a pair.")]
VarianceRatio = Annotated[float, typer.Option(help="var(y) / var(x).")]
Missing = Annotated[
    str, typer.Option(help="The chance that a value is missing: RATE, or RATE_X,RATE_Y.")
]
Distribution = Annotated[str, typer.Option(help="As in a study, such as normal or 't(df=5)'.")]
MethodName = Annotated[str, typer.Option(help="The test to plan for.")]
Alpha = Annotated[float, typer.Option(help="The level of the test.")]
Runs = Annotated[int, typer.Option(help="Simulated data sets at each size.")]
Resamples = Annotated[int, typer.Option(help="Replicates of each test.")]


def _answer(function: str, flags: dict[str, Any]) -> None:
    from pairperm._simulation import power as planning

    as_json, seed, missing = (flags.pop(name) for name in ("as_json", "seed", "missing"))
    result = getattr(planning, function)(
        **flags, rng=seed, missing=number_or_pair("--missing", missing)
    )
    if as_json:
        print_json(dataclasses.asdict(result))
    else:
        print(result)


def power(
    n: Annotated[int, typer.Option(help="The subjects enrolled.")],
    difference: Difference,
    sd: Sd = 1.0,
    rho: Rho = 0.0,
    variance_ratio: VarianceRatio = 1.0,
    missing: Missing = "0",
    distribution: Distribution = "normal",
    method: MethodName = "permutation",
    alpha: Alpha = 0.05,
    alternative: AlternativeFlag = "two-sided",
    runs: Runs = 10_000,
    n_resamples: Resamples = 999,
    seed: SeedFlag = None,
    backend: BackendFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Simulate the power of a test with n subjects."""
    _answer("power", dict(locals()))


def sample_size(
    difference: Difference,
    power: Annotated[float, typer.Option(help="The power to reach.")] = 0.8,
    sd: Sd = 1.0,
    rho: Rho = 0.0,
    variance_ratio: VarianceRatio = 1.0,
    missing: Missing = "0",
    distribution: Distribution = "normal",
    method: MethodName = "permutation",
    alpha: Alpha = 0.05,
    alternative: AlternativeFlag = "two-sided",
    runs: Runs = 10_000,
    n_resamples: Resamples = 999,
    seed: SeedFlag = None,
    backend: BackendFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Find how many subjects give a power."""
    _answer("sample_size", dict(locals()))
