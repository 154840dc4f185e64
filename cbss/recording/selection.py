"""Choose what to learn from: all of a short recording, or active excerpts of a long one."""

from collections.abc import Iterator

import numpy as np

from cbss.recording.excerpts import Excerpts
from cbss.recording.recording import Recording
from cbss.settings.limits import CHUNK_SECONDS
from cbss.signal import Array, Signal
from cbss.signal.levels import noise_floor, speech_threshold
from cbss.signal.spans import STEP, Spans, runs
from cbss.signal.streams import spans_in

# Talk is chosen by pieces of a chunk, since there may be room for fewer chunks than talkers.
_PIECES = 4
PIECE_SECONDS = CHUNK_SECONDS / _PIECES

_ACTIVE_LIMITS = (1e-3, 1 / 3)  # See `speech_threshold`.
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # Its multiples fill a range most evenly.
_FADE_SECONDS = 0.05  # A hard cut would be a click that comes from no source.
_FEWEST_SECONDS, _FEWEST_CHUNKS = 1, 6  # With less left, spoiled sound is better than none.
_SILENCE = 1e-8  # 80 dB below the loud chunks: silence, not a pause.


def select_excerpts(
    recording: Recording, seconds: float, *, within: Spans | None = None, talk: Array | None = None
) -> Excerpts:
    """Return at most `seconds` of the recording, without silence, DC or damage.

    Args:
        recording: What to select from.
        seconds: The most to return.
        within: Select only from these spans.
        talk: The seconds for which each source is heard in each piece, (source, piece).
            With it, the excerpts hold every source.
    """
    rate, outside = recording.rate, list[tuple[float, float]]()
    if within:
        edges = np.minimum([0, *np.ravel(within), np.inf], recording.seconds)
        outside = [(a, b) for a, b in edges.reshape(-1, 2).tolist() if a < b]
    spoiled = np.concatenate([recording.spoiled, np.reshape(outside, (-1, 2))])
    is_chosen = _chosen_pieces(recording, seconds, within, talk, spoiled)
    cuts = zip(*_cut(recording, is_chosen), strict=True)
    signal, positions = (np.concatenate(parts, axis=-1) for parts in cuts)
    weights = recording.weights_outside(spoiled, positions)
    if weights.min(initial=1) < 1 and np.count_nonzero(weights) >= _FEWEST_SECONDS * rate:
        signal = np.compress(weights > 0, signal * weights, axis=1)
        positions = positions[weights > 0]
    middles = np.arange(STEP * rate / 2, len(positions), STEP * rate).astype(int)
    return Excerpts(signal, recording.time_at(positions[middles]), rate, seconds)


def _chosen_pieces(
    recording: Recording, seconds: float, within: Spans | None, talk: Array | None, spoiled: Array
) -> Array:
    """Say of each piece of the recording whether it goes into the excerpts."""
    survey, count = recording.survey, int(seconds // CHUNK_SECONDS)
    starts = CHUNK_SECONDS * np.arange(len(survey.energies))
    first, last = np.transpose(within or [(0, np.inf)])[..., None]
    is_inside = ((starts < last) & (starts + CHUNK_SECONDS > first)).any(axis=0)
    is_too_long = is_inside.sum() > count + 1 if within else survey.seconds > seconds
    if not is_too_long:
        return is_inside.repeat(_PIECES)
    usable = _usable(survey.energies, spoiled) * is_inside[:, None]
    if talk is None:
        return np.isin(range(len(usable)), choose_chunks(usable, count)).repeat(_PIECES)
    pieces = usable.repeat(_PIECES, axis=0)
    chosen = choose_chunks(pieces[: talk.shape[1]], count * _PIECES, talk)
    return np.isin(range(len(pieces)), chosen)


def _cut(recording: Recording, is_chosen: Array) -> Iterator[tuple[Signal, Array]]:
    """Yield each run of chosen pieces, faded in and out, and the position of each sample."""
    yield np.zeros((recording.channels, 0), np.float32), np.zeros(0, int)
    pieces = runs(is_chosen)
    spans = [[recording.position_at(piece * PIECE_SECONDS) for piece in run] for run in pieces]
    blocks = recording.blocks(mended=set((np.flatnonzero(is_chosen) // _PIECES).tolist()))
    sounds = spans_in(blocks, spans)
    for (first, last), (start, _), sound in zip(pieces, spans, sounds, strict=False):
        ramp = np.arange(sound.shape[1], dtype=np.float32) / (_FADE_SECONDS * recording.rate)
        if first > 0:
            sound *= np.minimum(ramp, 1)
        if last < len(is_chosen):
            sound *= np.minimum(ramp[::-1], 1)
        yield sound.reshape(recording.channels, len(ramp)), start + np.arange(len(ramp))


def _usable(energies: Array, spoiled: Array) -> Array:
    """Return the energies, with spoiled chunks made to look silent if enough others remain."""
    is_sound = np.ones((len(energies), 1), bool)
    for first, last in (spoiled // CHUNK_SECONDS).astype(int):
        is_sound[first : last + 1] = False
    return energies * is_sound if is_sound.sum() >= _FEWEST_CHUNKS else energies


def choose_chunks(energies: Array, count: int, talk: Array | None = None) -> list[int]:
    """Return up to `count` active chunks: some evenly spread, and the rest for what those lack.

    That is the sound of a channel, by `energies` (chunk, channel), or else a source's `talk`.
    """
    totals = energies.sum(axis=1)
    loud = np.sort(totals)[-min(count, len(totals)) :]
    level = np.median(loud[loud >= _SILENCE * loud[-1]])
    noise = noise_floor(totals[totals >= _SILENCE * level])
    active = np.flatnonzero(totals >= speech_threshold(noise, level, _ACTIVE_LIMITS))
    amounts, floor, even = energies, 1e-6 * level, count - count // 3
    if talk is not None:  # However softly somebody speaks.
        active = np.union1d(active, np.flatnonzero((totals > 0) & talk.any(axis=0)))
        amounts, floor, even = talk.T, 0.1, max(count // 3, 1)
    if len(active) <= count or not level:
        return list(active[:count])

    # One from each stretch, at a varying place: a fixed stride could fall in step with a loop.
    places = np.arange(1, even + 1) * _GOLDEN_RATIO % 1
    stretches = zip(np.array_split(active, even), places, strict=True)
    chosen = [stretch[int(place * len(stretch))] for stretch, place in stretches]
    while len(chosen) < count:
        candidates = np.setdiff1d(active, chosen)
        novelty = amounts[candidates] @ (1 / (amounts[chosen].sum(axis=0) + floor))
        chosen.append(candidates[novelty.argmax()])
    return chosen
