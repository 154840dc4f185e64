"""The tags that music players put before and after any kind of audio."""

from cbss.files.containers.piece import Bytes

_ID3V1_BYTES, _APE_HEADER_BYTES = 128, 32


def after_tags(data: Bytes, start: int) -> int:
    """Return the first byte from `start` on that is in no ID3 or APE tag."""
    while True:
        head = data.at(start, _APE_HEADER_BYTES)
        if head[:3] == b"ID3" and len(head) >= 10 and max(head[6:10]) < 128:
            size = sum(byte << 7 * (3 - place) for place, byte in enumerate(head[6:10]))
            start += size + (20 if head[5] & 16 else 10)
        elif head[:8] == b"APETAGEX":
            start += int.from_bytes(head[12:16], "little") + _APE_HEADER_BYTES
        elif head[:3] == b"TAG" and _ends_a_file(data, start + _ID3V1_BYTES):
            start += _ID3V1_BYTES
        else:
            return min(start, len(data))


def before_tags(data: Bytes) -> int:
    """Return where the tags at the end of a file begin."""
    end = len(data)
    if data.at(end - _ID3V1_BYTES, 3) == b"TAG":
        end -= _ID3V1_BYTES
    if (footer := data.at(end - _APE_HEADER_BYTES, _APE_HEADER_BYTES))[:8] == b"APETAGEX":
        end -= int.from_bytes(footer[12:16], "little") + _APE_HEADER_BYTES * (footer[23] >> 7)
    return max(end, 0)


def _ends_a_file(data: Bytes, place: int) -> bool:
    """Say whether a tag's marker is followed by the end, or by the next file."""
    return place == len(data) or data.at(place, 3).startswith((b"ID3", b"\xff", b"RIF"))
