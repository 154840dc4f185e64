"""Recognise each talker's clips, laid end to end, and put the words back at their times as cues.

Whisper errs less, and is several times as quick, with a full window of one talker than with a clip.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import compress, zip_longest

import numpy as np

from cbss.exports.clips import Clip
from cbss.files.labels.minutes import Cue
from cbss.files.text import without_controls
from cbss.signal import Array
from cbss.signal.levels import frame_power, loud_level
from cbss.signal.pitch import Melody
from cbss.signal.resampling import at_rate
from cbss.signal.spans import STEP, covered
from cbss.transcription.whisper import RATE, WINDOW_SECONDS, Word

_LONGEST_TEXT, _LONGEST_SECONDS = 80, 7  # Of a cue.
_SENTENCE = 30  # Letters. A cue with so many ends with its sentence.
_LETTER_SECONDS = 0.09  # At most. What a word has beyond that is the pause before it.
_SILENT = 1e-3  # Of the loud frames' power. A word in which no frame has more was invented.
_LOOP = re.compile(r"(\W.{1,80}?)\1{3,}")  # Something said four times in a row.


def windows_of(clips: Sequence[Clip], rate: int) -> list[list[Clip]]:
    """Pack each speaker's clips, in their order, into the recogniser's windows."""
    windows = list[list[Clip]]()
    for clip in sorted(clips, key=lambda clip: clip.speaker.track.source):
        both = [*windows[-1], clip] if windows else []
        is_same = both and both[0].speaker.track == clip.speaker.track
        if is_same and length_of(both) < WINDOW_SECONDS * rate:
            windows[-1] = both
        else:
            windows.append([clip])
    return windows


def length_of(window: Sequence[Clip]) -> int:
    """Return the number of a window's samples, at its track's rate."""
    return sum(clip.samples[1] - clip.samples[0] for clip in window)


def samples_of(window: Sequence[Clip]) -> Array:
    """Return a window's sound at the recogniser's rate."""
    track = window[0].speaker.track
    blocks, length = track.blocks([clip.samples for clip in window]), length_of(window)
    return np.hstack(list(at_rate(blocks, 1, track.rate, RATE, -(-length * RATE // track.rate))))[0]


def cues_in(window: Sequence[Clip], recognise: Callable[[Array], list[Word]]) -> list[Cue]:
    """Return what is said in a window. If the recogniser loops, each half is heard alone."""
    samples, rate = samples_of(window), window[0].speaker.track.rate
    is_long = len(samples) > _LONGEST_SECONDS * RATE
    if not samples.any() or (is_long and not Melody.of(samples, RATE).is_voice):
        return []
    words = recognise(samples)
    if (half := len(window) // 2) and _LOOP.search("".join(word.text for word in words)):
        return cues_in(window[:half], recognise) + cues_in(window[half:], recognise)

    edges = np.cumsum([0, *(length_of([clip]) / rate for clip in window)])
    powers = frame_power(samples[None], STEP * RATE)[0]
    speech = STEP * np.flatnonzero(powers > _SILENT * loud_level(powers))
    by_clip: list[list[Word]] = [[] for _ in window]
    for text, start, stop in _without_loops(words):
        # Whisper lets a word begin where the last one ends, and may be a few frames off.
        start = max(start, stop - _LETTER_SECONDS * (len(text) + 1))
        if len(heard := speech[(speech > start - 3 * STEP) & (speech < stop + 3 * STEP)]):
            last = heard[np.abs(heard - (stop - 3 * STEP)).argmin()]
            n = int(np.searchsorted(edges[:-1], last, "right")) - 1
            first = max(heard[heard >= edges[n]][0], min(start, last))
            span = np.array([first, min(max(stop, first + STEP), edges[n + 1])]) - edges[n]
            by_clip[n].append(Word(text, *(span + window[n].samples[0] / rate)))
    return [cue for clip, own in zip(window, by_clip, strict=True) for cue in _cues(clip, own)]


def _without_loops(words: list[Word]) -> list[Word]:
    """Keep the first two rounds of each loop, since people do repeat themselves."""
    starts = np.cumsum([0, *(len(word.text) for word in words)])[:-1]
    loops = _LOOP.finditer("".join(word.text for word in words))
    spans = np.reshape([(m.start() + 2 * len(m[1]), m.end()) for m in loops], (-1, 2))
    return list(compress(words, ~covered(spans, starts)))


def _cues(clip: Clip, words: list[Word]) -> Iterator[Cue]:
    text, start = "", 0.0
    for word, following in zip_longest(words, words[1:]):
        text, start = text + word.text, start if text else word.start
        is_full = not following or len(text + following.text) > _LONGEST_TEXT
        is_whole = len(text) > _SENTENCE and text.endswith(tuple(".?!。？！"))
        if is_full or is_whole or following.stop - start > _LONGEST_SECONDS:
            if any(map(str.isalnum, text)):
                stop = max(word.stop, start + STEP)
                yield Cue(start, stop, clip.speaker.name, " ".join(without_controls(text).split()))
            text = ""
