"""The spatial fit ranks separations as their references would."""

import numpy as np
import pytest

from cbss.diarization.turns import Diarization
from cbss.pipeline.comparison import spatial_fit, trust_in
from scripts.simulators.conversations import Plan
from tests.support import RATE, alive, talkers

MIXTURE, TRUTH = (np.float32(part.T) for part in talkers(seconds=8))


def fit(tracks, microphones=MIXTURE):
    return spatial_fit(np.float32(microphones), np.float32(tracks), RATE, len(tracks))


def test_the_fit_falls_as_the_tracks_leak_and_copies_are_worse_than_one_track():
    fits = [fit(TRUTH + leak * TRUTH[::-1]) for leak in (0, 0.2, 0.5, 1)]
    assert fits == sorted(fits, reverse=True)
    assert fits[0] > 0.3 > fit(MIXTURE[:1]) == 0 > fits[-1]


def test_turns_are_trusted_by_their_solos_unless_the_user_counted_more_talkers():
    brief, long = (Diarization.given([("A", 0, s), ("B", s, 2 * s)]) for s in (0.5, 5))
    assert trust_in(brief) < 0 < trust_in(long) == trust_in(long, count=2)
    assert trust_in(long, count=3) == 0


def test_the_fit_ignores_the_order_of_the_tracks_and_the_gains_of_the_microphones():
    assert fit(TRUTH[::-1], MIXTURE * [[1e-3], [5]]) == pytest.approx(fit(TRUTH), abs=1e-3)


def test_one_talker_cut_into_two_tracks_gains_less_than_their_turns_are_trusted():
    made = alive(Plan(1, 3, seconds=20))
    turns = Diarization.given(("A", *span) for span in made.turns[0])
    is_odd = np.arange(made.mixture.shape[1]) // RATE % 2
    assert fit(made.references * [is_odd, 1 - is_odd], made.mixture) < trust_in(turns) / 2
