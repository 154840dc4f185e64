"""The little of the WAV container that libsndfile does not tell, or gets wrong."""

import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, Literal

import numpy as np

ByteOrder = Literal["little", "big"]
State = Literal["whole", "cut short", "unfinished"]

_BYTE_ORDERS: dict[bytes, ByteOrder] = {
    b"RIFF": "little",
    b"RF64": "little",
    b"RIFX": "big",
}
_UNKNOWN_SIZES = (0, 2**32 - 1, 2**64 - 1)
_COPY_BYTES = 1 << 20
_MOST_CHUNKS = 1000  # Before the samples. Real files have a handful.
_LARGEST_STRAY_TAIL = 4096  # Bytes after the samples that may be an untidy tag, not audio.


@dataclass(frozen=True)
class DataChunk:
    """Where a WAV's samples start, and how its header's size compares with the file."""

    start: int
    byte_order: str
    state: State
    size: int  # As the header gives it.
    is_padded: bool  # 24-bit samples in 4 bytes each, as `arecord -f S24_LE` writes them.


def find_data(file: BinaryIO) -> DataChunk | None:
    """Return the data chunk, or None if the file is no WAV or has none."""
    large_size, is_padded = None, False
    for name, start, size, order in _chunks(file):
        if name == b"ds64":
            large_size = int.from_bytes(file.read(16)[8:], order)
        if name == b"fmt " and len(layout := file.read(16)) == 16:
            _, channels, _, _, frame_bytes, bits = struct.unpack("<HHIIHH", layout)
            is_padded = order == "little" and (bits, frame_bytes) == (24, 4 * channels)
        if name != b"data":
            continue
        size = size if large_size is None else large_size
        return DataChunk(start, order, _state(file, start, size, order), size, is_padded)
    return None


def _state(file: BinaryIO, start: int, size: int, order: ByteOrder) -> State:
    end = os.fstat(file.fileno()).st_size
    tail = end - start - size
    if tail < 0:
        return "unfinished" if size in _UNKNOWN_SIZES else "cut short"
    is_doubtful = tail > (0 if size in _UNKNOWN_SIZES else _LARGEST_STRAY_TAIL)
    return (
        "unfinished"
        if is_doubtful and not _is_metadata(file, start + size, order, end)
        else "whole"
    )


def copy_samples(file: BinaryIO, data: DataChunk, target: BinaryIO) -> None:
    """Copy the bare samples, to the end of the file if the header's size is no use."""
    file.seek(data.start)
    left = 2**64 if data.state == "unfinished" else data.size
    while block := file.read(min(left, _COPY_BYTES)):
        left -= len(block)
        if data.is_padded:  # The fourth byte of each is the padding.
            block = (
                np.frombuffer(block, np.uint8, len(block) // 4 * 4).reshape(-1, 4)[:, :3].tobytes()
            )
        target.write(block)
    target.flush()


def clear_peak_time(file: BinaryIO) -> None:
    """Zero the time that libsndfile stamps into a float WAV, so equal runs give equal bytes."""
    for name, start, _, _ in _chunks(file):
        if name == b"PEAK":
            os.pwrite(file.fileno(), bytes(4), start + 4)
        if name == b"data":
            return


def _chunks(file: BinaryIO) -> Iterator[tuple[bytes, int, int, ByteOrder]]:
    """Yield each chunk's name, start, size and byte order, with the file at its start."""
    file.seek(0)
    head = file.read(12)
    if head[:4] not in _BYTE_ORDERS or head[8:] != b"WAVE":
        return
    order = _BYTE_ORDERS[head[:4]]
    for _ in range(_MOST_CHUNKS):
        if len(header := file.read(8)) < 8:
            return
        start, size = file.tell(), int.from_bytes(header[4:], order)
        yield header[:4], start, size, order
        file.seek(start + size + size % 2)


def _is_metadata(file: BinaryIO, start: int, order: ByteOrder, end: int) -> bool:
    """Say whether a chunk or an ID3 tag begins here, or after a pad byte."""
    file.seek(start)
    head = file.read(9)
    return any(
        header.startswith(b"ID3")
        or (
            len(header) == 8
            and all(32 <= byte < 127 for byte in header[:4])
            and int.from_bytes(header[4:], order) <= end - start
        )
        for header in (head[:8], head[1:])
    )
