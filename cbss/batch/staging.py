"""Make a result appear whole or not at all.

A result is built in a hidden folder under the output root, locked for as long as its process
lives, and is then renamed into place in one step. Where that is impossible, because the target
also holds files that are not ours or the system cannot swap folders, a journal is written
first and the files move one by one, the log last. Whoever finds a dead run's journal finishes it.
"""

import ctypes
import errno
import fcntl
import json
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from cbss.batch.locks import exclusive, is_held
from cbss.files.log import LOG_NAME

RESERVED_PREFIX = ".cbss-"
_ROOT_LOCK = RESERVED_PREFIX + "lock"
_STAGING_NAME = re.compile(re.escape(RESERVED_PREFIX) + "[0-9a-f]{16}")
_OWNER, _JOURNAL, _RESULT = "owner", "journal", "result"


@dataclass(frozen=True)
class Staging:
    """A private folder: `scratch` for anything, and in it `result` for what is to be published."""

    scratch: Path

    @property
    def result(self) -> Path:
        """The folder whose files `publish` moves."""
        return self.scratch / _RESULT

    def alone(self) -> AbstractContextManager[None]:
        """Keep every other run from publishing meanwhile."""
        return exclusive(self.scratch.parent / _ROOT_LOCK)

    def publish(self, target: Path, replaceable: Callable[[], set[str]]) -> None:
        """Put the result at `target`, in place of the files that `replaceable` names.

        That is asked while no other run can publish, and may refuse by raising.
        """
        for path in (*self.result.iterdir(), self.result):
            _flush(path)
        with self.alone():
            _clear_dead(self.scratch.parent)
            old = replaceable()
            target.parent.mkdir(parents=True, exist_ok=True)
            if not target.exists():
                self.result.rename(target)
            elif set(os.listdir(target)) != old or not _swap(self.result, target):
                self._move_by_journal(target, old)
            _flush(target.parent)

    def publish_in_order(self, target: Path, names: Sequence[str], old: Sequence[Path]) -> None:
        """Put files that are no result at `target`. Among others, they move in one by one."""
        for name in names:
            _flush(self.result / name)
        with self.alone():
            if not target.exists():
                self.result.rename(target)
                return
            for path in old:
                path.unlink(missing_ok=True)
            for name in names:
                (self.result / name).replace(target / name)

    def _move_by_journal(self, target: Path, old: set[str]) -> None:
        stale = sorted(old.difference(os.listdir(self.result)))
        if not os.access(target, os.W_OK | os.X_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        draft = self.scratch / "draft"
        draft.write_text(json.dumps([str(target.relative_to(self.scratch.parent)), stale]))
        _flush(draft)
        draft.rename(self.scratch / _JOURNAL)
        _replay(self.scratch)


@contextmanager
def staging(root: Path) -> Iterator[Staging]:
    """Yield a fresh private folder under `root`, and remove it afterwards."""
    root.mkdir(parents=True, exist_ok=True)
    folder = root / (RESERVED_PREFIX + secrets.token_hex(8))
    with ExitStack() as stack:
        stack.callback(_remove_unless_pending, folder)
        with exclusive(root / _ROOT_LOCK):  # Or another run might find it before it is locked.
            (folder / _RESULT).mkdir(parents=True)
            fcntl.flock(stack.enter_context((folder / _OWNER).open("wb")), fcntl.LOCK_EX)
        yield Staging(folder)


def publish_file(draft: Path, target: Path) -> None:
    """Put one finished file in its place. It is on the disk before it has its name."""
    _flush(draft)
    draft.replace(target)


def clear_leftovers(root: Path) -> None:
    """Finish or remove what dead runs left under `root`. What cannot be cleared may stay."""
    with suppress(OSError):
        if any(name.startswith(RESERVED_PREFIX) for name in os.listdir(root)):
            with exclusive(root / _ROOT_LOCK):
                _clear_dead(root)


def _clear_dead(root: Path) -> None:
    for name in filter(_STAGING_NAME.fullmatch, os.listdir(root)):
        with suppress(OSError, ValueError):
            if not is_held(root / name / _OWNER):
                _replay(root / name)
                shutil.rmtree(root / name)


def _remove_unless_pending(folder: Path) -> None:
    if not (folder / _JOURNAL).exists():
        shutil.rmtree(folder, ignore_errors=True)


def _replay(folder: Path) -> None:
    """Carry out a journal, if there is one. It is safe to repeat after a stop at any point."""
    journal, result = folder / _JOURNAL, folder / _RESULT
    if not journal.exists():
        return
    relative, stale = json.loads(journal.read_text())
    target = folder.parent / relative
    if (result / LOG_NAME).exists():
        target.mkdir(parents=True, exist_ok=True)
        for name in (LOG_NAME, *stale):
            (target / name).unlink(missing_ok=True)
        for name in sorted(os.listdir(result), key=lambda name: name == LOG_NAME):
            (result / name).replace(target / name)
        _flush(target)
    journal.unlink()


def _swap(new: Path, old: Path) -> bool:
    """Exchange two folders in one step, where Linux and the file system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    if rename is None or old.is_symlink() or not os.access(old, os.W_OK):
        return False
    with suppress(OSError):  # FAT and some network file systems have no modes to set.
        shutil.copymode(old, new)
    current_folder, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    return not rename(current_folder, bytes(new), current_folder, bytes(old), exchange)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # The file system has no such call.
            raise
    finally:
        os.close(descriptor)
