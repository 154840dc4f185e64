"""A WAV's cue markers and regions, which editors cut by."""

import struct
from collections.abc import Mapping, Sequence
from typing import NamedTuple

_POINT = struct.Struct("<II4sIII")  # Its number, its place, its chunk, two offsets, and its sample.
_LAST_SAMPLE = 2**32 - 1


class Marker(NamedTuple):
    """A sample, and the chunks that name it or give it a length, each without the cue's number."""

    sample: int
    notes: tuple[tuple[bytes, bytes], ...] = ()

    def moved(self, seconds: float, old_rate: int, rate: int) -> "Marker":
        """Return the marker at another time and rate. A region keeps its duration."""
        notes = []
        for name, body in self.notes:
            length = min(int.from_bytes(body[:4], "little") * rate // old_rate, _LAST_SAMPLE)
            own = length.to_bytes(4, "little") + body[4:] if name == b"ltxt" else body
            notes.append((name, own))
        return Marker(round(seconds * rate), tuple(notes))


def read_markers(cue: bytes, notes: bytes) -> tuple[Marker, ...]:
    """Return the markers of a `cue ` chunk, with what the `adtl` list says of them."""
    about: dict[int, list[tuple[bytes, bytes]]] = {}
    place = 4
    while place + 12 <= len(notes):
        name, size, number = struct.unpack_from("<4sII", notes, place)
        about.setdefault(number, []).append((name, notes[place + 12 : place + 8 + size]))
        place += 8 + size + size % 2
    count = min(int.from_bytes(cue[:4], "little"), max(len(cue) - 4, 0) // _POINT.size)
    points = _POINT.iter_unpack(cue[4 : 4 + count * _POINT.size])
    return tuple(Marker(point[-1] or point[1], tuple(about.get(point[0], ()))) for point in points)


def marker_chunks(markers: Sequence[Marker]) -> Mapping[bytes, bytes]:
    """Return the chunks that hold these markers."""
    numbered = list(enumerate((m for m in markers if 0 <= m.sample <= _LAST_SAMPLE), 1))
    points = b"".join(_POINT.pack(n, m.sample, b"data", 0, 0, m.sample) for n, m in numbered)
    notes = b"".join(
        struct.pack("<4sII", name, 4 + len(body), n) + body + bytes(len(body) % 2)
        for n, marker in numbered
        for name, body in marker.notes
    )
    chunks = {b"cue ": struct.pack("<I", len(numbered)) + points} if numbered else {}
    return chunks | {b"LIST": b"adtl" + notes} if notes else chunks
