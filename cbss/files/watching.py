"""Report the progress of any pass over the input files."""

from collections.abc import Iterator

from cbss.recording.stream import AudioStream, Progress
from cbss.signal import Signal


class Watch:
    """Calls `progress` with the seconds that were read and their total, or 0 if that is unknown.

    Of files that are read side by side, the one that was begun first counts.
    """

    def __init__(self, progress: Progress | None) -> None:
        self._progress = progress
        self._open: list[object] = []

    def over(self, sound: AudioStream, seconds: float) -> AudioStream:
        """Return the same sound, watched. `seconds` is what its header promises."""
        return _Watched(sound, seconds, self._open, self._progress) if self._progress else sound


class _Watched:
    def __init__(
        self,
        sound: AudioStream,
        seconds: float,
        open_: list[object],
        progress: Progress,
    ) -> None:
        self._sound, self._seconds, self._open, self._progress = sound, seconds, open_, progress
        self.rate, self.channels = sound.rate, sound.channels

    def blocks(self) -> Iterator[Signal]:
        done, is_first = 0, not self._open
        self._open.append(self)
        try:
            for block in self._sound.blocks():
                done += block.shape[1]
                if is_first:
                    self._progress(done // self.rate, int(self._seconds))
                yield block
            self._seconds = done / self.rate
        finally:
            self._open.remove(self)
