"""Walk the chunks of WAV, W64 and CAF, which differ only in how a chunk's header is written."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from cbss.files.containers.piece import Bytes

_MOST_CHUNKS = 1000  # Real files have a handful.


@dataclass(frozen=True)
class Chunk:
    """A chunk's name, and where its header says that its content lies."""

    name: bytes
    start: int
    size: int


@dataclass(frozen=True)
class Dialect:
    """How one container writes its chunks."""

    name: str
    order: Literal["little", "big"]
    first: int
    name_bytes: int
    size_bytes: int
    alignment: int
    counted: int = 0  # The bytes of its own header that a chunk's size includes.

    def chunks(self, data: Bytes, place: int) -> Iterator[Chunk]:
        """Yield the chunks from `place` on."""
        width = self.name_bytes + self.size_bytes
        large = None  # The size of the samples, where it does not fit their own header.
        for _ in range(_MOST_CHUNKS):
            header = data.at(place, width)
            if len(header) < width:
                return
            size = max(int.from_bytes(header[self.name_bytes :], self.order) - self.counted, 0)
            if header[:4] == b"ds64":
                large = int.from_bytes(data.at(place + width + 8, 8), self.order)
            elif header[:4] == b"data" and large is not None:
                size = large if large or size == 2**32 - 1 else size
            yield Chunk(header[:4], place + width, size)
            place += width + size + -size % self.alignment


_WAV = Dialect("WAV", "little", 12, 4, 4, 2)
_DIALECTS = {
    b"RIFF": _WAV,
    b"RF64": _WAV,
    b"BW64": _WAV,
    b"RIFX": Dialect("WAV", "big", 12, 4, 4, 2),
    b"riff": Dialect("W64", "little", 40, 16, 8, 8, counted=24),
    b"caff": Dialect("CAF", "big", 8, 4, 8, 1),
}


def dialect_at(data: Bytes, start: int) -> Dialect | None:
    """Return the dialect of the file that begins here, if it is one of these."""
    head = data.at(start, 12)
    dialect = _DIALECTS.get(head[:4])
    return None if dialect and dialect.name == "WAV" and head[8:] != b"WAVE" else dialect


def wav_chunks(data: Bytes) -> Iterator[Chunk]:
    """Yield the chunks of a file if it is a WAV."""
    if (dialect := dialect_at(data, 0)) and dialect.name == "WAV":
        yield from dialect.chunks(data, dialect.first)
