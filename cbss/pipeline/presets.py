"""`choose: true`: look at a recording, and take the preset that suits it."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

from cbss.recording.character import Character
from cbss.settings.values import Settings
from cbss.signal import Signal

Presets = Callable[[str], Settings]


@dataclass(frozen=True)
class Choice:
    """A preset's name, the reason for it, and the settings to go on with."""

    preset: str
    reason: str
    settings: Settings


def choose_preset(signal: Signal, rate: int, settings: Settings, presets: Presets) -> Choice:
    """Choose a preset for the microphones in `signal`. The keys that the user set are kept."""
    may_be_close = settings.sources is None and settings.ref_mic == 1
    character = Character(signal, rate)
    if not len(signal):
        name, reason = "podcast" if may_be_close else "meeting", "its channels share no sound"
    elif may_be_close and character.is_close():
        is_played = character.is_struck() or all(map(character.is_music, range(len(signal))))
        name, source = ("instruments", "instrument") if is_played else ("podcast", "source")
        reason = f"each {source} seems to have a microphone of its own"
    elif character.is_music():
        name, reason = "music", "its notes are held"
    else:
        name, reason = "meeting", "it is speech at microphones that hear everybody alike"
    default, chosen = presets("default"), presets(name)
    keys = [
        f.name for f in fields(Settings) if getattr(settings, f.name) == getattr(default, f.name)
    ]
    changes = {key: getattr(chosen, key) for key in keys}
    changes |= {"choose": False, "follow": settings.follow and name in ("podcast", "meeting")}
    return Choice(name, reason, replace(settings, **changes))
