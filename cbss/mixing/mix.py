"""The levelled tracks of a result between any intro and outro, and their sum as a stream."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cbss.mixing.part import CENTRE, Part, Sound
from cbss.signal import Array, Signal
from cbss.signal.levels import PAUSES, loud_level, noise_floor
from cbss.signal.loudness import FRAMES_PER_SECOND, frame_size, integrated_loudness, power_at

FrameSpan = tuple[int, int]

CEILING_DB = -1.0  # Of the true peak.
_JOIN_FRAMES = FRAMES_PER_SECOND // 4  # The fade of an intro, and what trimming leaves of a pause.
_AUDIBLE = 10**-3.5  # Of the talk's power.


@dataclass(frozen=True, eq=False, kw_only=True)
class Mix:
    """The `parts` of an episode, which is stereo if any is. Frame 0 is the tracks' first."""

    parts: tuple[Part, ...]
    span: FrameSpan
    rate: int

    @classmethod
    def of(
        cls,
        tracks: Sequence[Part],
        talk: FrameSpan,
        ends: tuple[Sound | None, Sound | None],
        loudness: float,
        rate: int,
    ) -> Self:
        """Put the intro and the outro, the `ends`, around the `talk`, at its loudness."""
        (first, last), (intro, outro) = talk, ends
        whole = tracks[0].sound.length // frame_size(rate)  # A last frame may be too short to fade.
        parts = [track.within(first, min(last, whole), 1) for track in tracks]
        if intro:
            first -= len(intro.powers)
            parts.append(_at_loudness(intro, loudness, first, fades=(-_JOIN_FRAMES, 0)))
        if outro:
            parts.append(_at_loudness(outro, loudness, last, fades=(0, _JOIN_FRAMES)))
            last += len(outro.powers)
        return cls(parts=tuple(parts), span=(first, last), rate=rate)

    @property
    def channels(self) -> int:
        """One or two."""
        return max(part.sound.channels for part in self.parts)

    @cached_property
    def powers(self) -> Array:
        """The K-weighted power that is expected in each frame of the span, after the limiter."""
        total = np.zeros(self.span[1] - self.span[0])
        for part in self.parts:
            sound, start = part.sound, part.start - self.span[0]
            factors = np.minimum(part.factors[1:], highest_factors(sound, self.channels))
            own = (sound.powers * factors**2)[max(-start, 0) : len(total) - start]
            total[max(start, 0) :][: len(own)] += own
        return total

    def blocks(self, spans: Sequence[FrameSpan]) -> Iterator[Signal]:
        """Yield the sum in some spans, a second at a time."""
        for first, last in spans:
            for start in range(first, last, FRAMES_PER_SECOND):
                stop = min(start + FRAMES_PER_SECOND, last)
                own = [part.read(start, stop) for part in self.parts]
                total = np.zeros((self.channels, own[0].shape[1]), np.float32)
                for samples in own:
                    total += samples if len(samples) == self.channels else CENTRE * samples
                yield total[:, : self._end - start * frame_size(self.rate)]

    def length_of(self, spans: Sequence[FrameSpan]) -> int:
        """Return the number of samples in some spans."""
        size = frame_size(self.rate)
        return sum(min(last * size, self._end) - first * size for first, last in spans)

    @property
    def _end(self) -> int:
        return max(part.start * part.sound.size + part.sound.length for part in self.parts)


def highest_factors(sound: Sound, channels: int) -> Array:
    """Return the gain that brings each frame's peak to the ceiling, in so many channels."""
    peaks = sound.peaks * (CENTRE if sound.channels < channels else 1)
    return 10 ** (CEILING_DB / 20) / (peaks + 1e-30)


def audible_span(tracks: Sequence[Part], loudness: float) -> FrameSpan:
    """Return the frames from just before the first word or music until just after the last."""
    is_heard = np.zeros(len(tracks[0].sound.powers), bool)
    for track in tracks:
        powers = track.sound.powers
        is_loud = powers * track.factors[1:] ** 2 > _AUDIBLE * power_at(loudness)
        floor = min(10 * noise_floor(powers, quiet_share=PAUSES), loud_level(powers) / 10)
        is_heard |= is_loud & (powers > floor)
    first, last = np.flatnonzero(is_heard if is_heard.any() else ~is_heard)[[0, -1]].tolist()
    return max(first - _JOIN_FRAMES, 0), min(last + 1 + 2 * _JOIN_FRAMES, len(is_heard))


def _at_loudness(sound: Sound, loudness: float, start: int, fades: tuple[int, int]) -> Part:
    """Return an intro or an outro. `fades` moves the fade at either end beyond its sound."""
    factor = 10 ** ((loudness - integrated_loudness(sound.powers)) / 20)
    part = Part(sound, np.full(len(sound.powers) + 1, factor, np.float32), start)
    return part.within(fades[0], len(sound.powers) + fades[1], _JOIN_FRAMES)
