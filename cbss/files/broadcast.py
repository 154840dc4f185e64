"""A field recorder's metadata in a WAV, by which an editor places it: `bext`, `iXML` and cues."""

import os
import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field, replace
from json import detect_encoding
from pathlib import Path
from xml.etree import ElementTree

from cbss.files.audio_out import put_before
from cbss.files.containers.chunks import wav_chunks
from cbss.files.containers.piece import Bytes
from cbss.files.markers import Marker, marker_chunks, read_markers

_BEXT_BYTES, _STAMP = 602, slice(320, 346)  # The date, the time, and the samples since midnight.
_LARGEST_XML, _LONGEST_TEXT = 1 << 20, 200
_KEPT = ("PROJECT", "SCENE", "TAKE", "TAPE", "SPEED/TIMECODE_RATE", "SPEED/TIMECODE_FLAG")
_NOT_XML = re.compile("[\x00-\x08\x0a-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Slate:
    """`stamp` is bext's own bytes, `fields` iXML's by path, and `tracks` names by channel."""

    stamp: bytes = b""
    fields: dict[str, str] = field(default_factory=dict)
    tracks: dict[int, str] = field(default_factory=dict)
    markers: tuple[Marker, ...] = ()
    family: str = ""  # The same in all files of a take.
    channels: int = 0
    rate: int = 0
    seconds: float = 0.0

    @property
    def start(self) -> float | None:
        """The time reference in seconds since midnight, unless none was set."""
        samples = int.from_bytes(self.stamp[-8:], "little")
        return samples / self.rate if samples and self.rate else None

    def moved(self, seconds: float, rate: int) -> "Slate":
        """Return the slate of a file at `rate` in which this one's sound begins at `seconds`."""
        if self.start is None:
            return self
        samples = round((self.start - seconds) * rate)
        samples += 86400 * rate if samples < 0 else 0  # It began before midnight.
        stamp = self.stamp[:-8] + (samples % 2**64).to_bytes(8, "little")
        return replace(self, stamp=stamp, rate=rate)


def read_slate(data: Bytes) -> Slate:
    """Return what a file notes. What cannot be read is left out."""
    found, size = dict[bytes, bytes](), 0
    for chunk in wav_chunks(data):
        name = data.at(chunk.start, 4) if chunk.name == b"LIST" else chunk.name
        if name in (b"fmt ", b"bext", b"iXML", b"cue ", b"adtl") and chunk.size <= _LARGEST_XML:
            found[name] = data.at(chunk.start, chunk.size)
        size = min(chunk.size, len(data) - chunk.start) if name == b"data" else size
    channels, rate, per_second = struct.unpack_from("<2xHII", found.get(b"fmt ", b"") + bytes(12))
    bext, root = found.get(b"bext", b""), _parse(found.get(b"iXML", b""))
    return Slate(
        stamp=bext[_STAMP] if len(bext) >= _STAMP.stop else b"",
        fields={path: text for path in _KEPT if (text := _text(root, path))},
        tracks=_track_names(bext[:256], root, channels),
        markers=read_markers(found.get(b"cue ", b""), found.get(b"adtl", b"")),
        family=_text(root, "FILE_SET/FAMILY_UID"),
        channels=channels,
        rate=rate,
        seconds=size / per_second if per_second else 0.0,
    )


def slate_of(path: Path) -> Slate:
    """Return what the file at a path notes, or nothing if it cannot be opened."""
    with suppress(OSError):
        if path.is_file():  # A pipe can be read only once.
            with path.open("rb", buffering=0) as file:
                return read_slate(Bytes(file))
    return Slate()


def _track_names(description: bytes, root: ElementTree.Element, channels: int) -> dict[int, str]:
    """Return the names by their place in the file. bext has them by the recorder's channel."""
    noted = re.findall(rb"[a-z]TRK([0-9]{1,2})=([^\r\n\0]*)", description)
    by_input = {int(number): name.decode("utf-8", "replace").strip() for number, name in noted}
    inputs = sorted(by_input)
    if len(inputs) != channels and inputs:  # Some have no name, so they are taken to be in a row.
        first = 1 if inputs[-1] <= channels else inputs[0]
        inputs = list(range(first, first + channels))
    names = {place: by_input.get(number, "") for place, number in enumerate(inputs)}
    for place, track in enumerate(root.findall("TRACK_LIST/TRACK"), 1):
        own, number = (_number(track, key) for key in ("INTERLEAVE_INDEX", "CHANNEL_INDEX"))
        name = _text(track, "NAME") or by_input.get(number, "")
        names[(own or place) - 1] = name if name or number else names.get((own or place) - 1, "")
    return {place: name for place, name in names.items() if name}


def _parse(xml: bytes) -> ElementTree.Element:
    """Parse XML that declares nothing of its own, so that no entity can grow or reach out."""
    text = xml.decode(detect_encoding(xml), "replace")
    text = re.split("\0|(?<=</BWFXML>)", text)[0]  # Recorders leave old bytes behind it.
    if "\ufffd" in text:  # Some write Latin-1, whatever their XML declares.
        text = xml[: xml.find(b"</BWFXML>")].decode("latin-1") + "</BWFXML>"
    if "<!DOCTYPE" not in text:
        with suppress(ElementTree.ParseError, ValueError):
            return ElementTree.fromstring(re.sub(r"^\ufeff?\s*(<\?xml[^>]*>)?", "", text))
    return ElementTree.Element("BWFXML")


def _number(parent: ElementTree.Element, path: str) -> int:
    return int(text) if re.fullmatch("[0-9]{1,3}", text := _text(parent, path)) else 0


def _text(parent: ElementTree.Element, path: str) -> str:
    return (parent.findtext(path) or "").strip()[:_LONGEST_TEXT]


def add_slate(path: Path, slate: Slate) -> None:
    """Add the chunks to a WAV or RF64 file that we wrote in a folder of our own."""
    chunks = dict(marker_chunks(slate.markers))
    if slate.fields or slate.tracks:
        chunks[b"iXML"] = _xml(slate)
    if slate.stamp:
        bext = bytearray(_BEXT_BYTES)
        bext[256:260], bext[_STAMP], bext[_STAMP.stop] = b"cbss", slate.stamp, 1
        with path.open("rb") as file:  # Some readers stop at the samples.
            place = next(own.start - 8 for own in wav_chunks(Bytes(file)) if own.name == b"fmt ")
        put_before(path, place, _chunk(b"bext", bytes(bext)))
    elif not chunks:
        return
    with path.open("r+b") as file:
        is_large = file.read(4) == b"RF64"
        file.write(bytes(file.seek(0, os.SEEK_END) % 2))
        file.writelines(_chunk(name, content) for name, content in chunks.items())
        size = file.tell() - 8
        file.seek(20 if is_large else 4)
        file.write(struct.pack("<Q" if is_large else "<I", size))


def _chunk(name: bytes, content: bytes) -> bytes:
    content += b" " * (len(content) % 2)
    return name + struct.pack("<I", len(content)) + content


def _xml(slate: Slate) -> bytes:
    root = ElementTree.Element("BWFXML")

    def add(parent: ElementTree.Element, path: str, text: object) -> None:
        for name in path.split("/"):
            known = parent.find(name)
            parent = ElementTree.SubElement(parent, name) if known is None else known
        parent.text = _NOT_XML.sub("\ufffd", str(text))

    for path, text in {"IXML_VERSION": "1.61", **slate.fields}.items():
        add(root, path, text)
    if slate.tracks:
        add(root, "TRACK_LIST/TRACK_COUNT", len(slate.tracks))
    for channel, name in slate.tracks.items():
        track = ElementTree.SubElement(root[-1], "TRACK")
        add(track, "CHANNEL_INDEX", channel + 1)
        add(track, "INTERLEAVE_INDEX", channel + 1)
        add(track, "NAME", name)
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True))
