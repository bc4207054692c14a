"""The study file: its keys, and the checks that each key passes on its own."""

import json
import os
import tomllib
from collections.abc import Callable, Mapping
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    PrivateAttr,
    Tag,
    ValidationError,
    model_serializer,
    model_validator,
)

from pairperm._backends import check_name
from pairperm._errors import InputError, unknown
from pairperm._methods import METHODS
from pairperm._methods.amro_pauly import check_weight
from pairperm._random.streams import MAX_ROWS
from pairperm._resampling.null_distributions.features import MAX_RESAMPLES
from pairperm._simulation.description.design_keys import LIST, Design, Keys, Number, Whole

STUDY_VERSION = 1
SHIPPED = (
    "paper", "comparison", "comparison-one-arm",
    "comparison-all", "comparison-one-arm-all", "comparison-dropout",
    "comparison-small", "comparison-binary",
)  # fmt: skip


class WeightedMethod(Keys):
    name: Annotated[str, Field(min_length=1)] | None = None
    method: str
    weight: Annotated[Any, AfterValidator(check_weight)] = None

    @model_validator(mode="after")
    def _takes_it(self) -> Self:
        if self.method not in METHODS:
            raise unknown("method", self.method, METHODS)
        if self.weight is not None and not METHODS[self.method].takes_weight:
            weighted = ", ".join(name for name, one in METHODS.items() if one.takes_weight)
            raise ValueError(f"{self.method} takes no weight; these do: {weighted}")
        return self


class OwnMethod(Keys):
    name: str | None = None
    test: str | Callable[..., Any] | None = None
    statistic: str | Callable[..., Any] | None = None
    vectorized: Annotated[bool, Field(strict=True)] = True

    @model_validator(mode="after")
    def _one_function(self) -> Self:
        if (self.test is None) == (self.statistic is None):
            raise ValueError("give either 'test' or 'statistic', or a built-in 'method'")
        if self.test is None and not self.vectorized:
            raise ValueError(
                "vectorized = false goes with 'test'. A statistic is computed for every replicate, "
                "so it must take batches"
            )
        return self


def _method(value: Any) -> Any:
    if callable(value) or (isinstance(value, str) and ":" in value):
        return OwnMethod(test=value)
    if isinstance(value, WeightedMethod) or (
        isinstance(value, Mapping) and {"method", "weight"} & value.keys()
    ):
        return WeightedMethod.model_validate(value)
    if isinstance(value, Mapping | OwnMethod):
        return OwnMethod.model_validate(value)
    if not isinstance(value, str) or value not in METHODS:
        raise unknown("method", value, METHODS)
    return value


_ONE_TABLE, _TABLES = "[table]", "[tables]"


class Study(Keys):
    """A simulation study, which is checked when it is made.

    Its keywords are the keys of a study file, which the manual lists under "Simulation studies".

    Examples
    --------
    >>> import pairperm as pp
    >>> study = pp.Study(seed=1, runs=500, design={"sizes": [10, 10, 10], "delta": [0, 1]})
    >>> len(pp.simulate(study))
    8
    """

    version: Whole = STUDY_VERSION
    seed: Annotated[Whole, Field(ge=0)] | None = None
    runs: Annotated[Whole, Field(ge=1, le=MAX_ROWS)] = 10_000
    precision: Annotated[Number, Field(ge=2e-5, lt=0.5)] | None = None
    n_resamples: Annotated[Whole, Field(ge=1, le=MAX_RESAMPLES)] = 1_000
    block_size: Annotated[Whole, Field(ge=1, le=100_000)] | None = None
    alpha: Annotated[list[Annotated[Number, Field(gt=0, lt=1)]], *LIST] = [0.05]
    alternative: Literal["two-sided", "greater", "less"] = "two-sided"
    methods: Annotated[list[Annotated[Any, AfterValidator(_method)]], *LIST] = [
        "permutation",
        "asymptotic",
        "lin-stivers",
        "kim",
    ]
    weight: Annotated[Any, AfterValidator(check_weight)] = "observations"
    pvalue_rule: Literal["add-one", "paper"] = "add-one"
    intervals: Annotated[bool, Field(strict=True)] = False
    estimates: Annotated[bool, Field(strict=True)] = False
    reference: str | None = None
    size_adjusted: Annotated[bool, Field(strict=True)] = False
    backend: Annotated[str, AfterValidator(check_name)] | None = None
    dtype: Literal["float64", "float32"] = "float64"
    design: Annotated[
        Annotated[Design, Tag(_ONE_TABLE)]
        | Annotated[list[Design], Field(min_length=1), Tag(_TABLES)],
        Discriminator(lambda value: _TABLES if isinstance(value, list | tuple) else _ONE_TABLE),
    ]

    _folder: Path | None = PrivateAttr(default=None)

    def __init__(self, /, **keys: Any) -> None:
        version = keys.get("version", STUDY_VERSION)
        if version != STUDY_VERSION:
            raise InputError(
                f"The study has version {version!r}, and this pairperm reads version "
                f"{STUDY_VERSION}. A newer study needs a newer pairperm."
            )
        try:
            super().__init__(**keys)
        except ValidationError as error:
            problems = "\n".join(f"  {_explain(problem)}" for problem in error.errors())
            raise InputError(f"The study is not valid:\n{problems}") from None
        if self.precision is not None and "runs" in keys:
            raise InputError("The study is not valid: give either runs or precision, not both.")

    @model_serializer(mode="wrap")
    def _without_unused_runs(self, dump: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        return {key: own for key, own in dump(self).items() if key != "runs" or not self.precision}


def designs_of(study: Study) -> list[Design]:
    return study.design if isinstance(study.design, list) else [study.design]


def as_plain(study: Study) -> dict[str, Any]:
    """Return the study as JSON values, with functions by name."""

    def name(function: Any) -> str:
        return (
            f"{getattr(function, '__module__', '')}:{getattr(function, '__qualname__', function)}"
        )

    return json.loads(json.dumps(study.model_dump(exclude_none=True), default=name))


def _explain(problem: Any) -> str:
    if _TABLES in (steps := problem["loc"]) and len(steps) > 2:
        within = _explain(problem | {"loc": (steps[0], *steps[3:])})
        return f"In table {steps[2] + 1} of the design, {within}"
    path = [
        step
        for step in steps
        if isinstance(step, str) and step not in ("[key]", _ONE_TABLE, _TABLES)
    ]
    where = ".".join(path)
    if problem["type"] == "extra_forbidden":
        model: Any = {"design": Design, "methods": OwnMethod}.get(
            path[0] if path[1:] else "", Study
        )
        if model is OwnMethod:
            keys = {**OwnMethod.model_fields, **WeightedMethod.model_fields}
            if path[-1] in keys:
                return f"{where}: this key does not go with 'method' or 'weight'"
            return f"{where}: {unknown('key', path[-1], keys)}"
        if model is Study and path[-1] in Design.model_fields:
            return f"{where}: this key belongs under [design]"
        if model is Design and path[-1] in Study.model_fields:
            return f"{where}: this key belongs above [design]"
        return f"{where}: {unknown('key', path[-1], model.model_fields)}"
    if where == "design.sizes" and problem["type"] in ("missing", "too_long", "tuple_type"):
        return f"{where}: each entry is [pairs, x only, y only], not {problem['input']!r}"
    if problem["type"] == "missing":
        return f"{where}: this key is required"
    if problem["type"] == "value_error":
        return f"{where}: {problem['ctx']['error']}"
    return f"{where}: {problem['msg'].replace('Input should', 'must')}, not {problem['input']!r}"


def shipped_text(name: str) -> str:
    return (resources.files("pairperm") / "studies" / f"{name}.toml").read_text(encoding="utf-8")


def _read(path: Path) -> str:
    try:
        raw = path.read_bytes()
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(
            f"Cannot read the study {str(path)!r}: {error.strerror}. "
            f"Give a TOML file or a shipped study: {', '.join(SHIPPED)}."
        ) from None
    except UnicodeDecodeError:
        raise InputError(f"The study {str(path)!r} is not UTF-8 text; save it as such.") from None


def load_study(source: Any, **overrides: Any) -> Study:
    """Load a study from a shipped name, a path, a mapping or a Study, and replace some keys."""
    folder = None
    if isinstance(source, Study):
        keys = {key: getattr(source, key) for key in source.model_fields_set}
        folder = source._folder
    elif isinstance(source, Mapping):
        keys = {str(key): value for key, value in source.items()}
    elif isinstance(source, str | os.PathLike):
        folder = None if source in SHIPPED else Path(source).parent
        try:
            keys = tomllib.loads(
                shipped_text(str(source)) if folder is None else _read(Path(source))
            )
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"The study {str(source)!r} is not valid TOML: {error}") from None
    else:
        raise InputError(f"A study is a name, a path, a dict or a Study, not {source!r}.")
    if overrides.get("runs") is not None:
        keys.pop("precision", None)
    study = Study(**keys | {key: value for key, value in overrides.items() if value is not None})
    study._folder = folder
    return study
