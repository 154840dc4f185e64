"""A guard against dropped speech: a voice that is in no track is put back from the input."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from cbss.recording.recording import Recording
from cbss.recording.roles import Role
from cbss.separation.stages.base import Context, SeparatorStage, Upstream
from cbss.signal import Array, Signal, power
from cbss.signal.levels import frame_power
from cbss.signal.pitch import PITCHES, VOICED, pitches_of
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import STEP, runs
from cbss.signal.stft import Stft
from cbss.signal.streams import beside
from cbss.signal.windows import fast_size

_OVER_FLOOR, _OF_LOUD = 30, 0.02  # A word is over both: the room's noise, and its echo.
_KEPT = 0.05  # Of a word's power. With less in all outputs together, it is missing.
_FAR = 0.01  # An output's microphone may hear a talker this much less than another one does.
_SMOOTHING, _BRIDGE, _FEWEST_VOICED, _MARGIN = 3, 10, 3, 3  # Steps.
_SAMPLES_PER_STEP = 256
_ECHO_DECAY = 0.7  # In a step, where echo lasts 1.2 s.


@dataclass(eq=False, kw_only=True)
class SpeechGuard(SeparatorStage):
    """Compares the tracks with the microphones in the `room`, frame by frame."""

    name = "speech guard"
    rate: int
    room: list[int]
    loud: Array  # (channel, 1): the power of loud speech,
    least: Array  # and the least power of a word.
    is_dereverberated: bool = False
    restored: list[tuple[int, int]] = field(default_factory=list)  # Each track and first sample.
    _echo: Array | float = 0.0  # What the last block left ringing.

    @classmethod
    def of(cls, recording: Recording, *, is_dereverberated: bool) -> Self:
        """Return the guard for a recording, with levels from its excerpts."""
        excerpts = recording.excerpts
        levels = frame_power(excerpts.signal * excerpts.scale, recording.rate)
        floor, loud = np.quantile(levels, [0.03, 0.98], axis=1)[..., None] + 1e-40
        return cls(
            rate=recording.rate,
            room=recording.roles.having(Role.MICROPHONE, Role.PART_TIME),
            loud=loud,
            least=np.maximum(_OVER_FLOOR * floor, _OF_LOUD * loud),
            is_dereverberated=is_dereverberated,
        )

    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the tracks with any dropped speech put back, and note where in `restored`."""
        self.restored, self._echo, start = [], 0.0, 0
        for block, tracks in beside(blocks, upstream, context):
            self._restore(block, tracks, context, start)
            start += block.shape[1]
            yield tracks

    def _restore(self, block: Signal, made: Array, context: Context, start: int) -> None:
        outputs, places, size = context.outputs, context.heard_at, round(STEP * self.rate)
        ours = [n for n, output in enumerate(outputs) if output.microphone in self.room]
        own = [outputs[n].microphone for n in ours]
        if block.shape[1] < size or not ours:
            return
        raw = _levels(block, size)
        heard = np.vstack(
            [_levels(made[n, places[n] == outputs[n].microphone], size) for n in ours]
        )
        if self.is_dereverberated:
            heard = self._with_echo(heard)
        said = (raw * (raw > self.least) / self.loud)[self.room]
        said[~np.isin(self.room, own)] *= _FAR
        is_missing = np.sqrt(heard / self.loud[own]).sum(axis=0) ** 2 < _KEPT * said.max(axis=0)
        for row, nearest in enumerate(self.room if is_missing.any() else ()):
            for first, last in runs(is_missing & (said.argmax(axis=0) == row), _BRIDGE):
                span = slice(max(first - _MARGIN, 0) * size, (last + _MARGIN) * size)
                if last - first < _FEWEST_VOICED or not self._is_voice(block[nearest, span]):
                    continue
                if self._is_rumble(block[nearest, first * size : last * size], nearest):
                    continue
                ranks = zip(np.equal(own, nearest), heard[:, first:last].sum(1), ours, strict=True)
                n = max(ranks)[-1]
                sources = np.where(places[n] == outputs[n].microphone, nearest, places[n])
                _fade_to(made[n, :, span], block[sources, span], size)
                self.restored.append((n, start + first * size))

    def _with_echo(self, heard: Array) -> Array:
        """Let the outputs ring on, since echo that was taken out on purpose is no lost voice."""
        echo = self._echo
        for step in heard.T:
            echo = np.maximum(step, _ECHO_DECAY * echo, out=step)
        self._echo = echo
        return heard

    def _is_voice(self, samples: Array) -> bool:
        powers = power(self._stft.analyse(samples / np.abs(samples).max()))
        fits = pitches_of(powers, self.rate / self._stft.size)[1]
        return bool(np.count_nonzero(fits > VOICED) >= _FEWEST_VOICED)

    def _is_rumble(self, samples: Array, microphone: int) -> bool:
        """Say whether a sound is loud only below every voice, as a thump beside a word is."""
        stft, peak = self._stft, np.abs(samples).max() + 1e-30
        voices = slice(round(PITCHES[0] * stft.size / self.rate), None)
        levels = power(stft.analyse(samples / peak, voices)).sum(axis=1) * 2 / stft.hop
        return bool(float(levels.max()) * float(peak) ** 2 < self.least[microphone, 0] / 2)

    @cached_property
    def _stft(self) -> Stft:
        size = fast_size(2 * STEP * self.rate)
        return Stft(size, size // 2)


def _fade_to(target: Array, sound: Signal, size: int) -> None:
    edges = np.arange(target.shape[1], dtype=np.float32) / size
    target += np.minimum(np.minimum(edges, edges[::-1]), 1) * (sound - target)


def _levels(signal: Signal, size: int) -> Array:
    steps = signal[:, : signal.shape[1] // size * size].reshape(len(signal), -1, size)
    some = steps[..., :: max(size // _SAMPLES_PER_STEP, 1)]
    powers = np.einsum("cts,cts->ct", some, some, dtype=float) / some.shape[2]
    return moving_average(powers, _SMOOTHING, axis=1)
