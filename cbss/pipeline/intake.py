"""The recording step: check and mend it, settle what it and each channel are, and cut excerpts."""

from dataclasses import dataclass, replace

from cbss.pipeline.choosing import Choice, Presets, choose
from cbss.pipeline.material import Material, first_look
from cbss.pipeline.refusals import require_usable_channels
from cbss.recording.channels import all_the_time, in_one_room
from cbss.recording.delays import find_delays
from cbss.recording.findings import describe
from cbss.recording.recording import Recording, prepare
from cbss.recording.roles import Role
from cbss.recording.stream import AudioStream, Progress
from cbss.settings.values import OWN, Settings
from cbss.signal.threads import Threads


@dataclass(frozen=True, eq=False)
class Intake:
    """What the recording step hands on."""

    prepared: Recording
    material: Material
    choice: Choice | None

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the recording."""
        settings = self.material.settings
        left_out = self.material.channels.warnings(
            passes=settings.is_for_everybody, has_reference=settings.ref_mic != OWN
        )
        return [*left_out, *describe(self.prepared.findings)]

    @property
    def notes(self) -> list[str]:
        """What there is to tell about the channels."""
        channels, notes = self.material.channels, []
        if self.material.settings.is_for_everybody and set(channels.roles) != {Role.MICROPHONE}:
            untouched = "; what no microphone hears passes through" * bool(channels.passed)
            notes.append(f"channels: {channels.summary()}{untouched}")
        for channel in sorted({shift.channel for shift in self.prepared.delays}):
            late = f"about {1000 * self.prepared.delay_of(channel):.0f} ms late"
            notes.append(
                f"microphone {channels.names[channel]} has the sound of others {late}; "
                "that was allowed for, and its timing kept"
            )
        for echo in self.prepared.returns:
            own, other = (channels.names[channel] for channel in echo.pair)
            notes.append(f"microphone {own} has an echo of {other} as well; that was taken out")
        return notes


def take_in(
    recording: AudioStream,
    settings: Settings,
    presets: Presets,
    threads: Threads,
    progress: Progress | None,
) -> Intake:
    """Read a recording through, and return what there is to learn from."""
    picks = [number - 1 for number in settings.channels.numbers] if settings.channels else None
    prepared = prepare(recording, picks, repair=settings.repair)
    seen = prepared.with_all_spans()  # What looks like a dropout may be a line that is silent.
    material = first_look(seen, settings, threads, progress)
    channels, choice = material.channels, None
    if settings.choose or settings.is_for_everybody:
        if delays := find_delays(seen, material.signal, channels.kept):
            seen = replace(seen, delays=delays)
            material = material.cut_from(seen)
        channels = in_one_room(channels, material.signal, material.rate)
    if settings.choose:
        choice = choose(material.signal[channels.kept], material.rate, settings, presets)
        settings = choice.settings
    require_usable_channels(material.channels, settings)

    if not settings.is_for_everybody:
        channels = material.channels
    elif settings.close:
        prepared = replace(prepared, delays=seen.delays).up_close(
            is_speech=not settings.instruments
        )
        prepared = prepared.with_returns(material.signal, channels.kept)
    else:
        prepared, channels = replace(prepared, delays=seen.delays), all_the_time(channels, prepared)
    prepared = prepared.only_on(channels.having(Role.MICROPHONE, Role.UNUSED))
    material = replace(material, settings=settings, channels=channels)
    if prepared.returns or (prepared.faults, prepared.delays) != (seen.faults, seen.delays):
        material = material.cut_from(prepared)
    return Intake(prepared, material.levelled() if settings.close else material, choice)
