"""Choose what to learn from: all of a short recording, or active excerpts of a long one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cbss.recording.recording import Recording
from cbss.settings.limits import CHUNK_SECONDS
from cbss.signal import Array, Signal
from cbss.signal.spans import STEP, Spans, runs

# Talk is chosen by pieces of a chunk, since there may be room for fewer chunks than talkers.
_PIECES = 4
PIECE_SECONDS = CHUNK_SECONDS / _PIECES

_ACTIVE_RANGE = 1e-3  # A chunk within 30 dB of the loud ones may be active,
_ABOVE_NOISE = 3.0  # if it also stands this far above the quietest tenth.
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # Its multiples fill a range most evenly.
_FADE_SECONDS = 0.05  # A hard cut would be a click that comes from no source.
_FEWEST_SECONDS, _FEWEST_CHUNKS = 1, 6  # With less left, spoiled sound is better than none.
_SILENCE = 1e-8  # 80 dB below the loud chunks: silence, not a pause.


@dataclass(frozen=True, eq=False)
class Excerpts:
    """Some of a recording in one piece, and the second that each `STEP` of it is from."""

    signal: Signal
    times: Array


def gather(
    prepared: Recording, seconds: float, *, within: Spans | None = None, talk: Array | None = None
) -> Excerpts:
    """Return at most `seconds` of the recording, without silence, DC or damage.

    They lie `within` some spans. With each talker's seconds of `talk` in each piece, they hold all.
    """
    found, rate = prepared.survey, prepared.rate
    starts = CHUNK_SECONDS * np.arange(len(found.signatures))
    first, last = np.transpose(within or [(0, np.inf)])[..., None]
    is_inside = ((starts < last) & (starts + CHUNK_SECONDS > first)).any(axis=0)
    is_chosen, count = is_inside.repeat(_PIECES), int(seconds // CHUNK_SECONDS)
    if within:
        edges = np.minimum([0, *np.ravel(within), np.inf], found.length / rate)
        outside = tuple((a, b) for a, b in edges.reshape(-1, 2).tolist() if a < b)
        prepared = replace(prepared, ignored=outside)
    if is_inside.sum() > count + 1 if within else found.sounding > seconds * rate:
        usable = _usable(prepared) * is_inside[:, None, None, None]
        if talk is None:
            is_chosen = np.isin(range(len(usable)), choose_chunks(usable, count)).repeat(_PIECES)
        else:
            pieces = usable.repeat(_PIECES, axis=0)[: talk.shape[1]]
            is_chosen = np.isin(range(len(is_chosen)), choose_chunks(pieces, count * _PIECES, talk))

    signal, weights, places = (
        np.concatenate(parts, axis=-1) for parts in zip(*_cut(prepared, is_chosen), strict=True)
    )
    if weights.min(initial=1) < 1 and np.count_nonzero(weights) >= _FEWEST_SECONDS * rate:
        signal, places = np.compress(weights > 0, signal * weights, axis=1), places[weights > 0]
    middles = np.arange(STEP * rate / 2, len(places), STEP * rate).astype(int)
    return Excerpts(signal, found.gaps.in_recording(places[middles]) / rate)


def _cut(prepared: Recording, is_chosen: Array) -> Iterator[tuple[Signal, Array, Array]]:
    """Yield the chosen pieces' samples, how far each is unspoiled, and its place without gaps."""
    rate, by_chunk = prepared.rate, is_chosen.reshape(-1, _PIECES)
    wanted = np.flatnonzero(by_chunk.any(axis=1)).tolist()

    def place(piece: int) -> int:
        return prepared.survey.gaps.sounding_before(round(piece * PIECE_SECONDS * rate))

    for index, (chunk, weights) in zip(wanted, prepared.chunks(set(wanted)), strict=False):
        start = place(index * _PIECES)
        for first, last in np.add(runs(by_chunk[index]), index * _PIECES).tolist():
            own = slice(place(first) - start, place(last) - start)
            sound = chunk[:, own]
            steps = np.arange(sound.shape[1], dtype=np.float32) / (_FADE_SECONDS * rate)
            for neighbour, ramp in ((first - 1, steps), (last, steps[::-1])):
                if 0 <= neighbour < len(is_chosen) and not is_chosen[neighbour]:
                    sound = sound * np.minimum(ramp, 1)
            yield sound, weights[own], place(first) + np.arange(len(steps))


def _usable(prepared: Recording) -> Array:
    """Return the signatures, with spoiled chunks made to look silent if enough others remain."""
    signatures = prepared.survey.signatures
    is_sound = np.ones(len(signatures), bool)
    for first, last in (prepared.spoiled // CHUNK_SECONDS).astype(int):
        is_sound[first : last + 1] = False
    return (
        signatures * is_sound[:, None, None, None]
        if is_sound.sum() >= _FEWEST_CHUNKS
        else signatures
    )


def choose_chunks(signatures: Array, count: int, talk: Array | None = None) -> list[int]:
    """Return up to `count` active chunks: some evenly spread, and the rest for new places.

    The second part finds a talker who speaks too little to be met by even spacing.
    """
    energies = np.einsum("nfii->n", signatures).real.astype(float)
    loud = np.sort(energies)[-min(count, len(energies)) :]
    level = np.median(loud[loud >= _SILENCE * loud[-1]])
    noise = np.quantile(energies[energies >= _SILENCE * level], 0.1)
    threshold = max(_ACTIVE_RANGE * level, min(_ABOVE_NOISE * noise, level / _ABOVE_NOISE))
    active = np.flatnonzero(energies >= threshold)
    if talk is not None:
        active = np.union1d(active, np.flatnonzero((energies > 0) & talk.any(axis=0)))
    if len(active) <= count or not level:
        return list(active[:count])

    floor, even = 1e-6 * level * np.eye(signatures.shape[-1]), count - count // 3
    if talk is not None:  # A place is then a talker, however softly they speak.
        signatures = talk.T[:, None, :, None] * np.eye(len(talk))
        floor, even = 0.1 * np.eye(len(talk)), max(count // 3, 1)
    # One from each stretch, at a varying place: a fixed stride could fall in step with a loop.
    places = np.arange(1, even + 1) * _GOLDEN_RATIO % 1
    stretches = zip(np.array_split(active, even), places, strict=True)
    chosen = [stretch[int(place * len(stretch))] for stretch, place in stretches]
    while len(chosen) < count:
        known = np.linalg.inv(signatures[chosen].sum(axis=0) + floor)
        surprise = np.einsum("fij,nfji->nf", known, signatures).real
        novelty = np.log1p(np.abs(surprise)).sum(axis=1)
        candidates = np.setdiff1d(active, chosen)
        chosen.append(candidates[novelty[candidates].argmax()])
    return chosen
