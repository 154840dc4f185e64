"""What stays the same from one recording to the next, while the microphones stay where they are."""

from dataclasses import dataclass

from cbss.recording.shifts import Shift


@dataclass(frozen=True, kw_only=True)
class Rig:
    """A recording setup, as a saved filter remembers it. Channels are counted from 0."""

    rate: int
    file_channels: int
    numbers: tuple[int, ...]  # The file's channels that are used. The fields below count these.
    microphones: tuple[int, ...]  # The channels that are separated.
    repair: bool
    is_close: bool = False
    is_speech: bool = True
    delays: tuple[Shift, ...] = ()
