"""Progress of long jobs on standard error: a bar on a terminal, and otherwise nothing or lines."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from datetime import timedelta
from typing import Any

# The command line sets this, so that the log of a batch job shows progress too.
write_lines = ContextVar("write_lines", default=False)
_showing = ContextVar("showing", default=False)

_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LINES = 15.0


def _bar(label: str, total: float, done: float) -> Any:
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
    bar.add_task(label, total=total, completed=int(done))
    return bar


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with each amount of work done. Only the outermost job shows."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if _showing.get() or not (interactive or write_lines.get()):
        yield lambda _: None
        return
    start, done, bar = time.monotonic(), 0.0, None
    next_report = _QUIET_SECONDS

    def advance(amount: float) -> None:
        nonlocal done, bar, next_report
        done += amount
        elapsed = time.monotonic() - start
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done)
        elif elapsed >= next_report and 0 < done < total:
            if interactive:
                bar = stack.enter_context(_bar(label, total, done))
            else:
                left = timedelta(seconds=round(elapsed * (total - done) / done))
                print(f"{label}: {done / total:.0%} done, {left} left", file=sys.stderr, flush=True)
                next_report = elapsed + _SECONDS_BETWEEN_LINES

    with ExitStack() as stack:
        stack.callback(_showing.reset, _showing.set(True))
        yield advance
