"""How one recorder's clock runs beside the first's."""

from dataclasses import dataclass

import numpy as np

from cbss.recording.clocks.pair import ANGLES, SIZE, Pair, turn
from cbss.recording.clocks.sketch import RATE, Sketch
from cbss.recording.clocks.tracking import SHARED, Track, find_anchor, follow
from cbss.signal import Array

_KNOT_SECONDS = 60  # A clock's rate follows its temperature, which takes minutes.
_STIFFNESS = 0.3
_ROUNDS = 12
_FEWEST_SEGMENTS, _ROUGH_DOUBT = 4, 2e-5  # Fewer have no scatter to tell their doubt by.
_CLEAR_PATH = 8.0  # Deviations.
_LONGEST_PATH = 0.03 * RATE


@dataclass(frozen=True, eq=False)
class Clock:
    """The lag in seconds: straight between `knots`, plus `jumps` (time, size) at lost buffers."""

    knots: Array
    lags: Array
    jumps: tuple[tuple[float, float], ...]
    drift: float  # The mean, as a share: positive if this recorder takes more samples.
    doubt: float  # The standard error of that.
    confidence: float  # From 0 to 1, and a half at the least that counts as shared sound.

    def times(self, first_times: Array) -> Array:
        """Return this recorder's seconds at the first recorder's."""
        times = first_times + np.interp(first_times, self.knots, self.lags)
        for time, size in self.jumps:
            times += size * (first_times >= time)
        return times

    @property
    def offset(self) -> float:
        """The first recorder's seconds at this one's first sample."""
        return float(-self.lags[0] / (1 + self.drift))


def compare(first: Sketch, other: Sketch) -> Clock | None:
    """Return the other's clock, or None if the two share no sound."""
    if min(first.length, other.length) < SIZE:
        return None
    pair = Pair(first, other)
    anchor = find_anchor(pair)
    if anchor.confidence < SHARED:
        return None
    track = follow(pair, anchor)
    knots = np.linspace(0, first.length, max(round(first.seconds / _KNOT_SECONDS), 1) + 1)
    values, drift, doubt = _fit(track, knots, anchor.drift)
    lags, sizes = np.split(values, [len(knots)])
    jumps = sorted(
        zip((np.array(track.jumps) / RATE).tolist(), (sizes / RATE).tolist(), strict=True)
    )
    confidence = 1 - SHARED / (2 * anchor.confidence)
    return Clock(
        knots / RATE, (lags + _earliest(track)) / RATE, tuple(jumps), drift, doubt, confidence
    )


def _fit(track: Track, knots: Array, rough_drift: float) -> tuple[Array, float, float]:
    """Fit the lags at the knots and the jumps' sizes, so that the patterns agree best."""
    places, used = np.transpose([(segment.place, segment.lag) for segment in track.segments])
    patterns = np.array([segment.pattern for segment in track.segments])
    hats = [np.interp(places, knots, unit) for unit in np.eye(len(knots))]
    design = np.transpose([*hats, *(places >= jump for jump in track.noticed)])
    units = np.eye(design.shape[1])[: len(knots)]
    slopes, bends = np.diff(units, axis=0), _STIFFNESS * np.diff(units, 2, axis=0)
    # A faint pull to the rough drift settles what a single segment leaves open.
    rules = np.vstack([bends, 1e-3 * slopes])
    wanted = np.append(np.zeros(len(bends)), 1e-3 * rough_drift * np.diff(knots))
    measured, weights = used, np.ones(len(used))
    for _ in range(_ROUNDS):
        system = np.vstack([design * weights[:, None], rules])
        values = np.linalg.lstsq(system, np.append(measured * weights, wanted))[0]
        fitted = design @ values
        turned = patterns * turn(fitted - used)
        agreement = turned * (turned.sum(axis=0) - turned).conj()
        sharpness = np.maximum(agreement.real @ ANGLES**2, 0)
        sharpness += 0.02 * sharpness.max() + 1e-30
        measured = fitted - np.clip(agreement.imag @ ANGLES / sharpness, -0.5, 0.5)
        weights = np.sqrt(sharpness / sharpness.mean())
    first, last = np.interp([places.min(), places.max() + 1], knots, values[: len(knots)])
    drift = (last - first) / (np.ptp(places) + 1) if len(places) > 1 else rough_drift
    scatter = np.sqrt(np.mean((weights * (measured - fitted)) ** 2) / max(len(places) - 2, 1))
    doubt = scatter / places.std() if len(places) >= _FEWEST_SEGMENTS else _ROUGH_DOUBT
    return values, float(drift), float(doubt)


def _earliest(track: Track) -> float:
    """Return the shift after which no talker is heard earlier than in the first recording.

    Sound takes some milliseconds from one recorder to the other, and in both directions. So no
    offset is the true one. This one keeps the other recorder's talker where the first hears them.
    """
    shifts, heights = np.transpose([segment.direct for segment in track.segments])
    clear = np.sort(shifts[(heights > _CLEAR_PATH) & (np.abs(shifts) < _LONGEST_PATH)])
    return float(clear[len(clear) // 20]) if len(clear) else 0.0
