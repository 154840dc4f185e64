"""All that was learned of a rig, and how it is applied to a recording of any length."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cbss.errors import InputError
from cbss.methods.activity import Activity
from cbss.pipeline.applying.keeper import Keeper
from cbss.pipeline.applying.scene import Scene
from cbss.recording.recording import Recording, prepare
from cbss.recording.shifts import Shift, shifted, undone
from cbss.recording.stream import AudioStream
from cbss.signal import Array, Signal
from cbss.signal.streams import beside, in_turn
from cbss.signal.threads import Threads

_CONTEXT_SECONDS = 2  # That a scene hears before and after its span, for its filter's echoes.
_FADE_SECONDS = 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class Separator:
    """Scenes for the channels `numbers` (from 0) of files that have `file_channels`."""

    scenes: tuple[Scene, ...]
    rate: int
    file_channels: int
    numbers: tuple[int, ...]
    repair: bool
    residual: bool = False  # One more output: what the others leave of the microphone.
    timeline: tuple[tuple[float, int], ...] = ((0.0, 0),)  # From when on which scene holds.
    delays: tuple[Shift, ...] = ()  # Of the rig, as they were at the start.

    @property
    def sources(self) -> int:
        """The number of outputs, without the residual."""
        return len(self.scenes[0].outputs)

    @property
    def heard_at(self) -> list[int]:
        """For each source, the picked channel that it is heard at."""
        return [output.microphone for output in self.scenes[0].outputs]

    @property
    def microphones(self) -> list[int]:
        """The same as the file counts them, from 1."""
        return [self.numbers[channel] + 1 for channel in self.heard_at]

    @property
    def is_own(self) -> bool:
        """Whether the sources are heard at microphones of their own."""
        return self.scenes[0].is_close or len(set(self.heard_at)) > 1

    def prepare(self, recording: AudioStream) -> Recording:
        """Treat a recording as the one that was learned from, or refuse one from another rig."""
        if (recording.channels, recording.rate) != (self.file_channels, self.rate):
            raise InputError(
                f"has {recording.channels} channels at {recording.rate} Hz, but the filter is for "
                f"{self.file_channels} channels at {self.rate} Hz; learn a filter for this rig"
            )
        scene, prepared = self.scenes[0], prepare(recording, self.numbers, repair=self.repair)
        prepared = replace(prepared.only_on(scene.channels), delays=self.delays)
        return prepared.up_close(is_speech=not scene.bleed) if scene.is_close else prepared

    def stream(
        self,
        prepared: Recording,
        activity: Activity | None,
        keeper: Keeper | None,
        *,
        images: bool,
        threads: int | None = 1,
    ) -> Iterator[Array]:
        """Yield blocks (source, microphone, sample): at every microphone, or each at its own."""
        places = np.array([range(prepared.channels) if images else [own] for own in self.heard_at])
        shape = (self.sources + self.residual, places.shape[1])
        with Threads(threads) as pool:
            blocks = (
                block.reshape(-1, block.shape[2])
                for block in self._mended(prepared, activity, keeper, places, pool)
            )
            whole = prepared.survey.gaps.restore(blocks, shape[0] * shape[1])
            if shifts := [*prepared.delays, *prepared.slips * self.scenes[0].is_close]:
                rows = np.vstack([places, places[: self.residual]]).ravel()
                whole = _as_recorded(whole, prepared, shifts, rows)
            for block in whole:
                if not np.isfinite(block).all():
                    raise InputError("overflows under this filter; check the filter and the level")
                yield block.reshape(*shape, -1)

    def _mended(
        self,
        prepared: Recording,
        activity: Activity | None,
        keeper: Keeper | None,
        places: Array,
        threads: Threads,
    ) -> Iterator[Array]:
        """Separate what is unspoiled, and share out the rest: a filter would make it louder."""
        scene, start = self.scenes[0], 0
        is_own = places == np.array(self.heard_at)[:, None]
        is_shared = np.array([not (scene.is_close or o.is_raw) for o in scene.outputs])
        hearers = (places[..., None] == places[is_shared].ravel()).sum(axis=2).clip(1)
        share = np.where(is_shared[:, None], 1 / hearers, is_own)[..., None].astype(np.float32)

        def separate(blocks: Iterator[Signal]) -> Iterator[Array]:
            faded = (b[:-1] * b[-1] if b[-1].min(initial=1) < 1 else b[:-1] for b in blocks)
            return self._separated(faded, prepared, activity, threads, images=places.shape[1] > 1)

        blocks = (np.vstack([chunk, weights]) for chunk, weights in prepared.chunks())
        for block, made in beside(blocks, separate):
            if (unspoiled := block[-1]).min() < 1:
                made = unspoiled * made + (1 - unspoiled**2) * share * block[places]
            if keeper:
                keeper.keep(block[:-1], made, places, start)
            start += block.shape[1]
            if self.residual:
                heard = (made * (places == places[0])[..., None]).sum(axis=0)
                made = np.concatenate([made, [block[places[0]] - heard]])
            yield made

    def _separated(
        self,
        blocks: Iterator[Signal],
        prepared: Recording,
        activity: Activity | None,
        threads: Threads,
        *,
        images: bool,
    ) -> Iterator[Array]:
        gaps, length = prepared.survey.gaps, prepared.survey.sounding
        cuts = [gaps.sounding_before(round(time * self.rate)) for time, _ in self.timeline[1:]]

        def separate(turn: int, part: Iterator[Signal], count: int) -> Iterator[Array]:
            scene = self.scenes[self.timeline[turn][1]]
            return scene.stream(
                part, (prepared.channels, count), threads, images=images, activity=activity
            )

        context, fade = (
            round(seconds * self.rate) for seconds in (_CONTEXT_SECONDS, _FADE_SECONDS)
        )
        return in_turn(blocks, [0, *cuts, length], separate, context, fade)


def _as_recorded(
    blocks: Iterator[Signal], prepared: Recording, shifts: list[Shift], places: Array
) -> Iterator[Signal]:
    """Give each row its microphone's own timing again, so that it can replace the raw track."""
    back = [
        replace(shift, channel=row, sound=None if later else shift.sound)
        for shift in undone(shifts, prepared.recording.blocks())
        for later, row in enumerate(np.flatnonzero(places == shift.channel).tolist())
    ]
    return shifted(blocks, back, prepared.rate)
