"""Running g++, with the results kept in a cache that many processes can share."""

import fcntl
import functools
import hashlib
import os
import platform
import subprocess
from collections.abc import Callable
from pathlib import Path

NATIVE = Path(__file__).resolve().parent / "native"
COMPILER = "g++"


class BuildError(RuntimeError):
    """The compiler is missing or refused a source."""


def compiler(*arguments: str | Path, source: str = "") -> str:
    try:
        done = subprocess.run([COMPILER, *arguments], input=source, capture_output=True, text=True)
    except FileNotFoundError as error:
        raise BuildError(f"cuda_on_cpu needs g++ 12 or newer; {COMPILER} is missing.") from error
    if done.returncode:
        raise BuildError(done.stderr)
    return done.stdout


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@functools.cache
def cache_folder() -> Path:
    """One folder for each compiler and each version of the native sources."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        raise BuildError("cuda_on_cpu runs only on Linux on x86-64.")
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cuda_on_cpu"
    sources = [path.read_bytes() for path in sorted(NATIVE.rglob("*")) if path.is_file()]
    root = Path(os.environ.get("CUDA_ON_CPU_CACHE") or default).resolve()
    folder = root / digest(compiler("--version"), sources)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def cached(name: str, make: Callable[[Path], object]) -> Path:
    """The cached file `name`. If it is missing, one process makes it while the others wait."""
    target = cache_folder() / name
    if target.exists():
        return target
    with (target.parent / f".lock-{digest(name)[:2]}").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not target.exists():
            draft = target.with_name(f".draft-{os.getpid()}-{name}")
            make(draft)
            draft.replace(target)
    return target
