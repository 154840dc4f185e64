"""Read a finished result folder of any release: what its tracks are, and their samples."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import soundfile

from cbss.errors import CbssError, InputError
from cbss.files.audio_in import open_input, quickest_reading
from cbss.files.log import LOG_NAME, LOG_VERSION, read_log, read_receipt
from cbss.files.text import as_text
from cbss.recording.roles import Role
from cbss.signal import Signal
from cbss.signal.streams import BLOCK
from cbss.system import for_libsndfile, path_of

Kind = Literal["talker", "music", "instrument"]
SampleSpan = tuple[int, int]


@dataclass(frozen=True)
class SourceFile:
    """One separated file. Its `channel` is that of its own microphone, after `--images`."""

    path: Path
    channel: int | None

    def blocks(self, spans: Sequence[SampleSpan]) -> Iterator[Signal]:
        """Yield the samples (1, sample) in each span, one span after the other."""
        try:
            with _opened(self.path) as sound:
                for first, last in spans:
                    sound.seek(first)
                    for start in range(first, last, BLOCK):
                        yield self._read(sound, min(BLOCK, last - start))
        except soundfile.LibsndfileError:
            raise InputError(f"{self.path}: is damaged; separate the recording again") from None

    def _read(self, sound: soundfile.SoundFile, count: int) -> Signal:
        dtype, scale = quickest_reading(sound.subtype)
        block = sound.read(count, dtype, always_2d=True)
        if len(block) < count or not np.isfinite(block).all():
            raise InputError(f"{self.path}: is damaged; separate the recording again")
        if self.channel is not None:
            block = block[:, [min(self.channel, sound.channels - 1)]]
        mono = block.mean(axis=1, dtype=np.float32)  # Editors save stereo.
        return mono[None] * np.float32(scale)


@dataclass(eq=False, kw_only=True)
class FinishedTrack:
    """A source of the result: one file, or the left and the right file of a stereo pair."""

    name: str
    source: int  # Its first file's number among the result's sources, from 1.
    kind: Kind
    files: tuple[SourceFile, ...]
    has_turns: bool
    rate: int
    channels: int
    length: int

    def blocks(self, spans: Sequence[SampleSpan] = ()) -> Iterator[Signal]:
        """Yield the samples (channel, sample) in each span in turn, or else all."""
        spans = spans or [(0, self.length)]
        for sides in zip(*(file.blocks(spans) for file in self.files), strict=True):
            yield sides[0] if len(sides) == 1 else np.concatenate(sides)


@dataclass(frozen=True, kw_only=True)
class FinishedResult:
    """A result's log and its tracks, which share one rate and one length."""

    folder: Path
    log: Mapping[str, Any]
    tracks: tuple[FinishedTrack, ...]
    residual: SourceFile | None
    rate: int
    length: int
    subtype: str  # Of the first track, as libsndfile names it.
    # The result's own files, and those that it was made from, with their fingerprints.
    inputs: Mapping[Path, Mapping[str, Any]]
    warnings: tuple[str, ...]

    @property
    def seconds(self) -> float:
        """The tracks' length."""
        return self.length / self.rate

    @cached_property
    def name(self) -> str:
        """The folder's name, with the folders above it in which its batch has put it."""
        own, logged = as_text(self.folder.resolve().name), str(self.log["name"])
        return logged if logged.endswith(f"/{own}") else own

    @property
    def id(self) -> str:
        """A digest of its recordings. Two results of a batch may have one name."""
        inputs = [(file.get("uri"), file["sha256"]) for file in self.log["input"]["files"]]
        return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:8]

    @property
    def timecode(self) -> float:
        """The tracks' start in seconds since midnight, or 0 if the recorder noted none."""
        return float(self.log["input"]["timecode"] or 0)


@contextmanager
def refusing_damaged_log(folder: Path) -> Iterator[None]:
    """Turn a field of the log that is missing, or of a wrong type, into a clear error."""
    try:
        yield
    except CbssError:
        raise
    except (LookupError, ValueError, TypeError, AttributeError):
        raise InputError(f"{folder}: its {LOG_NAME} is damaged; separate again") from None


def read_result(folder: Path) -> FinishedResult:
    """Return the result in a folder, or say why there is none."""
    receipt = read_receipt(folder)
    if not receipt or (log := read_log(folder))["format_version"] != LOG_VERSION:
        raise InputError(f"{folder}: {_why_no_result(folder)}")
    with refusing_damaged_log(folder):
        rate, logged_length = int(log["input"]["rate"]), int(log["input"]["samples"])
        inputs = {path_of(file["uri"]): file for file in receipt.inputs if file.get("uri")}
        inputs |= {Path(log[key]["path"]): log[key] for key in ("turns", "filter") if key in log}
        residuals = [folder / n for n in receipt.outputs if Path(n).stem == "residual"]
        names = [source["file"] for source in log["sources"]]
        if not names or any(Path(name).name != name for name in names):
            raise LookupError
        length, subtype = _shared_length([folder / name for name in names], rate)
        tracks = _tracks(folder, log, rate, length)
    channel = tracks[0].files[0].channel
    edited = f"the tracks last {length / rate:.1f} s, and the recording {receipt.seconds:.1f} s"
    return FinishedResult(
        folder=folder,
        log=log,
        tracks=tracks,
        residual=next((SourceFile(p, channel) for p in residuals if p.exists()), None),
        rate=rate,
        length=length,
        subtype=subtype,
        inputs={folder / name: {} for name in (LOG_NAME, *receipt.outputs)} | inputs,
        warnings=() if length == logged_length else (f"{edited}; were they cut?",),
    )


def _why_no_result(folder: Path) -> str:
    if not folder.is_dir():
        what = "is a file" if folder.exists() else "does not exist"
        return f"{what}; give the folder that `cbss separate` wrote"
    if (folder / LOG_NAME).exists():
        newer = "if a later cbss wrote it, upgrade"
        return f"is no result, since its {LOG_NAME} is damaged or is not cbss's; {newer}"
    return f"is no result, since it has no {LOG_NAME}; run `cbss separate`"


def _tracks(
    folder: Path, log: Mapping[str, Any], rate: int, length: int
) -> tuple[FinishedTrack, ...]:
    sources = {source["file"]: source for source in log["sources"]}
    pairs = dict(log["stereo_pairs"])
    # After `cbss apply` there are neither roles nor settings.
    roles = {channel["channel"]: channel["role"] for channel in log.get("channels", [])}
    picked = list(roles) or list(range(1, log["input"]["channels"] + 1))
    is_played = log.get("settings", {}).get("instruments", False)
    is_played |= log.get("choice", {}).get("preset") == "music"

    def file_of(source: Mapping[str, Any]) -> SourceFile:
        channel, has_images = picked.index(source["microphone"]), log["output"]["channels"] > 1
        return SourceFile(folder / source["file"], channel if has_images else None)

    def track(number: int, name: str) -> FinishedTrack:
        own = [sources[file] for file in (name, pairs.get(name)) if file]
        is_music = roles.get(own[0]["microphone"]) == Role.MUSIC
        return FinishedTrack(
            name=" & ".join(s["speaker"] or s["track"] or Path(s["file"]).stem for s in own),
            source=number,
            kind="instrument" if is_played else "music" if is_music else "talker",
            files=tuple(map(file_of, own)),
            has_turns=any(turn["source"] == number for turn in log["segments"] or ()),
            rate=rate,
            channels=len(own),
            length=length,
        )

    return tuple(track(n, name) for n, name in enumerate(sources, 1) if name not in pairs.values())


def _shared_length(paths: list[Path], rate: int) -> tuple[int, str]:
    """Return the length of all files and the first one's subtype, or say which file is amiss."""
    lengths, subtypes = dict[Path, int](), list[str]()
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: this track is missing; put it back, or separate again")
        with _opened(path) as sound:
            if sound.samplerate != rate:
                raise InputError(f"{path}: has {sound.samplerate} Hz, but the result has {rate}")
            lengths[path] = sound.frames
            subtypes.append(sound.subtype)
    short, long = min(paths, key=lengths.__getitem__), max(paths, key=lengths.__getitem__)
    if not lengths[short]:
        raise InputError(f"{short}: is empty; separate the recording again")
    if lengths[short] != lengths[long]:
        seconds = (lengths[long] - lengths[short]) / rate
        raise InputError(
            f"{short}: is {seconds:.3g} s shorter than {long.name}, so the two may be out of step; "
            "cut all tracks alike, or separate again"
        )
    return lengths[short], subtypes[0]


def _opened(path: Path) -> soundfile.SoundFile:
    try:
        with open_input(path) as file:
            return soundfile.SoundFile(for_libsndfile(file))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except soundfile.LibsndfileError:
        raise InputError(f"{path}: is not audio; separate the recording again") from None
