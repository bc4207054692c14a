"""The command test and its flags."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pairperm._cli.terminal import (
    AlternativeFlag,
    BackendFlag,
    JsonFlag,
    ReportFlag,
    SeedFlag,
    check_outputs,
    is_given,
    number_or_pair,
    refuse,
    warn_of_repeated,
)
from pairperm._errors import InputError, one_of
from pairperm._methods import DATA_METHODS, get_method


def test(
    context: typer.Context,
    file: Annotated[
        str,
        typer.Argument(
            help="A CSV, TSV, xlsx, SPSS, Stata, SAS or Parquet file, or - for standard input."
        ),
    ] = "-",
    second_file: Annotated[
        str | None,
        typer.Argument(
            help="A second table, which holds y while the first holds x. All their columns are "
            "tested, unless --x and --y choose one of each."
        ),
    ] = None,
    x: Annotated[
        list[str] | None,
        typer.Option(
            metavar="<str>",
            help="The column of x or, in a long table, its condition. A condition that is named "
            "alone is compared with each of the others. With --between, you can repeat this flag.",
        ),
    ] = None,
    y: Annotated[
        str | None, typer.Option(help="The column of y or, in a long table, its condition.")
    ] = None,
    subject: Annotated[
        list[str] | None,
        typer.Option(
            "--id",
            metavar="COLUMN",
            help="The column that names the subjects. Repeat it if the ids start again in each "
            "site or group.",
        ),
    ] = None,
    condition: Annotated[
        str | None, typer.Option(help="The column of conditions, such as visits, in a long table.")
    ] = None,
    value: Annotated[
        str | None, typer.Option(help="The column of measured values in a long table.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=VALUE",
            help="Use only the rows with this value. You can repeat this flag.",
        ),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN",
            help="Test each level of this column separately. You can repeat this flag.",
        ),
    ] = None,
    between: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Compare the changes of the groups in this column."),
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="LEVEL",
            help="The group with which the others are compared. The default is the first.",
        ),
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Adjust for this measurement, which was made before randomisation (ANCOVA). It is "
            "y unless --x or --y says otherwise. "
            "In a long table it may be a column of its own.",
        ),
    ] = None,
    average: Annotated[
        bool, typer.Option("--average", help="Average the replicate columns under each heading.")
    ] = False,
    features_in_rows: Annotated[
        bool,
        typer.Option(
            "--features-in-rows", help="Each row is a feature, and each column is a subject."
        ),
    ] = False,
    samples: Annotated[
        str | None,
        typer.Option(
            metavar="SHEET",
            help="A table that gives the subject and condition of each column of the matrix.",
        ),
    ] = None,
    by_position: Annotated[
        bool, typer.Option("--by-position", help="Pair two tables row by row.")
    ] = False,
    na: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CODE",
            help="A code for a missing value, such as -999. You can repeat this flag.",
        ),
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(help="The decimal mark, which is a point or a comma.")
    ] = None,
    delimiter: Annotated[
        str | None, typer.Option(help="The delimiter: one character, or the word tab or space.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="The text encoding, such as cp1250.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    header_row: Annotated[
        int | None,
        typer.Option(min=0, help="The row with the column names, or 0 if there is none."),
    ] = None,
    method: Annotated[
        str,
        typer.Option(
            help=f"The test: {', '.join(DATA_METHODS)}. NAME-permuted is the permutation version "
            "of a t or z test, and all runs every test that suits the data."
        ),
    ] = "permutation",
    alternative: AlternativeFlag = "two-sided",
    mu: Annotated[
        float, typer.Option(help="The difference mean(x) - mean(y) under the null hypothesis.")
    ] = 0.0,
    margin: Annotated[
        str | None,
        typer.Option(
            help="Test for equivalence (TOST) within plus or minus one number, or within LOW,HIGH. "
            "An end of inf or -inf gives a test of non-inferiority."
        ),
    ] = None,
    weight: Annotated[
        str,
        typer.Option(
            help="The weight of the pairs: observations, subjects, or a number from 0 to 1."
        ),
    ] = "observations",
    resampling: Annotated[
        str,
        typer.Option(
            help="How to resample: auto, exact, monte-carlo, crossed or sequential. With auto, a "
            "permutation test is exact where that is cheap, and a t or z test is not permuted."
        ),
    ] = "auto",
    n_resamples: Annotated[int, typer.Option(help="The number of replicates to draw.")] = 9999,
    max_resamples: Annotated[
        int, typer.Option(help="The most replicates that a sequential test may draw.")
    ] = 1_000_000,
    pvalue_rule: Annotated[
        str, typer.Option(help="add-one counts the data as one replicate, and paper does not.")
    ] = "add-one",
    seed: SeedFlag = None,
    backend: BackendFlag = None,
    dtype: Annotated[str, typer.Option(help="Compute in float64 or float32.")] = "float64",
    interval: Annotated[
        str | None,
        typer.Option(
            help="The kind of confidence interval: quantile, inversion or none. The default is "
            "the method's own for one test, and none for many features."
        ),
    ] = None,
    confidence_level: Annotated[
        float | None,
        typer.Option(
            help="The level of the interval. The default is 0.95, or 0.90 for equivalence."
        ),
    ] = None,
    randomised: Annotated[
        float | None,
        typer.Option(metavar="ALPHA", help="Also give the randomised test at this level."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            help="Write a PNG, PDF or SVG figure. Many tests give a forest or volcano plot."
        ),
    ] = None,
    null: Annotated[
        Path | None, typer.Option(help="Write the null distribution to this table.")
    ] = None,
    adjust: Annotated[
        list[str] | None,
        typer.Option(
            metavar="METHOD",
            help="Adjust for multiple testing by bh, holm or max-t. The default is bh for many "
            "features and holm for --by. You can repeat this flag.",
        ),
    ] = None,
    alpha: Annotated[
        float,
        typer.Option(help="Warn if too few replicates keep adjusted p-values above this level."),
    ] = 0.05,
    report: ReportFlag = None,
    out: Annotated[
        Path | None, typer.Option(help="Write the results to a CSV, TSV or xlsx file.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Test the difference of two means in a data file.

    Subjects with only one of the two values are used as well as the complete pairs. The file may
    be a wide table with one row for each subject, a long table with one row for each measurement,
    or a matrix of many features. With --between, the test compares the changes of groups.
    """
    from pairperm._cli import answers
    from pairperm._cli.inputs import read_inputs
    from pairperm._cli.request import Request
    from pairperm._files.cells.rows import Format
    from pairperm._files.layouts.choice import Choice

    if file == "-" and sys.stdin.isatty():
        raise InputError("Name a file, or pipe a table in. See pairperm test --help.")
    check_outputs([plot, null, out, report], [file, second_file, samples])
    if plot is not None:
        from pairperm._plots.style import check_figure_path

        check_figure_path(plot)
    if margin is not None:
        refuse(
            {
                "--mu": mu or None,
                "--alternative": alternative != "two-sided",
                "--randomised": randomised,
                "--null": null,
            },
            "with --margin",
        )
    if between is None:
        is_long = samples is None and (condition or value)
        refuse(
            {"--reference": reference, "--baseline": not is_long and baseline}, "without --between"
        )
        if len(x or ()) > 1:
            warn_of_repeated("--x")
    else:
        own = {"--method": is_given(context, "method"), "--randomised": randomised}
        remedy = "with --between, which has a test of its own; --resampling permutes it"
        refuse(own | {"--weight": weight != "observations"}, remedy)
    if method == "all":
        refuse({"--null": null, "--randomised": randomised}, "with --method all")
    try:
        share: str | float = float(weight)
    except ValueError:
        share = weight
    request = Request(
        method=method if method == "all" else get_method(method).name,
        backend=backend,
        keywords={
            "alternative": alternative,
            "weight": share,
            "resampling": resampling,
            "n_resamples": n_resamples,
            "max_resamples": max_resamples,
            "pvalue_rule": pvalue_rule,
            "rng": seed,
            "dtype": dtype,
        },
        mu=mu,
        margin=None if margin is None else number_or_pair("--margin", margin),
        interval=interval,
        confidence_level=confidence_level,
        randomised=randomised,
        adjustments=adjust or [],
        alpha=alpha,
        adjusts=None if between is None else baseline is not None,
    )
    if is_given(context, "resampling") and resampling == "auto":
        request.warn_if_unpermuted()
    given = Format(
        encoding,
        delimiter,
        decimal and one_of("--decimal", decimal, ".,"),
        sheet,
        header_row,
        tuple(na or ()),
        answers=method != "all" and get_method(method).estimand.scale == "binary",
    )
    *earlier_x, last_x = x or [None]  # type: ignore[list-item]
    chosen = Choice(
        last_x, y, tuple(subject or ()), condition, value, tuple(where or ()), tuple(by or ()),
        average, between, reference, baseline, tuple(earlier_x if between else ()),
        request.allows_dropout,
    )  # fmt: skip
    loaded = read_inputs(
        file, second_file, samples, given, chosen, in_rows=features_in_rows, by_position=by_position
    )
    outputs = answers.Outputs(out, as_json, plot, null, report, context.obj)
    if loaded.observations.shape:
        refuse({"--null": null}, "with several tests")
        answers.many_features(loaded, request, outputs)
    else:
        refuse({"--adjust": adjust}, "with one comparison from a single table or column")
        (answers.every_test if method == "all" else answers.one_test)(loaded, request, outputs)
