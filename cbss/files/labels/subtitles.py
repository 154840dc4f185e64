"""WebVTT and SubRip (SRT) subtitles that name their speakers.

A cue names its speaker as `<v Ann>`, `[Ann]: ...`, `[Ann] ...` or `Ann: ...`. A cue with no name
goes on with the last speaker.
"""

import html
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

from cbss.files.labels.label import Label, LineError, seconds_of

_TIMING = re.compile(r"\s*(\S+?)\s*-->\s*(\S+)")
_CLOCK_TIMING = re.compile(r"\s*[0-9:.,]{4,20}\s*-->")
_VOICE = re.compile(r"<v(?:\.[^\s>]{0,100})?\s([^>]{1,200})>")
_MARKUP = re.compile(r"<[^<>]*>|\{\\[^{}]*\}")
_IN_BRACKETS = r"\[([^\]]{1,60})\](?::|\s*\w)"
_BEFORE_COLON = r"([^:：\[\]]{1,60})(?::(?:\s|$)|：)"
_NAME = re.compile(rf"(?:[-–]|>>)?\s*(?:{_IN_BRACKETS}|{_BEFORE_COLON})")
_SOUND = re.compile(r"[\[(].*[\])]|♪.*")  # A cue such as "[music]" holds no speech.


class _Cue(NamedTuple):
    line: int
    start: float
    stop: float
    texts: list[str]


def recognises(lines: Sequence[str]) -> bool:
    """Say whether any line times a cue."""
    return any(map(_CLOCK_TIMING.match, lines))


def read(lines: Sequence[str]) -> Iterator[Label]:
    """Yield a label for each speaker of each cue."""
    cues = list(_cues(lines))
    named = [_VOICE.findall(" ".join(cue.texts)) or [""] for cue in cues]
    if not any(map(any, named)):
        named = _written_names(cues)
    if not any(map(any, named)):
        raise LineError(cues[0].line, "begins subtitles that name no speaker; write 'Ann: Hello.'")
    speaker = ""
    for cue, names in zip(cues, named, strict=True):
        if not any(names) and all(_SOUND.fullmatch(_plain(text)) for text in cue.texts):
            continue
        speakers = [speaker := html.unescape(name).strip() or speaker for name in names]
        for own in filter(None, dict.fromkeys(speakers)):
            yield Label(cue.line, own, cue.start, cue.stop)


def _cues(lines: Sequence[str]) -> Iterator[_Cue]:
    for index, line in enumerate(lines):
        if _CLOCK_TIMING.match(line) or ("-->" in line and not _is_in_a_cue(lines, index)):
            times = timing.groups() if (timing := _TIMING.match(line)) else (line, line)
            start, stop = (seconds_of(time, index + 1) for time in times)
            following = (lines[n] for n in range(index + 1, len(lines)))
            texts = takewhile(
                lambda text: text.strip() and not _CLOCK_TIMING.match(text), following
            )
            yield _Cue(index + 1, start, stop, list(texts))


def _is_in_a_cue(lines: Sequence[str], index: int) -> bool:
    """Say whether a line follows text, and not a gap or a cue's number."""
    before = lines[index - 1].strip()
    return bool(before) and not before.isdecimal()


def _written_names(cues: Sequence[_Cue]) -> list[list[str]]:
    """Return the name that begins each line of each cue, or "". "So I said: no" has none."""
    matches = ((_NAME.match(_plain(text)) for text in cue.texts) for cue in cues)
    named = [[(match[1] or match[2]) if match else "" for match in own] for own in matches]
    counts = Counter(name for names in named for name in names)
    return [[n if counts[n] > 1 or _looks_like_name(n) else "" for n in own] for own in named]


def _looks_like_name(text: str) -> bool:
    return not any(word[0].islower() for word in text.split())


def _plain(text: str) -> str:
    return _MARKUP.sub("", text).strip()
