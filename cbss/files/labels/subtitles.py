"""WebVTT and SubRip (SRT) subtitles that name their speakers.

A cue names its speaker as `<v Ann>`, `[Ann]: ...`, `[Ann] ...` or `Ann: ...`. A cue with no name
goes on with the last speaker.
"""

import html
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise, takewhile
from typing import NamedTuple

from cbss.files.labels.label import Label, LineError, seconds_of

_TIMING = re.compile(r"\s*(\S+?)\s*-->\s*(\S+)")
_CLOCK_TIMING = re.compile(r"\s*[0-9:.,]{4,20}\s*-->")
_UNPADDED = re.compile(r":[0-9][:.,]")
_VOICE = re.compile(r"<v(?:\.[^\s>]{0,100})?(?:\s([^>]{0,200}))?>")
_MARKUP = re.compile(r"<(?!\u2060)[^<>]*>|\{\\[^{}]*\}")
_NAME = re.compile(
    r"(?P<dash>[-–]|>>)?\s*(?:\[[a-z ]+\]\s*)*"  # Any sounds, such as "[laughs]", may come first.
    r"(?:\[(?P<bracketed>[^\]]{1,60})\]\s*(?P<colon>:|(?=\S))"
    r"|(?P<plain>[^:：\[\]]{1,60})(?::(?:\s+|$)|：))(?P<next>.?)"
)
_SOUND = re.compile(r"[\[(].*[\])]|♪.*")  # A cue such as "[music]" holds no speech.
_ENDS_SENTENCE = re.compile(r"""[.!?…。！？\])♪]["'”’»]*$""")
_PARTICLES = re.compile(r"d[aeiou]s?|de[lnr]|della|v[ao]n|te[nr]?|l[ae]|al|el|bin|ibn|zu|y|af|av")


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
    if any(_VOICE.search(text) for cue in cues for text in cue.texts):
        named = [_VOICE.findall(" ".join(cue.texts)) or [None] for cue in cues]
    else:
        named = _written_names(cues)
    speaker = ""
    for cue, names in zip(cues, named, strict=True):
        if not any(names) and all(_SOUND.fullmatch(_plain(text)) for text in cue.texts):
            continue
        speakers = [speaker := speaker if n is None else html.unescape(n).strip() for n in names]
        for own in dict.fromkeys(speakers):
            yield Label(cue.line, own, cue.start, cue.stop)


def _cues(lines: Sequence[str]) -> Iterator[_Cue]:
    # Teams pads no number, so its "4.90" is 4 s and 90 ms.
    is_unpadded = any(_UNPADDED.search(line) for line in lines if _CLOCK_TIMING.match(line))
    starts = [n for n, line in enumerate(lines) if _is_timing(lines, n)]
    for index, following in pairwise([*starts, len(lines)]):
        line = lines[index]
        if is_unpadded:
            line = re.sub("(?<=[.,])[0-9]+", lambda digits: digits[0].zfill(3), line)
        times = timing.groups() if (timing := _TIMING.match(line)) else (line, line)
        start, stop = (seconds_of(time, index + 1) for time in times)
        texts = takewhile(bool, lines[index + 1 : following])
        if following < len(lines) and lines[following - 1].strip().isdecimal():
            texts = takewhile(bool, lines[index + 1 : following - 1])
        yield _Cue(index + 1, start, stop, [text for text in texts if text.strip()])


def _is_timing(lines: Sequence[str], index: int) -> bool:
    """Say whether a line times a cue, or should: an arrow after a gap or a cue's number."""
    before = lines[index - 1].strip()
    is_first = not before or before.isdecimal()
    return bool(_CLOCK_TIMING.match(lines[index])) or (is_first and "-->" in lines[index])


def _written_names(cues: Sequence[_Cue]) -> list[list[str | None]]:
    """Return the name that begins each line of each cue, or None.

    Whatever stands before a colon is a name if every cue begins so. Otherwise it must look like a
    name, as "So I said" does not. Brackets with no colon name somebody only if no colon does.
    """
    lines = [[_NAME.match(_plain(text)) for text in cue.texts] for cue in cues]
    openers = [own[0] for own in lines if own]
    counts = Counter(_name(match) for match in openers if match and match["colon"] != "")
    is_always = counts.total() == len(openers)
    sure = {n for n in counts if is_always or _is_like_name(n) or (counts[n] > 1 and " " not in n)}
    has_capitals = any(match and match["next"].isupper() for match in openers)

    def speaker(match: re.Match[str], before: str, line: int, *, opens_cue: bool) -> str | None:
        name, is_new = _name(match), bool(match["dash"] or _ENDS_SENTENCE.search(before))
        if name in sure:
            if counts[name] == 1 and has_capitals and match["next"].islower() and not is_new:
                raise LineError(line, f"has {name!r}, which may be a speaker or a word")
            return name
        if match["colon"] == "":
            return None if sure or re.fullmatch("[a-z ]+", name) else name
        return name if is_new and _is_like_name(name) and not opens_cue else None

    befores = chain(["."], (_plain(text) for cue in cues for text in cue.texts))
    return [
        [
            speaker(match, before, cue.line, opens_cue=not n) if match else None
            for n, (match, before) in enumerate(zip(matches, befores, strict=False))
        ]
        for cue, matches in zip(cues, lines, strict=True)
    ]


def _name(match: re.Match[str]) -> str:
    return match["bracketed"] or match["plain"]


def _is_like_name(text: str) -> bool:
    return all(not word[0].islower() or _PARTICLES.fullmatch(word) for word in text.split())


def _plain(text: str) -> str:
    return _MARKUP.sub("", text).replace("\u2060", "").strip()
