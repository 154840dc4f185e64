"""The multichannel Wiener filter (MWF), with variances from a cACGMM, as a stage."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cbss.methods.spatial.model import Inference, SpatialModel
from cbss.methods.spatial.tying import speech_band
from cbss.methods.spatial.wiener import wiener
from cbss.separation.stages.base import Context, SeparatorStage, Upstream, rows_at, talker_tracks
from cbss.signal import Array, Signal, Spectrogram, power
from cbss.signal.matrices import apply_matrices
from cbss.signal.spans import runs
from cbss.signal.stft import TightStft
from cbss.signal.streams import Window, beside, crossfaded, with_context

# The windows in one block of work: for up to four channels, and for many. They bound the memory.
_BLOCK_WINDOWS = (48, 16)
_MOVING_WINDOWS = 4  # In a block, and on each side of it, if the classes move.


@dataclass(frozen=True, eq=False, kw_only=True)
class Mwf(SeparatorStage):
    """Filters the low bins of `stft`. The bins above get the gain of the octave below.

    The model's channels are the rows of the demixing, each heard at its microphone in `homes`.
    Without `homes` they are the microphones.

    A microphone is `taps` (microphone, channel, bin) times the whitened channels, plus a rest that
    the window is too short to explain. The classes share that by `rests` (class, microphone, bin).
    """

    name = "wiener filter"
    rate: int
    stft: TightStft
    model: SpatialModel
    taps: Array
    rests: Array
    homes: tuple[int, ...] = ()
    linear_share: Array | float = 0.0  # Of the demixed row, this much stays in each bin.
    peak: float = 1.0  # What the training set was divided by.
    focus: float = 0.0  # The model's log-likelihood on the training set.

    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the talkers' tracks. An output that is a row of the demixing passes through."""
        linear = [n for n, output in enumerate(context.outputs) if output.row is not None]
        passed = [
            replace(context.outputs[n], microphone=microphone)
            for n in linear
            for microphone in context.heard_at[n]
        ]
        if self.homes:  # A block then has the microphones, the passed rows, and the channels.
            pairs = beside(blocks, upstream, context.asking_for([*passed, *rows_at(self.homes)]))
            blocks = (np.vstack([microphones, rows[:, 0]]) for microphones, rows in pairs)
        size, moves = self.stft.size, self.model.adapts
        fade = size // 4 * (self.model.is_guided or moves)  # Each block has its own covariances.

        def filtered(window: Window) -> tuple[Array, int]:
            length, margin = window.samples.shape[1], self.stft.margin
            tracks = context.silence(length + margin + size)  # Padded, as the STFT pads.
            self._add_talkers(tracks, window, context)
            tracks = tracks[..., margin : margin + length]
            rows = window.samples[context.shape[0] :][: len(passed)]
            tracks[linear] = rows.reshape(tracks[linear].shape)
            first, last = window.core.start, window.core.stop
            return tracks[..., first : last + fade], last - first

        most, fewest = _BLOCK_WINDOWS
        count = int(np.clip(4 * most // len(self.model.covariances), fewest, most))
        count, around = (_MOVING_WINDOWS, _MOVING_WINDOWS) if moves else (count, 1)
        windows = with_context(blocks, size * count, size * around)
        return crossfaded(context.threads.map(filtered, windows))

    def level_of(self, channels: Signal) -> float:
        """Return how many times louder some channels are than those of the training set."""
        white = apply_matrices(self.model.whitener, self.stft.analyse(channels, self._low))
        # On the training set, the whitener gave each bin a power of one.
        powers = power(white[..., speech_band(self.model.hertz)]).mean(axis=(0, 1), dtype=float)
        return float(np.sqrt(np.median(powers)))

    def focus_on(self, signal: Signal) -> float:
        """Return the model's log-likelihood on other microphones' sound."""
        channels = self.stft.analyse(signal / np.abs(signal).max(), self._low)
        return self.model.log_likelihood(channels)

    @property
    def _low(self) -> slice:
        return slice(len(self.model.whitener))

    def _add_talkers(self, tracks: Array, window: Window, context: Context) -> None:
        """Add each talker's sound to their padded track, in the frames in which they may sound."""
        stft, length = self.stft, window.samples.shape[1]
        padding = (stft.margin, stft.frames(length) * stft.hop - length)
        padded = np.pad(window.samples / np.float32(self.peak), ((0, 0), padding))
        channels = stft.analyse_padded(padded[-self.model.whitener.shape[2] :])[..., self._low]
        activity = np.ones((self.model.talkers, channels.shape[1]), np.float32)
        if context.activity:
            activity = context.activity.in_frames(stft, self.rate, channels.shape[1], window.start)
        found = self.model.infer(channels, activity)
        if context.words:
            talkers = found.classes[: len(found.activity)]
            activity[:] = 0
            activity[talkers] = found.activity * (found.activity > activity[talkers])
            context.words.note(activity, stft, self.rate, window)
        own_tracks = talker_tracks(context.outputs)
        numbers = [own_tracks.get(talker) for talker in found.classes[: len(found.activity)]]
        heard_at = context.heard_at[[number or 0 for number in numbers]]
        filtered = wiener(found.white, found.variances, found.covariances, self.taps[heard_at])

        for talker, number in enumerate(numbers):
            for first, last in runs(found.activity[talker] > 0) if number is not None else ():
                frames, microphones = slice(first, last), heard_at[talker]
                samples = slice(first * stft.hop, last * stft.hop + stft.margin)
                raw = stft.analyse_padded(padded[microphones, samples])
                low = filtered[talker, :, frames]
                for image, spectrum, microphone in zip(low, raw, microphones, strict=True):
                    self._complete(image, spectrum, microphone, found, talker, frames)
                sound = stft.synthesise_padded(_extended(low, raw)) * np.float32(self.peak)
                tracks[number, :, samples] += sound

    def _complete(
        self,
        image: Spectrogram,
        spectrum: Spectrogram,
        microphone: int,
        found: Inference,
        talker: int,
        frames: slice,
    ) -> None:
        """Give some frames of a talker's `image` their share of the rest, and of their row."""
        white, tap = found.white[:, frames], self.taps[microphone].astype(np.complex64)
        rests = found.variances[..., frames] * self.rests[found.classes, microphone].T[..., None]
        share = rests[:, talker] / (rests.sum(axis=1) + 1e-30)
        image += (spectrum[:, self._low] - apply_matrices(tap.T[:, None], white)[0]) * share.T

        if np.any(self.linear_share) and self.model.prior:
            row = self.model.prior.rows[talker]
            image += self.linear_share * (tap[row] * white[row] - image)


def _extended(low: Spectrogram, raw: Spectrogram) -> Spectrogram:
    """Add the `raw` bins above `low`, with the gain that its top octave got in each frame."""
    bins = low.shape[-1]
    if raw.shape[-1] <= bins + 1:  # Synthesis takes the last bin for zero.
        return low
    top = slice(bins // 2, bins)
    kept, given = (np.vecdot(part[..., top], part[..., top]).real for part in (low, raw))
    gains = np.sqrt(np.minimum(kept / (given + 1e-20), 1))
    return np.concatenate([low, raw[..., bins:] * gains[..., None]], axis=-1)
