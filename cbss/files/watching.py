"""Report the progress of any pass over the input files."""

from collections.abc import Iterator
from dataclasses import dataclass

from cbss.recording.stream import AudioStream, Progress
from cbss.signal import Signal


@dataclass(eq=False)
class Watched:
    """A sound that tells `progress` the seconds that were read, and their total if that is known.

    The files of a recording share the list `open_`. Of those, the one that was begun first counts.
    """

    sound: AudioStream
    seconds: float
    open_: list[object]
    progress: Progress

    def __post_init__(self) -> None:
        self.rate, self.channels = self.sound.rate, self.sound.channels

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples."""
        done, is_first = 0, not self.open_
        self.open_.append(self)
        try:
            for block in self.sound.blocks():
                done += block.shape[1]
                if is_first:
                    self.progress(done // self.rate, int(self.seconds))
                yield block
            self.seconds = done / self.rate
        finally:
            self.open_.remove(self)
