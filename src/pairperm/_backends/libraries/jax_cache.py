"""JAX's persistent compilation cache, lent to pairperm while it compiles."""

import platform
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental.compilation_cache import compilation_cache

from pairperm._backends.machine.cache import cache_folder
from pairperm._backends.machine.threads import shared_by_threads

_MOST_BYTES = 512 << 20


def _folder() -> Path | None:
    # The machines of a cluster share a home folder, but not their instruction sets.
    features = np.show_config(mode="dicts").get("SIMD Extensions", {}).get("found", [])
    return cache_folder("-".join(["jax", platform.machine(), *features[-1:]]).lower())


def _apply(settings: dict[str, object]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()  # JAX reads its settings only once


@shared_by_threads
@contextmanager
def _lent() -> Iterator[None]:
    """Set up JAX's cache for the duration of a call, unless the caller has one."""
    if jax.config.jax_compilation_cache_dir or (folder := _folder()) is None:
        yield
        return
    ours = {
        "jax_compilation_cache_dir": str(folder),
        "jax_compilation_cache_max_size": _MOST_BYTES,
        "jax_persistent_cache_min_compile_time_secs": 0.0,
        "jax_raise_persistent_cache_errors": True,
    }
    theirs = {name: getattr(jax.config, name) for name in ours}
    _apply(ours)
    try:
        yield
    finally:
        _apply(theirs)


def compile_cached(lowered: Any, options: dict[str, Any]) -> Any:
    with _lent():
        try:
            return lowered.compile(options)
        except Exception:
            folder = _folder()
        if folder and jax.config.jax_compilation_cache_dir == str(folder):
            # JAX would keep an entry that a kill or a full disk cut short, and warn of it for ever.
            shutil.rmtree(folder, ignore_errors=True)
            _apply({"jax_compilation_cache_dir": None, "jax_raise_persistent_cache_errors": False})
        return lowered.compile(options)
