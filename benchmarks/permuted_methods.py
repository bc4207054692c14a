"""Each permuted method in one cell: beside the paper's test, batched SciPy, and another commit.

Times are warm and for 10,000 runs of 1,000 replicates. The two versions take turns, and the best
time of each counts. A slow method gets fewer runs in both, and its times are scaled up.
"""

import argparse
import os
import re
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import peers
from measure import best_in_turn, row
from scipy import stats
from versus_commit import ROOT, Version, extract_source

from pairperm._methods import PERMUTED

RUNS = 10_000
DESIGNS = {
    "sizes (10, 10, 10)": {"sizes": [10, 10, 10]},
    "36 subjects, 20% missing": {"n": 36, "missing_x": 0.2, "missing_y": 0.2},
}
OWN = {
    "welch, a moment statistic": "welch",
    "a difference of means, f(xp, x, y)": "mean_difference",
}
OTHER_KINDS = ["derrick", "mixed-model", "adaptive", "maritz", "multiplication-rank"]
METHODS = ["permutation", *OWN, *OTHER_KINDS, *(method.name for method in PERMUTED.values())]


def simulation(method, design, backend):
    """The expression that a version evaluates, and its runs."""
    is_slow = method.startswith(("mixed", "relative", "weighted-z")) and method.endswith(
        "-permuted"
    )
    runs = RUNS // 10 if is_slow else RUNS
    distribution = "binary" if "proportions" in method else "normal"
    design = design | {"rho": 0.5, "delta": 0.5, "distribution": distribution}
    entry = {"statistic": f"own_statistics:{OWN[method]}"} if method in OWN else method
    study = {"seed": 1, "runs": runs, "n_resamples": 1_000, "methods": [entry], "design": design}
    return f"int(pp.simulate({study}, {backend!r}).rejections[0])", runs


def scipys_difference_of_means():
    """With 10 values in each part, the statistic is the sum of one for each part."""
    x, y, x_only, y_only = peers.normal_cell(
        rng := np.random.default_rng(1), (10,) * 3, 0.5, 0.5, RUNS
    )
    common = {"n_resamples": 1_000, "batch": 16, "vectorized": True, "axis": -1, "rng": rng}

    def difference(first, second, axis):
        return first.mean(axis) - second.mean(axis)

    for rows in np.split(np.arange(RUNS), 10):
        pairs = stats.permutation_test(
            ((x - y)[rows],), np.mean, permutation_type="samples", **common
        )
        unpaired = stats.permutation_test((x_only[rows], y_only[rows]), difference, **common)
        peers.summed(
            pairs.null_distribution,
            unpaired.null_distribution,
            pairs.statistic + unpaired.statistic,
        )


def best(versions, expression, seconds):
    turns = []
    while len(turns) < 2 or sum(time for turn in turns[1:] for time, _ in turn) < seconds:
        turns.append([version.warm(expression) for version in versions])
    return [min(own) for own in zip(*turns, strict=True)]


def table(versions, design, backend, methods, seconds):
    paper = None
    for method in methods:
        expression, runs = simulation(method, design, backend)
        (time, count), *old = best(
            versions[: 1 if "moment" in method else None], expression, seconds
        )
        paper = paper or time
        cells = [f"{time * RUNS / runs:.2f} s", f"{time * RUNS / runs / paper:.1f}"]
        for old_time, old_count in old:
            cells += [f"{old_time / time:.1f} ×", "equal" if old_count == count else "DIFFER"]
        row(method, *cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="patterns for the names of the methods to run")
    parser.add_argument("--versus", metavar="COMMIT", help="such as 2bd4aca, the release 0.3.0")
    parser.add_argument("--backend", action="append", help="repeatable; default: numpy and jax")
    parser.add_argument("--design", action="append", choices=DESIGNS, help="repeatable")
    parser.add_argument("--seconds", type=float, default=3, help="for each row")
    given = parser.parse_args()
    chosen = [name for name in METHODS[1:] if re.search("|".join(given.only), name)]
    [scipy] = best_in_turn([scipys_difference_of_means])
    print(f"Batched SciPy takes {scipy:.2f} s for a difference of means at sizes (10, 10, 10).")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        os.environ["PAIRPERM_CACHE"] = str(folder / "cache")  # warm, as on a user's second call
        if given.versus:
            extract_source(given.versus, folder)
        sources = [ROOT, folder] if given.versus else [ROOT]
        versions = [Version(source / "src", ROOT / "benchmarks", stack) for source in sources]
        for name in given.design or DESIGNS:
            for backend in given.backend or ["numpy", "jax"]:
                against = [f"over {given.versus}", "counts"] if given.versus else []
                print(f"\n{name}, {backend}")
                row("", "time", "over paper's", *against)
                table(versions, DESIGNS[name], backend, [METHODS[0], *chosen], given.seconds)
