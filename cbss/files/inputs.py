"""Open what a task reads as one recording: a file, files side by side, or consecutive parts."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np

from cbss import system
from cbss.errors import InputError
from cbss.files.audio_in import AudioFile, TemporaryFile, open_input
from cbss.files.broadcast import Slate, read_slate
from cbss.files.containers.piece import Bytes
from cbss.files.ffmpeg import DecodedFile, demuxer_of
from cbss.files.markers import Marker
from cbss.files.takes import join_doubts
from cbss.files.text import as_text
from cbss.files.watching import Watched
from cbss.recording.findings import Finding
from cbss.recording.mixdown import is_mixdown
from cbss.recording.stream import AudioStream, Progress
from cbss.recording.together import Joined, Merged
from cbss.settings.limits import require_few_channels
from cbss.signal import Signal

Layout = Literal["merge", "take", "join"]
_DEPTHS = ("DOUBLE", "FLOAT", "PCM_32", "PCM_24", "PCM_16")


@dataclass(frozen=True)
class Sync:
    """How files that lie side by side are put in step."""

    resample: bool | None = None  # By default the sound decides. False does not even listen.
    timeline: Literal["all", "first"] = "all"


AS_THEY_ARE = Sync(resample=False)


@dataclass(frozen=True, eq=False)
class _File:
    name: str
    sound: AudioFile | DecodedFile
    slate: Slate


class _Part:
    """One recorder's file, or the consecutive files that it was split into."""

    def __init__(self, files: list[_File], open_: list[object], progress: Progress | None) -> None:
        self.files, self.name, self.slate = files, files[0].name, files[0].slate
        tell = progress or (lambda *_: None)
        self.sound = Joined([Watched(f.sound, f.slate.seconds, open_, tell) for f in files])

    @property
    def markers(self) -> tuple[Marker, ...]:
        """Those of all files, once they were read."""
        return tuple(
            marker._replace(sample=start + marker.sample)
            for file, start in zip(self.files, self.sound.starts, strict=True)
            for marker in file.slate.markers
        )


class Audio:
    """A `AudioStream` made of files, with facts, notes and warnings about them."""

    def __init__(
        self,
        parts: list[_Part],
        layout: Layout,
        sync: Sync,
        temporary_file: TemporaryFile,
        progress: Progress | None,
    ) -> None:
        require_few_channels(sum(part.sound.channels for part in parts))
        mixes = [part for part in parts if layout == "take" and _is_mix(part, parts)]
        self._parts = parts = [part for part in parts if part not in mixes]
        self._files = [file for part in parts for file in part.files]
        self._warnings = [
            f"{p.name} is a mix of the other files, so it was left out" for p in mixes
        ]
        for part in parts:
            self._warnings += join_doubts([(file.name, file.slate) for file in part.files])
        self.notes = [self._of(file, note) for file in self._files for note in file.sound.notes]
        self.clocks: list[dict[str, Any]] = []
        self.absences: list[Finding] = []
        self.lone: list[str] = []  # The files that share no sound with any other.
        sounds, names = [part.sound for part in parts], [part.name for part in parts]
        self._whole: AudioStream = sounds[0]
        self._time_of: Callable[[int, float], float] = lambda _, seconds: seconds
        self._unsynced: Merged | None = None
        if len(parts) > 1 and sync.resample is False:
            self._whole = self._unsynced = Merged(sounds)
        elif len(parts) > 1:
            from cbss.recording.synced import Synced  # A run on one file starts sooner.

            synced = Synced(
                sounds,
                names,
                temporary_file,
                force=bool(sync.resample),
                follows_first=sync.timeline == "first",
                progress=progress,
            )
            self._whole, self.clocks, self.absences = synced.merged, synced.clocks, synced.absences
            self._time_of, self.lone = synced.time_of, synced.lone
            self._warnings += synced.warnings
            self.notes += synced.notes
            parts = [parts[number] for number in synced.kept]
        self.first_starts_at = self._time_of(0, 0)
        self.rate, self.channels = self._whole.rate, self._whole.channels
        self.format, self._tracks = self._files[0].sound.format, _track_names(parts)
        self.file_of_channel = [n for n, p in enumerate(parts) for _ in range(p.sound.channels)]
        subtypes = [file.sound.subtype for file in self._files]
        self.subtype = next(depth for depth in (*_DEPTHS, subtypes[0]) if depth in subtypes)
        self.is_lossy = any(file.sound.is_lossy for file in self._files)

    @property
    def slate(self) -> Slate:
        """The first timecode, all markers and the tracks' names, moved to the shared timeline."""
        markers = {
            marker.moved(
                self._time_of(n, marker.sample / part.sound.rate), part.sound.rate, self.rate
            )
            for n, part in enumerate(self._parts)
            for marker in part.markers
        }
        number = next((n for n, part in enumerate(self._parts) if part.slate.start), 0)
        slate = self._parts[number].slate.moved(self._time_of(number, 0), self.rate)
        return replace(slate, tracks=self._tracks, markers=tuple(sorted(markers)))

    @property
    def warnings(self) -> list[str]:
        """What was wrong with the files, as far as they have been read."""
        found = [self._of(file, text) for file in self._files for text in file.sound.warnings]
        if self._unsynced and self._unsynced.is_ragged:
            found.append("the files differ in length; the shorter were padded with silence")
        return found + self._warnings

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples from the start."""
        return self._whole.blocks()

    def _of(self, file: _File, text: str) -> str:
        return f"{file.name}: {text}" if len(self._files) > 1 else text


def _is_mix(part: _Part, parts: list[_Part]) -> bool:
    tracks = [p.sound for p in parts if (p.sound.channels, p.sound.rate) == (1, part.sound.rate)]
    return part.sound.channels == 2 and len(tracks) > 1 and is_mixdown(part.sound, Merged(tracks))


def _track_names(parts: list[_Part]) -> dict[int, str]:
    """Name each channel as its recorder does, or else after its file if there are several."""
    names = []
    for part in parts:
        count, (*folders, name) = part.sound.channels, Path(part.name).parts
        stem = ("_".join(folders) or Path(name).stem) if len(parts) > 1 else ""
        for channel in range(count):
            fallback = f"{stem}_{channel + 1}" if stem and count > 1 else stem
            names.append(part.slate.tracks.get(channel, fallback))
    return {channel: name for channel, name in enumerate(names) if name}


@contextmanager
def open_audio(
    paths: Sequence[Path],
    scratch: Path | None = None,
    layout: Layout = "merge",
    sync: Sync = AS_THEY_ARE,
    parts: Sequence[int] = (),
    progress: Progress | None = None,
) -> Iterator[Audio]:
    """Open files as one recording. Copies go to `scratch`.

    `parts` says how many files in a row are the consecutive parts of one. `progress` is told of
    every pass over them.
    """
    with ExitStack() as resources:

        def temporary_file() -> BinaryIO:
            return resources.enter_context(system.temporary_file(scratch))

        files = []
        for path in paths:
            try:
                data = Bytes(file := resources.enter_context(open_input(path)))
                sound: AudioFile | DecodedFile
                if demuxer := demuxer_of(data):
                    sound = DecodedFile(path, demuxer, temporary_file)
                elif (sound := AudioFile(file, temporary_file)).is_odd:
                    sound = DecodedFile(path, sound.format.lower(), temporary_file, sound)
            except InputError as error:
                raise InputError(f"{path.name} {error}" if len(paths) > 1 else error) from None
            files.append(_File(as_text(_name_among(path, paths)), sound, read_slate(data)))
        left, open_ = iter(files), list[object]()
        counts = parts or [1] * len(files)
        chains = [_Part(list(islice(left, count)), open_, progress) for count in counts]
        yield Audio(chains, layout, sync, temporary_file, progress)


def _name_among(path: Path, paths: Sequence[Path]) -> str:
    """Return a file's name, after the folders that tell it from any others of that name."""
    alike = [other.parts for other in paths if other.stem == path.stem]
    folders = (part for part in path.parent.parts if any(part not in other for other in alike))
    return "/".join([*folders, path.name])


def read_whole(path: Path) -> tuple[Signal, int]:
    """Return all samples of a file, and its rate. Errors name the file."""
    try:
        with open_audio([path]) as audio:
            nothing = np.zeros((audio.channels, 0), np.float32)
            return np.concatenate([nothing, *audio.blocks()], axis=1), audio.rate
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
