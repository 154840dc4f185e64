"""Stages that put the microphones' own sound into tracks: bypass, spoiled spans and residual."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from cbss.recording.recording import Recording
from cbss.separation.stages.base import Context, SeparatorStage, Upstream
from cbss.signal import Array, Signal
from cbss.signal.streams import BLOCK, beside, with_context


class Bypass(SeparatorStage):
    """Gives each raw output its microphone, sample for sample."""

    name = "bypass"

    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the tracks, with the raw ones replaced."""
        for block, tracks in beside(blocks, upstream, context):
            for n, output in enumerate(context.outputs):
                if output.is_raw:
                    tracks[n, context.heard_at[n] == output.microphone] = block[output.microphone]
            yield tracks


@dataclass(frozen=True, eq=False)
class SpoiledSpans(SeparatorStage):
    """Leaves knocks, wind and dropouts unseparated, since a filter would make them louder.

    The tracks at one microphone share such a span evenly. A track that has a microphone to
    itself gets the span as it was recorded.
    """

    name = "spoiled spans"
    recording: Recording

    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the tracks, faded over to the microphones in each spoiled span."""

        def separate(stream: Iterable[Signal]) -> Iterator[Array]:
            windows = with_context(stream, BLOCK, 0)
            faded = (own.samples * self._weights(own.start, own.core.stop) for own in windows)
            return upstream(faded, context)

        shares, start = self._shares(context), 0
        for block, tracks in beside(blocks, separate):
            weights = self._weights(start, block.shape[1])
            start += block.shape[1]
            if weights.min() < 1:
                tracks = weights * tracks + (1 - weights**2) * shares * block[context.heard_at]
            yield tracks

    def _weights(self, start: int, length: int) -> Array:
        positions = np.arange(start, start + length)
        return self.recording.weights_outside(self.recording.spoiled, positions)

    def _shares(self, context: Context) -> Array:
        """Return the share of its microphone that each track gets, (track, image, 1)."""
        heard_at, outputs = context.heard_at, context.outputs
        is_own = heard_at == np.array([[output.microphone] for output in outputs])
        is_shared = np.array([not (self.recording.is_close or o.is_raw) for o in outputs])
        sharers = (heard_at[..., None] == heard_at[is_shared].ravel()).sum(axis=2).clip(1)
        return np.where(is_shared[:, None], 1 / sharers, is_own)[..., None].astype(np.float32)


class Residual(SeparatorStage):
    """Adds one last track: what the other tracks leave of the first track's microphone."""

    name = "residual"

    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the tracks, and after them the residual."""
        reference = context.heard_at[0]
        is_there = (context.heard_at == reference)[..., None]
        for block, tracks in beside(blocks, upstream, context):
            yield np.concatenate([tracks, [block[reference] - (tracks * is_there).sum(axis=0)]])
