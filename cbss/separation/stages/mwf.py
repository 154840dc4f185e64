"""The step after the linear filter: a spatial mixture and its Wiener filter, as a stream."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cbss.methods.activity import Activity
from cbss.methods.spatial.cacgmm import (
    Cacgmm,
    Observations,
    Posteriors,
    e_step,
    explained,
    normalised,
    tied_priors,
)
from cbss.methods.spatial.gss import guided_separation
from cbss.methods.spatial.moving import fold, follow, unfold
from cbss.methods.spatial.power_prior import PowerPrior, powers_by_bin
from cbss.methods.spatial.wiener import wiener
from cbss.separation.stages.base import Context, SeparatorStage, Upstream, rows_at
from cbss.separation.stages.room_tone import RoomTone
from cbss.signal import Array, Matrices, Signal, Spectrogram
from cbss.signal.matrices import apply_matrices
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import runs
from cbss.signal.stft import Stft
from cbss.signal.streams import Window, beside, crossfaded, with_context
from cbss.signal.threads import Threads

_CORE_WINDOWS = (48, 16)  # For two channels or few more, and for many. They bound the memory.
_CONTEXT_WINDOWS, _MOVING_CONTEXT_WINDOWS = 2, 10
_SMOOTHING_BINS = 13
_BLOCK_WINDOWS = 2  # That share one covariance, when classes move.


@dataclass(frozen=True, eq=False, kw_only=True)
class Mwf(SeparatorStage):
    """Classes in the low bins of `stft`: the talkers, and with a guide one more for the noise.

    A microphone is `taps` (microphone, channel, bin) times the whitened channels, and a rest that
    the window is too short to explain. The classes share that by `rests` (class, microphone, bin).
    """

    name = "wiener filter"
    homes: tuple[int, ...] = ()
    rate: int
    stft: Stft
    whitener: Matrices
    covariances: Array
    taps: Array
    rests: Array
    guide: PowerPrior | None = None
    linear_share: float = 0.0  # Of the linear filter's output, this much stays where two talk.
    gate: float = 0.0  # From 0 to 1: how much harder loud noise is suppressed.
    tone: RoomTone | None = None  # Under the talkers, where turns mute them.
    moves: bool = False
    peak: float = 1.0  # What the signal was divided by when this was learned.
    focus: float = 0.0  # How well the classes explained that signal.

    @property
    def talkers(self) -> int:
        """The number of classes that are heard."""
        return self.covariances.shape[2] - bool(self.guide)

    @property
    def is_guided(self) -> bool:
        """Whether turns steer it."""
        return bool(self.guide and self.guide.is_guided)

    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the talkers' tracks. Outputs that are rows of the demixing pass through."""
        linear = [n for n, output in enumerate(context.outputs) if output.row is not None]
        images = [
            replace(context.outputs[n], microphone=microphone)
            for n in linear
            for microphone in context.heard_at[n]
        ]
        tracks = context.track_of_each_talker()
        wanted = context.heard_at[[tracks.get(talker, 0) for talker in range(self.talkers)]]
        if self.homes:
            pairs = beside(blocks, upstream, context.asking_for([*images, *rows_at(self.homes)]))
            count = len(images)
            blocks = (np.vstack([made[:count, 0], raw, made[count:, 0]]) for raw, made in pairs)

        def filtered(stream: Iterator[Signal]) -> Iterator[Array]:
            channels = (block[len(images) :] for block in stream)
            return self._stream(channels, wanted, context.activity, context.threads)

        for block, talkers in beside(blocks, filtered):
            result = context.silence(block.shape[1])
            result[linear] = block[: len(images)].reshape(result[linear].shape)
            result[list(tracks.values())] = talkers[list(tracks)]
            yield result

    def _stream(
        self, blocks: Iterable[Signal], heard_at: Array, activity: Activity | None, threads: Threads
    ) -> Iterator[Array]:
        """Yield (talker, microphone, sample), for each talker's microphones `heard_at`.

        A block has the microphones, and then the mixture's channels, unless those are the same.
        """
        size, peak = self.stft.size, np.float32(self.peak)
        context = size * (_MOVING_CONTEXT_WINDOWS if self.moves else _CONTEXT_WINDOWS)
        fade = size // 4 * self.is_guided  # Each core then has covariances of its own.
        used = np.unique(heard_at)
        low = slice(len(self.whitener))

        def refine(window: Window) -> tuple[Array, int]:
            samples, length = window.samples / peak, window.samples.shape[1]
            channels = self.stft.analyse(samples[-self.whitener.shape[2] :], low)
            microphones = dict(zip(used.tolist(), self.stft.analyse(samples[used]), strict=True))
            present = np.ones((self.talkers, channels.shape[1]), np.float32)
            if activity:
                present = activity.in_frames(self.stft, self.rate, present.shape[1], window.start)
            heard = self._refined(channels, microphones, heard_at, present)
            first, last = window.core.start, window.core.stop
            made = self.stft.synthesise(heard, length)[..., first : last + fade]
            if activity and self.tone:
                made += self.tone.under(heard_at, window.start + first, made.shape[2])
            return made * peak, last - first

        most, fewest = _CORE_WINDOWS
        core = most if self.moves else min(max(4 * most // len(self.covariances), fewest), most)
        return crossfaded(threads.map(refine, with_context(blocks, size * core, context)))

    def focus_on(self, signal: Signal) -> float:
        """Return how much better than any direction the classes explain a signal's points."""
        channels = self.stft.analyse(signal / np.abs(signal).max(), slice(len(self.whitener)))
        seen = Observations.of(apply_matrices(self.whitener, channels), self.rate / self.stft.size)
        return explained(seen, self._normalised)

    @cached_property
    def _normalised(self) -> Array:
        return normalised(self.covariances.copy())

    @cached_property
    def _classes(self) -> Cacgmm:
        return Cacgmm(self._normalised)

    def _refined(
        self,
        channels: Spectrogram,
        microphones: dict[int, Spectrogram],
        heard_at: Array,
        present: Array,
    ) -> Spectrogram:
        white = apply_matrices(self.whitener, channels)
        seen = Observations.of(white, self.rate / self.stft.size)
        covariances = self._normalised
        if not self.guide:
            belief = e_step(seen, covariances)
        elif self.is_guided:
            start, powers = Posteriors(*self._classes.likelihoods(seen)), powers_by_bin(channels)
            covariances, belief, present = guided_separation(
                self.guide, seen, self.covariances, start, powers, present
            )
        else:
            guess = self.guide.first_guess(channels, present)
            belief = e_step(seen, covariances, tied_priors(guess, seen.hertz))
        size = _BLOCK_WINDOWS * self.stft.size // self.stft.hop
        if self.moves:
            covariances, belief = follow(seen, belief, self.covariances, size)
        variances = self._variances(seen, belief, present)
        taps = self.taps[heard_at]
        del seen  # The largest array by far.
        if self.moves:
            heard = _wiener_by_blocks(white, variances, covariances, taps, size)
        else:
            heard = wiener(white, variances, covariances, taps)

        kept = np.full_like(present, self.linear_share)
        if self.is_guided:  # A talker who is alone has nothing to lose by a mask.
            kept *= present * np.minimum(present.sum(axis=0) - present, 1)
        rows = self.guide.rows if self.guide else ()
        by_class = np.ascontiguousarray(variances.transpose(1, 2, 0))
        for microphone, spectrum in microphones.items():
            tap, rests = self.taps[microphone].astype(np.complex64), self.rests[:, microphone]
            rest = spectrum[:, : len(self.whitener)] - apply_matrices(tap.T[:, None], white)[0]
            rest *= np.ascontiguousarray(1 / (rests.T[:, None] @ variances + 1e-30)[:, 0].T)
            for talker, listener in np.argwhere(heard_at == microphone):
                own = heard[talker, listener]
                for frames in _slices(present[talker] > 0):
                    own[frames] += rest[frames] * (by_class[talker, frames] * rests[talker])
                for frames in _slices(kept[talker] > 0) if rows else ():
                    linear = tap[rows[talker]] * white[rows[talker], frames]
                    own[frames] += kept[talker, frames, None] * (linear - own[frames])
        if self.gate:
            activity = _smoothed(belief.posteriors[:, : len(heard)]).transpose(1, 2, 0)
            heard *= np.minimum(2 * activity[:, None], 1) ** np.float32(self.gate / 2)
        return _extended(heard, microphones, heard_at)

    def _variances(self, seen: Observations, belief: Posteriors, present: Array) -> Array:
        if self.guide and not self.is_guided:
            return _smoothed(belief.variances(seen))
        variances = moving_average(belief.variances(seen), _SMOOTHING_BINS)
        variances[:, : self.talkers] *= present > 0
        return variances


def _slices(flags: Array) -> list[slice]:
    return [slice(*run) for run in runs(flags)]


def _wiener_by_blocks(
    white: Spectrogram, variances: Array, covariances: Array, taps: Array, size: int
) -> Spectrogram:
    _, frames, bins = white.shape
    blocks = fold(white.transpose(2, 0, 1), size).transpose(1, 2, 0)
    heard = wiener(blocks, fold(variances, size), covariances, np.tile(taps, -(-frames // size)))
    heard = unfold(heard.reshape(-1, size, heard.shape[-1]).transpose(2, 0, 1), bins, frames)
    return heard.transpose(1, 2, 0).reshape(*taps.shape[:2], frames, bins)


def _smoothed(values: Array) -> Array:
    """Average each point with its neighbours, and less with theirs. It keeps noise from singing."""
    near, far = (moving_average(moving_average(values, f), t, axis=2) for f, t in ((3, 3), (7, 5)))
    return (near + far) / 2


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
