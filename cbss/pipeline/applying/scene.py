"""All that separates one arrangement of talkers and microphones."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat

import numpy as np

from cbss.methods.activity import Activity
from cbss.pipeline.applying.bleed import Bleed
from cbss.pipeline.applying.dereverb import Dereverb
from cbss.pipeline.applying.filter import Filter
from cbss.pipeline.applying.narrowing import through_low_band
from cbss.pipeline.applying.refiner import Refiner
from cbss.signal import Array, Signal
from cbss.signal.filtering import filter_stream
from cbss.signal.matrices import apply_matrices
from cbss.signal.streams import beside
from cbss.signal.threads import Threads

_IDLE_GAIN = 0.05  # For an output in which nobody was heard. A missed word is not lost.


@dataclass(frozen=True)
class Output:
    """One file: a row of the filter, a talker of the refiner, or silence, at one microphone."""

    microphone: int
    row: int | None = None
    talker: int | None = None
    is_idle: bool = False
    is_raw: bool = False  # The microphone itself takes its place.

    @property
    def is_passed(self) -> bool:
        """Whether it is a sound that no turns mute."""
        return self.is_raw or (self.row is not None and not self.is_idle)


def rows_at(microphones: Sequence[int]) -> tuple[Output, ...]:
    """Return a filter's first rows as outputs, each heard at its microphone."""
    return tuple(Output(microphone, row) for row, microphone in enumerate(microphones))


@dataclass(frozen=True, eq=False, kw_only=True)
class Scene:
    """A linear filter, a refiner, or both. Or for instruments, their bleed.

    The refiner's channels are the filter's first rows, each heard at its place in `rows_at`.
    Without those they are the microphones.
    """

    outputs: tuple[Output, ...]
    filter: Filter | None = None
    refiner: Refiner | None = None
    bleed: Bleed | None = None
    dereverb: Dereverb | None = None  # After any of them.
    rows_at: tuple[int, ...] = ()
    is_close: bool = False  # Each microphone is one output's own.
    narrowing: int = 1  # The filter and the refiner work at the recording's rate over this.
    gains: Signal | None = None  # (channel, 1): they work on the microphones over these.

    def stream(
        self,
        blocks: Iterable[Signal],
        shape: tuple[int, int],
        threads: Threads,
        *,
        images: bool = False,
        activity: Activity | None = None,
    ) -> Iterator[Array]:
        """Yield blocks (output, microphone, sample): at every microphone, or each at its own."""
        heard_at = np.array([range(shape[0]) if images else [o.microphone] for o in self.outputs])
        narrow = (shape[0], -(-shape[1] // self.narrowing))
        separate: Callable[[Iterable[Signal]], Iterator[Array]] = partial(
            self._dry, shape=narrow, heard_at=heard_at, activity=activity, threads=threads
        )
        if self.narrowing > 1:
            separate = partial(
                through_low_band,
                factor=self.narrowing,
                separate=separate,
                heard_at=heard_at,
                threads=threads,
            )
        if not any(output.is_raw for output in self.outputs):
            return separate(blocks)
        return (self._with_raw(raw, made, heard_at) for raw, made in beside(blocks, separate))

    def _with_raw(self, raw: Signal, made: Array, heard_at: Array) -> Array:
        for output, own, microphones in zip(self.outputs, made, heard_at, strict=True):
            if output.is_raw:
                own[microphones == output.microphone] = raw[output.microphone]
        return made

    def _dry(
        self,
        blocks: Iterable[Signal],
        shape: tuple[int, int],
        heard_at: Array,
        activity: Activity | None,
        threads: Threads,
    ) -> Iterator[Array]:
        """Separate the levelled microphones, and take the echo out if that is wanted."""
        if self.gains is not None:
            blocks = map(np.divide, blocks, repeat(self.gains))
        needed = self.dereverb.needs(heard_at) if self.dereverb else heard_at
        made = self._separated(blocks, shape, needed, activity, threads)
        if self.dereverb:
            made = self.dereverb.stream(made, heard_at, threads)
        return made if self.gains is None else map(np.multiply, made, repeat(self.gains[heard_at]))

    def _separated(
        self,
        blocks: Iterable[Signal],
        shape: tuple[int, int],
        heard_at: Array,
        activity: Activity | None,
        threads: Threads,
    ) -> Iterator[Array]:
        direct = [n for n, output in enumerate(self.outputs) if output.row is not None]
        talkers = {o.talker: n for n, o in enumerate(self.outputs) if o.talker is not None}
        pairs = [
            (o.row, m) for n, o in enumerate(self.outputs) if o.row is not None for m in heard_at[n]
        ]
        gains = np.array([_IDLE_GAIN if self.outputs[n].is_idle else 1 for n in direct], np.float32)

        def refine(stream: Iterator[Signal]) -> Iterator[Array]:
            if self.bleed:
                wanted = heard_at[[talkers.get(k, 0) for k in range(len(self.bleed.channels))]]
                return self.bleed.stream(stream, wanted, threads)
            if not self.refiner:
                return (np.zeros((0, 0, block.shape[1]), np.float32) for block in stream)
            wanted = heard_at[[talkers.get(k, 0) for k in range(self.refiner.talkers)]]
            return self.refiner.stream((b[len(pairs) :] for b in stream), wanted, activity, threads)

        for linear, refined in beside(self._filtered(blocks, shape, pairs, threads), refine):
            block = np.zeros((*heard_at.shape, linear.shape[1]), np.float32)
            block[direct] = linear[: len(pairs)].reshape(block[direct].shape) * gains[:, None, None]
            for talker, n in talkers.items():
                block[n] = refined[talker]
            yield block

    def _filtered(
        self,
        blocks: Iterable[Signal],
        shape: tuple[int, int],
        pairs: list[tuple[int, int]],
        threads: Threads,
    ) -> Iterable[Signal]:
        """Return blocks of the filter's rows at some microphones, and then the refiner's input."""
        if not self.filter:
            return blocks
        linear, count = self.filter, len(pairs)
        rows = linear.rows([*pairs, *enumerate(self.rows_at)], is_shared=not self.is_close)

        def apply(stream: Iterable[Signal]) -> Iterator[Signal]:
            return filter_stream(stream, shape, linear.stft, partial(apply_matrices, rows), threads)

        if not self.refiner:
            return apply(blocks)
        return (np.vstack([made[:count], raw, made[count:]]) for raw, made in beside(blocks, apply))

    @property
    def channels(self) -> list[int]:
        """The microphones that it separates, and does not just pass or ignore."""
        if self.bleed:
            return list(self.bleed.channels)
        if self.refiner and not self.rows_at:
            matrices = self.refiner.whitener
        elif self.filter:
            matrices = self.filter.demixing[:, : len(self.rows_at) or None]
        else:
            return []
        return np.flatnonzero(matrices.any(axis=(0, 1))).tolist()

    @property
    def moves(self) -> bool:
        """Whether it follows talkers who move all the time."""
        return bool(self.refiner and self.refiner.moves)

    @property
    def is_guided(self) -> bool:
        """Whether turns steer it."""
        return bool(self.refiner and self.refiner.is_guided)

    def at_level(self, peak: float, gains: Array | None) -> "Scene":
        """Return the scene for the recording itself, whose excerpts were divided by these."""
        refiner = replace(self.refiner, peak=peak) if self.refiner else None
        return replace(self, refiner=refiner, gains=gains)

    def hear(self, signal: Signal, threads: Threads, activity: Activity | None = None) -> Signal:
        """Return the outputs (output, sample) of a signal in memory."""
        blocks = self.stream([signal], (len(signal), signal.shape[1]), threads, activity=activity)
        return np.concatenate(list(blocks), axis=2)[:, 0]
