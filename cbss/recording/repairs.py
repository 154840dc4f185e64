"""Apply the repairs that the damage inspectors found, a chunk at a time."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass

from cbss.recording.damage.base import Mend
from cbss.recording.findings import Finding
from cbss.recording.transform import Transform
from cbss.signal import Array, Signal
from cbss.signal.streams import with_context


@dataclass(frozen=True, eq=False, kw_only=True)
class Repairs(Transform):
    """Run each of the `mends` on chunks of `size` samples, and take out the DC `offset`."""

    mends: tuple[tuple[Mend, list[Finding]], ...]
    offset: Array  # (channel, 1)
    size: int
    context: int  # The samples that a mend sees on each side of a chunk.
    untouched: list[int]  # Channels that no mend may change.
    wanted: Container[int] | None = None  # Chunks with other numbers are not worth mending.

    def apply(self, blocks: Iterable[Signal]) -> Iterator[Signal]:
        """Yield the repaired samples."""
        for block in self._mended(blocks) if self.mends else blocks:
            yield block - self.offset if self.offset.any() else block

    def _mended(self, blocks: Iterable[Signal]) -> Iterator[Signal]:
        for number, window in enumerate(with_context(blocks, self.size, self.context)):
            if self.wanted is None or number in self.wanted:
                original = window.samples[self.untouched]
                for mend, faults in self.mends:
                    mend(window.samples, window.start, faults)
                window.samples[self.untouched] = original
            yield window.samples[:, window.core]
