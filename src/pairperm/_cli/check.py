"""The check of every kernel, method, distribution and kind of cell against NumPy."""

import platform
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from pairperm._analysis.inputs.observations import on_host
from pairperm._api.planning import power
from pairperm._api.replaying import replay, replay_results
from pairperm._api.replicates import random_permutations, random_signs
from pairperm._api.studies import simulate
from pairperm._api.two_groups import two_group_test
from pairperm._api.two_means import multiplication_test, permutation_test
from pairperm._backends import get_backend
from pairperm._cli.terminal import print_columns
from pairperm._errors import DataWarning
from pairperm._methods import METHODS
from pairperm._progress import progress
from pairperm._random.distributions import FAMILIES
from pairperm._version import __version__

_TIMED = {
    "seed": 1,
    "runs": 10_000,
    "design": {"sizes": [10, 12, 8], "rho": 0.5, "delta": [0, 0.5, 1]},
}
_SMALL = {"seed": 1, "runs": 200, "n_resamples": 199}
_INCOMPLETE = {
    "n": 20,
    "missing_x": 0.3,
    "missing_y": [0, 0.3],
    "delta": 0.5,
    "distribution": "binary",
}
_SHIFTS = {"sizes": [6, 5, 5], "delta": [0, 1]}
# One mechanism permutes all tests of moments, and another those of ranks.
_PERMUTED = ["derrick-permuted", "relative-effect-permuted"]
_METHODS = [*(name for name, one in METHODS.items() if one.base is one), *_PERMUTED]
_STUDIES: dict[str, dict[str, Any]] = {
    "the paper's tests": _TIMED,
    "every method, with random sizes and ties": _SMALL
    | {"methods": _METHODS, "design": _INCOMPLETE},
    "intervals": _SMALL
    | {"methods": ["permutation", "derrick"], "intervals": True, "design": {"sizes": [6, 5, 5]}},
    "further measures": _SMALL
    | {"runs": 400, "methods": ["permutation", "asymptotic"], "design": _SHIFTS}
    | {"estimates": True, "reference": "asymptotic", "size_adjusted": True},
    "every distribution": _SMALL
    | {
        "methods": "kim",
        "design": {"sizes": [6, 5, 5], "distribution": [*FAMILIES], "round_to": 0.01},
    },
}
_RANDOM_SIZES = {"n": 36, "missing_x": 0.2, "missing_y": 0.2, "rho": 0.5, "delta": 0.5}
_ONE_CELL = {"seed": 1, "design": {"sizes": [10, 12, 8], "rho": 0.5, "delta": 0.5}}
_TIMINGS: dict[str, dict[str, Any]] = {
    "the paper's tests": _TIMED,
    "the same with random sizes": _ONE_CELL | {"runs": 2_000, "design": _RANDOM_SIZES},
    "derrick-permuted": _ONE_CELL | {"runs": 2_000, "methods": "derrick-permuted"},
    "mixed-model-permuted": _ONE_CELL | {"runs": 50, "methods": "mixed-model-permuted"},
}
_SHORTEST_TIMING = 0.1  # seconds; a GPU gets more runs, since these would show only its overhead
_DRAWS: dict[str, Any] = {"mu": -1.0, "n_resamples": 199, "max_resamples": 9_999, "rng": 1}
_CHECKS = len(_STUDIES) + 11


@contextmanager
def _redoing_on_the_device(name: str) -> Iterator[None]:
    """Decide undecided runs on the device, as long studies do."""
    backend = get_backend(name)
    usual, backend.compile_seconds = backend.compile_seconds, 0.0
    try:
        yield
    finally:
        backend.compile_seconds = usual


def answers(backend: str) -> Iterator[tuple[str, Any]]:
    """Yield counts and p-values on synthetic data, which must be the same on every backend."""
    for name, study in _STUDIES.items():
        with _redoing_on_the_device(backend) if study is _TIMED else nullcontext():
            table = simulate(study, backend)
        counts = table.filter(["rejections", "undefined", "coverage", "gain_se", "adjusted_rate"])
        yield name, counts.join(table.filter(["rmse", "model_sd"]).round(8))
    replayed = _STUDIES["intervals"] | {"methods": "permutation"}
    yield "single runs", replay_results(replayed, 0, backend=backend).pvalue
    runs = [replay(_STUDIES["intervals"], 0, run, backend="numpy") for run in range(3)]
    x, y = np.transpose(runs, (1, 2, 0))
    for resampling in ("exact", "crossed", "sequential", "monte-carlo"):
        result = permutation_test(x, y, resampling=resampling, **_DRAWS, backend=backend)
        yield (
            f"{resampling} p-values",
            [result.pvalue, result.randomised_test(0.5).probability.round(9)],
        )
    yield "max-t", result.adjusted_pvalue("max-t")
    ranks = multiplication_test(x, y, statistic="rank", resampling="exact", backend=backend)
    yield "exact ranks", ranks.pvalue
    trial = {"baseline": "y", "resampling": "monte-carlo", **_DRAWS, "backend": backend}
    x, y = (condition[:14] for condition in replay(_TIMED, 0, 0, backend="numpy"))
    yield "two groups", two_group_test(x, y, np.arange(14) % 2, **trial).pvalue
    planned = power(20, 0.8, groups=2, missing=0.2, runs=200, rng=1, backend=backend)
    yield "a planned trial", planned.power
    yield "signs", on_host(random_signs(99, 40, rng=1, backend=backend))
    yield "permutations", on_host(random_permutations(99, 40, rng=1, backend=backend))


class _Trial(NamedTuple):
    answers: dict[str, Any]
    speeds: dict[str, float]  # runs in a second


def _speed(study: dict[str, Any], backend: str) -> float:
    for runs in (study["runs"], 30 * study["runs"]):
        simulate(study, backend, runs=runs)  # compiles
        start = time.perf_counter()
        computed = simulate(study, backend, runs=runs).attrs["runs_computed"]
        seconds = time.perf_counter() - start
        if seconds > _SHORTEST_TIMING or not get_backend(backend).has_gpu:
            break
    return computed / seconds


def _trial(backend: str) -> _Trial:
    found = {}
    steps, speeds = _CHECKS + len(_TIMINGS), {}
    with progress(f"Checking {backend}", steps) as advance, warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        for name, values in answers(backend):
            found[name] = np.asarray(values, float)
            advance(1)
        for name, study in _TIMINGS.items():
            speeds[name] = _speed(study, backend)
            advance(1)
    return _Trial(found, speeds)


def check_backends(names: list[str]) -> bool:
    """Print a report, and return whether all backends agree with the first."""
    reference, *others = trials = [_trial(name) for name in names]
    differing = [
        [
            name
            for name, expected in reference.answers.items()
            if not np.array_equal(trial.answers[name], expected, equal_nan=True)
        ]
        for trial in others
    ]
    verdicts = [
        f"DIFFERS in: {'; '.join(wrong)}" if wrong else f"agrees in all {_CHECKS} checks"
        for wrong in differing
    ]
    print("\nTo report this result, paste the lines below.\n")
    print(f"pairperm {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print_columns(
        [
            (f"{name} {get_backend(name).version}", get_backend(name).device_name, verdict)
            for name, verdict in zip(names, ["the reference", *verdicts], strict=True)
        ]
    )
    print("\nRuns of 1,000 replicates in a second, after compiling (and as a multiple of NumPy's):")
    rows = [
        (work, *(f"{one.speeds[work]:,.0f} ({one.speeds[work] / speed:.1f})" for one in trials))
        for work, speed in reference.speeds.items()
    ]
    print_columns([("", *names), *rows])
    return not any(differing)
