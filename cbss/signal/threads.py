"""Share independent pieces of NumPy work among threads."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self, TypeVar

import numpy as np

from cbss.system import available_cores

Piece = TypeVar("Piece")
Made = TypeVar("Made")

_MOST_AT_WORK = 2  # Pieces of a stream in work at once. Each holds its own spectrograms.
_MOST_USEFUL = 8  # Beyond this, threads mostly wait for each other.
# NumPy copies the operands of a broadcast into buffers whenever its rows are shorter than
# these. At the default of 8192 elements that doubles the cost of weighting a spectrogram.
_BUFFER = 512
_CACHED = 1 << 19


class Threads:
    """A pool in which the calling thread works too.

    Callers cut their work the same way whatever the count, so results do not depend on it.
    """

    def __init__(self, count: int | None = 1) -> None:
        self.count = min(count or available_cores(), _MOST_USEFUL)
        self._helpers = ThreadPoolExecutor(max(self.count - 1, 1))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._helpers.shutdown()

    def each(self, work: Callable[[Piece], None], pieces: Sequence[Piece]) -> None:
        """Call `work` on every piece, and wait for all."""
        on_float_error = np.geterr()
        waiting = iter(pieces)  # Shared, so that a thread which starts late takes fewer.

        def share() -> None:
            with np.errstate(**on_float_error):
                np.setbufsize(_BUFFER)  # Until the end of the `with`.
                for piece in waiting:
                    work(piece)

        others = [self._helpers.submit(share) for _ in range(1, min(self.count, len(pieces)))]
        share()
        for other in others:
            other.result()

    def map(
        self, work: Callable[[Piece], Made], pieces: Iterable[Piece], ahead: int = 3
    ) -> Iterator[Made]:
        """Yield what `work` makes of each piece of a stream, in order.

        Up to `ahead` pieces are taken early, so that work goes on while the caller is busy.
        """

        def quietly(piece: Piece) -> Made:
            with np.errstate(all="ignore"):  # Any overflow shows in what is made.
                np.setbufsize(_BUFFER)
                return work(piece)

        if self.count == 1:
            yield from map(quietly, pieces)
            return
        with ThreadPoolExecutor(min(self.count, _MOST_AT_WORK)) as helpers:
            started = deque[Future[Made]]()
            for piece in pieces:
                started.append(helpers.submit(quietly, piece))
                if len(started) >= ahead:
                    yield started.popleft().result()
            while started:
                yield started.popleft().result()


def in_background(call: Callable[[], Made]) -> Future[Made]:
    """Start a call on a daemon thread, so that neither Ctrl-C nor the exit waits for it."""
    answer = Future[Made]()

    def run() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return answer


def cached(length: int, entries: int) -> list[slice]:
    """Cut bins or frames into pieces that stay in the cache, if each has so many entries."""
    return split(length, max(_CACHED // max(entries, 1), 1))


def split(length: int, most: int) -> list[slice]:
    """Cut range(length) into near-equal slices of about `most` or fewer, in a power of two."""
    count = min(1 << (max(length - 2, 0) // most).bit_length(), length)
    return [slice(length * k // count, length * (k + 1) // count) for k in range(count)]
