"""Show a recording to all inspectors in one pass, and gather their reports."""

from cbss.recording.base import Recording
from cbss.recording.damage import INSPECTORS
from cbss.recording.damage.base import Report
from cbss.recording.damage.section import Section, Sections
from cbss.recording.places import Places
from cbss.signal import Signal


class Inspection:
    """All inspectors at work on one recording."""

    def __init__(self, recording: Recording, *, repair: bool = True) -> None:
        self._inspectors = [inspector(recording) for inspector in INSPECTORS if repair]
        self.places = Places()
        self._sections = Sections(recording.rate, recording.channels)
        self._channels = recording.channels

    def add(self, chunk: Signal, start: int) -> None:
        """Look at the next chunk."""
        for inspector in self._inspectors:
            inspector.sample(chunk, start)
        for section in self._sections.add(chunk):
            self._listen(section)

    def finish(self) -> list[Report]:
        """Return the reports. A channel that is no microphone has no other fault."""
        for section in self._sections.flush():
            self._listen(section)
        microphones, reports = list(range(self._channels)), []
        for inspector in self._inspectors:
            reports.append(inspector.report(microphones))
            strays = {finding.channel for finding in reports[-1].findings if finding.is_stray}
            microphones = [channel for channel in microphones if channel not in strays]
        return reports

    def _listen(self, section: Section) -> None:
        self.places.listen(section)
        for inspector in self._inspectors:
            inspector.listen(section)
