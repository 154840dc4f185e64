"""Who spoke when, from the separated sources."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cbss.recording.damage.base import runs
from cbss.signal import Array
from cbss.signal.smoothing import moving_average

_STEP_SECONDS = 0.01
_RANGE = 10 ** (-25 / 10)  # Below a talker's loud frames.
_LOUD = 0.96  # The quantile of the frames that a talker leads.
_AUDIBLE = 0.04  # Of all sources together: less is a leak.
_LEADING, _SURROUNDINGS = 0.6, 21
_FAINTEST_TALKER = 0.02  # Of all sources' loud frames.
_QUIET, _ABOVE_NOISE = 0.1, 3.0  # The quantile of the noise, and how far speech is above it.
_LONGEST_PAUSE, _SHORTEST_TURN = 30, 8  # Steps.


class Turn(NamedTuple):
    """A stretch of speech: its source, counted from 1, and its span in seconds."""

    source: int
    start: float
    stop: float


class Listener:
    """Notes the sources' levels while they stream by."""

    def __init__(self, rate: int, ears: list[int]) -> None:
        self._size, self._rate, self._ears = max(round(_STEP_SECONDS * rate), 1), rate, ears
        self._levels: list[Array] = []

    def listen(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """Pass blocks (source, microphone, sample) through. A new stream starts afresh."""
        count = len(self._ears)
        self._levels, rest = [], np.zeros((count, 0), np.float32)
        for block in blocks:
            heard = block[range(count), self._ears if block.shape[1] > 1 else 0]
            heard = np.concatenate([rest, heard], axis=1)
            whole, rest = np.split(heard, [heard.shape[1] // self._size * self._size], axis=1)
            steps = whole.reshape(count, -1, self._size)
            self._levels.append(np.einsum("nts,nts->nt", steps, steps, dtype=float))
            yield block

    def turns(self) -> list[Turn]:
        """Return all turns by their start. Those of different sources may overlap."""
        levels, seconds = np.concatenate(self._levels, axis=1), self._size / self._rate
        around = moving_average(levels, _SURROUNDINGS, axis=1)
        total = around.sum(axis=0)
        turns = []
        for source, (own, near) in enumerate(zip(levels, around, strict=True), 1):
            leads = (near > _LEADING * total) & (
                near > _FAINTEST_TALKER * np.quantile(total, _LOUD)
            )
            if leads.sum() >= _SHORTEST_TURN:
                loud = np.quantile(own[leads], _LOUD)
                noise = min(_ABOVE_NOISE * np.quantile(near, _QUIET), 10 * _RANGE * loud)
                is_active = (own > max(_RANGE * loud, noise)) & (near > _AUDIBLE * total)
                turns += [
                    Turn(source, round(first * seconds, 3), round(last * seconds, 3))
                    for first, last in runs(is_active, _LONGEST_PAUSE)
                    if last - first >= _SHORTEST_TURN
                ]
        return sorted(turns, key=lambda turn: (turn.start, turn.source))


def speaking_times(turns: Iterable[Turn], sources: int) -> list[float]:
    """Return for how many seconds each source speaks."""
    totals = [0.0] * sources
    for source, start, stop in turns:
        totals[source - 1] += stop - start
    return [round(total, 2) for total in totals]
