"""What a field recorder notes in a WAV, and an editor places it by: `bext` and `iXML`."""

import os
import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

from cbss.files.containers.chunks import wav_chunks
from cbss.files.containers.piece import Bytes

_BEXT_BYTES, _STAMP = 602, slice(320, 346)  # The date, the time, and the samples since midnight.
_LARGEST_XML, _LONGEST_TEXT = 1 << 20, 200
_KEPT = ("PROJECT", "SCENE", "TAKE", "TAPE", "SPEED/TIMECODE_RATE", "SPEED/TIMECODE_FLAG")
_NOT_XML = re.compile("[^\t\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass(frozen=True)
class Slate:
    """`stamp` is bext's own bytes, `fields` iXML's by path, and `tracks` names by channel."""

    stamp: bytes = b""
    fields: dict[str, str] = field(default_factory=dict)
    tracks: dict[int, str] = field(default_factory=dict)


def read_slate(data: Bytes) -> Slate:
    """Return what a file notes. What cannot be read is left out."""
    found = {
        chunk.name: data.at(chunk.start, chunk.size)
        for chunk in wav_chunks(data)
        if chunk.name in (b"bext", b"iXML") and chunk.size <= _LARGEST_XML
    }
    bext, root = found.get(b"bext", b""), _parse(found.get(b"iXML", b""))
    tracks = {
        int(number) - 1: name.decode("utf-8", "replace").strip()
        for number, name in re.findall(rb"[a-z]TRK([0-9]{1,2})=([^\r\n\0]+)", bext[:256])
    }
    for place, track in enumerate(root.findall("TRACK_LIST/TRACK"), 1):
        index = _text(track, "INTERLEAVE_INDEX")
        if name := _text(track, "NAME"):
            tracks[(int(index) if re.fullmatch("[0-9]{1,3}", index) else place) - 1] = name
    fields = {path: text for path in _KEPT if (text := _text(root, path))}
    return Slate(bext[_STAMP] if len(bext) >= _STAMP.stop else b"", fields, tracks)


def _parse(xml: bytes) -> ElementTree.Element:
    """Parse XML that declares nothing of its own, so that no entity can grow or reach out."""
    xml = xml.rstrip(b"\0 \r\n\t")
    if b"\0" not in xml and b"<!DOCTYPE" not in xml:  # Zeros would be UTF-16, which could hide one.
        try:
            text = xml.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = xml.decode("latin-1")
        with suppress(ElementTree.ParseError, ValueError):
            return ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    return ElementTree.Element("BWFXML")


def _text(parent: ElementTree.Element, path: str) -> str:
    return (parent.findtext(path) or "").strip()[:_LONGEST_TEXT]


def add_slate(path: Path, slate: Slate) -> None:
    """Append the chunks to a WAV or RF64 file that we wrote."""
    chunks = {}
    if slate.stamp:
        bext = bytearray(_BEXT_BYTES)
        bext[256:260], bext[_STAMP], bext[_STAMP.stop] = b"cbss", slate.stamp, 1
        chunks[b"bext"] = bytes(bext)
    if slate.fields or slate.tracks:
        chunks[b"iXML"] = _xml(slate)
    if not chunks:
        return
    with path.open("r+b") as file:
        is_large = file.read(4) == b"RF64"
        file.write(bytes(file.seek(0, os.SEEK_END) % 2))
        for name, content in chunks.items():
            content += b" " * (len(content) % 2)
            file.write(name + struct.pack("<I", len(content)) + content)
        size = file.tell() - 8
        file.seek(20 if is_large else 4)
        file.write(struct.pack("<Q" if is_large else "<I", size))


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
        for key, value in (
            ("CHANNEL_INDEX", channel + 1),
            ("INTERLEAVE_INDEX", channel + 1),
            ("NAME", name),
        ):
            add(track, key, value)
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True))
