"""One writer at a time."""

import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from pairperm._errors import InputError
from pairperm._text import printable


def _in_use(folder: Path, lock: BaseFileLock) -> InputError:
    try:
        owner = printable((folder / ".lock-owner").read_text("utf-8", "replace")[:200])
    except OSError:
        owner = "unknown"
    return InputError(
        f"{folder} is in use by another process (owner: {owner}). Wait for it, or choose another "
        f"folder. If that process has ended, delete the lock {lock.lock_file}: a file system "
        "without flock does not release it."
    )


def _acquire(folder: Path) -> BaseFileLock:
    # The system releases the first when its process dies, however that happens.
    locks = (FileLock(folder / ".lock", timeout=0), SoftFileLock(folder / ".soft-lock", timeout=0))
    for lock in locks:
        try:
            lock.acquire()
            break
        except Timeout:
            raise _in_use(folder, lock) from None
        except NotImplementedError:
            continue
    return lock


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.callback(_acquire(folder).release)
        except OSError as error:
            raise InputError(f"Cannot use {folder} as a result folder: {error.strerror}.") from None
        since = datetime.now(UTC).isoformat(timespec="seconds")
        stack.callback((folder / ".lock-owner").unlink, missing_ok=True)
        with suppress(OSError):  # the store will say that the disk is full
            owner = f"process {os.getpid()} on {socket.gethostname()}, since {since}"
            (folder / ".lock-owner").write_text(owner, "utf-8")
        yield
