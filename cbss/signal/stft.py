"""The short-time Fourier transform as a tight frame, and the consistency projection."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided

from cbss.signal import Array, Signal, Spectrogram
from cbss.signal.windows import Shape, tight_window


@dataclass(frozen=True)
class TightStft:
    """An STFT whose inverse is also its adjoint.

    Both hold in the inner product in which DC and Nyquist count half, as they do when the
    other half of the spectrum is written out. Signals are padded so that their first and last
    samples lie under as many windows as any other. Leading axes pass through every method.
    """

    size: int
    hop: int
    shape: Shape = "hann"

    @cached_property
    def window(self) -> Array:
        """The tight window, for both analysis and synthesis."""
        return tight_window(self.shape, self.size, self.hop)

    @property
    def bins(self) -> int:
        """The number of bins, from DC up."""
        return self.size // 2 + 1

    @property
    def margin(self) -> int:
        """The number of zeros before a signal's first sample."""
        return self.size - self.hop

    def band(self, rate: float, low: float, high: float) -> slice:
        """Return the bins between two frequencies."""
        return slice(int(low * self.size / rate), int(high * self.size / rate) + 1)

    def frames(self, length: int) -> int:
        """Return the number of frames that cover `length` samples."""
        return -(-(length + self.margin) // self.hop)

    def longest(self, frames: int) -> int:
        """Return the length of the longest signal that has so many frames."""
        return frames * self.hop - self.margin

    def samples_under(self, frames: range) -> range:
        """Return the samples that these frames cover, some of which may be padding."""
        return range(frames.start * self.hop - self.margin, frames.stop * self.hop)

    def frames_over(self, samples: range, length: int) -> range:
        """Return the frames that cover any of these samples of a signal."""
        return range(max(samples.start, 0) // self.hop, self.frames(min(samples.stop, length)))

    def stretched(self, factor: int) -> "TightStft":
        """Return this transform with a window and a hop `factor` times as long."""
        return TightStft(self.size * factor, self.hop * factor, self.shape)

    def analyse(self, signal: Signal, band: slice = slice(None)) -> Spectrogram:
        """Return the spectrogram of a signal, or only a `band` of its bins."""
        length = signal.shape[-1]
        bins = len(range(self.bins)[band])
        result = np.empty((*signal.shape[:-1], self.frames(length), bins), np.complex64)
        padded = np.zeros(self.frames(length) * self.hop + self.margin, np.float32)
        for channel in np.ndindex(signal.shape[:-1]):  # One at a time, to bound the frames' copy.
            padded[self.margin : self.margin + length] = signal[channel]
            result[channel] = self.analyse_padded(padded)[:, band]
        return result

    def synthesise(self, spectrogram: Spectrogram, length: int) -> Signal:
        """Return the signal whose spectrogram is nearest to this one."""
        return self.synthesise_padded(spectrogram)[..., self.margin : self.margin + length]

    def project(
        self,
        spectrogram: Spectrogram,
        length: int,
        view: "TightStft",
        frames: tuple[range, range] | None = None,
    ) -> Spectrogram:
        """Return the consistent part, as `view` sees it: the paper's proj if `view` is this STFT.

        `frames` says which frames are given, the others being zero, and which are wanted. The
        adjoint is the same call with the transforms, and the frames, swapped.
        """
        given, wanted = frames or (range(self.frames(length)), range(view.frames(length)))
        have, need = self.samples_under(given), view.samples_under(wanted)
        start, stop = max(have.start, need.start, 0), min(have.stop, need.stop, length)
        signal = self.synthesise_padded(spectrogram)
        if have.start <= need.start and need.stop <= have.stop:  # Then no copy is needed.
            padded = signal[..., need.start - have.start : need.stop - have.start]
        else:
            padded = np.empty((*signal.shape[:-1], len(need)), np.float32)
            known = signal[..., start - have.start : stop - have.start]
            padded[..., start - need.start : stop - need.start] = known
        padded[..., : start - need.start] = padded[..., stop - need.start :] = 0
        return view.analyse_padded(padded)

    def analyse_padded(self, padded: Signal) -> Spectrogram:
        """Transform every whole frame of a signal, adding no padding."""
        *outer, step = padded.strides
        count = (padded.shape[-1] - self.margin) // self.hop
        shape, strides = (*padded.shape[:-1], count, self.size), (*outer, step * self.hop, step)
        frames = as_strided(padded, shape, strides)
        # With the default norm NumPy goes through double precision, at a third of the speed.
        return np.fft.rfft(frames * self.window, norm="ortho").astype(np.complex64, copy=False)

    def synthesise_padded(self, spectrogram: Spectrogram) -> Signal:
        """Overlap and add all frames, cutting off no padding."""
        *outer, count, _ = spectrogram.shape
        layers, hop = self._window_by_hop.shape
        frames = np.empty((*outer, count + 2 * (layers - 1), layers * hop), np.float32)
        first, last = layers - 1, layers - 1 + count
        frames[..., :first, :] = frames[..., last:, :] = frames[..., self.size :] = 0
        np.fft.irfft(spectrogram, self.size, norm="ortho", out=frames[..., first:last, : self.size])
        # Hop t is the sum over k of the k-th hop of frame t − k. One pass windows and adds them.
        *strides, row, step = frames.strides
        parts = as_strided(
            frames[..., first * hop :],
            (*outer, last, layers, hop),
            (*strides, row, row - hop * step, step),
        )
        hops = np.empty((*outer, last, hop), np.float32)
        np.einsum("...tkh,kh->...th", parts, self._window_by_hop, out=hops)
        return hops.reshape(*outer, -1)[..., : count * hop + self.margin]

    @cached_property
    def _window_by_hop(self) -> Array:
        """The window's hops, the last one first."""
        return np.pad(self.window, (0, -self.size % self.hop)).reshape(-1, self.hop)[::-1].copy()
