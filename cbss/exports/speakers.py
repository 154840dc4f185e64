"""The speakers of a finished result: their names, their tracks and their turns."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from cbss.errors import ConfigError, InputError
from cbss.exports.segments import Segment, segments_of
from cbss.files.finished import FinishedResult, FinishedTrack, refusing_damaged_log
from cbss.signal.spans import Spans, covered
from cbss.system import move
from cbss.wording import counted

_MARGIN_SECONDS = 0.25  # A word's soft start and end may lie this far outside its turn.
_LONGEST_PAUSE = 2.0  # Seconds. A turn goes on through it, unless somebody else takes the floor.
_BACKCHANNEL = 1.0  # Seconds. A shorter turn, such as "yes", does not take the floor.
_NAMES_NAME = "names.json"


@dataclass(frozen=True, kw_only=True)
class Speaker:
    """One name on one track. Each list of spans rises, and none of its spans overlap."""

    name: str
    track: FinishedTrack
    turns: Spans
    heard: Spans  # The turns with their pauses, and any sound outside them, which may be a word.


def renamed(result: FinishedResult, names: Sequence[str] | None) -> dict[FinishedTrack, str]:
    """Return the name that the user gave each track, now or before. An empty one changes none."""
    if names is not None and len(names) != len(result.tracks):
        known = ", ".join(track.name for track in result.tracks)
        raise ConfigError(
            f"--names has {counted(len(names), 'name')}, and the result has "
            f"{counted(len(result.tracks), 'track')} ({known}); give a name for each, in that order"
        )
    try:
        known = json.loads((result.folder / _NAMES_NAME).read_bytes())["names"]
        earlier = [str(known.get(_key(result, track), "")) for track in result.tracks]
    except FileNotFoundError:
        earlier = [""] * len(result.tracks)
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{result.folder / _NAMES_NAME}: is damaged; delete it") from None
    given = zip(result.tracks, names or earlier, earlier, strict=True)
    return {track: new or old for track, new, old in given if new or old}


def remember(result: FinishedResult, names: Mapping[FinishedTrack, str]) -> list[str]:
    """Keep the names with the result, and return a warning if that cannot be done."""
    own = {_key(result, track): name for track, name in names.items()}
    text = json.dumps({"format": "cbss-names", "format_version": 1, "names": own}, indent=2)
    try:
        (draft := result.folder / f".{_NAMES_NAME}").write_text(text, "ascii")
        move(draft, result.folder / _NAMES_NAME)
    except OSError as error:
        return [f"the names cannot be remembered there ({error.strerror}); give them each time"]
    return []


def _key(result: FinishedResult, track: FinishedTrack) -> str:
    """A name holds only for the sound that was written. A new run may order the talkers anew."""
    name = track.files[0].path.name
    digests = (own.get("sha256") for own in result.log["outputs"] if own["file"] == name)
    return f"{name} {next(digests, None)}"


def speakers_of(
    result: FinishedResult, names: Mapping[FinishedTrack, str]
) -> tuple[list[Speaker], list[str]]:
    """Return the speakers of all tracks but music, and any warnings."""
    if result.warnings:
        raise InputError(f"{result.folder}: its turns no longer fit, since {result.warnings[0]}")
    with refusing_damaged_log(result.folder):
        segments, warnings = segments_of(result)
        speakers = _speakers(result, segments, names)
    if not any(speaker.turns for speaker in speakers):
        warnings.append("nobody speaks in this result, so it has no turns")
    return [replace(one, heard=_with_pauses(one, speakers)) for one in speakers], warnings


def _with_pauses(speaker: Speaker, everybody: Sequence[Speaker]) -> Spans:
    others = [(a, b) for one in everybody if one is not speaker for a, b in one.turns]
    floor = np.reshape([(a, b) for a, b in others if b - a > _BACKCHANNEL], (-1, 2))
    gaps = np.reshape([(a[1], b[0]) for a, b in pairwise(speaker.heard)], (-1, 2))
    is_pause = (np.diff(gaps)[:, 0] < _LONGEST_PAUSE) & ~covered(floor, gaps.mean(axis=1))
    return united([*speaker.heard, *map(tuple, gaps[is_pause].tolist())])


def _speakers(
    result: FinishedResult, segments: Sequence[Segment], names: Mapping[FinishedTrack, str]
) -> list[Speaker]:
    """Two people may share a close microphone."""
    usual = {track.source: names.get(track, track.name) for track in result.tracks}
    renamed = {track.source for track in names}
    speakers = []
    for track in (track for track in result.tracks if track.kind != "music"):
        by_name = dict[str, list[Mapping[str, Any]]]()
        for segment in (segment for segment in segments if segment["source"] == track.source):
            home, name = segment.get("home", track.source), str(segment["speaker"])
            is_named = home not in renamed and name != f"source_{home}"
            by_name.setdefault(name if is_named else usual[home], []).append(segment)
        outside = [s for s in result.log["outside_turns"] if s["source"] == track.source]
        for name, own in (by_name or {usual[track.source]: []}).items():
            turns, heard = (_spans(part, result.seconds) for part in (own, [*own, *outside]))
            speakers.append(Speaker(name=name, track=track, turns=turns, heard=heard))
            outside = []  # A shared track's first speaker gets it.
    return speakers


def united(spans: Iterable[tuple[float, float]]) -> Spans:
    """Return the spans in order, with those that overlap or touch made one."""
    result: Spans = []
    for start, stop in sorted(spans):
        if result and start <= result[-1][1]:
            result[-1] = (result[-1][0], max(stop, result[-1][1]))
        else:
            result.append((start, stop))
    return result


def padded(spans: Spans, seconds: float) -> Spans:
    """Widen each span, but only halfway to its neighbour, so that no word is in two."""
    middles = [(before[1] + after[0]) / 2 for before, after in pairwise(spans)]
    limits = zip(spans, [0.0, *middles], [*middles, seconds], strict=False)
    return [
        (max(a - _MARGIN_SECONDS, first), min(b + _MARGIN_SECONDS, last))
        for (a, b), first, last in limits
    ]


def _spans(segments: Iterable[Mapping[str, Any]], seconds: float) -> Spans:
    spans = ((max(float(s["start"]), 0), min(float(s["stop"]), seconds)) for s in segments)
    return united((start, stop) for start, stop in spans if start < stop)
