"""Bangs: short sounds in the room that are far louder than any voice, as when something falls.

A long filter would smear one into the speech before it, and its power would decide all learning.
"""

import numpy as np

from cbss.recording.damage.base import Inspector, Report, joined
from cbss.recording.findings import Finding
from cbss.recording.sections import Section
from cbss.signal.levels import loud_level
from cbss.signal.pitch import CLEARLY_VOICED, pitches_of
from cbss.signal.spans import runs

_LOUDER = 40  # Times the power of loud speech. A shout or a laugh stays below it, or has a pitch.


class Bangs(Inspector):
    """Looks for sound with no pitch that several microphones hear far above all else."""

    def listen(self, section: Section) -> None:
        """Note each bang, for as long as it is louder than speech."""
        live = np.flatnonzero(section.coheres)
        if len(live) < 2:
            return
        levels = section.powers.sum(axis=2, dtype=float)[live]
        levels /= loud_level(levels) + 1e-30
        second_loudest = np.sort(levels, axis=0)[-2]  # What one microphone has alone is a knock.
        for first, last in runs(second_loudest > 1):
            peak = first + int(second_loudest[first:last].argmax())
            channel = int(live[levels[:, peak].argmax()])
            frame = section.powers[channel, [peak]]
            if (
                second_loudest[peak] > _LOUDER
                and pitches_of(frame, section.hertz)[1] < CLEARLY_VOICED
            ):
                span = section.time(first - 1), section.time(last + 1)
                self.found.append(Finding("bang", channel, *span))

    def report(self, microphones: list[int]) -> Report:
        """Say when there were bangs, each at the microphone where it stood out most."""
        return Report(joined([bang for bang in self.found if bang.channel in microphones], 0))
