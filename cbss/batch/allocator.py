"""Tune the C allocator. It serves a whole process, so only the command and its workers do."""

import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for these options.
_LARGEST_KEPT = 32 << 20  # The most that glibc allows.


def keep_freed_memory() -> None:
    """Let glibc reuse large temporaries instead of asking the kernel for each.

    Fresh pages cost more than the arithmetic done on them. This also overrides the
    `MALLOC_TRIM_THRESHOLD_` that Dask's nanny gives its workers, which would halve the speed.
    """
    if sys.platform == "linux" and (tune := getattr(ctypes.CDLL(None), "mallopt", None)):
        tune(_MMAP_THRESHOLD, _LARGEST_KEPT)
        tune(_TRIM_THRESHOLD, 2 * _LARGEST_KEPT)
