"""The multichannel Wiener filter (MWF), with variances from a cACGMM, as a stage."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cbss.methods.spatial.model import Inference, SpatialModel, smoothed
from cbss.methods.spatial.moving import fold, unfold
from cbss.methods.spatial.wiener import wiener
from cbss.separation.stages.base import Context, SeparatorStage, Upstream, rows_at
from cbss.signal import Array, Signal, Spectrogram
from cbss.signal.matrices import apply_matrices
from cbss.signal.spans import runs
from cbss.signal.stft import Stft
from cbss.signal.streams import Window, beside, crossfaded, with_context

# The windows in one block of work: for up to four channels, and for many. They bound the memory.
_BLOCK_WINDOWS = (48, 16)
_CONTEXT_WINDOWS, _MOVING_CONTEXT_WINDOWS = 2, 10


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
    stft: Stft
    model: SpatialModel
    taps: Array
    rests: Array
    homes: tuple[int, ...] = ()
    linear_share: float = 0.0  # Of the demixed row, this much stays where two talk at once.
    gate: float = 0.0  # From 0 to 1: how much harder loud noise is suppressed.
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
        size, moves = self.stft.size, bool(self.model.block_frames)
        fade = size // 4 if self.model.is_guided else 0  # Each block has its own covariances.

        def filtered(window: Window) -> tuple[Array, int]:
            kept = slice(window.core.start, window.core.stop + fade)
            rows = window.samples[context.shape[0] :][: len(passed), kept]
            tracks = context.silence(rows.shape[1])
            tracks[linear] = rows.reshape(tracks[linear].shape)
            for n, track in self._talker_tracks(window, context):
                np.multiply(track[:, kept], np.float32(self.peak), out=tracks[n])
            return tracks, window.core.stop - window.core.start

        most, fewest = _BLOCK_WINDOWS
        count = most if moves else np.clip(4 * most // len(self.model.covariances), fewest, most)
        around = _MOVING_CONTEXT_WINDOWS if moves else _CONTEXT_WINDOWS
        windows = with_context(blocks, size * int(count), size * around)
        return crossfaded(context.threads.map(filtered, windows))

    def focus_on(self, signal: Signal) -> float:
        """Return the model's log-likelihood on other microphones' sound."""
        return self.model.log_likelihood(
            self.stft.analyse(signal / np.abs(signal).max(), self._low)
        )

    @property
    def _low(self) -> slice:
        return slice(len(self.model.whitener))

    def _talker_tracks(self, window: Window, context: Context) -> Iterator[tuple[int, Signal]]:
        """Yield the number and the images of each track whose talker may sound in a window."""
        samples, peak = window.samples, np.float32(self.peak)
        channels = self.stft.analyse(samples[-self.model.whitener.shape[2] :] / peak, self._low)
        activity = np.ones((self.model.talkers, channels.shape[1]), np.float32)
        if context.activity:
            activity = context.activity.in_frames(
                self.stft, self.rate, channels.shape[1], window.start
            )
        found = self.model.infer(channels, activity)
        tracks, talkers = context.track_of_each_talker(), found.classes[: len(found.activity)]
        heard_at = context.heard_at[[tracks.get(talker, 0) for talker in talkers]]
        used = np.unique(heard_at)
        spectra = dict(zip(used.tolist(), self.stft.analyse(samples[used] / peak), strict=True))
        heard = _extended(self._heard(found, spectra, heard_at), spectra, heard_at)
        for talker, images in zip(talkers.tolist(), heard, strict=True):
            if talker in tracks:
                yield tracks[talker], self.stft.synthesise(images, samples.shape[1])

    def _heard(
        self, found: Inference, microphones: dict[int, Spectrogram], heard_at: Array
    ) -> Spectrogram:
        """Return the low bins of each talker who was found, at their microphones `heard_at`."""
        white, variances, activity = found.white, found.variances, found.activity
        if size := self.model.block_frames:
            heard = _wiener_by_blocks(found, self.taps[heard_at], size)
        else:
            heard = wiener(white, variances, found.covariances, self.taps[heard_at])

        linear_shares = np.full_like(activity, self.linear_share)
        if self.model.is_guided:  # A talker who is alone has nothing to lose by a mask.
            linear_shares *= activity * np.minimum(activity.sum(axis=0) - activity, 1)
        rows = self.model.prior.rows if self.model.prior else ()
        by_class = np.ascontiguousarray(variances.transpose(1, 2, 0))
        for microphone, spectrum in microphones.items():
            tap = self.taps[microphone].astype(np.complex64)
            rests = self.rests[found.classes, microphone]
            rest = spectrum[:, self._low] - apply_matrices(tap.T[:, None], white)[0]
            rest *= np.ascontiguousarray(1 / (rests.T[:, None] @ variances + 1e-30)[:, 0].T)
            for talker, image in np.argwhere(heard_at == microphone):
                own = heard[talker, image]
                for frames in _slices(activity[talker] > 0):
                    own[frames] += rest[frames] * (by_class[talker, frames] * rests[talker])
                for frames in _slices(linear_shares[talker] > 0) if rows else ():
                    row = rows[found.classes[talker]]
                    change = tap[row] * white[row, frames] - own[frames]
                    own[frames] += linear_shares[talker, frames, None] * change
        if self.gate:
            presence = smoothed(found.posteriors[:, : len(heard)]).transpose(1, 2, 0)
            heard *= np.minimum(2 * presence[:, None], 1) ** np.float32(self.gate / 2)
        return heard


def _slices(flags: Array) -> list[slice]:
    return [slice(*run) for run in runs(flags)]


def _wiener_by_blocks(found: Inference, taps: Array, size: int) -> Spectrogram:
    _, frames, bins = found.white.shape
    blocks = fold(found.white.transpose(2, 0, 1), size).transpose(1, 2, 0)
    tiled = np.tile(taps, -(-frames // size))
    heard = wiener(blocks, fold(found.variances, size), found.covariances, tiled)
    heard = unfold(heard.reshape(-1, size, heard.shape[-1]).transpose(2, 0, 1), bins, frames)
    return heard.transpose(1, 2, 0).reshape(*taps.shape[:2], frames, bins)


def _extended(
    low: Spectrogram, microphones: dict[int, Spectrogram], heard_at: Array
) -> Spectrogram:
    """Give the bins above `low` the gain that its top octave got in each frame."""
    bins, top = low.shape[-1], slice(low.shape[-1] // 2, low.shape[-1])
    if microphones[heard_at[0, 0]].shape[1] <= bins + 1:  # Synthesis takes the rest for zero.
        return low
    result = np.empty((*heard_at.shape, *microphones[heard_at[0, 0]].shape), np.complex64)
    result[..., :bins] = low
    for place in np.ndindex(heard_at.shape):
        whole = microphones[int(heard_at[place])]
        kept, given = (np.vecdot(part[:, top], part[:, top]).real for part in (low[place], whole))
        gains = np.sqrt(np.minimum(kept / (given + 1e-20), 1))
        np.multiply(whole[:, bins:], gains[:, None], out=result[place][:, bins:])
    return result
