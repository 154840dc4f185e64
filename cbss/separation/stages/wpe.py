"""Dereverberation by weighted prediction error (WPE), on each track after the separation.

A track holds one talker, so it gets the filter that suits their place in the room. One filter
before the separation would have to suit everybody, and gains about 1 dB less.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cbss.methods.wpe import plausible, predict
from cbss.separation.stages.base import Context, SeparatorStage, Upstream
from cbss.signal import Array, Signal
from cbss.signal.stft import TightStft
from cbss.signal.streams import BLOCK, Window, with_context


@dataclass(frozen=True, eq=False, kw_only=True)
class Wpe(SeparatorStage):
    """Subtracts from each track the late reverberation that its own past predicts.

    The prediction reads the track as several microphones hear it: its `sources`, with its own
    microphone first. `filters` is (track, microphone, source, tap, bin).
    """

    name = "dereverberation"
    stft: TightStft
    delay: int  # Frames.
    sources: Array
    filters: Array

    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the tracks without their late reverberation."""
        heard_at, (taps, bins) = context.heard_at, self.filters.shape[3:]
        given = heard_at if heard_at.shape[1] > 1 else self.sources
        rows = (self.sources[..., None] == given[:, None]).argmax(axis=2)

        def dry(window: Window) -> Array:
            sound = window.samples.reshape(*given.shape, -1)
            result = sound[:, : heard_at.shape[1], window.core].copy()
            for n in np.flatnonzero(is_wet):
                spectra = self.stft.analyse(sound[n], slice(bins))
                echo = predict(self.filters[n, heard_at[n]], spectra[rows[n]], self.delay)
                echo = plausible(echo, spectra[: len(echo)])
                result[n] -= self.stft.synthesise(echo, sound.shape[2])[:, window.core]
            return result

        is_wet, hop = self.filters.any(axis=(1, 2, 3, 4)), self.stft.hop
        around = self.stft.size + (self.delay + taps) * hop
        images = upstream(blocks, replace(context, heard_at=given))
        flat = (block.reshape(given.size, -1) for block in images)
        return context.threads.map(dry, with_context(flat, max(BLOCK, around), around))
