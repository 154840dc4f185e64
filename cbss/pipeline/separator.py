"""All that was learned of a rig, and how it is applied to a recording of any length."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from cbss.errors import InputError
from cbss.pipeline.filter import Filter
from cbss.recording.base import Recording
from cbss.recording.prepared import Prepared, prepare
from cbss.signal import Array, Signal
from cbss.signal.filtering import filter_stream
from cbss.signal.matrices import apply_matrices
from cbss.signal.streams import beside


@dataclass(frozen=True, eq=False)
class Separator:
    """A filter for the channels `numbers` (from 0) of files that have `file_channels`."""

    filter: Filter
    file_channels: int
    numbers: tuple[int, ...]
    repair: bool

    @property
    def sources(self) -> int:
        """The number of outputs."""
        return self.filter.sources

    @property
    def ref_mic(self) -> int:
        """The reference microphone as the file counts it, from 1."""
        return self.numbers[self.filter.reference] + 1

    def prepare(self, recording: Recording) -> Prepared:
        """Treat a recording as the one that was learned from, or refuse one from another rig."""
        if (recording.channels, recording.rate) != (self.file_channels, self.filter.rate):
            raise InputError(
                f"has {recording.channels} channels at {recording.rate} Hz, but the filter is for "
                f"{self.file_channels} channels at {self.filter.rate} Hz; "
                "learn a filter for this rig"
            )
        return prepare(recording, self.numbers, repair=self.repair)

    def stream(self, prepared: Prepared, *, images: bool) -> Iterator[Array]:
        """Yield blocks (source, microphone, sample): at every microphone, or at the reference."""
        microphones = list(range(prepared.channels)) if images else [self.filter.reference]
        transform = partial(apply_matrices, self.filter.rows(microphones))
        shape = (prepared.channels, prepared.survey.sounding)

        def separate(blocks: Iterator[Signal]) -> Iterator[Signal]:
            faded = (block[:-1] * block[-1] for block in blocks)
            return filter_stream(faded, shape, self.filter.stft, transform)

        def outputs() -> Iterator[Signal]:
            blocks = (np.vstack([chunk, weights]) for chunk, weights in prepared.chunks())
            for block, made in beside(blocks, separate):
                if (unspoiled := block[-1]).min() < 1:
                    # A filter would make damage louder. An even share keeps the sum, and cannot.
                    plain = np.tile(block[microphones] / self.sources, (self.sources, 1))
                    made = unspoiled * made + (1 - unspoiled**2) * plain
                yield made

        for block in prepared.survey.gaps.restore(outputs(), self.sources * len(microphones)):
            if not np.isfinite(block).all():
                raise InputError("overflows under this filter; check the filter and the level")
            yield block.reshape(self.sources, len(microphones), -1)
