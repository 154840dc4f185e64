"""Read audio through for the first time: survey it, and look for damage on the way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cbss.recording.damage.inspection import Inspection
from cbss.recording.damage.proof import proven
from cbss.recording.excerpts import Excerpts
from cbss.recording.findings import Finding
from cbss.recording.picked import Picked
from cbss.recording.recording import Recording
from cbss.recording.roles import ChannelRoles, Role
from cbss.recording.stream import AudioStream
from cbss.recording.survey import survey


def first_pass(audio: AudioStream, numbers: Sequence[int] | None, *, repair: bool) -> Recording:
    """Return a recording with no excerpts yet, whose channels all count as microphones.

    `numbers` picks channels, counted from 0.
    """
    picked = Picked(audio, numbers, despikes=repair)
    inspection = Inspection(picked) if repair else None
    recording = Recording(
        audio=picked,
        survey=survey(picked, inspection.add if inspection else None),
        roles=ChannelRoles(
            by_channel=(Role.MICROPHONE,) * picked.channels,
            names=tuple(number + 1 for number in picked.numbers),
        ),
        excerpts=Excerpts(np.zeros((picked.channels, 0), np.float32), np.zeros(0), picked.rate),
        faults=picked.absences,
    )
    if not inspection:
        return recording
    reports, absences = inspection.finish(), recording.faults
    faults = [f for report in reports for f in report.findings if not _is_absence(f, absences)]
    mends = {kind: mend for report in reports for kind, mend in report.mends.items()}
    faults = [*absences, *picked.spikes, *proven(picked, faults, mends)]
    return replace(recording, faults=tuple(faults), mends=mends)


def _is_absence(fault: Finding, absences: Sequence[Finding]) -> bool:
    """Say whether a dropout is a span in which its recorder is known not to have run."""
    return fault.kind == "dropout" and any(
        known.channel == fault.channel and known.start < fault.stop and fault.start < known.stop
        for known in absences
    )
