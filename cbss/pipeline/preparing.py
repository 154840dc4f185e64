"""The chain's first step: inspect a recording, settle what each channel is, and cut excerpts."""

from dataclasses import replace

from cbss.errors import InputError
from cbss.pipeline.presets import Choice, Presets, choose_by_rig
from cbss.pipeline.refusals import require_enough_channels, require_sound, require_usable_channels
from cbss.recording.channels import find_roles, with_part_time_roles, with_remote_roles
from cbss.recording.delays import find_delays
from cbss.recording.echo_cancellation import find_echo_paths
from cbss.recording.first_pass import first_pass
from cbss.recording.recording import Recording
from cbss.recording.rig import Rig
from cbss.recording.roles import ChannelRoles, Role
from cbss.recording.selection import select_excerpts
from cbss.recording.stream import AudioStream
from cbss.separation.learning.budget import LONGEST_SECONDS, learning_seconds
from cbss.separation.separator import SavedSeparator
from cbss.settings.values import Settings

Method = Settings | SavedSeparator


def prepare_recording(
    audio: AudioStream, method: Method, presets: Presets
) -> tuple[Recording, Choice | None]:
    """Return the recording, and with `choose: true` the preset that suits it.

    The preset is chosen here because it decides what counts as damage, and as a microphone.
    """
    if isinstance(method, SavedSeparator):
        return _on_known_rig(audio, method.rig), None
    settings, choice = method, None
    require_enough_channels(audio, settings)
    picks = [number - 1 for number in settings.channels.numbers] if settings.channels else None
    inspected = first_pass(audio, picks, repair=settings.repair)
    # What looks like a dropout may be a line that is silent by design, so look at all spans.
    seen = _first_look(inspected.with_nothing_spoiled(), settings)
    roles = seen.roles
    if settings.is_for_everybody:
        if delays := find_delays(seen, seen.excerpts.signal, roles.microphones):
            seen = _with_new_excerpts(replace(seen, delays=delays), settings)
        roles = with_remote_roles(roles, seen.excerpts.signal, seen.rate)
    if settings.choose:
        known = replace(seen, roles=roles, faults=inspected.faults)
        choice = choose_by_rig(known, settings, presets)
        settings = choice.settings
    require_usable_channels(seen.roles, settings)

    recording = replace(inspected, roles=seen.roles, excerpts=seen.excerpts)
    if settings.is_for_everybody:  # Other presets take every channel for a microphone in the room.
        roles = replace(roles, keeps_unused=not settings.count)
        recording = replace(recording, roles=roles, delays=seen.delays)
        if settings.close:
            recording = recording.with_close_microphones(is_speech=not settings.instruments)
            recording = _with_echo_paths(recording)
        else:
            recording = replace(recording, roles=with_part_time_roles(roles, recording))
    recording = recording.repairing_only(recording.roles.having(Role.MICROPHONE, Role.UNUSED))
    if recording.echoes or (recording.faults, recording.delays) != (seen.faults, seen.delays):
        recording = _with_new_excerpts(recording, settings)
    if recording.is_close:
        levelled = recording.excerpts.levelled(recording.roles.microphones)
        recording = replace(recording, excerpts=levelled)
    return recording, choice


def _on_known_rig(audio: AudioStream, rig: Rig) -> Recording:
    """Take the roles and the delays from a rig, or refuse audio from another one."""
    if (audio.channels, audio.rate) != (rig.file_channels, rig.rate):
        raise InputError(
            f"has {audio.channels} channels at {audio.rate} Hz, but the filter is for "
            f"{rig.file_channels} channels at {rig.rate} Hz; learn a filter for this rig"
        )
    recording = first_pass(audio, rig.numbers, repair=rig.repair).repairing_only(rig.microphones)
    others = set(range(recording.channels)).difference(rig.microphones)
    roles = recording.roles.with_role(Role.OTHER, others)
    recording = replace(recording, roles=roles, delays=rig.delays)
    if rig.is_close:
        recording = recording.with_close_microphones(is_speech=rig.is_speech)
    recording = _with_excerpts(recording, LONGEST_SECONDS)
    if rig.is_close and (recording := _with_echo_paths(recording)).echoes:
        return _with_excerpts(recording, LONGEST_SECONDS)
    return recording


def _first_look(recording: Recording, settings: Settings) -> Recording:
    """Cut the first excerpts, and find from them which channels carry a sound of their own."""
    seconds = learning_seconds(settings, recording.rate, recording.survey)
    recording = _with_excerpts(recording, seconds)
    require_sound(recording, _window(recording, settings))
    return replace(recording, roles=_roles(recording, settings))


def _roles(recording: Recording, settings: Settings) -> ChannelRoles:
    wanted = settings.ref_mic - 1 if isinstance(settings.ref_mic, int) else 0
    reference = recording.numbers.index(wanted) if wanted in recording.numbers else 0
    excerpts = recording.excerpts
    if any(not fault.is_stray for fault in recording.faults):
        # A repair of one channel would hide that another is its copy, or a mix that contains it.
        raw = select_excerpts(replace(recording, faults=()), excerpts.limit)
        excerpts = raw.scaled(excerpts.peak)
    return find_roles(excerpts.signal, reference, recording)


def _with_excerpts(recording: Recording, seconds: float) -> Recording:
    return replace(recording, excerpts=select_excerpts(recording, seconds).normalised())


def _with_new_excerpts(recording: Recording, settings: Settings) -> Recording:
    """Cut the excerpts again, after the recording's transforms have changed."""
    window = _window(recording, settings)
    recording = _with_excerpts(recording, recording.excerpts.limit)
    require_sound(recording, window // 2)
    return recording


def _with_echo_paths(recording: Recording) -> Recording:
    """Estimate the echo that remains once the channels are aligned, so that it is cancelled."""
    if not (recording.delays and recording.excerpts.signal.size):
        return recording
    delays = {channel: recording.delay_of(channel) for channel in recording.roles.microphones}
    paths = find_echo_paths(recording.excerpts.signal, delays, recording.rate)
    return replace(recording, echoes=paths)


def _window(recording: Recording, settings: Settings) -> int:
    return settings.stft(recording.rate, recording.excerpts.signal.shape[1]).size
