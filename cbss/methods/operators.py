"""The linear maps of Algorithm 1, from demixing matrices to separated spectrograms.

Sources do not interact in them, so they take all rows of the matrices or only some.
"""

from copy import copy
from typing import Self

import numpy as np

from cbss.signal import Matrices, Spectrogram
from cbss.signal.matrices import apply_matrices
from cbss.signal.stft import TightStft


class Demix:
    """The paper's X: multiply each bin of the mixture by its demixing matrix."""

    halo = 0  # About how many frames of work a cut between two tiles repeats.

    def __init__(self, mixture: Spectrogram) -> None:
        self._mixture = mixture
        self.shape: tuple[int, ...] = mixture.shape

    def forward(self, demixing: Matrices) -> Spectrogram:
        """Return the separated spectrograms."""
        return apply_matrices(demixing, self._mixture)

    def adjoint(self, dual: Spectrogram) -> Matrices:
        """Return the correlation of each source's spectrogram with each channel's."""
        return self._correlations(dual.conj())

    def _correlations(self, conjugates: Spectrogram) -> Matrices:
        channels, frames, bins = self._mixture.shape
        result = np.empty((len(conjugates), channels, bins), np.complex64)
        product = np.empty((frames, bins), np.complex64)
        ones = np.ones(frames, np.float32)  # BLAS sums over frames faster than `sum` does.
        for conjugate, row in zip(conjugates, result.view(np.float32), strict=True):
            for channel, total in zip(self._mixture, row, strict=True):
                np.multiply(conjugate, channel, out=product)
                np.dot(ones, product.view(np.float32), out=total)
        return result.conj().astype(np.complex128).transpose(2, 0, 1)

    def restricted(self, frames: slice) -> Self:
        """Return the operator that gives only these frames of the output."""
        part = copy(self)
        part._mixture = self._mixture[:, frames]
        return part


class ConsistentDemix(Demix):
    """The paper's proj ∘ X: demix, go to the time domain, and analyse again.

    With `view` equal to `stft` that is the consistency projection. Another `view` shows the
    same consistent signal to the source model through another window. Both are tight, so the
    norm is at most that of X, and the adjoint swaps the two as line 4 of Algorithm 1 does.
    """

    def __init__(self, mixture: Spectrogram, stft: TightStft, view: TightStft, length: int) -> None:
        super().__init__(mixture)
        self._stft, self._view, self._length = stft, view, length
        self._inner, self._outer = range(mixture.shape[1]), range(view.frames(length))
        self.shape = (len(mixture), len(self._outer), view.bins)
        self.halo = stft.size // view.hop

    def forward(self, demixing: Matrices) -> Spectrogram:
        """Return the consistent part of the separated spectrograms."""
        separated = super().forward(demixing)
        return self._stft.project(separated, self._length, self._view, (self._inner, self._outer))

    def adjoint(self, dual: Spectrogram) -> Matrices:
        """Return the correlations of the dual's consistent part."""
        frames = (self._outer, self._inner)
        consistent = self._view.project(dual, self._length, self._stft, frames)
        return self._correlations(np.conjugate(consistent, out=consistent))

    def restricted(self, frames: slice) -> Self:
        """Return the operator for these frames, which needs all frames that overlap them."""
        outer = self._outer[frames]
        inner = self._stft.frames_over(self._view.samples_under(outer), self._length)
        part = super().restricted(slice(inner.start, inner.stop))
        part._inner, part._outer = inner, outer
        return part
