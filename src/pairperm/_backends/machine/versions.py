"""The oldest versions of the optional libraries, with the commands that upgrade them."""

import re
from importlib import metadata

from pairperm._errors import UnavailableError

OLDEST = {"jax": "0.8", "cupy": "14.2", "distributed": "2025.5"}


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:2]]


def installed(*names: str) -> list[str]:
    """Return those of the distributions that are installed."""
    return [name for name in names if next(iter(metadata.distributions(name=name)), None)]


def cupy_distributions() -> list[str]:
    return installed("cupy-cuda11x", "cupy-cuda12x", "cupy-cuda13x", "cupy")


def _requirement(library: str) -> str:
    """Name what is installed, since a second CuPy, or JAX without its plugin, would not work."""
    if library == "cupy":
        return next((name for name in cupy_distributions() if "11" not in name), "cupy-cuda12x")
    if library == "jax":
        plugins = installed("jax-cuda12-plugin", "jax-cuda13-plugin")
        return f"jax[{plugins[0].split('-')[1]}]" if plugins else "jax"
    return "dask[distributed]"


def require_version(library: str, version: str) -> None:
    if _numbers(version) < _numbers(OLDEST[library]):
        wanted = f"{_requirement(library)}>={OLDEST[library]}" + ",<14.3" * (library == "cupy")
        raise UnavailableError(
            f"{library} {version} is too old; pairperm needs {OLDEST[library]} or later. "
            f'Upgrade it with: pip install --upgrade "{wanted}"'
        )
