"""Conversations of people whose heads move, from the recording to the verdict."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfilt

import cbss
from cbss.signal.spans import covered
from scripts.scoring.live import Truth
from scripts.simulators.conversations import Plan
from tests.support import RATE, alive, noise, quickly, read_log, snr, with_hiss, write

pytestmark = pytest.mark.slow

TABLE, ARRAY = Plan(2, seconds=24), Plan(3, 4, seconds=30)


def separate(mixture, preset, **options):
    return cbss.separate(mixture.T, RATE, config=quickly(preset), threads=1, **options)


@cache
def result_of(plan):
    return separate(alive(plan).mixture, "meeting" if plan.microphones else "podcast")


def score(plan, result):
    made, count = alive(plan), result.sources.shape[1]
    facts = {"turns": made.turns, "is_close": made.is_close, "references": made.references}
    labels = [[(a, b) for n, a, b in result.labels if n == own + 1] for own in range(count)]
    return Truth(mixture=made.mixture, rate=RATE, **facts).score(result.sources.T, labels)


def true_turns(plan, names="ABC"):
    return [
        (name, *span) for name, own in zip(names, alive(plan).turns, strict=False) for span in own
    ]


@pytest.mark.parametrize("plan", [TABLE, ARRAY, Plan(3, 2, seconds=30)], ids=str)
def test_each_track_has_its_talker_whole_and_is_quiet_between(plan):
    result = result_of(plan)
    figures = score(plan, result)
    assert figures["count"] == 100
    assert figures["gain"] > 12
    assert figures["quiet"] > 33
    assert figures["lost"] < 1
    assert figures["labels"] < 10
    assert (result.warnings, result.findings, len(result.scenes)) == ((), (), 1)
    assert min(np.subtract(result.isolation_db, result.isolation_before_db)) > 6


@pytest.mark.parametrize("preset", ["meeting", "transcribe"])
def test_a_talker_who_is_far_from_the_reference_microphone_gets_their_own(preset):
    bleed = np.array([[1, 0.3], [0.3, 1]])[..., None]
    mixture = with_hiss(alive(TABLE).images * bleed).T
    result = separate(mixture, preset)
    assert (sorted(result.microphones), result.warnings) == ([1, 2], ())
    assert separate(mixture, preset, ref_mic="own").warnings == ()


@pytest.mark.parametrize("microphones", [2, 4])
def test_somebody_who_is_seldom_alone_gets_a_warning_at_a_stereo_recorder(microphones):
    plan = Plan(3, microphones, seconds=50, joins_at=20, says_once=True)
    warnings = " ".join(result_of(plan).warnings)
    assert ("source_3 holds somebody who is seldom heard alone" in warnings) == (microphones == 2)
    assert separate(alive(plan).mixture, "meeting", turns=true_turns(plan)).warnings == ()


def test_given_turns_that_cannot_tell_the_talkers_apart_get_a_warning():
    throughout = [(name, 0, TABLE.seconds) for name in "AB"]
    warnings = separate(alive(TABLE).mixture, "podcast", turns=throughout).warnings
    assert any("the given turns overlap nearly all the time" in line for line in warnings)


@pytest.mark.parametrize("seed", range(2))
def test_somebody_who_only_interjects_does_not_take_the_hosts_words(seed):
    made = alive(Plan(2, seconds=30, at_once=True), seed)
    spans, times = [(at, at + 0.4) for at in range(4, 30, 7)], np.arange(30 * RATE) / RATE
    host, guest = made.images[0], 0.3 * made.images[1] * covered(np.array(spans), times)
    turns = [("host", 0, 30), *(("guest", *span) for span in spans)]
    result = separate(with_hiss(np.array([host, guest])).T, "podcast", turns=turns)
    assert snr(result.sources[:, 0], host[0]) > 22


def test_a_walker_is_one_talker():
    made = alive(Plan(1, 4, seconds=25, walks=True))
    result = separate(made.mixture, "meeting")
    assert result.sources.shape[1] == 1
    assert snr(result.sources[:, 0], made.references[0]) > 15


def test_between_turns_there_is_a_steady_faint_floor():
    track, turns = result_of(TABLE).sources[:, 0], np.array(alive(TABLE).turns[0])
    levels = 10 * np.log10(np.square(track.reshape(-1, RATE // 4)).mean(axis=1) / track.var())
    times = np.arange(len(levels))[:, None] / 4
    between = levels[((times < turns[:, 0] - 0.8) | (times > turns[:, 1] + 0.8)).all(axis=1)]
    assert -70 < np.median(between) < -45
    assert np.ptp(np.quantile(between, [0.1, 0.8])) < 3


def test_given_turns_keep_their_names_and_an_earlier_results_labels_its_order():
    mixture = alive(ARRAY).mixture
    named = separate(mixture, "meeting", turns=true_turns(ARRAY, ["Zoë", "B b", "007"]))
    assert sorted(named.names) == ["007", "B b", "Zoë"]
    assert (score(ARRAY, named)["labels"], named.warnings) == (pytest.approx(0, abs=0.1), ())
    reversed_ = [(4 - n, start, stop) for n, start, stop in named.labels]
    again = separate(mixture, "meeting", turns=reversed_)
    assert snr(again.sources[:, ::-1], named.sources) > 15


def test_muting_does_not_hide_turns_that_went_to_the_wrong_talker():
    turns = true_turns(TABLE)
    swapped = [("AB"[(name == "A") == (a < 12)], a, b) for name, a, b in turns]
    result = separate(alive(TABLE).mixture, "podcast", turns=swapped)
    assert "sounds like another talker" in " ".join(result.warnings)
    assert None not in result.isolation_db
    assert min(result.isolation_db) < min(result_of(TABLE).isolation_db) - 6


def test_talk_without_a_label_is_warned_of_and_not_muted():
    turns = true_turns(TABLE)
    missed = min((t for t in turns if t[2] - t[1] > 1.5), key=lambda turn: abs(turn[1] - 12))
    result = separate(alive(TABLE).mixture, "podcast", turns=[t for t in turns if t != missed])
    assert "has no turn in the labels" in " ".join(result.warnings)
    own, span = "AB".index(missed[0]), slice(int(missed[1] * RATE), int(missed[2] * RATE))
    assert snr(result.sources[span, own], alive(TABLE).references[own, span]) > 6


def test_a_word_that_the_separation_adds_to_the_turns_is_in_the_log(cli, out):
    turns = true_turns(TABLE)
    missed = min((t for t in turns if t[2] - t[1] > 1.5), key=lambda turn: abs(turn[1] - 12))
    Path("t.txt").write_text("".join(f"{t[1]}\t{t[2]}\t{t[0]}\n" for t in turns if t != missed))
    path = write("a.wav", alive(TABLE).mixture.T)
    cli("separate", path, "-c", "podcast", "--iterations", 2, "--turns", "t.txt", "-o", out)
    own = [s for s in read_log(out / "a")["outside_turns"] if s["source"] == "_AB".index(missed[0])]
    spans = np.array([(span["start"], span["stop"]) for span in own])
    assert covered(spans, np.arange(*missed[1:], 0.01), 0.25, 0.25).mean() > 0.9
    assert np.diff(spans).sum() < missed[2] - missed[1] + 1


def test_a_turn_that_went_to_another_talker_is_not_learned_as_echo():
    turns = true_turns(ARRAY)
    wrong = min((t for t in turns if t[0] == "A" and t[2] - t[1] > 1), key=lambda t: t[2] - t[1])
    given = [("B", *turn[1:]) if turn == wrong else turn for turn in turns]
    result = separate(alive(ARRAY).mixture, "meeting", turns=given)
    span = slice(int(wrong[1] * RATE), int(wrong[2] * RATE))
    assert snr(result.sources[span, result.names.index("A")], alive(ARRAY).references[0, span]) > 3


def test_two_names_at_one_close_microphone_share_its_track():
    turns = [("C" if name == "A" and a > 12 else name, a, b) for name, a, b in true_turns(TABLE)]
    result = separate(alive(TABLE).mixture, "podcast", turns=turns)
    assert result.names == ("A & C", "B")
    assert score(TABLE, result)["lost"] < 1


@pytest.mark.parametrize("sources", [2, 4])
def test_a_wrong_count_gets_a_warning(sources):
    assert "talker" in " ".join(separate(alive(ARRAY).mixture, "meeting", sources=sources).warnings)


def test_linear_stays_linear_and_says_that_it_has_a_spare_track():
    mixture = alive(ARRAY).mixture
    result = separate(mixture, "linear")
    assert snr(result.sources.sum(axis=1), mixture[0]) > 40
    assert result.sources.shape[1] == 4
    assert "3 sources, and there are 4 tracks" in result.warnings[-1]


def test_a_close_track_whose_delay_jumps_is_separated_and_keeps_its_timing():
    made = alive(TABLE)
    mixture, own = made.mixture.copy(), made.references[1].copy()
    for row in (mixture[1], own):
        row[12 * RATE :] = row[12 * RATE - 64 : -64].copy()
    result = separate(mixture, "podcast")
    assert [finding["amount"] for finding in result.findings] == [64]
    assert (
        snr(result.sources[:, 1], own) > snr(result_of(TABLE).sources[:, 1], made.references[1]) - 3
    )


def test_a_gate_on_a_close_microphone_is_no_damage():
    mixture = alive(TABLE).mixture
    levels = np.square(mixture.reshape(2, -1, RATE // 10)).mean(axis=2)
    is_open = levels > 0.02 * np.quantile(levels, 0.95, axis=1, keepdims=True)
    gated = mixture * np.where(is_open, 1, 0.005).repeat(RATE // 10, axis=1)
    assert separate(gated, "podcast").findings == ()


def test_a_bright_conversation_keeps_its_treble_in_its_talkers_track():
    made, rng = alive(TABLE), np.random.default_rng(0)
    images = resample_poly(made.images, 3, 1, axis=2)
    images += (
        np.diff(np.abs(images) * rng.normal(size=images.shape[-1]), 2, prepend=0, append=0) / 30
    )
    result = cbss.separate(images.sum(axis=0).T, 3 * RATE, config=quickly("podcast"), threads=1)
    treble = butter(6, 9000, "high", fs=3 * RATE, output="sos")
    for n, track in enumerate(result.sources.T):
        raw, wanted, track = sosfilt(treble, [images[:, n].sum(axis=0), images[n, n], track])
        assert snr(track, wanted) > snr(raw, wanted) + 3


@pytest.mark.parametrize("microphones", [None, 4], ids=["table", "array"])
def test_heated_talk_is_guided_and_nearly_as_good_as_with_the_true_turns(microphones):
    plan = Plan(3, microphones, seconds=40, heat=0.9)
    spoken = sum(covered(np.array(own), np.arange(0, 40, 0.01)) for own in alive(plan).turns)
    assert np.mean(spoken[spoken > 0] == 1) < 0.72
    preset, result = "meeting" if microphones else "podcast", result_of(plan)
    given = separate(alive(plan).mixture, preset, turns=true_turns(plan))
    assert result.plan["turns"] == given.plan["turns"] == "guide"
    figures = score(plan, result)
    assert figures["gain"] > max(score(plan, given)["gain"] - 2, 8)
    assert (figures["count"], figures["lost"] < 2, figures["quiet"] > 25) == (100, True, True)


@pytest.mark.parametrize(
    ("plan", "options", "preset", "reason"),
    [
        (TABLE, {}, "podcast", "a microphone of their own"),
        (TABLE, {"sources": 2}, "podcast", "a microphone of their own"),
        (TABLE, {"sources": 3}, "meeting", "of their own, but --sources"),
        (ARRAY, {"sources": 3}, "meeting", "no microphones of their own"),
    ],
)
def test_auto_asks_the_diarization_and_gives_the_true_reason(plan, options, preset, reason):
    note = separate(alive(plan).mixture, "auto", **options).notes[0]
    assert note.startswith(f"chose -c {preset}")
    assert reason in note


def test_a_dropout_makes_no_podcast_of_an_array():
    mixture = alive(Plan(2, 2, seconds=30)).mixture.copy()
    mixture[1, 9 * RATE : 13 * RATE] = 0
    assert separate(mixture, "auto").notes[0].startswith("chose -c meeting")


def test_a_podcast_in_loud_hiss_is_still_separated():
    made = alive(TABLE)
    hiss = noise(*made.mixture.shape).real * made.mixture.std(axis=1, keepdims=True) / 2
    result = separate(made.mixture + hiss, "podcast")
    for track, truth, raw in zip(
        result.sources.T, made.references, made.mixture + hiss, strict=True
    ):
        assert snr(track, truth) > snr(raw, truth) + 4


def test_a_bang_is_told_and_costs_the_speech_around_it_little():
    made, times = alive(TABLE), np.arange(24 * RATE) / RATE
    blow = noise(len(times)).real * np.exp(-abs(times - 11) / 0.03) * (times > 11)
    result = separate(made.mixture + 60 * made.mixture.std(axis=1, keepdims=True) * blow, "podcast")
    assert [(f["kind"], round(f["start"])) for f in result.findings] == [("bang", 11)]
    away = abs(times - 11.15) > 0.3
    banged, calm = (r.sources[away] for r in (result, result_of(TABLE)))
    assert snr(banged, made.references.T[away]) > snr(calm, made.references.T[away]) - 1
