"""What phones and cameras write, read through ffmpeg.

ffmpeg never guesses a file's kind: we name one of three by its first bytes, so a playlist cannot
send it elsewhere. It gets an argument list and no shell, and may open local files only. It sees
the file by a name with no line break, so no name can pose as a line of its report.
"""

import re
import shutil
import struct
import subprocess
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, BinaryIO

import numpy as np

from cbss.errors import InputError
from cbss.files.containers.piece import Bytes
from cbss.files.text import one_line
from cbss.files.timestamps import Timing, holes_in
from cbss.recording.together import Merged, WithSilence
from cbss.settings.limits import require_few_channels
from cbss.signal import Signal
from cbss.system import for_child

_STREAM = re.compile(r"^ {2,4}Stream #0:\d+\S*: Audio: (\w+)(.*)$", re.M)
_EARLY_START = re.compile(r"^  Duration: [^,]*, start: -([0-9.]+)", re.M)
_FRAME = re.compile(
    rb"\[Parsed_ashowinfo.*? pts:(-?\d+) .*? (ch\w+:.*?) rate:(\d+) nb_samples:(\d+)"
)
# Timestamps that go back, and the start of a second Matroska file. ffmpeg reads on past both.
_HARMLESS = re.compile("monoton|element with ID 0x18538067")
_LOSSLESS = ("pcm_", "flac", "alac", "wavpack", "truehd")
_UNDECODABLE = ("none", "apac", "apple_apac")
_DEPTHS = {"dbl": "DOUBLE", "flt": "FLOAT", r"s(32|64)p?\b(?! \(2)": "PCM_32", "s32": "PCM_24"}
_BLOCK = 1 << 14


def demuxer_of(data: Bytes) -> str | None:
    """Return ffmpeg's name for a file's kind, if it is one that we leave to ffmpeg."""
    head = data.at(0, 12)
    if head[4:8] in (b"ftyp", b"moov", b"mdat", b"wide", b"free"):
        return None if head.startswith((b"RIFF", b"RF64", b"BW64", b"FORM")) else "mov"
    if head.startswith(b"\x1a\x45\xdf\xa3"):
        return "matroska"
    if head.startswith(b"ID3"):
        head = data.at(10 + sum(byte << 7 * n for n, byte in enumerate(head[9:5:-1])), 2)
    return "aac" if len(head) > 1 and head[0] == 0xFF and head[1] & 0xF6 == 0xF0 else None


def _program() -> str:
    if found := shutil.which("ffmpeg"):
        return found
    try:
        from imageio_ffmpeg import get_ffmpeg_exe

        return str(get_ffmpeg_exe())
    except (ImportError, RuntimeError):
        raise InputError(
            "needs ffmpeg; install it, or cbss's 'ffmpeg' extra: pip install imageio-ffmpeg"
        ) from None


@dataclass(frozen=True)
class _Ffmpeg:
    """Runs ffmpeg on one file."""

    path: Path
    demuxer: str
    temporary_file: Callable[[], BinaryIO]

    @contextmanager
    def run(self, *options: str) -> Iterator[tuple["subprocess.Popen[bytes]", IO[bytes]]]:
        """Yield the process, and the file that takes its report."""
        command = [
            _program(),
            "-nostdin",
            "-nostats",
            "-hide_banner",
            "-protocol_whitelist",
            "file",
        ]
        with for_child(self.path) as (name, inherited), self.temporary_file() as report:
            command += ["-f", self.demuxer, "-i", f"file:{name}", *options]
            try:
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=report,
                    **inherited,
                )
            except OSError as error:
                raise InputError(
                    f"cannot be read, as ffmpeg does not run ({error}); check it"
                ) from None
            with process:
                try:
                    yield process, report
                finally:
                    process.kill()

    def lines(self, *options: str) -> Iterator[bytes]:
        """Yield the lines of the report of a whole run."""
        with self.run(*options) as (process, report):
            process.wait()
            report.seek(0)
            yield from report


class _Track:
    """One audio track, decoded anew for each pass. Its timestamps change none of its samples."""

    def __init__(self, ffmpeg: _Ffmpeg, number: int, codec: str, rate: int | None) -> None:
        self._ffmpeg, self._map = ffmpeg, ["-map", f"0:a:{number}"]
        self._options = [*self._map, *(["-ar", str(rate)] if rate else []), "-v", "error"]
        # Others' complaints, such as a video decoder's, say nothing of the sound.
        self._ours = re.compile(rf"\[(in#|aist#|aost#|\w*({codec}|{ffmpeg.demuxer}))|[^\[ ]")
        self.rate, self.channels, self.complaint, self.changes_format = 0, 0, "", False
        with closing(self._decode()) as blocks:
            next(blocks, None)
        if not self.channels:
            raise InputError(f"cannot be decoded ({self.complaint}); check the file")

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples as far as they can be decoded."""
        return self._decode()

    def timing(self, priming: float) -> Timing:
        """Read the track through for its timestamps. Bare AAC has none."""
        frames, formats = [], set()
        for line in self._ffmpeg.lines(*self._map, "-af", "ashowinfo", "-f", "null", "-"):
            if match := _FRAME.match(line):
                stamp, layout, rate, count = match.groups()
                frames.append((int(stamp) / int(rate) - priming, int(count) / int(rate)))
                formats.add((layout, rate))
        self.changes_format = len(formats) > 1
        stamps, lengths = np.transpose(frames or [(0.0, 0.0)])
        return Timing(
            np.cumsum(lengths) - lengths if self._ffmpeg.demuxer == "aac" else stamps, lengths
        )

    def _decode(self) -> Generator[Signal, None, None]:
        output = ("-c:a", "pcm_f32be", "-f", "au", "pipe:1")
        with self._ffmpeg.run(*self._options, *output) as (process, report):
            assert process.stdout is not None
            if len(header := process.stdout.read(24)) == 24:  # Of the AU format.
                _, start, _, _, self.rate, self.channels = struct.unpack(">6I", header)
                process.stdout.read(start - 24)
                while data := process.stdout.read(4 * self.channels * _BLOCK):
                    count = len(data) // (4 * self.channels) * self.channels
                    yield np.frombuffer(data, ">f4", count).reshape(-1, self.channels).T.astype("f")
            code = process.wait()
            report.seek(0)
            lines = (line.decode(errors="replace") for line in report)
            ours = (line for line in lines if self._ours.match(line) and not _HARMLESS.search(line))
            self.complaint = _brief(next(ours, f"exit code {code}" if code else ""))


def _brief(line: str) -> str:
    return one_line(re.sub(r"^(\[[^]]*\] *)+", "", line.strip()))[:100]


class DecodedFile:
    """A file's audio tracks side by side: an `AudioStream`, with facts and warnings about it."""

    def __init__(self, path: Path, demuxer: str, temporary_file: Callable[[], BinaryIO]) -> None:
        ffmpeg = _Ffmpeg(path, demuxer, temporary_file)
        report = b"".join(ffmpeg.lines()).decode(errors="replace")
        streams = dict(enumerate(_STREAM.findall(report)))
        usable = {n: stream for n, stream in streams.items() if stream[0] not in _UNDECODABLE}
        if not usable:
            if "Stream #0" in report:
                raise InputError("has no audio track that ffmpeg decodes; check the recording")
            cause = _brief(report.partition("\n")[0])
            raise InputError(f"is damaged or cut short ({cause}); check the file")
        require_few_channels(len(usable))
        self._tracks: list[_Track] = []
        for number, (codec, _) in usable.items():
            rate = self._tracks[0].rate if self._tracks else None
            self._tracks.append(_Track(ffmpeg, number, codec, rate))
            require_few_channels(sum(track.channels for track in self._tracks))

        # ffmpeg counts time from the file's start. Up to version 7, that includes the samples
        # before zero that only prime a decoder.
        priming = float(early[1]) if (early := _EARLY_START.search(report)) else 0.0
        timings = [track.timing(priming) for track in self._tracks]
        holes, self._warnings, self.notes = holes_in(timings)
        self._warnings += [
            f"audio track {n + 1} cannot be decoded, so it was left out"
            for n in streams.keys() - usable
        ]
        if any(track.changes_format for track in self._tracks):
            self._warnings.append(
                "its rate or channels change on the way; all was converted to the first"
            )
        self._merged = Merged(list(map(WithSilence, self._tracks, holes)))
        self.rate, self.channels = self._merged.rate, self._merged.channels
        self.format = demuxer.upper()
        codecs, details = zip(*usable.values(), strict=True)
        self.is_lossy = not all(codec.startswith(_LOSSLESS) for codec in codecs)
        depths = (
            name for mark, name in _DEPTHS.items() if re.search(f", {mark}", "".join(details))
        )
        self.subtype = codecs[0].upper() if self.is_lossy else next(depths, "PCM_16")

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the file, as far as it has been read."""
        return self._warnings + [
            f"the file is cut short or damaged; only what could be decoded was read ({complaint})"
            for complaint in dict.fromkeys(track.complaint for track in self._tracks)
            if complaint
        ]

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples from the start."""
        return self._merged.blocks()
