"""`choose: true`: look at a recording, and take the preset that suits it."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

from cbss.diarization.turns import Diarization
from cbss.recording.character import Character
from cbss.recording.recording import Recording
from cbss.settings.schema import with_flags
from cbss.settings.values import OWN, Settings
from cbss.signal.spans import covered

Presets = Callable[[str], Settings]


@dataclass(frozen=True)
class Choice:
    """A preset's name, the reason for it, and the settings to go on with."""

    preset: str
    reason: str
    settings: Settings


def choose_by_rig(recording: Recording, settings: Settings, presets: Presets) -> Choice:
    """Choose a preset by where the microphones are, and by whether they hear speech."""
    name, reason = _suitable(recording)
    if name in ("podcast", "instruments") and (flag := _against_own_tracks(recording, settings)):
        name = "meeting" if name == "podcast" else "music"
        reason = f"{reason}, but {flag} rules out a track for each microphone"
    return Choice(name, reason, replace(_under(settings, name, presets), choose=False))


def choose_by_turns(
    choice: Choice, diarization: Diarization, settings: Settings, presets: Presets
) -> Choice:
    """Take the linear filter in place of a meeting's, if there are no turns to guide that."""
    if choice.preset != "meeting" or diarization.can_guide:
        return choice
    linear = _under(settings, "linear", presets)
    linear = replace(linear, ref_mic=choice.settings.ref_mic, residual=linear.sources is None)
    return Choice("linear", "no turns were heard, as when all sources sound at once", linear)


def _under(settings: Settings, name: str, presets: Presets) -> Settings:
    """Return a preset with the user's flags, and the keys in which their config is not `linear`."""
    flags = {key: value for key, value in settings.flags.items() if key != "sources"}
    usual, chosen = (with_flags(presets(own), flags) for own in ("linear", name))
    keys = (field.name for field in fields(Settings))
    own = {k: getattr(settings, k) for k in keys if getattr(settings, k) != getattr(usual, k)}
    if chosen.close:  # A count can then only be that of the tracks.
        own.pop("sources", None)
    if name in ("music", "instruments"):
        own.pop("follow", None)
    return replace(chosen, **own)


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
    is_named = "ref_mic" in settings.flags or settings.ref_mic != 1
    return "--ref-mic" if is_named and settings.ref_mic != OWN else None
