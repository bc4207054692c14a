"""What a user waits for: whole commands, each in a new process with empty caches.

With --versus, another commit runs each command too, and the ratio is its time over this checkout's.
The rows of CuPy are the host's share alone, on an emulated device that does no work.
"""

import argparse
import compileall
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from versus_commit import ROOT, extract_source

STUDIES = {
    "curve": "runs = 5000\n[design]\nn = [20, 30, 40, 50, 60, 70, 80, 90, 100]\n"
    "missing_x = 0.2\nmissing_y = 0.2\nrho = 0.5\ndelta = 0.5",
    "grid": "runs = 5000\n[design]\nsizes = [10, 10, 10]\n"
    "rho = [-0.6, -0.3, 0, 0.3, 0.6]\ndelta = [0, 0.25, 0.5, 1]",
    "cell": "[design]\nsizes = [10, 10, 10]\nrho = 0.5\ndelta = 0.5",
    "other": "[design]\nsizes = [12, 9, 7]\nrho = 0.5\ndelta = 0.5",
    "third": "[design]\nsizes = [25, 14, 6]\nrho = 0.5\ndelta = 0.5",
    "many": "runs = 4\nn_resamples = 99\n[design]\nsizes = [10, 10, 10]\n"
    f"rho = {[k / 60 for k in range(50)]}\ndelta = {[k / 50 for k in range(50)]}\n"
    f"variance_ratio = {[1 + k / 4 for k in range(20)]}",
}
_CELLS = "[design]\nsizes = [10, 10, 10]\nrho = 0.5\ndelta = [0, 0.5]"
_RANDOM = "[design]\nn = 36\nmissing_x = 0.2\nmissing_y = 0.2\nrho = 0.5\ndelta = [0, 0.5]"
# Long enough for the choice of a backend to matter.
KINDS = {
    "derrick-permuted": f"runs = 400000\nmethods = 'derrick-permuted'\n{_CELLS}",
    "mixed-model-permuted": f"runs = 7000\nmethods = 'mixed-model-permuted'\n{_CELLS}",
    "relative-effect-permuted": f"runs = 60000\nmethods = 'relative-effect-permuted'\n{_RANDOM}",
    "mixed-model": f"runs = 1500000\nmethods = 'mixed-model'\n{_CELLS}",
    "permutation-crossed": f"runs = 300000\nmethods = 'permutation-crossed'\n{_CELLS}",
    "own-statistic": "runs = 30000\nmethods = { statistic = 'own_statistics:mean_difference' }\n"
    + _RANDOM,
}
JOBS = {
    "n = 20, 30, … 100": "simulate curve.toml",
    "5 rho × 4 delta": "simulate grid.toml",
    "sample-size": "sample-size --difference 0.4 --rho 0.3 --missing 0.25 --seed 1",
    "paper": "simulate paper --out out",
    "50,000 cells": "simulate many.toml --out out",
} | {f"kind: {name}": f"simulate {name}.toml" for name in KINDS}


def write_studies(folder):
    shutil.copy(ROOT / "benchmarks" / "own_statistics.py", folder)
    for name, text in (STUDIES | KINDS).items():
        (folder / f"{name}.toml").write_text(f"seed = 1\n{text}")


class Version:
    def __init__(self, source, folder):
        compileall.compile_dir(source, quiet=1)  # as installing does
        self.folder = folder
        self._environment = os.environ | {
            "PYTHONPATH": str(source),
            "PAIRPERM_CACHE": str(folder / "cache"),
            "CUPY_CACHE_DIR": str(folder / "cache"),
        }

    def run(self, command, keep=(), program=("-m", "pairperm")):
        """The seconds, the peak memory in MiB, and the last line of output."""
        for name in {"cache", "out"} - set(keep):
            shutil.rmtree(self.folder / name, ignore_errors=True)
        start, log = time.perf_counter(), self.folder / "log"
        with log.open("w") as file:
            arguments = [sys.executable, *program, *command.split()]
            process = subprocess.Popen(
                arguments, cwd=self.folder, env=self._environment, stdout=file, stderr=file
            )
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(log.read_text())
        return time.perf_counter() - start, usage.ru_maxrss / 1024, log.read_text().splitlines()[-1]

    def on_idle_device(self, command, keep=()):
        script = [str(ROOT / "benchmarks" / "idle_device.py")]
        seconds, _, line = self.run(f"{command} --backend cupy", keep, script)
        return json.loads(line) | {"host": seconds}


def show(name, times, *notes):
    *old, new = times
    versus = f"{old[0]:8.1f} s{old[0] / new:6.2f} ×" if old else ""
    print(f"{name:<44}{new:8.1f} s{versus}  {'; '.join(notes)}", flush=True)


def on_the_cpu(name, versions, backends, repeats):
    best, tables = float("inf"), set()
    for backend in backends:
        times, peaks = [], []
        for version in versions[-1:] if backend == "auto" else versions:
            command = f"{JOBS[name]} --backend {backend}"
            seconds, peak, _ = min(version.run(command) for _ in range(repeats))
            times.append(seconds)
            peaks.append(f"{peak:.0f} MiB")
            tables |= {path.read_bytes() for path in version.folder.glob("out/results.csv")}
        notes = [", was ".join(reversed(peaks)), *["TABLES DIFFER"] * (len(tables) > 1)]
        if backend == "auto":
            notes.append(f"{times[-1] / best:.2f} times the best backend's time")
        best = min(best, times[-1])
        show(f"{name}, {backend}", times, *notes)


def best_in_turn(versions, measure):
    """For short commands, each figure's least of a few turns."""
    turns = [[measure(version) for version in versions] for _ in range(5)]
    return np.min(turns, axis=0).T


def plot(versions):
    versions[0].run("simulate paper --runs 250 --out out")
    [times] = best_in_turn(versions, lambda version: version.run("plot out", ["out"])[:1])
    show("plot of the paper's study", times)


def on_cupy(versions):
    for name, command in (("one cell", "simulate cell.toml"), ("paper", JOBS["paper"])):

        def measure(version, command=command):
            first, second = (version.on_idle_device(command, keep) for keep in ([], ["cache"]))
            return *map(first.get, ("programs", "modules", "nvrtc", "host")), second["host"]

        programs, modules, nvrtc, first, second = best_in_turn(versions, measure)
        show(f"{name}, cupy: NVRTC", nvrtc, f"{programs[-1]:g} programs, {modules[-1]:g} modules")
        show(f"{name}, cupy: the host, first run", first)
        show(f"{name}, cupy: the host, second run", second)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="parts of the names of jobs, or plot, or cupy")
    parser.add_argument("--versus", metavar="COMMIT")
    parser.add_argument("--backend", action="append", help="repeatable; default: numpy, jax, auto")
    parser.add_argument("--repeats", type=int, default=2, help="the fastest of these is shown")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, sources = Path(scratch), [ROOT / "src"]
        if given.versus:
            extract_source(given.versus, folder)
            sources.insert(0, folder / "src")
        write_studies(folder)
        versions = [Version(source, folder) for source in sources]
        for name in [*JOBS, "plot", *["cupy"] * bool(importlib.util.find_spec("cupy"))]:
            if any(part in name for part in given.only or [""]):
                if name in JOBS:
                    on_the_cpu(
                        name, versions, given.backend or ["numpy", "jax", "auto"], given.repeats
                    )
                else:
                    (plot if name == "plot" else on_cupy)(versions)
