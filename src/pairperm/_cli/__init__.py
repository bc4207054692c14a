"""The command line."""

import sys
import warnings
from typing import Annotated

import typer

from pairperm._cli import backends, data, power, replaying, studies
from pairperm._cli.terminal import Command, Invocation, complain
from pairperm._errors import DataWarning, InputError, UnavailableError
from pairperm._progress import write_lines
from pairperm._version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    data.test,
    studies.simulate,
    studies.init,
    studies.plot,
    studies.recover,
    replaying.replay,
    power.power,
    power.sample_size,
    power.detectable_difference,
    backends.backends,
):
    app.command(cls=Command)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"pairperm {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Compare two means when some pairs are incomplete."""


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="pairperm")
    invocation = Invocation(sys.argv[1:] if arguments is None else arguments)
    token = write_lines.set(True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = invocation.show_warning
            app(arguments, prog_name="pairperm", obj=invocation)
    except (InputError, UnavailableError, OSError) as error:
        complain(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        write_lines.reset(token)
