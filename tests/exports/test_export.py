"""Each export, as the field's own reader sees it."""

import gzip
import json
import shutil
from pathlib import Path

import meeteval
import numpy as np
import pytest
import rpp
import soundfile
from praatio import textgrid

from cbss.files.broadcast import Slate, add_slate
from tests.mixing.results import PAUSE, TURN, conversation, write_result
from tests.support import RATE, meeting, read_log, snapshot, with_hiss, write

TRACKS, _ = conversation(turns=4)
TURNS = [(n % 2 + 1, n * (TURN + PAUSE), n * (TURN + PAUSE) + TURN) for n in range(4)]
TARGETS = {"clips": "clips", "textgrid": "a.TextGrid", "reaper": "a.rpp"}
AWKWARD = ['Ann "A", it\'s', "007", "<Zoë>", "=1+1 ../x"]


def result(tracks=TRACKS, turns=TURNS, **fields):
    segments = [{"source": n, "speaker": f"source_{n}", "start": a, "stop": b} for n, a, b in turns]
    return write_result(tracks, **{"segments": segments, "warnings": [], **fields})


@pytest.fixture
def exported(cli):
    def run(folder, kind, *flags, output=None):
        ran = cli("export", folder, "--to", kind, "-o", output or TARGETS[kind], *flags)
        assert ran.code == 0, ran.err
        return READERS[kind](output or TARGETS[kind])

    return run


def read_tiers(path):
    grid = textgrid.openTextgrid(path, includeEmptyIntervals=False)
    assert textgrid.openTextgrid(path, includeEmptyIntervals=True).validate("error")
    return {tier.name: [(entry.start, entry.end) for entry in tier.entries] for tier in grid.tiers}


READERS = {
    "clips": lambda path: list(meeteval.io.SegLST.load(Path(path, "segments.json"))),
    "textgrid": read_tiers,
    "reaper": lambda path: rpp.loads(Path(path).read_text("utf-8")),
}


def span_of(segment):
    return slice(*(round(float(segment[key]) * RATE) for key in ("start_time", "end_time")))


def test_each_turn_is_a_padded_clip_of_its_own_track(exported):
    segments = exported(result(), "clips", "--names", "Ann,Ben")
    assert [s["speaker"] for s in segments] == ["Ann", "Ben", "Ann", "Ben"]
    for segment, (source, start, stop) in zip(segments, TURNS, strict=True):
        assert float(segment["start_time"]) == max(start - 0.25, 0)
        assert float(segment["end_time"]) == stop + 0.25
        track = soundfile.read(f"result/source_{source}.wav")[0]
        assert np.array_equal(soundfile.read(segment["audio_path"])[0], track[span_of(segment)])


def test_lhotses_manifests_tell_of_the_same_clips(exported):
    segments = exported(result(), "clips")
    recordings, supervisions, cuts = (
        [json.loads(line) for line in gzip.decompress(path.read_bytes()).splitlines()]
        for path in (Path(f"clips/{n}.jsonl.gz") for n in ("recordings", "supervisions", "cuts"))
    )
    assert [(c["recording"], *c["supervisions"]) for c in cuts] == list(
        zip(recordings, supervisions, strict=True)
    )
    for segment, recording in zip(segments, recordings, strict=True):
        assert recording["sources"][0]["source"] == segment["audio_path"]
        assert recording["num_samples"] == soundfile.info(segment["audio_path"]).frames


def test_a_long_turn_is_split_in_its_pauses_and_loses_no_sample(exported):
    time = np.arange(95 * RATE) / RATE
    sound = 0.1 * np.sin(900 * time) * ((time % 13 < 12.5) & (time % 0.7 < 0.65))
    segments = exported(result([sound], [(1, 0, 95)]), "clips")
    clips = [soundfile.read(segment["audio_path"])[0] for segment in segments]
    assert max(map(len, clips)) < 30 * RATE
    assert all(float(segment["end_time"]) % 13 > 12.5 for segment in segments[:-1])
    assert np.abs(np.concatenate(clips) - sound).max() < 1e-6


def test_a_clip_goes_on_through_pauses_until_somebody_else_takes_the_floor(exported):
    own = [(1, 1, 3), (1, 3.8, 5), (1, 6, 8), (1, 9.5, 11), (1, 15, 16)]
    segments = exported(result(turns=[*own, (2, 5.2, 5.7), (2, 8.1, 9.4)]), "clips")
    spans = [(s["start_time"], s["end_time"]) for s in segments if s["speaker"] == "source_1"]
    assert np.array(spans, float).tolist() == [[0.75, 8.25], [9.25, 11.25], [14.75, 16.25]]


def test_no_sample_is_in_two_clips_and_sound_outside_the_turns_is_kept(exported):
    turns = [(1, 1, 2), (1, 2.2, 3), (1, 2.5, 4), (2, 1.5, 3)]
    outside = [{"source": 1, "start": 9, "stop": 10}]
    segments = exported(result(turns=turns, outside_turns=outside), "clips")
    spans = [(float(s["start_time"]), float(s["end_time"])) for s in segments]
    spans.remove((1.25, 3.25))
    assert spans == [(0.75, 2.1), (2.1, 4.25), (8.75, 10.25)]


def test_ids_differ_between_recordings_of_one_name(quick, exported):
    for folder in "ab":
        write(f"in/{folder}/mix.wav", with_hiss(meeting(2, 2, 6)))
    quick("in")
    a, b = (exported(f"out/{folder}/mix", "clips", output=f"clips/{folder}") for folder in "ab")
    assert {s["session_id"] for s in a + b} == {"a/mix", "b/mix"}
    assert len({Path(s["audio_path"]).name for s in a + b}) == len(a + b) > 2


def test_the_log_has_the_turns_and_names_that_the_labels_have(quick, exported):
    Path("t.txt").write_text("0\t2.3\tAnn K\n2\t4.3\tBen\n4\t6\tAnn K\n")
    quick(write("a.wav", with_hiss(meeting(2, 2, 6))), "--turns", "t.txt", "--labels")
    wanted = {"Ann K": [(0, 2.3), (4, 6)], "Ben": [(2, 4.3)]}
    assert exported("out/a", "textgrid") == wanted

    log = read_log(Path("out/a")) | {"format_version": 1}  # As an earlier release wrote it.
    Path("out/a/log.json").write_text(json.dumps({k: log[k] for k in log.keys() - {"segments"}}))
    assert exported("out/a", "textgrid", "--overwrite") == wanted
    Path("out/a/labels.txt").unlink()
    assert exported("out/a", "textgrid", "--overwrite") == {
        name.replace(" ", "_"): turns for name, turns in wanted.items()
    }


def test_an_earlier_result_without_fitting_labels_is_told_what_to_do(cli):
    call = ("export", write_result(TRACKS), "--to", "textgrid", "-o", "a.TextGrid")
    cli(*call).refused("labels.txt", "separate the recording again")
    Path("result/labels.txt").write_text("0\t1\tsource_1\n1\t2\tAnn\n")
    cli(*call).refused("line 2", "'Ann'", "--turns")


def test_two_tracks_with_one_name_are_one_tier_and_music_is_none(exported):
    folder = result([*TRACKS, TRACKS[0]], [(1, 0, 4), (2, 3, 9), (3, 0, 20)], music=[3])
    assert exported(folder, "textgrid", "--names", "Ann,Ann,") == {"Ann": [(0, 9)]}


@pytest.mark.parametrize("kind", TARGETS)
def test_names_stay_text(exported, kind):
    folder = result([*TRACKS, *TRACKS], [(n, n, n + 1) for n in range(1, 5)])
    names = ",".join('"' + name.replace('"', '""') + '"' for name in AWKWARD)
    made = exported(folder, kind, "--names", names)
    if kind == "reaper":
        made = [track.find("NAME")[1] for track in made.findall("TRACK")]
    assert [own["speaker"] if kind == "clips" else own for own in made] == AWKWARD


def test_a_project_has_each_file_at_its_timecode_and_can_be_moved_with_it(exported):
    marks = [{"start": 7, "stop": 8, "text": "A knock"}]
    folder = result(marks=marks, warnings=["a knock at 7.0 s", "the count is a guess"])
    add_slate(folder / "source_1.wav", Slate(stamp=bytes(18) + (3600 * RATE).to_bytes(8, "little")))
    project = exported(folder, "reaper", output="projects/a.rpp")
    for source, track in enumerate(project.findall("TRACK"), 1):
        items, turns = track.findall("ITEM"), [turn for turn in TURNS if turn[0] == source]
        for item, (_, start, stop) in zip(items, turns, strict=True):
            at, offset, length = (float(item.find(k)[1]) for k in ("POSITION", "SOFFS", "LENGTH"))
            assert (at - offset, offset, offset + length) == (
                3600,
                max(start - 0.25, 0),
                stop + 0.25,
            )
            assert item.find("SOURCE").find("FILE")[1] == f"../result/source_{source}.wav"
    markers = [(float(marker[2]), marker[3]) for marker in project.findall("MARKER")]
    assert markers == [(3600, "the count is a guess"), (3607, "A knock")]


def test_a_project_has_music_whole_and_the_residual_muted(exported):
    outputs = [{"file": f"{name}.wav"} for name in ("source_1", "source_2", "source_3", "residual")]
    folder = result([*TRACKS, TRACKS[0]], music=[2, 3], outputs=outputs)
    shutil.copy(folder / "source_1.wav", folder / "residual.wav")
    _, left, right, residual = exported(folder, "reaper", "--names", "Ann,Song").findall("TRACK")
    assert [(t.find("NAME")[1], t.find("VOLPAN")[2]) for t in (left, right)] == [
        ("Song (left)", "-1"),
        ("Song (right)", "1"),
    ]
    assert [float(item.find("LENGTH")[1]) for item in left.findall("ITEM")] == [24]
    assert residual.find("MUTESOLO")[1] == "1"


@pytest.mark.parametrize("kind", TARGETS)
def test_nothing_is_replaced_unasked_and_the_result_never(cli, exported, kind):
    exported(folder := result(), kind)
    before, call = snapshot(Path()), ("export", folder, "--to", kind, "-o")
    cli(*call, TARGETS[kind]).refused("--overwrite")
    cli(*call, folder / "source_1.wav", "--overwrite").refused("source_1.wav")
    cli(*call, "new", "--names", "Ann").refused("1 name", "2 tracks", code=2)
    assert snapshot(Path()) == before


def test_clips_replace_an_earlier_export_and_spare_other_files(exported):
    exported(result(), "clips")
    Path("clips/mine.wav").write_text("mine")
    shutil.rmtree("result")
    (segment,) = exported(result(turns=[(1, 1, 2)]), "clips", "--overwrite")
    assert {p.name for p in Path("clips").glob("*.wav")} == {
        "mine.wav",
        Path(segment["audio_path"]).name,
    }


def test_tracks_that_were_cut_and_a_damaged_log_are_refused(cli):
    call = ("export", result(segments=[{"source": 1}]), "--to", "clips", "-o", "clips")
    cli(*call).refused("log.json is damaged")
    for number in (1, 2):
        soundfile.write(f"result/source_{number}.wav", TRACKS[0, :RATE], RATE)
    cli(*call).refused("no longer fit")
    assert not Path("clips").exists()


def test_corrected_labels_are_exported_from_the_tracks_that_hold_their_sound(quick, exported):
    Path("t.txt").write_text("0\t2.3\tAnn\n2\t4.3\tBen\n4\t6\tAnn\n")
    quick(write("a.wav", with_hiss(meeting(2, 2, 6))), "--turns", "t.txt", "--labels")
    Path("out/a/labels.txt").write_text("0\t2\tZoë\n2\t3.5\tBen\n4.5\t6\tBen\n", "utf-8")
    assert exported("out/a", "textgrid") == {"Zoë": [(0, 2)], "Ben": [(2, 3.5), (4.5, 6)]}
    last = exported("out/a", "clips")[-1]
    (anns,) = (s["file"] for s in read_log("out/a")["sources"] if s["speaker"] == "Ann")
    assert last["speaker"] == "Ben"
    track = soundfile.read(f"out/a/{anns}")[0]
    assert np.array_equal(soundfile.read(last["audio_path"])[0], track[span_of(last)])


def test_labels_that_no_run_made_are_not_passed_over_in_silence(cli):
    (result() / "labels.txt").write_text("0\t1\tAnn\n")
    assert (
        "labels.txt is not from this run"
        in cli("export", "result", "--to", "reaper", "-o", "a").err
    )
