"""A convolutional beamformer, which makes the tracks anew for a speech recogniser.

A recogniser suffers more from the artefacts of a Wiener filter than from the little that a linear
filter lets through. So the earlier stages' tracks only give masks here. WPE takes the reverberation
out of the microphones, a beamformer is fitted to every few seconds, and a soft mask follows.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from cbss.methods.spatial.beamformer import wmpdr
from cbss.methods.wpe import plausible, predict
from cbss.separation.stages.base import Context, SeparatorStage, Upstream
from cbss.signal import Array, Signal, Spectrogram, power
from cbss.signal.smoothing import moving_average
from cbss.signal.stft import TightStft
from cbss.signal.streams import Window, beside, crossfaded, with_context

_CORE_FRAMES, _CONTEXT_FRAMES = 256, 128  # A beamformer serves 4 s, and is fitted to 8.
_SOUNDING = 1e-4  # Of the microphone's mean power. With less, a track is muted.
_MARGIN_FRAMES = 4  # Around those in which a track sounds.
_LEAST_GAIN = 0.1  # Of the mask, while a track sounds.


@dataclass(frozen=True, eq=False, kw_only=True)
class Beamformer(SeparatorStage):
    """Beamforms the `microphones`. `filters` (microphone, source, tap, bin) are their WPE's.

    The sources of the prediction are the first of the `microphones`.
    """

    name = "beamformer"
    stft: TightStft
    microphones: tuple[int, ...]
    delay: int  # Frames.
    filters: Array

    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the tracks. Those that are muted, idle or not separated stay as they are."""
        hop, channels = self.stft.hop, context.shape[0]

        def beamformed(window: Window) -> tuple[Array, int]:
            microphones, tracks = np.split(window.samples, [channels])
            tracks = tracks.reshape(*context.heard_at.shape, -1)
            wanted = slice(window.core.start, window.core.stop + self.stft.size)
            self._replace(tracks, microphones, context)
            return tracks[..., wanted], window.core.stop - window.core.start

        pairs = beside(blocks, upstream, context)
        both = (np.vstack([block, *tracks]) for block, tracks in pairs)
        windows = with_context(both, _CORE_FRAMES * hop, _CONTEXT_FRAMES * hop)
        return crossfaded(context.threads.map(beamformed, windows))

    def _replace(self, tracks: Array, microphones: Signal, context: Context) -> None:
        """Put the beamformers' sound in place of the separated tracks."""
        own = {
            n: output.microphone
            for n, output in enumerate(context.outputs)
            if output.microphone in self.microphones and not (output.is_raw or output.is_idle)
        }
        if not (own and (peak := np.abs(microphones).max())):
            return
        raw = self.stft.analyse(microphones[list(self.microphones)] / peak)
        guides = [tracks[n, list(context.heard_at[n]).index(own[n])] / peak for n in own]
        rows = np.array([self.microphones.index(microphone) for microphone in own.values()])
        heard = raw[rows]
        masks, sounds = _masks(self.stft.analyse(np.array(guides)), heard)
        if not (active := np.flatnonzero(sounds.any(axis=1))).size:
            return
        dry = self._dereverberated(raw)
        weights, steering = wmpdr(dry, masks[active], sounds[active], rows[active].tolist())
        for k, talker in enumerate(active):
            number = list(own)[talker]
            least = np.float32(_LEAST_GAIN) * sounds[talker, :, None]
            gains = np.maximum(np.sqrt(masks[talker]), least)
            sound = np.einsum("mf,mtf->tf", weights[:, k].conj().astype(np.complex64), dry) * gains
            for image, microphone in zip(tracks[number], context.heard_at[number], strict=True):
                if microphone in self.microphones:
                    scale = steering[self.microphones.index(microphone), k].astype(np.complex64)
                    image[:] = peak * self.stft.synthesise(sound * scale, len(image))

    def _dereverberated(self, raw: Spectrogram) -> Spectrogram:
        _, sources, _, bins = self.filters.shape
        low = np.ascontiguousarray(raw[..., :bins])
        raw[..., :bins] -= plausible(predict(self.filters, low[:sources], self.delay), low)
        return raw


def _masks(tracks: Spectrogram, heard: Spectrogram) -> tuple[Array, Array]:
    """Return each track's share of each point at its microphone, and the frames where it sounds."""
    own = power(tracks)
    least = _SOUNDING * power(heard).sum(axis=2).mean(axis=1, keepdims=True)
    sounds = moving_average(1.0 * (own.sum(axis=2) > least), 2 * _MARGIN_FRAMES + 1, axis=1) > 0.01
    return own / (own + power(heard - tracks) + 1e-30), sounds
