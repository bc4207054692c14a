"""Running tasks side by side, with a bounded number in flight."""

import functools
import itertools
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Value = TypeVar("Value")

_controller = functools.cache(ThreadpoolController)


def shared_by_threads(
    setting: Callable[[], AbstractContextManager[Any]],
) -> Callable[[], AbstractContextManager[None]]:
    """Wrap a process-wide setting, which the first thread makes and the last one undoes."""
    lock, stack, users = threading.Lock(), ExitStack(), 0

    @contextmanager
    def shared() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                stack.enter_context(setting())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    stack.close()

    return shared


@shared_by_threads
def single_threaded_blas() -> AbstractContextManager[Any]:
    return _controller().limit(limits=1, user_api="blas")


def on_executor(
    executor: Executor,
    function: Callable[[Task], Value],
    tasks: Iterable[Task],
    window: Callable[[], int],
) -> Iterator[tuple[Task, Value]]:
    """Yield each task with its result as it finishes. At most window() are submitted at a time."""
    waiting = iter(tasks)
    running: dict[Future[Value], Task] = {}
    # futures.wait would look at each of thousands of futures whenever one ends.
    finished: queue.SimpleQueue[Future[Value]] = queue.SimpleQueue()
    try:
        while True:
            for task in itertools.islice(waiting, max(0, window() - len(running))):
                running[future := executor.submit(function, task)] = task
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=1)  # the window grows when workers join
            except queue.Empty:
                continue
            yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def on_threads(
    function: Callable[[Task], Value], tasks: Iterable[Task], threads: int
) -> Iterator[tuple[Task, Value]]:
    waiting = iter(tasks)
    first = list(itertools.islice(waiting, 2))
    waiting = itertools.chain(first, waiting)
    with single_threaded_blas():
        if threads == 1 or len(first) < 2:
            yield from ((task, function(task)) for task in waiting)
        else:
            with ThreadPoolExecutor(threads) as pool:
                yield from on_executor(pool, function, waiting, lambda: 2 * threads)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def in_processes(function: Callable[[Task], object], tasks: list[Task]) -> None:
    """Run pure Python that writes files in forks of this process, where forking is safe."""
    import multiprocessing

    is_safe = sys.platform == "linux" and threading.active_count() == 1 and "jax" not in sys.modules
    count = max(1, min(usable_cores(), len(tasks))) if is_safe else 1

    def do(share: int) -> None:
        for task in tasks[share::count]:
            function(task)

    def in_a_fork(share: int) -> None:
        try:
            do(share)
        except BaseException:
            os._exit(1)  # the parent will try again, and show the error

    forks = {
        share: multiprocessing.get_context("fork").Process(target=in_a_fork, args=[share])
        for share in range(1, count)
    }
    for fork in forks.values():
        fork.start()
    do(0)
    for share, fork in forks.items():
        fork.join()
        if fork.exitcode:
            do(share)


@contextmanager
def starting_processes() -> Iterator[None]:
    """Keep Ctrl-C from the processes that start meanwhile, since this process has to end them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # else its start would unblock the signal again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
