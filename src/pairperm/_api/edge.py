"""The edge at which every public test checks its input and hands over to the analysis."""

from typing import Any

from pairperm._analysis.inputs.observations import Observations
from pairperm._analysis.inputs.options import Options, check_options
from pairperm._analysis.results.objects import Result
from pairperm._analysis.run import run_test
from pairperm._frames.pairing import read_arrays
from pairperm._methods import PERMUTED


def read(
    method: str, x: Any, y: Any, *, axis: Any, backend: str | None, **keywords: Any
) -> tuple[Observations, Options]:
    options = check_options(method, **keywords)
    observations = read_arrays(x, y, axis, answers=options.method.estimand.scale == "binary")
    return observations, options.placed(observations.x.shape, backend, x, y)


def as_html(result: Any) -> str:
    from pairperm._api.report import report  # which loads Matplotlib

    return report(result)._repr_html_()


def run(method: str, x: Any, y: Any, **keywords: Any) -> Result:
    mu = keywords.pop("mu", 0.0)
    if method in PERMUTED:
        if keywords["resampling"] is None:
            del keywords["resampling"]
        else:
            method = PERMUTED[method].name
    return run_test(*read(method, x, y, **keywords), mu, as_html)
