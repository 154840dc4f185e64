"""Signals of any length, as streams of blocks."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from cbss.signal import Signal


def rechunk(blocks: Iterable[Signal], size: int) -> Iterator[Signal]:
    """Yield the same samples in blocks of `size`; only the last may be shorter."""
    held: list[Signal] = []
    count = 0
    for block in blocks:
        while block.shape[1]:
            held.append(block[:, : size - count])
            block = block[:, size - count :]
            count += held[-1].shape[1]
            if count == size:
                yield _joined(held)
                held, count = [], 0
    if held:
        yield _joined(held)


def _joined(blocks: list[Signal]) -> Signal:
    """Concatenate into rows that are contiguous, though a file's blocks are interleaved."""
    shape = (len(blocks[0]), sum(block.shape[1] for block in blocks))
    return np.concatenate(blocks, axis=1, out=np.empty(shape, blocks[0].dtype))


@dataclass(frozen=True, eq=False)
class Window:
    """A copy of some samples: the `core`, and what lies around it."""

    samples: Signal
    start: int
    core: slice


def with_context(blocks: Iterable[Signal], size: int, context: int) -> Iterator[Window]:
    """Yield cores of `size` samples, each with up to `context` ≤ `size` more on both sides."""
    chunks, start = rechunk(blocks, size), 0
    before, chunk = None, next(chunks, None)
    while chunk is not None:
        after = next(chunks, None)
        head = chunk[:, :0] if before is None else before[:, size - context :]
        tail = chunk[:, :0] if after is None else after[:, :context]
        samples = np.concatenate([head, chunk, tail], axis=1) if context else chunk
        yield Window(
            samples, start - head.shape[1], slice(head.shape[1], head.shape[1] + chunk.shape[1])
        )
        before, chunk, start = chunk, after, start + size


def beside(
    blocks: Iterable[Signal], process: Callable[[Iterator[Signal]], Iterable[Signal]]
) -> Iterator[tuple[Signal, Signal]]:
    """Yield each block that `process` makes of a stream, after the same samples of that stream."""
    held: list[Signal] = []

    def remembered() -> Iterator[Signal]:
        for block in blocks:
            held.append(block)
            yield block

    for made in process(remembered()):
        count, taken = made.shape[-1], []
        while count:
            taken.append(held[0][:, :count])
            count -= taken[-1].shape[1]
            held[0] = held[0][:, taken[-1].shape[1] :]
            if not held[0].shape[1]:
                del held[0]
        if taken:
            yield taken[0] if len(taken) == 1 else np.concatenate(taken, axis=1), made
