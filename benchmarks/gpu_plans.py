"""Each method's largest call, on a device that does no work: its memory, and its estimated time.

Fails if a call takes more than its plan on the device or on the host, or would keep a T4 busy for
long. The times are estimates from counts. `nox -s budget` sets the device up and runs this.
"""

import argparse
import os
import re
import sys
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import own_statistics as own
from kernel_costs import A100, T4, counting
from measure import row, with_missing

import pairperm as pp
from pairperm._backends import get_backend
from pairperm._methods import METHODS
from pairperm._simulation.description.experiment import Span
from pairperm._simulation.description.spelling_out import make_experiment
from pairperm._simulation.description.study_file import load_study
from pairperm._simulation.driver.runner import Runner

PLANNED_MB, MOST_HOST_MB, MOST_SECONDS, B = 8192, 400, 5, 1_000
os.environ |= {"CUDA_ON_CPU_IDLE": "1", "CUDA_ON_CPU_MEMORY_MB": "1000000"}
os.environ["PAIRPERM_MEMORY_MB"] = str(PLANNED_MB)
sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import cuda_on_cpu  # noqa: E402

DESIGNS = {
    "(10, 10, 10)": {"sizes": [10, 10, 10]},
    "(200, 100, 100)": {"sizes": [200, 100, 100]},
    "n = 36": {"n": 36, "missing_x": 0.2, "missing_y": 0.2},
    "n = 300": {"n": 300, "missing_x": 0.2, "missing_y": 0.2},
}
STUDIES = {name: {"methods": name} for name in METHODS} | {
    "the paper's four tests": {},
    "the paper's four tests, with intervals": {"intervals": True},
    "derrick-permuted, with intervals": {"methods": "derrick-permuted", "intervals": True},
    "a moment statistic": {"methods": {"statistic": own.welch}},
    "f(xp, x, y)": {"methods": {"statistic": own.mean_difference}},
}


def one_call(keys, design):
    """Run the first call of an endless study, and return its runs."""
    scores = {"distribution": "binary"} if "proportions" in str(keys) else {}
    method = METHODS.get(str(keys.get("methods")))
    if method and not method.sizes.allow(10, 10, 10):  # it takes unpaired values of x or of y alone
        design = design | (
            {"missing_x": 0} if "n" in design else {"sizes": [*design["sizes"][:2], 0]}
        )
    study = {"seed": 1, "runs": 10**9, "n_resamples": B, "design": design | scores, **keys}
    runner = Runner(experiment := make_experiment(load_study(study), 1), "cupy")
    [layout] = (shape.layout for shape in runner._cells)
    runner.tallies([Span(experiment.cells[0], 0, layout.blocks * layout.rows)])
    return layout.blocks * layout.rows


def of_features(test, then=lambda result: None, features=4_000, subjects=40):
    then(test(*with_missing(subjects, (features,)), rng=1, backend="cupy"))
    return features * 10


def with_one_pattern(x, y, **keys):
    x, y = (np.where(np.isnan(own[:, :1]), np.nan, np.nan_to_num(own)) for own in (x, y))
    return pp.permutation_test(x, y, **keys)


SAMPLED = {"resampling": "monte-carlo"}
ANALYSES = {
    "intervals": partial(
        of_features, partial(pp.permutation_test, **SAMPLED), pp.Result.confidence_interval
    ),
    "crossed": partial(of_features, partial(pp.permutation_test, resampling="crossed")),
    "max-t": partial(
        of_features,
        partial(with_one_pattern, **SAMPLED),
        lambda result: result.adjusted_pvalue("max-t"),
    ),
    "ranks": partial(of_features, partial(pp.rank_test, **SAMPLED), subjects=400),
    "the mixed model": partial(of_features, partial(pp.mixed_model_test, **SAMPLED)),
    "two groups": partial(
        of_features, partial(pp.two_group_test, group=np.arange(40) % 2, **SAMPLED)
    ),
}


def resident(name):
    """Return the host's MiB, which leave out an idle device's memory, since nothing touches it."""
    return int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) >> 10


def measure(work):
    """Return the MiB of the device and the host, a T4's longest call, and seconds for each run."""
    backend, calls = get_backend("cupy"), []
    backend._programs.clear()
    run = backend.run

    def metered(*arguments):
        earlier = more.copy()
        with cuda_on_cpu.meter() as cost:
            results = run(*arguments)
        calls.append([card.seconds(cost, more - earlier) for card in (T4, A100)])
        return results

    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again
    before = resident("VmRSS")
    with (
        counting() as more,
        cuda_on_cpu.meter() as cost,
        mock.patch.object(backend, "run", metered),
    ):
        runs = work()
    host = resident("VmHWM") - before
    device = max(cost.peak_bytes, more["peak"]) >> 20
    return device, host, np.max(calls), np.sum(calls, axis=0) / runs


def is_within_plan(name, measured):
    device, host, longest = (max(one[place] for one in measured) for place in range(3))
    passed = device <= PLANNED_MB and host <= MOST_HOST_MB and longest <= MOST_SECONDS
    times = (" ".join(f"{1e6 * one[3][card]:.2g}" for one in measured) for card in (0, 1))
    row(
        name,
        f"{device:,}",
        f"{host:,}",
        f"{longest:.1f}",
        *(f"  {text}" for text in times),
        "" if passed else "TOO MUCH",
    )
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="patterns for the names of the rows")
    parser.add_argument("--design", action="append", choices=DESIGNS, help="repeatable")
    given = parser.parse_args()
    designs = given.design or ["(200, 100, 100)", "n = 36"]
    cuda_on_cpu.install()
    from pairperm._backends.libraries.fusion.modules import Module

    warnings.simplefilter("ignore", pp.DataWarning)
    Module.add = lambda *_: lambda *_: None  # nothing runs, so nothing needs compiling
    print(f"A plan of {PLANNED_MB:,} MiB. The largest figures over {', '.join(designs)}.")
    print(f"The estimates are seconds for a million runs of {B:,} replicates, in each design.")
    row("", "device, MiB", "host, MiB", "T4 call, s", "T4", "A100")
    works = {
        name: [partial(one_call, keys, DESIGNS[design]) for design in designs]
        for name, keys in STUDIES.items()
    }
    works |= {f"4,000 features: {name}": [work] for name, work in ANALYSES.items()}
    passed = [
        is_within_plan(name, list(map(measure, own)))
        for name, own in works.items()
        if re.search("|".join(given.only), name)
    ]
    if not all(passed):
        sys.exit("A call exceeds its plan.")
