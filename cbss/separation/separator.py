"""The separator, an ordered list of stages."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeVar

import numpy as np

from cbss.methods.activity import Activity
from cbss.recording.excerpts import Excerpts
from cbss.recording.rig import Rig
from cbss.separation.stages.base import Context, Output, SeparatorStage, Upstream, talker_tracks
from cbss.separation.stages.bleed import BleedReduction
from cbss.separation.stages.demixing import Demixing
from cbss.separation.stages.levelling import Levelling
from cbss.separation.stages.mwf import Mwf
from cbss.separation.stages.room_tone import RoomTone
from cbss.separation.stages.routing import Bypass, Residual
from cbss.signal import Array, Signal
from cbss.signal.threads import Threads

Kind = TypeVar("Kind", bound=SeparatorStage)


@dataclass(frozen=True, eq=False)
class Separator:
    """Makes a track for each of the `outputs`. Each stage works on what those before it make."""

    outputs: tuple[Output, ...]
    stages: tuple[SeparatorStage, ...] = ()

    @property
    def heard_at(self) -> list[int]:
        """The microphone at which each output is heard."""
        return [output.microphone for output in self.outputs]

    @property
    def is_guided(self) -> bool:
        """Whether turns can tell it when each talker may sound."""
        return bool((mwf := self.find(Mwf)) and mwf.model.is_guided)

    @property
    def has_residual(self) -> bool:
        """Whether a last track holds what the outputs leave."""
        return bool(self.find(Residual))

    @property
    def talker_tracks(self) -> dict[int, int]:
        """The track of each class that has one."""
        return talker_tracks(self.outputs)

    @property
    def stray_classes(self) -> int:
        """The number of the Wiener filter's classes that have no track."""
        return mwf.model.talkers - len(self.talker_tracks) if (mwf := self.find(Mwf)) else 0

    def find(self, kind: type[Kind]) -> Kind | None:
        """Return the stage of this kind, if there is one."""
        return next((stage for stage in self.stages if isinstance(stage, kind)), None)

    def then(self, *stages: SeparatorStage | None) -> Self:
        """Return this separator with more stages at its end. None adds no stage."""
        return replace(self, stages=(*self.stages, *filter(None, stages)))

    def at_peak(self, peak: float) -> Self:
        """Return this separator for sound that is `peak` times as loud as its training set."""
        kinds = (Mwf, RoomTone)
        stages = [replace(s, peak=peak) if isinstance(s, kinds) else s for s in self.stages]
        return replace(self, stages=tuple(stages))

    def run(self, blocks: Iterable[Signal], context: Context) -> Iterator[Array]:
        """Yield the tracks (track, image, sample) that a context asks for."""
        upstream: Upstream = _silence
        for stage in self.stages:
            upstream = partial(stage.stream, upstream=upstream)
        return upstream(blocks, context)

    def images(self, signal: Signal, threads: Threads, activity: Activity | None = None) -> Array:
        """Return (track, microphone, sample) for a signal in memory."""
        context = Context(signal.shape, threads, activity).asking_for(self.outputs, images=True)
        return np.concatenate(list(self.run([signal], context)), axis=2)

    def tracks(self, signal: Signal, threads: Threads, activity: Activity | None = None) -> Signal:
        """Return (track, sample) for a signal in memory."""
        context = Context(signal.shape, threads, activity).asking_for(self.outputs)
        return np.concatenate(list(self.run([signal], context)), axis=2)[:, 0]

    def tracks_of(self, excerpts: Excerpts, threads: Threads) -> Signal:
        """Return the tracks of excerpts at the rate of the separation, by the stages that separate.

        Nobody is muted, so a wrong turn shows as sound in a wrong track.
        """
        kinds = (Demixing, Mwf, BleedReduction, Levelling, Bypass)
        core = replace(self, stages=tuple(s for s in self.stages if isinstance(s, kinds)))
        tracks = core.tracks(np.multiply(excerpts.signal, excerpts.scale), threads)
        return np.divide(tracks, excerpts.scale[self.heard_at])


@dataclass(frozen=True, eq=False)
class SavedSeparator:
    """What a filter file holds: a separator, and the rig that it fits."""

    separator: Separator
    rig: Rig
    has_residual: bool = False


def _silence(blocks: Iterable[Signal], context: Context) -> Iterator[Array]:
    return (context.silence(block.shape[1]) for block in blocks)
