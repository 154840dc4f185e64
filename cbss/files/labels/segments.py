"""Segments in JSON: meeteval's SegLST, which is a list of them, and WhisperX's `segments`."""

import json
import re
from collections.abc import Iterator, Sequence

from cbss.files.labels.label import Label, LineError, seconds_of

_OPENING = re.compile(r'\s*(\[\s*)?\{\s*"')


def recognises(lines: Sequence[str]) -> bool:
    """Say whether the file begins with an object, or with a list of them."""
    return bool(_OPENING.match("".join(lines)))


def read(lines: Sequence[str]) -> Iterator[Label]:
    """Yield the labels. Each has its segment's number in place of a line's."""
    try:
        whole = json.loads("\n".join(lines), parse_float=str, parse_int=str)
    except (ValueError, RecursionError) as error:
        raise LineError(1, f"begins JSON that is damaged ({error})") from None
    segments = whole.get("segments") if isinstance(whole, dict) else whole
    for number, segment in enumerate(segments if isinstance(segments, list) else (), 1):
        if not isinstance(segment, dict):
            raise LineError(number, "is no object with a start, an end and a speaker")
        start, stop = (
            seconds_of(str(segment.get(f"{key}_time", segment.get(key, ""))), number)
            for key in ("start", "end")
        )
        speaker, session = (str(segment.get(k) or "").strip() for k in ("speaker", "session_id"))
        yield Label(number, speaker, start, stop, session or None)
