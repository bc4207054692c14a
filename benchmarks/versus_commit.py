"""This checkout's speed over that of another commit. The two take turns; the best times count."""

import argparse
import functools
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
KPS = str(ROOT.parent / "shared" / "data" / "kps.csv")
SERVER = """
import json, sys, time, warnings, numpy as np, pairperm as pp
warnings.simplefilter("ignore")
for line in sys.stdin:
    start = time.perf_counter()
    answer = eval(json.loads(line))
    print(json.dumps([time.perf_counter() - start, str(answer)]), flush=True)
"""


def cells(backend, design, **keys):
    design = {"rho": 0.5, "delta": 0.5} | design
    study = {"seed": 1, "runs": 10_000, "n_resamples": 1_000, "design": design, **keys}
    return f"pp.simulate({study}, {backend!r}).rejections.sum()"


SIX, TENS = {"sizes": [[10, 10, 10], [30, 10, 10]], "delta": [0, 0.5, 1]}, {"sizes": [10, 10, 10]}
WARM = {
    **{f"six cells, {backend}": cells(backend, SIX) for backend in ("numpy", "jax")},
    **{
        f"n = {n}, 20% missing, delta {delta}, {backend}": cells(
            backend, {"n": n, "missing_x": 0.2, "missing_y": 0.2, "delta": delta}
        )
        for backend in ("numpy", "jax")
        for n in (36, 200)
        for delta in (0, 0.5)
    },
    "rounded": cells("numpy", {"sizes": [10, 14, 6], "round_to": 0.5}),
    "intervals": cells("numpy", TENS, intervals=True),
    "intervals, jax": cells("jax", TENS, intervals=True),
    "multiplication-rank": cells("numpy", TENS, methods="multiplication-rank"),
    "crossed": cells("numpy", TENS, methods="permutation-crossed"),
    "sample_size": "pp.sample_size(0.3, rho=0.5, missing=0.2, rng=1).n",
    "exact inversion": (
        f"np.round(pp.permutation_test(*np.genfromtxt({KPS!r}, delimiter=',', skip_header=1).T)"
        ".confidence_interval(method='inversion'), 6)"
    ),
}
PROCESSES = {
    "new process, six cells, jax": ["-c", f"import pairperm as pp; {cells('jax', SIX)}"],
    "new process, test": ["-m", "pairperm", "test", KPS],
}


class Version:
    def __init__(self, source, folder, stack):
        environment = {"PYTHONPATH": str(source), "PYTHONDONTWRITEBYTECODE": ""}
        self._options = {"env": os.environ | environment, "cwd": folder, "text": True}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        server = subprocess.Popen([sys.executable, "-c", SERVER], **pipes, **self._options)
        self._server = stack.enter_context(server)

    def warm(self, expression):
        print(json.dumps(expression), file=self._server.stdin, flush=True)
        return json.loads(self._server.stdout.readline())

    def process(self, arguments):
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments], capture_output=True, check=True, **self._options
        )
        return time.perf_counter() - start, ""


def extract_source(commit, folder):
    archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def compare(name, runs, seconds):
    """At least two turns, of which the first warms up, and more while there is time."""
    turns = []
    while len(turns) < 2 or sum(old[0] + new[0] for old, new in turns[1:]) < seconds:
        turns.append([run() for run in runs])
    (old, old_answer), (new, new_answer) = (min(own) for own in zip(*turns, strict=True))
    verdict = "" if old_answer == new_answer else f"  ANSWERS DIFFER: {old_answer}, {new_answer}"
    print(f"{name:<42}{old:8.3f} s{new:8.3f} s{old / new:6.2f} ×{verdict}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("only", nargs="*", help="parts of the names of the rows to run")
    parser.add_argument("--seconds", type=float, default=10, help="for each row")
    given = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        extract_source(given.commit, folder)
        versions = [Version(source / "src", folder, stack) for source in (folder, ROOT)]
        for name, work in (WARM | PROCESSES).items():
            if any(part in name for part in given.only or [""]):
                how = Version.warm if name in WARM else Version.process
                compare(
                    name, [functools.partial(how, one, work) for one in versions], given.seconds
                )
