"""Counting what CuPy asks of the device."""

import ctypes
import sys
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_LIBRARIES = {"cuda_on_cpu", "cupy", "cupyx", "cupy_backends", "array_api_compat", "numpy"}
_running: list["Meter"] = []
_lock = threading.RLock()


class Meter:
    """What all threads of this process did on the device while the meter ran."""

    def __init__(self) -> None:
        self.launches_by_kernel: Counter[str] = Counter()
        self.bytes_by_kernel: Counter[str] = Counter()
        self.copies: Counter[str] = Counter()  # keys: to_device, to_host, on_device
        self.copied_bytes: Counter[str] = Counter()
        # keys: launches, bytes, synchronisations, to_device, to_host, on_device
        self.by_line: dict[str, Counter[str]] = defaultdict(Counter)
        self.gemm_flops: Counter[str] = Counter()  # keys: float32, float64
        self.synchronisations = 0
        self.peak_bytes = 0  # in live arrays of the default pool, looked at in each launch
        self.modules_compiled = 0  # first used in this process

    @property
    def launches(self) -> int:
        return self.launches_by_kernel.total()

    @property
    def kernel_bytes(self) -> int:
        return self.bytes_by_kernel.total()

    def _add(self, event: str, name: str, amount: int, line: str) -> None:
        if event == "launch":
            self.launches_by_kernel[name] += 1
            self.by_line["launches"][line] += 1
            in_use = sys.modules["cupy"].get_default_memory_pool().used_bytes()
            self.peak_bytes = max(self.peak_bytes, in_use)
        if event in ("launch", "operands"):
            self.bytes_by_kernel[name] += amount
            self.by_line["bytes"][line] += amount
        elif event == "copy":
            self.copies[name] += 1
            self.copied_bytes[name] += amount
            self.by_line[name][line] += 1
        elif event == "synchronise":
            self.synchronisations += 1
            self.by_line["synchronisations"][line] += 1
        elif event == "flops":
            self.gemm_flops[name] += amount
        elif event == "compile":
            self.modules_compiled += 1

    def report(self, top: int = 8) -> str:
        """The totals, and the `top` kernels and calling lines of each kind of cost."""
        totals = {
            "launches": f"{self.launches:,}",
            "kernel bytes": _size(self.kernel_bytes),
            "GEMM flops": f"{self.gemm_flops.total():.3g}",
            "synchronisations": f"{self.synchronisations:,}",
            **{
                f"copies {way}": f"{self.copies[way]:,} ({_size(self.copied_bytes[way])})"
                for way in ("to_device", "to_host", "on_device")
            },
            "peak memory": _size(self.peak_bytes),
            "modules compiled": self.modules_compiled,
        }
        rankings = [
            ("launches by kernel", self.launches_by_kernel, "{:,}".format),
            ("bytes by kernel", self.bytes_by_kernel, _size),
            ("launches by line", self.by_line["launches"], "{:,}".format),
            ("bytes by line", self.by_line["bytes"], _size),
            ("synchronisations by line", self.by_line["synchronisations"], "{:,}".format),
        ]
        lines = [f"{label:<18}{value}" for label, value in totals.items()]
        for title, counts, show in rankings:
            if rows := [f"{show(value):>12}  {key}" for key, value in counts.most_common(top)]:
                lines += [f"{title}:", *rows]
        return "\n".join(lines)


def _size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def _library() -> ctypes.CDLL:
    from cuda_on_cpu import _device  # not before it is needed, since it imports NumPy

    return _device.library()


def _calling_line() -> str:
    """The innermost line of Python outside the array libraries."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame = frame.f_back
    return f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno} {frame.f_code.co_name}"


def record(event: str, name: str = "", amount: int = 0) -> None:
    if _running:
        line = _calling_line()
        with _lock:
            for running in _running:
                running._add(event, name, amount, line)


@ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_char_p, ctypes.c_ulonglong)
def _listen(event: bytes, name: bytes, amount: int) -> None:
    record(event.decode(), name.decode(), amount)


@contextmanager
def meter() -> Iterator[Meter]:
    """Counts the device's work inside a `with` block. Meters can be nested."""
    counts, library = Meter(), _library()
    with _lock:
        _running.append(counts)
        library.set_listener(_listen)
    try:
        yield counts
    finally:
        with _lock:
            _running.remove(counts)
            if not _running:
                library.set_listener(None)
