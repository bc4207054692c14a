"""Printing, and the flags that several commands share."""

import codecs
import json
import math
import shlex
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from pairperm._cli.help import write_examples, write_options
from pairperm._errors import InputError, warn
from pairperm._text import in_columns, printable, without_controls

BackendFlag = Annotated[
    str | None, typer.Option(help="Compute with numpy, jax or cupy. auto chooses the fastest.")
]
SeedFlag = Annotated[
    int | None, typer.Option(help="The random seed. Without one, a seed is drawn and reported.")
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
ReportFlag = Annotated[
    Path | None, typer.Option(help="Write a self-contained HTML report to this file.")
]
AlternativeFlag = Annotated[
    str, typer.Option(help="The alternative for mean(x) - mean(y): two-sided, greater or less.")
]

_PLAIN_SIGNS = {
    "−": "-",
    "–": "-",
    "≠": "!=",
    "≤": "<=",
    "±": "+/-",
    "×": "x",
    "γ": "gamma",
    "½": "1/2",
    "·": "*",
}


def _in_plain_signs(error: Any) -> tuple[str, int]:
    """Replace the characters that the encoding of a terminal or a pipe lacks."""
    text = error.object[error.start : error.end]
    return "".join(
        _PLAIN_SIGNS.get(c) or c.encode("unicode_escape").decode() for c in text
    ), error.end


codecs.register_error("pairperm", _in_plain_signs)


def complain(message: str) -> None:
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


@dataclass
class Invocation:
    """The command line as it was given, and the warnings so far."""

    arguments: list[str]
    warnings: list[str] = field(default_factory=list)

    def show_warning(self, message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in self.warnings:
            self.warnings.append(str(message))
            complain(f"Warning: {message}")

    def save_report(self, page: Any, path: Path, seed: int) -> None:
        has_seed = any(word.partition("=")[0] == "--seed" for word in self.arguments)
        words = ["pairperm", *self.arguments, *([] if has_seed else ["--seed", str(seed)])]
        page.provenance.insert(0, ("command", printable(shlex.join(words))))
        page.warnings += map(printable, self.warnings)
        page.save(path)


def refuse(flags: dict[str, Any], reason: str) -> None:
    unset = (None, False, ())
    if given := [f for f, value in flags.items() if value not in unset or type(value) is float]:
        raise InputError(f"{' and '.join(given)} cannot be used {reason}.")


def warn_of_repeated(flag: str) -> None:
    warn(f"{flag} is given more than once, and only its last value is used.")


class Command(TyperCommand):
    """A command with sections in its help, which warns if it drops the value of a repeated flag."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        write_options(self, ctx, formatter)
        write_examples(self, formatter)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        *_, given = self.make_parser(ctx).parse_args(list(args))
        for flag, count in Counter(given).items():
            if count > 1 and not (flag.multiple or getattr(flag, "is_flag", False)):
                warn_of_repeated(flag.opts[0])
        return super().parse_args(ctx, args)


def is_given(context: typer.Context, name: str) -> bool:
    """Return whether a flag was typed, even with its default value."""
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


def check_outputs(outputs: Sequence[Path | None], inputs: Sequence[str | None]) -> None:
    paths, existing = list(filter(None, outputs)), [n for n in inputs if n and Path(n).exists()]
    for path in paths:
        if path.exists() and any(map(path.samefile, existing)):
            raise InputError(f"{path} is an input file, and would be overwritten.")
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: it must be a file in a folder that exists.")
        if [other.resolve() for other in paths].count(path.resolve()) > 1:
            raise InputError(f"{path} is named for two outputs.")


def print_csv(table: Any) -> None:
    """Print a table in UTF-8, as in a file, unless a terminal shows it."""
    from pairperm._files.writing import csv_text

    text = csv_text(table, spell=without_controls)
    if sys.stdout.isatty() or not hasattr(sys.stdout, "buffer"):
        print(text, end="")
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode(errors="backslashreplace"))


def _strict(value: Any) -> Any:
    """Replace NaN and the infinities, which JSON lacks, by null, "inf" and "-inf"."""
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def print_json(value: Any) -> None:
    print(json.dumps(_strict(value), indent=2))


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    print(in_columns(rows))


def number_or_pair(flag: str, text: str) -> float | tuple[float, float]:
    try:
        first, *rest = map(float, text.split(","))
        if len(rest) < 2:
            return (first, rest[0]) if rest else first
    except ValueError:
        pass
    raise InputError(f"{flag} takes a number, or two with a comma between, not {text!r}.")
