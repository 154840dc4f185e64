"""Count sources: which outputs of a blind separation hold one, and which of those are voices?

An output holds a source if it dominates the sound at some time, with a pitch of its own. One that
only repeats a louder output's pitch is that talker's echo, or the same talker after a move.
"""

from dataclasses import dataclass

import numpy as np

from cbss.signal import Array, Signal, power
from cbss.signal.geometry import VOICE_HERTZ, short_stft
from cbss.signal.levels import noise_floor
from cbss.signal.pitch import Melody
from cbss.signal.smoothing import moving_average

_DOMINANT = 0.7  # An output dominates a point with this share of the power of all outputs,
_ABOVE_FLOOR = 12.0  # and this multiple of its own noise floor.
_RUN_FRAMES, _BEST_FRAMES = 15, 40  # An output is judged by its best 0.6 s, however long the rest.
# A source dominates this share of the band, at these levels below the loudest output.
_DOMINATED, _AT_DB = (0.25, 0.08), (-22, -12)
_NEARLY = 0.8  # Of that share. An output with more leaves a doubt.
_OWN_PITCH = 2 / 3  # Of its voiced frames, a source repeats any other's pitch in far fewer.
_FEWEST_SECONDS = 2.5  # A shorter clip has too few vowels to tell that by.
_LOUD_NOISE_DB = (13, 19)


@dataclass(frozen=True, kw_only=True)
class SourceCount:
    """The outputs from the most like a source to the least, and how many are sources."""

    ranking: list[int]
    count: int
    no_voices: list[int]  # The outputs that hold music or a noise.
    is_near_miss: bool  # A further output nearly counts.
    filled: int  # The outputs that those fill. Somebody who moves may fill several.
    own_pitch: float  # The least share of its voiced frames that any has to itself.
    snr_db: float  # The signal-to-noise ratio (SNR): the sources' power over the noise floor.

    @property
    def noisiness(self) -> float:
        """From 0 to 1: how loud the noise is."""
        return float(np.interp(self.snr_db, _LOUD_NOISE_DB, (1, 0)))

    @property
    def judged(self) -> list[int]:
        """The outputs that a run is judged by: the sources, and at least two."""
        return self.ranking[: max(self.count, 2)]


def count_sources(outputs: Signal, rate: int) -> SourceCount:
    """Count the outputs that hold a source."""
    stft = short_stft(rate / 2)  # Half the window shows the gaps between syllables.
    powers = power(stft.analyse(outputs, stft.band(rate, *VOICE_HERTZ)))
    powers = moving_average(moving_average(powers, 5, axis=1), 3, axis=2)
    floors = noise_floor(powers[:, ::3], axis=1)
    dominates = (powers > _DOMINANT * powers.sum(axis=0)) & (powers > _ABOVE_FLOOR * floors)
    levels = powers.sum(axis=2, dtype=float) + 1e-30
    decibels = 10 * np.log10(_best(levels) / _best(levels).max())
    dominated = _best(moving_average(dominates.mean(axis=2), _RUN_FRAMES, axis=1))
    ranking = np.argsort(-(powers * dominates).sum(axis=(1, 2), dtype=float), kind="stable")
    margins = dominated / np.interp(decibels, _AT_DB, _DOMINATED)

    melodies = {n: Melody.of(outputs[n], rate) for n in ranking.tolist() if margins[n] > _NEARLY}
    sources, shares = list[int](), dict[int, float]()
    for n, melody in melodies.items():
        louder = sources if outputs.shape[1] > _FEWEST_SECONDS * rate else []
        shares[n] = min((melody.share_apart_from(melodies[m]) for m in louder), default=1)
        if margins[n] > 1 and shares[n] > _OWN_PITCH:
            sources.append(n)
    dominant = [share for n, share in shares.items() if margins[n] > 1]

    speech = levels[sources or ranking[:1]].sum(axis=0).mean()
    return SourceCount(
        ranking=sources + [n for n in ranking.tolist() if n not in sources],
        count=len(sources),
        no_voices=[n for n, melody in melodies.items() if not melody.is_voice],
        is_near_miss=sum(share > _OWN_PITCH for share in shares.values()) > len(sources),
        filled=len(dominant),
        own_pitch=min(dominant, default=1),
        snr_db=float(10 * np.log10(speech / (floors.sum(dtype=float) + 1e-30))),
    )


def _best(values: Array) -> Array:
    return np.sort(values, axis=1)[:, -min(_BEST_FRAMES, values.shape[1] // 4 + 1)]
