"""The levelled tracks of a result, and their sum, as streams."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from cbss.errors import InputError
from cbss.files.finished import FinishedResult, FinishedTrack, SampleSpan
from cbss.mixing.levelling import TrackGain, level, with_makeup
from cbss.mixing.noise_bed import NoiseBed
from cbss.recording.stream import Progress
from cbss.signal import Array, Signal
from cbss.signal.loudness import (
    BLOCK_FRAMES,
    FRAMES_PER_SECOND,
    frame_size,
    power_at,
    weighted_powers,
)
from cbss.signal.smoothing import ramps
from cbss.signal.streams import rechunk
from cbss.signal.threads import Threads

FrameSpan = tuple[int, int]

CEILING_DB = -1.0  # Of the true peak.
_CENTRE = np.float32(0.5**0.5)  # In both channels at this gain, a mono sound keeps its loudness.


@dataclass(frozen=True, eq=False, kw_only=True)
class Mix:
    """A result with a gain for each track, and any bed of noise. It is stereo if any track is."""

    result: FinishedResult
    gains: tuple[TrackGain, ...]
    bed: NoiseBed | None
    powers: Array  # The K-weighted power that is expected in each frame, after the limiter.

    @classmethod
    def of(
        cls, result: FinishedResult, loudness: float, threads: Threads, progress: Progress
    ) -> Self:
        """Measure the tracks, and level their speech to a loudness."""
        if result.length < frame_size(result.rate) * BLOCK_FRAMES:
            raise InputError(f"{result.folder}: is too short to have a loudness; that takes 0.4 s")
        tracks, measured = result.tracks, list[tuple[Array, Array]]()
        for own in threads.map(partial(_measured, result=result), tracks):
            measured.append(own)
            progress(len(measured), len(tracks))
        if not any(frames.any() for frames, _ in measured):
            raise InputError(f"{result.folder}: its tracks are silent, so there is nothing to mix")

        gains = level([own for own, _ in measured], [t.kind for t in tracks], power_at(loudness))
        ceiling = 10 ** (CEILING_DB / 20) / (_CENTRE if result.is_stereo else 1)
        talkers, powers = [], np.zeros_like(measured[0][0])
        for number, (frames, peaks) in enumerate(measured):
            highest = ceiling / (peaks + 1e-30)
            if gains[number].is_speech.any():
                gains[number] = with_makeup(gains[number], frames, highest)
            factors = gains[number].at(np.arange(len(frames)) + 0.5)
            powers += frames * np.minimum(factors, highest) ** 2
            if gains[number].is_speech.any():
                talkers.append((tracks[number], frames * factors**2))
        bed = NoiseBed.under(talkers, result.rate) if talkers else None
        return cls(result=result, gains=tuple(gains), bed=bed, powers=powers)

    @property
    def channels(self) -> int:
        """One or two."""
        return 2 if self.result.is_stereo else 1

    @property
    def whole(self) -> list[FrameSpan]:
        """The one span that holds every sample."""
        return [(0, -(-self.result.length // self._size))]

    def length_of(self, spans: Sequence[FrameSpan]) -> int:
        """Return the number of samples in some spans."""
        return sum(last - first for first, last in self._in_samples(spans))

    def stem(self, number: int, spans: Sequence[FrameSpan]) -> Iterator[Signal]:
        """Yield one track at its gain, a second at a time."""
        track, gain = self.result.tracks[number], self.gains[number]
        for span, samples in zip(spans, self._in_samples(spans), strict=True):
            blocks = rechunk(track.blocks([samples]), FRAMES_PER_SECOND * self._size)
            for edges, block in zip(self._seconds_of([span]), blocks, strict=True):
                yield block * self._ramps(gain.at(edges), block.shape[1])

    def blocks(self, spans: Sequence[FrameSpan]) -> Iterator[Signal]:
        """Yield the sum in some spans, one span after the other."""
        stems = (self.stem(number, spans) for number in range(len(self.gains)))
        for edges, *parts in zip(self._seconds_of(spans), *stems, strict=True):
            length = parts[0].shape[1]
            if self.bed:
                powers = self.bed.powers.take(edges, mode="clip")
                noise = self.bed.noise(edges[0] * self._size, length)
                parts.append(noise * self._ramps(np.sqrt(powers), length))
            total = np.zeros((self.channels, length), np.float32)
            for part in parts:
                total += part if len(part) == self.channels else _CENTRE * part
            yield total

    @property
    def _size(self) -> int:
        return frame_size(self.result.rate)

    def _in_samples(self, spans: Iterable[FrameSpan]) -> list[SampleSpan]:
        return [(a * self._size, min(b * self._size, self.result.length)) for a, b in spans]

    def _seconds_of(self, spans: Iterable[FrameSpan]) -> Iterator[Array]:
        """Yield the edges of the frames in each second of some spans."""
        for first, last in spans:
            for start in range(first, last, FRAMES_PER_SECOND):
                yield np.arange(start, min(start + FRAMES_PER_SECOND, last) + 1)

    def _ramps(self, edges: Array, length: int) -> Signal:
        return ramps(edges[None], self._size)[:, :length]


def _measured(track: FinishedTrack, result: FinishedResult) -> tuple[Array, Array]:
    """Return a track's K-weighted power and its highest sample in each frame."""
    size, peaks = frame_size(result.rate), []

    def noting_peaks() -> Iterator[Signal]:
        for block in rechunk(track.blocks([(0, result.length)]), FRAMES_PER_SECOND * size):
            starts = np.arange(0, block.shape[1], size)
            peaks.append(np.maximum.reduceat(np.abs(block), starts, axis=1).max(axis=0))
            yield block

    powers = weighted_powers(noting_peaks(), result.rate)
    return powers, np.concatenate(peaks)[: len(powers)]
