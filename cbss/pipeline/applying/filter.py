"""The result of learning: a fixed linear filter from microphones to sources."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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

    def rows(self, pairs: Sequence[tuple[int, int]], *, is_shared: bool = True) -> Array:
        """Return a row for each source and microphone, laid out as `apply_matrices` wants.

        Unless what is not trusted `is_shared`, each row keeps all of it.
        """
        rows = np.empty((len(pairs), self.channels, self.stft.bins), np.complex64)
        for row, (source, microphone) in zip(rows, pairs, strict=True):
            row[:] = self.demixing[:, source].T * (self.mixing[:, microphone, source] * self.trust)
            row[microphone] += (1 - self.trust) / (self.sources if is_shared else 1)
        return rows.transpose(2, 0, 1)

    def at_reference(self) -> Array:
        """Return the rows of all sources at the reference microphone."""
        return self.rows([(source, self.reference) for source in range(self.sources)])
