"""The chain's third step: decide how a recording is separated.

The plan follows from the settings, the channels' roles and the diarization. It reads no sound.
"""

from dataclasses import replace

from cbss.diarization.parameters import PERSISTENT
from cbss.diarization.turns import Diarization
from cbss.pipeline.preparing import Method
from cbss.recording.recording import Recording
from cbss.recording.roles import Role
from cbss.separation.plan import Plan, SpatialFilter, TurnUse
from cbss.separation.separator import SavedSeparator
from cbss.separation.stages.low_band import LOW_BAND_RATE
from cbss.separation.stages.mwf import Mwf
from cbss.settings.values import DETECT, OWN, Settings
from cbss.signal.decimation import factor_for

# Rows beyond the talkers' cancel noise and reverberation. More cost time, and gain nothing.
_SPARE_ROWS, _FEWEST_ROWS = 2, 6


def needs_diarization(recording: Recording, method: Method, *, is_given: bool) -> bool:
    """Say whether any plan could use turns."""
    if not recording.roles.microphones:
        return False
    if isinstance(method, SavedSeparator):
        return is_given or method.separator.is_guided
    return recording.is_speech


def expected_talkers(recording: Recording, method: Method) -> int | None:
    """Return the number of talkers in the room, as far as the user or the rig tells it."""
    if isinstance(method, SavedSeparator):
        talkers = len(method.separator.talker_tracks)
        return talkers if method.separator.find(Mwf) else None
    if recording.is_close:
        return len(recording.roles.microphones)
    return method.count and max(method.count - len(recording.roles.having(Role.REMOTE)), 1)


def make_plan(recording: Recording, diarization: Diarization, method: Method) -> Plan:
    """Return the plan for a recording, with the reasons for it."""
    if isinstance(method, SavedSeparator):
        return _saved(recording, diarization, method)
    settings, roles = method, recording.roles
    is_plain = settings.is_plain(len(roles.microphones)) and not diarization.is_given
    if not roles.microphones:
        why = "Every channel passes through, because no two of them share a sound."
        plan = Plan(reasons=(why,), turns=TurnUse.IGNORE)
    elif not recording.is_speech:
        why = "Bleed is reduced by powers alone, because instruments are no point sources."
        plan = Plan(reasons=(why,), turns=TurnUse.IGNORE, spatial_filter=SpatialFilter.BLEED)
    elif diarization.can_guide and not is_plain:
        plan = _guided(recording, diarization, settings)
    else:
        plan = _blind(recording, diarization, settings, is_plain=is_plain)
    passed = roles.passed if settings.is_for_everybody else []
    if recording.is_close:
        passed = [channel for channel in roles.tracks if channel not in roles.microphones]
    has_residual = settings.residual and settings.ref_mic != OWN
    return replace(plan, passed=tuple(passed), has_residual=has_residual)


def _guided(recording: Recording, diarization: Diarization, settings: Settings) -> Plan:
    """Plan guided source separation (GSS), in which the turns say when each talker is silent."""
    alone = f"people talk alone for {diarization.solo_seconds:.1f} s at a time"
    reasons = ["The given turns guide." if diarization.is_given else f"The turns guide: {alone}."]
    is_linear, microphones = settings.refine is False, len(recording.roles.microphones)
    if (factor := 1 if is_linear else factor_for(recording.rate, LOW_BAND_RATE)) > 1:
        rate = recording.rate // factor
        reasons.append(f"Speech is separated at {rate} Hz, and the band above follows that.")

    rows, strays = settings.rows(microphones), diarization.stray_sounds
    if recording.is_close:  # Those who share a microphone share its track.
        sources = tracks = len({talker.microphone for talker in diarization.talkers})
    else:
        sources = len(diarization.talkers)
        rows = min(rows, max(sources + _SPARE_ROWS, _FEWEST_ROWS))
        is_counted = diarization.is_given or settings.counts
        tracks = expected_talkers(recording, settings) or (sources if is_counted else microphones)
    if sources > rows:
        reasons.append("There is no demixing, since it would have fewer rows than talkers.")
        rows = 0
    elif sources == 1 and not (recording.is_close or is_linear or strays):
        reasons.append("There is no demixing, since a lone talker leaves it nobody to cancel.")
        rows = 0
    return Plan(
        reasons=tuple(reasons),
        turns=TurnUse.GUIDE,
        sources=sources,
        tracks=tracks,
        rows=rows,
        spatial_filter=SpatialFilter.NONE if is_linear and rows else SpatialFilter.WIENER,
        downsampling=factor,
        cancelled=strays[max(tracks - sources, 0) :],
    )


def _blind(
    recording: Recording, diarization: Diarization, settings: Settings, *, is_plain: bool
) -> Plan:
    """Plan a separation that no turns guide. Turns that can be trusted label a linear one."""
    why = "overlap or noise hides the turns" if diarization.talkers else "no talker was found"
    why = "one linear output per microphone is wanted" if is_plain and diarization.talkers else why
    reasons = [f"The separation is blind, because {why}."]
    count, microphones = expected_talkers(recording, settings), len(recording.roles.microphones)
    rows, kind = settings.rows(microphones), SpatialFilter.NONE
    if count and count > microphones:
        reasons.append("There is no demixing, because there are more sources than microphones.")
        rows, kind = 0, SpatialFilter.WIENER
    elif settings.refine is not False:
        if settings.refine or settings.sources == DETECT or recording.is_close or count == 1:
            kind = SpatialFilter.WIENER
        elif settings.counts or (count and count < microphones):
            kind = SpatialFilter.WIENER_IN_NOISE
    talkers = count or len(diarization.talkers)
    is_several = talkers > 1 or diarization.persistence < min(PERSISTENT)
    has_scenes = settings.follow and diarization.changes and is_several
    if seatings := diarization.seatings if has_scenes else ():
        reasons.append(f"Each of {len(seatings)} seating arrangements gets its own separator.")
    may_walk = settings.follow and settings.refine is not False
    is_labelled = is_plain and diarization.takes_turns and diarization.can_guide
    return Plan(
        reasons=tuple(reasons),
        turns=TurnUse.LABEL if is_labelled else TurnUse.IGNORE,
        sources=count or (None if settings.counts else rows),
        is_several=is_several,
        rows=rows,
        spatial_filter=kind,
        seatings=seatings,
        follows=may_walk and not (seatings or recording.is_close),
    )


def _saved(recording: Recording, diarization: Diarization, saved: SavedSeparator) -> Plan:
    """Plan for a saved separator. Only the use of the turns is left to decide."""
    separator, turns = saved.separator, TurnUse.IGNORE
    if recording.has_sound and diarization.can_guide:
        turns = TurnUse.GUIDE if separator.is_guided else TurnUse.LABEL
    is_cancelling = turns is TurnUse.GUIDE and separator.stray_classes
    return Plan(
        reasons=("The separator is a saved one.",),
        turns=turns,
        cancelled=diarization.stray_sounds if is_cancelling else (),
        has_residual=saved.has_residual,
    )
