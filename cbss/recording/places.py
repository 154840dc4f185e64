"""Where sound comes from, and whether anybody moves: told by the patterns of echoes."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cbss.recording.damage.section import BLOCK, Section
from cbss.settings.limits import CHUNK_SECONDS
from cbss.signal import Array
from cbss.signal.smoothing import moving_average
from cbss.signal.threads import split

Spans = list[tuple[float, float]]

# In blocks of a quarter of a second.
_HORIZON = 120  # That is compared on each side of a moment.
_SHORTEST = 28  # Scene.
_ONE_TURN = 20  # A place that is heard again after this long was not just somebody's turn.
_BEST = 6  # Matches that are averaged.
_STRIDE = 4
_COMMON = 0.7  # Of the mean pattern, which tells of the microphones rather than of a place.
_CHANGED, _SAME = 0.25, 0.1  # The share of the sound whose place is on one side only.
_FEW_WORDS = 13
_FEWEST_CHUNKS, _MOST_SAMPLES, _MOST_RARE = 4, 500, 2
_USUAL = 0.02  # The share of all patterns that a usual place has.
_STANDS_OUT = 1.6
_SOON, _LATER = 1, 5
# How well a pattern lasts from soon to later if people sit still, at little and much overlap.
_SETTLED, _OVERLAP = (0.74, 0.85), (0.2, 0.28)


@dataclass(frozen=True)
class Movement:
    """The spans of each arrangement of places in seconds, and how well places last."""

    scenes: tuple[Spans, ...] = ([(0.0, np.inf)],)
    lasting: float = 1.0

    @property
    def changes(self) -> list[float]:
        """The moments at which somebody changes place."""
        return sorted(start for spans in self.scenes for start, _ in spans)[1:]

    def is_restless(self, overlap: float = 1.0) -> bool:
        """Say whether places drift all the time. Where talkers take turns, they seem to anyway."""
        return bool(self.lasting < np.interp(overlap, _OVERLAP, _SETTLED))


@dataclass(frozen=True, eq=False)
class Coverage:
    """Each chunk's covariance of the usual places, and the moments at which a rare one is heard."""

    places: Array  # (chunk, 1, place, place)
    rare: list[float]


class Places:
    """Keeps the pattern of one pair of microphones, block by block."""

    def __init__(self) -> None:
        self._pair: tuple[int, int] | None = None
        self._patterns: list[Array] = []
        self._times: list[Array] = []

    def listen(self, section: Section) -> None:
        """Look at the next minute."""
        live = np.flatnonzero(section.coheres).tolist()
        if not self._pair and len(live) > 1:
            self._pair = live[0], live[max(len(live) // 2, min(len(live) - 1, 2))]
        if self._pair:
            echoes = section.pair(*self._pair).echoes.astype(np.complex64)
            self._patterns.append(echoes.view(np.float32).astype(np.float16))
            self._times.append(section.start + section.step * BLOCK * np.arange(len(echoes)))

    def coverage(self, chunks: int) -> Coverage | None:
        """Say which places each chunk holds, if the recording is long enough to choose from."""
        if not self._patterns or chunks < _FEWEST_CHUNKS:
            return None
        patterns, times = np.concatenate(self._patterns), np.concatenate(self._times)
        sample = patterns[:: -(-len(patterns) // _MOST_SAMPLES)].astype(np.float32)
        weights, vectors = np.linalg.eigh(sample @ sample.T)
        usual = slice(-max(int(np.sum(weights > _USUAL * weights.sum())), 1), None)
        axes = sample.T @ vectors[:, usual] / np.sqrt(weights[usual] + 1e-20)
        places, steadiness = np.zeros((chunks, 1, *[axes.shape[1]] * 2)), np.zeros(len(times))
        for part in split(len(times), 8 * _HORIZON):
            own = patterns[part].astype(np.float32)
            known = own @ axes
            index = np.minimum(times[part] // CHUNK_SECONDS, chunks - 1).astype(int)
            np.add.at(places[:, 0], index, known[:, :, None] * known[:, None])
            own -= known @ axes.T  # What is left is chance, unless it stays the same for a while.
            mean, total = (
                moving_average(own, _FEW_WORDS),
                moving_average(np.vecdot(own, own), _FEW_WORDS),
            )
            steadiness[part] = _FEW_WORDS * np.vecdot(mean, mean) / (total + 1e-9)
        threshold, rare = _STANDS_OUT * max(np.quantile(steadiness, 0.9), 1.1), list[float]()
        while len(rare) < _MOST_RARE and steadiness.max() > threshold:
            rare.append(float(times[steadiness.argmax()]))
            steadiness[np.abs(times - rare[-1]) < CHUNK_SECONDS] = 0
        return Coverage(places, rare)

    def report(self, excused: list[float]) -> Movement:
        """Say what moved. Near the `excused` moments, damage changed the patterns."""
        if not self._patterns:
            return Movement()
        patterns, times = np.concatenate(self._patterns), np.concatenate(self._times)
        cuts = [cut for cut in _cuts(patterns) if all(abs(times[cut] - t) > 3 for t in excused)]
        edges, moments = [0, *cuts, len(times)], [0.0, *times[cuts].tolist(), np.inf]
        samples: list[Array] = []
        scenes: list[Spans] = []
        for n, (first, last) in enumerate(pairwise(edges)):
            sample = patterns[first + 2 : last - 2][:: -(-(last - first) // (2 * _HORIZON))]
            gaps = [max(_Sides(np.concatenate([old, sample])).change(len(old))) for old in samples]
            if min(gaps, default=1) >= _SAME:
                samples.append(sample)
                scenes.append([])
                gaps.append(0)
            scenes[int(np.argmin(gaps))].append((moments[n], moments[n + 1]))
        return Movement(tuple(scenes) if len(scenes) > 1 else Movement().scenes, _lasting(patterns))


class _Sides:
    """Compares the blocks before a cut with those after it."""

    def __init__(self, patterns: Array) -> None:
        centred = patterns.astype(np.float32)
        centred -= _COMMON * centred.mean(axis=0)
        self.likeness = centred @ centred.T
        self._apart = np.abs(np.subtract.outer(*[np.arange(len(patterns))] * 2))

    def change(self, cut: int, horizon: int = 2 * _HORIZON) -> list[float]:
        """Return for each side the share of its sound that recurs there, and not on the other."""
        sides = slice(max(cut - horizon, 0), cut), slice(cut, cut + horizon)
        found = []
        for own, other in (sides, sides[::-1]):
            alike, apart = self.likeness[own, own], self._apart[own, own]
            recurring, near = (_best(alike * (apart >= least)) for least in (_ONE_TURN, 1))
            lost = np.maximum(recurring - 1.1 * _best(self.likeness[own, other]), 0)
            found.append(float(lost.sum() / (near.sum() + 1e-9)))
        return found

    def sharpest(self, cut: int) -> int:
        """Return the cut nearby at which each block best matches its own side."""
        low, high = cut - _SHORTEST // 2, cut + _SHORTEST // 2
        earlier, later = self.likeness[low:high, :low], self.likeness[low:high, high:]
        leads = _best(earlier[:, -_HORIZON:]) - _best(later[:, :_HORIZON])
        return low + int(np.cumsum(np.append(0, leads)).argmax())


def _best(likeness: Array) -> Array:
    return np.sort(likeness, axis=1)[:, -_BEST:].mean(axis=1)


def _cuts(patterns: Array) -> list[int]:
    """Return the blocks at which one place ends for good and another begins."""
    tries = []
    for first in range(0, len(patterns), 2 * _HORIZON):
        start = max(first - _HORIZON, 0)
        sides = _Sides(patterns[start : first + 3 * _HORIZON])
        last = min(first + 2 * _HORIZON, len(patterns) - _SHORTEST + 1)
        for cut in range(max(first, _SHORTEST), last, _STRIDE):
            score = min(sides.change(cut - start, _HORIZON))
            if score > _CHANGED:
                tries.append((score, start + sides.sharpest(cut - start)))
    cuts: list[int] = []
    for _, cut in sorted(tries, reverse=True):
        if all(abs(cut - other) > 2 * _SHORTEST for other in cuts):
            cuts.append(cut)
    return sorted(cuts)


def _lasting(patterns: Array) -> float:
    if len(patterns) < 2 * _SHORTEST:
        return 1.0
    soon, later = (
        np.quantile(np.einsum("ij,ij->i", patterns[lag:], patterns[:-lag], dtype=np.float32), 0.8)
        for lag in (_SOON, _LATER)
    )
    return float(later / soon) if soon > 0.1 else 1.0
