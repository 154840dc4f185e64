"""Name the one flag or preset that would do better. It is never one that the user gave."""

from collections.abc import Iterable

from cbss.diarization.turns import Diarization
from cbss.pipeline.figures import Track
from cbss.recording.character import Character
from cbss.recording.findings import moments
from cbss.recording.recording import Recording
from cbss.separation.learning.learned import Learned
from cbss.separation.plan import Plan, TurnUse
from cbss.settings.values import DETECT, OWN, Settings

_POOR_ISOLATION_DB = 15  # A linear result below this leaves the others plain to hear.
_FAR_DB = 10  # A microphone that hears a talker so much less than another does is far from them.


def advice(
    recording: Recording,
    diarization: Diarization,
    plan: Plan,
    learned: Learned,
    tracks: tuple[Track, ...],
) -> str | None:
    """Return advice for a blind separation, if there is any."""
    settings, fit, excerpts, files = learned.settings, learned.fit, learned.excerpts, len(tracks)
    if not settings or settings.close:
        return None
    diarized = 0 if plan.turns is TurnUse.IGNORE else len(diarization.talkers)
    is_meeting = settings.sources == DETECT or settings.residual
    may_be_close = diarized > 1 and not is_meeting and settings.ref_mic != OWN
    if (
        may_be_close
        and Character(excerpts.signal[recording.roles.microphones], excerpts.rate).is_close()
    ):
        return "each talker seems to have a microphone of their own; rerun with -c podcast"
    if diarization.changes and not settings.follow:
        return (
            f"somebody seems to change place at {moments(diarization.changes)}; rerun with --follow"
        )
    if not fit:
        return None

    rerun, ranking = "" if is_meeting else "; rerun with -c meeting", fit.counted.ranking
    talkers = diarized + len(diarization.stray_sounds) if diarized else fit.counted.count
    if talkers > files:
        return f"there seem to be more talkers than outputs{rerun}"
    if talkers and (
        empty := [
            n for n, row in enumerate(sorted(ranking[:files])) if row not in ranking[:talkers]
        ]
    ):
        return f"{files_that(empty, 'hold')} no talker, only noise and echo{rerun}"
    known = [track.isolation_db for track in tracks if track.isolation_db is not None]
    if known and (least := min(known)) < _POOR_ISOLATION_DB:
        return f"the other talkers are only {least:.0f} dB down, as is usual if heads move{rerun}"
    if not (settings.follow or diarized) and fit.drifts:
        return "somebody seems to move from start to end; rerun with --follow"
    return None


def far_talker_advice(
    recording: Recording, diarization: Diarization, settings: Settings
) -> str | None:
    """Return advice if the default reference microphone hears somebody far worse than another."""
    roles, levels = recording.roles, diarization.levels
    if settings.ref_mic != 1 or not levels.size:
        return None
    shortfall = (levels.max(axis=1) - levels[:, roles.microphones.index(roles.reference)]).max()
    if shortfall <= _FAR_DB:
        return None
    return (
        f"every track is written as microphone {roles.names[roles.reference]} hears it, and "
        f"one talker is {shortfall:.0f} dB fainter there than at their nearest microphone; "
        "rerun with --ref-mic own"
    )


def files_that(outputs: Iterable[int], verb: str) -> str:
    """Return some outputs' names, and a verb that agrees with them."""
    names = [f"source_{n + 1}" for n in outputs]
    return f"{names[0]} {verb}s" if len(names) == 1 else f"{', '.join(names)} {verb}"
