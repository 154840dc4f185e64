"""Follow the lag between two recorders, outward from one place where it is certain."""

from copy import copy
from dataclasses import dataclass, field

import numpy as np

from cbss.recording.clocks.offset import lag_within, proposals
from cbss.recording.clocks.pair import HOP, SketchPair, centre_of, echoes, peaks, turn
from cbss.recording.clocks.sketch import RATE
from cbss.signal import Array, power
from cbss.signal.geometry import ALIKE_BINS

SHARED = 7.0  # Deviations. Unrelated sound stays below 5.
_ANCHOR_FRAMES, _FRAMES = 96, 16  # 12 s, and 2 s for a segment.
_WRONG_LAG = RATE // 2  # Samples. So much later, a room has next to no echo left.
_NEARBY = 7 * RATE  # Samples to each side, in which a lost lag is looked for first.
_DRIFT_STEP, _DRIFT_STEPS = 4e-6, 75  # To each side.
_FOUND, _JUMPED, _SURELY_JUMPED = 4.0, 8.0, 12.0  # Deviations.
_ACROSS_A_ROOM = 80  # Samples. A smaller jump might be another talker, and needs more proof.
# The tracker's doubts: of a measured lag in samples, of the first drift, and of its next change.
_LAG_DOUBT, _DRIFT_DOUBT, _WANDER = 0.2, 4e-6, 5e-8


@dataclass(frozen=True)
class Anchor:
    """A place, the lag and drift there, and how many deviations the match stands out."""

    place: int
    lag: float
    drift: float
    confidence: float


@dataclass(frozen=True, eq=False)
class Segment:
    """A few seconds: their centre, their lag, their cross-spectrum there, and its two parts."""

    place: float
    lag: float
    heard: Array
    echoes: Array
    direct: tuple[float, float]


@dataclass
class LagTrack:
    """All segments, and each place where the lag jumps."""

    segments: list[Segment] = field(default_factory=list)
    jumps: list[float] = field(default_factory=list)


def find_anchor(pair: SketchPair) -> Anchor:
    """Try the onsets' proposals, and no offset at all, which suits sound without onsets too."""
    shortest = min(pair.first.length, pair.other.length)
    best = Anchor(0, 0, 0, 0)
    for place, lag in (*proposals(pair.first, pair.other), (shortest // 2, 0)):
        if (anchor := _verified(pair, place, lag)).confidence > best.confidence:
            best = anchor
        if best.confidence > 2 * SHARED:
            break
    return best


def _verified(pair: SketchPair, place: int, lag: float) -> Anchor:
    """Measure a proposal by its direct path, or else by the coherence of all its echoes.

    Far from the talkers no path stands out. But then the many faint ones keep each bin's phase
    steady, as they do not under a wrong lag. Hum and held notes are steady under both.
    """
    drift, summed, coherence = _summed(pair, place, lag)
    shift, height = max(peaks(summed)[0], peaks(-summed)[0], key=lambda peak: peak[1])
    if height < SHARED:
        shift = centre_of(summed)
    if height < 2 * SHARED:
        excess = coherence - _summed(pair, place, lag + _WRONG_LAG)[2]
        doubt = (excess.std() + 1e-30) / np.sqrt(len(excess) / ALIKE_BINS)
        height = max(height, excess.mean() / doubt)
    return Anchor(place, lag + shift, drift, float(height))


def _summed(pair: SketchPair, place: int, lag: float) -> tuple[float, Array, Array]:
    """Return the drift under which some cross-spectra add up best, their sum, and its coherence.

    That is each bin's, in units of chance, and on a scale that blunts the few high ones.
    """
    times = (np.arange(_ANCHOR_FRAMES) - _ANCHOR_FRAMES // 2) * HOP
    cross = pair.cross(place + times, np.full(len(times), lag))
    turned, step = cross * turn(-_DRIFT_STEPS * _DRIFT_STEP * times), turn(_DRIFT_STEP * times)
    sums = []
    for _ in range(2 * _DRIFT_STEPS + 1):
        sums.append(turned.sum(axis=0))
        turned *= step
    best = int(power(np.array(sums)).sum(axis=1).argmax())
    coherence = np.log1p(power(sums[best]) / (power(cross).sum(axis=0) + 1e-30))
    return (best - _DRIFT_STEPS) * _DRIFT_STEP, sums[best], coherence


def follow(pair: SketchPair, anchor: Anchor) -> LagTrack:
    """Walk from the anchor to the end, and then to the start."""
    track, template, jumps = LagTrack(), np.zeros(HOP + 1, np.complex64), []
    for direction in (1, -1):
        step = direction * _FRAMES * HOP
        place = anchor.place - (step if direction > 0 else 0)
        tracker = _Tracker(anchor.lag + anchor.drift * (place - anchor.place), anchor.drift)
        confirmed = place
        while True:
            place += step
            tracker.advance(step)
            # After a pause, the other may go on with whatever it has not been heard to hold.
            reached = int(confirmed + tracker.lag)
            rest = range(reached - step, pair.other.length) if step > 0 else range(reached - step)
            is_inside = 0 <= place + tracker.lag < pair.other.length
            goes_on = 0 <= place < pair.first.length and (is_inside or len(rest) > 3 * abs(step))
            if not goes_on and place != anchor.place:
                break
            if pair.first.progress:
                walked = place - anchor.place if step > 0 else pair.first.length - place
                pair.first.progress(walked // RATE, pair.first.length // RATE)
            is_lost = abs(place - confirmed) > abs(step) and (place - confirmed) // step % 2 == 0
            lag, jump = _measure(pair, place, tracker, template, rest if is_lost else None)
            if lag is None and not is_inside and place != anchor.place:
                continue
            if jump:
                jumps.append(((confirmed, place), copy(tracker), jump))
                tracker.lag += jump
            if lag is not None:
                tracker.correct(lag)
                confirmed = place
            track.segments.append(_segment(pair, place, tracker.lag, tracker.drift))
            template += track.segments[-1].echoes
    for (before, after), tracker, jump in jumps:  # Only now does the template know every talker.
        track.jumps.append(at := _locate(pair, (before, after), tracker, jump, template))
        for n, old in enumerate(track.segments):
            if min(before, after) <= old.place <= max(before, after):
                is_beyond = (old.place >= at) == (after > before)
                lag = tracker.lag + tracker.drift * (old.place - after) + jump * is_beyond
                track.segments[n] = _segment(pair, int(old.place), lag, tracker.drift)
    return track


def _segment(pair: SketchPair, place: int, lag: float, drift: float) -> Segment:
    heard = _heard(pair, place, lag, drift)
    return Segment(place, lag, heard, echoes(heard), peaks(heard)[0])


class _Tracker:
    """A Kalman filter of the lag and its drift."""

    def __init__(self, lag: float, drift: float) -> None:
        self.lag, self.drift = lag, drift
        self._doubt = np.diag([_LAG_DOUBT, _DRIFT_DOUBT]) ** 2

    @property
    def reach(self) -> float:
        return 1 + 3 * float(np.sqrt(self._doubt[0, 0]))

    def advance(self, samples: int) -> None:
        motion = np.array([[1, samples], [0, 1]])
        self.lag += samples * self.drift
        self._doubt = motion @ self._doubt @ motion.T + np.diag([0, _WANDER**2])

    def correct(self, lag: float) -> None:
        gains = self._doubt[0] / (self._doubt[0, 0] + _LAG_DOUBT**2)
        self.lag, self.drift = [self.lag, self.drift] + gains * (lag - self.lag)
        self._doubt -= np.outer(gains, self._doubt[0])


def _heard(pair: SketchPair, place: int, lag: float, drift: float) -> Array:
    times = np.arange(-_FRAMES // 2, _FRAMES // 2) * HOP + HOP // 2
    return pair.cross(place + times, lag + drift * times).sum(axis=0)


def _measure(
    pair: SketchPair, place: int, tracker: _Tracker, template: Array, rest: range | None
) -> tuple[float | None, float]:
    """Return the lag here if the talker has been heard before, and by how much it jumped.

    If it is not found nearby, it is looked for in the `rest` of the other.
    """

    def match(lag: float) -> list[tuple[float, float]]:
        spectrum = echoes(_heard(pair, place, lag, tracker.drift)) * template.conj()
        return [(lag + shift, height) for shift, height in peaks(spectrum, tracker.reach)]

    def search(reach: int, within: range) -> tuple[float, float]:
        lag = lag_within(pair.first, pair.other, range(place - reach, place + reach), within)
        return (0, 0) if lag is None else match(lag)[0]

    (far, far_height), (near, near_height) = match(tracker.lag)
    if far_height < _JUMPED:
        there = int(place + tracker.lag)
        far, far_height = search(_FRAMES * HOP, range(there - _NEARBY, there + _NEARBY))
    if far_height < _JUMPED and near_height < _FOUND and rest:
        far, far_height = search(2 * _FRAMES * HOP, rest)
    jump = far - tracker.lag
    needed = _JUMPED if abs(jump) > _ACROSS_A_ROOM else _SURELY_JUMPED
    if far_height > max(needed, 2 * near_height) and abs(jump) > 2 * tracker.reach:
        return far, jump
    return (near if near_height > _FOUND else None), 0


def _locate(
    pair: SketchPair, places: tuple[int, int], tracker: _Tracker, jump: float, template: Array
) -> float:
    """Return the place at which the earlier lag ends. After a pause the later one begins later."""
    before, after = places
    margin, direction = _FRAMES * HOP // 2, np.sign(after - before)
    early, late = (0, jump) if direction > 0 else (jump, 0)
    pause = max(early - late, 0)  # Only the other's: one of the first takes none of its time.
    first = max(min(places), max(places) - pause - 30 * margin) if direction > 0 else min(places)
    last = min(max(places) - pause, first + 30 * margin)
    centres = np.arange(first - margin, max(last, first) + margin, HOP // 2).astype(int)

    def fit(places: Array, shift: float) -> Array:
        lags = tracker.lag + tracker.drift * (places - after) + shift
        return (pair.cross(places, lags) @ template.conj()).real

    return float(centres[np.cumsum(fit(centres, early) - fit(centres + int(pause), late)).argmax()])
