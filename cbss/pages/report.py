"""`report.html`: what was found in one recording, and the moments that are worth hearing."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cbss.diarization.turns import Talker
from cbss.pages.markup import render
from cbss.pages.moments import worth_hearing
from cbss.pages.players import TrackFile, players
from cbss.pages.timeline import COLUMNS, Lane, lane_values, pin_values
from cbss.pipeline.result import Result
from cbss.pipeline.talk import Talk
from cbss.pipeline.troubles import doubts_of, faults_of
from cbss.recording.stream import AudioStream
from cbss.wording import counted, duration

_STRAY_SOUND = "A sound that is no voice was taken out of the tracks"


def report_page(
    log: Mapping[str, Any], audio: AudioStream, result: Result, paths: Sequence[Path], talk: Talk
) -> str:
    """Return the whole page, which needs no other file. `paths` end with any residual."""
    seconds, gain = log["input"]["seconds"], log["output"]["gain"]
    places = list(zip(talk.names, result.microphones, result.separator.heard_at, strict=True))
    places.append(("residual", *places[0][1:]))
    outputs = [
        TrackFile(name=name, path=path, microphone=number - 1, image=image, gain=gain)
        for path, (name, number, image) in zip(paths, places, strict=False)
    ]
    doubts = [*doubts_of(result), *talk.outside_turns()]
    left, repaired = (faults_of(result, repaired=flag) for flag in (False, True))
    moments = worth_hearing(talk, doubts, [*left, *repaired])
    turns = zip(talk.names, talk.spans, strict=True)
    lanes = [Lane.of_spans(name, "turns", f"{name} is heard", own) for name, own in turns]
    strays = Talker.of_all(result.plan.cancelled).speaks
    others = (
        Lane.of_spans("Stray sounds", "stray", _STRAY_SOUND, strays),
        Lane("Doubts", "doubts", doubts),
        Lane("Damage, not repaired", "damage", left),
        Lane("Damage, repaired", "damage", repaired, "repaired"),
    )
    lanes += [lane for lane in others if lane.marks]
    return render(
        "report.html",
        {
            "title": log["name"].rpartition("/")[2],
            "length": duration(seconds),
            "channels": log["input"]["channels"],
            "found": _found(talk),
            "tracks": [_row(*row, seconds) for row in zip(talk.names, log["sources"], strict=True)],
            "has_isolation": any(source["isolation_db"] is not None for source in log["sources"]),
            "is_fine": not log["warnings"],
            "has_warnings": bool(log["warnings"]),
            "warnings": [{"text": text} for text in log["warnings"]],
            "notes": [{"text": text} for text in log["notes"]],
            "lanes": lane_values(lanes, seconds),
            "pins": pin_values(moments, seconds),
            "columns": COLUMNS,
            "has_residual": result.separator.has_residual,
            "name": log["name"],
            "half": duration(seconds / 2),
            "moments": players(moments, [*doubts, *left, *repaired], outputs, audio, seconds),
        },
    )


def _found(talk: Talk) -> str:
    tracks = len(talk.names)
    if not talk.talkers:
        return f"split it into {counted(tracks, 'track')}"
    others = "" if tracks == len(talk.talkers) else f", and wrote {counted(tracks, 'track')}"
    return f"found {counted(len(talk.talkers), 'talker')}{others}"


def _row(name: str, source: Mapping[str, Any], seconds: float) -> dict[str, object]:
    after, before = source["isolation_db"], source["isolation_before_db"]
    speaks = source["speaking_seconds"]
    return {
        "name": name,
        "file": source["file"],
        "speaks": duration(speaks),
        "share": round(100 * speaks / seconds),
        "after": "not known" if after is None else f"{round(after)} dB",
        "before": before is not None and f"{round(before)} dB",
    }
