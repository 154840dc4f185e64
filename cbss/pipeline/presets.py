"""`choose: true`: look at a recording, and take the preset that suits it."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

from cbss.recording.character import Character
from cbss.recording.recording import Recording
from cbss.settings.values import OWN, Settings
from cbss.signal.spans import covered

Presets = Callable[[str], Settings]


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
        reason = f"{reason}, but {flag} rules out a track for each microphone"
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
    if is_played and character.is_close(is_speech=False):
        return "instruments", "each instrument seems to have a microphone of its own"
    is_spoiled = covered(recording.spoiled, recording.excerpts.times)  # A dropout swings too.
    if not is_played and character.is_close(~is_spoiled):
        return "podcast", "each talker is loudest at a microphone of their own"
    if character.is_music():
        return "music", "its notes are held"
    return "meeting", "it is speech, and the talkers have no microphones of their own"


def _against_own_tracks(recording: Recording, settings: Settings) -> str | None:
    """Return the flag, if any, by which the user ruled out a track for each microphone."""
    if settings.sources not in (None, len(recording.roles.tracks)):
        return "--sources"
    return None if settings.ref_mic in (1, OWN) else "--ref-mic"
