"""Signals of any length, as streams of blocks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Concatenate, ParamSpec

import numpy as np

from cbss.signal import Array, Signal

Arguments = ParamSpec("Arguments")


def rechunk(blocks: Iterable[Signal], size: int) -> Iterator[Signal]:
    """Yield the same samples in blocks of `size`; only the last may be shorter."""
    return (window.samples for window in with_context(blocks, size, 0))


def spans_in(blocks: Iterable[Signal], spans: Sequence[Sequence[int]]) -> Iterator[Signal]:
    """Yield a copy of the samples in each span, reading no further than the last one.

    The spans rise and do not overlap. A span beyond the stream's end comes out short.
    """
    stream, start, block = iter(blocks), 0, np.zeros((0, 0), np.float32)
    for first, last in spans:
        parts = [block[:, max(first - start, 0) : last - start]]
        while start + block.shape[1] < last and (following := next(stream, None)) is not None:
            start, block = start + block.shape[1], following
            parts = [part for part in parts if part.size]
            parts.append(block[:, max(first - start, 0) : last - start])
        yield np.concatenate(parts, axis=1)


def windows_at(
    blocks: Iterable[Signal], starts: Iterable[int], size: int
) -> Iterator[tuple[int, Signal]]:
    """Yield each of some rising starts, with up to `size` samples from there. They may overlap."""
    stream, held, first = iter(blocks), list[Signal](), 0
    for start in starts:
        count = sum(block.shape[1] for block in held)
        while first + count < start + size and (block := next(stream, None)) is not None:
            held.append(block)
            count += block.shape[1]
            while len(held) > 1 and first + held[0].shape[1] <= start:
                dropped = held.pop(0).shape[1]
                first, count = first + dropped, count - dropped
        yield start, _joined(_cut(held, start - first, start - first + size), copy=True)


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
            _fade_from(tail, piece[..., :length])
        tail = piece[..., length:]
        yield piece[..., :length]


def _fade_from(tail: Array, core: Array, done: int = 0) -> None:
    """Let `core` take over from what is left of `tail`, once so many samples are `done`."""
    if (count := min(tail.shape[-1] - done, core.shape[-1])) > 0:
        old = 1 - np.arange(done, done + count, dtype=np.float32) / tail.shape[-1]
        core[..., :count] += old * (tail[..., done : done + count] - core[..., :count])


def beside(
    blocks: Iterable[Signal],
    process: Callable[Concatenate[Iterator[Signal], Arguments], Iterable[Signal]],
    *arguments: Arguments.args,
    **options: Arguments.kwargs,
) -> Iterator[tuple[Signal, Signal]]:
    """Run `process` on a stream. Yield pairs of an input block and the output for those samples."""
    held: list[Signal] = []

    def remembered() -> Iterator[Signal]:
        for block in blocks:
            held.append(block)
            yield block

    for made in process(remembered(), *arguments, **options):
        count, taken = made.shape[-1], []
        while count:
            taken.append(held[0][:, :count])
            count -= taken[-1].shape[1]
            held[0] = held[0][:, taken[-1].shape[1] :]
            if not held[0].shape[1]:
                del held[0]
        if taken:
            yield taken[0] if len(taken) == 1 else np.concatenate(taken, axis=1), made


def in_turn(
    blocks: Iterable[Signal],
    edges: list[int],
    process: Callable[[int, Iterator[Signal], int], Iterable[Array]],
    context: int,
    fade: int,
) -> Iterator[Array]:
    """Process the span between each two edges on its own, and fade from one into the next.

    `process` gets a span's number, its blocks with `context` on both sides, and their length.
    """
    stream, held, position = iter(blocks), list[tuple[int, Signal]](), 0

    def between(first: int, last: int) -> Iterator[Signal]:
        nonlocal position
        waiting = held[:]
        while waiting or position < last:
            if not waiting:
                held.append((position, next(stream)))
                waiting, position = held[-1:], position + held[-1][1].shape[1]
            start, block = waiting.pop(0)
            held[:] = [(at, old) for at, old in held if at + old.shape[1] > last - 2 * context]
            if (part := block[:, max(first - start, 0) : max(last - start, 0)]).size:
                yield part

    tail: Array | None = None
    for turn, (start, stop) in enumerate(pairwise(edges)):
        at, last = max(start - context, 0), min(stop + context, edges[-1])
        beyond = []
        for made in process(turn, between(at, last), last - at):
            beyond.append(made[..., max(stop - at, 0) : max(stop + fade - at, 0)].copy())
            beyond = [part for part in beyond if part.size]
            core, done = made[..., max(start - at, 0) : max(stop - at, 0)], max(at - start, 0)
            if tail is not None:
                _fade_from(tail, core, done)
            at += made.shape[-1]
            if core.size:
                yield core
        tail = np.concatenate(beyond, axis=-1) if beyond else None
    for _ in stream:  # A reader tells what is wrong with its file only at the end.
        pass
