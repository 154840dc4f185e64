"""The chain's fifth value: measure a separator on its excerpts, with nobody muted."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from cbss.diarization.turns import Diarization, Talker
from cbss.methods.contrast import contrast, leakage
from cbss.recording.recording import Recording
from cbss.separation.learning.learned import Learned
from cbss.separation.plan import Plan, TurnUse
from cbss.separation.separator import Separator
from cbss.separation.stages.base import rows_at
from cbss.separation.stages.demixing import Demixing
from cbss.separation.stages.levelling import Levelling
from cbss.separation.stages.mwf import Mwf
from cbss.separation.talkers import isolation_frames, match_talkers
from cbss.signal import Array, Signal
from cbss.signal.levels import frame_power
from cbss.signal.spans import STEP
from cbss.signal.threads import Threads

_MOST_DB = 60.0
# Of the power: what a saved demixing may leak, and what its Wiener filter may then leave of that.
_MOST_LEAKAGE, _MOST_LEFT = 0.03, 0.003
_LEAST_FOCUS = 0.7  # Of the log-likelihood that a saved cACGMM had on its own training set.


@dataclass(frozen=True)
class Track:
    """One output's talkers, or None if turns do not tell, and how far the others are down."""

    talkers: tuple[Talker, ...] | None
    isolation_db: float | None = None
    isolation_before_db: float | None = None  # At the microphone where that is highest.

    @property
    def name(self) -> str | None:
        """What the user calls its talkers."""
        return " & ".join(talker.name for talker in self.talkers or () if talker.name) or None


@dataclass(frozen=True)
class Figures:
    """Each track, and the `contrast` of a new separator or the fit of a saved one."""

    tracks: tuple[Track, ...]
    contrast: float | None = None
    is_misfit: bool = False  # The microphones or the sources seem to have moved.


def measure(
    learned: Learned, plan: Plan, recording: Recording, diarization: Diarization, threads: Threads
) -> Figures:
    """Return all that the verdict needs to know of the separator's tracks."""
    separator, excerpts = learned.separator, learned.excerpts
    unmuted = cache(partial(separator.tracks_of, excerpts, threads))
    tracks = tuple(Track(None if o.is_voice and not o.is_idle else ()) for o in separator.outputs)
    if plan.turns is not TurnUse.IGNORE:
        tracks = _tracks(learned, diarization, unmuted())
    if not learned.settings:
        return Figures(tracks, is_misfit=recording.has_sound and _is_misfit(learned, threads))
    if learned.fit and plan.turns is not TurnUse.GUIDE:
        return Figures(tracks, learned.fit.contrast)
    sounding = np.logical_or(unmuted().any(axis=1), [not o.is_raw for o in separator.outputs])
    return Figures(tracks, contrast(unmuted()[sounding], excerpts.rate))


def _tracks(learned: Learned, diarization: Diarization, unmuted: Signal) -> tuple[Track, ...]:
    separator, excerpts, talkers = learned.separator, learned.excerpts, diarization.talkers
    before, after = (frame_power(own, STEP * excerpts.rate) for own in (excerpts.signal, unmuted))
    is_owned = talkers[0].microphone is not None
    if separator.is_guided:
        chosen = list(map(separator.talker_tracks.get, learned.classes))
    elif is_owned:
        chosen = [separator.heard_at.index(talker.microphone or 0) for talker in talkers]
    else:
        separated = after[: sum(not output.is_raw for output in separator.outputs)]
        chosen = [*match_talkers(diarization.alone(excerpts.times), separated)]
    tracks = []
    for n, output in enumerate(separator.outputs):
        own = tuple(talker for talker, track in zip(talkers, chosen, strict=True) if track == n)
        frames = isolation_frames(own, diarization, excerpts.times)
        # A track with no talker may still sound, if no turns mute it.
        is_open = output.is_raw or (is_owned and output.row is not None and not output.is_idle)
        isolations = (_isolation(levels, frames) for levels in (after[[n]], before))
        tracks.append(Track(own or (None if is_open else ()), *isolations))
    return tuple(tracks)


def _isolation(levels: Array, frames: tuple[Array, Array] | None) -> float | None:
    """Return the highest isolation among some channels' `levels`."""
    if not frames:
        return None
    own, others = (levels[:, flags].mean(axis=1) + 1e-30 for flags in frames)
    return round(min(float(10 * np.log10(own / others).max()), _MOST_DB), 1)


def _is_misfit(learned: Learned, threads: Threads) -> bool:
    """Bleed reduction is never a misfit: its harm is bounded, and no figure tells its fit."""
    separator, excerpts = learned.separator, learned.excerpts
    levelling, mwf = separator.find(Levelling), separator.find(Mwf)
    signal = np.divide(excerpts.signal, levelling.gains) if levelling else excerpts.signal
    signal = signal / np.abs(signal).max()
    if not (demixing := separator.find(Demixing)):
        return bool(mwf and mwf.focus_on(signal) < _LEAST_FOCUS * mwf.focus)
    outputs = rows_at(demixing.homes or [demixing.reference] * demixing.rows)
    linear = Separator(outputs, (replace(demixing, divides_rest=True),))
    if leakage(linear.tracks(signal, threads), excerpts.rate) <= _MOST_LEAKAGE:
        return False
    if len(talkers := list(separator.talker_tracks.values())) < 2:
        return True
    return leakage(separator.tracks_of(excerpts, threads)[talkers], excerpts.rate) >= _MOST_LEFT
