"""What cbss takes on. docs/formats.md states these; each is well above what people bring."""

from cbss.errors import InputError

MOST_CHANNELS = 64
MOST_SOURCES = 16
LOWEST_RATE, HIGHEST_RATE = 1000, 384_000
SMALLEST_WINDOW, LARGEST_WINDOW = 16, 1 << 18
LARGEST_FILTER = 1 << 20  # The window after all stretching.
MOST_OVERLAP = 64  # Windows over one sample.
MOST_STAGES = 64
SHORTEST_SECONDS = 0.2
MOST_MEMORY = 8 << 30
# Outside this range of levels, single precision overflows or underflows on the way.
QUIETEST, LOUDEST = 1e-15, 1e15

# The unit that excerpts are chosen in. The echoes do not match across a cut, so shorter ones
# cost quality: half a decibel at 4 s.
CHUNK_SECONDS = 7
CONTEXT_SECONDS = 2  # On each side of a chunk that is filtered alone.

NEEDS_TWO = "separation needs two different microphones"


def require_supported(channels: int, rate: int) -> None:
    """Refuse a recording by its header alone."""
    if channels < 2:
        raise InputError(f"is mono, and {NEEDS_TWO}; give one file per microphone with --merge")
    require_few_channels(channels)
    require_rate(rate)


def require_few_channels(channels: int) -> None:
    """Refuse too many channels, before any is decoded or synchronised."""
    if channels > MOST_CHANNELS:
        raise InputError(f"has {channels} channels; keep at most {MOST_CHANNELS}")


def require_rate(rate: int) -> None:
    """Refuse a sample rate that is out of range."""
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise InputError(
            f"has a rate of {rate} Hz; resample it to between {LOWEST_RATE} and {HIGHEST_RATE} Hz"
        )
