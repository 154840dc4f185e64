"""WAV, W64 and CAF: find where the samples really end.

A data size that fits the file is believed, unless what follows it is more sound. That happens
when a recorder dies between two updates of its header, and when a size wraps round at 4 GiB.
"""

import struct
from dataclasses import dataclass, replace

from cbss.files.containers.chunks import Chunk, Dialect, dialect_at
from cbss.files.containers.piece import CUT_SHORT, Bytes, Piece
from cbss.files.containers.samples import looks_like_sound, unpadding
from cbss.files.containers.tags import after_tags, before_tags

# What writers put for "unknown" when they cannot seek back. SoX rounds its own down to a frame.
_UNKNOWN_SIZES = (2**31 - 4096, 2**31 - 1, 2**31, 2**32 - 1, 2**63 - 1, 2**64 - 1)
_WRAP = 2**32
_SMALLEST_TAIL = 256  # Fewer bytes are padding, and too few to judge.
_WAV_FLOAT, _WAV_EXTENSIBLE = 3, 0xFFFE
_WAV_PLAIN = (1, _WAV_FLOAT, 6, 7)  # With PCM, A-law and µ-law: one frame after another.


@dataclass(frozen=True)
class _Format:
    channels: int = 1
    width: int = 0  # Bytes a sample, or 0 if they are compressed.
    is_float: bool = False
    order: str = "little"
    is_padded: bool = False  # 24 bits in 4 bytes.


def pieces(data: Bytes) -> list[Piece]:
    """Return the file, or each of several that were joined. Nothing if it is of another kind."""
    found: list[Piece] = []
    start = 0
    while (dialect := dialect_at(data, start)) and (header := _header(data, start, dialect)):
        layout, chunk = header
        stop, following, warning = _extent(data, start, dialect, chunk, layout)
        piece = Piece(start, following, warning=warning)
        found.append(_readable(data, piece, dialect, chunk, layout, stop))
        start = following
    return found


def _header(data: Bytes, start: int, dialect: Dialect) -> tuple[_Format, Chunk] | None:
    layout = _Format()
    for chunk in dialect.chunks(data, start + dialect.first):
        body = data.at(chunk.start, 32).ljust(32, b"\0")
        if chunk.name == b"fmt ":
            pattern = ("<" if dialect.order == "little" else ">") + "HH8xHH8xH"
            code, channels, frame, bits, subcode = struct.unpack_from(pattern, body)
            code = subcode if code == _WAV_EXTENSIBLE else code
            width = frame // max(channels, 1) * (code in _WAV_PLAIN)
            is_padded = (dialect.order, bits, width) == ("little", 24, 4)
            layout = _Format(max(channels, 1), width, code == _WAV_FLOAT, dialect.order, is_padded)
        elif chunk.name == b"desc":
            code, flags, frame, channels = struct.unpack_from(">8x4sII4xI", body)
            width, order = frame // max(channels, 1), "little" if flags & 2 else "big"
            layout = _Format(max(channels, 1), width * (code == b"lpcm"), bool(flags & 1), order)
        elif chunk.name == b"data":
            return layout, chunk
    return None


def _extent(
    data: Bytes, start: int, dialect: Dialect, chunk: Chunk, layout: _Format
) -> tuple[int, int, str | None]:
    """Return where the samples end, where the next file begins, and what to say about it."""
    end, stop, slack = len(data), chunk.start + chunk.size, layout.width * layout.channels
    sizes = (chunk.size, chunk.size + dialect.counted)
    is_unknown = any(0 <= mark - size <= slack for mark in _UNKNOWN_SIZES for size in sizes)
    if stop > end and not is_unknown:
        return end, end, CUT_SHORT
    for unwrapped in range(stop, end + 1, _WRAP):
        if following := _after_metadata(data, unwrapped, dialect):
            return unwrapped, following, None
    if chunk.size and not is_unknown:
        promised = start + 8 + int.from_bytes(data.at(start + 4, 4), dialect.order)
        if end - stop < _SMALLEST_TAIL or (dialect.name == "WAV" and promised > end):
            return stop, end, None  # Only the metadata is cut short.
        if not _is_sound(data, range(stop, end), chunk, layout):
            return stop, end, f"the last {end - stop} bytes hold no sound, and were left out"
    warning = f"the {dialect.name} header gives no true length; the file was read to its end"
    is_regular = dialect.name == "CAF" and is_unknown
    return max(before_tags(data), chunk.start), end, None if is_regular else warning


def _after_metadata(data: Bytes, stop: int, dialect: Dialect) -> int | None:
    """Return the end of the file if only chunks and tags lead there, or the next file's start."""

    def reached(place: int) -> int | None:
        for padded in (place, place + -place % dialect.alignment):
            padded = after_tags(data, padded)
            if padded == len(data) or dialect_at(data, padded):
                return padded
        return None

    if end := reached(stop):
        return end
    for first in {stop, stop + -stop % dialect.alignment}:
        for chunk in dialect.chunks(data, first):
            place = chunk.start + chunk.size
            if place > len(data) or not (dialect.name == "W64" or _is_text(chunk.name)):
                break
            if end := reached(place):
                return end
    return None


def _is_text(name: bytes) -> bool:
    return all(32 <= byte < 127 for byte in name)


def _is_sound(data: Bytes, tail: range, chunk: Chunk, layout: _Format) -> bool:
    if not layout.width:
        return False
    aligned = range(tail.start + -chunk.size % layout.width, tail.stop)
    return layout.is_padded or looks_like_sound(
        data,
        aligned,
        width=layout.width,
        channels=layout.channels,
        is_float=layout.is_float,
        order=layout.order,
    )


def _readable(
    data: Bytes, piece: Piece, dialect: Dialect, chunk: Chunk, layout: _Format, stop: int
) -> Piece:
    """Mend the size or drop the header, where libsndfile would be misled."""
    size, header = stop - chunk.start, data.at(piece.start, chunk.start - piece.start)
    if header.startswith(b"BW64"):  # It is RF64 by another name, which libsndfile does not know.
        header = (b"RF64" if b"ds64" in header else b"RIFF") + header[4:]
        piece = replace(piece, start=chunk.start, head=header)
    bare = replace(piece, start=chunk.start, stop=stop, head=header, byte_order=dialect.order)
    if layout.is_padded:
        subtype, convert = unpadding(data, range(chunk.start, stop))
        return replace(bare, subtype=subtype, convert=convert)
    if dialect.name == "WAV":
        return bare if layout.width and size != chunk.size and piece.warning != CUT_SHORT else piece
    if size == chunk.size and (stop == piece.stop or not layout.width):
        return piece
    field = (size + dialect.counted).to_bytes(dialect.size_bytes, dialect.order)
    return replace(piece, start=chunk.start, stop=stop, head=header[: -len(field)] + field)
