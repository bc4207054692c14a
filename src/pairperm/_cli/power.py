"""The commands power, sample-size and detectable-difference."""

import dataclasses
from typing import Annotated, Any, TypedDict, Unpack

import typer

from pairperm._cli.terminal import (
    AlternativeFlag,
    BackendFlag,
    JsonFlag,
    SeedFlag,
    is_given,
    number_or_pair,
    print_json,
)
from pairperm._keywords import Default, spelled_out

Difference = Annotated[float, typer.Option(help="The true difference mean(x) - mean(y).")]
Subjects = Annotated[int, typer.Option(help="The number of subjects who are enrolled.")]
Target = Annotated[float, typer.Option(help="The power to reach.")]


class _Flags(TypedDict):
    sd: Annotated[float, typer.Option(help="The standard deviation of x."), Default(1.0)]
    rho: Annotated[float, typer.Option(help="The correlation within a pair."), Default(0.0)]
    variance_ratio: Annotated[float, typer.Option(help="The ratio var(y) / var(x)."), Default(1.0)]
    missing: Annotated[
        str,
        typer.Option(help="The probability that a value is missing, as RATE or as RATE_X,RATE_Y."),
        Default("0"),
    ]
    distribution: Annotated[
        str,
        typer.Option(help="The distribution of the data, such as normal or 't(df=5)'."),
        Default("normal"),
    ]
    method: Annotated[str, typer.Option(help="The test to plan for."), Default("permutation")]
    groups: Annotated[
        int,
        typer.Option(help="Give 2 to compare the changes of two groups of n subjects each."),
        Default(1),
    ]
    baseline: Annotated[
        str | None,
        typer.Option(help="With two groups, adjust for x or y as the baseline."),
        Default(None),
    ]
    alpha: Annotated[float, typer.Option(help="The significance level."), Default(0.05)]
    alternative: Annotated[AlternativeFlag, Default("two-sided")]
    runs: Annotated[
        int, typer.Option(help="The number of data sets in each simulation."), Default(10_000)
    ]
    n_resamples: Annotated[
        int,
        typer.Option(
            help="The replicates of each test. By default they rise if alpha or n needs it."
        ),
        Default(999),
    ]
    seed: Annotated[SeedFlag, Default(None)]
    backend: Annotated[BackendFlag, Default(None)]
    as_json: Annotated[JsonFlag, Default(False)]


class _FlagsWithMargin(_Flags):
    margin: Annotated[
        str | None,
        typer.Option(
            help="Plan for equivalence (TOST) within plus or minus one number, or within LOW,HIGH. "
            "An end of inf or -inf gives a test of non-inferiority."
        ),
        Default(None),
    ]


def _answer(function: str, context: typer.Context, **flags: Any) -> None:
    from pairperm._api import planning

    for name in ("n_resamples", "method"):
        if not is_given(context, name):
            del flags[name]
    if flags.get("margin") is not None:
        flags["margin"] = number_or_pair("--margin", flags["margin"])
    as_json, seed, missing = (flags.pop(name) for name in ("as_json", "seed", "missing"))
    result = getattr(planning, function)(
        **flags, rng=seed, missing=number_or_pair("--missing", missing)
    )
    if as_json:
        print_json(dataclasses.asdict(result))
    else:
        print(result)


@spelled_out
def power(
    context: typer.Context,
    n: Subjects,
    difference: Difference,
    **flags: Unpack[_FlagsWithMargin],
) -> None:
    """Simulate the power of a test."""
    _answer("power", context, n=n, difference=difference, **flags)


@spelled_out
def sample_size(
    context: typer.Context,
    difference: Difference,
    power: Target = 0.8,
    **flags: Unpack[_FlagsWithMargin],
) -> None:
    """Find the sample size for a given power."""
    _answer("sample_size", context, difference=difference, power=power, **flags)


@spelled_out
def detectable_difference(
    context: typer.Context, n: Subjects, power: Target = 0.8, **flags: Unpack[_Flags]
) -> None:
    """Find the smallest detectable difference."""
    _answer("detectable_difference", context, n=n, power=power, **flags)
