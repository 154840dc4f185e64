"""Praat's TextGrid, in its long and its short text form. ELAN reads and writes it too."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from cbss.files.labels.label import Label, LineError, seconds_of
from cbss.files.text import without_controls
from cbss.settings.limits import MOST_SOURCES

# Praat itself reads only the strings and the numbers that stand alone, and skips the rest.
_TOKEN = re.compile(r'"[^"]*(?:""[^"]*)*"|![^\n]*|(?<![^\s=])[-+.0-9][-+.0-9eE]*(?!\S)')
_SILENCES = ("sil", "sp", "silent", "<sil>")
_LEVEL = re.compile(" - (words|phones)$")  # As forced aligners name each speaker's two tiers.
_MOST_NAME_WORDS = 3


def recognises(lines: Sequence[str]) -> bool:
    """Say whether the file has Praat's header."""
    return '"ooTextFile' in "".join(lines[:2])


def read(lines: Sequence[str]) -> Iterator[Label]:
    """Yield the intervals that have a text, each with its tier's name as the speaker.

    In a tier called "speaker", or in the only tier, the texts are the speakers if they can be.
    """
    tiers = [(name, labels) for name, labels in _tiers(_Tokens("\n".join(lines))) if labels]
    for name, labels in tiers:
        if name.casefold() in ("speaker", "speakers") or (len(tiers) == 1 and _are_names(labels)):
            yield from labels
            return
    for name, labels in tiers:
        yield from (label._replace(speaker=_LEVEL.sub("", name)) for label in labels)


def text_of(tiers: Mapping[str, Sequence[tuple[float, float]]], seconds: float) -> str:
    """Return a tier for each speaker, whose spans rise and do not overlap."""
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *_extent(0, seconds)]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (speaker, spans) in enumerate(tiers.items(), 1):
        intervals = list(_filled(spans, speaker, seconds))
        tier = ['class = "IntervalTier"', f"name = {_quoted(speaker)}", *_extent(0, seconds)]
        tier.append(f"intervals: size = {len(intervals)}")
        for n, (start, stop, text) in enumerate(intervals, 1):
            fields = [*_extent(start, stop), f"text = {_quoted(text)}"]
            tier += [f"intervals [{n}]:", *_indented(fields)]
        lines += _indented([f"item [{number}]:", *_indented(tier)])
    return "".join(f"{line}\n" for line in lines)


class _Tokens:
    """Reads a file's strings and numbers in turn. `line` is that of the last one."""

    def __init__(self, text: str) -> None:
        self._text, self._place, self.line = text, 0, 1
        self._matches = (match for match in _TOKEN.finditer(text) if match[0][0] != "!")

    def string(self) -> str:
        if not (token := self._next()).startswith('"'):
            raise LineError(self.line, f"has {token[:30]} where a TextGrid has a text")
        return token[1:-1].replace('""', '"').strip()

    def number(self) -> float:
        """Return the next number. A time before the recording's start counts as zero."""
        token = self._next()
        return 0.0 if token.startswith("-") else seconds_of(token, self.line)

    def _next(self) -> str:
        if not (match := next(self._matches, None)):
            raise LineError(self.line, "ends a TextGrid that is not complete")
        self.line += self._text.count("\n", self._place, match.start())
        self._place = match.start()
        return match[0]


def _tiers(tokens: _Tokens) -> Iterator[tuple[str, list[Label]]]:
    """Yield each tier's name, and its intervals that are no silence, labelled by their texts."""
    tokens.string()
    if (kind := tokens.string()) != "TextGrid":
        raise LineError(tokens.line, f"says that this is Praat's {kind[:30]!r}, and no TextGrid")
    *_, count = (tokens.number() for _ in range(3))
    for _ in range(int(count)):
        has_intervals, name, labels = tokens.string() == "IntervalTier", tokens.string(), []
        *_, size = (tokens.number() for _ in range(3))
        for _ in range(int(size)):
            start = tokens.number()
            stop = tokens.number() if has_intervals else start
            text = tokens.string()
            if has_intervals and text and (text == name or text not in _SILENCES):
                labels.append(Label(tokens.line, text, start, stop))
        yield name, labels


def _are_names(labels: Sequence[Label]) -> bool:
    texts = {label.speaker for label in labels}
    return 1 < len(texts) <= MOST_SOURCES and all(len(t.split()) <= _MOST_NAME_WORDS for t in texts)


def _filled(
    spans: Sequence[tuple[float, float]], text: str, seconds: float
) -> Iterator[tuple[float, float, str]]:
    """Yield the spans, and empty intervals between them. A tier may have no gaps."""
    done = 0.0
    for start, stop in spans:
        if start > done:
            yield done, start, ""
        yield start, stop, text
        done = stop
    if done < seconds:
        yield done, seconds, ""


def _extent(start: float, stop: float) -> list[str]:
    return [f"xmin = {start} ", f"xmax = {stop} "]


def _quoted(text: str) -> str:
    return '"' + without_controls(text).replace('"', '""') + '" '


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]
