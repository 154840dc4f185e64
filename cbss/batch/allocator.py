"""Tune the C allocator. It serves a whole process, so only the command and its workers do."""

import ctypes
import sys

_TRIM_THRESHOLD, _MOST_MAPPED, _ARENAS = -1, -4, -8  # glibc's numbers for these options.
_MOST_KEPT = 512 << 20


def keep_freed_memory() -> None:
    """Let glibc reuse large temporaries instead of asking the kernel for each.

    Fresh pages cost more than the arithmetic done on them. This also overrides the
    `MALLOC_TRIM_THRESHOLD_` that Dask's nanny gives its workers, which would halve the speed.
    """
    if sys.platform == "linux" and (tune := getattr(ctypes.CDLL(None), "mallopt", None)):
        tune(_MOST_MAPPED, 0)
        tune(_TRIM_THRESHOLD, _MOST_KEPT)
        tune(_ARENAS, 1)  # Or each thread would keep its own.
