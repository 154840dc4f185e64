"""Turns of people whose heads move, against the truth that they were made from."""

import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage

from cbss.diarization import diarizer
from cbss.diarization.activity import speaking
from cbss.diarization.close_microphones import microphones_of
from cbss.diarization.diarizer import Rig, diarize
from cbss.diarization.spatial_clusters import ward
from cbss.diarization.turns import Diarization, Talker
from cbss.diarization.voices import Voice
from cbss.recording.recording import prepare
from cbss.recording.stream import ArrayStream
from cbss.signal.pitch import PITCHES, pitches_of
from cbss.signal.spans import covered, runs
from cbss.signal.threads import Threads
from cbss.synthesis import talker
from scripts.simulators.conversations import Plan
from tests.support import RATE, alive

TIMES = np.arange(0, 200, 0.01)


def found_in(mixture, **options):
    prepared = prepare(ArrayStream(mixture.T, RATE), None, repair=False)
    rig = Rig(channels=list(range(len(mixture))), sample=mixture.astype("f"), **options)
    return diarize(prepared, rig, Threads())


def agreement(turns, truth):
    """Return the share of each true talker's speech that each found one has."""
    spoken = np.array([covered(np.array(own), TIMES) for own in truth])
    return spoken.astype(float) @ turns.speaking(TIMES).T / spoken.sum(axis=1, keepdims=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "plan",
    [
        Plan(2, 2, seconds=30),
        Plan(3, 4, seconds=30),
        Plan(3, 4, seconds=80, joins_at=60, says_once=True),
        Plan(2, 4, seconds=40, moves_at=20),
        Plan(1, 4, seconds=25, walks=True),
    ],
    ids=["stereo", "array", "one late sentence", "new seat", "walker"],
)
def test_each_person_is_found_once_with_their_turns(plan):
    made = alive(plan)
    turns = found_in(made.mixture)
    shares = agreement(turns, made.turns)
    assert sorted(shares.argmax(axis=1)) == list(range(len(turns.talkers)))
    assert shares.max(axis=1).min() > 0.85
    for own, found in zip(made.turns, turns.speaking(TIMES)[shares.argmax(axis=1)], strict=True):
        assert covered(np.array(own), TIMES[found], 0.3, 0.3).mean() > 0.93


@pytest.mark.slow
@pytest.mark.parametrize("joins_at", [28, 44], ids=["in the next section", "later"])
def test_a_word_from_before_somebody_counts_as_a_talker_is_theirs(monkeypatch, joins_at):
    monkeypatch.setattr("cbss.recording.sections._SECONDS", 20)
    made = alive(Plan(3, 4, seconds=joins_at + 16, remarks_at=8, joins_at=joins_at))
    turns = found_in(made.mixture)
    late = agreement(turns, made.turns)[-1].argmax()
    assert len(turns.talkers) == 3
    assert agreement(turns, [made.turns[-1][:1]])[0, late] > 0.7


def test_the_owners_of_close_microphones_do_not_depend_on_gains_or_order():
    made = alive(Plan(3, seconds=24))
    order = [2, 0, 1]
    turns = found_in(made.mixture[order] * [[8], [1], [0.1]], is_close=True, count=3)
    owners = [turns.talkers[n].microphone for n in agreement(turns, made.turns).argmax(axis=1)]
    assert [order[microphone] for microphone in owners] == [0, 1, 2]
    assert turns.movement.changes == []


@pytest.mark.parametrize("seed", range(3))
def test_wards_clustering_is_scipys(seed):
    vectors = np.random.default_rng(seed).normal(size=(40, 5))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    ours, theirs = ward(vectors, 6), fcluster(linkage(vectors, "ward"), 6, "maxclust")
    np.testing.assert_array_equal(ours[:, None] == ours, theirs[:, None] == theirs)


@pytest.mark.parametrize("seed", range(3))
def test_runs_and_covered_undo_each_other(seed):
    flags = np.random.default_rng(seed).random(200) < 0.6
    np.testing.assert_array_equal(covered(np.array(runs(flags)), np.arange(200) + 0.5), flags)


@pytest.mark.parametrize("pitch", [90, 140, 260])
def test_the_pitch_of_a_tone_is_found(pitch):
    time = np.arange(1024) / RATE
    tone = sum(np.sin(2 * np.pi * k * pitch * time) / k for k in range(1, 12))
    (place,), (fit,) = pitches_of(np.abs(np.fft.rfft(tone * np.hanning(1024)))[None] ** 2, 15.625)
    assert PITCHES[place] == pytest.approx(pitch, rel=0.03)
    assert fit > 0.5


def test_a_voice_is_nearer_to_itself_than_to_another():
    rng = np.random.default_rng(0)
    sounds = np.array([talker(6 * RATE, RATE, pitch, rng) for pitch in (120, 120, 180)], "f")
    one, same, other = (Voice.of_sound(sound, RATE) for sound in sounds)
    assert one.pitch == pytest.approx(120, rel=0.1)
    assert 2 * sum(one.distances(same)) < sum(one.distances(other))


@pytest.mark.slow
def test_a_scrap_that_passes_for_babble_does_not_cost_the_others_their_turns(monkeypatch):
    def briefest(people, turns):
        spoken = turns.speaking(turns.times).sum(axis=1)
        return spoken == spoken.min()

    monkeypatch.setattr(diarizer, "_babble", briefest)
    turns = found_in(alive(Plan(3, 4, seconds=45, sway=0.003, joins_at=30, says_once=True)).mixture)
    assert (len(turns.talkers), turns.is_count_doubtful) == (2, True)


@pytest.mark.slow
def test_much_babble_neither_fills_a_count_nor_sets_the_users_turns_aside(monkeypatch):
    monkeypatch.setattr(diarizer, "_babble", lambda people, _: np.arange(len(people)) > 0)
    mixture = alive(Plan(2, seconds=20)).mixture
    monkeypatch.setattr(diarizer, "STILL_IN_BABBLE", 1)
    assert not found_in(mixture, count=2).talkers
    monkeypatch.setattr(diarizer, "STILL_IN_BABBLE", 0)
    assert found_in(mixture, given=Diarization.given([("A", 0, 5), ("B", 5, 9)])).is_given


@pytest.mark.parametrize(
    ("second", "may_speak", "is_blurred"),
    [
        ([[5, 10]], [[5, 10]], False),
        ([[5, 10]], [[3, 10]], False),
        ([[5, 10]], [[2, 10]], True),
        ([[0, 10]], [[0, 10]], False),
    ],
    ids=["sharp", "some doubt", "much doubt", "no conversation anyway"],
)
def test_turns_are_blurred_if_a_second_voice_may_be_in_much_of_them(second, may_speak, is_blurred):
    first = Talker(speaks=np.array([[0, 5]]), may_speak=np.array([[0, 5]]))
    other = Talker(speaks=np.array(second), may_speak=np.array(may_speak))
    assert Diarization(talkers=(first, other)).is_blurred == is_blurred


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plan", "options", "talkers"),
    [
        (Plan(2, seconds=20), {}, 0),
        (Plan(2, seconds=20), {"count": 2}, 0),
        (Plan(2, seconds=20), {"count": 2, "is_close": True}, 2),
        (Plan(2, seconds=20), {"given": Diarization.given([("A", 0, 5), ("B", 5, 9)])}, 2),
        (Plan(3, 4, seconds=30), {"count": 3}, 3),
    ],
    ids=["array", "counted", "close", "given", "crowded"],
)
def test_blurred_turns_are_kept_only_where_nothing_else_can_do(monkeypatch, plan, options, talkers):
    def in_doubt(*arguments):
        rows = speaking(*arguments)
        rows[:, 1] = True
        return rows

    monkeypatch.setattr(diarizer, "speaking", in_doubt)
    assert len(found_in(alive(plan).mixture[:2], **options).talkers) == talkers


def test_a_microphone_goes_to_who_is_loudest_at_it_and_not_to_a_stray_sound():
    levels = np.array([[2.6, -1.8, -0.9], [-1, 1.4, -0.4], [0.1, -1, 0.8], [-2.1, 1.3, 0.9]])
    assert microphones_of(levels) == [0, 1, 2, 1]


@pytest.mark.slow
@pytest.mark.parametrize(("is_close", "people"), [(True, 1), (False, 2)])
def test_a_spare_close_microphone_says_less_than_a_count(monkeypatch, is_close, people):
    monkeypatch.setattr(
        "cbss.diarization.speakers.AgglomerativeClustering._odds", lambda *_: 6.0
    )  # Plainly one person.
    turns = found_in(alive(Plan(2, seconds=20)).mixture, count=2, is_close=is_close)
    assert sum(talker.voices > 0 for talker in turns.talkers) == people
