"""Keywords that several public functions share, each declared once with its type and default."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ParamSpec, TypeVar, get_args, get_type_hints

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


@dataclass(frozen=True)
class Default:
    """The last item in the Annotated[...] of a TypedDict's key."""

    value: Any


def _parameter(name: str, hint: Any) -> inspect.Parameter:
    *typed, default = get_args(hint)
    annotation = Annotated[*typed] if len(typed) > 1 else typed[0]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default.value, annotation=annotation
    )


def spelled_out(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Make `**keywords: Unpack[Keys]` behave, and read in help(), like the keywords themselves."""
    signature = inspect.signature(function)
    *own, keywords = signature.parameters.values()
    hints = get_type_hints(get_args(keywords.annotation)[0], include_extras=True)
    parameters = [*own, *(_parameter(name, hint) for name, hint in hints.items())]
    signature = signature.replace(parameters=parameters)

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        try:
            bound = signature.bind(*arguments, **named)
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        bound.apply_defaults()
        return function(*bound.args, **bound.kwargs)

    call.__signature__ = signature  # type: ignore[attr-defined]
    call.__annotations__ = {p.name: p.annotation for p in parameters}
    call.__annotations__["return"] = signature.return_annotation
    return call
