"""Name the one flag or preset that would do better. It is never one that was given."""

from collections.abc import Iterable

from cbss.diarization.turns import Diarization
from cbss.pipeline.applying.labelling import Track
from cbss.pipeline.talkers.separated import Separated
from cbss.recording.character import is_close
from cbss.recording.findings import moments
from cbss.settings.values import DETECT, OWN, Settings

_WORTH_REFINING_DB = 15  # A linear result below this leaves the others plain to hear.


def advice(part: Separated, turns: Diarization, tracks: tuple[Track, ...]) -> str | None:
    """Return what a run that no turns steered calls for, if anything."""
    material, scene, counted = part.material, part.scene, part.counted
    settings, files = material.settings, len(tracks)
    is_meeting = settings.sources == DETECT or settings.residual
    may_be_close = len(turns.talkers) > 1 and not is_meeting and settings.ref_mic != OWN
    if may_be_close and is_close(material.signal[material.channels.kept], material.rate):
        return "each talker seems to have a microphone of their own; rerun with -c podcast"
    if (changes := turns.movement.changes) and not (settings.follow or settings.close):
        return f"somebody seems to change place at {moments(changes)}; rerun with --follow"
    if settings.close or scene.moves:
        return None

    rerun = "" if is_meeting else "; rerun with -c meeting"
    talkers = len(turns.talkers) or (counted.count if counted else files)
    if talkers > files:
        return f"there seem to be more talkers than outputs{rerun}"
    if counted and 0 < talkers < files:
        rows = sorted(counted.ranking[:files])
        empty = [n for n, row in enumerate(rows) if row not in counted.ranking[:talkers]]
        return f"{files_that(empty, 'hold')} no talker, only noise and echo{rerun}"
    known = [track.isolation_db for track in tracks if track.isolation_db is not None]
    if known and min(known) < _WORTH_REFINING_DB and not scene.refiner:
        return f"the others are only {min(known):.0f} dB down, as is usual where people move{rerun}"
    if not (settings.follow or turns.talkers) and part.drifts:
        return "somebody seems to move from start to end; rerun with --follow"
    return None


def files_that(outputs: Iterable[int], verb: str) -> str:
    """Return some outputs' names, and a verb that agrees with them."""
    names = [f"source_{n + 1}" for n in outputs]
    return f"{', '.join(names)} {verb}{'s' * (len(names) == 1)}"


def give_count(settings: Settings) -> str:
    """Return the end of a line that doubts the count."""
    return "" if settings.count else "; if you know the number, give it to --sources"
