"""Measure which of two separations is the better one, with no reference signals.

Each track should hold what comes from one place. So the tracks are used as the posteriors of a
cACGMM of the microphones, and the better separation gives that model the higher likelihood.
"""

from dataclasses import replace

import numpy as np

from cbss.diarization.features import SpatialFeatures, equalising_gains, thinned, whitener_for
from cbss.diarization.parameters import ENOUGH_SECONDS, MOST_DIMENSIONS
from cbss.diarization.turns import Diarization
from cbss.methods.spatial.cacgmm import Cacgmm, as_shares
from cbss.recording.sections import Sections
from cbss.separation.learning.build import learn_scene
from cbss.separation.learning.training import TrainingSet
from cbss.separation.plan import ScenePlan
from cbss.signal import Signal, power
from cbss.signal.outer import weighted_covariances

_LOADING = 0.02  # Of one point. It keeps the covariance of a silent track invertible.
# Splitting one talker who moves into two tracks gains up to 0.1, and splitting two who talk at
# once gains 0.3 or more. So n tracks are charged this much times 1 − 1/n.
_SPLITTING = 0.2
# Guided tracks get so much added to their fit if solos last `ENOUGH_SECONDS`. With shorter solos
# they get less, and with none they lose as much.
_TRUST = 0.1


def with_separator(scene: ScenePlan) -> ScenePlan:
    """Learn a candidate's separator now. If the candidate wins, it is not learned again."""
    return replace(scene, learned=scene.learned or learn_scene(scene))


def tracks_of(candidate: ScenePlan, training: TrainingSet) -> Signal:
    """Return the tracks that a learned candidate makes of some excerpts."""
    assert candidate.learned is not None
    return candidate.learned.tracks(training.signal, training.threads, training.activity)


def trust_in(diarization: Diarization, count: int | None = None) -> float:
    """Return what is added to the spatial fit of tracks that these turns have guided.

    Turns of fewer talkers than the user's `count` get no trust.
    """
    if len(diarization.talkers) < (count or 0):
        return 0.0
    return float(np.interp(diarization.solo_seconds, (0, ENOUGH_SECONDS), (-_TRUST, _TRUST)))


def spatial_fit(microphones: Signal, tracks: Signal, rate: int, wanted: int) -> float:
    """Return how much better the tracks explain the onsets' directions than one class does.

    The unit is the log-likelihood per onset and per dimension. Only the `wanted` tracks are
    charged for, and not those of stray sounds that are cancelled.
    """
    cost = _SPLITTING * (1 - 1 / max(wanted, 1))
    levelled = microphones * equalising_gains(microphones)
    section, separated = Sections.first_of(levelled, rate), Sections.first_of(tracks, rate)
    if not (section and separated) or len(tracks) == 1:
        return -cost
    whitener = whitener_for(section, min(len(microphones), MOST_DIMENSIONS))
    features = SpatialFeatures.of(section, whitener, np.zeros(section.spectra.shape[1], bool))
    masks = as_shares(power(thinned(separated)).transpose(2, 0, 1) + 1e-20)
    onsets = features.onset_weights[:, None]

    size, frames, total = features.observations.channels, masks.shape[2], 0.0
    count = max(round(frames * section.step / ENOUGH_SECONDS), 1)  # Of blocks, since heads move.
    for block in (slice(frames * n // count, frames * (n + 1) // count) for n in range(count)):
        observations = features.observations.in_frames(block)
        own, counted = masks[..., block], onsets[..., block]
        weights = np.concatenate([counted * own**2, counted], axis=1)  # The one class is last.
        sums = weighted_covariances(weights, observations.products) * own.shape[2]
        model = Cacgmm(sums + _LOADING * np.eye(size)[..., None, None])
        logs = np.log(model.likelihoods(observations).values)
        total += float((counted * own * (logs[:, :-1] - logs[:, -1:])).sum())
    return total / max(float(onsets.sum()), 1) / (size - 1) - cost
