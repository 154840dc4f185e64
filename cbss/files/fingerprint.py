"""Tell whether a file is still what it was, without reading it when its times say so."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from cbss.signal.threads import in_background
from cbss.system import changed_ns


def digest(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def stamp(path: Path) -> dict[str, int]:
    """Return what any write to a file changes."""
    return {"bytes": os.stat(path).st_size, "changed_ns": changed_ns(path)}


def fingerprints_of(paths: Sequence[Path]) -> Future[list[dict[str, Any]]]:
    """Begin to take each file's stamp and digest. One that is written meanwhile gets no digest."""

    def fingerprint(path: Path, before: dict[str, int]) -> dict[str, Any]:
        sha256 = digest(path)
        return {**before, "sha256": sha256 if stamp(path) == before else None}

    stamps = [stamp(path) for path in paths]
    return in_background(lambda: list(map(fingerprint, paths, stamps)))


def is_same_content(path: Path, recorded: Mapping[str, Any]) -> bool:
    """Say whether a file has the digest of a fingerprint that was taken of any file.

    Times only speak for one path: files that are copied together can share theirs.
    """
    if not (path.is_file() and recorded.get("sha256")):
        return False
    size = path.stat().st_size
    return recorded.get("bytes", size) == size and digest(path) == recorded["sha256"]


def is_unchanged(path: Path, recorded: Mapping[str, Any]) -> bool:
    """Say whether a file exists and has the content of a recorded fingerprint."""
    try:
        now = stamp(path)
        if now["bytes"] != recorded.get("bytes"):
            return False
        is_untouched = now["changed_ns"] == recorded.get("changed_ns")
        return is_untouched or digest(path) == recorded.get("sha256")
    except OSError:
        return False
