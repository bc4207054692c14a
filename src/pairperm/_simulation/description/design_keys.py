"""The keys of a study's design, and the kinds of value that all keys of a study file share."""

import itertools
import keyword
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

from pairperm._random.distributions import Distribution
from pairperm._random.streams import MAX_SUBJECTS


def _plain(value: Any) -> Any:
    """Convert NumPy values, tuples and ranges to plain Python. Text and booleans are no numbers."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple | range) else value


def _listed(value: Any) -> Any:
    value = _plain(value)
    return value if isinstance(value, list) else [value]


def _listed_sizes(value: Any) -> Any:
    value = _listed(value)
    return [value] if value and not isinstance(value[0], list) else value


def _whole(value: Any) -> Any:
    value = _plain(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _distinct(values: list[Any]) -> list[Any]:
    seen = set()
    for value in values:
        if repr(value) in seen:
            raise ValueError(f"{value!r} is listed twice")
        seen.add(repr(value))
    return values


def _distribution(value: Any) -> Any:
    if isinstance(value, str):
        return value if ":" in value else str(Distribution.parse(value))
    if not callable(value):
        raise ValueError("give a name such as 't(df=5)', a 'module:function' or a function")
    return value


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


Whole = Annotated[int, BeforeValidator(_whole), Field(strict=True)]
Number = Annotated[float, Field(strict=True), AfterValidator(lambda number: number + 0.0)]
Rate = Annotated[Number, Field(ge=0, lt=1)]
Correlation = Annotated[Number, Field(gt=-1, lt=1)]
Count = Annotated[Whole, Field(ge=0, le=MAX_SUBJECTS)]
_SOME = (Field(min_length=1), AfterValidator(_distinct))
LIST = (*_SOME, BeforeValidator(_listed))


_TAKEN = (
    "xp", "random", "n_pairs", "n_x_only", "n_y_only", "method", "alpha", "runs", "rejections",
    "rate", "se", "undefined", "coverage", "width", "position",
    "cell", "run", "statistic", "pvalue", "estimate", "truth",
    "bias", "rmse", "empirical_sd", "model_sd", "gain", "adjusted_rate",
)  # fmt: skip


def _factor_name(name: str) -> str:
    if not name.isidentifier() or keyword.iskeyword(name):
        raise ValueError(f"{name!r} is not a valid name for a Python argument")
    if name in {*_TAKEN, *Design.model_fields} - {"missing_on"} or name.endswith("_se"):
        raise ValueError(f"the name {name!r} is taken by pairperm's own columns; choose another")
    return name


def _levels(values: list[Any]) -> list[Any]:
    if any(all(isinstance(one, kind) for one in values) for kind in (str, bool)):
        return values
    if not all(type(one) in (int, float) and abs(one) < 2**53 for one in values):
        raise ValueError("give only finite numbers, only text, or only true and false")
    return [one + 0.0 for one in values]


class Design(Keys):
    distribution: Annotated[list[Annotated[Any, AfterValidator(_distribution)]], *LIST] = ["normal"]
    sizes: (
        Annotated[list[tuple[Count, Count, Count]], *_SOME, BeforeValidator(_listed_sizes)] | None
    ) = None
    n: Annotated[list[Annotated[Count, Field(ge=2)]], *LIST] | None = None
    missing_x: Annotated[list[Rate], *LIST] = [0.0]
    missing_y: Annotated[list[Rate], *LIST] = [0.0]
    missing_dependence: Annotated[list[Correlation], *LIST] = [0.0]
    missing_self: Annotated[list[Correlation], *LIST] = [0.0]
    missing_on: Annotated[list[Literal["latent", "observed"]], *LIST] = ["latent"]
    rho: Annotated[list[Correlation], *LIST] = [0.0]
    variance_ratio: Annotated[list[Annotated[Number, Field(ge=1e-12, le=1e12)]], *LIST] = [1.0]
    delta: Annotated[list[Annotated[Number, Field(ge=-1e9, le=1e9)]], *LIST] = [0.0]
    round_to: Annotated[list[Annotated[Number, Field(ge=0, le=1e9)]], *LIST] = [0.0]
    own: dict[
        Annotated[str, AfterValidator(_factor_name)],
        Annotated[list[Any], AfterValidator(_levels), *LIST],
    ] = {}

    @model_validator(mode="after")
    def _one_kind_of_size(self) -> Self:
        if (self.sizes is None) == (self.n is None):
            raise ValueError(
                "give either sizes = [pairs, x only, y only], or n with missing_x and missing_y"
            )
        for key in ("missing_x", "missing_y", "missing_dependence", "missing_self"):
            if self.sizes is not None and getattr(self, key) != [0.0]:
                raise ValueError(f"{key} goes with n, not with sizes")
        if "missing_on" in self.own and self.missing_on != ["latent"]:
            raise ValueError(
                "missing_on cannot be both a key of the design and a factor of your own"
            )
        for other, own, rho in itertools.product(
            self.missing_dependence, self.missing_self, (min(self.rho), max(self.rho))
        ):
            if other**2 + own**2 + 2 * other * own * rho >= 1:
                raise ValueError(
                    f"missing_dependence {other:g} and missing_self {own:g} are too strong "
                    f"together at rho {rho:g}: a² + b² + 2·a·b·rho must be below 1"
                )
        return self
