"""The backend "auto": the one that should end a job soonest, with its start and its compiling.

Times are rough, as on a common server, and count on empty caches. Only their ratios matter.
"""

import importlib.util
import sys
from collections.abc import Callable
from typing import NamedTuple

from pairperm._backends.backend import Backend
from pairperm._errors import UnavailableError
from pairperm._progress import say

AUTO = "auto"
_IMPORTING = 2.0
_CORES_IN_A_GPU = 100
_last_said = ""


class Demand(NamedTuple):
    seconds: float = 0.0  # on NumPy, with one core
    jax_share: float = 1.0  # of that time, for JAX on the CPU once it has compiled
    compiling: float = 0.0  # seconds, for JAX on the CPU


class Choice(NamedTuple):
    name: str
    reason: str

    def announce(self, again: bool = True) -> str:
        """A loop over small jobs does not say the same `again`."""
        global _last_said
        line = f"Backend auto chose {self.name}: {self.reason}."
        if again or line != _last_said:
            say(line)
        _last_said = line
        return self.name


def _installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def choose(demand: Demand, cores: int, load: Callable[[str], Backend]) -> Choice:
    """A library is loaded only if it would be the quickest."""
    on_numpy, on_a_gpu = demand.seconds / cores, demand.seconds / _CORES_IN_A_GPU
    start = {name: _IMPORTING * (name not in sys.modules) for name in ("jax", "cupy")}
    on_jax = start["jax"] + demand.compiling + on_numpy * demand.jax_share
    candidates = [
        ("cupy", "cupy", start["cupy"] + 1 + demand.compiling / 2 + on_a_gpu, True),
        ("jax", "jax_plugins", start["jax"] + 1 + 2 * demand.compiling + on_a_gpu, True),
        ("jax", "jax", on_jax, False),
    ]
    quicker = sorted((one for one in candidates if one[2] < on_numpy), key=lambda one: one[2])
    for name, module, _, needs_a_gpu in quicker:
        try:
            if _installed(module) and (load(name).has_gpu or not needs_a_gpu):
                repaid = "starting the GPU" if load(name).has_gpu else "compiling"
                return Choice(name, f"the work is long enough to repay {repaid}")
        except UnavailableError:
            continue
    if on_jax < on_numpy:
        return Choice("numpy", "JAX or a GPU would be quicker, but neither is usable here")
    if quicker:
        return Choice("numpy", "no GPU is usable, and JAX would not repay its compiling")
    return Choice("numpy", "the work is too short to repay compiling")
