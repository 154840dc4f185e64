"""`log.json`: the record of one result, and the proof that its files are ours. See docs/log.md."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote_to_bytes, urlsplit

from cbss.pipeline.learn import Learned
from cbss.settings.schema import settings_to_plain
from cbss.version import __version__

LOG_NAME = "log.json"
_FORMAT, _VERSION = "cbss-log", 1


@dataclass(frozen=True)
class Receipt:
    """The part of a log that later runs need: what went in, and what came out."""

    inputs: list[dict[str, Any]]
    request: str
    outputs: dict[str, dict[str, Any]]  # Fingerprints by file name.
    ref_mic: int
    sources: list[str]  # Their files' names.
    is_in_step: bool  # The inputs, side by side as they are, were the mixture.
    seconds: float
    warnings: list[str]


def learning_fields(learned: Learned) -> dict[str, Any]:
    """Return the fields that tell how a filter was learned."""
    return {
        "settings": settings_to_plain(learned.settings),
        **(
            {"choice": {"preset": choice.preset, "reason": choice.reason}}
            if (choice := learned.choice)
            else {}
        ),
        "channels": [
            {"channel": name, "role": role}
            for name, role in zip(learned.channels.names, learned.channels.roles, strict=True)
        ],
        "scenes": learned.scenes,
        "learned_from_seconds": learned.seconds_used,
        "contrast": round(learned.contrast, 4),
        "convergence": [
            {
                "method": trace.method,
                "iterations": len(trace.changes),
                "seconds": round(trace.seconds, 4),
                "changes": [float(f"{change:.4g}") for change in trace.changes],
            }
            for trace in learned.traces
        ],
    }


def write_log(folder: Path, fields: dict[str, Any]) -> None:
    """Write strict JSON in UTF-8, headed by the versions."""
    log = {"format": _FORMAT, "format_version": _VERSION, "cbss_version": __version__, **fields}
    text = json.dumps(log, indent=2, ensure_ascii=False, allow_nan=False)
    (folder / LOG_NAME).write_text(text + "\n", encoding="utf-8")


def read_receipt(folder: Path) -> Receipt | None:
    """Return what a folder's log records, or None if it has no whole log of ours."""
    try:
        log = json.loads((folder / LOG_NAME).read_bytes())
        if log["format"] != _FORMAT:
            return None
        outputs = {str(file["file"]): dict(file) for file in log["outputs"]}
        return Receipt(
            inputs=[dict(file) for file in log["input"]["files"]],
            request=str(log["request"]),
            outputs=outputs,
            ref_mic=int(log["output"]["ref_mic"]),
            sources=[str(source["file"]) for source in log.get("sources", [])]
            or [name for name in outputs if name.startswith("source_")],
            is_in_step=not any(clock["applied"] for clock in log.get("sync", []))
            and log["input"].get("layout", "merge") == "merge",
            seconds=float(log["input"]["seconds"]),
            warnings=list(map(str, log["warnings"])),
        )
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None


def path_of(uri: str) -> Path:
    """Return the path that an input's URI stands for."""
    return Path(os.fsdecode(unquote_to_bytes(urlsplit(uri).path)))


def has_damaged_log(folder: Path) -> bool:
    """Say whether the folder's `log.json` is no JSON at all."""
    try:
        json.loads((folder / LOG_NAME).read_bytes())
    except ValueError:
        return True
    except (OSError, RecursionError):
        return False
    return False
