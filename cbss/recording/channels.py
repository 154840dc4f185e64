"""Give each channel its role: a microphone in the room, a remote voice, a copy, a mix or noise."""

from dataclasses import replace

import numpy as np

from cbss.recording.character import Character
from cbss.recording.copies import FAINT, NOTHING, is_copy, is_steady
from cbss.recording.findings import ABSENT, STRAYS, moments
from cbss.recording.mixdown import own_sound
from cbss.recording.mixes import find_mixes, unexplained
from cbss.recording.recording import Recording
from cbss.recording.roles import ChannelRoles, Role
from cbss.signal import Array, Signal

_MIXED = 1e-6  # What fixed faders leave unexplained is the rounding.
_PANNED = 0.8  # No two microphones in a room are so much in phase over the whole band.
_OFTEN_ABSENT = 0.1  # Of the time.


def find_roles(signal: Signal, reference: int, recording: Recording) -> ChannelRoles:
    """Judge the channels by excerpts, and check on the whole recording any that are left out.

    Of two copies the reference stays. If anything clips, the quieter copy stays.
    """
    signal = signal - signal.mean(axis=1, keepdims=True)
    gram = np.einsum("is,js->ij", signal, signal, dtype=float)
    names = tuple(number + 1 for number in recording.numbers)
    clipping = {fault.channel for fault in recording.faults if fault.kind == "clipping"}
    kept, found, originals = list[int](), dict[int, tuple[Role, str]](), dict[int, int]()

    def is_like(pair: list[int]) -> bool:
        known = {"clips": pair[1] in clipping, "is_lossy": recording.audio.is_lossy}
        return is_copy(signal[pair], gram[np.ix_(pair, pair)], recording.rate, **known)

    # Where one track clips the others nearly do, so the quieter safety copies are all preferred.
    levels = np.rint(np.log(gram.diagonal() + 1e-30)) if clipping else np.zeros(len(gram))
    for channel in sorted(range(len(gram)), key=lambda c: (levels[c], c != reference)):
        share = gram[channel, channel] / gram.diagonal().max()
        if share < NOTHING or (share < FAINT and is_steady(signal[channel], 0.997)):
            found[channel] = Role.UNUSED, "is dead"
        elif (other := next((n for n in kept if is_like([n, channel])), None)) is not None:
            clipped = "clipped " if channel in clipping and other not in clipping else ""
            found[channel] = Role.COPY, f"is a {clipped}copy of channel {names[other]}"
            originals[channel] = other
        else:
            kept.append(channel)
    found |= _no_microphones(gram, kept, originals, recording)

    roles = (found[c][0] if c in found else Role.MICROPHONE for c in range(len(signal)))
    reasons = {channel: reason for channel, (_, reason) in found.items()}
    channels = ChannelRoles(
        by_channel=tuple(roles), names=names, wanted=reference, originals=originals, reasons=reasons
    )
    return _proven(channels, recording)


def _no_microphones(
    gram: Array, kept: list[int], originals: dict[int, int], recording: Recording
) -> dict[int, tuple[Role, str]]:
    """Return the role of each mix, noise channel and blend. A mix is left out, never its parts."""
    scales = gram.diagonal()[kept] ** -0.5
    correlations = gram[np.ix_(kept, kept)] * scales * scales[:, None]
    mixes = [kept[n] for n in find_mixes(correlations[None], _MIXED)]
    found = dict.fromkeys(mixes, (Role.MIX, STRAYS["mix"]))
    strays = {fault.channel: fault.kind for fault in recording.faults if fault.is_stray}
    # The inspector knows of faders that move, but takes either of two copies for the other's mix.
    copied = {own for copy, own in originals.items() if copy not in strays}
    for channel in (channel for channel in kept if channel in strays):
        if strays[channel] != "mix":
            found[channel] = Role.NOISE, STRAYS[strays[channel]]
        elif not (mixes or channel in copied):
            found[channel] = Role.MIX, STRAYS["mix"]
    others: list[int] = []
    for channel in (channel for channel in kept if channel not in found):
        if unexplained(gram[None], [channel], others).item() < NOTHING * gram[channel, channel]:
            found[channel] = Role.MIX, "is a blend of the other channels"
        else:
            others.append(channel)
    return found


def _proven(channels: ChannelRoles, recording: Recording) -> ChannelRoles:
    """Keep any channel that was to be left out, but has a sound of its own at some time."""
    suspects = channels.having(Role.UNUSED) + channels.having(Role.NOISE, Role.COPY)
    suspects = [c for c in suspects + channels.having(Role.MIX) if recording.survey.powers[c]]
    while suspects:
        heard = own_sound(recording.audio, suspects, channels.microphones + channels.passed)
        failed = {channel: times for channel, times in zip(suspects, heard, strict=True) if times}
        if not failed:
            break
        first, *suspects = failed  # With this channel kept, the others may be explained.
        reason = (
            f"{channels.reasons[first]}, except for a sound of its own at {moments(failed[first])}"
        )
        channels = replace(
            channels.with_role(Role.OTHER, [first]),
            reasons={**channels.reasons, first: reason},
            originals={copy: own for copy, own in channels.originals.items() if copy != first},
        )
    return channels


def with_remote_roles(channels: ChannelRoles, signal: Signal, rate: int) -> ChannelRoles:
    """Set aside what no other microphone hears: a remote voice, or a line input in stereo."""
    kept = channels.microphones
    if len(kept) == 1:
        return channels.with_role(Role.REMOTE, kept)
    links = Character(signal[kept], rate).shares_sound() | np.eye(len(kept), dtype=bool)
    for members in np.unique(np.linalg.matrix_power(links, len(kept)), axis=0):
        group = np.compress(members, kept).tolist()
        if len(group) > 2 or len(group) == len(kept):
            continue
        sound = signal[group][:, signal[group].any(axis=0)]
        character = Character(sound, rate)
        is_panned = len(group) == 2 and character.in_phase(300, 4000)[0, 1] > _PANNED
        if is_panned or (sound.shape[1] > rate and character.is_music()):
            channels = channels.with_role(Role.MUSIC, group)
        elif len(group) == 1:
            channels = channels.with_role(Role.REMOTE, group)
    return channels


def with_part_time_roles(channels: ChannelRoles, recording: Recording) -> ChannelRoles:
    """Set aside the microphones of an array that are often off, if two others hear the room."""
    seconds = np.zeros(recording.channels)
    for fault in recording.faults:
        seconds[fault.channel] += (fault.stop - fault.start) * (fault.kind in ABSENT)
    limit = _OFTEN_ABSENT * recording.seconds
    absent = [channel for channel in channels.microphones if seconds[channel] > limit]
    if len(channels.microphones) - len(absent) < 2:
        return channels
    reasons = {c: f"is off for {seconds[c]:.0f} s, while others hear the room" for c in absent}
    channels = replace(channels, reasons={**channels.reasons, **reasons})
    return channels.with_role(Role.PART_TIME, absent)
