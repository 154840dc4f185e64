"""Ogg files, which may hold several streams one after another or side by side."""

from cbss.files.containers.piece import CUT_SHORT, HOLES, Bytes, Piece

_HEADER_BYTES = 27
_FIRST_PAGE, _LAST_PAGE = 2, 4
_AUDIO = (b"\x01vorbis", b"OpusHead", b"\x7fFLAC")
_SIDE_BY_SIDE = "the file holds several audio streams side by side; only the first was read"


def pieces(data: Bytes) -> list[Piece]:
    """Return each link of the chain, or nothing if this is no Ogg."""
    if data.at(0, 4) != b"OggS":
        return []
    found: list[Piece] = []
    start = 0
    while start < len(data):
        found.append(_link(data, start))
        start = found[-1].stop
    return found


def _link(data: Bytes, start: int) -> Piece:
    """Follow the pages until a new stream begins."""
    place, is_opening, has_ended, audio_streams, warning = start, True, False, 0, None
    expected: dict[bytes, int] = {}
    while len(page := data.at(place, _HEADER_BYTES + 255 + 8)) >= _HEADER_BYTES:
        if page[:5] != b"OggS\0":
            place = data.find(b"OggS\0", place)
            continue
        flags, stream, number = page[5], page[14:18], int.from_bytes(page[18:22], "little")
        if flags & _FIRST_PAGE and not is_opening:
            break
        body = _HEADER_BYTES + page[26]
        is_opening = bool(flags & _FIRST_PAGE)
        audio_streams += is_opening and page[body:].startswith(_AUDIO)
        if number != expected.get(stream, number):
            warning = HOLES
        expected[stream] = number + 1
        following = place + body + sum(page[_HEADER_BYTES:body])
        has_ended = bool(flags & _LAST_PAGE) and following <= len(data)
        # A page that was cut leads nowhere: look for the next one inside it.
        is_sound = has_ended or following == len(data) or data.at(following, 4) == b"OggS"
        place = following if is_sound else place + 1
    else:
        place = len(data)
    warning = _SIDE_BY_SIDE if audio_streams > 1 else warning if has_ended else CUT_SHORT
    return Piece(start, place, warning=warning, is_checked=True)
