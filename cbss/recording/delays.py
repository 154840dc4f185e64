"""Find, by GCC-PHAT, the channels that hear the others late, as over a radio link or a call."""

from collections.abc import Iterable, Iterator
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbss.recording.recording import Recording
from cbss.recording.shifts import Shift
from cbss.settings.limits import CHUNK_SECONDS
from cbss.signal import Array, Signal
from cbss.signal.decimation import factor_for, lowered
from cbss.signal.gcc_phat import gcc, phat
from cbss.signal.streams import with_context

_LONGEST, _IN_STEP = 0.55, 0.025  # Seconds. Less than the latter is the way across a room.
_FRAME_SECONDS = 2
_SHARED, _PLAIN = 8.0, 6.5  # Deviations: over all excerpts, and in one frame.
_PROOF = 4  # Frames in which a lag is plain.
_SMALLEST_JUMP = 0.008  # Seconds. Less is a head that moves.
_LASTING, _GONE_FOR = 2, 12  # Frames with a plain lag that a new one needs, without the old one.


def find_delays(recording: Recording, sample: Signal, channels: list[int]) -> tuple[Shift, ...]:
    """Return the shifts that bring late channels forward. `sample` is some of the recording."""
    rate = recording.rate
    if sample.shape[1] < _FRAME_SECONDS * rate:
        return ()
    links = _links(sample, channels, rate)
    late = [(a, b) for a, b, lag in links if lag]
    if not late:
        return ()
    heard = dict(zip(late, _lags_by_second(recording.aligned_blocks(), late, rate), strict=True))
    lags = np.zeros((recording.channels, recording.survey.length // rate + 1))
    for a, b, lag in links:
        # Two channels that seldom sound together may match by chance, but not again and again.
        is_proven = lag and np.sum(np.abs(heard[a, b][:, 1] - lag) < _SMALLEST_JUMP) >= _PROOF
        lags[b] = lags[a] + (_steps(heard[a, b], lag, lags.shape[1]) if is_proven else 0)
    linked = sorted({channel for link in links for channel in link[:2]})
    advances = np.rint((lags[linked] - lags[linked].min()) * rate).astype(int)
    # Channels that are linked through a late one come out a few samples apart, by the room alone.
    advances[advances < _SMALLEST_JUMP * rate] = 0
    changes = np.diff(advances, prepend=0)
    return tuple(
        Shift(linked[row], second * rate, -int(changes[row, second]))
        for row, second in np.argwhere(changes).tolist()
    )


def _links(sample: Signal, channels: list[int], rate: int) -> list[tuple[int, int, float]]:
    """Return the strongest links that reach every channel, each from one that is placed already.

    The third value is by how many seconds the second channel is later, or 0 if it is in step.
    """
    phasors, found = _phasors(sample[channels], rate), []
    for (i, a), (j, b) in combinations(enumerate(channels), 2):
        lags, heights = _correlation(np.vecdot(phasors[i].T, phasors[j].T))
        near, best = heights[np.abs(lags) <= _IN_STEP].max(), heights.argmax()
        lag = float(lags[best]) if near < max(_SHARED, heights[best] / 2) else 0.0
        if heights[best] > _SHARED:
            found += [(heights[best], a, b, lag), (heights[best], b, a, -lag)]
    links, placed = [], set[int]()
    while open_ := [link for link in found if link[2] not in placed]:
        _, a, b, lag = max([link for link in open_ if link[1] in placed] or open_)
        links.append((a, b, lag))
        placed |= {a, b}
    return links


def _phasors(signal: Signal, rate: int) -> Array:
    """Return the phases (channel, frame, bin) of frames that begin at each second."""
    factor = factor_for(rate, 7000)
    low, second = lowered(signal, factor) if factor > 1 else signal, rate // factor
    frames = sliding_window_view(low, _FRAME_SECONDS * second, axis=1)[:, ::second]
    window = np.minimum(4 * np.hanning(frames.shape[2]), 1).astype(np.float32)
    return phat(np.fft.rfft(frames * window, norm="ortho")[..., : 4000 * _FRAME_SECONDS])


def _correlation(cross: Array) -> tuple[Array, Array]:
    return gcc(cross, 1 / _FRAME_SECONDS, (-_LONGEST, _LONGEST), 2 * cross.shape[-1])


def _lags_by_second(
    blocks: Iterable[Signal], pairs: list[tuple[int, int]], rate: int
) -> Iterator[Array]:
    """Yield for each pair the seconds at which its lag is plain, and that lag, (·, 2)."""
    found: list[list[tuple[float, float]]] = [[] for _ in pairs]
    for window in with_context(blocks, CHUNK_SECONDS * rate, rate):
        samples = window.samples[:, window.core.start :]
        for own, pair in zip(found, pairs, strict=True):
            if samples.shape[1] >= _FRAME_SECONDS * rate:
                first, second = _phasors(samples[list(pair)], rate)
                lags, heights = _correlation(first.conj() * second)
                middle = (window.start + window.core.start) // rate + 1
                plain = np.flatnonzero(heights.max(axis=1) > _PLAIN)
                own += zip(middle + plain, lags[heights[plain].argmax(axis=1)], strict=True)
    return (np.reshape(own, (-1, 2)) for own in found)


def _steps(heard: Array, usual: float, seconds: int) -> Array:
    """Return the lag in each second. Two lags that alternate are two talkers, and not a jump."""
    times, lags = heard[heard[:, 1] * np.sign(usual) > -_IN_STEP].T  # The rest go the other way.
    is_same = [np.abs(lags[n : n + _GONE_FOR] - lag) < _SMALLEST_JUMP for n, lag in enumerate(lags)]
    lasting = [n for n, same in enumerate(is_same) if same.sum() > _LASTING]
    steps = np.full(seconds, lags[lasting[0]] if lasting else usual)
    for n in lasting:
        is_old = np.abs(lags - steps[-1]) < _SMALLEST_JUMP
        if not is_old[n : n + _GONE_FOR].any():
            steps[round((times[:n][is_old[:n]][-1] + times[n]) / 2) :] = lags[n]
    return steps
