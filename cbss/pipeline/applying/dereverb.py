"""The step after the separation: take each output's late echo out, as a stream.

An output holds one talker, so it gets the filter that suits their place in the room. One filter
before the separation would have to suit everybody, and gains about 1 dB less.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from cbss.methods.wpe import plausible, predict
from cbss.signal import Array
from cbss.signal.stft import Stft
from cbss.signal.streams import Window, with_context
from cbss.signal.threads import Threads

_CORE_FRAMES = 256


@dataclass(frozen=True, eq=False, kw_only=True)
class Dereverb:
    """For each output, `filters` (output, microphone, source, tap, bin) that predict its echo.

    They look at that output as some microphones hear it: its `sources`, its own one first.
    """

    stft: Stft
    delay: int  # Frames.
    sources: Array
    filters: Array

    def needs(self, heard_at: Array) -> Array:
        """Return the microphones at which the outputs must be given, to make them at these."""
        return heard_at if heard_at.shape[1] > 1 else self.sources

    def stream(self, blocks: Iterable[Array], heard_at: Array, threads: Threads) -> Iterator[Array]:
        """Yield (output, microphone, sample), from blocks at the microphones that it `needs`."""
        given, (taps, bins) = self.needs(heard_at), self.filters.shape[3:]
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
        context = self.stft.size + (self.delay + taps) * hop
        flat = (block.reshape(given.size, -1) for block in blocks)
        return threads.map(dry, with_context(flat, max(_CORE_FRAMES * hop, context), context))
