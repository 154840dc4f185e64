"""Room tone: a steady floor under each track. Dead silence would sound like a fault."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cbss.separation.stages.base import Context, SeparatorStage, Upstream, talker_tracks
from cbss.signal import Array, Signal, power
from cbss.signal.levels import PAUSES, noise_floor
from cbss.signal.smoothing import moving_average
from cbss.signal.stft import TightStft

_LOOP = 1 << 17  # Samples. Nobody hears so long a noise repeat.
_BELOW_SOUND = 10**-5.8  # 58 dB below the microphone, unless the room itself is quieter.
_APART = 7919  # Samples between the places in the loop at which two talkers' tones begin.


@dataclass(frozen=True, eq=False)
class RoomTone(SeparatorStage):
    """Adds noise with the spectrum of each microphone's pauses, where turns mute the talkers."""

    name = "room tone"
    powers: Array  # (microphone, bin). Above the last bin there is no tone.
    window: int  # The FFT size that the bins belong to.
    peak: float = 1.0  # What the training set was divided by.

    @classmethod
    def of(cls, signal: Signal, stft: TightStft, bins: int, below_floor_db: float | None) -> Self:
        """Return the tone for the microphones in `signal`, in the first `bins` of an STFT.

        It is so many dB below each one's noise floor. Without that figure it is barely audible.
        """
        powers = moving_average(power(stft.analyse(signal, slice(bins))), 9, axis=2)
        floors = noise_floor(powers[:, ::2], axis=1)[:, 0]
        whole = powers.mean(axis=1).sum(axis=1, keepdims=True) + 1e-30
        floors /= whole
        share = floors.sum(axis=1, keepdims=True) + 1e-30
        if below_floor_db is None:
            floors *= np.minimum(_BELOW_SOUND / share, 0.25)
        else:  # Each bin's floor gives the shape, and the pauses give the level.
            pauses = noise_floor(powers.sum(axis=2), quiet_share=PAUSES) / whole
            floors *= 10 ** (-below_floor_db / 10) * pauses / share
        return cls((floors * signal.var(axis=1)[:, None]).astype(np.float32), stft.size)

    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the tracks with the tone under them. Without turns they need none."""
        start, talkers = 0, talker_tracks(context.outputs) if context.activity else {}
        for tracks in upstream(blocks, context):
            for talker, n in talkers.items():
                for image, microphone in zip(tracks[n], context.heard_at[n], strict=True):
                    loop = np.roll(self._loops[microphone], -start - _APART * talker)
                    image += np.resize(loop, len(image))
            start += tracks.shape[2]
            yield tracks

    @cached_property
    def _loops(self) -> Array:
        bins = np.arange(_LOOP // 2 + 1) * (self.window / _LOOP)
        spectra = np.array([np.interp(bins, range(len(row)), row, right=0) for row in self.powers])
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(bins)))
        loops = np.fft.irfft(np.sqrt(spectra * _LOOP * self.window / 2) * phases)
        return (self.peak * loops).astype(np.float32)
