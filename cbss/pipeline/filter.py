"""The result of learning: a fixed linear filter from microphones to sources."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from cbss.errors import InputError
from cbss.methods.scaling import project_back
from cbss.recording.base import Recording
from cbss.recording.survey import Survey
from cbss.signal import Array, Matrices
from cbss.signal.filtering import filter_stream
from cbss.signal.matrices import apply_matrices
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

    def require_match(self, recording: Recording) -> None:
        """Refuse a recording from another rig."""
        if (recording.channels, recording.rate) != (self.channels, self.rate):
            raise InputError(
                f"has {recording.channels} channels at {recording.rate} Hz, but the filter is for "
                f"{self.channels} channels at {self.rate} Hz; learn a filter for this rig"
            )

    def stream(self, recording: Recording, found: Survey, *, images: bool) -> Iterator[Array]:
        """Yield blocks (source, microphone, sample): at every microphone, or at the reference."""
        microphones = range(self.channels) if images else [self.reference]
        heard = [self.heard_at(microphone).astype(np.complex64) for microphone in microphones]
        # One row per source and microphone, stored in the layout that `apply_matrices` wants.
        rows: Array = np.stack(heard, axis=2).reshape(self.stft.bins, -1, self.channels)
        rows = rows.transpose(1, 2, 0).copy().transpose(2, 0, 1)
        transform = partial(apply_matrices, rows)
        shape = (self.channels, found.sounding)
        filtered = filter_stream(found.cleaned(recording.blocks()), shape, self.stft, transform)
        for block in found.gaps.restore(filtered, rows.shape[1]):
            if not np.isfinite(block).all():
                raise InputError("overflows under this filter; check the filter and the level")
            yield block.reshape(self.sources, len(microphones), -1)
