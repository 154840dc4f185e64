"""The channels of a recording that are worked on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from cbss.errors import InputError
from cbss.recording.findings import Finding
from cbss.recording.spikes import Despiked
from cbss.recording.stream import AudioStream
from cbss.signal import Signal


class Picked:
    """Some channels of a recording, or all. `numbers` are counted from 0."""

    def __init__(
        self, whole: AudioStream, numbers: Sequence[int] | None, *, despikes: bool = False
    ) -> None:
        self.whole, self.numbers = whole, tuple(numbers or range(whole.channels))
        self.rate, self.channels = whole.rate, len(self.numbers)
        self._despiked = Despiked(whole) if despikes else None
        if (last := max(self.numbers) + 1) > whole.channels:
            raise InputError(f"has no channel {last}; choose --channels from 1 to {whole.channels}")

    @property
    def absences(self) -> tuple[Finding, ...]:
        """The spans in which a recorder was not running, if the audio knows of any."""
        return self._own(getattr(self.whole, "absences", ()))

    @property
    def spikes(self) -> tuple[Finding, ...]:
        """The corrupt samples that were mended, once it was read through."""
        return self._own(self._despiked.spikes if self._despiked else ())

    @property
    def is_lossy(self) -> bool:
        """Whether the recording is known to have been through a codec."""
        return bool(getattr(self.whole, "is_lossy", False))

    def is_stereo_file(self, channels: tuple[int, int]) -> bool:
        """Say whether two channels are all of one file among several."""
        files = getattr(self.whole, "file_of_channel", [0] * self.whole.channels)
        first, second = (files[self.numbers[channel]] for channel in channels)
        return first == second and files.count(first) == 2 < len(files)

    def blocks(self) -> Iterator[Signal]:
        """Yield the picked rows of each block."""
        is_all = self.numbers == tuple(range(self.whole.channels))
        blocks = (self._despiked or self.whole).blocks()
        return (block if is_all else block[list(self.numbers)] for block in blocks)

    def _own(self, findings: Sequence[Finding]) -> tuple[Finding, ...]:
        picked = (finding for finding in findings if finding.channel in self.numbers)
        return tuple(replace(f, channel=self.numbers.index(f.channel)) for f in picked)
