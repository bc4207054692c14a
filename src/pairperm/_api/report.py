"""A report of a result or a study, from Python."""

import os
from pathlib import Path
from typing import Any

from pairperm._analysis.diagnostics.caveats import warn_of_the_test
from pairperm._analysis.results.objects import EquivalenceResult, Result
from pairperm._errors import collecting_warnings
from pairperm._report.layouts import features_page, study_page, test_page
from pairperm._report.page import Page
from pairperm._report.records import AnyResult, record_of, table_of, usual_interval


def _of_a_result(result: AnyResult) -> Page:
    # The caller has had these warnings; the page repeats them.
    with collecting_warnings() as caught:
        warn_of_the_test(*(test._source for test in result._tests()))
        if result._source.observations.shape:
            ends = usual_interval(result) if result.groups and not result.resampling else {}
            table = table_of(result, {"pvalue_bh": result.adjusted_pvalue("bh")} | ends)
            page = features_page([result], table)
        else:
            page = test_page(result, record_of(result, usual_interval(result)))
    page.warnings = caught
    return page


def report(subject: Any, path: str | os.PathLike[str] | None = None) -> Any:
    """Make a self-contained HTML report of a test or of a simulation study.

    A notebook shows the result of a test in this form without a call of this function.

    Parameters
    ----------
    subject : Result, EquivalenceResult or pandas.DataFrame
        The result of a test, or a table from `simulate` or `load_results`.
    path : str or path, optional
        The file to write.

    Returns
    -------
    object
        The report, which a notebook displays.

    Raises
    ------
    InputError
        If `subject` is neither a result nor the table of a study.

    See Also
    --------
    plot_test : The figure of one test.
    plot_study : The figures of a study.
    """
    is_result = isinstance(subject, Result | EquivalenceResult)
    page = _of_a_result(subject) if is_result else study_page(subject)
    if path is not None:
        page.save(Path(path))
    return page
