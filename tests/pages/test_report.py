import os
import re

import numpy as np
import pytest
import soundfile
import yaml
from scipy.signal import correlate, resample_poly

from cbss.files.inputs import open_audio
from cbss.pages.moments import worth_hearing
from cbss.pages.players import TrackFile, players
from cbss.pages.timeline import Lane, lane_values
from cbss.pipeline import troubles
from cbss.pipeline.talk import Moment, Talk, Turn
from cbss.recording import findings
from scripts.simulators.conversations import Plan
from tests.pages.reading import HOSTILE, Page
from tests.support import RATE, alive, meeting, noise, quickly, read_log, talkers, with_hiss, write

TABLE = Plan(2, seconds=24)


def decibels(sound, other):
    return 20 * np.log10(sound.std() / other.std())


def report(cli, mixture, preset, *flags):
    with open("quick.yaml", "w") as file:
        yaml.safe_dump(quickly(preset), file)
    path = write("a.wav", mixture, subtype="FLOAT")
    ran = cli("separate", path, "-c", "quick.yaml", "-o", "out", "--report", *flags)
    assert ran.code == 0, ran.err
    assert "to listen, open out/a/report.html" in ran.out
    return Page("out/a/report.html"), read_log("out/a")


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), ("--images", "--format", "flac")])
def test_a_talker_is_as_loud_as_in_the_raw_clip_and_the_other_track_is_quiet(cli, flags):
    page, log = report(cli, alive(TABLE).mixture.T * [1, 0.1] * 3, "podcast", *flags)
    assert "found 2 talkers" in page.text
    for source in log["sources"]:
        assert f"{round(source['isolation_db'])} dB" in page.text
        assert f"{round(source['speaking_seconds'], 1):g} s" in page.text
    levels = []
    for own in (0, 1):
        _, (*raw, first, second) = page.moment(f"source_{own + 1} alone")
        assert abs(decibels((first, second)[own], raw[own])) < 1.5
        assert decibels((second, first)[own], raw[1 - own]) < -10
        levels.append(raw[own])
    assert abs(decibels(*levels)) < 8
    assert max(np.abs(level).max() for level in levels) < 1


def test_without_turns_the_clips_are_spread_and_hold_what_they_say(cli):
    mixture = talkers(seconds=18)[0]
    page, _ = report(cli, mixture, "linear")
    for number in (1, 2, 3):
        start, (raw, *tracks) = page.moment(f"Sample {number} of 3")
        assert start == pytest.approx(6 * number - 6, abs=0.1)
        whole = resample_poly(mixture[:, 0], 3, 2)
        assert correlate(whole, raw, "full").argmax() - len(raw) == pytest.approx(
            24000 * start, abs=2400
        )
        assert decibels(sum(tracks) - raw, raw) < -12


def test_every_warning_is_shown_and_damage_is_marked_and_heard(cli):
    mixture = talkers(seconds=6)[0]
    page, log = report(cli, mixture.clip(-0.3 * mixture.max(), 0.3 * mixture.max()), "linear")
    assert log["warnings"]
    assert all(warning in page.text for warning in log["warnings"])
    assert "damage" in [own.get("class") for _, own in page.tags]
    assert page.moment("clipping")[1]


@pytest.mark.slow
def test_each_fault_is_drawn_where_it_is_and_heard_on_its_own_microphone(cli):
    mixture = talkers(seconds=14)[0]
    mixture *= 0.3 / np.abs(mixture).max()
    thump = np.convolve(noise(1600).real * np.hanning(1600), np.hanning(80))
    for time in (3, 10.8):
        mixture[round(time * RATE) :][: len(thump), 1] += thump / thump.std()
    page, log = report(cli, mixture.clip(-1, 1), "fast")
    assert [f["stop"] - f["start"] > 7 for f in log["findings"] if f["kind"] == "clipping"] == [
        True
    ]
    for words in ("clipping, repaired", "knock, not repaired"):
        spans = [re.search(rf"{words}, \w+ ([\d.]+)(?: to ([\d.]+))?", m) for m in page.marks()]
        times = [float(time) for span in spans if span for time in span.groups(span[1])]
        assert times == pytest.approx([3, 3, 10.8, 10.8], abs=0.6)
    assert re.search(r"knock, not repaired at 10\.[678] s, in the excerpt from [78]\.", page.text)
    assert "You will hear a thump" in page.text
    _, (first, second, *_) = page.moment("knock")
    assert "Raw, microphone 2, damaged" in page.text
    levels = np.reshape([first, second], (2, -1, 2400)).std(axis=2)  # In tenths of a second.
    assert np.sum(levels[1] > 3 * levels[0]) in (1, 2)
    assert not re.search(r"\bclips?\b", page.text.split("Timeline")[1], re.IGNORECASE)


def test_every_kind_of_fault_has_its_advice():
    assert set(troubles._FAULT_ADVICE) == set(findings._WORDS)


def test_the_marks_of_a_very_long_talk_are_joined_so_that_the_page_stays_small():
    spans = [(start, start + 1) for start in range(0, 36000, 3)]
    lanes = lane_values([Lane.of_spans("A", "turns", "A is heard", spans)] * 16, 36000)
    assert [len(lane["marks"]) for lane in lanes] == [1] * 16
    assert lanes[0]["marks"][0]["text"] == "A is heard, from 0.0 to 9:59:58.0, 12000 times."


@pytest.mark.slow
def test_talk_that_the_labels_leave_out_is_marked_and_heard(cli):
    spans = [
        (a, b, name) for name, own in zip("AB", alive(TABLE).turns, strict=True) for a, b in own
    ]
    missed = min((s for s in spans if s[1] - s[0] > 1.5), key=lambda span: abs(span[0] - 12))
    with open("turns.txt", "w") as file:
        file.writelines("{}\t{}\t{}\n".format(*span) for span in spans if span != missed)
    page, _ = report(cli, alive(TABLE).mixture.T, "podcast", "--turns", "turns.txt")
    assert "doubts" in [own.get("class") for _, own in page.tags]
    assert missed[0] - 3 < page.moment("has no turn in the labels")[0] < missed[1]


def test_names_stay_text_and_the_page_names_no_folder(cli, tmp_path):
    with open("turns.txt", "w", encoding="utf-8") as file:
        file.write(f"0\t2\t{HOSTILE}\n2\t4\t</script>\n")
    path = write(os.fsdecode(HOSTILE.encode() + b"\xff.wav"), with_hiss(meeting(2, 2, 4)))
    flags = ("-c", "fast", "--report", "--turns", "turns.txt", "--name", "{track}")
    assert cli("separate", tmp_path / path, "-o", "out", *flags).code == 0
    page = Page("out" / path.with_suffix("") / "report.html")
    assert f"{HOSTILE}\\xff" in page.text
    assert "</script>" in page.text
    assert page.source.count("</script>") == 1
    assert "img" not in [tag for tag, _ in page.tags]
    assert str(tmp_path) not in page.source


def test_a_saved_filter_gets_a_page_and_the_same_call_the_same_bytes(quick, cli, out):
    quick(write("a.wav"), "--save-filter")
    pages = []
    for folder in ("first", "second"):
        assert cli("apply", out / "a/filter.npz", "a.wav", "-o", folder, "--report").code == 0
        pages.append(Page(f"{folder}/a/report.html").source)
    assert pages[0] == pages[1]


@pytest.mark.slow
def test_the_clips_of_sixteen_noisy_tracks_fit_in_a_mail(tmp_path):
    path = write(tmp_path / "a.wav", 0.1 * noise(10 * RATE, 16).real)
    outputs = [TrackFile(name="", path=path, microphone=n, image=n, gain=1) for n in range(16)]
    with open_audio([path]) as audio:
        made = players([Moment("", 5, 5)] * 24, [], outputs, audio, 10)
    sounds = [sound for player in made for sound in player["raw"] + player["made"]]
    assert sum(len(sound["mp3"]) + len(sound["bars"]) + 500 for sound in sounds) < 4.6e6
    assert made[0]["seconds"] > 1.5


def test_the_moments_are_the_solos_the_longest_overlap_and_sound_outside_the_turns():
    turns = [Turn(0, 3, 1, "A"), Turn(2.5, 12, 2, "B"), Turn(10, 20, 1, "A"), Turn(30, 31, 2, "B")]
    outside = [Turn(25, 25.5, 2, "B")]
    talk = Talk(names="AB", turns=turns, outside=outside, tracks=2, seconds=40, talkers=[0, 1])
    found = [
        (m.words, round(m.start), round(m.stop))
        for m in worth_hearing(talk, list(talk.outside_turns()), [])
    ]
    assert found == [
        ("A alone", 12, 20),
        ("B alone", 3, 10),
        ("The longest overlap: A and B", 10, 12),
        ("B has sound outside its turns", 25, 26),
    ]


def test_a_talker_who_is_never_alone_for_long_enough_to_judge_gets_no_solo():
    turns = [Turn(0, 10, 1, "A"), Turn(4, 10.5, 2, "B")]
    talk = Talk(names="AB", turns=turns, outside=[], tracks=2, seconds=12, talkers=[0, 1])
    assert [moment.words for moment in talk.solos()] == ["A alone"]


def test_a_libsndfile_without_mp3_is_named_before_any_work(quick, out, monkeypatch):
    path = write("a.wav")
    monkeypatch.setattr(soundfile, "available_formats", dict)
    quick(path, "--report").refused("MP3", code=2)
    assert not out.exists()
