"""Benchmarks of simulation studies."""

import cProfile
import functools
import itertools
import pstats
import tempfile

import numpy as np
import peers
from measure import best_in_turn, in_new_process, row, seconds, versus, warm_seconds

import pairperm as pp
from pairperm._backends import get_backend
from pairperm._resampling.replicates.decisions import Shortcuts
from pairperm._simulation.description.spelling_out import make_experiment
from pairperm._simulation.driver.executors import dask_client
from pairperm._simulation.driver.runner import Runner

RUNS, B = 10_000, 1_000
SIZES, DELTAS = [(10, 10, 10), (30, 10, 10)], [0, 0.5, 1]
SIX_CELLS = {
    "seed": 1,
    "runs": RUNS,
    "n_resamples": B,
    "design": {"sizes": SIZES, "rho": 0.5, "delta": DELTAS},
}


def _product_peak(backend):
    """Floating-point operations a second in a large float32 product."""
    device = get_backend(backend)
    matrix = device.to_device(np.ones((2048, 2048), np.float32))
    with device.scope():
        return 2 * 2048**3 / warm_seconds(lambda: device.to_host((matrix @ matrix)[0, :]), backend)


def _six_cells_warm(backend):
    return warm_seconds(lambda: pp.simulate(SIX_CELLS, backend), backend)


def six_cells(backends):
    """Six cells, 10,000 runs × 1,000 replicates, four tests, with data generation; × SciPy"""
    cells = list(itertools.product(SIZES, [0.5], DELTAS))
    trials = {
        choice: seconds(
            lambda choice=choice: peers.study(peers.scipy_runner(B, *choice), cells[:1], RUNS)
        )
        for choice in [(4, 10_000), (4, 2_500), (16, 2_500), (16, 1_000), (32, 500), (128, 250)]
    }
    rates = {}

    def peer(name, runner):
        rates[name] = peers.study(runner, cells, RUNS).ravel()

    # One cell is a noisy trial, so the best three settings each run the whole study.
    scipy, best = min(
        (seconds(lambda choice=choice: peer("SciPy", peers.scipy_runner(B, *choice))), choice)
        for choice in sorted(trials, key=trials.get)[:3]
    )
    versus(f"SciPy, batch={best[0]}, {best[1]:,} runs a call (best of {len(trials)})", scipy, scipy)
    numba = peers.numba_runner(B)
    peers.study(numba, cells, 10)
    versus("Numba loop, threaded", seconds(lambda: peer("Numba", numba)), scipy)
    experiment = make_experiment(pp.Study(**SIX_CELLS), 1)
    for backend in backends:
        cold = seconds(
            lambda backend=backend: rates.update({backend: pp.simulate(SIX_CELLS, backend).rate}),
            backend,
        )
        warm = _six_cells_warm(backend)
        versus(f"{backend}, float64", warm, scipy)
        variants = {
            "without early stopping": Runner(
                experiment, backend, shortcuts=Shortcuts(stop_early=False)
            ).run,
            "without the float32 screen": Runner(
                experiment, backend, shortcuts=Shortcuts(screen=False)
            ).run,
            "float32": lambda backend=backend: pp.simulate(
                SIX_CELLS | {"dtype": "float32"}, backend
            ),
        }
        times = {name: warm_seconds(run, backend) for name, run in variants.items()}
        times["one thread on one core"] = in_new_process(_six_cells_warm, backend, one_core=True)[0]
        for name, time in times.items():
            versus(f"  {name}", time, scipy)
        if get_backend(backend).plan.warms_up:
            row("  compilation (first call minus a warm one)", f"{cold - warm:.1f} s")
        # Equal groups need two products, with a term for each subject between them.
        operations = sum(2 * sum(sizes) * RUNS * B for sizes, *_ in cells)
        share = operations / times["without early stopping"] / _product_peak(backend)
        row("  share of the float32 product peak, no early stopping", f"{share:.1%}")
    gap = max(np.abs(np.asarray(own) - rates["SciPy"]).max() for own in rates.values())
    row("largest difference from SciPy's rates", f"{gap:.3f}")


MEASURES = {
    "estimates": {"estimates": True},
    "reference": {"reference": "permutation"},
    "both": {"estimates": True, "reference": "permutation"},
    "size_adjusted": {"size_adjusted": True},
}


def _with_every_measure(backend, runs):
    pp.simulate(SIX_CELLS | MEASURES["both"] | MEASURES["size_adjusted"], backend, runs=runs)


def measures(backends):
    """The warm six cells with further measures; their time over that without, and peak memory"""
    row("", "plain", *MEASURES)
    for backend in backends:
        calls = [
            functools.partial(pp.simulate, SIX_CELLS | keys, backend)
            for keys in ({}, *MEASURES.values())
        ]
        plain, *others = best_in_turn(calls, backend, 9)
        row(backend, f"{plain:.3f} s", *(f"{time / plain:.2f} ×" for time in others))
        peaks = (in_new_process(_with_every_measure, backend, n)[1] for n in (RUNS, 20 * RUNS))
        row("  all of them, at 10,000 and 200,000 runs", *(f"{peak:.0f} MiB" for peak in peaks))


def _paper(backend):
    tables = []
    return seconds(lambda: tables.append(pp.simulate("paper", backend)), backend), list(
        tables[0].rejections
    )


def paper(backends):
    """The whole paper study in a new process, compilation included"""
    results = {backend: in_new_process(_paper, backend) for backend in backends}
    (_, reference), _ = results[backends[0]]
    for backend, ((time, counts), peak) in results.items():
        row(
            backend,
            f"{time:.0f} s",
            f"{peak:.0f} MiB",
            "same counts" if counts == reference else "COUNTS DIFFER",
        )


def _one_cell(backend, runs, n_resamples, n):
    keys = {
        "seed": 1,
        "runs": runs,
        "n_resamples": n_resamples,
        "design": {"sizes": [n] * 3, "rho": 0.5, "delta": 0.5},
    }
    return warm_seconds(lambda: pp.simulate(keys, backend), backend, 3)


def scaling(backends):
    """Ten times the work: time over that of 40,000 runs × 1,000 at (10, 10, 10), and peak memory"""
    cases = {
        "runs": (400_000, B, 10),
        "replicates": (40_000, 10 * B, 10),
        "subjects": (40_000, B, 100),
    }
    for backend in backends:
        base, peak = in_new_process(_one_cell, backend, 40_000, B, 10)
        row(f"{backend}, base", f"{base:.3f} s", "", f"{peak:.0f} MiB")
        for name, case in cases.items():
            time, peak = in_new_process(_one_cell, backend, *case)
            row(
                f"  ten times the {name}",
                f"{time:.3f} s",
                f"{time / base:.1f} ×",
                f"{peak:.0f} MiB",
            )


def storage(backends):
    """The six cells at 60,000 runs, with a result folder and without, in alternation"""
    backend, keys = backends[0], SIX_CELLS | {"runs": 60_000}

    def stored():
        with tempfile.TemporaryDirectory(dir=".") as folder:
            pp.simulate(keys, backend, folder)

    stored()
    pairs = [
        (seconds(lambda: pp.simulate(keys, backend), backend), seconds(stored, backend))
        for _ in range(7)
    ]
    plain, with_folder = np.median(pairs, axis=0)
    row(
        f"{backend}, without and with (medians of 7)",
        f"{plain:.2f} s",
        f"{with_folder:.2f} s",
        f"{with_folder / plain - 1:+.1%}",
    )
    # The machine's noise can outweigh that difference, so time the storing code itself too.
    with cProfile.Profile() as profile:
        total = seconds(stored, backend)
    entries = {"store.py": ("open_store", "begin", "resume", "add"), "writing.py": ("write_table",)}
    storing = sum(
        cumulative
        for (path, _, name), (*_, cumulative, _) in pstats.Stats(profile).stats.items()
        if any(path.endswith(file) and name in names for file, names in entries.items())
    )
    row("  time that the driver spends storing", f"{storing:.3f} s", "", f"{storing / total:.1%}")


def workers(backends):
    """One-thread Dask workers on the whole paper study; × one worker"""
    times = {}
    for count in (1, 2):
        with dask_client(None, [{}] * count) as client:
            pp.simulate(SIX_CELLS, "numpy", executor=client)
            times[count] = seconds(lambda: pp.simulate("paper", "numpy", executor=client))
        versus(f"numpy, {count} of them", times[count], times[1])
