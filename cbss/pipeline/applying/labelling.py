"""Which talker is in which output, and so who spoke when in the terms of the files."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cbss.diarization.activity import spans_of, speaking
from cbss.diarization.turns import Talker, Turn
from cbss.signal import Array, Signal
from cbss.signal.assignment import best_orders
from cbss.signal.spans import STEP

_ABOVE_NOISE = 3.0  # Times the quietest tenth of the steps.
_HOLDS = 0.02  # Of the loud steps of all outputs. A fainter output holds no talker.


class Listener:
    """Notes the sources' power in each step while they stream by."""

    def __init__(self, rate: int, microphones: list[int]) -> None:
        self._rate, self._microphones = rate, microphones
        self._powers: list[Array] = []

    def listen(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """Pass blocks (source, microphone, sample) through. A new stream starts afresh."""
        count, size = len(self._microphones), round(STEP * self._rate)
        self._powers, rest = [], np.zeros((count, 0), np.float32)
        for block in blocks:
            heard = block[range(count), self._microphones if block.shape[1] > 1 else 0]
            heard = np.concatenate([rest, heard], axis=1)
            whole, rest = np.split(heard, [heard.shape[1] // size * size], axis=1)
            steps = whole.reshape(count, -1, size)
            self._powers.append(np.einsum("nts,nts->nt", steps, steps, dtype=float) / size)
            yield block

    def levels(self) -> tuple[Array, float]:
        """Return the powers (source, step), and the seconds of a step."""
        return np.concatenate(self._powers, axis=1), round(STEP * self._rate) / self._rate


def frame_power(signal: Signal, rate: int) -> Array:
    """Return the power (channel, step) of a signal in memory, in the steps of `Excerpts.times`."""
    starts = (np.arange(STEP * rate / 2, signal.shape[1], STEP * rate) - STEP * rate / 2).astype(
        int
    )
    return np.array([np.add.reduceat(row * row, starts) for row in signal], float) / (STEP * rate)


def shares_of(alone: Array, levels: Array) -> Array:
    """Return each output's mean share while each talker talks `alone`, (talker, output)."""
    shares = levels / (levels.sum(axis=0) + 1e-30)
    return alone @ shares.T / (alone.sum(axis=1, keepdims=True) + 1)


def outputs_of(alone: Array, levels: Array) -> list[int]:
    """Return each talker's output. Each has their own, for as long as there are enough."""
    scores = shares_of(alone, levels)
    square = np.zeros((max(scores.shape),) * 2)
    square[: len(alone), : len(levels)] = scores
    matched = best_orders(square[None])[0].tolist()
    return [
        n if n < len(levels) else int(row.argmax()) for n, row in zip(matched, scores, strict=False)
    ]


@dataclass(frozen=True, kw_only=True)
class Track:
    """One output's talkers, if they are known, and how far the others are below them."""

    talkers: tuple[Talker, ...] | None
    isolation_db: float | None = None
    isolation_before_db: float | None = None  # On its microphone.
    has_bleed: bool = False  # Its microphone is known to hear the others, most of the time.

    @property
    def name(self) -> str | None:
        """What the user calls its talkers."""
        return " & ".join(talker.name for talker in self.talkers or () if talker.name) or None


@dataclass(frozen=True)
class Labels:
    """All turns by their start, and the speaker of each."""

    turns: list[Turn]
    speakers: list[str]

    def seconds_of(self, source: int) -> float:
        """Return for how long a source speaks."""
        return round(sum(stop - start for n, start, stop in self.turns if n == source), 2)


def label(tracks: Sequence[Track], listener: Listener) -> Labels:
    """Label each output by its talkers, or where they are not known, by its own level."""
    levels, step = listener.levels()
    talkers = [track.talkers or () for track in tracks]
    unknown = [n for n, track in enumerate(tracks) if track.talkers is None]
    for n, spans in zip(unknown, _by_level(levels[unknown], step), strict=True):
        talkers[n] = (Talker(speaks=spans, may_speak=spans),)
    said = sorted(
        (round(start, 3), source, round(stop, 3), talker.name or f"source_{source}")
        for source, own in enumerate(talkers, 1)
        for talker in own
        for start, stop in talker.speaks.tolist()
    )
    turns = [Turn(source, start, stop) for start, source, stop, _ in said]
    return Labels(turns, [speaker for *_, speaker in said])


def _by_level(levels: Array, step: float) -> list[Array]:
    if not levels.size:
        return [np.zeros((0, 2))] * len(levels)
    total = levels.sum(axis=0) + 1e-30
    faintest = _HOLDS * np.quantile(total, 0.95)
    noise, loud = np.quantile(levels, [0.1, 0.99], axis=1, keepdims=True)
    is_heard = (levels > np.minimum(_ABOVE_NOISE * noise, faintest)) & (loud > faintest)
    return [spans_of(sure, step) for sure, _ in speaking(is_heard * levels / total, levels)]
