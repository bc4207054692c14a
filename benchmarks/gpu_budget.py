"""What each workload asks of a GPU, counted on the emulated device. Fails past a limit.

These are counts, not times. `nox -s budget` sets the device up and runs this.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import own_statistics as own
from first_runs import ROOT, Version, write_studies
from kernel_costs import A100, T4, counting
from measure import row, with_missing

import pairperm as pp

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import cuda_on_cpu

B = 1_000


class Workload(NamedTuple):
    name: str
    answers: Callable  # from a backend's name to counts or p-values
    runs: int
    most_launches: int
    most_bytes: int
    cells: int = 1
    most_memory: int = 32  # bytes for each run × replicate that the plan sets aside
    float64_products: bool = True  # whether it may have any
    most_scattered: int = (
        3  # reads for each run × replicate in which neighbouring threads lie apart
    )


def counts(study, backend):
    table = pp.simulate(study, backend)
    return table.filter(["rejections", "undefined", "coverage", "gain_se", "adjusted_rate"])


def cell(name, runs, most_launches, most_bytes, design, cells=1, most_memory=32, **keys):
    design = {"rho": 0.5, "delta": 0.5} | design
    study = {"seed": 1, "runs": runs, "n_resamples": B, "design": design, **keys}
    name = f"{name}, {runs:,} runs"
    return Workload(
        name, partial(counts, study), runs, most_launches, most_bytes, cells, most_memory
    )


def features(backend):
    x, y = with_missing(40, (500,))
    return pp.permutation_test(x, y, n_resamples=B, rng=1, backend=backend).pvalue


TENS = {"sizes": [10, 10, 10]}
TWINS = TENS | {"delta": [0, 0.5]}
GRID = TENS | {"rho": [-0.6, -0.3, 0, 0.3, 0.6], "delta": [0, 0.5, 1]}
WELCH, DIFFERENCE = ({"statistic": one} for one in (own.welch, own.mean_difference))
SHARING = [WELCH, "derrick-permuted", "kim-permuted"]
WORKLOADS = [
    cell("(10,10,10)", 10_000, 250, 45, TENS),
    cell("(30,30,20)", 2_000, 250, 80, {"sizes": [30, 30, 20]}),
    cell("(10,14,6) rounded to 0.5", 2_000, 250, 90, {"sizes": [10, 14, 6], "round_to": 0.5}),
    cell("(10,10,10) with intervals", 2_000, 350, 200, TENS, 1, 128, intervals=True),
    cell("(10,10,10) with estimates", 2_000, 250, 45, TENS, estimates=True),
    cell("(10,10,10) with a reference", 2_000, 250, 45, TENS, reference="permutation"),
    cell("each of 2 deltas, size-adjusted", 2_000, 250, 60, TWINS, 2, size_adjusted=True),
    cell("n = 36, 20% missing", 1_000, 400, 400, {"n": 36, "missing_x": 0.2, "missing_y": 0.2}),
    cell(
        "n = 300, 20% missing",
        250,
        400,
        800,
        {"n": 300, "missing_x": 0.2, "missing_y": 0.2},
        1,
        128,
    ),
    cell("each of 5 rho × 3 delta", 2_000, 30, 45, GRID, cells=15),
    cell("derrick-permuted", 1_000, 100, 100, TENS, 1, 128, methods="derrick-permuted"),
    cell("weighted-z-permuted", 1_000, 100, 100, TENS, 1, 128, methods="weighted-z-permuted"),
    cell("the moment statistic welch", 1_000, 100, 100, TENS, 1, 128, methods=WELCH),
    cell("welch and two permuted tests", 1_000, 100, 100, TENS, 1, 128, methods=SHARING),
    cell(
        "relative-effect-permuted",
        1_000,
        100,
        700,
        TENS,
        1,
        600,
        methods="relative-effect-permuted",
    )._replace(float64_products=False),
    cell("mixed-model-permuted", 250, 150, 1_400, TENS, 1, 256, methods="mixed-model-permuted"),
    cell("a difference of means, f(xp, x, y)", 1_000, 100, 95, TENS, 1, 960, methods=DIFFERENCE),
    Workload("500 features × 40 subjects, 20% missing", features, 500, 300, 400, 1, 128),
]


def within_budget(workload, verbose):
    with cuda_on_cpu.meter() as cost, counting() as more:
        found = workload.answers("cupy")
    launches = cost.launches / workload.cells
    moved, peak, scattered = (
        total / (workload.cells * workload.runs * B)
        for total in (cost.kernel_bytes, cost.peak_bytes, more["scattered"])
    )
    agrees = np.array_equal(found, workload.answers("numpy"), equal_nan=True)
    row(
        workload.name,
        f"{launches:.0f} ≤ {workload.most_launches}",
        f"{moved:.1f} ≤ {workload.most_bytes}",
        f"{peak:.1f} ≤ {workload.most_memory}",
        f"{scattered:.1f} ≤ {workload.most_scattered}",
        f"{cost.synchronisations}",
        "equal" if agrees else "DIFFER",
    )
    if verbose:
        print(cost.report())
    within = launches <= workload.most_launches and moved <= workload.most_bytes
    within &= workload.float64_products or not cost.gemm_flops["float64"]
    within &= scattered <= workload.most_scattered
    return agrees and within and peak <= workload.most_memory


# A command, with the most programs that it may trace and modules that NVRTC may compile.
COMPILING = {
    "simulate paper": (14, 11),
    "simulate cell.toml": (3, 3),
    "simulate curve.toml": (3, 4),
}


def compiles_little():
    """On the idle device, with an empty cache."""
    row("\n  ", "programs", "modules")
    passed = True
    with tempfile.TemporaryDirectory() as folder:
        write_studies(Path(folder))
        for command, limits in COMPILING.items():
            seen = Version(ROOT / "src", Path(folder)).on_idle_device(command)
            found = list(zip((seen["programs"], seen["modules"]), limits, strict=True))
            row(command, *(f"{count} ≤ {limit}" for count, limit in found))
            passed &= all(0 < count <= limit for count, limit in found)
        version = Version(ROOT / "src", Path(folder))
        first = version.on_idle_device("simulate other.toml")["kernels"]
        later = version.on_idle_device("simulate third.toml", keep=["cache"])["kernels"]
        print(f"\nA new size in a new process compiles {later} of {first} kernels; a quarter may.")
    return passed and later <= first / 4


def paper():
    with cuda_on_cpu.meter() as cost, counting() as more:
        table = pp.simulate("paper", "cupy")
    agrees = table.equals(pp.simulate("paper", "numpy"))
    print(f"\nThe paper's study: {cost.launches:,} launches, {cost.kernel_bytes / 1e9:.0f} GB.")
    print(f"Its table {'equals' if agrees else 'DIFFERS FROM'} NumPy's.")
    for card in (T4, A100):
        print(f"Estimate for the {card.name}: {card.seconds(cost, more):.2f} s on the device.")
    return agrees


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paper", action="store_true", help="also the whole paper study")
    parser.add_argument("--verbose", action="store_true", help="the costs by kernel")
    arguments = parser.parse_args()
    if not cuda_on_cpu.is_installed():
        parser.error("the meter belongs to the emulated device: use nox -s budget")
    pp.random_signs(1, 1, backend="cupy")  # the device's own start-up is no part of a workload
    print("B = 1,000, with data generation, and with four tests unless a row names its methods.")
    print("Bytes are for each run × replicate.")
    row("", "launches", "bytes moved", "peak bytes", "scattered", "waits", "NumPy's counts")
    passed = [within_budget(workload, arguments.verbose) for workload in WORKLOADS]
    if not all([*passed, compiles_little(), not arguments.paper or paper()]):
        sys.exit("A limit is exceeded, or the counts differ.")
