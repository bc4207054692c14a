"""Benchmarks of a user's own test in each of its forms, and of the largest design."""

import runpy
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measure import best_in_turn, in_new_process, row, seconds

import pairperm as pp

FORMS = runpy.run_path(str(Path(__file__).resolve().parents[1] / "docs/examples/three_forms.py"))
RUNS = 10_000


def _study(method):
    design = {"n": 30, "missing_x": 0.2, "missing_y": 0.2, "rho": 0.5, "delta": 0.5}
    return partial(
        pp.simulate, {"seed": 1, "runs": RUNS, "methods": [method], "design": design}, "numpy"
    )


def own_tests(_backends):
    """Welch's test in 10,000 runs of 30 subjects with 20% missing, warm, on NumPy"""
    studies = {
        "one data set at a time": {"test": FORMS["one_at_a_time"], "vectorized": False},
        "batched": FORMS["batched"],
        "of moments": FORMS["of_moments"],
        "built in": "welch",
        "a function that does nothing, one at a time": {
            "test": lambda *_: 0.5,
            "vectorized": False,
        },
    }
    for name, time in zip(
        studies, best_in_turn(list(map(_study, studies.values())), turns=2), strict=True
    ):
        row(name, f"{time:.3f} s", f"{1e6 * time / RUNS:.1f} µs a run")


def _largest(stored):
    design = {
        "sizes": [10, 10, 10],
        "rho": np.linspace(-0.9, 0.9, 500),
        "delta": np.linspace(0, 1, 1000),
    }
    with tempfile.TemporaryDirectory() as folder:
        study = {"seed": 1, "runs": 4, "n_resamples": 99, "design": design}
        return seconds(lambda: pp.simulate(study, "numpy", folder if stored else None))


def largest_design(_backends):
    """500,000 cells with 4 runs of 99 replicates and four tests, on NumPy, in a new process"""
    for name, stored in (("in memory", False), ("with a result folder", True)):
        time, memory = in_new_process(_largest, stored)
        row(name, f"{time:.0f} s", f"{memory:,.0f} MiB")
