"""MPEG audio, frame by frame. libsndfile stops at the length that it is told, or guesses."""

from dataclasses import dataclass
from functools import lru_cache

from cbss.files.containers.piece import CUT_SHORT, HOLES, Bytes, Piece
from cbss.files.containers.tags import after_tags

_RATES = (44100, 48000, 32000)
_RATE_DIVISORS = {3: 1, 2: 2, 0: 4}  # MPEG 1, 2 and 2.5, by their code.
_KILOBITS = {
    (1, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (1, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (2, 2): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    (2, 3): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_FRAMES_TO_TRUST = 3  # In a row. One header can be chance.
_TRIMMED_FRAMES = 5  # The most that a decoder drops as the encoder's delay and padding.


@dataclass(frozen=True)
class _Frame:
    size: int
    samples: int
    kind: tuple[int, int, bool]  # Layer, rate, mono.
    tag_offset: int


def pieces(data: Bytes) -> list[Piece]:
    """Return each run of frames that was once a file, or nothing if this is no MPEG audio."""
    place, found = after_tags(data, 0), []
    if place:  # Padding may follow a tag.
        place = _next_frame(data, place, place + 4096)
    while _begins_run(data, place):
        found.append(_run(data, place))
        place = _next_frame(data, found[-1].stop, len(data))
    return found


def _run(data: Bytes, start: int) -> Piece:
    """Count the frames up to the next length tag, or the next change of format."""
    first, promised = _frame(data.at(start, 4)), _promised(data, start)
    assert first is not None
    sound = place = stop = start if promised is None else start + first.size
    count, warning = 0, None
    while place < len(data):
        if (frame := _frame(data.at(place, 4))) is None:
            is_tag = after_tags(data, place) > place
            place = _next_frame(data, place, len(data))
            if not is_tag and place < len(data) and _promised(data, place) is None:
                warning = HOLES
        elif frame.kind != first.kind or _promised(data, place) is not None:
            break
        elif place + frame.size > len(data):
            warning = CUT_SHORT
            break
        else:
            place = stop = place + frame.size
            count += 1
    if count + 1 < (promised or 0):  # Some encoders count the tag's own frame.
        warning = warning or CUT_SHORT
    least = (count - _TRIMMED_FRAMES) * first.samples
    if count <= (promised or 0) or first.kind[0] != 3:
        stop = max(stop, start + first.size)
        return Piece(start, stop, b"", warning, is_checked=True, least_samples=least)
    head = _length_tag(data.at(start, 4), count)
    return Piece(sound, stop, head, warning, is_checked=True, least_samples=least)


def _promised(data: Bytes, place: int) -> int | None:
    """Return the number of frames that a length tag gives, or None if this frame is sound."""
    head = data.at(place, 64)
    frame = _frame(head[:4])
    tag = head[frame.tag_offset :] if frame else b""
    if tag.startswith((b"Xing\0\0\0", b"Info\0\0\0")) and len(tag) >= 12:
        return int.from_bytes(tag[8:12]) * (tag[7] & 1)
    return 0 if head[36:40] == b"VBRI" else None


def _length_tag(like: bytes, count: int) -> bytes:
    """Return an empty frame that promises `count` more."""
    header = bytes([like[0], like[1] | 1, like[2] & 0x0C | 0x90, like[3]])
    frame = _frame(header)
    assert frame is not None
    tag = header.ljust(frame.tag_offset, b"\0") + b"Xing\0\0\0\1" + count.to_bytes(4)
    return tag.ljust(frame.size, b"\0")


def _next_frame(data: Bytes, place: int, limit: int) -> int:
    place = after_tags(data, place)
    while place < limit and not _begins_run(data, place):
        place = data.find(b"\xff", place + 1)
    return place


def _begins_run(data: Bytes, place: int) -> bool:
    for _ in range(_FRAMES_TO_TRUST):
        if (frame := _frame(data.at(place, 4))) is None:
            return False
        place += frame.size
    return True


@lru_cache(1024)
def _frame(header: bytes) -> _Frame | None:
    if len(header) < 4 or header[0] != 0xFF or header[1] < 0xE0:
        return None
    divisor, layer = _RATE_DIVISORS.get(header[1] >> 3 & 3), 4 - (header[1] >> 1 & 3)
    speed, rate_code = header[2] >> 4, header[2] >> 2 & 3
    if divisor is None or layer not in (2, 3) or speed in (0, 15) or rate_code == 3:
        return None
    version, rate, is_mono = min(divisor, 2), _RATES[rate_code] // divisor, header[3] >> 6 == 3
    samples = 576 if (version, layer) == (2, 3) else 1152
    size = 125 * samples * _KILOBITS[version, layer][speed - 1] // rate + (header[2] >> 1 & 1)
    side_info = {1: (32, 17), 2: (17, 9)}[version][is_mono]
    return _Frame(size, samples, (layer, rate, is_mono), 4 + side_info)
