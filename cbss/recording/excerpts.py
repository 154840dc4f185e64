"""Choose what to learn from: all of a short recording, or active excerpts of a long one."""

from itertools import islice

import numpy as np

from cbss.recording.base import Recording
from cbss.recording.survey import Survey
from cbss.settings.limits import CHUNK_SECONDS
from cbss.signal import Array, Signal
from cbss.signal.filtering import rechunk

_ACTIVE_RANGE = 1e-3  # A chunk within 30 dB of the loud ones may be active,
_ABOVE_NOISE = 3.0  # if it also stands this far above the quietest tenth.
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # Its multiples fill a range most evenly.
_FADE_SECONDS = 0.05  # A hard cut would be a click that comes from no source.
_SILENCE = 1e-8  # 80 dB below the loud chunks: silence, not a pause.


def gather(recording: Recording, found: Survey, seconds: float) -> Signal:
    """Return at most `seconds` of the recording, without digital silence or DC."""
    chunks = found.cleaned(rechunk(recording.blocks(), CHUNK_SECONDS * recording.rate))
    if found.sounding <= seconds * recording.rate:
        return np.concatenate(list(chunks), axis=1)

    chosen = set(choose_chunks(found.signatures, int(seconds // CHUNK_SECONDS)))
    excerpts = []
    for index, chunk in enumerate(islice(chunks, max(chosen) + 1)):
        if index in chosen:
            steps = np.arange(chunk.shape[1], dtype=np.float32) / (_FADE_SECONDS * recording.rate)
            excerpts.append(chunk * np.minimum(np.minimum(steps, steps[::-1]), 1))
    return np.concatenate(excerpts, axis=1)


def choose_chunks(signatures: Array, count: int) -> list[int]:
    """Return up to `count` active chunks: two thirds evenly spread, the rest for new directions.

    The second part finds a talker who speaks too briefly to be met by even spacing.
    """
    energies = np.einsum("nfii->n", signatures).real.astype(float)
    loud = np.sort(energies)[-min(count, len(energies)) :]
    level = np.median(loud[loud >= _SILENCE * loud[-1]])
    noise = np.quantile(energies[energies >= _SILENCE * level], 0.1)
    threshold = max(_ACTIVE_RANGE * level, min(_ABOVE_NOISE * noise, level / _ABOVE_NOISE))
    active = np.flatnonzero(energies >= threshold)
    if len(active) <= count or not level:
        return list(active[:count])

    even = count - count // 3
    # One from each stretch, at a varying place: a fixed stride could fall in step with a loop.
    places = np.arange(1, even + 1) * _GOLDEN_RATIO % 1
    stretches = zip(np.array_split(active, even), places, strict=True)
    chosen = [stretch[int(place * len(stretch))] for stretch, place in stretches]
    floor = 1e-6 * level * np.eye(signatures.shape[-1])
    while len(chosen) < count:
        known = np.linalg.inv(signatures[chosen].sum(axis=0) + floor)
        surprise = np.einsum("fij,nfji->nf", known, signatures).real
        novelty = np.log1p(np.abs(surprise)).sum(axis=1)
        candidates = np.setdiff1d(active, chosen)
        chosen.append(candidates[novelty[candidates].argmax()])
    return chosen
