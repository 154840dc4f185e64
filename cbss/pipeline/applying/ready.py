"""A separator beside the recording that it is about to separate, and that recording's turns."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cbss.diarization.turns import Diarization
from cbss.methods.activity import Activity
from cbss.pipeline.applying.keeper import Keeper
from cbss.pipeline.applying.labelling import Track
from cbss.pipeline.applying.separator import Separator
from cbss.recording.findings import moments
from cbss.recording.recording import Recording
from cbss.signal import Array
from cbss.signal.spans import STEP


@dataclass(frozen=True, eq=False, kw_only=True)
class Ready:
    """Where `turns` steer the refiner, they are in the order of its classes."""

    separator: Separator
    prepared: Recording
    turns: Diarization
    tracks: tuple[Track, ...]
    known_warnings: tuple[str, ...]
    keeper: Keeper | None = None

    @property
    def is_guided(self) -> bool:
        """Whether turns say when each source may sound."""
        return self.separator.scenes[0].is_guided and bool(self.turns.talkers)

    @property
    def restored(self) -> list[tuple[int, float]]:
        """The output and the time of each voice that the last stream had to put back."""
        outputs, starts = (
            np.array(self.keeper.restored if self.keeper else [], int).reshape(-1, 2).T
        )
        times = self.prepared.survey.gaps.in_recording(starts) / self.prepared.rate
        return list(zip(outputs.tolist(), times.tolist(), strict=True))

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that is wrong, once the recording has been streamed."""
        restored, lines = self.restored, []
        for output in sorted({output for output, _ in restored}):
            times = moments([time for own, time in restored if own == output])
            lines.append(
                f"a voice at {times} had no track of its own, so it stays on source_{output + 1}"
            )
        return (*self.known_warnings, *lines)

    def stream(self, *, images: bool, threads: int | None = 1) -> Iterator[Array]:
        """Yield blocks (source, microphone, sample): at every microphone, or each at its own."""
        activity, rate, found = None, self.prepared.rate, self.prepared.survey
        if self.is_guided:
            times = found.gaps.in_recording(np.arange(0, found.sounding, STEP * rate)) / rate
            activity = Activity(self.turns.by_track().activity(times + STEP / 2), STEP)
        if self.keeper:
            self.keeper.restored.clear()
        return self.separator.stream(
            self.prepared, activity, self.keeper, images=images, threads=threads
        )
