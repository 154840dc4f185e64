"""The linear stage: a fixed demixing matrix in each bin, projected back to the microphones."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cbss.separation.stages.base import Context, SeparatorStage, Upstream
from cbss.signal import Array, Matrices, Signal
from cbss.signal.filtering import filter_stream
from cbss.signal.matrices import apply_matrices
from cbss.signal.stft import TightStft

IDLE_GAIN = 0.05  # An idle track is turned down and not muted, so that a missed word is not lost.


@dataclass(frozen=True, eq=False, kw_only=True)
class Demixing(SeparatorStage):
    """`demixing` (bin, row, microphone) and `mixing` (bin, microphone, row) under an STFT.

    In each bin, the share `trust` of the sound is separated. The rest is divided evenly among
    the rows, so that they keep their sum. A row at a close microphone keeps all of the rest.
    """

    name = "demixing"
    stft: TightStft
    demixing: Matrices
    mixing: Matrices
    trust: Array
    reference: int  # Counted from 0.
    homes: tuple[int, ...] = ()  # Each row's microphone, if a Wiener filter or turns use the rows.
    divides_rest: bool = True

    @property
    def rows(self) -> int:
        """The number of separated signals."""
        return self.demixing.shape[1]

    def weights(self, pairs: Sequence[tuple[int, int]]) -> Array:
        """Return the matrices (bin, pair, microphone) that give some rows at some microphones."""
        weights = np.empty((len(pairs), self.demixing.shape[2], self.stft.bins), np.complex64)
        for own, (row, microphone) in zip(weights, pairs, strict=True):
            own[:] = self.demixing[:, row].T * (self.mixing[:, microphone, row] * self.trust)
            own[microphone] += (1 - self.trust) / (self.rows if self.divides_rest else 1)
        return weights.transpose(2, 0, 1)

    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the tracks of the outputs that have a row. The others are silent."""
        rows = {n: o.row for n, o in enumerate(context.outputs) if o.row is not None}
        idle = [n for n, output in enumerate(context.outputs) if output.is_idle]
        pairs = [(row, microphone) for n, row in rows.items() for microphone in context.heard_at[n]]
        demix = partial(apply_matrices, self.weights(pairs))
        for made in filter_stream(blocks, context.shape, self.stft, demix, context.threads):
            tracks = context.silence(made.shape[1])
            tracks[list(rows)] = made.reshape(len(rows), *tracks.shape[1:])
            tracks[idle] *= IDLE_GAIN
            yield tracks
