"""Turns of people whose heads move, against the truth that they were made from."""

from dataclasses import replace
from functools import reduce
from itertools import product
from operator import add

import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage

from cbss.diarization.activity import max_marginals
from cbss.diarization.close_microphones import microphones_in_time, microphones_of
from cbss.diarization.clustering import cluster
from cbss.diarization.diarizer import diarize
from cbss.diarization.parameters import DOUBTFUL, SEATED
from cbss.diarization.segmentation import segment
from cbss.diarization.spatial_clusters import ward
from cbss.diarization.speakers import evidence, log_odds
from cbss.diarization.stray_sounds import SpeechTraits
from cbss.diarization.turns import Diarization, Talker
from cbss.diarization.voices import Voice
from cbss.signal.pitch import PITCHES, pitches_of
from cbss.signal.spans import STEP, covered, runs
from cbss.signal.threads import Threads
from cbss.synthesis import talker, turns_of
from scripts.simulators.conversations import Plan
from tests.support import (
    RATE,
    alive,
    meeting,
    recording_of,
    talkers,
    with_babble,
    with_hiss,
    with_laughter,
)

TIMES = np.arange(0, 200, 0.01)


def found_in(mixture, *, is_close=False, **options):
    return diarize(recording_of(mixture, is_close=is_close), Threads(), **options)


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
@pytest.mark.parametrize("joins_at", [64, 120], ids=["in the next section", "later"])
def test_a_word_from_before_somebody_counts_as_a_talker_is_theirs(joins_at):
    made = alive(Plan(3, 4, seconds=joins_at + 16, remarks_at=8, joins_at=joins_at))
    turns = found_in(made.mixture)
    late = agreement(turns, made.turns)[-1].argmax()
    assert len(turns.talkers) == 3
    assert agreement(turns, [made.turns[-1][:1]])[0, late] > 0.7


@pytest.mark.slow
def test_a_word_that_is_nobodys_makes_the_count_doubtful():
    made = alive(Plan(3, 4, seconds=30, remarks_at=8, joins_at=30))
    with_word, without = found_in(made.mixture), found_in(made.mixture - made.images[-1])
    assert len(with_word.talkers) == len(without.talkers) == 2
    assert with_word.confidence < DOUBTFUL < without.confidence


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_cluster_that_went_to_the_wrong_talker_does_not_make_the_two_surely_one(seed):
    made = alive(Plan(2, 4, seconds=40, sway=0.05), seed)
    (section,) = segment(recording_of(made.mixture), None, Threads())
    first, second = [], []
    for speaker in sorted(section.speakers, key=lambda one: len(one.whole.frames)):
        shares = [covered(np.array(own), speaker.whole.frames * STEP).mean() for own in made.turns]
        (first, second)[np.argmax(shares)].append(speaker)
    first.append(second.pop(0))
    assert log_odds(evidence(reduce(add, first), reduce(add, second))) < 0


@pytest.mark.slow
def test_in_doubt_a_brief_speaker_joins_a_long_one_and_two_long_ones_stay_apart(monkeypatch):
    made = alive(Plan(3, 4, seconds=50, joins_at=20, says_once=True))
    (section,) = segment(recording_of(made.mixture), None, Threads())
    found = replace(section, speakers=cluster([section], None, is_close=False).sources)
    monkeypatch.setattr("cbss.diarization.clustering.log_odds", lambda _: -0.7)
    monkeypatch.setattr("cbss.diarization.clustering._halves", lambda _: ())
    joined = cluster([found], None, is_close=False)
    assert (len(found.speakers), len(joined.sources)) == (3, 2)
    assert joined.confidence < DOUBTFUL
    assert len(cluster([found], 3, is_close=False).sources) == 3


@pytest.mark.parametrize("seed", range(5))
def test_the_hmm_gives_the_odds_of_the_best_of_all_paths(seed):
    evidence, paths = (
        np.random.default_rng(seed).normal(0, 2, 9),
        np.array([*product((0, 1), repeat=9)]),
    )
    scores = paths @ evidence - 1.5 * np.abs(np.diff(paths, prepend=0, append=0)).sum(axis=1)
    odds = [scores[is_on == 1].max() - scores[is_on == 0].max() for is_on in paths.T]
    np.testing.assert_allclose(max_marginals(evidence, 1.5), odds, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_lone_talkers_turns_guide_and_those_of_people_who_all_talk_at_once_do_not(seed):
    assert found_in(alive(Plan(1, 3, seconds=20, walks=bool(seed)), seed).mixture).can_guide
    assert not found_in(talkers(seconds=10, seed=seed)[0].T).can_guide


@pytest.mark.slow
@pytest.mark.parametrize("seed", [6, 7, 9])
def test_heated_talk_guides_and_its_pauses_are_no_change_of_place(seed):
    turns = found_in(alive(Plan(3, 4, seconds=40, heat=0.9), seed).mixture)
    assert (len(turns.talkers), turns.can_guide, turns.changes) == (3, True, [])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 5])
def test_a_song_that_passes_for_a_talker_hides_no_turns(seed, monkeypatch):
    monkeypatch.setattr(SpeechTraits, "is_stray", False)
    turns = found_in(alive(Plan(2, 2, seconds=30, stray="tune", is_steady=True), seed).mixture)
    assert len(turns.talkers) > 2
    assert (turns.can_guide, turns.persistence, turns.changes) == (True, 1, [])


def test_a_source_whose_clusters_were_like_speech_is_never_dropped(monkeypatch):
    monkeypatch.setattr(SpeechTraits, "is_stray", True)
    turns = found_in(alive(Plan(2, 4, seconds=20)).mixture)
    assert (len(turns.talkers), turns.stray_sounds) == (2, ())


def test_somebody_who_walks_is_less_steady_than_somebody_seated():
    seated, walker = (alive(Plan(1, 3, seconds=20, walks=walks), 1) for walks in (False, True))
    assert found_in(seated.mixture).steadiness > max(found_in(walker.mixture).steadiness, SEATED)


@pytest.mark.parametrize(
    ("seconds", "fields", "can_guide"),
    [
        (30, {"persistence": 0.35}, True),
        (30, {"persistence": 0.15}, False),
        (5, {"persistence": 0.9}, False),
        (30, {"persistence": 0.9, "seatings": ([(0, 15)], [(15, np.inf)])}, False),
        (30, {"persistence": 0.9, "steadiness": 0.5}, False),
    ],
    ids=["persistent", "changes hands", "short", "reseated", "roaming"],
)
def test_turns_that_all_overlap_guide_only_if_long_and_steady(seconds, fields, can_guide):
    spans = np.array([[0, seconds]])
    turns = Diarization(talkers=(Talker(speaks=spans, may_speak=spans),) * 2, **fields)
    assert turns.can_guide == can_guide


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 22])
def test_a_few_words_of_two_at_once_are_no_further_talker(seed):
    turns = found_in(alive(Plan(3, 2, seconds=40, heat=0.6), seed).mixture)
    assert len(turns.talkers) == 3
    assert turns.confidence < DOUBTFUL


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2])
def test_a_talker_that_the_count_asks_for_is_not_taken_for_an_overlap(seed):
    made = alive(Plan(4, 2, seconds=30, says_once=True, heat=0.8), seed)
    assert len(found_in(made.mixture, count=4).talkers) == 4


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 6, 7])
def test_people_who_laugh_together_are_no_further_source(seed):
    made, spans = alive(Plan(3, seconds=40), seed), [(9, 11.5), (20, 22.5), (31, 33.5)]
    turns = found_in(with_laughter(made, spans), is_close=True, count=3)
    assert turns.stray_sounds == ()
    assert [talker.voices for talker in turns.talkers] == [1, 1, 1]
    assert agreement(turns, [spans]).min() > 0.7


def test_the_owners_of_close_microphones_do_not_depend_on_gains_or_order():
    made = alive(Plan(3, seconds=24))
    order = [2, 0, 1]
    turns = found_in(made.mixture[order] * [[8], [1], [0.1]], is_close=True, count=3)
    owners = [turns.talkers[n].microphone for n in agreement(turns, made.turns).argmax(axis=1)]
    assert [order[microphone] for microphone in owners] == [0, 1, 2]
    assert turns.changes == []


def test_the_next_best_microphone_is_not_understated_for_having_an_owner():
    true = np.array([[10, 0, -1], [0, 10, -1]])  # The third microphone is the farthest from both.
    shares = np.repeat(np.eye(2), [800, 200], axis=1)
    is_live = np.ones((3, 1000))
    is_live[0, 400:] = 0
    over_background = true - [0.8, 0.2] @ true / 2
    heard_at = microphones_in_time([0, 1], over_background, shares, is_live)
    assert set(heard_at[0, :390]) == {0}
    assert set(heard_at[0, 410:800]) == {1}


def test_somebody_without_their_microphone_is_no_backchannel_at_an_idle_one(monkeypatch):
    images = meeting(3, 3, 36, close=True)[:2].copy()
    images[:, 0, 24 * RATE :] = 0
    monkeypatch.setattr("cbss.diarization.segmentation.backchannels", lambda features: True)
    found = found_in(with_hiss(images, -30).T, is_close=True, count=3)
    idle = found.speaking(TIMES)[[talker.microphone for talker in found.talkers].index(2)]
    is_heard = covered(np.array([turn[1:] for turn in turns_of(3, 36) if turn[0] == 0]), TIMES)
    assert idle[is_heard & (TIMES < 24)].mean() > 0.9
    assert idle[is_heard & (TIMES > 24)].mean() < 0.2


def test_a_second_of_soft_words_does_not_revive_a_dead_microphone():
    is_live = np.ones((2, 1000))
    is_live[0, 400:700] = is_live[0, 730:] = 0
    heard_at = microphones_in_time([0], np.array([[5, -5]]), np.ones((1, 1000)), is_live)
    assert set(heard_at[0, 410:]) == {1}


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
@pytest.mark.parametrize("decibels", [-20, -6])
def test_babble_is_no_talker(decibels):
    assert len(found_in(with_babble(meeting(2, 3, 20).sum(axis=0), decibels)).talkers) == 2


@pytest.mark.slow
def test_the_users_turns_stand_in_loud_babble():
    given = Diarization.given([("A", 0, 5), ("B", 5, 9)])
    turns = found_in(with_babble(meeting(2, 3, 20).sum(axis=0), -6), given=given)
    assert [talker.speaks.tolist() for talker in turns.talkers] == [[[0, 5]], [[5, 9]]]


@pytest.mark.parametrize(
    ("first", "second", "seconds", "is_clear"),
    [
        ([[0, 5]], [[5, 10]], 5, True),
        ([[0, 50]], [[5, 55]], 5, True),
        ([[0, 1], [2, 3], [4, 7]], [[8, 13]], 5, True),
        ([[0, 10]], [[9, 11]], 8.2, False),
        ([[n, n + 1] for n in range(0, 20, 2)], [[n, n + 1] for n in range(1, 20, 2)], 1, False),
        ([[0, 10]], [[0, 10]], 0, False),
    ],
    ids=["polite", "mostly overlap", "pauses", "one is hardly heard", "gaps", "all at once"],
)
def test_seconds_alone_make_turns_clear_whatever_their_share(first, second, seconds, is_clear):
    talkers = (Talker(speaks=np.array(own), may_speak=np.array(own)) for own in (first, second))
    turns = Diarization(talkers=tuple(talkers))
    assert turns.solo_seconds == pytest.approx(seconds, abs=0.1)
    assert turns.is_clear == is_clear


def test_a_microphone_goes_to_who_is_loudest_at_it_and_not_to_a_stray_sound():
    levels = np.array([[2.6, -1.8, -0.9], [-1, 1.4, -0.4], [0.1, -1, 0.8], [-2.1, 1.3, 0.9]])
    assert microphones_of(levels) == [0, 1, 2, 1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_restless_host_is_not_split_to_fill_a_spare_close_microphone(seed):
    host = with_hiss(alive(Plan(2, seconds=30), seed).images[:1]).T
    (talker,) = found_in(host, count=2, is_close=True).talkers
    assert (talker.microphone, talker.voices) == (0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_two_people_who_were_joined_early_are_split_in_the_end(seed):
    (section,) = segment(recording_of(alive(Plan(2, 4, seconds=30), seed).mixture), None, Threads())
    right = cluster([section], None, is_close=False).sources
    wrong = replace(section, speakers=[reduce(add, section.speakers)])
    found = cluster([wrong], None, is_close=False).sources
    assert len(found) == len(right) == 2
    for source in right:
        kept = (np.isin(source.whole.frames, one.whole.frames).mean() for one in found)
        assert max(kept) > 0.85
