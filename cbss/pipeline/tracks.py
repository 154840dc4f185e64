"""Who is in each track, and its isolation: how far the others are below its talker."""

from dataclasses import dataclass

import numpy as np

from cbss.diarization.turns import Diarization, Talker
from cbss.separation.plan import Plan
from cbss.separation.separator import Separator
from cbss.separation.stages.base import Output
from cbss.separation.talkers import IsolationFrames, match_talkers
from cbss.signal import Array, Signal
from cbss.signal.levels import frame_power
from cbss.signal.spans import STEP

_MOST_DB = 60.0


@dataclass(frozen=True, kw_only=True)
class Track:
    """One output's talkers, or None if turns do not tell, and its isolation."""

    talkers: tuple[Talker, ...] | None
    isolation_db: float | None = None
    isolation_before_db: float | None = None  # At its microphone.

    @property
    def name(self) -> str | None:
        """What the user calls its talkers."""
        return " & ".join(talker.name for talker in self.talkers or () if talker.name) or None


def unknown_tracks(separator: Separator) -> tuple[Track, ...]:
    """Return the tracks where no turns are used."""
    return tuple(Track(talkers=() if output.is_idle else None) for output in separator.outputs)


def measured_tracks(
    separator: Separator, diarization: Diarization, plan: Plan, unmuted: Signal
) -> tuple[Track, ...]:
    """Return the tracks, from the separator's `unmuted` outputs for the plan's excerpts."""
    excerpts, tracks = plan.excerpts, []
    before, after = (
        frame_power(signal, STEP * excerpts.rate) for signal in (excerpts.signal, unmuted)
    )
    chosen = _track_of_each_talker(separator, diarization, plan, after)
    for n, output in enumerate(separator.outputs):
        own = tuple(t for t, track in zip(diarization.talkers, chosen, strict=True) if track == n)
        frames = IsolationFrames.of(own, diarization, excerpts.times)
        is_unknown = not own and _may_hold_undiarized_sound(output, diarization)
        tracks.append(
            Track(
                talkers=None if is_unknown else own,
                isolation_db=_isolation(after[n], frames),
                isolation_before_db=_isolation(before[output.microphone], frames),
            )
        )
    return tuple(tracks)


def _track_of_each_talker(
    separator: Separator, diarization: Diarization, plan: Plan, levels: Array
) -> list[int | None]:
    outputs, talkers = separator.outputs, diarization.talkers
    if separator.is_guided:
        by_class = {output.talker: n for n, output in enumerate(outputs)}
        return [by_class.get(number) for number in plan.classes]
    if talkers[0].microphone is not None:
        return [separator.heard_at.index(talker.microphone or 0) for talker in talkers]
    separated = levels[: sum(not output.is_raw for output in outputs)]
    return [*match_talkers(diarization.alone(plan.excerpts.times), separated)]


def _may_hold_undiarized_sound(output: Output, diarization: Diarization) -> bool:
    """Say whether a track with no talker may still sound, because no turns mute it."""
    is_owned = diarization.talkers[0].microphone is not None
    return output.is_raw or (is_owned and output.row is not None and not output.is_idle)


def _isolation(levels: Array, frames: IsolationFrames | None) -> float | None:
    if not frames:
        return None
    ratio = (levels[frames.own].mean() + 1e-30) / (levels[frames.others].mean() + 1e-30)
    return round(min(float(10 * np.log10(ratio)), _MOST_DB), 1)
