"""`log.json`: the record of one result, and the proof that its files are ours. See docs/log.md."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cbss.files.broadcast import slate_of
from cbss.pipeline.result import Result
from cbss.recording.roles import Role
from cbss.settings.schema import settings_to_plain
from cbss.version import __version__

LOG_NAME = "log.json"
_FORMAT, LOG_VERSION = "cbss-log", 2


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


def learning_fields(result: Result) -> dict[str, Any]:
    """Return the fields that tell how a separator was learned."""
    roles, fields = result.recording.roles, {"settings": settings_to_plain(result.settings)}
    if choice := result.choice:
        fields["choice"] = {"preset": choice.preset, "reason": choice.reason}
    return {
        **fields,
        "channels": [
            {"channel": name, "role": role}
            for name, role in zip(roles.names, roles.by_channel, strict=True)
        ],
        "scenes": result.scenes,
        "learned_from_seconds": result.learned.excerpts.seconds,
        "contrast": round(result.figures.contrast or 0.0, 4),
        "convergence": [
            {
                "method": trace.method,
                "iterations": len(trace.changes),
                "seconds": round(trace.seconds, 4),
                "changes": [float(f"{change:.4g}") for change in trace.changes],
            }
            for trace in result.traces
        ],
    }


def stereo_pairs(music: Mapping[str, int], files: Sequence[int] = ()) -> list[list[str]]:
    """Return the left and right track of each two neighbouring channels of music in one file.

    `music` has each music track's channel, from 1. `files` has each channel's input file, if known.
    """
    waiting, pairs = {channel: name for name, channel in music.items()}, []
    for left in sorted(waiting):
        if left in waiting and left + 1 in waiting and len(set(files[left - 1 : left + 1])) <= 1:
            pairs.append([waiting.pop(left), waiting.pop(left + 1)])
    return pairs


def write_log(folder: Path, fields: dict[str, Any]) -> None:
    """Write strict JSON in UTF-8, headed by the versions."""
    log = {"format": _FORMAT, "format_version": LOG_VERSION, "cbss_version": __version__, **fields}
    text = json.dumps(log, indent=2, ensure_ascii=False, allow_nan=False)
    (folder / LOG_NAME).write_bytes(f"{text}\n".encode())


def read_log(folder: Path) -> dict[str, Any]:
    """Return a folder's log in the newest version. Nothing else knows of an older one."""
    log: dict[str, Any] = json.loads((folder / LOG_NAME).read_bytes())
    if log["format"] != _FORMAT:
        raise ValueError("not a log of cbss")
    if log["format_version"] != 1:
        return log
    # Version 1 gained its fields one by one. What it lacks is taken as it was in its release.
    facts, names = log["input"], [output["file"] for output in log["outputs"]]
    sources = log.get("sources") or [{"file": n} for n in names if n.startswith("source_")]
    slates = [slate_of(folder / source["file"]) for source in sources]
    for source, slate in zip(sources, slates, strict=True):
        source.setdefault("microphone", log["output"]["ref_mic"])
        source.setdefault("speaker", None)
        source["track"] = source.get("track") or slate.tracks.get(0)
    roles = {channel["channel"]: channel["role"] for channel in log.get("channels", [])}
    heard_at = {source["file"]: source["microphone"] for source in sources}
    music = {name: own for name, own in heard_at.items() if roles.get(own) == Role.MUSIC}
    findings = log.get("findings", [])
    marks = [f | {"text": f"Microphone {f['channel']}: {f['kind']}"} for f in findings]
    facts = {"layout": "merge", "timecode": slates[0].start if slates else None} | facts
    added = {"name": "", "sync": [], "segments": None, "outside_turns": [], "marks": marks}
    added["stereo_pairs"] = stereo_pairs(music)
    return added | log | {"format_version": LOG_VERSION, "input": facts, "sources": sources}


def read_receipt(folder: Path) -> Receipt | None:
    """Return what a folder's log records, or None if it has no whole log of ours."""
    try:
        log = read_log(folder)
        is_moved = any(clock["applied"] for clock in log["sync"])
        return Receipt(
            inputs=[dict(file) for file in log["input"]["files"]],
            request=str(log["request"]),
            outputs={str(file["file"]): dict(file) for file in log["outputs"]},
            ref_mic=int(log["output"]["ref_mic"]),
            sources=[str(source["file"]) for source in log["sources"]],
            is_in_step=not is_moved and log["input"]["layout"] == "merge",
            seconds=float(log["input"]["seconds"]),
            warnings=list(map(str, log["warnings"])),
        )
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None


def has_damaged_log(folder: Path) -> bool:
    """Say whether the folder's `log.json` is no JSON at all."""
    try:
        json.loads((folder / LOG_NAME).read_bytes())
    except ValueError:
        return True
    except (OSError, RecursionError):
        return False
    return False
