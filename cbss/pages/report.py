"""`report.html`: what was found in one recording, and the moments that are worth hearing."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from cbss.pages.markup import render
from cbss.pages.moments import Moment, Talk, worth_hearing
from cbss.pages.players import TrackFile, players
from cbss.pipeline.labels import Labels
from cbss.pipeline.result import Result
from cbss.recording.stream import AudioStream
from cbss.signal import Array
from cbss.signal.spans import runs
from cbss.wording import counted

REPORT_NAME = "report.html"
_COLUMNS = 1000  # Of the timeline, however long the recording.
_PIN_PERCENT = 11  # Of a phone's timeline, that the link to a clip covers.


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportData:
    """What a report is made from. `paths` are the tracks' files, with any residual last."""

    title: str
    log: Mapping[str, Any]
    audio: AudioStream
    result: Result
    paths: Sequence[Path]
    labels: Labels
    levels: tuple[Array, float]  # As `LevelMeter.levels` gives them.


def report_page(data: ReportData) -> str:
    """Return the whole page. It needs no other file."""
    log, result, seconds = data.log, data.result, data.log["input"]["seconds"]
    outputs = _outputs(data)
    talk = Talk(
        names=[output.name for output in outputs[: len(result.verdict.tracks)]],
        labels=data.labels,
        levels=data.levels[0],
        step=data.levels[1],
        talkers=[
            n for n, track in enumerate(result.verdict.tracks) if track.talkers and result.is_guided
        ],
    )
    doubts, faults = [*_doubts(data), *talk.outside_turns()], _faults(data)
    moments = worth_hearing(talk, doubts, faults)
    lanes = [
        _lane(name, "turns", own, seconds) for name, own in zip(talk.names, talk.spans, strict=True)
    ]
    if len(result.plan.stray_spans):
        lanes.append(_lane("Stray sounds", "stray", result.plan.stray_spans, seconds))
    for name, marked in (("Doubts", doubts), ("Damage", faults)):
        if marked:
            lanes.append(_lane(name, name.lower(), ((m.start, m.stop) for m in marked), seconds))
    return render(
        "report.html",
        {
            "title": data.title,
            "length": duration(seconds),
            "channels": log["input"]["channels"],
            "found": _found(talk),
            "tracks": [_row(*row, seconds) for row in zip(talk.names, log["sources"], strict=True)],
            "has_isolation": any(source["isolation_db"] is not None for source in log["sources"]),
            "is_fine": not log["warnings"],
            "has_warnings": bool(log["warnings"]),
            "warnings": [{"text": text} for text in log["warnings"]],
            "notes": [{"text": text} for text in log["notes"]],
            "lanes": lanes,
            "pins": _pins(moments, seconds),
            "columns": _COLUMNS,
            "half": duration(seconds / 2),
            "moments": players(moments, outputs, data.audio, seconds),
        },
    )


def duration(seconds: float) -> str:
    """Return a length of time as one would say it."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    if minutes:
        return f"{minutes} min {rest} s" if rest else f"{minutes} min"
    return f"{round(seconds, 1):g} s"


def _outputs(data: ReportData) -> list[TrackFile]:
    separator, speakers = (
        data.result.separator,
        [track.name for track in data.result.verdict.tracks],
    )
    places = list(zip(speakers, data.result.microphones, separator.heard_at, strict=True))
    places.append((None, *places[0][1:]))  # The residual's.
    gain = data.log["output"]["gain"]
    return [
        TrackFile(name=name or path.stem, path=path, microphone=number - 1, image=image, gain=gain)
        for path, (name, number, image) in zip(data.paths, places, strict=False)
    ]


def _doubts(data: ReportData) -> list[Moment]:
    result, guessed = data.result, (s for s in data.log.get("scenes", ()) if s["guessed"])
    return [
        *(
            Moment(f"Talk that {words}", start, stop)
            for start, stop, words in result.diarization.disputed
        ),
        *(Moment("A voice with no track of its own", t, t, (n,)) for n, t in result.restored),
        *(
            Moment("A stray sound that was taken out of the tracks", *max(s.speaks, key=np.ptp))
            for s in result.plan.cancelled
            if len(s.speaks) and result.diarization.may_have_dropped_voice
        ),
        *(Moment("Who is who is a guess from here", s["start"], s["start"]) for s in guessed),
    ]


def _faults(data: ReportData) -> list[Moment]:
    """Return the damage, the longest first."""
    microphones = data.result.microphones
    return [
        Moment(
            f"Damage on microphone {fault.channel + 1}: {fault.plain()['kind']}",
            fault.start,
            fault.stop,
            tuple(n for n, number in enumerate(microphones) if number == fault.channel + 1),
        )
        for fault in sorted(data.result.recording.findings, key=lambda f: f.start - f.stop)
        if not fault.is_stray
    ]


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


def _lane(name: str, kind: str, spans: Iterable[Sequence[float]], seconds: float) -> dict[str, str]:
    is_marked = np.zeros(_COLUMNS, bool)
    for span in spans:
        first, last = (min(max(int(time / seconds * _COLUMNS), 0), _COLUMNS - 1) for time in span)
        is_marked[first : last + 1] = True
    path = "".join(f"M{first} 0H{last}V1H{first}z" for first, last in runs(is_marked))
    return {"name": name, "kind": kind, "path": path}


def _pins(moments: Sequence[Moment], seconds: float) -> list[dict[str, object]]:
    """Put the links to the clips in as many rows as keep them apart."""
    pins: list[dict[str, object]] = []
    last: dict[int, float] = {}
    for number, moment in sorted(enumerate(moments, 1), key=lambda pair: pair[1].middle):
        place = round(100 * moment.middle / seconds, 2)
        row = next(row for row in count(1) if place - last.get(row, -np.inf) > _PIN_PERCENT)
        last[row] = place
        pins.append({"number": number, "words": moment.words, "place": place, "row": row})
    return pins
