"""Fit one clock to a track's segments, by comparing them two at a time.

A head that moves shifts its pattern, as a clock does. But it also changes the pattern, which a
clock does not. So the more alike two segments are, the more their shift counts.
"""

from typing import NamedTuple

import numpy as np

from cbss.recording.clocks.pair import turn
from cbss.recording.clocks.tracking import LagTrack, Segment
from cbss.signal import Array

_PARTNERS = 64  # Of each segment: its neighbours, and ever fewer of those further off.
_STEP, _REACH = 0.25, 4.0  # Samples, of the shifts that are tried.
_FUSSINESS = 8  # The power of two segments' likeness that is their weight.
_STIFFNESS = 0.3
_FAINT = 1e-3
_FEWEST_SEGMENTS, _ROUGH_DOUBT = 4, 2e-5  # Fewer have no scatter to tell their doubt by.


class ClockFit(NamedTuple):
    """All in samples."""

    lags: Array  # At the knots.
    sizes: Array  # Of the jumps.
    drift: float
    doubt: float
    shifts: Array  # Of each segment, from the lag that it was heard at.


def fit(track: LagTrack, knots: Array, rough_drift: float) -> ClockFit:
    """Return the lags and jumps under which the segments that are alike agree best."""
    places, used = np.transpose([(segment.place, segment.lag) for segment in track.segments])
    hats = [np.interp(places, knots, unit) for unit in np.eye(len(knots))]
    design = np.transpose([*hats, *(places >= jump for jump in track.jumps)])
    a, b, apart, weights = _pairs(track.segments, np.argsort(places))

    def pulled(lags: Array, gaps: Array | float = 0) -> Array:
        forces = weights * (lags[a] - lags[b] + gaps)
        by_pairs = np.bincount(a, forces, len(lags)) - np.bincount(b, forces, len(lags))
        return by_pairs + _FAINT**2 * lags  # The tracker settles the rest.

    # The normal equations, since there are far more pairs than segments.
    normal = np.array([pulled(column) for column in design.T]) @ design
    units = np.eye(design.shape[1])[: len(knots)]
    bends, slopes = _STIFFNESS * np.diff(units, 2, axis=0), _FAINT**2 * np.diff(units, axis=0)
    values = np.linalg.lstsq(
        normal + bends.T @ bends + slopes.T @ slopes,
        design.T @ pulled(used, apart) + slopes.T @ (_FAINT**2 * rough_drift * np.diff(knots)),
    )[0]

    (lags, sizes), shifts = np.split(values, [len(knots)]), design @ values - used
    first, last = np.interp([places.min(), places.max() + 1], knots, lags)
    drift = (last - first) / (np.ptp(places) + 1) if len(places) > 1 else rough_drift
    doubt = _ROUGH_DOUBT
    if len(places) >= _FEWEST_SEGMENTS:
        misses = apart - (shifts[a] - shifts[b])
        doubt = np.sqrt(weights @ misses**2) / len(places) / places.std()
    return ClockFit(lags, sizes, float(drift), float(doubt), shifts)


def _pairs(segments: list[Segment], order: Array) -> tuple[Array, ...]:
    """Return pairs' two segments, by how much the first lags more, and their weights.

    The weights sum to the number of segments. Likeness is told by the echoes alone, since talkers
    who sit close together have nearly one direct path.
    """
    patterns = np.array([[s.heard for s in segments], [s.echoes for s in segments]])
    patterns /= np.linalg.norm(patterns, axis=2, keepdims=True) + 1e-30
    tried = np.arange(-_REACH, _REACH + _STEP, _STEP)
    probes = turn(tried).conj().view(np.float32).T
    found = []
    for distance in np.unique(np.geomspace(1, len(order), _PARTNERS).round().astype(int)):
        a, b = order[distance:], order[: len(order) - distance]
        matches, likenesses = (patterns[:, a] * patterns[:, b].conj()).view(np.float32) @ probes
        rows, best = np.arange(len(a)), matches[:, 1:-1].argmax(axis=1) + 1
        below, top, above = (matches[rows, best + side] for side in (-1, 0, 1))
        vertex = (above - below) / np.maximum(4 * top - 2 * (above + below), 1e-9)
        found.append((a, b, tried[best] + _STEP * vertex.clip(-1, 1), likenesses[rows, best]))
    a, b, apart, likeness = map(np.concatenate, zip(*found, strict=True))
    weights = likeness.clip(0).astype(float) ** _FUSSINESS
    # Evened out a little, or a few seconds in which somebody keeps still would decide alone.
    sums = np.bincount(np.append(a, b), np.tile(weights, 2)) + 1e-30
    weights /= np.cbrt(sums[a] * sums[b])
    return a, b, apart, weights * len(order) / (weights.sum() + 1e-30)
