"""A NumPy archive that may come from anywhere. Each header is checked before its array is read."""

import io
import zipfile
from math import prod
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from cbss.settings import limits
from cbss.signal import Array
from cbss.signal.stft import TightStft
from cbss.signal.windows import SHAPES, tight_window

_KINDS: dict[Any, str] = {
    bool: "b",
    int: "iu",
    float: "iuf",
    np.float32: "f",
    complex: "fc",
    np.complex64: "c",
    str: "U",
}
_LONGEST_AXIS = 2 * limits.MOST_CHANNELS  # Of one whose length the caller leaves open.
_LARGEST_ITEM = 128  # Bytes.
# Real filters hardly compress. So a small file that unfolds to more than this is none.
_MOST_BYTES, _MOST_GROWTH = 16 << 20, 40


def require(condition: object) -> None:
    """Refuse the archive unless a condition holds."""
    if not condition:
        raise ValueError("inconsistent")


class Archive:
    """Arrays that are checked as they are taken. A bad one raises ValueError."""

    def __init__(self, file: BinaryIO) -> None:
        size, self._zip = file.seek(0, 2), zipfile.ZipFile(file)
        self._names = {name.removesuffix(".npy"): name for name in self._zip.namelist()}
        self._bytes_left = max(_MOST_BYTES, _MOST_GROWTH * size)
        self._added: dict[str, bytes] = {}

    def put(self, **arrays: ArrayLike) -> None:
        """Add or replace arrays, as if they had been stored."""
        for name, array in arrays.items():
            np.save(file := io.BytesIO(), array)
            self._added[name] = file.getvalue()

    def __contains__(self, name: str) -> bool:
        return name in self._names or name in self._added

    def shape(self, name: str) -> tuple[int, ...]:
        """Return an array's shape, from its header alone."""
        return self._header(name)[0]

    def take(
        self, name: str, kind: type, *shape: int | None, within: tuple[float, float] | None = None
    ) -> Array:
        """Return a finite array of this kind and shape, in which None is any short length."""
        stored, dtype = self._header(name)
        require(dtype.kind in _KINDS[kind] and dtype.itemsize <= _LARGEST_ITEM)
        for wanted, length in zip(shape, stored, strict=True):
            require(0 <= length <= _LONGEST_AXIS if wanted is None else length == wanted)
        self._bytes_left -= prod(stored) * max(dtype.itemsize, np.dtype(kind).itemsize)
        require(self._bytes_left >= 0)
        with self._open(name) as member:
            array: Array = npy.read_array(member, allow_pickle=False).astype(kind, copy=False)
        require(kind is str or np.isfinite(array).all())
        require(not within or np.all((array >= within[0]) & (array <= within[1])))
        return array

    def whole(self, name: str, low: float = 1, high: float = np.inf) -> int:
        """Return a whole number."""
        return int(self.take(name, int, within=(low, high)))

    def places(self, name: str, count: int) -> tuple[int, ...]:
        """Read numbers from 1 to `count`, and return them counted from 0."""
        return tuple((self.take(name, int, None, within=(1, count)) - 1).tolist())

    def stft(self, prefix: str, shape: str) -> TightStft:
        """Return a transform that covers every sample."""
        size = self.whole(f"{prefix}window", limits.SMALLEST_WINDOW, limits.LARGEST_FILTER)
        hop = self.whole(f"{prefix}hop", max(size // (2 * limits.MOST_OVERLAP), 1), size)
        require(shape in SHAPES)
        tight_window(shape, size, hop)
        return TightStft(size, hop, shape)

    def _open(self, name: str) -> IO[bytes]:
        added = self._added.get(name)
        return io.BytesIO(added) if added else self._zip.open(self._names[name])

    def _header(self, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
        with self._open(name) as member:
            is_old = npy.read_magic(member) == (1, 0)
            read = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
            shape, _, dtype = read(member)
        return shape, dtype
