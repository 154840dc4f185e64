"""Prove, over a whole recording, that some channels hold nothing that the others lack."""

from collections.abc import Iterator

import numpy as np

from cbss.recording.mixes import unexplained
from cbss.recording.stream import AudioStream
from cbss.recording.together import Merged
from cbss.settings.limits import LOUDEST
from cbss.signal import Array
from cbss.signal.levels import noise_floor
from cbss.signal.spans import runs
from cbss.signal.streams import rechunk

_STEP_SECONDS, _STEPS, _SAMPLES = 0.1, 50, 800  # Faders move little within a step.
_UNEXPLAINED, _FIRST_STEPS = 3e-3, 600  # A room never leaves so little.
# A sound of its own is this share of a channel, this far over its floor, and not 60 dB down.
_FOREIGN, _OVER_FLOOR, _AUDIBLE = 0.3, 30, 1e-6


def own_sound(audio: AudioStream, suspects: list[int], others: list[int]) -> list[list[float]]:
    """Return for each suspect channel the times at which no mix of the `others` explains it."""
    steps = list(_leftovers(audio, suspects, others, treble=False))
    if not steps:
        return [[] for _ in suspects]
    rests, wholes, loudest = np.concatenate(steps, axis=2)
    least = np.maximum(_OVER_FLOOR * noise_floor(rests), _AUDIBLE * loudest.max())
    is_own = (rests > _FOREIGN * wholes) & (rests > least)
    return [[a * _STEP_SECONDS for a, b in runs(row, 1) if b - a > 1] for row in is_own]


def is_mixdown(suspect: AudioStream, tracks: AudioStream) -> bool:
    """Say whether, moment by moment, plain gains on the tracks give the suspect's channels."""
    both, shares = Merged([suspect, tracks]), list[float]()
    suspects, others = list(range(suspect.channels)), list(range(suspect.channels, both.channels))
    # The treble, since the low notes of two near microphones are alike too.
    for step in _leftovers(both, suspects, others, treble=True):
        rests, wholes, _ = step.sum(axis=1)
        shares += (rests[wholes > 0] / wholes[wholes > 0]).tolist()
        if len(shares) >= _FIRST_STEPS:
            break
    is_like = bool(shares) and np.quantile(shares, 0.25) < _UNEXPLAINED
    return bool(is_like) and not any(own_sound(both, suspects, others))


def _leftovers(
    audio: AudioStream, suspects: list[int], others: list[int], *, treble: bool
) -> Iterator[Array]:
    """Yield the powers (3, suspect, step) of what is left, of the suspect, and of the loudest."""
    size, count = round(_STEP_SECONDS * audio.rate), len(others)
    for block in rechunk(audio.blocks(), _STEPS * size):
        if not (length := block.shape[1] // size):
            continue
        steps = block[:, : length * size].reshape(len(block), length, size)
        steps = (np.diff(steps) if treble else steps)[..., :: max(size // _SAMPLES, 1)]
        rows = steps[[*others, *suspects]].swapaxes(0, 1).astype(float)
        rows[~(np.abs(rows) <= LOUDEST)] = 0  # The survey refuses such samples.
        rows -= rows.mean(axis=2, keepdims=True)
        grams = rows @ rows.swapaxes(1, 2)
        powers, own = np.einsum("sii->is", grams), list(range(count, grams.shape[1]))
        rests = unexplained(grams, own, list(range(count)))
        yield np.stack(np.broadcast_arrays(rests, powers[count:], powers.max(axis=0)))
