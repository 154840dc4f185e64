"""Tell whether a file is still what it was, without reading it when its times say so."""

import hashlib
import os
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from cbss.system import changed_ns


def digest(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def stamp(path: Path) -> dict[str, int]:
    """Return what any write to a file changes."""
    return {"bytes": os.stat(path).st_size, "changed_ns": changed_ns(path)}


class Fingerprints:
    """Each file's stamp and digest. The digests are computed in the background from now on."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._stamps = [stamp(path) for path in paths]
        self._digests = [Future[str | None]() for _ in paths]
        jobs = list(zip(paths, self._stamps, self._digests, strict=True))
        for share in (jobs[::2], jobs[1::2]):
            # A daemon, so that Ctrl-C need not wait for the digest of a large file.
            threading.Thread(target=_digest_if_still, args=share, daemon=True).start()

    def result(self) -> list[dict[str, Any]]:
        """Wait for the fingerprints. A file that was written to meanwhile has no digest."""
        digests = (future.result() for future in self._digests)
        return [{**own, "sha256": sha} for own, sha in zip(self._stamps, digests, strict=True)]


def _digest_if_still(*jobs: tuple[Path, dict[str, int], Future[str | None]]) -> None:
    for path, before, answer in jobs:
        try:
            sha256 = digest(path)
            answer.set_result(sha256 if stamp(path) == before else None)
        except BaseException as error:
            answer.set_exception(error)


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
        return now["changed_ns"] == recorded.get("changed_ns") or (
            digest(path) == recorded.get("sha256")
        )
    except OSError:
        return False
