"""The role of each channel. It is decided once, and handed on as a value."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Self

import numpy as np

from cbss.signal.spans import runs


class Role(StrEnum):
    """What a channel is. The values appear in the log."""

    MICROPHONE = "microphone"  # It hears the room, and is separated.
    REMOTE = "remote voice"
    MUSIC = "music"
    OTHER = "other sound"  # It looks like a copy, a mix or noise, but has some sound of its own.
    PART_TIME = "part-time microphone"
    COPY = "copy"
    MIX = "mix"
    NOISE = "noise"
    UNUSED = "unused"


_PASSED = (Role.REMOTE, Role.MUSIC, Role.OTHER)


@dataclass(frozen=True, kw_only=True)
class ChannelRoles:
    """A role for each picked channel. Channels are counted from 0, and `names` are the user's."""

    by_channel: tuple[Role, ...]
    names: tuple[int, ...]
    wanted: int = 0  # The reference, if it is a microphone.
    originals: Mapping[int, int] = field(default_factory=dict)  # Of each copy.
    reasons: Mapping[int, str] = field(default_factory=dict)  # Why a channel is no microphone.
    keeps_unused: bool = True  # Whether an unused close microphone still gets a track.

    def having(self, *roles: Role) -> list[int]:
        """Return the channels with any of these roles."""
        return [channel for channel, role in enumerate(self.by_channel) if role in roles]

    def with_role(self, role: Role, channels: Iterable[int]) -> Self:
        """Return this with another role for some channels."""
        roles = dict(enumerate(self.by_channel)) | dict.fromkeys(channels, role)
        return replace(self, by_channel=tuple(roles.values()))

    @property
    def microphones(self) -> list[int]:
        """The microphones that are separated."""
        return self.having(Role.MICROPHONE)

    @property
    def passed(self) -> list[int]:
        """The channels whose sound is on no microphone."""
        return self.having(*_PASSED)

    @property
    def tracks(self) -> list[int]:
        """The channels that `-c podcast` writes. A safety copy keeps its track's place."""
        places = {own: min(own, copy) for copy, own in sorted(self.originals.items())[::-1]}
        unused = [Role.UNUSED] if self.keeps_unused else []
        tracks = self.having(Role.MICROPHONE, *_PASSED, *unused)
        return sorted(tracks, key=lambda channel: places.get(channel, channel))

    @property
    def reference(self) -> int:
        """The microphone at which the sources are heard."""
        wanted = self.originals.get(self.wanted, self.wanted)
        return wanted if wanted in self.microphones else (self.microphones or self.passed)[0]

    def warnings(self, *, passes: bool, has_reference: bool) -> list[str]:
        """Warn of each channel that is no microphone. If `passes`, other sound gets a track."""
        lines, unused = [], self.having(Role.UNUSED)
        for channel, reason in sorted(self.reasons.items()):
            fate = "so it was left out"
            if self.by_channel[channel] == Role.OTHER:
                lost = "which is in none of the tracks; the default keeps it"
                fate = "so it passes through" if passes else lost
            if channel not in unused or len(unused) == 1:
                lines.append(f"channel {self.names[channel]} {reason}, {fate}")
        if len(unused) > 1:
            lines.append(f"channels {self._listed(unused)} are dead, so they were left out")
        if has_reference and self.microphones and self.reference != self.wanted:
            new, old = self.names[self.reference], self.names[self.wanted]
            lines.append(f"microphone {new} is the reference instead of {old}")
        return lines

    def summary(self) -> str:
        """Return all roles in a line, such as `1-2 mix, 3-4 microphones, the rest unused`."""
        groups: dict[tuple[Role, int], list[int]] = {}
        for channel in range(len(self.by_channel)):
            own = self.originals.get(channel, channel)
            role = self.by_channel[own]
            role = self.by_channel[channel] if role == Role.MICROPHONE else role
            groups.setdefault((role, own if role == Role.REMOTE else 0), []).append(channel)
        parts = []
        for (role, _), channels in groups.items():
            several = {Role.MICROPHONE: "microphones", Role.COPY: "copies"}
            words = (several | {Role.REMOTE: f"one {role}"}).get(role, role)
            if role != Role.UNUSED:
                parts.append(f"{self._listed(channels)} {words if len(channels) > 1 else role}")
        if Role.UNUSED in self.by_channel:
            parts.append("the rest unused")
        return ", ".join(parts)

    def _listed(self, channels: list[int]) -> str:
        is_in = np.isin(range(max(self.names) + 1), [self.names[channel] for channel in channels])
        return " and ".join(f"{a}-{b - 1}" if b - a > 1 else f"{a}" for a, b in runs(is_in))
