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
from cbss.signal.levels import PAUSES, frame_power, loud_level, noise_floor, speech_threshold
from cbss.signal.pitch import PITCHES, VOICED, pitches_of
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import STEP, covered, runs
from cbss.signal.stft import TightStft
from cbss.signal.streams import beside
from cbss.signal.windows import fast_size

_WORD_SNR, _WORD_LIMITS = 30, (0.02, 1)  # A word stands above the noise and the reverberation.
_KEPT = 0.05  # Of a word's power. With less in all tracks together, the word is missing.
_FAR = 0.01  # A track's microphone may hear a talker this much less than another microphone does.
_SMOOTHING, _BRIDGE, _FEWEST_VOICED, _MARGIN = 3, 10, 3, 3  # Frames.
_DECAY = 0.7  # Of the power in one frame, in a room with 1.2 s of reverberation.


@dataclass(eq=False, kw_only=True)
class SpeechGuard(SeparatorStage):
    """Compares the tracks with the microphones in the `room`, frame by frame."""

    name = "speech guard"
    rate: int
    room: list[int]
    loud: Array  # (channel, 1): the power of loud speech,
    least: Array  # and the least power of a word.
    stray_spans: Array  # By position. What the tracks lack there was left out on purpose.
    is_dereverberated: bool = False
    restored: list[tuple[int, int]] = field(default_factory=list)  # Each track and position.
    _ringing: Array | float = 0.0  # What the last block left to decay.

    @classmethod
    def of(cls, recording: Recording, stray_spans: Array, *, is_dereverberated: bool) -> Self:
        """Return the guard for a recording, with levels from its excerpts. Spans are in seconds."""
        positions = [recording.position_at(time) for time in stray_spans.ravel()]
        excerpts = recording.excerpts
        levels = (
            frame_power(excerpts.signal, STEP * excerpts.rate) * excerpts.scale.astype(float) ** 2
        )
        floor, loud = noise_floor(levels, quiet_share=PAUSES), loud_level(levels) + 1e-40
        return cls(
            rate=recording.rate,
            room=recording.roles.having(Role.MICROPHONE, Role.PART_TIME),
            loud=loud,
            least=speech_threshold(floor, loud, _WORD_SNR, _WORD_LIMITS),
            stray_spans=np.reshape(positions, (-1, 2)),
            is_dereverberated=is_dereverberated,
        )

    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the tracks with any dropped speech put back, and note where in `restored`."""
        self.restored, self._ringing, start = [], 0.0, 0
        for block, tracks in beside(blocks, upstream, context):
            self._restore(block, tracks, context, start)
            start += block.shape[1]
            yield tracks

    def _restore(self, block: Signal, tracks: Array, context: Context, start: int) -> None:
        """Put each missing voice on the track of its microphone, or else on the loudest track."""
        guarded = [n for n, output in enumerate(context.outputs) if output.microphone in self.room]
        own, size = [context.outputs[n].microphone for n in guarded], round(STEP * self.rate)
        if block.shape[1] < size or not guarded:
            return
        is_own = context.heard_at[guarded] == np.array(own)[:, None]
        images = zip(guarded, is_own.argmax(axis=1), strict=True)
        heard = np.vstack([_levels(tracks[n, [image]], size) for n, image in images])
        if self.is_dereverberated:
            heard = self._reverberated(heard)
        for microphone, first, last in self._missing(_levels(block, size), heard, own):
            span = slice(max(first - _MARGIN, 0) * size, (last + _MARGIN) * size)
            if covered(self.stray_spans, start + size * np.arange(first, last)).any():
                continue
            if last - first < _FEWEST_VOICED or not self._is_voice(block[microphone, span]):
                continue
            if self._is_rumble(block[microphone, first * size : last * size], microphone):
                continue
            best = np.lexsort([heard[:, first:last].sum(axis=1), np.equal(own, microphone)])[-1]
            sources = np.where(is_own[best], microphone, context.heard_at[guarded[best]])
            _fade_to(tracks[guarded[best], :, span], block[sources, span], size)
            self.restored.append((guarded[best], start + first * size))

    def _missing(self, raw: Array, heard: Array, own: list[int]) -> Iterator[tuple[int, int, int]]:
        """Yield the loudest microphone and the frames of each sound that the tracks lack."""
        said = (raw * (raw > self.least) / self.loud)[self.room]
        said[~np.isin(self.room, own)] *= _FAR
        is_missing = np.sqrt(heard / self.loud[own]).sum(axis=0) ** 2 < _KEPT * said.max(axis=0)
        for row, microphone in enumerate(self.room if is_missing.any() else ()):
            for first, last in runs(is_missing & (said.argmax(axis=0) == row), _BRIDGE):
                yield microphone, first, last

    def _reverberated(self, heard: Array) -> Array:
        """Let the tracks' levels decay slowly. Reverberation that was removed is no lost voice."""
        for frame in heard.T:
            self._ringing = np.maximum(frame, _DECAY * self._ringing, out=frame)
        return heard

    def _is_voice(self, samples: Array) -> bool:
        powers = power(self._stft.analyse(samples / np.abs(samples).max()))
        fits = pitches_of(powers, self.rate / self._stft.size)[1]
        return bool(np.count_nonzero(fits > VOICED) >= _FEWEST_VOICED)

    def _is_rumble(self, samples: Array, microphone: int) -> bool:
        """Say whether a sound is loud only below the pitch of any voice, as a thump is."""
        stft, peak = self._stft, np.abs(samples).max() + 1e-30
        voices = slice(round(PITCHES[0] * stft.size / self.rate), None)
        levels = power(stft.analyse(samples / peak, voices)).sum(axis=1) * 2 / stft.hop
        return bool(float(levels.max()) * float(peak) ** 2 < self.least[microphone, 0] / 2)

    @cached_property
    def _stft(self) -> TightStft:
        size = fast_size(2 * STEP * self.rate)
        return TightStft(size, size // 2)


def _fade_to(target: Array, sound: Signal, size: int) -> None:
    edges = np.arange(target.shape[1], dtype=np.float32) / size
    target += np.minimum(np.minimum(edges, edges[::-1]), 1) * (sound - target)


def _levels(signal: Signal, size: int) -> Array:
    whole = signal[:, : signal.shape[1] // size * size]
    return moving_average(frame_power(whole, size), _SMOOTHING, axis=1)
