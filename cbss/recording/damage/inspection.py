"""Show a recording to all inspectors in one pass, and gather their reports."""

from concurrent.futures import Future
from functools import partial

from cbss.recording.damage import INSPECTORS
from cbss.recording.damage.base import Report
from cbss.recording.sections import Section, Sections
from cbss.recording.stream import AudioStream
from cbss.signal.streams import Window
from cbss.signal.threads import in_background


class Inspection:
    """Inspectors at work on one recording."""

    def __init__(self, audio: AudioStream) -> None:
        self._inspectors = [inspector(audio) for inspector in INSPECTORS]
        self._sections = Sections(audio.rate, audio.channels)
        self._channels = audio.channels
        self._listening: Future[None] | None = None

    def add(self, chunk: Window) -> None:
        """Look at the next chunk."""
        for inspector in self._inspectors:
            inspector.length = chunk.start + chunk.core.stop
            inspector.sample(chunk.samples[:, chunk.core], chunk.start + chunk.core.start)
        for section in self._sections.add(chunk):
            # Sections are heard one at a time and in order, while the next is read.
            self._wait()
            self._listening = in_background(partial(self._listen, section))

    def finish(self) -> list[Report]:
        """Return the reports. A channel that is no microphone has no other fault."""
        self._wait()
        for section in self._sections.flush():
            self._listen(section)
        microphones, reports = list(range(self._channels)), []
        for inspector in self._inspectors:
            reports.append(inspector.report(microphones))
            strays = {finding.channel for finding in reports[-1].findings if finding.is_stray}
            microphones = [channel for channel in microphones if channel not in strays]
        return reports

    def _wait(self) -> None:
        if self._listening:
            self._listening.result()

    def _listen(self, section: Section) -> None:
        for inspector in self._inspectors:
            inspector.listen(section)
