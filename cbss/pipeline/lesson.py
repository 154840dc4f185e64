"""What every step of learning is given."""

from dataclasses import dataclass

from cbss.pipeline.linear.chain import Progress
from cbss.recording.channels import Channels
from cbss.settings.values import Settings
from cbss.signal import Signal
from cbss.signal.stft import Stft
from cbss.signal.threads import Threads


@dataclass(frozen=True, eq=False)
class Lesson:
    """What there is to learn from, and how. The `signal` was divided by the recording's `peak`."""

    signal: Signal
    rate: int
    stft: Stft
    channels: Channels
    settings: Settings
    threads: Threads
    progress: Progress | None = None
    peak: float = 1.0
