"""Make each item of a long series once, and keep it on disk for the passes that follow."""

import pickle
from collections.abc import Iterable, Iterator
from typing import IO, Generic, TypeVar

Item = TypeVar("Item")


class Spool(Generic[Item]):
    """Iterates over `items` any number of times, also side by side. `file` is empty and private."""

    def __init__(self, items: Iterable[Item], file: IO[bytes]) -> None:
        self._new, self._file, self._end = iter(items), file, 0

    def __iter__(self) -> Iterator[Item]:
        place = 0
        while True:
            self._file.seek(place)
            if place < self._end:
                item = pickle.load(self._file)
            elif (item := next(self._new, None)) is None:
                return
            else:
                pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
            place = self._file.tell()
            self._end = max(self._end, place)
            yield item
