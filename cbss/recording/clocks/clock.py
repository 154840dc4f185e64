"""How one recorder's clock runs beside another, which is called the first."""

from dataclasses import dataclass, replace

import numpy as np

from cbss.recording.clocks.fitting import fit
from cbss.recording.clocks.pair import ANGLES, SIZE, SketchPair, turn
from cbss.recording.clocks.sketch import RATE, Sketch
from cbss.recording.clocks.tracking import SHARED, LagTrack, find_anchor, follow
from cbss.signal import Array
from cbss.signal.spans import Spans

_KNOT_SECONDS = 60  # A clock's rate follows its temperature, which takes minutes.
_ONE_EVENT = 1.0  # Seconds.
_FAR = 1e6  # Seconds. Out to a knot so far away, a clock goes on with its mean drift.
_CLEAR_PATH = 8.0  # Deviations.
_LONGEST_PATH = 0.03 * RATE


@dataclass(frozen=True, eq=False)
class Clock:
    """The lag in seconds: straight between `knots`, plus `jumps` (time, size) at pauses."""

    knots: Array
    lags: Array
    jumps: tuple[tuple[float, float], ...]
    drift: float  # The mean, as a share: positive if this recorder takes more samples.
    doubt: float  # The standard error of that.
    confidence: float  # From 0 to 1, and a half at the least that counts as shared sound.
    pattern: Array  # The spectrum of the room's echoes between the two, once they are in step.

    @classmethod
    def steady(cls, offset: float = 0.0, drift: float = 0.0) -> "Clock":
        """Return the clock of a recorder that starts at `offset`, and keeps one rate."""
        knots = np.array([-_FAR, _FAR])
        return cls(knots, (knots - offset) * drift - offset, (), drift, 0.0, 1.0, 0j * ANGLES)

    def times(self, first_times: Array) -> Array:
        """Return this recorder's seconds at the first recorder's."""
        times = first_times + np.interp(first_times, self.knots, self.lags)
        for time, size in self.jumps:  # While it is paused, its time stands still.
            since = first_times - time
            times += size * (since >= 0) if size > 0 else -since.clip(0, -size)
        return times

    def first_time(self, times: Array | float) -> Array:
        """Return the first recorder's seconds at this one's. It is the inverse of `times`."""
        edges = [edge for time, size in self.jumps for edge in (time - 1e-9, time, time - size)]
        corners = np.union1d(self.knots, edges)
        return np.asarray(np.interp(times, self.times(corners), corners))

    @property
    def pauses(self) -> Spans:
        """The first recorder's spans of which this one has nothing."""
        return [(time, time - size) for time, size in self.told_jumps if size < 0]

    @property
    def told_jumps(self) -> Spans:
        """The jumps that are worth reporting: those larger than a rounding error."""
        return [jump for jump in self.jumps if abs(jump[1]) > 2 / RATE]

    def after(self, guide: "Clock") -> "Clock":
        """Convert this clock, measured against the `guide`'s recorder, to the first recorder's."""
        knots = np.union1d(guide.knots, guide.first_time(self.knots))
        lags = np.interp(knots, guide.knots, guide.lags)
        lags += np.interp(guide.times(knots), self.knots, self.lags)
        own = [(float(guide.first_time(time)), size) for time, size in self.jumps]
        jumps = _netted([*guide.jumps, *own])
        drift, doubt = self.drift + guide.drift, float(np.hypot(self.doubt, guide.doubt))
        confidence = min(self.confidence, guide.confidence)
        return Clock(knots, lags, jumps, drift, doubt, confidence, self.pattern)

    def through(self, pauses: Spans) -> "Clock":
        """Return this clock as if the first recorder had kept running during its `pauses`."""
        clock = self
        for time, length in reversed(pauses):
            place = np.searchsorted(clock.knots, time)
            lag = np.interp(time, clock.knots, clock.lags)
            knots = clock.knots + length * (clock.knots >= time)
            # The jump at the pause itself stays there, to be netted against it.
            later = [(at + length * (at > time + _ONE_EVENT), size) for at, size in clock.jumps]
            clock = replace(
                clock,
                knots=np.insert(knots, place, [time, time + length]),
                lags=np.insert(clock.lags, place, [lag, lag]),
                jumps=_netted([*later, (time, -length)]),
            )
        return clock

    @property
    def offset(self) -> float:
        """The first recorder's seconds at this one's first sample."""
        return float(self.first_time(0))


def _netted(jumps: Spans) -> tuple[tuple[float, float], ...]:
    """Sum the jumps that are one event."""
    result: Spans = []
    for time, size in sorted(jumps):
        if result and time - result[-1][0] < _ONE_EVENT:
            time, size = result[-1][0], size + result.pop()[1]
        result.append((time, size))
    return tuple(result)


def compare(first: Sketch, other: Sketch) -> Clock | None:
    """Return the other's clock, or None if the two share no sound."""
    if min(first.length, other.length) < SIZE:
        return None
    pair = SketchPair(first, other)
    anchor = find_anchor(pair)
    if anchor.confidence < SHARED:
        return None
    track = follow(pair, anchor)
    places, lags = np.transpose(sorted((s.place, s.lag) for s in track.segments))
    seams = [RATE * seam for seam in first.seams]
    seams += [float(np.interp(RATE * seam, places + lags, places)) for seam in other.seams]
    track.jumps += [seam for seam in seams if places[0] < seam < places[-1]]
    knots = np.linspace(0, first.length, max(round(first.seconds / _KNOT_SECONDS), 1) + 1)
    lags, sizes, drift, doubt, shifts = fit(track, knots, anchor.drift)
    patterns = np.array([segment.echoes for segment in track.segments])
    jumps = sorted(map(tuple, (np.transpose([track.jumps, sizes]) / RATE).tolist()))
    earliest = _earliest(track)
    lags = (lags + earliest) / RATE
    return Clock(
        knots=np.r_[-_FAR, knots / RATE, _FAR],
        lags=np.r_[lags[0] - _FAR * drift, lags, lags[-1] + (_FAR - first.seconds) * drift],
        jumps=tuple(jumps),
        drift=drift,
        doubt=doubt,
        confidence=1 - SHARED / (2 * anchor.confidence),
        pattern=(patterns * turn(shifts + earliest)).sum(axis=0),
    )


def _earliest(track: LagTrack) -> float:
    """Return the shift after which no talker is heard earlier than in the first recording.

    Sound takes some milliseconds from one recorder to the other, and in both directions. So no
    offset is the true one. This one keeps the other recorder's talker where the first hears them.
    """
    shifts, heights = np.transpose([segment.direct for segment in track.segments])
    clear = np.sort(shifts[(heights > _CLEAR_PATH) & (np.abs(shifts) < _LONGEST_PATH)])
    return float(clear[len(clear) // 20]) if len(clear) else 0.0
