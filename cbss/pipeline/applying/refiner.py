"""The step after the linear filter: a spatial mixture and its Wiener filter, as a stream."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from cbss.methods.spatial.guided import first_guess
from cbss.methods.spatial.mixture import (
    Belief,
    Directions,
    believe,
    explained,
    normalised,
    tied_priors,
)
from cbss.methods.spatial.moving import fold, follow, unfold
from cbss.methods.spatial.wiener import wiener
from cbss.signal import Array, Matrices, Signal, Spectrogram, power
from cbss.signal.matrices import apply_matrices
from cbss.signal.smoothing import moving_average
from cbss.signal.stft import Stft
from cbss.signal.streams import Window, with_context
from cbss.signal.threads import Threads

_CORE_WINDOWS, _CONTEXT_WINDOWS, _MOVING_CONTEXT_WINDOWS = 48, 3, 10
_BLOCK_WINDOWS = 2  # That share one covariance, when classes move.


@dataclass(frozen=True, eq=False)
class Guide:
    """How a refiner leans on the linear filter whose outputs are its channels."""

    rows: tuple[int, ...]  # The channel of each talker.
    floor: Array  # The noise in each bin.
    caution: float  # The share of the linear output that stays.
    gate: float  # From 0 to 1: how much harder loud noise is suppressed.


@dataclass(frozen=True, eq=False)
class Refiner:
    """Classes in the low bins of `stft`: the talkers, and with a guide one more for the rest.

    `taps` (talker, microphone, channel, bin) turn whitened channels into a microphone.
    """

    rate: int
    stft: Stft
    whitener: Matrices
    covariances: Array
    taps: Array
    guide: Guide | None
    moves: bool = False
    peak: float = 1.0  # What the signal was divided by when this was learned.
    focus: float = 0.0  # How well the classes explained that signal.

    def stream(self, blocks: Iterable[Signal], ears: Array, threads: Threads) -> Iterator[Array]:
        """Yield (talker, ear, sample) for `ears` (talker, ·), the microphones to be heard at.

        A block has the channels, and with a guide then the linear result at all ears but the first.
        """
        size = self.stft.size
        context = size * (_MOVING_CONTEXT_WINDOWS if self.moves else _CONTEXT_WINDOWS)

        def refine(window: Window) -> Array:
            heard = self._refined(self.stft.analyse(window.samples / np.float32(self.peak)), ears)
            signals = self.stft.synthesise(heard, window.samples.shape[1])
            return signals[..., window.core] * np.float32(self.peak)

        return threads.map(refine, with_context(blocks, size * _CORE_WINDOWS, context))

    def focus_on(self, signal: Signal) -> float:
        """Return how much better than any direction the classes explain a signal's points."""
        _, seen = self.see(self.stft.analyse(signal / np.abs(signal).max()))
        return explained(seen, normalised(self.covariances.copy()))

    def see(self, channels: Spectrogram) -> tuple[Spectrogram, Directions]:
        """Return the low bins whitened, and as the mixture sees them."""
        white = apply_matrices(self.whitener, channels[..., : len(self.whitener)])
        return white, Directions.of(white, self.rate / self.stft.size)

    def _refined(self, spectra: Spectrogram, ears: Array) -> Spectrogram:
        channels, images = np.split(spectra, [self.whitener.shape[2]])
        (white, seen), guide, priors = self.see(channels), self.guide, None
        if guide:
            low = channels[..., : len(self.whitener)]
            priors = tied_priors(first_guess(low, list(guide.rows), guide.floor), seen.hertz)
        taps = np.take_along_axis(self.taps, ears[..., None, None], axis=1)
        heard, belief = self._wiener(white, seen, priors, taps)
        if not guide:
            return _extended(heard, channels[ears])

        linear = channels[list(guide.rows)][:, None]
        rough = np.stack([taps[k, :, row, None] * white[row] for k, row in enumerate(guide.rows)])
        rough = rough.astype(np.complex64)
        heard += np.float32(guide.caution) * (rough - heard)
        if guide.gate:
            presence = _smoothed(belief.posteriors[:, : len(heard)]).transpose(1, 2, 0)
            heard *= np.minimum(2 * presence[:, None], 1) ** np.float32(guide.gate / 2)
        if len(images):  # What the short window misses of the path to the other microphones.
            linear = np.concatenate([linear, images.reshape(len(heard), -1, *images.shape[1:])], 1)
            gains = np.minimum(np.abs(heard[:, :1]) / (np.abs(rough[:, :1]) + 1e-20), 1)
            heard += gains * (linear[..., : heard.shape[-1]] - rough)
        return _extended(heard, linear)

    def _wiener(
        self, white: Spectrogram, seen: Directions, priors: Array | None, taps: Array
    ) -> tuple[Spectrogram, Belief]:
        covariances = normalised(self.covariances.copy())
        belief = believe(seen, covariances, priors)
        size = _BLOCK_WINDOWS * self.stft.size // self.stft.hop
        if self.moves:
            covariances, belief = follow(seen, belief, self.covariances, size)
        variances = belief.variances(seen)
        variances = _smoothed(variances) if self.guide else moving_average(variances, 3)
        if not self.moves:
            return wiener(white, variances, covariances, taps), belief
        _, frames, bins = white.shape
        blocks = fold(white.transpose(2, 0, 1), size).transpose(1, 2, 0)
        heard = wiener(
            blocks, fold(variances, size), covariances, np.tile(taps, -(-frames // size))
        )
        heard = unfold(heard.reshape(-1, size, heard.shape[-1]).transpose(2, 0, 1), bins, frames)
        return heard.transpose(1, 2, 0).reshape(*taps.shape[:2], frames, bins), belief


def _smoothed(values: Array) -> Array:
    """Average each point with its neighbours, and less with theirs. It keeps noise from singing."""
    near, far = (moving_average(moving_average(values, f), t, axis=2) for f, t in ((3, 3), (7, 5)))
    return (near + far) / 2


def _extended(low: Spectrogram, whole: Spectrogram) -> Spectrogram:
    """Give the bins above `low` the gain that its top octave got in each frame."""
    bins = low.shape[-1]
    if bins == whole.shape[-1]:
        return low
    kept, given = (power(part[..., bins // 2 : bins]).sum(axis=-1) for part in (low, whole))
    gains = np.sqrt(np.minimum(kept / (given + 1e-20), 1))[..., None]
    return np.concatenate([low, gains * whole[..., bins:]], axis=-1)
