"""A separator beside the recording that it is about to separate, and that recording's turns."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cbss.methods.presence import Presence
from cbss.pipeline.applying.labelling import Track
from cbss.pipeline.applying.separator import Separator
from cbss.pipeline.linear.chain import Progress
from cbss.recording.prepared import Prepared
from cbss.signal import Array
from cbss.signal.spans import STEP
from cbss.turns.value import Turns


@dataclass(frozen=True, eq=False, kw_only=True)
class Ready:
    """Where `turns` steer the refiner, they are in the order of its classes."""

    separator: Separator
    prepared: Prepared
    turns: Turns
    tracks: tuple[Track, ...]
    warnings: tuple[str, ...]

    def stream(
        self, *, images: bool, threads: int | None = 1, progress: Progress | None = None
    ) -> Iterator[Array]:
        """Yield blocks (source, microphone, sample): at every microphone, or each at its own."""
        presence, rate, found = None, self.prepared.rate, self.prepared.survey
        if self.separator.scenes[0].is_steered and self.turns.talkers:
            times = found.gaps.in_recording(np.arange(0, found.sounding, STEP * rate)) / rate
            presence = Presence(self.turns.by_track().presence(times + STEP / 2), STEP)
        return self.separator.stream(
            self.prepared, presence, images=images, threads=threads, progress=progress
        )
