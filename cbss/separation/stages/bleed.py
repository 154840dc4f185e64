"""Bleed reduction for close microphones on instruments: a Wiener gain from powers alone."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from cbss.methods.bleed import find_leaks, own_shares
from cbss.methods.spatial.power_prior import powers_by_bin
from cbss.separation.stages.base import Context, SeparatorStage, Upstream, talker_tracks
from cbss.signal import Array, Signal
from cbss.signal.geometry import short_stft
from cbss.signal.stft import TightStft
from cbss.signal.streams import BLOCK, Window, with_context


@dataclass(frozen=True, eq=False, kw_only=True)
class BleedReduction(SeparatorStage):
    """Turns down the `leaks` (bin, to, from) between `channels`, each of which has one source."""

    name = "bleed reduction"
    stft: TightStft
    channels: tuple[int, ...]
    leaks: Array

    @classmethod
    def of(cls, signal: Signal, channels: list[int], rate: int) -> Self:
        """Learn the leaks from some of a recording."""
        stft = short_stft(rate, overlap=4)
        leaks = find_leaks(powers_by_bin(stft.analyse(signal[channels])))
        return cls(stft=stft, channels=tuple(channels), leaks=leaks)

    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the tracks. A source is heard at its own microphone only."""
        tracks = talker_tracks(context.outputs)
        homes = np.take(self.channels, list(tracks))
        is_own = context.heard_at[list(tracks.values())] == homes[:, None]

        def clean(window: Window) -> Array:
            samples = window.samples[list(self.channels)]
            peak = np.abs(samples).max() + np.float32(1e-30)
            spectra = self.stft.analyse(samples / peak)
            spectra *= own_shares(powers_by_bin(spectra), self.leaks).transpose(1, 2, 0)
            made = self.stft.synthesise(spectra, samples.shape[1])[:, None, window.core]
            result = context.silence(made.shape[2])
            result[list(tracks.values())] = made[list(tracks)] * (peak * is_own[..., None])
            return result

        size = self.stft.size
        return context.threads.map(clean, with_context(blocks, max(BLOCK // size, 1) * size, size))
