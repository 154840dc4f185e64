"""The speakers of a finished result: their names, their tracks and their turns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from cbss.errors import ConfigError
from cbss.files.finished import FinishedResult, FinishedTrack
from cbss.signal.spans import Spans
from cbss.wording import counted

_MARGIN_SECONDS = 0.25  # A word's soft start and end may lie this far outside its turn.


@dataclass(frozen=True, kw_only=True)
class Speaker:
    """One name on one track. Each list of spans rises, and none of its spans overlap."""

    name: str
    track: FinishedTrack
    turns: Spans
    heard: Spans  # The turns, and any sound that the track has outside them, which may be a word.


def renamed(result: FinishedResult, names: Sequence[str] | None) -> dict[FinishedTrack, str]:
    """Return the name that the user gave each track. An empty one leaves a track as it is."""
    if names is not None and len(names) != len(result.tracks):
        known = ", ".join(track.name for track in result.tracks)
        raise ConfigError(
            f"--names has {counted(len(names), 'name')}, and the result has "
            f"{counted(len(result.tracks), 'track')} ({known}); give a name for each, in that order"
        )
    return {track: name for track, name in zip(result.tracks, names or (), strict=False) if name}


def speakers_of(
    result: FinishedResult,
    segments: Sequence[Mapping[str, Any]],
    names: Mapping[FinishedTrack, str],
) -> list[Speaker]:
    """Return the speakers of all tracks but music. Two people may share a close microphone."""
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
