"""A stretch of a file, and what it takes to make libsndfile read all of it and no more."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

from cbss.system import read_at

CUT_SHORT = "the file is cut short or damaged; only the part before that was read"
_BLOCK = 1 << 20


class Bytes:
    """A file that is sliced like bytes. Unlike a memory map, it survives being truncated."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._size = file, os.fstat(file.fileno()).st_size

    def __len__(self) -> int:
        return self._size

    def at(self, start: int, count: int) -> bytes:
        """Return `count` bytes from `start`, or as many as there are."""
        return read_at(self._file, start, count) if 0 <= start < self._size else b""

    def find(self, wanted: bytes, start: int) -> int:
        """Return where `wanted` next begins, or the length."""
        for first in range(start, self._size, _BLOCK >> 4):
            if (place := self.at(first, (_BLOCK >> 4) + len(wanted)).find(wanted)) >= 0:
                return first + place
        return self._size


@dataclass(frozen=True)
class Piece:
    """The bytes from `start` to `stop`, as a file of their own."""

    start: int
    stop: int
    head: bytes = b""  # A corrected header, to put before them.
    warning: str | None = None
    # Bare samples, if no header could describe them: their byte order, and their real encoding.
    byte_order: str | None = None
    subtype: str | None = None
    convert: Callable[[bytes], bytes] = bytes

    def is_all_of(self, data: Bytes) -> bool:
        """Say whether the file can be read as it is."""
        return (self.start, self.stop, self.head, self.byte_order) == (0, len(data), b"", None)

    def content(self, data: Bytes) -> Iterator[bytes]:
        """Yield the head, then the rest of the file that this piece stands for."""
        yield self.head
        for start in range(self.start, self.stop, _BLOCK):
            yield self.convert(data.at(start, min(_BLOCK, self.stop - start)))
