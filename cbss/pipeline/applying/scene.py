"""All that separates one arrangement of talkers and microphones."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cbss.pipeline.applying.filter import Filter
from cbss.pipeline.applying.refiner import Refiner
from cbss.signal import Array, Signal
from cbss.signal.filtering import filter_stream
from cbss.signal.matrices import apply_matrices
from cbss.signal.streams import beside
from cbss.signal.threads import Threads

_IDLE_GAIN = 0.05  # For a close microphone at which nobody was heard. A missed word is not lost.


@dataclass(frozen=True)
class Output:
    """One file: a row of the filter, a talker of the refiner, or silence, as heard at `ear`."""

    ear: int
    row: int | None = None
    talker: int | None = None
    is_idle: bool = False


def rows_at(ears: Sequence[int]) -> tuple[Output, ...]:
    """Return a filter's first rows as outputs, each heard at its ear."""
    return tuple(Output(ear, row) for row, ear in enumerate(ears))


@dataclass(frozen=True, eq=False)
class Scene:
    """A linear filter, a refiner, or both.

    A guided refiner's channels are the filter's first rows, each heard at its place in `homes`.
    """

    filter: Filter | None
    outputs: tuple[Output, ...]
    refiner: Refiner | None = None
    homes: tuple[int, ...] = ()
    is_close: bool = False  # Each microphone is one output's own.

    def stream(
        self, blocks: Iterable[Signal], shape: tuple[int, int], threads: Threads, *, images: bool
    ) -> Iterator[Array]:
        """Yield blocks (output, microphone, sample): at every microphone, or each at its ear."""
        everywhere = list(range(shape[0]))
        direct = [(n, o) for n, o in enumerate(self.outputs) if o.row is not None]
        refined = sorted(
            (o.talker, n, o.ear) for n, o in enumerate(self.outputs) if o.talker is not None
        )
        wanted = [(o.row, mic) for _, o in direct for mic in (everywhere if images else [o.ear])]
        pairs = list(enumerate(self.homes))
        if images and self.refiner and self.refiner.guide:
            pairs += [(row, mic) for row in self.refiner.guide.rows for mic in everywhere]
        if self.filter:
            rows = self.filter.rows([*wanted, *pairs], is_shared=not self.is_close)  # type: ignore[list-item]
            blocks = filter_stream(
                blocks, shape, self.filter.stft, partial(apply_matrices, rows), threads
            )

        def refine(inputs: Iterator[Signal]) -> Iterator[Array]:
            if not self.refiner:
                return (np.zeros((0, 0, block.shape[1]), np.float32) for block in inputs)
            ears = np.array([[ear, *everywhere * images] for *_, ear in refined])
            return self.refiner.stream((block[len(wanted) :] for block in inputs), ears, threads)

        gains = np.array([_IDLE_GAIN if o.is_idle else 1 for _, o in direct], np.float32)
        width = shape[0] if images else 1
        for linear, talkers in beside(blocks, refine):
            block = np.zeros((len(self.outputs), width, linear.shape[1]), np.float32)
            plain = linear[: len(wanted)].reshape(len(direct), width, linear.shape[1])
            block[[n for n, _ in direct]] = plain * gains[:, None, None]
            if refined:
                block[[n for _, n, _ in refined]] = talkers[:, -width:]
            yield block

    @property
    def moves(self) -> bool:
        """Whether it follows talkers who move all the time."""
        return bool(self.refiner and self.refiner.moves)

    def at_level(self, peak: float) -> "Scene":
        """Return the scene for the recording itself, whose excerpts were divided by `peak`."""
        return replace(self, refiner=replace(self.refiner, peak=peak)) if self.refiner else self

    def hear(self, signal: Signal, threads: Threads) -> Signal:
        """Return the outputs (output, sample) of a signal in memory."""
        blocks = self.stream([signal], (len(signal), signal.shape[1]), threads, images=False)
        return np.concatenate(list(blocks), axis=2)[:, 0]
