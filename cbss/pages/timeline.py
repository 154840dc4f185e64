"""The report's timeline: lanes of marks that say what they are, and links to the excerpts."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from cbss.pipeline.talk import Moment
from cbss.recording.findings import when

COLUMNS = 1000  # However long the recording.
_MOST_MARKS = 2000  # In all lanes. With more, those that lie close together are drawn as one.
_PIN_PERCENT = 11  # Of a phone's timeline, that the link to an excerpt covers.


class Lane(NamedTuple):
    """A row of the timeline. `kind` and `state` are for the style sheet."""

    name: str
    kind: str
    marks: Sequence[Moment]
    state: str = ""

    @classmethod
    def of_spans(cls, name: str, kind: str, words: str, spans: Iterable[Sequence[float]]) -> "Lane":
        """Return a lane whose marks all mean the same."""
        return cls(name, kind, [Moment(words, start, stop) for start, stop in spans])


def lane_values(lanes: Sequence[Lane], seconds: float) -> list[dict[str, object]]:
    """Return the template's values for each lane."""
    is_crowded = sum(len(lane.marks) for lane in lanes) > _MOST_MARKS
    groups = sum(len({mark.words for mark in lane.marks}) for lane in lanes)
    gap = seconds * groups / _MOST_MARKS if is_crowded else 0
    return [lane._asdict() | {"marks": list(_mark_values(lane, seconds, gap))} for lane in lanes]


def _mark_values(lane: Lane, seconds: float, gap: float) -> Iterator[dict[str, object]]:
    """The Tab key stops at each doubt and fault, but only at the first of the many turns."""
    for number, (mark, times) in enumerate(_joined(lane.marks, gap)):
        first = min(max(int(COLUMNS * mark.start / seconds), 0), COLUMNS - 1)
        last = min(max(int(COLUMNS * mark.stop / seconds), first + 1), COLUMNS)
        often = f", {times} times" if times > 1 else ""
        yield {
            "start": round(mark.start, 2),
            "stop": round(mark.stop, 2),
            "microphone": "" if mark.microphone is None else mark.microphone + 1,
            "x": first,
            "width": last - first,
            "tab": 0 if mark.advice or not number else -1,
            "text": f"{mark.words}, {when(mark.start, mark.stop)}{often}. {mark.advice}".strip(),
        }


def _joined(marks: Sequence[Moment], gap: float) -> list[tuple[Moment, int]]:
    """Join like marks that are at most `gap` seconds apart, and count those in each."""
    joined: list[tuple[Moment, int]] = []
    for mark in sorted(marks, key=lambda mark: (mark.words, mark.start)):
        if joined and (last := joined[-1][0]).words == mark.words and mark.start <= last.stop + gap:
            is_apart = mark.start > last.stop
            joined[-1] = last._replace(stop=max(last.stop, mark.stop)), joined[-1][1] + is_apart
        else:
            joined.append((mark, 1))
    return sorted(joined, key=lambda pair: pair[0].start)


def pin_values(moments: Sequence[Moment], seconds: float) -> list[dict[str, object]]:
    """Put the links to the excerpts in as many rows as keep them apart."""
    pins: list[dict[str, object]] = []
    last: dict[int, float] = {}
    for number, moment in sorted(enumerate(moments, 1), key=lambda pair: pair[1].middle):
        place = round(100 * moment.middle / seconds, 2)
        row = next(row for row in count(1) if place - last.get(row, -np.inf) > _PIN_PERCENT)
        last[row] = place
        text = f"Excerpt {number}: {moment.words}, {when(moment.start, moment.stop)}"
        pins.append({"number": number, "text": text, "place": place, "row": row})
    return pins
