"""All that differs between Linux, macOS and Windows."""

import ctypes
import errno
import glob
import importlib
import math
import os
import re
import signal
import stat
import sys
import tempfile
import threading
import time
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar, cast
from urllib.parse import unquote_to_bytes, urlsplit

Made = TypeVar("Made")

IS_WINDOWS = sys.platform == "win32"

_CGROUPS, _OWN_CGROUP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_DEVICE = re.compile(
    r"^(CON(IN\$|OUT\$)?|PRN|AUX|NUL|(COM|LPT)[0-9¹²³])(?= *(\.|$))", re.IGNORECASE
)
_RETRY_SECONDS, _MOST_RETRIES = 0.02, 100
_SEEKING = threading.Lock()

if sys.platform == "win32":
    import msvcrt

    STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)

    def try_lock(file: BinaryIO) -> bool:
        """Lock a file until it is closed or its process dies, unless another has locked it."""
        with suppress(PermissionError):
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            return True
        return False

    def lock(file: BinaryIO) -> None:
        """Wait for the lock."""
        while not try_lock(file):
            time.sleep(_RETRY_SECONDS)

    def read_at(file: BinaryIO, start: int, count: int) -> bytes:
        """Read from some place, and leave the file's position as it is."""
        with _SEEKING:
            position = os.lseek(file.fileno(), 0, os.SEEK_CUR)
            os.lseek(file.fileno(), start, os.SEEK_SET)
            data = os.read(file.fileno(), count)
            os.lseek(file.fileno(), position, os.SEEK_SET)
        return data

    def changed_ns(path: Path) -> int:
        """Return when a file last changed. Here `st_ctime` is when it was created."""
        times = (ctypes.c_int64 * 5)()  # FILE_BASIC_INFO, in steps of 100 ns since 1601.
        with path.open("rb") as file:
            handle = ctypes.c_void_p(msvcrt.get_osfhandle(file.fileno()))
            ctypes.windll.kernel32.GetFileInformationByHandleEx(handle, 0, times, 40)
        # FAT keeps no time of change, but only that of the last write.
        return max(100 * int(times[3]) - 11_644_473_600 * 10**9, path.stat().st_mtime_ns)

    def shield_new_workers() -> None:
        """Do nothing: here a process cannot inherit that it ignores Ctrl-C."""

else:
    import fcntl

    STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

    def try_lock(file: BinaryIO) -> bool:
        """Lock a file until it is closed or its process dies, unless another has locked it."""
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        return False

    def lock(file: BinaryIO) -> None:
        """Wait for the lock."""
        fcntl.flock(file, fcntl.LOCK_EX)

    def read_at(file: BinaryIO, start: int, count: int) -> bytes:
        """Read from some place, and leave the file's position as it is."""
        return os.pread(file.fileno(), count, start)

    def changed_ns(path: Path) -> int:
        """Return when a file last changed. Unlike the time of modification, it cannot be set."""
        return path.stat().st_ctime_ns

    def shield_new_workers() -> None:
        """Keep Ctrl-C from this thread, and from the processes that it starts."""
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


def available_cores() -> int:
    """Return the number of cores that this process may use, within any container's quota."""
    if sys.platform == "linux":
        return min([len(os.sched_getaffinity(0)), *_cpu_quotas()])
    return os.cpu_count() or 1


def _cpu_quotas() -> Iterator[int]:
    """Yield the quota of this process's control group and of each above it, in whole cores."""
    groups = ["/"]
    with suppress(OSError):
        groups += re.findall(r"^\d+:(?:|.*\bcpu\b.*):(/.*)", _OWN_CGROUP.read_text("latin-1"), re.M)
    for own in (Path(group.lstrip("/")) for group in groups):
        for group in (own, *own.parents):
            version_1 = [_CGROUPS / "cpu" / group / f"cpu.cfs_{n}_us" for n in ("quota", "period")]
            for paths in ([_CGROUPS / group / "cpu.max"], version_1):
                with suppress(OSError, ValueError):  # A group with no quota has "max", or -1.
                    quota, period = map(int, " ".join(map(Path.read_text, paths)).split())
                    if quota > 0:
                        yield math.ceil(quota / period)


def avoid_wmi() -> None:
    """Keep SciPy's import from asking Windows' WMI service, which can hang, and crashes Wine."""
    if IS_WINDOWS:
        sys.modules["_wmi"] = None  # type: ignore[assignment]
        importlib.reload(importlib.import_module("platform"))


def command_line() -> list[str]:
    """Return the arguments. Windows' shells leave it to the program to expand * and ?."""
    arguments = []
    for argument in sys.argv[1:]:
        is_pattern = IS_WINDOWS and re.search("[*?]", argument)
        matches = sorted(glob.glob(argument.replace("[", "[[]"))) if is_pattern else []
        arguments += matches or [argument]
    return arguments


def storable(name: str) -> str:
    """Return a name that Windows takes neither for a device, nor for one without its last dot."""
    if not IS_WINDOWS:
        return name
    return re.sub(r"[. ]$", "_", _DEVICE.sub(r"\g<0>_", name))


def folded(name: str) -> str:
    """Return what is equal for two names of one file, on this system's usual file system."""
    return name if sys.platform == "linux" else unicodedata.normalize("NFD", name).casefold()


def path_of(uri: str) -> Path:
    """Return the path that a file's URI stands for."""
    parts = urlsplit(uri)
    path = unquote_to_bytes(parts.path).decode(sys.getfilesystemencoding(), "surrogateescape")
    if IS_WINDOWS:
        path = f"//{parts.netloc}{path}" if parts.netloc else re.sub("^/(?=.:)", "", path)
    return Path(path)


@contextmanager
def temporary_file(folder: Path | None) -> Iterator[BinaryIO]:
    """Yield an empty file. On Windows it needs a name, for `for_libsndfile`."""
    if not IS_WINDOWS:
        with tempfile.TemporaryFile(dir=folder) as file:
            yield cast(BinaryIO, file)
        return
    with (
        tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as own,
        open(os.path.join(own, "copy"), "w+b") as file,
    ):
        yield file


def for_libsndfile(file: BinaryIO) -> int | str:
    """Return what libsndfile opens to work on a file from its start, and closes by itself.

    That is a descriptor, since a path would have to be UTF-8, and with a Python file object
    libsndfile would swallow Ctrl-C. On Windows, where each C runtime has descriptors of its
    own, it is the file's name.
    """
    if IS_WINDOWS:
        return os.fspath(file.name)
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    return os.dup(file.fileno())


@contextmanager
def for_child(path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield a name with no line break by which a child opens a file, and the options for `Popen`.

    Each child gets the file opened anew. On macOS, all that open one descriptor by its name in
    /dev/fd share its position.
    """
    if IS_WINDOWS:
        yield os.path.abspath(path), {}
        return
    with path.open("rb") as file:
        yield f"/dev/fd/{file.fileno()}", {"pass_fds": [file.fileno()]}


def flush(path: Path) -> None:
    """Wait until a file, or a folder's list of files, is on the disk. Windows syncs no folder."""
    if IS_WINDOWS and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if IS_WINDOWS else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # The file system has no such call.
            raise
    finally:
        os.close(descriptor)


def patiently(action: Callable[[], Made]) -> Made:
    """Do something to a file. On Windows, another process may hold it for a moment."""
    for _ in range(_MOST_RETRIES if IS_WINDOWS else 0):
        with suppress(PermissionError):
            return action()
        time.sleep(_RETRY_SECONDS)
    return action()


def move(source: Path, target: Path) -> None:
    """Rename, in place of any file there."""
    patiently(lambda: os.replace(source, target))


def make_replaceable(path: Path) -> None:
    """Let Windows replace a read-only file. It cannot replace an open one, so refuse that."""
    if IS_WINDOWS and path.is_file():
        try:
            move(path, path)
        except PermissionError:
            raise OSError(errno.EBUSY, f"{path.name} is open in another program") from None
        if not os.access(path, os.W_OK):
            path.chmod(stat.S_IREAD | stat.S_IWRITE)


def swap(one: Path, other: Path) -> bool:
    """Exchange two folders in one step, where Linux and the file system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    return bool(rename and not rename(here, bytes(one), here, bytes(other), exchange))
