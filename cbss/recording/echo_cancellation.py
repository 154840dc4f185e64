"""Echo cancellation for a call that echoes in both directions.

Aligning the channels for one echo makes the other one later still. That second echo comes after
the whole round trip, so a linear filter predicts it from the past of the two channels.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from cbss.methods.wpe import fit_wpe, predict
from cbss.recording.transform import Transform
from cbss.settings.limits import CHUNK_SECONDS, CONTEXT_SECONDS
from cbss.signal import Array, Signal, power
from cbss.signal.gcc_phat import gcc, phat
from cbss.signal.geometry import TREBLE_HERTZ, short_stft
from cbss.signal.smoothing import moving_average
from cbss.signal.stft import TightStft
from cbss.signal.streams import with_context
from cbss.signal.threads import Threads
from cbss.signal.windows import fast_size

_SHORTEST, _LONGEST = 0.08, 1.1  # Seconds of a round trip.
_PLAIN = 12.0  # Deviations.
_BEFORE, _AFTER = 2, 16  # Frames around the round trip.
_ROUNDS = 3
_FLOOR = 0.01  # With less, the faint echo of an echo in the pauses would shrink the filter.
_WORTH_IT = 0.003  # Of the channel's power.


@dataclass(frozen=True, eq=False)
class EchoPath:
    """The first channel of a `pair` has an echo of the second, which the `filter` predicts."""

    pair: list[int]
    stft: TightStft
    delay: int  # Frames, as `predict` takes them.
    filter: Array


def find_echo_paths(sample: Signal, delays: dict[int, float], rate: int) -> tuple[EchoPath, ...]:
    """Return the echoes that remain in a `sample` whose channels were advanced by `delays`."""
    size = fast_size(1.1 * sample.shape[1] + 2 * _LONGEST * rate)
    phasors = {c: phat(np.fft.rfft(sample[c], size)[: 4000 * size // rate]) for c in delays}
    found = []
    for a, b in permutations(delays, 2):
        shortest = max(delays[b] - delays[a], _SHORTEST)
        if delays[b] <= delays[a] or shortest >= _LONGEST:
            continue
        cross = phasors[a] * phasors[b].conj()
        lags, heights = gcc(cross, rate / size, (shortest, _LONGEST), len(cross))
        if heights.max(initial=0) > _PLAIN:
            found.append(_learned(sample, [a, b], lags[heights.argmax()], rate))
    return tuple(filter(None, found))


def _learned(sample: Signal, pair: list[int], seconds: float, rate: int) -> EchoPath | None:
    band = (stft := short_stft(rate, overlap=4)).band(rate, 0, TREBLE_HERTZ)
    middle = round(seconds * rate / stft.hop)
    lags, spectra = range(middle - _BEFORE, middle + _AFTER), stft.analyse(sample[pair], band)
    left = own = spectra[0]
    for _ in range(_ROUNDS):  # The echo is best heard while the channel's own talker is silent.
        variances = moving_average(power(left) / (power(own).mean(axis=0) + 1e-30), 9, axis=1)
        taps = fit_wpe(spectra, own[None], 1 / (variances + _FLOOR), lags, Threads())
        left = own - predict(taps, spectra, lags.start)[0]
    is_worth_it = power(left).sum() < (1 - _WORTH_IT) * power(own).sum()
    return EchoPath(pair, stft, lags.start, taps) if is_worth_it else None


@dataclass(frozen=True, eq=False)
class EchoCancellation(Transform):
    """Subtracts the echo that each of the `paths` predicts."""

    paths: tuple[EchoPath, ...]
    rate: int

    def apply(self, blocks: Iterable[Signal]) -> Iterator[Signal]:
        """Yield the channels without the echoes."""
        for window in with_context(blocks, CHUNK_SECONDS * self.rate, CONTEXT_SECONDS * self.rate):
            result, length = window.samples[:, window.core].copy(), window.samples.shape[1]
            for path in self.paths:
                spectra = path.stft.analyse(window.samples[path.pair], slice(path.filter.shape[-1]))
                echo = path.stft.synthesise(predict(path.filter, spectra, path.delay), length)
                result[path.pair[0]] -= echo[0, window.core]
            yield result
