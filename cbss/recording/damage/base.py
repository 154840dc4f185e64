"""What the survey asks of an inspector, and what it shows one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from cbss.recording.findings import Finding
from cbss.recording.sections import Section
from cbss.recording.stream import AudioStream
from cbss.signal import Signal

# Repairs some faults of one kind in place. The integer is where the samples begin.
Mend = Callable[[Signal, int, list[Finding]], None]


@dataclass(frozen=True)
class Report:
    """An inspector's findings, and the repairs of those kinds that have one."""

    findings: list[Finding] = field(default_factory=list)
    mends: dict[str, Mend] = field(default_factory=dict)


class Inspector:
    """Finds one kind of damage in one pass over a recording, in little memory.

    `sample` and `listen` may run at the same time, so neither changes what the other reads.
    """

    def __init__(self, audio: AudioStream) -> None:
        self.audio = audio
        self.rate, self.channels, self.length = audio.rate, audio.channels, 0  # So far.
        self.found: list[Finding] = []

    def sample(self, chunk: Signal, start: int) -> None:
        """Look at the next few seconds of samples."""

    def listen(self, section: Section) -> None:
        """Look at the next minute of spectra."""

    def report(self, microphones: list[int]) -> Report:
        """Say what was found on these channels."""
        raise NotImplementedError


def joined(findings: list[Finding], bridge: float) -> list[Finding]:
    """Join findings of one kind and channel that lie within `bridge` seconds of each other."""
    result: list[Finding] = []
    for new in sorted(findings, key=lambda finding: (finding.kind, finding.channel, finding.start)):
        old = result[-1] if result else None
        is_alike = old and (old.kind, old.channel) == (new.kind, new.channel)
        if old and is_alike and new.start - old.stop <= bridge:
            result[-1] = replace(old, stop=max(old.stop, new.stop))
        else:
            result.append(new)
    return result
