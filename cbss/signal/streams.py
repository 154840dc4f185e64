"""Signals of any length, as streams of blocks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from cbss.signal import Array, Signal

BLOCK = 1 << 16  # The samples in a block, wherever any size would do.


def rechunk(blocks: Iterable[Signal], size: int) -> Iterator[Signal]:
    """Yield the same samples in blocks of `size`; only the last may be shorter."""
    return (window.samples for window in with_context(blocks, size, 0))


def spans_in(blocks: Iterable[Signal], spans: Iterable[Sequence[int]]) -> Iterator[Signal]:
    """Yield a copy of the samples in each span, reading no further than the last one.

    The spans rise, and may overlap. A span beyond the stream's end comes out short.
    """
    stream, held, first = iter(blocks), list[Signal](), 0
    for start, stop in spans:
        count = sum(block.shape[1] for block in held)
        while (first + count < stop or not held) and (block := next(stream, None)) is not None:
            held.append(block)
            count += block.shape[1]
            while len(held) > 1 and first + held[0].shape[1] <= start:
                dropped = held.pop(0).shape[1]
                first, count = first + dropped, count - dropped
        if held:
            yield _joined(_cut(held, start - first, stop - first) or [held[-1][:, :0]], copy=True)


@dataclass(frozen=True, eq=False)
class Window:
    """Some samples: the `core`, and what lies around it. With any context they are a copy."""

    samples: Signal
    start: int
    core: slice


def with_context(blocks: Iterable[Signal], size: int, context: int) -> Iterator[Window]:
    """Yield cores of `size` samples, each with up to `context` ≤ `size` more on both sides.

    It reads no further ahead than the context, since each stage of a chain holds what it has read.
    """
    stream, held = iter(blocks), list[Signal]()
    start = head = 0  # Where the core starts in the stream, and in the held blocks.
    while True:
        count = sum(block.shape[1] for block in held)
        while count < head + size + context and (block := next(stream, None)) is not None:
            held.append(block)
            count += block.shape[1]
        if count <= head:
            return
        samples = _joined(_cut(held, 0, head + size + context), copy=context > 0)
        yield Window(samples, start - head, slice(head, min(head + size, count)))
        held, start, head = _cut(held, head + size - context, count), start + size, context


def _cut(blocks: list[Signal], first: int, last: int) -> list[Signal]:
    """Return views of the samples from `first` to `last` of consecutive blocks."""
    starts = accumulate((block.shape[1] for block in blocks), initial=0)
    parts = (
        block[:, max(first - start, 0) : max(last - start, 0)]
        for block, start in zip(blocks, starts, strict=False)
    )
    return [part for part in parts if part.shape[1]]


def _joined(blocks: list[Signal], *, copy: bool) -> Signal:
    """Concatenate into rows that are contiguous, though a file's blocks are interleaved."""
    if not copy and len(blocks) == 1 and blocks[0].strides[1] == blocks[0].itemsize:
        return blocks[0]
    shape = (len(blocks[0]), sum(block.shape[1] for block in blocks))
    return np.concatenate(blocks, axis=1, out=np.empty(shape, blocks[0].dtype))


def crossfaded(pieces: Iterable[tuple[Array, int]]) -> Iterator[Array]:
    """Yield so many samples of each piece. What it has beyond them fades into the next."""
    tail: Array | None = None
    for piece, length in pieces:
        if tail is not None:
            count = min(tail.shape[-1], length)
            old = 1 - np.arange(count, dtype=np.float32) / tail.shape[-1]
            piece[..., :count] += old * (tail[..., :count] - piece[..., :count])
        tail = piece[..., length:]
        yield piece[..., :length]


def beside(
    blocks: Iterable[Signal], process: Callable[..., Iterable[Signal]], *arguments: object
) -> Iterator[tuple[Signal, Signal]]:
    """Run `process` on a stream. Yield pairs of an input block and the output for those samples."""
    held: list[Signal] = []

    def remembered() -> Iterator[Signal]:
        for block in blocks:
            held.append(block)
            yield block

    for made in process(remembered(), *arguments):
        count, taken = made.shape[-1], []
        while count:
            taken.append(held[0][:, :count])
            count -= taken[-1].shape[1]
            held[0] = held[0][:, taken[-1].shape[1] :]
            if not held[0].shape[1]:
                del held[0]
        if taken:
            yield taken[0] if len(taken) == 1 else np.concatenate(taken, axis=1), made
