"""Progress of long jobs on standard error: a bar on a terminal, and otherwise nothing or lines."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

# The command line sets this, so that the log of a batch job shows progress too.
write_lines = ContextVar("write_lines", default=False)
_showing = ContextVar("showing", default=False)

_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LINES = 15.0
_LONG = 60.0
_lock = threading.RLock()
_displays: list["_Display"] = []
_compiling: list[str] = []  # a backend's name for each thread that waits for its compiler


def say(line: str) -> None:
    if sys.stderr is not None:
        print(line, file=sys.stderr, flush=True)


def _bar() -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task("")
    return bar


@dataclass(eq=False)
class _Display:
    _label: str
    _total: float
    _tip: str
    _interactive: bool
    _is_shown: bool
    _stack: ExitStack

    def __post_init__(self) -> None:
        self._start, self._done, self._bar = time.monotonic(), 0.0, None
        self._next_line = {"work": _QUIET_SECONDS, "compiling": 0.0}

    def advance(self, amount: float) -> None:
        with _lock:
            self._done += amount
            done, total, elapsed = self._done, self._total, time.monotonic() - self._start
            if self._tip and elapsed > _LONG / 12 and elapsed * total > _LONG * done > 0:
                say(self._tip)
                self._tip = ""
            if not self._is_shown:
                return
            kind = "compiling" if _compiling and not amount else "work"
            is_due = elapsed >= self._next_line[kind] and (kind != "work" or 0 < done < total)
            note = f"compiling for {_compiling[0]}" if _compiling else ""
            if is_due and self._interactive and self._bar is None:
                self._bar = self._stack.enter_context(_bar())
            if self._bar is not None:
                label = f"{self._label} ({note})" if note else self._label
                self._bar.update(0, description=label, completed=done, total=total)
            elif is_due:
                if kind == "work":
                    left = timedelta(seconds=round(elapsed * (total - done) / done))
                    note = f"{done / total:.0%} done, {left} left"
                say(f"{self._label}: {note}")
                self._next_line[kind] = elapsed + _SECONDS_BETWEEN_LINES


@contextmanager
def say_compiling(backend: str) -> Iterator[None]:
    """Show that the work waits for a compiler meanwhile. Any thread may call this."""

    def change(how: Callable[[str], None]) -> None:
        with _lock:
            how(backend)
            for display in _displays:
                display.advance(0)

    change(_compiling.append)
    try:
        yield
    finally:
        change(_compiling.remove)


@contextmanager
def progress(label: str, total: float, tip: str = "") -> Iterator[Callable[[float], None]]:
    """Yield a function to call with each amount of work done. Only the outermost job is shown.

    The `tip` is said if the job takes over a minute.
    """
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    is_shown = not _showing.get() and (interactive or write_lines.get())
    with ExitStack() as stack:
        stack.callback(_showing.reset, _showing.set(True))
        _displays.append(display := _Display(label, total, tip, interactive, is_shown, stack))
        try:
            yield display.advance
        finally:
            with _lock:
                _displays.remove(display)
