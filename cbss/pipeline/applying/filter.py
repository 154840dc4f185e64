"""The result of learning: a fixed linear filter from microphones to sources."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cbss.signal import Array, Matrices
from cbss.signal.stft import Stft

_PASSING_SIZE = 1024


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

    @classmethod
    def passing(cls, rate: int, channels: int, passed: list[int]) -> "Filter":
        """Return the filter whose sources are these channels, untouched."""
        stft = Stft(_PASSING_SIZE, _PASSING_SIZE // 2)
        nothing = np.zeros((stft.bins, 0, channels), np.complex128)
        empty = cls(rate, stft, nothing, nothing.swapaxes(1, 2), np.ones(stft.bins), 0)
        return empty.also_passing(passed)

    def also_passing(self, passed: list[int]) -> "Filter":
        """Return this filter with these channels as further sources, untouched."""
        units = np.tile(np.eye(self.channels, dtype=np.complex128)[passed], (self.stft.bins, 1, 1))
        demixing = np.concatenate([self.demixing, units], axis=1)
        mixing = np.concatenate([self.mixing, units.swapaxes(1, 2)], axis=2)
        return replace(self, demixing=demixing, mixing=mixing)
