"""Make a result appear whole or not at all.

A result is built in a hidden folder under the output root, locked for as long as its process
lives, and is then renamed into place in one step. Where the system cannot swap two folders, the
earlier result is moved away first. Where the target also holds files that are not ours, the new
files move in one by one, the log last. In both cases a journal is written beforehand, and whoever
finds a dead run's journal finishes it.
"""

import errno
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
from cbss.batch.ownership import RECEIPT_NAME, Records, read_records, write_records
from cbss.files.log import LOG_NAME
from cbss.system import flush, lock, make_replaceable, move, swap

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
            flush(path)
        with self.alone():
            _clear_dead(self.scratch.parent)
            old = replaceable()
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.exists():
                self._replace(target, old)
            else:
                move(self.result, target)
            flush(target.parent)

    def publish_beside(self, folder: Path, new: Records, old: Sequence[str]) -> None:
        """Move the `new` files into a folder that may hold others, and add them to its receipt.

        The `old` files are deleted first. Call it `alone`, once all these names were claimed.
        """
        kept = {name: record for name, record in read_records(folder).items() if name not in old}
        write_records(self.result, {**kept, **new})
        folder.mkdir(exist_ok=True)
        for name in (*old, *new):
            make_replaceable(folder / name)
        for name in old:
            (folder / name).unlink(missing_ok=True)
        for name in (RECEIPT_NAME, *new):
            publish_file(self.result / name, folder / name)

    def _replace(self, target: Path, old: set[str]) -> None:
        is_all_ours = set(os.listdir(target)) == old and _take_place(self.result, target)
        if is_all_ours and swap(self.result, target):
            return
        for name in old:
            make_replaceable(target / name)
        stale = sorted(old.difference(os.listdir(self.result)))
        if not os.access(target, os.W_OK | os.X_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        draft = self.scratch / "draft"
        draft.write_text(json.dumps([str(target.relative_to(self.scratch.parent)), stale]))
        flush(draft)
        move(draft, self.scratch / _JOURNAL)
        if is_all_ours:
            with suppress(OSError):  # A mount point stays, and so does a folder in use on Windows.
                target.rename(self.scratch / "earlier")
        _replay(self.scratch)


@contextmanager
def staging(root: Path) -> Iterator[Staging]:
    """Yield a fresh private folder under `root`, and remove it afterwards."""
    root.mkdir(parents=True, exist_ok=True)
    folder = root / (RESERVED_PREFIX + secrets.token_hex(8))
    with ExitStack() as stack:
        stack.callback(_remove_unless_pending, folder)
        with exclusive(root / _ROOT_LOCK):  # Or another run might find it before it is locked.
            _clear_dead(root)
            (folder / _RESULT).mkdir(parents=True)
            lock(stack.enter_context((folder / _OWNER).open("wb")))
        yield Staging(folder)


def publish_file(draft: Path, target: Path) -> None:
    """Put one finished file in its place. It is on the disk before it has its name."""
    flush(draft)
    make_replaceable(target)
    move(draft, target)


def clear_leftovers(root: Path) -> None:
    """Finish or remove what dead runs left under `root`. What cannot be cleared may stay."""
    with suppress(OSError):
        if any(name == _ROOT_LOCK or _STAGING_NAME.fullmatch(name) for name in os.listdir(root)):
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
    if (result / LOG_NAME).exists() and not os.path.lexists(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        move(result, target)
    elif (result / LOG_NAME).exists():
        for name in (LOG_NAME, *stale):
            (target / name).unlink(missing_ok=True)
        for name in sorted(os.listdir(result), key=lambda name: name == LOG_NAME):
            move(result / name, target / name)
        flush(target)
    journal.unlink()


def _take_place(new: Path, old: Path) -> bool:
    """Prepare a folder to stand in another's place, and say whether it may."""
    if old.is_symlink() or not os.access(old, os.W_OK):
        return False
    with suppress(OSError):  # FAT and some network file systems have no modes to set.
        shutil.copymode(old, new)
    return True
