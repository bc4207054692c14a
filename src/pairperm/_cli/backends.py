"""The command backends."""

import time
from typing import Annotated, Any

import numpy as np
import typer

from pairperm._api.two_means import permutation_test
from pairperm._backends import NAMES, get_backend
from pairperm._cli.terminal import print_columns
from pairperm._errors import UnavailableError

# The first is timed. The second reaches the paths that it does not: ties, and random sizes.
_STUDIES: tuple[dict[str, Any], ...] = (
    {"runs": 10_000, "design": {"sizes": [10, 12, 8], "rho": 0.5, "delta": [0, 0.5, 1]}},
    {
        "runs": 500,
        "methods": ["permutation", "derrick"],
        "design": {"n": 20, "missing_x": 0.3, "missing_y": 0.3, "delta": 0.5, "round_to": 0.5},
    },
)


def _answers(backend: str) -> tuple[list[float], float]:
    """Counts and p-values on synthetic data, and the warm time of the first study."""
    from pairperm._api.studies import replay, simulate

    first, second = ({"seed": 1, **study} for study in _STUDIES)
    simulate(first, backend)
    start = time.perf_counter()
    answers = simulate(first, backend).rejections.tolist()
    get_backend(backend).synchronise()
    seconds = time.perf_counter() - start
    answers += simulate(second, backend).rejections.tolist()
    x, y = replay(second, 0, 0, backend="numpy")
    for resampling in ("exact", "monte-carlo", "crossed"):
        answers.append(permutation_test(x, y, resampling=resampling, rng=1, backend=backend).pvalue)
    return answers, seconds


def backends(
    check: Annotated[
        bool, typer.Option("--check", help="Compare every usable backend with NumPy, and time it.")
    ] = False,
) -> None:
    """List the backends: which are usable, and why the others are not."""
    rows, usable = [], []
    for name in NAMES:
        try:
            backend = get_backend(name)
            rows.append((name, "usable", f"version {backend.version}, on {backend.device_name}"))
            usable.append(name)
        except UnavailableError as error:
            rows.append((name, "not usable", str(error)))
    print_columns(rows)
    if not check:
        return
    print(
        "\nComparing counts and p-values with NumPy's; timing 30,000 runs × 1,000 replicates.",
        flush=True,
    )
    results = {name: _answers(name) for name in usable}
    reference, reference_seconds = results["numpy"]
    differing = {
        name: int(np.sum(np.not_equal(answers, reference)))
        for name, (answers, _) in results.items()
    }
    print_columns(
        [
            (
                name,
                "the reference"
                if name == "numpy"
                else f"DIFFERS in {differing[name]} of {len(reference)}"
                if differing[name]
                else f"agrees in all {len(reference)}",
                f"{seconds:.2f} s",
                f"{reference_seconds / seconds:.1f} times NumPy's speed, on "
                f"{get_backend(name).device_name}",
            )
            for name, (_, seconds) in results.items()
        ]
    )
    if any(differing.values()):
        raise typer.Exit(1)
