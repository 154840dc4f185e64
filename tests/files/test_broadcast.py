import struct

import numpy as np
import pytest
import soundfile
import wavinfo

from cbss.files.broadcast import Slate, add_slate, read_slate
from cbss.files.containers.piece import Bytes
from cbss.files.inputs import read_whole
from cbss.files.markers import Marker
from tests.support import RATE, meeting, talkers, with_hiss, write

XML = """<?xml version="1.0" encoding="UTF-8"?><BWFXML><SCENE>12 &amp; &lt;b&gt;</SCENE>
<TAKE>3</TAKE><SPEED><TIMECODE_RATE>25/1</TIMECODE_RATE></SPEED><TRACK_LIST>
<TRACK><INTERLEAVE_INDEX>2</INTERLEAVE_INDEX><NAME>Lav/é &lt;2&gt;</NAME></TRACK>
<TRACK><INTERLEAVE_INDEX>1</INTERLEAVE_INDEX><NAME>Boom</NAME></TRACK></TRACK_LIST></BWFXML>"""


def slated(xml, samples=None):
    path = write("a.wav", samples)
    bext = (bytes(320) + b"2024-05-0612:00:00" + struct.pack("<Q", 5 << 32)).ljust(602, b"\0")
    xml += b" " * (len(xml) % 2)
    chunks = b"".join(
        name + struct.pack("<I", len(data)) + data
        for name, data in ((b"bext", bext), (b"iXML", xml))
    )
    body = b"WAVE" + chunks + path.read_bytes()[12:]
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    return path


def test_timecode_scene_and_track_names_reach_the_editor(cli, out):
    path = slated(XML.encode(), with_hiss(meeting(2, 2, 5, close=True)))
    assert cli("separate", path, "-c", "podcast", "--name", "{track}", "-o", out).code == 0
    for file, name in (("Boom", "Boom"), ("Lav_é _2_", "Lav/é <2>")):
        info = wavinfo.WavInfoReader(out / f"a/{file}.wav")
        assert (info.bext.time_reference, info.bext.originator_date) == (5 << 32, "2024-05-06")
        assert (info.ixml.scene, info.ixml.take) == ("12 & <b>", "3")
        assert [track.name for track in info.ixml.track_list] == [name]
        assert b"<TIMECODE_RATE>25/1<" in info.ixml.source
        assert (out / f"a/{file}.wav").read_bytes()[12:16] == b"bext"


@pytest.mark.parametrize(
    "xml",
    [
        b'<!DOCTYPE a [<!ENTITY b "bbbb">]><BWFXML><SCENE>&b;</SCENE></BWFXML>',
        '<!DOCTYPE a [<!ENTITY b "bbbb">]><BWFXML><SCENE>&b;</SCENE></BWFXML>'.encode("utf-16"),
        XML.encode()[:90],
        b"<BWFXML><SCENE>" + b"a" * (2 << 20) + b"</SCENE></BWFXML>",
    ],
    ids=["entity", "hidden entity", "cut short", "huge"],
)
def test_unsound_xml_is_left_out_and_the_timecode_stays(cli, xml):
    with slated(xml).open("rb") as file:
        slate = read_slate(Bytes(file))
    assert not slate.fields
    assert slate.stamp.startswith(b"2024")


@pytest.mark.parametrize("kind", ["WAV", "RF64"])
def test_a_slate_changes_no_sample_of_a_file_of_odd_size(cli, kind):
    path = write("a.wav", np.linspace(-1, 1, 101), format=kind, subtype="PCM_24")
    before = soundfile.read(path)[0]
    add_slate(path, Slate(bytes(18) + struct.pack("<Q", 7), {"TAKE": "\x01"}))
    np.testing.assert_array_equal(soundfile.read(path)[0], before)
    assert wavinfo.WavInfoReader(path).bext.time_reference == 7


def slate_of(path):
    with path.open("rb") as file:
        return read_slate(Bytes(file))


@pytest.mark.parametrize("magic", [b"RF64", b"BW64"])
def test_a_slate_behind_the_data_of_a_large_file_is_read(cli, magic):
    path = write("a.wav", format="RF64")
    add_slate(path, Slate(bytes(18) + struct.pack("<Q", 7), {"TAKE": "3"}))
    path.write_bytes(magic + path.read_bytes()[4:])
    assert (slate_of(path).fields, slate_of(path).start) == ({"TAKE": "3"}, 7 / RATE)
    assert read_whole(path)[0].shape == talkers()[0].T.shape


@pytest.mark.parametrize(
    "xml",
    [XML.encode("utf-16"), XML.encode("utf-16-be"), XML.encode() + b"\0\0old<BW\xff"],
    ids=["utf-16", "big-endian", "rubbish"],
)
def test_ixml_is_read_as_recorders_leave_it(cli, xml):
    assert slate_of(slated(xml)).tracks == {0: "Boom", 1: "Lav/é <2>"}


def test_bext_names_tracks_by_the_recorders_channel(cli):
    path = slated(b"", talkers(3)[0])
    names = b"sTRK3=Ann\r\nsTRK4=Bo\r\nsTRK5=Cy\r\n"
    data = path.read_bytes()
    path.write_bytes(data[:20] + names + data[20 + len(names) :])
    assert slate_of(path).tracks == {0: "Ann", 1: "Bo", 2: "Cy"}


def test_cue_markers_reach_the_editor_at_their_places_in_joined_parts(quick, out):
    for name in "ab":
        note = (b"labl", f"{name}é\0".encode())
        add_slate(write(f"{name}.wav"), Slate(markers=(Marker(100, (note,)),)))
    quick("--join", "a.wav", "b.wav")
    cues = wavinfo.WavInfoReader(out / "a/source_2.wav", info_encoding="utf-8").cues
    assert [sample for _, sample in cues.each_cue()] == [100, 100 + len(talkers()[0])]
    assert cues.label_and_note(2)[0] == "bé"
