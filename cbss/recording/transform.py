"""One step from the samples in a file to the samples that are separated, and the way back."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

from cbss.signal import Array, Signal


class Transform(ABC):
    """A lazy change to a stream of blocks."""

    @abstractmethod
    def apply(self, blocks: Iterable[Signal]) -> Iterator[Signal]:
        """Yield the changed channels."""

    def undo(self, tracks: Iterable[Signal], microphones: Array) -> Iterator[Signal]:
        """Give separated tracks the timing that their `microphones` had before this transform.

        A repair changes no timing, so by default the tracks stay as they are.
        """
        return iter(tracks)
