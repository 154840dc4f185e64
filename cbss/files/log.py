"""`log.json`: the record of one result, and the proof that its files are ours. See docs/log.md."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cbss.pipeline.result import Result
from cbss.separation.stages.scenes import Scenes, scenes_of
from cbss.settings.schema import settings_to_plain
from cbss.version import __version__

LOG_NAME = "log.json"
_FORMAT, LOG_VERSION = "cbss-log", 1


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


def plan_fields(result: Result) -> dict[str, Any]:
    """Return the log's `plan`: how the turns were used, the stages that ran, and the reasons."""
    first, names = scenes_of(result.separator)[0], list[str]()
    for stage in result.separator.stages:
        names += [own.name for own in first.stages] if isinstance(stage, Scenes) else []
        names.append(stage.name)
    return {"turns": str(result.plan.turns), "stages": names, "reasons": list(result.plan.reasons)}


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
        "learned_from_seconds": sum(s.training.excerpts.seconds for s in result.plan.scenes),
        "contrast": round(result.verdict.contrast or 0.0, 4),
        "convergence": [
            {
                "method": trace.method,
                "iterations": len(trace.changes),
                "seconds": round(trace.seconds, 4),
                "changes": [float(f"{change:.4g}") for change in trace.changes],
            }
            for trace in result.separator.traces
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


def has_damaged_log(folder: Path) -> bool:
    """Say whether the folder's `log.json` is no JSON at all."""
    try:
        json.loads((folder / LOG_NAME).read_bytes())
    except ValueError:
        return True
    except (OSError, RecursionError):
        return False
    return False
