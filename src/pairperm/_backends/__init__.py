"""Choosing a backend. This package is the only place that names JAX or CuPy."""

import functools
import importlib
import os
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import array_api_compat
import numpy as np

from pairperm._backends.automatic import AUTO, Choice, Demand, choose
from pairperm._backends.interface.array import Array
from pairperm._backends.interface.backend import Backend
from pairperm._backends.interface.plan import Plan, even_split
from pairperm._backends.interface.primitives import Primitives, Tiling
from pairperm._backends.machine.allocator import reuse_freed_memory
from pairperm._errors import UnavailableError, missing_extra, one_of, unknown

__all__ = [
    "AUTO",
    "NAMES",
    "Array",
    "Backend",
    "Choice",
    "Demand",
    "Plan",
    "Primitives",
    "Tiling",
    "backend_for",
    "check_name",
    "choose_name",
    "even_split",
    "float_type",
    "get_backend",
    "host",
    "library_of",
    "quickest",
]

NAMES = ("numpy", "jax", "cupy")
# name: (module and class prefix, what is missing if the import fails, the extra that brings it)
_KNOWN = {
    "numpy": ("numpy", "NumPy", ""),
    "jax": ("jax", "JAX", "jax"),
    "cupy": ("cupy", "CuPy", "cupy-cuda12-ctk"),
    "array-api-strict": ("strict", "array-api-strict", "test"),
}
_loading = threading.Lock()
_LITTLE = Demand()


def check_name(name: Any, what: str = "backend") -> str:
    if not isinstance(name, str) or name not in (*_KNOWN, AUTO):
        raise unknown(what, name, (*NAMES, AUTO))
    return name


def choose_name(*choices: str | None, default: str = "numpy") -> str:
    """Return the first backend that is named, else that of PAIRPERM_BACKEND, else the default."""
    for choice in choices:
        if choice is not None:
            return check_name(choice)
    return check_name(os.environ.get("PAIRPERM_BACKEND") or default, "PAIRPERM_BACKEND")


def quickest(demand: Demand) -> Choice:
    return choose(demand, get_backend)


def get_backend(*choices: str | None, device: Hashable = None, demand: Demand = _LITTLE) -> Backend:
    """Return a backend on this device, or else on the one that its library would use here."""
    if (name := choose_name(*choices)) == AUTO:
        name = quickest(demand).announce(again=False)
    with _loading, _explained(name):
        return _on_device(name, _load(name).current_device() if device is None else device)


def backend_for(choice: str | None, *arrays: Any, demand: Demand = _LITTLE) -> Backend:
    """Return the chosen backend or that of the arrays.

    It works on the device of the first array that belongs to its library.
    """
    libraries = list(filter(None, map(library_of, arrays)))
    if (name := choose_name(choice, *libraries)) == AUTO and libraries:
        name = Choice(libraries[0], "the data are its arrays").announce(again=False)
    owned = [array for array in arrays if library_of(array) == name]
    device = _load(name).device_of(owned[0]) if owned else None
    return get_backend(name, device=device, demand=demand)


def host() -> Backend:
    """Return the NumPy backend, for the small steps that always run on the host."""
    return get_backend("numpy")


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise missing_extra(*_KNOWN[name][1:]) from error
    except UnavailableError:
        raise
    except (ImportError, RuntimeError, AttributeError, OSError) as error:
        raise UnavailableError(f"The {name} backend is installed but fails: {error}") from error


@functools.cache
def _load(name: str) -> type[Backend]:
    reuse_freed_memory()
    prefix = _KNOWN[name][0]
    module = importlib.import_module(f"pairperm._backends.libraries.{prefix}_backend")
    return getattr(module, f"{prefix.title()}Backend")


@functools.cache
def _on_device(name: str, device: Hashable) -> Backend:
    return _load(name)(device)


def library_of(array: Any) -> str | None:
    """Return the name of the backend that owns this array, or None if it lives on the host."""
    if array_api_compat.is_jax_array(array):
        return "jax"
    if array_api_compat.is_cupy_array(array):
        return "cupy"
    return "array-api-strict" if type(array).__module__.startswith("array_api_strict") else None


def float_type(dtype: Any) -> str:
    """Return 'float64' or 'float32' for a name, for any library's type object, or for None."""
    try:
        name = np.dtype(dtype).name  # None is float64
    except (TypeError, ValueError):
        name = str(dtype).rpartition(".")[2]
    return one_of("dtype", name, ("float64", "float32"))
