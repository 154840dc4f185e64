"""`choose: true`: look at a recording, and take the preset that suits it."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

from cbss.recording.character import CLOSE_DB, HELD, holding, level_swing
from cbss.settings.values import Settings
from cbss.signal import Signal

Presets = Callable[[str], Settings]


@dataclass(frozen=True)
class Choice:
    """A preset's name, the reason for it, and the settings to go on with."""

    preset: str
    reason: str
    settings: Settings


def choose(signal: Signal, rate: int, settings: Settings, presets: Presets) -> Choice:
    """Return the choice. What the user set stays as it is."""
    swing, held = level_swing(signal, rate), holding(signal, rate)
    if held > HELD:
        name, reason = "music", f"its notes are held ({held:.2f}, over {HELD})"
    elif swing > CLOSE_DB and settings.sources is None and settings.ref_mic == 1:
        name, reason = (
            "podcast",
            f"it is speech at close microphones, whose levels swing by {swing:.0f} dB",
        )
    else:
        name, reason = "meeting", f"it is speech at an array, whose levels swing by {swing:.0f} dB"
    default, chosen = presets("default"), presets(name)
    keys = [
        f.name for f in fields(Settings) if getattr(settings, f.name) == getattr(default, f.name)
    ]
    changes = {key: getattr(chosen, key) for key in keys}
    changes |= {"choose": False, "follow": settings.follow and name != "music"}
    return Choice(name, reason, replace(settings, **changes))
