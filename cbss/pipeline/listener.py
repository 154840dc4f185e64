"""Listen to the tracks as they are written: how loud each frame is, and whether it has a pitch."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbss.diarization.activity import speech_odds
from cbss.recording.findings import LONGEST_BREATH
from cbss.signal import Array, Signal, power
from cbss.signal.geometry import VOICE_HERTZ, short_stft
from cbss.signal.levels import loud_level, noise_floor, speech_threshold
from cbss.signal.pitch import CLEARLY_VOICED, pitches_of
from cbss.signal.spans import STEP, runs

_RATE = 8000  # About what the tracks are thinned to. Their treble folds down, and still counts.
_FAINTEST = 0.015  # Of the loud level of all tracks together. A fainter track holds no talker.


class Listener:
    """Takes the blocks of some tracks. Its arrays are (track, frame), and leave out any rumble."""

    def __init__(self, tracks: int, rate: int) -> None:
        self._hop, self._stride = round(STEP * rate), max(rate // _RATE, 1)
        self._rest = np.zeros((tracks, self._hop // 2), np.float32)
        self._stft, self._rate = short_stft(rate / self._stride), rate / self._stride
        self._frames = [np.zeros((2, tracks, 0), np.float32)]
        self.step = self._hop / rate

    def add(self, block: Signal) -> None:
        """Listen to the next samples."""
        samples, stft = np.concatenate([self._rest, block], axis=1), self._stft
        count = max((samples.shape[1] - stft.size * self._stride) // self._hop + 1, 0)
        self._rest = samples[:, count * self._hop :]
        if count:
            frames = sliding_window_view(samples, stft.size * self._stride, axis=1)
            frames = frames[:, :: self._hop, :: self._stride] * stft.window
            powers = power(np.fft.rfft(frames, norm="ortho"))
            levels = powers[..., stft.band(self._rate, VOICE_HERTZ[0], self._rate)].sum(axis=2)
            powers /= powers.max(axis=2, keepdims=True) + np.float32(1e-37)
            fits = [pitches_of(own, self._rate / stft.size)[1] for own in powers]
            self._frames.append(np.array([levels, fits], np.float32))

    @cached_property
    def heard(self) -> Array:
        """The levels, and how well a pitch fits, once all was heard."""
        self.add(np.zeros((len(self._rest), self._hop), np.float32))
        return np.concatenate(self._frames, axis=2)

    def turns(self, tracks: list[int]) -> list[Array]:
        """Return the spans of speech in some tracks that no diarization tells of."""
        if not (levels := self.heard[0, tracks].astype(float)).size:
            return [np.zeros((0, 2))] * len(tracks)
        loud = loud_level(total := levels.sum(axis=0) + 1e-30)
        threshold = speech_threshold(noise_floor(levels), loud, (0, _FAINTEST))
        is_heard = (levels > threshold) & (loud_level(levels) > _FAINTEST * loud)
        odds = speech_odds(np.square(is_heard * levels / total), levels)
        return [self.step * np.reshape(runs(own > 0), (-1, 2)) for own in odds]

    def without_breaths(self, track: int, turns: Array) -> Array:
        """Return a track's turns without those that are short, soft and have no pitch."""
        levels, fits = self.heard[:, track]
        frames = [slice(int(a / self.step), int(b / self.step) + 1) for a, b in turns]
        peaks = np.array([levels[own].max(initial=0) for own in frames])
        if not len(peaks):
            return turns
        is_voiced = np.array([(fits[own] > CLEARLY_VOICED).sum() > 2 for own in frames])
        is_loud = peaks > np.median(peaks[is_voiced]) / 20 if is_voiced.any() else True
        return turns[is_voiced | is_loud | (np.diff(turns)[:, 0] > LONGEST_BREATH)]
