"""What phones and cameras write, read through ffmpeg.

ffmpeg never guesses a file's kind: we name one of three by its first bytes, so a playlist cannot
send it elsewhere. It gets an argument list and no shell, and may open local files only.
"""

import re
import shutil
import struct
import subprocess
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cbss.errors import InputError
from cbss.files.containers.piece import Bytes
from cbss.files.text import one_line
from cbss.recording.together import Merged
from cbss.signal import Signal

_STREAM = re.compile(r"^ {2,4}Stream #0:\d+\S*: Audio: (\w+)(.*)$", re.M)
_LOSSLESS = ("pcm_", "flac", "alac", "wavpack", "truehd")
_UNDECODABLE = ("none", "apac", "apple_apac")
_BLOCK = 1 << 14
_PROBE_SECONDS = 120


def demuxer_of(data: Bytes) -> str | None:
    """Return ffmpeg's name for a file's kind, if it is one that we leave to ffmpeg."""
    head = data.at(0, 12)
    if head[4:8] in (b"ftyp", b"moov", b"mdat", b"wide", b"free"):
        return None if head.startswith((b"RIFF", b"RF64", b"FORM")) else "mov"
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


class _Track:
    """One audio track, decoded anew for each pass."""

    def __init__(self, command: list[str], temporary_file: Callable[[], BinaryIO]) -> None:
        self._command, self._temporary_file = command, temporary_file
        self.rate, self.channels, self.complaint = 0, 0, ""
        with closing(self._decode()) as blocks:
            next(blocks, None)
        if not self.channels:
            raise InputError(f"cannot be decoded ({self.complaint}); check the file")

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples as far as they can be decoded."""
        return self._decode()

    def _decode(self) -> Generator[Signal, None, None]:
        with (
            self._temporary_file() as errors,
            subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors
            ) as process,
        ):
            assert process.stdout is not None
            try:
                if len(header := process.stdout.read(24)) == 24:  # Of the AU format.
                    _, start, _, _, self.rate, self.channels = struct.unpack(">6I", header)
                    process.stdout.read(start - 24)
                    while data := process.stdout.read(4 * self.channels * _BLOCK):
                        count = len(data) // (4 * self.channels) * self.channels
                        yield (
                            np.frombuffer(data, ">f4", count)
                            .reshape(-1, self.channels)
                            .T.astype("f")
                        )
                code = process.wait()
            finally:
                process.kill()
            errors.seek(0)
            lines = errors.read(1 << 12).decode(errors="replace").splitlines()
            self.complaint = _brief(lines[0]) if lines else f"exit code {code}" * bool(code)


def _brief(line: str) -> str:
    return one_line(re.sub(r"^(\[[^]]*\] *)+", "", line.strip()))[:100]


class DecodedFile:
    """A file's audio tracks side by side: a `Recording`, with facts and warnings about it."""

    def __init__(self, path: Path, demuxer: str, temporary_file: Callable[[], BinaryIO]) -> None:
        start = [_program(), "-nostdin", "-hide_banner", "-protocol_whitelist", "file"]
        start += ["-f", demuxer, "-i", f"file:{path.absolute()}"]
        try:
            probe = subprocess.run(
                start, stdin=subprocess.DEVNULL, capture_output=True, timeout=_PROBE_SECONDS
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise InputError(
                f"cannot be read, as ffmpeg does not run ({error}); check it"
            ) from None
        report = probe.stderr.decode(errors="replace")
        streams = dict(enumerate(_STREAM.findall(report)))
        usable = {n: stream for n, stream in streams.items() if stream[0] not in _UNDECODABLE}
        if not usable:
            if "Stream #0" in report:
                raise InputError("has no audio track that ffmpeg decodes; check the recording")
            raise InputError(
                f"is damaged or cut short ({_brief(report.partition(chr(10))[0])}); check the file"
            )
        self._skipped = [
            f"audio track {n + 1} cannot be decoded, so it was left out"
            for n in streams.keys() - usable
        ]
        self._tracks: list[_Track] = []
        for number in usable:
            # By the time stamps, a track that starts late or has a hole stays in step.
            rate = f"{self._tracks[0].rate}:" if self._tracks else ""
            output = ["-map", f"0:a:{number}", "-af", f"aresample={rate}async=1:first_pts=0"]
            output += ["-v", "error", "-c:a", "pcm_f32be", "-f", "au", "pipe:1"]
            self._tracks.append(_Track(start + output, temporary_file))
        self._merged = Merged(self._tracks)
        self.rate, self.channels, self.format = (
            self._merged.rate,
            self._merged.channels,
            demuxer.upper(),
        )
        codec, details = next(iter(usable.values()))
        self.is_lossy = not all(codec.startswith(_LOSSLESS) for codec, _ in usable.values())
        depth = "FLOAT" if "flt" in details else "PCM_24" if "s32" in details else "PCM_16"
        self.subtype = codec.upper() if self.is_lossy else depth

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the file, as far as it has been read."""
        return self._skipped + [
            f"the file is cut short or damaged; only what could be decoded was read ({complaint})"
            for complaint in dict.fromkeys(track.complaint for track in self._tracks)
            if complaint
        ]

    def blocks(self) -> Iterator[Signal]:
        """Yield the samples from the start."""
        return self._merged.blocks()
