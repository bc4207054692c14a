"""The command backends."""

from typing import Annotated

import typer

from pairperm._backends import AUTO, NAMES, get_backend
from pairperm._cli.terminal import print_columns
from pairperm._errors import UnavailableError


def backends(
    check: Annotated[
        bool, typer.Option("--check", help="Compare every usable backend with NumPy, and time it.")
    ] = False,
    chosen: Annotated[
        str | None, typer.Option("--backend", help="Check only this backend, which must be usable.")
    ] = None,
) -> None:
    """List and check the backends.

    The list says which backends are usable on this machine, and why the others are not.
    """
    chosen = None if chosen == AUTO else chosen  # which may take any usable one
    if chosen is not None:
        get_backend(chosen)
    rows, usable = [], []
    for name in NAMES:
        try:
            backend = get_backend(name)
            rows.append((name, "usable", f"version {backend.version}, on {backend.device_name}"))
            usable.append(name)
        except UnavailableError as error:
            rows.append((name, "not usable", str(error)))
    print_columns(rows)
    if check:
        from pairperm._cli.check import check_backends

        if not check_backends(
            [name for name in usable if chosen in (None, name) or name == "numpy"]
        ):
            raise typer.Exit(1)
