"""What phones and cameras write, and odd MP3, Ogg and FLAC files, read through ffmpeg.

ffmpeg never guesses a file's kind: we name it by its first bytes, so a playlist cannot
send it elsewhere. It gets an argument list and no shell, and may open local files only. It sees
the file by a name with no line break, so no name can pose as a line of its report.
"""

import re
import shutil
import struct
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from cbss.errors import InputError
from cbss.files.audio_in import AudioFile, TemporaryFile
from cbss.files.containers.piece import Bytes
from cbss.files.containers.tags import after_tags
from cbss.files.text import one_line
from cbss.files.timestamps import Timing, holes_in
from cbss.recording.together import Merged, WithSilence
from cbss.settings.limits import require_few_channels
from cbss.signal import Signal
from cbss.signal.spool import Spool
from cbss.signal.streams import BLOCK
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
_TIMED = ("mov", "matroska")  # The timestamps of the others only count the samples.


def demuxer_of(data: Bytes) -> str | None:
    """Return ffmpeg's name for a file's kind, if it is one that we leave to ffmpeg."""
    head = data.at(0, 12)
    if head[4:8] in (b"ftyp", b"moov", b"mdat", b"wide", b"free"):
        return None if head.startswith((b"RIFF", b"RF64", b"BW64", b"FORM")) else "mov"
    if head.startswith(b"\x1a\x45\xdf\xa3"):
        return "matroska"
    head = data.at(after_tags(data, 0), 2)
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
    """Runs ffmpeg on one file, or on a `span` of its bytes."""

    path: Path
    demuxer: str
    temporary_file: TemporaryFile
    span: tuple[int, int] | None = None

    @contextmanager
    def run(self, *options: str) -> Iterator[tuple["subprocess.Popen[bytes]", IO[bytes]]]:
        """Yield the process, and the file that takes its report."""
        command = [_program(), "-nostdin", "-nostats", "-hide_banner"]
        command += ["-protocol_whitelist", "file,subfile" if self.span else "file"]
        part = "subfile,,start,{},end,{},,:".format(*self.span) if self.span else ""
        with for_child(self.path) as (name, inherited), self.temporary_file() as report:
            command += ["-f", self.demuxer, "-i", f"{part}file:{name}", *options]
            try:
                pipes: dict[str, Any] = inherited | {"stdout": subprocess.PIPE, "stderr": report}
                process = subprocess.Popen(command, stdin=subprocess.DEVNULL, **pipes)
            except OSError as error:
                raise InputError(
                    f"cannot be read, as ffmpeg does not run ({error}); check it"
                ) from None
            with process:
                try:
                    yield process, report
                finally:
                    process.kill()

    def lines(self, report: IO[bytes]) -> Iterator[bytes]:
        """Yield the lines of the report of a run that has ended."""
        report.seek(0)
        yield from report


class _Track:
    """One audio track, decoded once into a spool. Its timestamps change none of its samples."""

    def __init__(self, links: list[_Ffmpeg], number: int, codec: str, rate: int | None) -> None:
        self.rate, self.channels, self.complaints = rate or 0, 0, list[str]()
        self._frames, self._formats = list[tuple[float, float]](), set[tuple[bytes, bytes]]()
        blocks = (block for link in links for block in self._decoded(link, number, codec))
        self._spool = Spool(blocks, links[0].temporary_file())
        self.length = sum(block.shape[1] for block in self._spool)
        if not self.length:
            raise InputError(f"cannot be decoded ({''.join(self.complaints[:1])}); check the file")
        self.changes_format = len(self._formats) > 1
        self.stamps, self.lengths = np.transpose(self._frames)

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples as far as they could be decoded."""
        return iter(self._spool)

    def _decoded(self, ffmpeg: _Ffmpeg, number: int, codec: str) -> Iterator[Signal]:
        """Yield one run's samples, at the rate and with the channels of any run before it."""
        options = ["-map", f"0:a:{number}", "-ar", str(self.rate), "-ac", str(self.channels)]
        options += ["-v", "level+info", "-af", "ashowinfo"]  # Tells each frame's timestamp.
        options += ["-c:a", "pcm_f32be", "-f", "au", "pipe:1"]
        # Others' complaints, such as a video decoder's, say nothing of the sound.
        ours = rf"(\[(in#|a[io]st#|\w*({codec}|{ffmpeg.demuxer})).*\] )?\[(error|fatal)\]"
        with ffmpeg.run(*options) as (process, report):
            assert process.stdout is not None
            yield from self._samples(process.stdout)
            code = process.wait()
            for line in ffmpeg.lines(report):
                if match := _FRAME.match(line):
                    stamp, layout, own_rate, count = match.groups()
                    self._frames.append((int(stamp) / int(own_rate), int(count) / int(own_rate)))
                    self._formats.add((layout, own_rate))
                elif re.match(ours, text := line.decode(errors="replace")):
                    self.complaints += [] if _HARMLESS.search(text) else [_brief(text)]
        self.complaints += [f"exit code {code}"] if code else []

    def _samples(self, pipe: IO[bytes]) -> Iterator[Signal]:
        if len(header := pipe.read(24)) == 24:  # Of the AU format.
            _, start, _, _, self.rate, self.channels = struct.unpack(">6I", header)
            require_few_channels(self.channels)
            pipe.read(start - 24)
            while data := pipe.read((width := 4 * self.channels) * BLOCK):
                whole = np.frombuffer(data, ">f4", len(data) // width * self.channels)
                yield whole.reshape(-1, self.channels).T.astype(np.float32, order="C")


def _brief(line: str) -> str:
    return one_line(re.sub(r"^(\[[^]]*\] *)+", "", line.strip()))[:100]


class DecodedFile:
    """A file's audio tracks side by side: an `AudioStream`, with facts and warnings about it."""

    def __init__(
        self, path: Path, demuxer: str, temporary_file: TemporaryFile, odd: AudioFile | None = None
    ) -> None:
        """`odd` is the same file, as far as libsndfile could read it."""
        ffmpeg = _Ffmpeg(path, demuxer, temporary_file)
        with ffmpeg.run() as (process, file):
            process.wait()
            report = b"".join(ffmpeg.lines(file)).decode(errors="replace")
        streams = dict(enumerate(_STREAM.findall(report)))
        usable = {n: stream for n, stream in streams.items() if stream[0] not in _UNDECODABLE}
        if not usable:
            if "Stream #0" in report:
                raise InputError("has no audio track that ffmpeg decodes; check the recording")
            cause = _brief(report.partition("\n")[0])
            raise InputError(f"is damaged or cut short ({cause}); check the file")
        require_few_channels(len(usable))
        links = [replace(ffmpeg, span=span) for span in odd.links] if odd else []
        self._tracks: list[_Track] = []
        for number, (codec, _) in usable.items():
            rate = self._tracks[0].rate if self._tracks else odd.rate if odd else None
            self._tracks.append(_Track(links or [ffmpeg], number, codec, rate))
            require_few_channels(sum(track.channels for track in self._tracks))

        # ffmpeg counts time from the file's start. Up to version 7, that includes the samples
        # before zero that only prime a decoder.
        priming = float(early[1]) if (early := _EARLY_START.search(report)) else 0.0
        timings = [Timing(track.stamps - priming, track.lengths) for track in self._tracks]
        if demuxer not in _TIMED:
            timings = [Timing(own.decoded, own.lengths) for own in timings]
        holes, self.warnings, self.notes = holes_in(timings)
        complaints = [track.complaints[0] for track in self._tracks if track.complaints]
        if odd and odd.promised:  # Then the length tells. ffmpeg complains of a second file's tags.
            complaints = ["sound is missing"] * (self._tracks[0].length < odd.promised)
        elif odd and odd.lacks_end:
            complaints = ["one of its streams has no end"]
        self.warnings += [
            f"the file is cut short or damaged; only what could be decoded was read ({complaint})"
            for complaint in dict.fromkeys(complaints)
        ]
        self.warnings += [
            f"audio track {n + 1} cannot be decoded, so it was left out"
            for n in streams.keys() - usable
        ]
        if any(track.changes_format for track in self._tracks):
            self.warnings.append(
                "its rate or channels change on the way; all was converted to the first"
            )
        tracks = list(map(WithSilence, self._tracks, holes))
        whole = Merged(tracks) if len(tracks) > 1 else tracks[0]
        self.rate, self.channels, self.blocks = whole.rate, whole.channels, whole.blocks
        self.format = demuxer.upper()
        codecs, details = [c for c, _ in usable.values()], "".join(d for _, d in usable.values())
        self.is_lossy = not all(codec.startswith(_LOSSLESS) for codec in codecs)
        depths = (name for mark, name in _DEPTHS.items() if re.search(f", {mark}", details))
        self.subtype = codecs[0].upper() if self.is_lossy else next(depths, "PCM_16")
