"""The commands power and sample-size."""

import dataclasses
from typing import Annotated, Any, TypedDict, Unpack

import typer

from pairperm._cli.terminal import (
    AlternativeFlag,
    BackendFlag,
    JsonFlag,
    SeedFlag,
    number_or_pair,
    print_json,
)
from pairperm._keywords import Default, spelled_out

Difference = Annotated[float, typer.Option(help="The true mean(x) - mean(y).")]


class _Flags(TypedDict):
    sd: Annotated[float, typer.Option(help="The standard deviation of x."), Default(1.0)]
    rho: Annotated[float, typer.Option(help="The correlation within a pair."), Default(0.0)]
    variance_ratio: Annotated[float, typer.Option(help="var(y) / var(x)."), Default(1.0)]
    missing: Annotated[
        str,
        typer.Option(help="The chance that a value is missing: RATE, or RATE_X,RATE_Y."),
        Default("0"),
    ]
    distribution: Annotated[
        str, typer.Option(help="As in a study, such as normal or 't(df=5)'."), Default("normal")
    ]
    method: Annotated[str, typer.Option(help="The test to plan for."), Default("permutation")]
    alpha: Annotated[float, typer.Option(help="The level of the test."), Default(0.05)]
    alternative: Annotated[AlternativeFlag, Default("two-sided")]
    runs: Annotated[int, typer.Option(help="Simulated data sets at each size."), Default(10_000)]
    n_resamples: Annotated[int, typer.Option(help="Replicates of each test."), Default(999)]
    seed: Annotated[SeedFlag, Default(None)]
    backend: Annotated[BackendFlag, Default(None)]
    as_json: Annotated[JsonFlag, Default(False)]


def _answer(function: str, **flags: Any) -> None:
    from pairperm._simulation import power

    as_json, seed, missing = (flags.pop(name) for name in ("as_json", "seed", "missing"))
    result = getattr(power, function)(
        **flags, rng=seed, missing=number_or_pair("--missing", missing)
    )
    if as_json:
        print_json(dataclasses.asdict(result))
    else:
        print(result)


@spelled_out
def power(
    n: Annotated[int, typer.Option(help="The subjects enrolled.")],
    difference: Difference,
    **flags: Unpack[_Flags],
) -> None:
    """Simulate the power of a test with n subjects."""
    _answer("power", n=n, difference=difference, **flags)


@spelled_out
def sample_size(
    difference: Difference,
    power: Annotated[float, typer.Option(help="The power to reach.")] = 0.8,
    **flags: Unpack[_Flags],
) -> None:
    """Find how many subjects give a power."""
    _answer("sample_size", difference=difference, power=power, **flags)
