"""The commands for studies. Each loads its libraries only when it runs."""

import time
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from pairperm._cli.terminal import BackendFlag, ReportFlag, check_outputs, complain
from pairperm._errors import InputError, whole_number
from pairperm._text import printable


def _duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 120 else str(timedelta(seconds=round(seconds)))


def _dry_run(study: Any, backend: str, out: Path | None) -> None:
    from pairperm._api.studies import experiment_of
    from pairperm._simulation.driver import timing
    from pairperm._simulation.driver.choosing import backend_of
    from pairperm._simulation.driver.runner import Runner

    experiment = experiment_of(study, out)
    backend = backend_of(experiment, backend)
    runner, methods = Runner(experiment, backend), experiment.settings.resolved()
    data_sets = len(experiment.cells) * experiment.runs
    resampled = sum(bool(method.resampling) for method in methods)
    print(f"cells           {len(experiment.cells):,}")
    print(f"methods         {printable(', '.join(method.name for method in methods))}")
    bound = " with a rate near ½; others need fewer" if experiment.precision else ""
    print(f"data sets       {data_sets:,} ({experiment.runs:,} runs in each cell{bound})")
    print(f"replicates      {data_sets * resampled * study.n_resamples:,}")
    work, compiling = timing.on_backend(runner)
    print(
        f"estimated time  {_duration(work + compiling)} from the start, on this machine "
        f"with {backend}"
        + f", of which {_duration(compiling)} is compiling"
        * runner.machine.plan.warms_up
    )


def _write_figures(table: Any, folder: Path) -> list[str]:
    from pairperm._plots.study import write_figures

    return [path.name for path in write_figures(table, folder)]


def simulate(
    context: typer.Context,
    study: Annotated[
        str, typer.Argument(help="A TOML file, or a shipped study such as paper or comparison-all.")
    ],
    backend: BackendFlag = None,
    runs: Annotated[
        int | None,
        typer.Option(help="The number of runs, in place of the study's runs or precision."),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The seed, in place of the study's.")] = None,
    dtype: Annotated[
        str | None, typer.Option(help="Compute in float64 or float32, whatever the study says.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="The folder for results and figures. Repeating the command resumes it."),
    ] = None,
    report: ReportFlag = None,
    scheduler: Annotated[
        str | None, typer.Option(help="The address of a running Dask scheduler.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Start this many Dask workers on this machine.")
    ] = None,
    gpus: Annotated[
        str | None,
        typer.Option(metavar="N|all", help="Start a Dask worker for each of this machine's GPUs."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the study, and estimate its size and time.")
    ] = False,
    same_code: Annotated[
        bool,
        typer.Option(
            "--same-code",
            help="Resume although your functions were edited, since no result changes.",
        ),
    ] = False,
    no_figures: Annotated[
        bool,
        typer.Option("--no-figures", help="Draw no figures. pairperm plot can draw them later."),
    ] = False,
) -> None:
    """Run a simulation study.

    A study file can name Python functions. Their modules are imported and run, even with
    --dry-run, so treat a study file from someone else as you would a program.
    """
    from pairperm._api import studies
    from pairperm._backends import choose_name
    from pairperm._backends.machine.gpus import gpu_backend, gpu_environments
    from pairperm._simulation.description.study_file import load_study
    from pairperm._simulation.driver.executors import dask_client
    from pairperm._simulation.folder.store import TABLE
    from pairperm._simulation.table.summary import summarise

    if report is None or out is None or report.parent != out:
        check_outputs([report], [study])
    loaded = load_study(study, runs=runs, seed=seed, dtype=dtype)
    if sum(flag is not None for flag in (scheduler, workers, gpus)) > 1:
        raise InputError("Give only one of --scheduler, --workers and --gpus.")
    backend = (choose_name if gpus is None else gpu_backend)(backend, loaded.backend)
    if dry_run:
        _dry_run(loaded, backend, out)
        return
    experiment = studies.experiment_of(loaded, out)  # checked before any cluster starts
    local = [] if gpus is None else gpu_environments(backend, gpus)
    if workers is not None:
        local = [{}] * whole_number("--workers", workers, 1, 1024)
    start = time.perf_counter()
    try:
        with dask_client(scheduler, local) as client:
            table, whole = studies.run_study(loaded, experiment, backend, out, client, same_code)
    except KeyboardInterrupt:
        complain(
            "Interrupted. "
            + (
                "Finished work is stored; the same command resumes."
                if out
                else "With --out, a study can resume."
            )
        )
        raise typer.Exit(130) from None
    cells = len(experiment.cells)
    lengths = table.runs.iloc[:: len(table) // cells]
    stored = lengths.sum() - table.attrs["runs_computed"]
    each = " to ".join(f"{one:,}" for one in dict.fromkeys((lengths.min(), lengths.max())))
    print(
        f"{cells:,} cells × {each} runs, {loaded.n_resamples:,} replicates, seed "
        f"{table.attrs['seed']}: "
        f"{_duration(time.perf_counter() - start)} on {table.attrs['backend']}"
        + (f", with {stored:,} runs already stored" if stored else "")
        + "".join(f"; added {printable(name)}" for name in table.attrs.get("methods_added", ()))
    )
    print(f"\n{summarise(table)}\n", flush=True)
    if report is not None:
        from pairperm._report.layouts import study_page

        context.obj.save_report(study_page(table), report, table.attrs["seed"])
        print(f"Wrote {printable(report)}")
    if out is None:
        print("Nothing was stored. Add --out DIR for the full table and the figures.")
    else:
        names = [TABLE, *([] if no_figures else _write_figures(whole, out))]
        print(f"Wrote to {printable(out)}: {', '.join(names)}")


def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("study.toml"),
) -> None:
    """Write a study file to start from."""
    from pairperm._simulation.description.study_file import shipped_text

    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(shipped_text("template"))
    except FileExistsError:
        raise InputError(f"{path} exists already; name another file.") from None
    print(printable(f"Wrote {path}. Run it with: pairperm simulate {path} --out results"))


def plot(folder: Annotated[Path, typer.Argument(help="A result folder, finished or not.")]) -> None:
    """Summarise and draw a result folder."""
    from pairperm._api.studies import load_results
    from pairperm._simulation.table.summary import summarise

    table = load_results(folder)
    if table.empty:
        raise InputError(f"{folder} holds no finished runs yet.")
    if not table.attrs["complete"]:
        complain("Warning: The study is not finished; this is what it holds so far.")
    print(f"{summarise(table)}\n", flush=True)
    print(f"Wrote to {printable(folder)}: {', '.join(_write_figures(table, folder))}")


def recover(folder: Annotated[Path, typer.Argument(help="A damaged result folder.")]) -> None:
    """Repair a damaged result folder.

    The undamaged runs are kept, so that the study can resume. The damaged file stays in the folder
    under another name.
    """
    from pairperm._api.studies import recover_results
    from pairperm._simulation.table.rates import design_columns

    table = recover_results(folder)
    cells = table.drop_duplicates(design_columns(table))
    print(
        f"{printable(folder)} holds {cells.runs.sum():,} undamaged runs in {len(cells):,} cells. "
        "The study's own command computes any that are missing."
    )
