"""`cbss transcribe` with a recogniser that hears tones, so that every word and time is known."""

import json
import os
import sys
import tracemalloc
from html import unescape
from pathlib import Path

import meeteval
import numpy as np
import pytest

from cbss.files.labels.reading import read_labels
from cbss.signal.spans import runs
from cbss.transcription import whisper
from cbss.transcription.whisper import Word
from tests.mixing.results import PAUSE, TURN, conversation, write_result
from tests.support import RATE, snapshot

TRACKS, _ = conversation(turns=4, noise_db=-60)
AWKWARD = ['Ann <A> & "B": -->', "007 {Zoë}"]


class Recogniser:
    """Hears a word in each burst of sound, and keeps the windows that it was given."""

    def __init__(self):
        self.windows, self.languages, self.text, self.more = [], 0, " word", lambda _: []

    def language_of(self, samples):
        self.languages += 1
        return "en"

    def words_in(self, samples, language):
        self.windows.append(len(samples) / RATE)
        frames = np.abs(samples[: len(samples) // 160 * 160]).reshape(-1, 160).max(axis=1)
        spans = enumerate(runs(frames > 1e-3, 15))
        words = [Word(f"{self.text}{n}", a / 100, b / 100) for n, (a, b) in spans]
        return words + self.more(len(samples) / RATE)


@pytest.fixture
def recogniser(monkeypatch):
    made = Recogniser()
    monkeypatch.setattr(whisper, "Whisper", lambda *_: made)
    return made


def result(tracks=TRACKS, **fields):
    starts = enumerate(range(0, len(tracks[0]) // RATE, TURN + PAUSE))
    turns = [
        {"source": n % 2 + 1, "speaker": f"source_{n % 2 + 1}", "start": at, "stop": at + TURN}
        for n, at in starts
    ]
    return write_result(tracks, **{"segments": turns, "warnings": [], **fields})


def cues(cli, folder, *flags, output="a.json"):
    ran = cli("transcribe", folder, "-o", output, *flags)
    assert ran.code == 0, ran.err
    return json.loads(Path(output).read_bytes())


def test_a_talkers_turns_are_heard_together_and_their_words_go_back_to_their_times(cli, recogniser):
    found = cues(cli, result(), "--names", "Ann,Ben")
    assert (len(recogniser.windows), recogniser.languages) == (2, 1)
    assert [cue["speaker"] for cue in found] == ["Ann", "Ben", "Ann", "Ben"]
    for number, cue in enumerate(found):
        own = np.flatnonzero(abs(TRACKS[number % 2].reshape(4, -1)[number]) > 1e-3) / RATE
        wanted = own[[0, -1]] + number * (TURN + PAUSE)
        assert [cue["start_time"], cue["end_time"]] == pytest.approx(wanted, abs=0.1)
    assert len(meeteval.io.SegLST.load("a.json")) == 4


def test_cues_are_short_and_in_order_and_no_word_is_lost(cli, recogniser):
    recogniser.text = " elaborately and unhurriedly"
    found = cues(cli, result(conversation(turns=20, noise_db=-60)[0]))
    assert max(len(cue["words"]) for cue in found) <= 80
    assert sorted(found, key=lambda cue: cue["start_time"]) == found
    assert max(recogniser.windows) <= 30
    heard = runs(abs(conversation(turns=20, noise_db=-60)[0].sum(axis=0)) > 1e-3, 0.15 * RATE)
    assert sum(len(cue["words"].split()) for cue in found) == pytest.approx(3 * len(heard), abs=6)


@pytest.mark.parametrize("suffix", ["vtt", "srt", "json"])
def test_names_and_words_stay_text_and_turns_reads_them_back(cli, recogniser, suffix):
    recogniser.text = " <i>&\n"
    names = ",".join('"{}"'.format(name.replace('"', '""')) for name in AWKWARD)
    found = cues(cli, result(), "--names", names)
    assert cli("transcribe", "result", "-o", f"b.{suffix}").code == 0
    (turns,) = read_labels(Path(f"b.{suffix}")).recordings.values()
    assert [turn.speaker.replace("\u2060", "") for turn in turns] == AWKWARD * 2
    assert [turn.start for turn in turns] == pytest.approx([cue["start_time"] for cue in found])
    text = Path(f"b.{suffix}").read_text("utf-8")
    assert suffix == "json" or "<i>" not in text
    assert found[0]["words"] in unescape(text.replace("\u2060", ""))


def test_names_are_given_once_and_a_sentence_of_each_talker_is_printed(cli, recogniser):
    ran = cli("transcribe", result(), "-o", "a.txt")
    assert [line[:16] for line in ran.out.splitlines()[1:]] == [
        f"  source_{n}: word" for n in (1, 2)
    ]
    assert cli("transcribe", "result", "-o", "a.txt", "--names", "Ann,Ben").code == 0
    assert Path("a.txt").read_text().splitlines()[1].startswith("00:00:06 Ben: word")
    ran = cli("export", "result", "--to", "textgrid", "-o", "a.TextGrid", "--json")
    assert [one["name"] for one in json.loads(ran.out)["speakers"]] == ["Ann", "Ben"]


def test_a_loop_does_not_fill_the_minutes(cli, recogniser):
    recogniser.more = lambda _: [Word(word, 1, 1.1) for word in [" and", " so"] * 100]
    words = " ".join(cue["words"] for cue in cues(cli, result())).split()
    assert words.count("so") <= 2 * 4
    assert sum(word.startswith("word") for word in words) > 20


def test_words_that_are_invented_in_a_pause_are_dropped(cli, recogniser):
    recogniser.more = lambda seconds: [Word(" Subscribe!", seconds - 0.1, seconds)]
    assert not any("Subscribe" in cue["words"] for cue in cues(cli, result()))


@pytest.mark.parametrize("fields", [{"music": (1, 2)}, {"settings": {"instruments": True}}, {}])
def test_music_and_silence_are_not_given_to_the_recogniser(cli, recogniser, fields):
    assert cues(cli, result(TRACKS * bool(fields), **fields)) == []
    assert recogniser.windows == []


def test_corrected_minutes_and_a_strangers_file_are_kept(cli, recogniser):
    cues(cli, result())
    Path("a.json").write_text("corrected")
    Path("b.json").write_text("mine")
    for name in ("a.json", "b.json", "result/log.json"):
        before = snapshot(".")
        cli("transcribe", "result", "-o", name, "--overwrite").refused(name.split("/")[-1])
        assert snapshot(".") == before
    assert len(recogniser.windows) == 2


def test_a_folder_of_results_is_transcribed_and_resumed(cli, recogniser):
    os.mkdir("out")
    result(folder="out/a")
    assert cli("transcribe", "out", "-o", "minutes", "--skip-existing").code == 0
    result(folder="out/b")
    ran = cli("transcribe", "out", "-o", "minutes", "--skip-existing", "--json")
    assert [json.loads(line)["status"] for line in ran.out.splitlines()] == ["skipped", "done"]
    assert Path("minutes/b.vtt").read_text().startswith("WEBVTT\n\n00:00:00.")


@pytest.mark.slow
def test_a_long_meeting_takes_no_more_memory(cli, recogniser):
    peaks = []
    for repeats in (6, 30):
        folder = result(np.tile(TRACKS, repeats), folder=str(repeats))
        tracemalloc.start()
        cues(cli, folder, output=f"{repeats}.json")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 4e6  # The longer one's tracks have 74 MB more.


@pytest.mark.parametrize(
    ("arguments", "words", "code"),
    [
        (("result", "-o", "a.vtt"), "pip install", 2),
        (("absent", "-o", "a.vtt"), "cbss separate", 1),
        (("result", "-o", "a.docx"), ".vtt", 2),
        (("result", "-o", "a.vtt", "--names", "Ann"), "a name for each", 2),
    ],
)
def test_what_is_missing_gets_one_line_and_nothing_is_written(
    cli, monkeypatch, arguments, words, code
):
    monkeypatch.setitem(sys.modules, "torch", None)
    result()
    before = snapshot(".")
    cli("transcribe", *arguments).refused(words, code=code)
    assert snapshot(".") == before
