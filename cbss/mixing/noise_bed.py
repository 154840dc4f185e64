"""A bed of noise that keeps the floor of a mix steady, though its tracks are muted between turns.

The floor is held at that of the noisiest talker. The bed adds only what the open tracks lack of
it, so it is silent under that talker, and in a result whose tracks were never muted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cbss.files.finished import FinishedTrack
from cbss.signal import Array, Signal, power
from cbss.signal.loudness import (
    FRAMES_PER_SECOND,
    frame_size,
    gated_mean,
    weighted_powers,
)
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import runs

_PAUSE_FRAMES = FRAMES_PER_SECOND // 2  # No track is muted in so short a pause between words.
_SOFT_WORD = 0.01  # Of the mean power of speech.
# Of the frames in a turn, by their power. Quieter ones are chance, or the edge of a dropout, and
# louder ones hold reverberation.
_NOISE_QUANTILES = (0.02, 0.06)
_SMOOTHING_FRAMES = 3
_MOST_SAMPLED = 200  # Frames that the noise's spectrum is measured in.
_LOOP_SECONDS = 11  # Nobody hears so long a noise repeat.


@dataclass(frozen=True, eq=False)
class NoiseBed:
    """A `loop` of noise with a K-weighted power of one, and the bed's `powers` in each frame."""

    loop: Signal
    powers: Array

    @classmethod
    def under(
        cls,
        talkers: Sequence[tuple[FinishedTrack, Array]],
        rate: int,
    ) -> Self:
        """Return the bed for some talkers, each a track with its levelled power in each frame."""
        floors, pauses, present = [], [], np.zeros_like(talkers[0][1])
        for _, levelled in talkers:
            quiet = _quietest_in_turns(levelled[:-1])  # The last frame may be incomplete.
            floors.append(np.median(levelled[quiet]))
            present += np.minimum(moving_average(levelled, _SMOOTHING_FRAMES), floors[-1])
            pauses.append(quiet)
        noisiest = int(np.argmax(floors))
        loop = _noise_like(talkers[noisiest][0], pauses[noisiest], rate)
        return cls(loop, moving_average((floors[noisiest] - present).clip(0), _SMOOTHING_FRAMES))

    def noise(self, start: int, length: int) -> Signal:
        """Return the noise (1, sample) from some sample on, before its gain."""
        return self.loop.take(np.arange(start, start + length), axis=1, mode="wrap")


def _quietest_in_turns(powers: Array) -> Array:
    """Return the frames between words in which a track is open, and holds only its noise."""
    is_word = powers >= _SOFT_WORD * gated_mean(powers)
    inside = np.concatenate([np.arange(*run) for run in runs(is_word, _PAUSE_FRAMES)])
    first, last = (int(share * len(inside)) for share in _NOISE_QUANTILES)
    return np.sort(inside[np.argsort(powers[inside])[first : last + 1]])


def _noise_like(track: FinishedTrack, frames: Array, rate: int) -> Signal:
    """Return a loop of noise with the spectrum of some of a track's frames."""
    size = frame_size(rate)
    starts = (size * frames[:: -(-len(frames) // _MOST_SAMPLED)]).tolist()
    pieces = np.concatenate(list(track.blocks([(start, start + size) for start in starts])))
    spectrum = power(np.fft.rfft(pieces * np.hanning(size))).mean(axis=0)

    length = _LOOP_SECONDS * rate
    shape = np.sqrt(np.interp(np.fft.rfftfreq(length), np.fft.rfftfreq(size), spectrum))
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(shape)))
    loop = np.fft.irfft(shape / (shape.max() + 1e-30) * phases, length)[None].astype(np.float32)
    return loop / np.sqrt(weighted_powers([loop], rate).mean() + np.float32(1e-30))
