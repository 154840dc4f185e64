"""FLAC files that were joined end to end."""

from itertools import pairwise

from cbss.files.containers.piece import Bytes, Piece

_STREAM_INFO = (b"fLaC\0\0\0\x22", b"fLaC\x80\0\0\x22")  # What every stream begins with.


def pieces(data: Bytes) -> list[Piece]:
    """Return each stream, or nothing if this is no FLAC."""
    if data.at(0, 4) != b"fLaC":
        return []
    starts, place = [0], 0
    while (place := data.find(b"fLaC", place + 1)) < len(data):
        if data.at(place, 8) in _STREAM_INFO:
            starts.append(place)
    return [Piece(*span) for span in pairwise([*starts, len(data)])]
