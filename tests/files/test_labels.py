import json
import sys
import unicodedata
from pathlib import Path

import pytest
from praatio import textgrid

import cbss
from cbss.diarization.given import within
from cbss.files.labels.reading import read_labels
from cbss.files.labels.textgrid import text_of
from tests.support import RATE, meeting, read_log, talkers, with_hiss, write

AUDACITY = "# mine\n0,5\t2.25\tZoë K.\n\\\t100.0\t900.0\n\n3\t3\ta marker\n2 4e0 007\n"
RTTM = (
    ";; mine\nSPKR-INFO a 1 <NA> <NA> <NA> unknown Zoë <NA>\n"
    "SPEAKER a 1 0,5 1.75 <NA> <NA> Zoë <NA> <NA>\nSPEAKER a 1 2 2 <NA> <NA> 007\n"
)
TALK = "0\t2.3\t{0}\n2\t4.3\t{1}\n4\t6\t{0}\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("text", "name"), [(AUDACITY, "Zoë K."), (RTTM, "Zoë")], ids=["txt", "rttm"]
)
def test_labels_are_read_as_editors_save_them(tmp_path, text, name, encoding, newline):
    (tmp_path / "a").write_text(text, encoding, newline=newline)
    found = read_labels(tmp_path / "a").turns_of(None).talkers
    assert {t.name: t.speaks.tolist() for t in found} == {name: [[0.5, 2.25]], "007": [[2, 4]]}


@pytest.mark.parametrize(
    "line",
    [
        "1 x A",
        "2 1 A",
        "-1 1 A",
        "nan 1 A",
        "1 2",
        "hello",
        "SPEAKER a 1 1",
        "SPEAKER a 1 1 -1 . . A",
    ],
)
def test_a_bad_line_is_refused_by_its_number_before_any_work(quick, out, line):
    Path("t.txt").write_text(f"0 1 A\n\n{line}\n")
    quick(write("a.wav"), "--turns", "t.txt").refused("t.txt", "line 3", code=2)
    assert not out.exists()


@pytest.mark.parametrize(
    ("text", "words", "code"),
    [
        ("", "no turns", 2),
        ("".join(f"{n} 99 word {n}\n" for n in range(17)), "17 speakers", 2),
        ("50 60 A", "before the first", 1),
    ],
    ids=["empty", "a transcript", "too late"],
)
def test_turns_that_cannot_be_this_recordings_are_refused(quick, text, words, code):
    Path("t.txt").write_text(text)
    quick(write("a.wav"), "--turns", "t.txt").refused(words, code=code)


@pytest.mark.parametrize("turns", [[("a", 1)], [("a", 2, 1)], [], 5, [(None, 0, 1)]])
def test_bad_turns_in_python_are_a_config_error(turns):
    with pytest.raises(cbss.ConfigError, match="turn"):
        cbss.separate(talkers()[0], RATE, turns=turns)


def test_names_stay_text_in_labels_the_log_and_file_names(quick, out):
    Path("t.txt").write_text(TALK.format("../Zoë {source}", "007"), "utf-8")
    ran = quick(
        write("a.wav", with_hiss(meeting(2, 2, 6))),
        "--turns",
        "t.txt",
        "--labels",
        "--name",
        "{track}",
    )
    sources = read_log(out / "a")["sources"]
    assert {(s["file"], s["speaker"]) for s in sources} == {
        ("_._Zoë {source}.wav", "../Zoë {source}"),
        ("007.wav", "007"),
    }
    assert (
        (out / "a/labels.txt")
        .read_text("utf-8")
        .startswith("0.000000\t2.300000\t../Zoë {source}\n")
    )
    assert {
        len(line.split()) for line in (out / "a/talkers.rttm").read_text("utf-8").splitlines()
    } == {10}
    assert f"the others {round(sources[0]['isolation_db'])} / " in ran.out


def test_corrected_labels_stay_where_they_are_and_make_a_result_out_of_date(quick, out):
    quick(write("a.wav", with_hiss(meeting(2, 2, 6))), "--labels")
    mine, text = out / "a/labels.txt", "# mine\n" + TALK.format("A", "B")
    flags = ("a.wav", "--labels", "--turns", mine, "--skip-existing")
    for words in (text, text + "5 5.5 B\n"):
        mine.write_text(words)
        assert "2 sources" in quick(*flags).out
        assert "up to date" in quick(*flags).out
        assert mine.read_text() == words
    quick("a.wav", "--labels").refused("labels.txt")


def test_a_batch_takes_each_recordings_turns_from_one_rttm(quick, out):
    for name in "abc":
        write(f"in/{name}.wav")
    Path("one.txt").write_text("0 1 A\n")
    quick("in", "--turns", "one.txt").refused("one recording", code=2)
    Path("t.rttm").write_text("".join(f"SPEAKER {n} 1 0 1 <NA> <NA> {n * 2}\n" for n in "ab"))
    quick("in", "--turns", "t.rttm").refused("c.wav", "none of the 2")
    assert [read_log(out / name)["sources"][0]["speaker"] for name in "ab"] == ["aa", "bb"]


def turns_in(tmp_path, text, recording=None):
    (tmp_path / "a").write_text(text, "utf-8")
    return read_labels(tmp_path / "a").turns_of(recording)


def by_name(turns):
    return {talker.name: talker.speaks.round(3).tolist() for talker in turns.talkers}


def srt(*texts):
    cues = (f"{n + 1}\n00:0{n},000 --> 00:0{n + 1},000\n{text}\n" for n, text in enumerate(texts))
    return "\n".join(cues)


TWO = {"Speaker 1": [[0.5, 2.25], [61, 64]], "Speaker 2": [[2, 40]]}
FORMS = {
    "rttm with spaces": "SPEAKER a 1 0.5 1.75 <NA> <NA> Speaker 1 <NA> <NA>\n"
    "SPEAKER a 1 2 38 <NA> <NA> Speaker 2 <NA> <NA>\nSPEAKER a 1 61 3 <NA> <NA> Speaker 1 0.9 <NA>",
    "rttm of nine fields": "SPEAKER a 1 0.5 1.75 <NA> <NA> Speaker 1 <NA>\n"
    "SPEAKER a 1 2 38 <NA> <NA> Speaker 2 <NA>\nSPEAKER a 1 61 3 <NA> <NA> Speaker 1 <NA>",
    "audacity with points": "0.1\tintro music\n0.5\t2.25\tSpeaker 1\n1.5\n2\t40\tSpeaker 2\n"
    "50 cut\n61\t64\tSpeaker 1\tand what was said",
    "webvtt": "WEBVTT\n\nNOTE mine: ignore\n\nfirst\n00:00.500 --> 00:02.250 align:start\n"
    "<v.loud Speaker 1>Look: a --> b</v>\n\n00:02.000 --> 00:40.000\n<v Speaker 2>Yes.\n\n"
    "00:50.000 --> 00:55.000\n[music]\n\n00:01:01.000 --> 00:01:04.000\n<v Speaker 1>No.",
    "srt": "1\n00:00:00,500 --> 00:00:02,250\n<i>Speaker 1: Hello,</i>\nso I said: no\n\n2\n"
    "00:00:02,000 --> 00:00:40,000\n[Speaker 2]: At 10:30.\n\n3\n00:01:01,000 --> 00:01:04,000\n"
    "- [Speaker 1] No.\n",
    "csv": "Our meeting,2026,,\n,,,\nText,Speaker,Start,End\n"
    '"Well, ""yes""\nand no",Speaker 1,0.5,2.25'
    "\n,Speaker 2,2,40\n# checked\nNo,Speaker 1,1:01,1:04\nTotal,,63.5,106.25\n",
    "semicolons": "sep=;\nSprecher;Beginn;Ende\nSpeaker 1;0,5;2,25\n"
    '"Speaker 2";2;40\nSpeaker 1;61;64',
    "quoted decimal commas": '"0,5","2,25",Speaker 1\n2,40,Speaker 2\n61,64,Speaker 1',
    "lengths in ms": "id\tspeaker_name\tstartMs\tDuration (ms)\n1\tSpeaker 1\t500\t1750\n"
    "2\tSpeaker 2\t2000\t38000\n3\tSpeaker 1\t61000\t3000",
    "elan": "Speaker 1\t\t00:00:00.500\t0.5\t00:00:02.250\t2.25\thi\nSpeaker 2\t\t00:00:02.000\t2\t"
    "00:00:40.000\t40\t\nSpeaker 1\t\t00:01:01.000\t61\t00:01:04.000\t64\tno",
    "elan with a header": "Tier\tBegin Time - ss.msec\tEnd Time - ss.msec\nSpeaker 1\t0.5\t2.25\n"
    "Speaker 2\t2\t40\nSpeaker 1\t61\t64",
    "elan in seconds and ms": "Speaker 1\t\t0.5\t500\t2.25\t2250\t1.75\t1750\thi\n"
    "Speaker 2\t\t2\t2000\t"
    "40\t40000\t38\t38000\tho\nSpeaker 1\t\t61\t61000\t64\t64000\t3\t3000\tno",
    "an index": "id,speaker,starttime,endtime\n1,Speaker 1,0.5,2.25\n2,Speaker 2,2,40\n"
    "3,Speaker 1,61,64",
    "offsets": "speaker,offset,duration\nSpeaker 1,0.5,1.75\nSpeaker 2,2,38\nSpeaker 1,61,3",
    "onsets": "onset,offset,speaker\n0.5,2.25,Speaker 1\n2,40,Speaker 2\n61,64,Speaker 1",
    "seglst": json.dumps(
        [
            {"session_id": "a", "speaker": name, "start_time": a, "end_time": str(b), "words": ""}
            for name, spans in TWO.items()
            for a, b in spans
        ],
        indent=2,
    ),
    "whisperx": json.dumps(
        {"segments": [{"start": a, "end": b, "speaker": n} for n in TWO for a, b in TWO[n]]}
    ),
    "whisperx for audacity": "0.5\t2.25\t[[Speaker 1]]Hello\n2\t40\t[[Speaker 2]]Yes\n"
    "61\t64\t[[Speaker 1]]No",
    "teams": "WEBVTT\n\n0:0:0.500 --> 0:0:2.250\n<v Speaker 1>Hi</v>\n\n0:0:2.0 --> 0:0:40.0\n"
    "<v Speaker 2>Yes</v>\n\n0:1:1.0 --> 0:1:4.0\n<v Speaker 1>No</v>",
    "reaper's regions": "#,Name,Start,End,Length\nR1,Speaker 1,0:00.500,0:02.250,0:01.750\n"
    "R2,Speaker 2,0:02.000,0:40.000,0:38.000\nR3,Speaker 1,1:01.000,1:04.000,0:03.000",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_format_gives_the_same_turns(tmp_path, form):
    turns = turns_in(tmp_path, FORMS[form])
    assert by_name(turns) == TWO
    assert not turns.doubts


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
@pytest.mark.parametrize("layout", ["a tier each", "one tier", "beside words"])
def test_a_textgrid_that_praatio_wrote_is_read(tmp_path, form, layout):
    wanted = {'Ann "A" 1': [[0.5, 2], [61, 64]], "Zoë!": [[2, 40]]}
    named = [(*span, name) for name, spans in wanted.items() for span in spans]
    tiers = {
        "a tier each": {n: [(*s, 'a "word"\n3 more') for s in own] for n, own in wanted.items()},
        "one tier": {"turns": named},
        "beside words": {"words": [(1, 2, "hello")], "Speaker": named},
    }[layout]
    grid = textgrid.Textgrid()
    grid.addTier(textgrid.PointTier("bells", [(3, "ding")], 0, 70))
    for name, intervals in tiers.items():
        grid.addTier(textgrid.IntervalTier(name, intervals, 0, 70))
    grid.save(str(tmp_path / "a"), form, includeBlankSpaces=True)
    assert by_name(read_labels(tmp_path / "a").turns_of(None)) == wanted


@pytest.mark.parametrize("confidences", [("1", "1"), ("1", "0.5"), ("0.25", "<NA>")])
def test_a_confidence_is_no_part_of_a_name(tmp_path, confidences):
    lines = (f"SPEAKER a 1 {n} 1 <NA> <NA> A {own} <NA>" for n, own in enumerate(confidences))
    assert list(by_name(turns_in(tmp_path, "\n".join(lines)))) == ["A"]


def test_a_cue_without_a_name_goes_on_with_the_last_speaker(tmp_path):
    text = "1\n0:01,0 --> 0:02,0\nAnn: So\n\n2\n0:02,0 --> 0:03,0\nthat is it.\nBen: Yes."
    text += "\n\n3\n0:03,0 --> 0:04,0\nIt is."
    assert by_name(turns_in(tmp_path, text)) == {"Ann": [[1, 2], [2, 3]], "Ben": [[2, 3], [3, 4]]}


@pytest.mark.parametrize(
    ("texts", "speakers"),
    [
        (("[Ann] Hi", '[Ben] "Yes"', " \n[Ann] So", "[laughs] Well"), "Ann Ben Ann Ann"),
        (("Ann: Hi.", "[Laughs] Welcome.", "[sighs] Ben: So."), "Ann Ann Ben"),
        (("Ann: A word for\nGoogle: how so", "Ben: Yes"), "Ann Ben"),
        (("Ann: Hi", "And more", "Jan de Vries: Hi", "So I said: No"), "Ann Ann Jan Jan"),
        (("ann's phone: hi", "ben: hi"), "ann's ben"),
    ],
)
def test_a_cues_sounds_and_colons_are_no_speakers(tmp_path, texts, speakers):
    turns = by_name(turns_in(tmp_path, srt(*texts)))
    said = sorted((start, name.split()[0]) for name in turns for start, _ in turns[name])
    assert [name for _, name in said] == speakers.split()


def test_the_fractions_of_unpadded_times_are_milliseconds(tmp_path):
    text = "WEBVTT\n\n0:0:4.90 --> 0:0:14.480\n<v Ben>Yes</v>"
    assert by_name(turns_in(tmp_path, text)) == {"Ben": [[4.09, 14.48]]}


def test_a_talker_may_have_the_name_of_a_silence(tmp_path):
    tiers = {"sp": [[0, 1]], "sil": [[1, 2]]}
    assert by_name(turns_in(tmp_path, text_of(tiers, 3))) == tiers


def test_recordings_of_one_name_in_two_folders_keep_their_own_turns(tmp_path):
    text = "file,start,end,speaker\nin/a/mix.wav,0,1,A\nin/b/mix.wav,0,1,B"
    assert list(by_name(turns_in(tmp_path, text, "b/mix"))) == ["B"]
    with pytest.raises(cbss.InputError, match="none of the 2"):
        turns_in(tmp_path, text, "mix")


def test_case_and_unicode_form_make_no_second_person(tmp_path):
    names = ["Zoë K", unicodedata.normalize("NFD", "Zoë K"), "ZOË  K.", "Zoe K"]
    turns = turns_in(tmp_path, "\n".join(f"{n}\t{n + 1}\t{name}" for n, name in enumerate(names)))
    assert {name: len(spans) for name, spans in by_name(turns).items()} == {"Zoë K": 3, "Zoe K": 1}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0\t1\tA\n#VALUE!\t3\tB", "line 2 has '#VALUE!'"),
        ("#VALUE!\t3\tB\n4\t5\tA", "line 1 has '#VALUE!'"),
        ("0;1;A\n#WERT!;#WERT!;B", "line 2 has '#WERT!'"),
        ("start,end,speaker\n#N/A,1,A\n2,3,B", "line 2 has '#N/A'"),
        ("start,end,speaker\n0,1,#REF!", "line 2 has '#REF!'"),
        ("0\t1\tA\n\t3\tB", "line 2 has ''"),
        ("0\t1\tA\n1 061,5\t1 064\tB", "line 2 has '1 061,5'"),
        ("x,1,A\n2,3,B", "line 1 has 'x'"),
        ('0,1,A\n1,2,"B\n2,3,A\n', "line 2 opens a quote"),
        ("1\n00:00:01,000 --> 00:00:02,000\nhello", "line 2 .* no speaker"),
        ("1\n0:01,0 --> 0:02,0\nA: so\n\n2\n0:0x,0 --> 0:04,0\nB: no", "line 6 has '0:0x,0'"),
        ('File type = "ooTextFile"\n"TextGrid"\n0\n9\n<exists>\n1\n', "line 6 .* not complete"),
        ('{"segments": [{"start": 1, "end": 2, "text": "A"}]}', "segment 1 names no speaker"),
        ('[{"start_time": 1, "end_time": 2, "speaker": "A"}, {"sta', "JSON that is damaged"),
        ("start\tend\ttext\n300\t4900\tHi", "no heading for the speakers.* start, end"),
        ("Begin Time\tEnd Time\tAnn\tBen\n0\t1\tHi\t\n1\t2\t\tYes", "no heading for the speakers"),
        ("speaker,turn start,word start,end\nA,0,1,2", "both 'turn start' and 'word start'"),
        ("1,A,0.5,2\n2,B,3,4.5", "columns are not clear.* start, end"),
        ("0.5,2,1\n3,4.5,2", "columns are not clear"),
        ("words\tAnn\t0.5\t2\thi\nwords\tBen\t3\t4\tho", "columns are not clear"),
        ('Speaker,Start,End\n"A","00;00;00;07","00;00;04;22"', "counts frames"),
        ('"A","00;00;00;07","00;00;04;22"\n"B","00;00;05;07","00;00;06;22"', "not clear"),
        ("0\t2\tSo here we all are again\n2\t4\tYes it has been a while", "what was said"),
        ("0\t2\t[[A]]Hello\n2\t4\tYes", "line 2 names no speaker"),
        (srt("<v Ann>Hi", "<v >Yes"), "line 6 names no speaker"),
        (srt("Hello", "Ben: Yes"), "line 2 names no speaker"),
        (srt("Ann: A word for", "Google: how so", "Ben: Yes"), "'Google', which may be a speaker"),
        ("PK\x03\x04\x00\x00<xml/>", "RTTM.*TextGrid, WebVTT, SRT"),
    ],
)
def test_nothing_that_may_be_a_turn_is_dropped_in_silence(tmp_path, text, words):
    with pytest.raises(cbss.ConfigError, match=words):
        turns_in(tmp_path, text)


def test_a_table_may_name_its_recordings(tmp_path):
    text = "file,start,end,speaker\nin/day 1.wav,0,1,A\nday 2.wav,0,1,B"
    assert by_name(turns_in(tmp_path, text, "day 1")) == {"A": [[0, 1]]}


def test_a_label_that_may_be_a_note_is_named_by_its_line(quick):
    Path("t.txt").write_text(TALK.format("A", "B") + "3\t3.4\tcough - cut this\n")
    ran = quick(write("a.wav", with_hiss(meeting(2, 2, 6))), "--turns", "t.txt")
    assert ran.err.count("is used once and briefly") == 1
    assert "'cough - cut this' on line 4 of t.txt" in ran.err


def test_times_that_fit_only_as_milliseconds_are_converted_with_a_warning(tmp_path):
    turns = within(turns_in(tmp_path, "0 2300 A\n2000 4300 B\n4000 6000 C"), 6)
    assert by_name(turns) == {"A": [[0, 2.3]], "B": [[2, 4.3]], "C": [[4, 6]]}
    assert "milliseconds" in turns.doubts[0]
    with pytest.raises(cbss.InputError, match="seconds or milliseconds"):
        within(turns_in(tmp_path, "0 36800 A\n32000 68800 B\n64000 96000 C"), 6)


@pytest.mark.parametrize("text", ["0 900 A\n900 2000 B", "0 99999 A", "0 3 A\n70 75 A\n80 90 A"])
def test_long_turns_and_those_of_a_longer_recording_stay_in_seconds(tmp_path, text):
    seconds = 2000 if "B" in text else 6
    assert within(turns_in(tmp_path, text), seconds).talkers[0].speaks[0, 1] >= 3


def test_the_work_on_a_batchs_file_grows_only_with_its_length(tmp_path):
    def calls(count):
        lines = (f"SPEAKER r{n} 1 {k} 1 <NA> <NA> A" for n in range(count) for k in range(5))
        (tmp_path / "a").write_text("\n".join(lines))
        events = []
        sys.settrace(trace := lambda *_: events.append(0) or trace)
        try:
            labels = read_labels(tmp_path / "a")
            assert all(labels.turns_of(f"r{n}").talkers for n in range(count))
        finally:
            sys.settrace(None)
        return len(events)

    assert calls(200) < 4.4 * calls(50)


@pytest.mark.parametrize("turns", [2, 300])
@pytest.mark.parametrize(
    ("names", "code_page"),
    [
        (("Jürgen", "Søren"), "cp1252"),
        (("Åsa", "Éloïse"), "cp1252"),
        (("Иван", "Мария"), "cp1251"),
        (("Γιώργος", "Ñoño"), "utf-8"),
    ],
)
def test_names_stay_as_they_were_written(tmp_path, names, code_page, turns):
    text = "".join(f"{2 * n}.0\t{2 * n + 2}.0\t{names[n % 2]}\n" for n in range(turns))
    for encoding in (code_page, "utf-8", "utf-16-le"):
        (tmp_path / "a").write_text(text, encoding)
        assert tuple(t.name for t in read_labels(tmp_path / "a").turns_of(None).talkers) == names
