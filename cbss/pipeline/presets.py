"""`choose: true`: look at a recording, and take the preset that suits it."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from cbss.diarization.diarizer import talker_levels
from cbss.recording.character import CLOSE_DB, TOGETHER, Character
from cbss.recording.recording import Recording
from cbss.settings.values import OWN, Settings
from cbss.signal import Array

Presets = Callable[[str], Settings]

# By how many dB a talker is louder at their own microphone than at the next. A compressor can
# leave as little as the first value. Only a close microphone reaches the second.
_LEAST_LEAD, _PLAIN_LEAD = 1.0, 6.0


@dataclass(frozen=True)
class Choice:
    """A preset's name, the reason for it, and the settings to go on with."""

    preset: str
    reason: str
    settings: Settings


def choose_preset(recording: Recording, settings: Settings, presets: Presets) -> Choice:
    """Choose a preset for a recording's microphones. The keys that the user set are kept."""
    name, reason = _suitable(recording)
    if name in ("podcast", "instruments") and (flag := _against_own_tracks(recording, settings)):
        name = "meeting" if name == "podcast" else "music"
        reason = f"{reason}, but {flag} asks for something else than a track for each microphone"
    default, chosen = presets("default"), presets(name)
    keys = [
        f.name for f in fields(Settings) if getattr(settings, f.name) == getattr(default, f.name)
    ]
    changes = {key: getattr(chosen, key) for key in keys}
    changes |= {"choose": False, "follow": settings.follow and name in ("podcast", "meeting")}
    if chosen.close:  # A count can then only be that of the tracks.
        changes["sources"] = chosen.sources
    return Choice(name, reason, replace(settings, **changes))


def _suitable(recording: Recording) -> tuple[str, str]:
    """Return the preset that suits the sound, and why."""
    signal = recording.excerpts.signal[recording.roles.microphones]
    if not len(signal):
        return "podcast", "its channels share no sound"
    character = Character(signal, recording.rate)
    is_played = character.is_struck() or all(map(character.is_music, range(len(signal))))
    if is_played and character.is_close():
        return "instruments", "each instrument seems to have a microphone of its own"
    if not is_played and _have_own_microphones(talker_levels(recording), character):
        return "podcast", "each talker is loudest at a microphone of their own"
    if character.is_music():
        return "music", "its notes are held"
    return "meeting", "it is speech, and the talkers have no microphones of their own"


def _have_own_microphones(levels: Array, character: Character) -> bool:
    """Say whether each talker is loudest at their own microphone, by (talker, microphone) in dB."""
    talkers, microphones = levels.shape
    if not talkers:
        return character.is_close()
    swings = np.ptp(levels[:, :, None] - levels[:, None], axis=0)
    if np.triu((swings < CLOSE_DB) & (character.in_phase(100, 300) > TOGETHER), 1).any():
        return False  # Two microphones stand together.
    if talkers > 1:
        levels = levels - levels.mean(axis=0)  # That takes the microphones' gains out.
    lead = np.diff(np.sort(levels))[:, -1].mean()
    # In a hall, two people are each nearer to one of a pair of microphones, but far from both.
    may_be_far = microphones == 2 and (talkers > 2 or not character.is_dry())
    return bool(lead > (_PLAIN_LEAD if talkers == 1 or may_be_far else _LEAST_LEAD))


def _against_own_tracks(recording: Recording, settings: Settings) -> str | None:
    """Return the flag, if any, by which the user ruled out a track for each microphone."""
    if settings.sources not in (None, len(recording.roles.tracks)):
        return "--sources"
    return None if settings.ref_mic in (1, OWN) else "--ref-mic"
