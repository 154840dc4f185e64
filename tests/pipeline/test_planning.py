"""The plan follows from the settings and the diarization, and says why."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

import cbss
from cbss.diarization.turns import Diarization, Talker
from cbss.files.config import load_settings
from cbss.pipeline.chain import run_chain
from cbss.pipeline.planning import make_plan
from cbss.recording.stream import ArrayStream
from cbss.separation.learning.build import learn
from cbss.settings.schema import settings_from
from cbss.signal.threads import Threads
from tests.support import (
    RATE,
    meeting,
    quickly,
    read_log,
    recording_of,
    talkers,
    with_hiss,
    write,
)


def settings(preset, **keys):
    return settings_from(quickly(preset) | keys)


def turns(*spans, **fields):
    """Return a talker for each span."""
    made = (Talker(speaks=np.array([span]), may_speak=np.array([span])) for span in spans)
    return Diarization(talkers=tuple(made), **fields)


@cache
def table():
    return recording_of(with_hiss(meeting(2, 2)).T)


TWO, THREE = [(0, 6), (6, 12)], [(0, 4), (4, 8), (8, 12)]


@pytest.mark.parametrize(
    ("diarization", "preset", "use", "rows"),
    [
        (turns(*TWO), "meeting", "guide", 2),
        (turns(*TWO), "linear", "label", 2),
        (turns(*TWO, is_given=True), "linear", "guide", 2),
        (turns((0, 12), (0, 12), is_given=True), "meeting", "guide", 2),
        (turns(*THREE), "meeting", "guide", 0),
        (turns((0, 12), persistence=0.3), "meeting", "ignore", 2),
        (turns((0, 12), persistence=0.8), "meeting", "guide", 0),
        (turns((0, 12), persistence=0.3), "linear", "ignore", 2),
        (Diarization(), "meeting", "ignore", 2),
    ],
)
def test_the_turns_are_used_as_far_as_they_can_be_trusted(diarization, preset, use, rows):
    without_sound = replace(table(), audio=SimpleNamespace(rate=RATE), excerpts=None)
    plan = make_plan(without_sound, diarization, settings(preset))
    assert (plan.turns, plan.rows, bool(plan.reasons)) == (use, rows, True)


@pytest.mark.parametrize(("persistence", "scenes"), [(0.1, 2), (0.4, 0)])
def test_somebody_who_may_be_walking_alone_gets_no_scenes(persistence, scenes):
    found = turns((0, 12), persistence=persistence, seatings=([(0, 6)], [(6, np.inf)]))
    assert len(make_plan(table(), found, settings("meeting")).seatings) == scenes


def learned_from(recording, diarization, method):
    plan = make_plan(recording, diarization, method)
    return learn(plan, recording, diarization, method, Threads(), None)


def test_the_classes_of_close_microphones_are_in_the_order_of_the_microphones():
    found = turns(*TWO)
    owned = tuple(replace(talker, microphone=1 - n) for n, talker in enumerate(found.talkers))
    close, diarization = replace(table(), is_close=True), replace(found, talkers=owned)
    assert learned_from(close, diarization, settings("podcast")).classes == (1, 0)


def test_a_diarization_that_the_plan_ignores_is_still_there():
    audio = ArrayStream(talkers(seconds=8)[0], RATE)
    result = run_chain(audio, settings("meeting"), load_settings)
    assert result.plan.turns == "ignore"
    assert result.diarization.talkers


@pytest.mark.parametrize(
    ("samples", "preset", "options", "stages"),
    [
        (talkers()[0], "linear", {}, ["demixing"]),
        (talkers()[0], "linear", {"sources": 3}, ["wiener filter"]),
        (
            with_hiss(meeting(2, 2, close=True)),
            "podcast",
            {"dereverb": True},
            ["demixing", "wiener filter", "room tone", "dereverberation", "levelling"],
        ),
    ],
    ids=["linear", "crowd", "podcast"],
)
def test_the_plan_names_the_stages_that_ran(samples, preset, options, stages):
    result = cbss.separate(samples, RATE, config=quickly(preset), **options)
    assert result.plan["stages"] == stages


def test_apply_runs_the_stages_that_were_learned_and_logs_its_own_plan(cli, out):
    write("a.wav", with_hiss(meeting(2, 3)))
    cli("separate", "a.wav", "-c", "meeting", "--iterations", 1, "--save-filter", "-o", out)
    cli("apply", out / "a/filter.npz", "a.wav", "-o", "again")
    learned, applied = (read_log(folder)["plan"] for folder in (out / "a", "again/a"))
    assert (applied["turns"], applied["stages"]) == ("guide", learned["stages"])
    assert applied["stages"][-1] == "residual"
    assert "saved" in applied["reasons"][0]


@pytest.mark.slow
def test_a_blind_plan_gives_somebody_who_is_never_alone_a_fair_share_of_short_excerpts():
    long = recording_of(np.tile(with_hiss(meeting(2, 2)).T, 12))
    diarization = turns((0, 144), (100, 104), persistence=0.8)
    times = learned_from(long, diarization, settings("fast")).excerpts.times
    assert diarization.speaking(times)[1].mean() > 0.12
