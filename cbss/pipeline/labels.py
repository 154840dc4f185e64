"""Who spoke when, in the terms of the written tracks and on each track's own clock."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cbss.diarization.activity import spans_of, talker_activity
from cbss.diarization.turns import Talker
from cbss.signal import Array
from cbss.signal.levels import frame_power, loud_level, noise_floor, speech_threshold
from cbss.signal.spans import STEP

_SPEECH_SNR = 3.0
_FAINTEST = 0.015  # Of the loud level of all tracks together. A fainter track holds no talker.


class Turn(NamedTuple):
    """A stretch of speech: its source, counted from 1, and its span in seconds."""

    source: int
    start: float
    stop: float


@dataclass(frozen=True)
class Labels:
    """All turns in the order of their starts, and the speaker of each."""

    turns: list[Turn]
    speakers: list[str]

    def seconds_of(self, source: int) -> float:
        """Return for how long a source speaks."""
        return round(sum(stop - start for n, start, stop in self.turns if n == source), 2)


class LevelMeter:
    """Measures each track's power in each frame, while the tracks stream by."""

    def __init__(self, rate: int, microphones: list[int]) -> None:
        self._rate, self._microphones = rate, microphones
        self._powers: list[Array] = []

    def measure(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """Pass blocks (track, image, sample) through. A new stream starts afresh."""
        count, size = len(self._microphones), round(STEP * self._rate)
        self._powers, rest = [], np.zeros((count, 0), np.float32)
        for block in blocks:
            heard = block[range(count), self._microphones if block.shape[1] > 1 else 0]
            heard = np.concatenate([rest, heard], axis=1)
            whole, rest = np.split(heard, [heard.shape[1] // size * size], axis=1)
            self._powers.append(frame_power(whole, size))
            yield block

    def levels(self) -> tuple[Array, float]:
        """Return the powers (track, frame), and the seconds of a frame."""
        return np.concatenate(self._powers, axis=1), round(STEP * self._rate) / self._rate


def label(talkers: Sequence[Sequence[Talker] | None], meter: LevelMeter) -> Labels:
    """Label each track by its talkers, or where those are None, by its own level."""
    levels, step = meter.levels()
    known = [own or () for own in talkers]
    unknown = [n for n, own in enumerate(talkers) if own is None]
    for n, spans in zip(unknown, _by_level(levels[unknown], step), strict=True):
        known[n] = (Talker(speaks=spans, may_speak=spans),)
    said = sorted(
        (round(start, 3), source, round(stop, 3), talker.name or f"source_{source}")
        for source, own in enumerate(known, 1)
        for talker in own
        for start, stop in talker.speaks.tolist()
    )
    turns = [Turn(source, start, stop) for start, source, stop, _ in said]
    return Labels(turns, [speaker for *_, speaker in said])


def _by_level(levels: Array, step: float) -> list[Array]:
    if not levels.size:
        return [np.zeros((0, 2))] * len(levels)
    total = levels.sum(axis=0) + 1e-30
    loud = loud_level(total)
    threshold = speech_threshold(noise_floor(levels), loud, _SPEECH_SNR, (0, _FAINTEST))
    is_heard = (levels > threshold) & (loud_level(levels) > _FAINTEST * loud)
    return [spans_of(sure, step) for sure, _ in talker_activity(is_heard * levels / total, levels)]
