"""A slow gain for each track: talkers are brought to one loudness, and music is ducked under them.

Everything here works on the K-weighted power in the blocks of BS.1770, ten to the second.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from cbss.files.finished import FinishedTrack
from cbss.signal import Array
from cbss.signal.levels import PAUSES, noise_floor
from cbss.signal.loudness import (
    BLOCK_FRAMES,
    FRAMES_PER_SECOND,
    RELATIVE_GATE,
    STEP_FRAMES,
    block_powers,
    gated_mean,
)
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import runs

_SPEECH_SNR = 4  # A block of speech has so many times the power of the track's quietest frames.
_LEAST_SPEECH = 5  # Blocks. A track with fewer has no talker, and is not turned up.
_MOST_APART_DB = 30  # A track without turns that is further below the loudest talker is no talker.
_RIDE_BLOCKS = 41  # Of a talker's own speech. Their median is the local loudness.
_MOST_RIDE_DB = 10  # Either way from a talker's overall gain.
_MOST_MAKEUP_DB = 4
_ROUNDS = 3
_MUSIC_UNDER_SPEECH_DB = 15
_DUCK_BRIDGE_SECONDS = 1.5  # The music does not come up in a shorter pause.
_FADE_BLOCKS = 7  # The music is down when the first word starts.


@dataclass(frozen=True, eq=False, kw_only=True)
class TrackGain:
    """A track's gain in each block, the gain that is reported, and when its talker is heard."""

    decibels: Array
    overall_db: float
    is_speech: Array  # By block. It is never true for music, or for a track with no talker.
    makeup_db: float = 0.0  # Added in the episode, for the loudness that the limiter takes away.

    def factors(self, frames: int) -> Array:
        """Return the gain at the edges of so many frames. A block's gain holds at its middle."""
        middles = STEP_FRAMES * np.arange(len(self.decibels)) + BLOCK_FRAMES / 2
        decibels = np.interp(np.arange(frames + 1), middles, self.decibels) + self.makeup_db
        return (10 ** (decibels / 20)).astype(np.float32)


def level(
    frames: Sequence[Array], tracks: Sequence[FinishedTrack], target: float
) -> list[TrackGain]:
    """Return the gains that bring speech to the power `target`, from each track's frame powers."""
    blocks = np.array([block_powers(own) / target for own in frames])
    floors = np.array([noise_floor(own, quiet_share=PAUSES) / target for own in frames])
    is_talker, has_turns = np.transpose([(t.kind == "talker", t.has_turns) for t in tracks])
    speech = _own_speech(blocks * is_talker[:, None] * (blocks > _SPEECH_SNR * floors), has_turns)
    gains = {n: _ridden(blocks[n], speech[n]) for n in np.flatnonzero(speech.any(axis=1)).tolist()}

    # What is no talker keeps its balance with the loudest talker, or else with the other tracks.
    together = _shortfall_db(blocks.sum(axis=0))
    usual = min((gain.overall_db for gain in gains.values()), default=together)
    silent = np.zeros(blocks.shape[1], bool)
    steady = TrackGain(decibels=np.full(len(silent), usual), overall_db=usual, is_speech=silent)
    for n, track in enumerate(tracks):
        if track.kind == "music" and blocks[n].any() and speech.any():
            gains[n] = _ducked(blocks[n], usual, speech.sum(axis=0) > 0)
    return [gains.get(n, steady) for n in range(len(tracks))]


def with_makeup(gain: TrackGain, frames: Array, highest: Array) -> TrackGain:
    """Make up for the limiter, which takes more from a voice with high peaks than from another.

    `highest` is the factor that brings each frame's peak to the limiter's ceiling.
    """

    def speech_db(most: Array | float) -> float:
        factors = np.minimum(gain.factors(len(frames))[1:], most)
        return -_shortfall_db(block_powers(frames * factors**2)[gain.is_speech])

    wanted = speech_db(np.inf)
    for _ in range(_ROUNDS):
        loss_db = wanted - speech_db(highest)
        gain = replace(gain, makeup_db=min(gain.makeup_db + loss_db, _MOST_MAKEUP_DB))
    return gain


def _own_speech(blocks: Array, has_turns: Array) -> Array:
    """Say in which blocks each track holds its own talker, and not what is left of the others.

    A talker's level is learned where their track is the loudest. A soft talker then also gets the
    blocks in which they are nearer to their own level than anybody else is to theirs.
    """
    is_loudest = (blocks == blocks.max(axis=0)) & (blocks > 0)
    levels = np.zeros(len(blocks))
    for n in np.flatnonzero(is_loudest.sum(axis=1) >= min(_LEAST_SPEECH, blocks.shape[1])):
        levels[n] = _robust_mean(blocks[n, is_loudest[n]])
    levels[levels <= levels.max() * 10 ** (-_MOST_APART_DB / 10) * ~has_turns] = np.inf
    relative = blocks / levels[:, None]
    return (relative == relative.max(axis=0)) & (relative > 0)


def _ridden(blocks: Array, is_own: Array) -> TrackGain:
    """Return the gain that holds a talker at the target, as slowly as a hand on a fader would.

    Only speech that passes the standard's gate moves the gain, and the gain holds in between. So
    pauses, breaths and soft laughter stay as far below the words as they were.
    """
    times, overall = np.arange(len(blocks)), _shortfall_db(blocks[is_own])
    ride = np.zeros(len(blocks))
    for _ in range(_ROUNDS):  # Once a soft passage is turned up, more of its words pass the gate.
        levelled = blocks * 10 ** ((overall + ride) / 10)
        is_speech = is_own & (levelled >= RELATIVE_GATE * _robust_mean(levelled[is_own]) / 2)
        # A median follows a change of caller at once, and no shout pulls down the words around it.
        heard = 10 * np.log10(uniform_filter1d(levelled[is_speech], _FADE_BLOCKS))
        local_db = uniform_filter1d(median_filter(heard, _RIDE_BLOCKS), 2 * _FADE_BLOCKS)
        ride -= np.interp(times, times[is_speech], local_db)
        ride = ride.clip(-_MOST_RIDE_DB, _MOST_RIDE_DB)
    decibels = ride + _shortfall_db((blocks * 10 ** (ride / 10))[is_own])
    return TrackGain(decibels=decibels, overall_db=overall, is_speech=is_speech)


def _ducked(blocks: Array, usual_db: float, is_speech: Array) -> TrackGain:
    """Return the gain of a soundboard. Each item is as loud as speech, and far softer under it.

    A bed, which is mostly under speech, is never turned up by more than `usual_db`.
    """
    bridge, edges, gains = round(_DUCK_BRIDGE_SECONDS * FRAMES_PER_SECOND / STEP_FRAMES), [], []
    for first, last in runs(blocks > blocks.max() * 10 ** (-_MOST_APART_DB / 10), bridge):
        as_loud = _shortfall_db(blocks[first:last])
        alone = min(as_loud, usual_db + _MOST_RIDE_DB * (is_speech[first:last].mean() < 0.5))
        edges += [first, last - 1]
        gains += [(alone, min(as_loud - _MUSIC_UNDER_SPEECH_DB, alone))] * 2
    alone_db, under_db = (np.interp(range(len(blocks)), edges, own) for own in np.transpose(gains))
    is_ducked, reach = np.zeros(len(blocks) + 2 * _FADE_BLOCKS), _FADE_BLOCKS // 2
    padded = np.pad(is_speech, _FADE_BLOCKS, "edge")
    for first, last in runs(padded, bridge):
        is_ducked[max(first - reach, 0) : last + reach] = 1
    depth = moving_average(is_ducked, _FADE_BLOCKS)[_FADE_BLOCKS:-_FADE_BLOCKS]
    decibels, overall = alone_db + depth * (under_db - alone_db), float(np.median(alone_db))
    return TrackGain(decibels=decibels, overall_db=overall, is_speech=np.zeros_like(is_speech))


def _robust_mean(blocks: Array) -> float:
    """Return the gated mean, in which no burst counts for much more than a loud word."""
    heard = blocks[blocks > 0]
    return gated_mean(np.minimum(heard, 4 * np.quantile(heard, 0.95, method="lower")))


def _shortfall_db(blocks: Array) -> float:
    """Return how far the loudness of some blocks is below the target, which is a power of one."""
    return -10 * float(np.log10(_robust_mean(blocks)))
