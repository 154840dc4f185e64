"""Run the earlier stages on close microphones at one level, as they were when those learned."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from cbss.separation.stages.base import Context, SeparatorStage, Upstream
from cbss.signal import Array, Signal


@dataclass(frozen=True, eq=False)
class Levelling(SeparatorStage):
    """Divides the microphones by `gains` (channel, 1), and gives each track its gain back."""

    name = "levelling"
    gains: Array

    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the tracks at the level of their microphones."""
        for tracks in upstream((np.divide(block, self.gains) for block in blocks), context):
            yield tracks * self.gains[context.heard_at]
