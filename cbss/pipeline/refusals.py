"""Refuse, before the work begins, what cannot be separated as it was asked for."""

import numpy as np

from cbss.errors import InputError
from cbss.recording.recording import Recording
from cbss.recording.roles import ChannelRoles
from cbss.recording.stream import AudioStream
from cbss.settings import limits
from cbss.settings.values import Settings


def require_enough_channels(audio: AudioStream, settings: Settings) -> None:
    """Refuse settings that the header already rules out."""
    channels = audio.channels
    if isinstance(settings.ref_mic, int) and settings.ref_mic > channels:
        raise InputError(
            f"has no microphone {settings.ref_mic}; choose a --ref-mic from 1 to {channels}"
        )
    channels = len(settings.channels.numbers) if settings.channels else channels
    count = settings.count
    if count and count > channels and settings.refine is False:
        raise InputError(
            f"has {channels} channels, too few for {count} sources with this config, which is "
            "linear; leave out -c"
        )


def require_usable_channels(channels: ChannelRoles, settings: Settings) -> None:
    """Refuse too few or too many channels, once dead ones, copies and the like are left out."""
    usable = len(channels.microphones) + settings.is_for_everybody * len(channels.passed)
    count, problem = settings.count, ""
    if channels.reasons:
        channel, reason = min(channels.reasons.items())
        problem = f"channel {channels.names[channel]} {reason}"
    if usable < 2:
        raise InputError(f"{problem}, and {limits.NEEDS_TWO}; record with two or more")
    if usable > limits.MOST_SOURCES and (settings.sources is None or settings.close):
        remedy = (
            "pick that many with --channels" if settings.close else "ask for fewer with --sources"
        )
        raise InputError(
            f"has {usable} usable channels, and cbss writes at most {limits.MOST_SOURCES} sources; "
            f"{remedy}"
        )
    if count and settings.close and count != usable:
        raise InputError(
            f"has {usable} usable channels, and close microphones give one source each, not "
            f"{count}; leave out --sources, pick some with --channels, or use -c meeting"
        )
    if count and usable < count <= len(channels.by_channel):
        raise InputError(
            f"has only {usable} usable channels ({problem}); "
            f"ask for at most that many sources, not {count}"
        )


def require_sound(recording: Recording, window: int) -> None:
    """Refuse a recording whose excerpts are silent, or too short for a window."""
    signal, rate = recording.excerpts.signal, recording.rate
    needed = max(limits.SHORTEST_SECONDS * rate, 2 * window)
    peak = recording.excerpts.peak * np.abs(signal - signal[:, :1]).max(initial=0)
    if recording.survey.length >= needed and peak < limits.QUIETEST:
        raise InputError(f"is silent, and {limits.NEEDS_TWO} with sound; check the recording")
    if signal.shape[1] < needed:
        raise InputError(
            f"is too short to separate: it has {signal.shape[1] / rate:.3f} s of sound and needs "
            f"{needed / rate:.3f} s for a window of {window}; 3 s or more work well"
        )
