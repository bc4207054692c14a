"""Clocks, memory readings and synthetic data for the benchmarks."""

import multiprocessing
import os
import re
import statistics
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np

import pairperm as pp
from pairperm._backends import get_backend

warnings.simplefilter("ignore", pp.DataWarning)


def seconds(function, backend="numpy", repeats=1):
    """The median time of a call. The device is idle at both readings of the clock."""
    times = []
    for _ in range(repeats):
        get_backend(backend).synchronise()
        start = time.perf_counter()
        function()
        get_backend(backend).synchronise()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def warm_seconds(function, backend="numpy", repeats=5):
    function()
    return seconds(function, backend, repeats)


def best_in_turn(functions, backend="numpy", turns=3):
    """The best time of each, after a turn to warm up. Taking turns evens out the noise."""
    times = [[seconds(one, backend) for one in functions] for _ in range(turns + 1)]
    return np.min(times[1:], axis=0)


def peak_mebibytes():
    status = Path("/proc/self/status")
    if status.exists():  # unlike getrusage, this leaves out the parent's peak
        return int(re.search(r"VmHWM:\s+(\d+)", status.read_text())[1]) / 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def _with_peak(function, arguments, one_core):
    if one_core and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    return function(*arguments), peak_mebibytes()


def in_new_process(function, *arguments, one_core=False):
    """The function's result, and the process's peak resident memory in MiB."""
    with (
        mock.patch.dict(os.environ, {"PAIRPERM_THREADS": "1"} if one_core else {}),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        return pool.submit(_with_peak, function, arguments, one_core).result()


def row(label, *cells):
    print(f"  {label:<52}" + "".join(f"{cell:>15}" for cell in cells), flush=True)


def versus(label, own, peer, *more):
    row(label, f"{own:.3f} s", f"{peer / own:.1f} ×", *more)


def with_missing(subjects, features=(), missing=0.2):
    """Normal pairs with correlation 0.5, whose values go missing at random."""
    rng = np.random.default_rng(1)
    x, noise = rng.standard_normal((2, subjects, *features))
    y = 0.5 * x + np.sqrt(0.75) * noise
    return [np.where(rng.random(arm.shape) < missing, np.nan, arm) for arm in (x, y)]


def parts(x, y):
    """The differences, and the unpaired values of x and of y."""
    both = ~np.isnan(x - y)
    return (x - y)[both], x[~np.isnan(x) & ~both], y[~np.isnan(y) & ~both]
