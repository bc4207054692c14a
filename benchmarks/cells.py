"""Benchmarks of one cell of each kind, and of each costly method."""

import functools

import peers
from measure import best_in_turn, row, seconds

import pairperm as pp

RUNS, B, RHO, DELTA = 10_000, 1_000, 0.5, 0.5
TENS, UNEQUAL = (10, 10, 10), (10, 14, 6)


def _cell(backend, design, **keys):
    design = design | {"rho": RHO, "delta": DELTA}
    study = {"seed": 1, "runs": RUNS, "n_resamples": B, "design": design, **keys}
    return functools.partial(pp.simulate, study, backend)


def _scipy(sizes, combine=peers.summed, round_to=0):
    runner = peers.scipy_runner(B, 16, 1_000, combine)
    return seconds(lambda: peers.study(runner, [(sizes, RHO, DELTA)], RUNS, round_to))


def _scipy_with_missing(n):
    """Runs of equal sizes share a call. Every tenth size is timed."""
    timed = peers.random_sizes(n, 0.2, RUNS)[::10]

    def run():
        for sizes, runs in timed:
            runner = peers.scipy_runner(B, max(16, min(B, 16_000 // runs)), 1_000)
            peers.study(runner, [(sizes, RHO, DELTA)], runs)

    return seconds(run) * RUNS / sum(runs for _, runs in timed)


def kinds_of_cell(backends):
    """One cell of 10,000 × 1,000 at delta 0.5, four tests, warm; SciPy, then × SciPy"""
    crossed = ["permutation-crossed", "asymptotic", "lin-stivers", "kim"]
    kinds = {
        "(10, 10, 10)": ({"sizes": TENS}, {}, lambda: _scipy(TENS)),
        "(10, 14, 6)": ({"sizes": UNEQUAL}, {}, lambda: _scipy(UNEQUAL)),
        "(10, 14, 6) rounded to 0.5": (
            {"sizes": UNEQUAL, "round_to": 0.5}, {}, lambda: _scipy(UNEQUAL, round_to=0.5)
        ),
        "(10, 10, 10) with intervals": (
            {"sizes": TENS}, {"intervals": True}, lambda: _scipy(TENS, peers.with_quantiles)
        ),
        "(10, 10, 10) crossed": (
            {"sizes": TENS}, {"methods": crossed}, lambda: _scipy(TENS, peers.crossed)
        ),
        **{
            f"n = {n}, 20% missing in x and in y": (
                {"n": n, "missing_x": 0.2, "missing_y": 0.2}, {}, lambda n=n: _scipy_with_missing(n)
            )
            for n in (36, 200)
        },
    }  # fmt: skip
    row("", "SciPy", *backends)
    for name, (design, keys, peer) in kinds.items():
        scipy = peer()
        times = [best_in_turn([_cell(one, design, **keys)], one)[0] for one in backends]
        row(name, f"{scipy:.1f} s", *(f"{time:.2f} s {scipy / time:3.0f} ×" for time in times))


def methods(backends):
    """One method in one cell of 10,000 × 1,000, warm; its time over the permutation test's"""
    names = ("permutation", "adaptive", "mixed-model")
    designs = {
        "(10, 10, 10)": {"sizes": TENS},
        "(30, 10, 10)": {"sizes": (30, 10, 10)},
        "(10, 30, 5)": {"sizes": (10, 30, 5)},
        "n = 36, 20% missing": {"n": 36, "missing_x": 0.2, "missing_y": 0.2},
    }
    row("", *names)
    for backend in backends:
        for name, design in designs.items():
            calls = [_cell(backend, design, methods=method) for method in names]
            plain, *others = best_in_turn(calls, backend, 5)
            row(f"{backend}, {name}", f"{plain:.3f} s", *(f"{t / plain:.1f} ×" for t in others))
