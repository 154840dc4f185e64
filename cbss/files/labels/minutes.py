"""Write a transcript as WebVTT, SubRip (SRT), plain text or SegLST. Names and words stay text."""

import html
import json
import re
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple


class Cue(NamedTuple):
    """A few seconds of one speaker's words."""

    start: float
    stop: float
    speaker: str
    words: str


def _vtt(cues: Sequence[Cue], _session: str) -> str:
    texts = (f"<v {html.escape(c.speaker, False)}>{html.escape(c.words, False)}" for c in cues)
    blocks = (f"\n{_timing(cue)}\n{text}\n" for cue, text in zip(cues, texts, strict=True))
    return "WEBVTT\n" + "".join(blocks)


def _srt(cues: Sequence[Cue], _session: str) -> str:
    """SRT has no escapes. A word joiner, which shows as nothing, keeps a bracket from markup."""
    blocks = []
    for number, cue in enumerate(cues, 1):
        name = f"[{cue.speaker}]" if ":" in cue.speaker else cue.speaker
        text = re.sub("(?<=[<{])", "\u2060", f"{name}: {cue.words}")
        blocks.append(f"{number}\n{_timing(cue).replace('.', ',')}\n{text}\n\n")
    return "".join(blocks)


def _text(cues: Sequence[Cue], _session: str) -> str:
    turns = ([*own] for _, own in groupby(cues, lambda cue: cue.speaker))
    return "".join(
        f"{_clock(own[0].start)[:-4]} {own[0].speaker}: {' '.join(cue.words for cue in own)}\n"
        for own in turns
    )


def _seglst(cues: Sequence[Cue], session: str) -> str:
    keys = ("session_id", "start_time", "end_time", "speaker", "words")
    rows = ((session, round(cue.start, 3), round(cue.stop, 3), *cue[2:]) for cue in cues)
    return json.dumps([dict(zip(keys, row, strict=True)) for row in rows], indent=2) + "\n"


def _timing(cue: Cue) -> str:
    return f"{_clock(cue.start)} --> {_clock(cue.stop)}"


def _clock(seconds: float) -> str:
    minutes, milliseconds = divmod(round(1000 * seconds), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


WRITERS = {".vtt": _vtt, ".srt": _srt, ".txt": _text, ".json": _seglst}
