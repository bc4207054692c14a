"""The GPUs of this machine, for processes that get one each."""

import importlib.util
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

from pairperm._backends import AUTO, choose_name, get_backend
from pairperm._backends.machine.threads import starting_processes
from pairperm._errors import InputError, UnavailableError


def gpu_backend(*choices: str | None) -> str:
    """Return the backend that is named, or else an installed library for GPUs."""
    only_jax = importlib.util.find_spec("jax") and not importlib.util.find_spec("cupy")
    if (name := choose_name(*choices, default=AUTO)) == AUTO:
        name = "jax" if only_jax else "cupy"
    if name not in ("cupy", "jax"):
        raise InputError(f"--gpus needs the backend cupy or jax, not {name}. Add --backend cupy.")
    return name


def _count(backend: str) -> int:
    return get_backend(backend).count_gpus()


def gpu_environments(backend: str, wanted: str) -> list[dict[str, str]]:
    """Return, for each chosen GPU the variables under which a process sees only that one."""
    if wanted != "all" and not (wanted.isdecimal() and int(wanted) > 0):
        raise InputError(f"--gpus takes a whole number from 1 up, or all, not {wanted!r}.")
    # In a process of its own, since asking takes device memory that the workers need.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with starting_processes():
            answer = pool.submit(_count, backend)
        present = answer.result()
    count = max(1, present) if wanted == "all" else int(wanted)
    if count > present:
        raise UnavailableError(f"--gpus {wanted}: the backend {backend} finds {present} here.")
    visible = os.environ.get("CUDA_VISIBLE_DEVICES") or ",".join(map(str, range(present)))
    return [{"CUDA_VISIBLE_DEVICES": name.strip()} for name in visible.split(",")[:count]]
