"""What a separator asks of a stage."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from cbss.methods.activity import Activity
from cbss.signal import Array, Signal
from cbss.signal.threads import Threads


@dataclass(frozen=True)
class Output:
    """What one track holds, and the microphone at which it is heard.

    With neither a `row` nor a `talker`, and unless it `is_raw`, the track is silent.
    """

    microphone: int
    row: int | None = None  # Of the demixing matrices.
    talker: int | None = None  # A class of the Wiener filter, or a source of the bleed reduction.
    is_idle: bool = False  # Nobody was heard at this close microphone, so its row is turned down.
    is_raw: bool = False  # The microphone passes through, in place of any row or talker.
    is_voice: bool = True  # Music or a noise from one place gets no turns.


def talkers_at(microphones: Sequence[int]) -> tuple[Output, ...]:
    """Return the first classes as outputs, each heard at its own microphone."""
    return tuple(Output(microphone, talker=n) for n, microphone in enumerate(microphones))


def talker_tracks(outputs: Sequence[Output]) -> dict[int, int]:
    """Return the track of each class that has one."""
    return {output.talker: n for n, output in enumerate(outputs) if output.talker is not None}


def rows_at(microphones: Sequence[int]) -> tuple[Output, ...]:
    """Return the first rows of a demixing as outputs, each heard at its own microphone."""
    return tuple(Output(microphone, row) for row, microphone in enumerate(microphones))


@dataclass(frozen=True, eq=False)
class Context:
    """Which tracks are wanted from a stream of microphones, and what is known about that stream."""

    shape: tuple[int, int]  # The stream's channels and samples.
    threads: Threads
    activity: Activity | None = None  # When each talker may sound. Without it, anybody may.
    words: Activity | None = None  # It gets the words that the separation hears beyond that.
    outputs: tuple[Output, ...] = ()
    heard_at: Array = field(default_factory=lambda: np.zeros((0, 1), int))  # (track, image)

    def asking_for(self, outputs: Sequence[Output], *, images: bool = False) -> Self:
        """Return a context for other outputs: each at its own microphone, or at every one."""
        heard_at = [range(self.shape[0]) if images else [output.microphone] for output in outputs]
        return replace(self, outputs=tuple(outputs), heard_at=np.array(heard_at, int))

    def silence(self, length: int) -> Array:
        """Return a block of silent tracks."""
        return np.zeros((*self.heard_at.shape, length), np.float32)


# Makes blocks of tracks (track, image, sample) from blocks of microphones (channel, sample).
Upstream = Callable[[Iterable[Signal], Context], Iterator[Array]]


class SeparatorStage(ABC):
    """One step of a separator. Its `name` appears in the log."""

    name: ClassVar[str]

    @abstractmethod
    def stream(
        self, blocks: Iterable[Signal], context: Context, upstream: Upstream
    ) -> Iterator[Array]:
        """Yield the tracks (track, image, sample) for the microphones in `blocks`.

        `upstream` runs the stages before this one. A stage may hand it changed microphones, or
        ask it for other tracks than the wanted ones, and then works on what it gets back.
        """
