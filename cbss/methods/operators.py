"""The linear maps of Algorithm 1, from demixing matrices to separated spectrograms.

Sources do not interact in them, so they take all rows of the matrices or only some.
"""

import numpy as np

from cbss.signal import Matrices, Spectrogram
from cbss.signal.matrices import apply_matrices
from cbss.signal.stft import Stft


class Demix:
    """The paper's X: multiply each bin of the mixture by its demixing matrix."""

    def __init__(self, mixture: Spectrogram) -> None:
        self._mixture = mixture
        self._conjugate = mixture.conj()
        self.shape: tuple[int, ...] = mixture.shape

    def forward(self, demixing: Matrices) -> Spectrogram:
        """Return the separated spectrograms."""
        return apply_matrices(demixing, self._mixture)

    def adjoint(self, dual: Spectrogram) -> Matrices:
        """Return the correlation of each source's spectrogram with each channel's."""
        channels, frames, bins = self._mixture.shape
        result = np.empty((len(dual), channels, bins), np.complex128)
        product = np.empty((frames, bins), np.complex64)
        ones = np.ones(frames, np.float32)  # BLAS sums over frames faster than `sum` does.
        for source, channel in np.ndindex(len(dual), channels):
            np.multiply(dual[source], self._conjugate[channel], out=product)
            result[source, channel] = (ones @ product.view(np.float32)).view(np.complex64)
        return result.transpose(2, 0, 1)


class ConsistentDemix(Demix):
    """The paper's proj ∘ X: demix, go to the time domain, and analyse again.

    With `view` equal to `stft` that is the consistency projection. Another `view` shows the
    same consistent signal to the source model through another window. Both are tight, so the
    norm is at most that of X, and the adjoint swaps the two as line 4 of Algorithm 1 does.
    """

    def __init__(self, mixture: Spectrogram, stft: Stft, view: Stft, length: int) -> None:
        super().__init__(mixture)
        self._stft, self._view, self._length = stft, view, length
        self.shape = (len(mixture), view.frames(length), view.bins)

    def forward(self, demixing: Matrices) -> Spectrogram:
        """Return the consistent part of the separated spectrograms."""
        return self._stft.project(super().forward(demixing), self._length, self._view)

    def adjoint(self, dual: Spectrogram) -> Matrices:
        """Return the correlations of the dual's consistent part."""
        return super().adjoint(self._view.project(dual, self._length, self._stft))
