"""The backend "auto": the one that should end a job soonest, with its start and its compiling."""

import importlib.util
import sys
from collections.abc import Callable
from typing import NamedTuple

from pairperm._backends.interface.backend import Backend
from pairperm._errors import UnavailableError
from pairperm._progress import say

AUTO = "auto"
_IMPORTING, _STARTING_A_GPU = 1.5, 1.0  # seconds, roughly
_last_said = ""


class Demand(NamedTuple):
    seconds: float = 0.0  # on NumPy, with all its threads or workers
    jax_share: float = 1.0  # of that time, for JAX on the CPU once it has compiled
    compiling: float = 0.0  # seconds, for JAX on the CPU and with empty caches


class Choice(NamedTuple):
    name: str
    reason: str
    is_gpu: bool = False

    def announce(self, again: bool = True) -> str:
        """Say what was chosen.

        Without `again`, a loop over small jobs says the same line only once.
        """
        global _last_said
        line = f"Backend auto chose {self.name}: {self.reason}."
        if again or line != _last_said:
            say(line)
        _last_said = line
        return self.name


def _installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def choose(demand: Demand, load: Callable[[str], Backend]) -> Choice:
    """Choose a backend, taking a GPU to be quicker than any CPU.

    Only a candidate's library is loaded.
    """
    start = {name: _IMPORTING * (name not in sys.modules) for name in ("jax", "cupy")}
    on_jax = start["jax"] + demand.compiling + demand.seconds * demand.jax_share
    candidates = [
        ("cupy", "cupy", start["cupy"] + _STARTING_A_GPU + demand.compiling / 2, True),
        ("jax", "jax_plugins", start["jax"] + _STARTING_A_GPU + 2 * demand.compiling, True),
        ("jax", "jax", on_jax, False),
    ]
    failures: dict[str, str] = {}
    reason = "the work is too short to repay compiling"
    for name, module, seconds, needs_a_gpu in candidates:
        if seconds >= demand.seconds or not _installed(module) or name in failures:
            continue
        try:
            has_gpu = load(name).has_gpu
        except UnavailableError as error:
            failures[name] = f". {str(error).rstrip('.')}"
            continue
        if has_gpu or not needs_a_gpu:
            repaid = "starting the GPU" if has_gpu else "compiling"
            reason = f"the work is long enough to repay {repaid}"
            return Choice(name, reason + "".join(failures.values()), has_gpu)
    if on_jax < demand.seconds:
        reason = "JAX or a GPU would be quicker, but neither is usable here"
    elif failures or (candidates[0][2] < demand.seconds and not _installed("jax_plugins")):
        reason = "no GPU is usable, and JAX would not repay its compiling"
    return Choice("numpy", reason + "".join(failures.values()))
