"""The settings of a separation. Their defaults stand in configs/linear.yaml."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import prod
from typing import Final, Literal

from cbss.errors import ConfigError, require_choice, require_range
from cbss.methods.stages import Pds, Stage
from cbss.settings import limits
from cbss.settings.limits import CHUNK_SECONDS
from cbss.settings.picks import Picks
from cbss.settings.span import Span
from cbss.signal.stft import TightStft
from cbss.signal.windows import SHAPES, tight_window

# A longer window holds more of the room's echo, but leaves fewer frames to learn from. The
# automatic window is the longest of these that fits this many times into the recording.
_AUTOMATIC_WINDOWS_MS = (16, 32, 64, 128, 256, 384, 512)
_WINDOWS_PER_RECORDING = 11

_ENOUGH_ROWS = 8  # To cancel noise with. More microphones are reduced to this many components.

DETECT: Final = "detect"
OWN: Final = "own"


@dataclass(frozen=True)
class Settings:
    """Everything that decides the result. None means that the recording decides."""

    window: Span | None
    hop: Span
    window_shape: str
    sources: int | Literal["detect"] | None
    channels: Picks | None
    ref_mic: int | Literal["own"] | None
    close: bool
    instruments: bool
    refine: bool | None
    dereverb: bool
    beamform: bool
    room_tone: float | None
    residual: bool
    follow: bool
    choose: bool
    repair: bool
    seed: int
    learn_seconds: float | None
    tries: int
    oversample: int
    hedge: float
    guard: bool
    stages: tuple[Stage, ...]
    # The keys that the user set for this run, on top of a config. A config has no such key.
    flags: Mapping[str, object] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        require_choice("window_shape", self.window_shape, SHAPES)
        if isinstance(self.ref_mic, int):
            require_range("ref_mic", self.ref_mic, 1, limits.MOST_CHANNELS)
        elif self.residual and self.close:
            raise ConfigError("close microphones leave no residual; set one of the two to false")
        if self.close and self.ref_mic != OWN:
            raise ConfigError("with close microphones, as in -c podcast, ref_mic must be own")
        if self.instruments and not self.close:
            raise ConfigError("instruments needs close microphones; use -c instruments or -c music")
        require_range("seed", self.seed, 0, 2**32 - 1)
        require_range("tries", self.tries, 1, 4)
        require_range("oversample", self.oversample, 1, 4)
        require_range("hedge", self.hedge, 0, 10)
        require_range("the number of stages", len(self.stages), 1, limits.MOST_STAGES)
        if isinstance(self.sources, int):
            require_range("sources", self.sources, 1, limits.MOST_SOURCES)
        if self.channels and self.ref_mic not in (1, OWN, None, *self.channels.numbers):
            raise ConfigError(f"ref_mic {self.ref_mic} is not among the channels {self.channels}")
        if self.room_tone is not None:
            require_range("room_tone, in dB below the noise floor,", self.room_tone, 0, 100)
        if self.learn_seconds is not None:
            require_range("learn_seconds", self.learn_seconds, CHUNK_SECONDS, 3600)
        if self.hop.unit == "%":
            require_range(
                "hop, in % of the window,", self.hop.amount, 100 / limits.MOST_OVERLAP, 100
            )
        if self.window is not None and self.window.unit == "%":
            raise ConfigError("window must be auto, samples such as 4096, or a time such as 256ms")
        if self.window is not None and not self.window.unit and self.hop.unit != "ms":
            self.stft(rate=1, length=0)  # No recording can change it, so check it now.

    @property
    def stretch(self) -> int:
        """How many times longer than `window` the last stage's window is."""
        return prod(stage.stretch for stage in self.stages if isinstance(stage, Pds))

    @property
    def count(self) -> int | None:
        """The number of sources, if one was asked for."""
        return self.sources if isinstance(self.sources, int) else None

    @property
    def counts(self) -> bool:
        """Whether cbss counts the sources."""
        return self.sources == DETECT or (self.choose and self.sources is None)

    @property
    def is_for_everybody(self) -> bool:
        """Whether every voice in the recording must end up in some track, as in a podcast."""
        return self.close or self.choose or self.counts or bool(self.count and self.residual)

    def is_plain(self, channels: int) -> bool:
        """Say whether all that is asked for is the linear filter, with an output per microphone."""
        return self.sources in (None, channels) and not (self.close or self.refine or self.counts)

    def rows(self, channels: int) -> int:
        """Return how many outputs the linear filter has, before any are picked."""
        if self.close or not (self.counts or self.count):
            return channels
        least = 2 if self.refine is False and self.count else _ENOUGH_ROWS
        return min(channels, max(self.count or 0, least))

    def stft(self, rate: int, length: int) -> TightStft:
        """Return the first stage's transform for a recording of `length` samples."""
        size = (self.window or _automatic_window(length / rate)).as_window(rate)
        require_range("window", size, limits.SMALLEST_WINDOW, limits.LARGEST_WINDOW)
        longest = size * self.stretch * self.oversample
        require_range("window * stretch * oversample", longest, size, limits.LARGEST_FILTER)
        hop = self.hop.as_hop(rate, size)
        require_range(f"hop, for a window of {size},", hop, size // limits.MOST_OVERLAP, size)
        tight_window(self.window_shape, size, hop)  # Refuses a hop that leaves gaps.
        return TightStft(size, hop, self.window_shape)

    def with_learning(self, stft: TightStft | None, seconds: float) -> "Settings":
        """Fill in the window, the hop and the seconds that were chosen for a recording."""
        window, hop = (Span(stft.size), Span(stft.hop)) if stft else (self.window, self.hop)
        return replace(self, window=window, hop=hop, learn_seconds=seconds)

    def with_outputs(self, sources: int, ref_mic: int) -> "Settings":
        """Fill in the number of sources and the reference, where that keeps the result."""
        is_counted = self.sources is None and not self.close and (self.choose or not self.follow)
        return replace(
            self,
            sources=sources if is_counted else self.sources,
            ref_mic=ref_mic if isinstance(self.ref_mic, int) else self.ref_mic,
            choose=False,
        )


def _automatic_window(seconds: float) -> Span:
    fitting = [ms for ms in _AUTOMATIC_WINDOWS_MS if ms * _WINDOWS_PER_RECORDING <= seconds * 1000]
    return Span(max(fitting, default=_AUTOMATIC_WINDOWS_MS[0]), "ms")
