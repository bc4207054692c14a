"""Where tasks run: on this process's threads, on any Executor, or on a Dask cluster."""

import logging
import math
import os
import sys
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from contextlib import ExitStack, contextmanager
from typing import Any

from pairperm._backends import get_backend
from pairperm._backends.machine.threads import on_executor, on_threads, starting_processes
from pairperm._backends.machine.versions import require_version
from pairperm._errors import InputError, UnavailableError, missing_extra


class Pool:
    def __init__(self, executor: Any, backend: str) -> None:
        self._backend = backend
        # Which device is current differs between threads, and others have devices of their own.
        self.device = get_backend(backend).device if executor is None else None
        self._client, self._threads, self._counted = None, 1, -math.inf
        self.executor = self.given = executor
        distributed = sys.modules.get("distributed")
        if distributed is not None and isinstance(executor, distributed.Client):
            self._client = executor
            # pure=False: Dask would otherwise hash every task to look for its twin.
            self.executor = executor.get_executor(pure=False, retries=2)
        elif executor is not None and not isinstance(executor, Executor):
            raise InputError(
                "executor must be a Dask Client or a concurrent.futures.Executor, not "
                f"{executor!r}."
            )

    def slots(self) -> int:
        """Return how many tasks can run at once, as far as can be told."""
        if self.executor is None:
            return get_backend(self._backend).threads()
        if self._client is not None:
            if time.monotonic() - self._counted > 1:  # each question goes to the scheduler
                self._threads = max(1, sum(self._client.nthreads().values()))
                self._counted = time.monotonic()
            return self._threads
        return getattr(self.executor, "_max_workers", None) or max(16, os.cpu_count() or 1)

    def map(
        self, function: Callable[[Any], Any], tasks: Iterable[Any]
    ) -> Generator[tuple[Any, Any], None, None]:
        if self.executor is None:
            yield from on_threads(function, tasks, self.slots())
            return
        distributed = sys.modules.get("distributed")
        lost = (
            BrokenExecutor,
            CancelledError,
            *([distributed.KilledWorker, OSError] if self._client and distributed else []),
        )
        try:
            yield from on_executor(self.executor, function, tasks, lambda: 3 * self.slots())
        except lost as error:
            raise UnavailableError(
                f"The workers are gone ({type(error).__name__}: {error}). With a result folder, "
                "the same command resumes."
            ) from error


def _local_cluster(distributed: Any, environments: Sequence[dict[str, str]]) -> Any:
    """Start a one-thread worker process on loopback for each set of environment variables."""
    host = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    options = host | {"nthreads": 1, "memory_limit": 0, "silence_logs": logging.ERROR}
    return distributed.SpecCluster(
        scheduler={"cls": distributed.Scheduler, "options": host},
        workers={
            number: {"cls": distributed.Nanny, "options": options | {"env": variables}}
            for number, variables in enumerate(environments)
        },
        silence_logs=logging.ERROR,
    )


@contextmanager
def dask_client(scheduler: str | None, workers: Sequence[dict[str, str]] = ()) -> Iterator[Any]:
    """Yield a client of a running scheduler or of new local workers, or else None."""
    if scheduler is None and not workers:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise missing_extra("Dask", "dask") from None
    require_version("distributed", distributed.__version__)
    with ExitStack() as stack:
        with starting_processes():
            address = scheduler or stack.enter_context(_local_cluster(distributed, workers))
        try:
            client = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise UnavailableError(
                f"Cannot reach a Dask scheduler at {scheduler!r}: {error}"
            ) from None
        yield stack.enter_context(client)
