"""Tell whether a file is still what it was, without reading it when its times say so."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def digest(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def stamp(path: Path) -> dict[str, int]:
    """Return what any write to a file changes. Unlike the modification time, none can be faked."""
    status = os.stat(path)
    return {"bytes": status.st_size, "changed_ns": status.st_ctime_ns}


def fingerprint(path: Path) -> dict[str, Any]:
    """Return the stamp and the digest."""
    return {**stamp(path), "sha256": digest(path)}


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
