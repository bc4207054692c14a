"""The command that writes out a study's individual runs."""

from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from pairperm._cli.terminal import BackendFlag, check_outputs
from pairperm._errors import InputError, whole_number
from pairperm._progress import progress
from pairperm._text import printable


def replay(
    study: Annotated[str, typer.Argument(help="A TOML file, or a shipped study such as paper.")],
    out: Annotated[
        Path | None, typer.Option(help="Write the runs to this CSV or Parquet file.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the p-values of the cells with delta 0 in this file.")
    ] = None,
    cell: Annotated[
        list[int] | None,
        typer.Option(
            metavar="NUMBER",
            help="Replay only this cell, counted from 0. You can repeat this flag.",
        ),
    ] = None,
    runs: Annotated[
        int | None, typer.Option(help="The number of runs, in place of the study's.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The seed, in place of the study's.")] = None,
    backend: BackendFlag = None,
) -> None:
    """Write out each run of a study.

    The runs are computed again from the seed. The table has a row for each run and method.
    """
    from pairperm._api.replaying import runs_of, seeded_experiment
    from pairperm._files.writing import write_in_pieces
    from pairperm._simulation.driver.replaying import SIZES, results_of
    from pairperm._simulation.table.rates import design_table

    if out is None and plot is None:
        raise InputError("Give --out for the rows, --plot for a figure of the p-values, or both.")
    check_outputs([out, plot], [study])
    experiment, chosen = seeded_experiment(study, seed, runs, backend)
    cells, counts = experiment.cells, None
    numbers = [whole_number("--cell", one, 0, len(cells) - 1) for one in dict.fromkeys(cell or ())]
    numbers = [one for one in numbers or range(len(cells)) if out or not cells[one].delta]
    if plot is not None:
        from pairperm._plots.pvalues import PvalueCounts
        from pairperm._plots.style import check_figure_path, save_figure

        check_figure_path(plot)
        if all(cells[number].delta for number in numbers):
            raise InputError("--plot shows the cells with delta 0, and there are none.")
        counts = PvalueCounts()
    designs = design_table(one.label for one in cells).drop(columns=list(SIZES))

    def pieces() -> Iterator[Any]:
        with progress("Replaying", len(numbers)) as advance:
            for number in numbers:
                design = designs.iloc[[number]].assign(truth=cells[number].truth)
                design.insert(0, "cell", number)
                own = runs_of(experiment, cells[number], chosen)
                for piece in results_of(chosen, own, cells[number]):
                    if counts is not None and not cells[number].delta:
                        counts.add(piece)
                    yield design.merge(piece, how="cross")
                    advance(len(piece) / len(own.settings.methods) / own.runs)

    if out is None:
        deque(pieces(), maxlen=0)
    else:
        write_in_pieces(pieces(), out)
    if plot is not None and counts is not None:
        save_figure(counts.draw(), plot)
    print(f"Wrote {', '.join(printable(path) for path in (out, plot) if path)}")
