"""The command test: its flags, and reading its files."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pairperm._analysis.multiplicity import ADJUSTMENTS
from pairperm._cli.terminal import AlternativeFlag, BackendFlag, JsonFlag, SeedFlag, number_or_pair
from pairperm._errors import InputError, one_of
from pairperm._methods import DATA_METHODS


def _check_outputs(outputs: list[Path | None], inputs: list[str]) -> None:
    for path in filter(None, outputs):
        if path.exists() and any(Path(name).exists() and path.samefile(name) for name in inputs):
            raise InputError(f"{path} is an input file, and would be overwritten.")
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: it must be a file in a folder that exists.")


def _refuse(flags: dict[str, object], reason: str) -> None:
    if given := [flag for flag, value in flags.items() if value is not None and value is not False]:
        raise InputError(f"{' and '.join(given)} cannot be used {reason}.")


def test(
    file: Annotated[
        str, typer.Argument(help="A CSV, TSV or xlsx file, or - for standard input.")
    ] = "-",
    second_file: Annotated[
        str | None,
        typer.Argument(
            help="For many features: FILE holds x and this holds y, as subjects by features."
        ),
    ] = None,
    x: Annotated[
        str | None, typer.Option(help="The column of x; in a long table, its condition.")
    ] = None,
    y: Annotated[
        str | None, typer.Option(help="The column of y; in a long table, its condition.")
    ] = None,
    subject: Annotated[
        str | None, typer.Option("--id", help="The column that names the subjects.")
    ] = None,
    condition: Annotated[
        str | None, typer.Option(help="In a long table: the column of conditions.")
    ] = None,
    value: Annotated[
        str | None, typer.Option(help="In a long table: the column of values.")
    ] = None,
    by_position: Annotated[
        bool, typer.Option("--by-position", help="Pair two tables row by row.")
    ] = False,
    na: Annotated[
        list[str] | None,
        typer.Option(help="A further code for a missing value, such as -999. Repeatable."),
    ] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, . or ,")] = None,
    delimiter: Annotated[str | None, typer.Option(help="One character, tab or space.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1250.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    header_row: Annotated[
        int | None, typer.Option(min=0, help="The row with the column names; 0 for none.")
    ] = None,
    method: Annotated[
        str, typer.Option(help=f"all, or one of: {', '.join(DATA_METHODS)}.")
    ] = "permutation",
    alternative: AlternativeFlag = "two-sided",
    mu: Annotated[float, typer.Option(help="mean(x) - mean(y) under the null hypothesis.")] = 0.0,
    margin: Annotated[
        str | None, typer.Option(help="Test for equivalence within MARGIN, or within LOW,HIGH.")
    ] = None,
    weight: Annotated[
        str, typer.Option(help="Of the pairs: observations, subjects, or a number from 0 to 1.")
    ] = "observations",
    resampling: Annotated[str, typer.Option(help="auto, exact, monte-carlo or crossed.")] = "auto",
    n_resamples: Annotated[int, typer.Option(help="The replicates to draw.")] = 9999,
    pvalue_rule: Annotated[str, typer.Option(help="add-one or paper.")] = "add-one",
    seed: SeedFlag = None,
    backend: BackendFlag = None,
    dtype: Annotated[str, typer.Option(help="float64 or float32.")] = "float64",
    interval: Annotated[
        str | None,
        typer.Option(
            help="quantile, inversion or none. Default: the method's own; none for two tables."
        ),
    ] = None,
    confidence_level: Annotated[
        float | None, typer.Option(help="Default: 0.95, or 0.90 for equivalence.")
    ] = None,
    randomised: Annotated[
        float | None,
        typer.Option(metavar="ALPHA", help="Also give the randomised test at this level."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="Draw the data and the null distribution to a PNG, PDF or SVG file."),
    ] = None,
    null: Annotated[
        Path | None, typer.Option(help="Write the null distribution to this table.")
    ] = None,
    adjust: Annotated[
        list[str] | None,
        typer.Option(help="For two tables: bh (default), holm or max-t. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write the results to a CSV, TSV or xlsx file.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Test the difference of two means in a file, or in each feature of two files."""
    from pairperm._cli import reports
    from pairperm._files.formats import Format
    from pairperm._files.layouts import Columns, read_feature_files, read_file

    if file == "-" and sys.stdin.isatty():
        raise InputError("Name a file, or pipe a table in. See pairperm test --help.")
    _check_outputs([plot, null, out], [file, second_file or file])
    if plot is not None:
        from pairperm._plots.style import check_figure_path

        check_figure_path(plot)
    if margin is not None:
        _refuse(
            {
                "--mu": mu or None,
                "--alternative": alternative != "two-sided",
                "--randomised": randomised,
                "--null": null,
            },
            "with --margin",
        )
    if method == "all":
        _refuse({"--plot": plot, "--null": null, "--randomised": randomised}, "with --method all")
    try:
        share: str | float = float(weight)
    except ValueError:
        share = weight
    request = reports.Request(
        method=one_of("method", method, ["all", *DATA_METHODS]),
        backend=backend,
        keywords={
            "alternative": alternative,
            "weight": share,
            "resampling": resampling,
            "n_resamples": n_resamples,
            "pvalue_rule": pvalue_rule,
            "rng": seed,
            "dtype": dtype,
        },
        mu=mu,
        margin=None if margin is None else number_or_pair("--margin", margin),
        interval=interval,
        confidence_level=confidence_level,
        randomised=randomised,
    )
    given = Format(
        encoding,
        delimiter,
        decimal and one_of("--decimal", decimal, ".,"),
        sheet,
        header_row,
        tuple(na or ()),
    )
    if second_file is not None:
        _refuse(
            {
                "--x": x,
                "--y": y,
                "--condition": condition,
                "--value": value,
                "--plot": plot,
                "--null": null,
            },
            "with two tables",
        )
        adjustments = [one_of("--adjust", name, ADJUSTMENTS) for name in adjust or ["bh"]]
        loaded = read_feature_files([file, second_file], given, subject, by_position)
        reports.report_features(loaded, request, adjustments, out, as_json)
        return
    _refuse({"--adjust": adjust or None, "--by-position": by_position}, "with a single table")
    loaded = read_file(file, given, Columns(x, y, subject, condition, value))
    if method == "all":
        reports.report_all(loaded, request, out, as_json)
    else:
        reports.report_one(loaded, request, out, as_json, plot, null)
