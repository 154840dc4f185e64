"""File locks, which the kernel frees when their holder dies, however it dies."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cbss.system import IS_WINDOWS, lock, patiently, try_lock


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Wait for sole use of a lock file, which exists only while it is held or waited for."""
    while True:
        with patiently(lambda: path.open("ab")) as file:  # Another may be removing it.
            lock(file)
            if _is_still_at(file.fileno(), path):  # Or the last holder has removed it.
                try:
                    yield
                finally:
                    if IS_WINDOWS:  # It removes no open file, so the last to close this one does.
                        file.close()
                    with suppress(FileNotFoundError, PermissionError):
                        path.unlink()
                return


def is_held(path: Path) -> bool:
    """Say whether a live process has locked this file."""
    with suppress(FileNotFoundError), path.open("r+b") as file:
        return not try_lock(file)
    return False


def _is_still_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False
