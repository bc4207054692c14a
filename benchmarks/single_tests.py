"""Benchmarks of tests of one data set."""

import functools
import os
import subprocess
import sys

import numpy as np
import peers
from measure import (
    best_in_turn,
    in_new_process,
    parts,
    row,
    seconds,
    versus,
    warm_seconds,
    with_missing,
)

import pairperm as pp


def _like_kps():
    """Synthetic scores of the KPS data's sizes, on its five-point scale."""
    rng = np.random.default_rng(1)
    return pp.from_samples(*(5.0 * rng.integers(2, 7, size) for size in (9, 9, 28, 23)))


def _scipy(x, y, n_resamples, batch):
    return peers.scipy_pvalues(*parts(x, y), n_resamples, batch, np.random.default_rng(1))


def one_test(backends):
    """One test of KPS-sized data with 1,000,000 replicates; × SciPy"""
    x, y = _like_kps()
    scipy = min(
        seconds(functools.partial(_scipy, x, y, 10**6, batch)) for batch in (2_000, 20_000, 200_000)
    )
    versus("SciPy, at the best of 3 batch sizes", scipy, scipy)
    for backend in backends:
        test = functools.partial(
            pp.permutation_test, x, y, resampling="monte-carlo", n_resamples=10**6, backend=backend
        )
        versus(backend, warm_seconds(test, backend), scipy)


def exact(backends):
    """The default test of KPS (synthetic without ../shared); × SciPy with 9,999 replicates"""
    try:
        x, y = np.genfromtxt("../shared/data/kps.csv", delimiter=",", skip_header=1).T
    except OSError:
        x, y = _like_kps()
    scipy = warm_seconds(functools.partial(_scipy, x, y, 9999, None))
    for backend in backends:
        test = functools.partial(pp.permutation_test, x, y, backend=backend)
        versus(f"{backend}, {test().resampling}", warm_seconds(test, backend), scipy)


def _cold(backend, subjects, features):
    x, y = with_missing(subjects, features)
    return seconds(lambda: pp.permutation_test(x, y, backend=backend), backend)


def features(backends):
    """20,000 features × 60 subjects, 20% missing, 9,999 replicates, in a new process; × SciPy"""
    x, y = with_missing(60, (20_000,))
    usable = [
        (a, b) for a, b in zip(x.T[:100], y.T[:100], strict=True) if min(map(len, parts(a, b))) > 1
    ]
    scipy = seconds(lambda: [_scipy(a, b, 9999, None) for a, b in usable]) * 20_000 / len(usable)
    versus(f"SciPy for each feature, timed on {len(usable)}", scipy, scipy)
    for backend in backends:
        time, peak = in_new_process(_cold, backend, 60, (20_000,))
        versus(backend, time, scipy, f"{peak:.0f} MiB")


def mixed_model(backends):
    """The mixed model on those features, warm; its time over the permutation test's"""
    x, y = with_missing(60, (20_000,))
    for backend in backends:
        tests = (pp.permutation_test, pp.mixed_model_test)
        calls = [functools.partial(test, x, y, backend=backend) for test in tests]
        plain, mixed = best_in_turn(calls, backend, 1)
        row(backend, f"{plain:.2f} s", f"{mixed:.2f} s", f"{mixed / plain:.2f} ×")


def _command(*arguments):
    command = [sys.executable, "-m", "pairperm", *map(str, arguments)]
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True))


def two_groups(backends):
    """Two groups, adjusted for the baseline, with 20% missing in x and in y"""
    many, one = with_missing(60, (20_000,)), with_missing(100)
    for backend in backends:
        keys = {"baseline": "y", "backend": backend}
        own, mixed = best_in_turn(
            [
                functools.partial(pp.two_group_test, *many, np.arange(60) % 2, **keys),
                functools.partial(pp.mixed_model_test, *many, se="observed", backend=backend),
            ],
            backend,
        )
        row(
            f"{backend}, 20,000 features, warm; over the mixed model",
            f"{own:.2f} s",
            f"{own / mixed:.1f} ×",
        )
        permuted = functools.partial(
            pp.two_group_test, *one, np.arange(100) % 2, resampling="auto", **keys
        )
        times = (seconds(permuted, backend), warm_seconds(permuted, backend))
        row("  9,999 replicates of 100 subjects: first, warm", *(f"{t:.2f} s" for t in times))
        flags = "--groups 2 --difference 0.5 --rho 0.5 --missing 0.25,0 --baseline y --seed 1"
        time = _command("sample-size", *flags.split(), "--backend", backend)
        row("  a sample size, as a whole command", f"{time:.1f} s")


def sequential(backends):
    """5,000 features of 30 pairs, 20 with a large effect: plain, sequential, and what Holm finds"""
    x, y = with_missing(30, (5_000,), missing=0)
    x[:, :20] += 2
    for backend in backends:
        test = functools.partial(pp.permutation_test, x, y, rng=1, backend=backend)
        calls = [test, functools.partial(test, resampling="sequential")]
        plain, longer = best_in_turn(calls, backend)
        found = np.asarray(calls[1]().adjusted_pvalue("holm")) <= 0.05
        times = (f"{plain:.2f} s", f"{longer:.2f} s", f"{longer / plain:.1f} ×")
        row(backend, *times, f"{found[:20].sum()} + {found[20:].sum()} false")


def large(backends):
    """100,000 subjects, 20% missing, 9,999 replicates, in a new process; over 10,000 subjects"""
    for backend in backends:
        (small, _), (time, peak) = (
            in_new_process(_cold, backend, n, ()) for n in (10_000, 100_000)
        )
        row(backend, f"{time:.1f} s", f"{time / small:.1f} ×", f"{peak:.0f} MiB")


def imports(backends):
    """Starting Python and importing permutation_test; × scipy.stats"""
    # Users have cached bytecode, even where the environment of this run forbids it.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    run = functools.partial(subprocess.run, check=True, env=environment)
    times = {
        name: warm_seconds(
            functools.partial(run, [sys.executable, "-c", f"from {name} import permutation_test"]),
            repeats=7,
        )
        for name in ("scipy.stats", "pairperm")
    }
    for name, time in times.items():
        versus(name, time, times["scipy.stats"])
