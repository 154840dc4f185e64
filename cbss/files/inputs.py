"""Open what a task reads as one recording: a file, files side by side, or consecutive parts."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np

from cbss.errors import InputError
from cbss.files.audio_in import AudioFile, TemporaryFile, open_input
from cbss.files.broadcast import Slate, read_slate
from cbss.files.containers.piece import Bytes
from cbss.files.ffmpeg import DecodedFile, demuxer_of
from cbss.files.text import as_text
from cbss.recording.base import Recording
from cbss.recording.findings import Finding
from cbss.recording.mixdown import is_mixdown
from cbss.recording.together import Joined, Merged, Synced
from cbss.signal import Signal

Layout = Literal["merge", "take", "join"]
_DEPTHS = ("DOUBLE", "FLOAT", "PCM_32", "PCM_24", "PCM_16")


@dataclass(frozen=True, eq=False)
class _Part:
    name: str
    sound: AudioFile | DecodedFile
    slate: Slate


class Audio:
    """A `Recording` made of files, with facts, notes and warnings about them."""

    def __init__(
        self, parts: list[_Part], layout: Layout, sync: bool | None, temporary_file: TemporaryFile
    ) -> None:
        self._left_out = [part for part in parts if layout == "take" and _is_mix(part, parts)]
        self._parts = parts = [part for part in parts if part not in self._left_out]
        sounds = [part.sound for part in parts]
        self._whole: Recording = sounds[0]
        self.notes: list[str] = []
        self.clocks: list[dict[str, Any]] = []
        self.absences: list[Finding] = []
        self._warnings: list[str] = []
        if layout == "join":
            self._whole, parts = Joined(sounds), parts[:1]
        elif len(parts) > 1 and sync is False:
            self._whole = Merged(sounds)
        elif len(parts) > 1:
            synced = Synced(sounds, [part.name for part in parts], temporary_file, force=bool(sync))
            self._whole, self._warnings = synced.merged, synced.warnings
            self.notes, self.clocks, self.absences = synced.notes, synced.clocks, synced.absences
        self.rate, self.channels, self.format = (
            self._whole.rate,
            self._whole.channels,
            sounds[0].format,
        )
        subtypes = [sound.subtype for sound in sounds]
        self.subtype = next(depth for depth in (*_DEPTHS, subtypes[0]) if depth in subtypes)
        self.is_lossy = any(sound.is_lossy for sound in sounds)
        self.slate = replace(parts[0].slate, tracks=_track_names(parts))

    @property
    def warnings(self) -> list[str]:
        """What was wrong with the files, as far as they have been read."""
        found = [
            f"{part.name} is a mix of the other files, so it was left out"
            for part in self._left_out
        ]
        for part in self._parts:
            prefix = f"{part.name}: " if len(self._parts) > 1 else ""
            found += [prefix + warning for warning in part.sound.warnings]
        if isinstance(self._whole, Merged) and self._whole.is_ragged:
            found.append("the files differ in length; the shorter were padded with silence")
        return found + self._warnings

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples from the start."""
        return self._whole.blocks()


def _is_mix(part: _Part, parts: list[_Part]) -> bool:
    tracks = [p.sound for p in parts if (p.sound.channels, p.sound.rate) == (1, part.sound.rate)]
    return part.sound.channels == 2 and len(tracks) > 1 and is_mixdown(part.sound, Merged(tracks))


def _track_names(parts: list[_Part]) -> dict[int, str]:
    """Name each channel as its recorder does, or else after its file if there are several."""
    names = []
    for part in parts:
        count, stem = part.sound.channels, Path(part.name).stem if len(parts) > 1 else ""
        for channel in range(count):
            fallback = f"{stem}_{channel + 1}" if stem and count > 1 else stem
            names.append(part.slate.tracks.get(channel, fallback))
    return {channel: name for channel, name in enumerate(names) if name}


@contextmanager
def open_audio(
    paths: Sequence[Path],
    scratch: Path | None = None,
    layout: Layout = "merge",
    sync: bool | None = False,
) -> Iterator[Audio]:
    """Open files as one recording. `sync` None lets the sound decide. Copies go to `scratch`."""
    with ExitStack() as resources:

        def temporary_file() -> BinaryIO:
            return resources.enter_context(tempfile.TemporaryFile(dir=scratch))

        parts = []
        for path in paths:
            try:
                data = Bytes(file := resources.enter_context(open_input(path)))
                demuxer = demuxer_of(data)
                sound = (
                    DecodedFile(path, demuxer, temporary_file)
                    if demuxer
                    else AudioFile(file, temporary_file)
                )
            except InputError as error:
                raise InputError(f"{path.name} {error}" if len(paths) > 1 else error) from None
            parts.append(_Part(as_text(path.name), sound, read_slate(data)))
        yield Audio(parts, layout, sync, temporary_file)


def read_whole(path: Path) -> tuple[Signal, int]:
    """Return all samples of a file, and its rate. Errors name the file."""
    try:
        with open_audio([path]) as audio:
            nothing = np.zeros((audio.channels, 0), np.float32)
            return np.concatenate([nothing, *audio.blocks()], axis=1), audio.rate
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
