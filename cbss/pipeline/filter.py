"""The result of learning: a fixed linear filter from microphones to sources."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cbss.methods.scaling import project_back
from cbss.signal import Array, Matrices
from cbss.signal.stft import Stft


@dataclass(frozen=True, eq=False)
class Filter:
    """Demixing (bin, source, microphone) and mixing (bin, microphone, source) under an STFT.

    In each bin, the share `trust` of the sound is separated and the rest is divided evenly.
    Either way the sources keep their sum.
    """

    rate: int
    stft: Stft
    demixing: Matrices
    mixing: Matrices
    trust: Array
    reference: int  # Counted from 0.

    @property
    def sources(self) -> int:
        """The number of outputs."""
        return self.demixing.shape[1]

    @property
    def channels(self) -> int:
        """The number of microphones."""
        return self.demixing.shape[2]

    def heard_at(self, microphone: int) -> Matrices:
        """Return the matrices that give each source as one microphone hears it."""
        matrices = project_back(self.demixing, self.mixing, microphone) * self.trust[:, None, None]
        matrices[..., microphone] += (1 - self.trust[:, None]) / self.sources
        return matrices

    def rows(self, microphones: Sequence[int]) -> Array:
        """Return one row for each source and microphone, laid out as `apply_matrices` wants."""
        heard = [self.heard_at(microphone).astype(np.complex64) for microphone in microphones]
        rows: Array = np.stack(heard, axis=2).reshape(self.stft.bins, -1, self.channels)
        return rows.transpose(1, 2, 0).copy().transpose(2, 0, 1)
