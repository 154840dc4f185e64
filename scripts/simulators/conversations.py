"""Conversations of people who take turns and never sit still, with the truth about them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.signal import butter, lfilter, sosfilt

from cbss.signal import Array
from cbss.signal.spans import covered, runs
from scripts.simulators.heads import STEP, Head, Stage
from scripts.simulators.stray_sounds import STRAY_SOUNDS

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Conversation:
    """The microphones (microphone, sample), each talker at them all, and each talker's turns."""

    mixture: Array
    images: Array
    turns: list[list[Span]]
    is_close: bool

    @property
    def references(self) -> Array:
        """Each talker at their own microphone, or else at the first."""
        talkers = np.arange(len(self.images))
        return self.images[talkers, talkers * self.is_close]


@dataclass(frozen=True)
class Plan:
    """What happens. The last talker is the one who does something else than sit and talk."""

    talkers: int
    microphones: int | None = None  # In one recorder. Without it, everybody has their own.
    radius: float | None = None  # Of that recorder, in metres. Without it, any usual one.
    seconds: float = 60
    sway: float = 0.03
    arc: float | None = None  # Radians that the seats take up. Without it, all that the rig allows.
    walks: bool = False
    moves_at: float | None = None  # When the last talker takes another seat.
    joins_at: float = 0
    says_once: bool = False
    remarks_at: float | None = None  # When the last talker says one word, before they join.
    noise_db: float = -30
    heat: float = 0  # The most of a turn that the next talker cuts into, as a share.
    stray: str | None = None  # One of `STRAY_SOUNDS`. It sounds in the `stray_spans`,
    stray_db: float = -5  # this far above the talk.
    is_steady: bool = False  # It sounds from start to end.
    at_once: bool = False  # Everybody talks all the time.
    rumble_db: float = -np.inf  # Below 120 Hz, as in a car.
    mismatch_db: float = 0  # How far each microphone's tone is from flat.

    @property
    def stray_spans(self) -> list[Span]:
        """Two spans, each a fifth of the conversation, unless the sound is steady."""
        if self.is_steady:
            return [(0, self.seconds)]
        return [(start * self.seconds, (start + 0.2) * self.seconds) for start in (0.2, 0.65)]


def converse(plan: Plan, voices: Sequence[Array], rate: int, rng: Generator) -> Conversation:
    """Record a conversation in a random room. `voices` has dry speech for each talker."""
    spoken = _take_turns(plan, voices, rate, rng)
    size = rng.uniform([4.5, 4.5, 2.4], [8, 6.5, 3.3])
    middle = size * [*rng.uniform(0.45, 0.55, 2), 0] + [0, 0, 0.85]
    count = plan.talkers + (plan.moves_at is not None)
    arc = plan.arc or np.pi * (0.9 if plan.microphones == 2 else 2)
    angles = arc * ((np.arange(count) + rng.uniform(-0.2, 0.2, count)) / count + 0.5 / count)
    reach = rng.uniform(0.7, 1.5 if plan.microphones else 1, (count, 1))
    seats = middle + reach * _toward(rng.permutation(angles)) + [0, 0, 0.35]
    microphones, aims = _rig(plan, middle, seats, rng)
    stage = Stage(size, rng.uniform(0.25, 0.6), microphones, aims, rate)

    time = np.arange(round(plan.seconds / STEP) + 2) * STEP
    paths = np.repeat(seats[: plan.talkers, None], len(time), axis=1)
    if plan.moves_at is not None:
        paths[-1, time > plan.moves_at] = seats[-1]
    if plan.walks:
        paths[-1] = middle + [0, 0, 0.8] + 1.4 * _toward(angles[0] + time * rng.uniform(0.08, 0.3))
    heads = (Head.along(path, middle, plan.sway, rng) for path in paths)
    images = np.array([stage.hear(*one, rng) for one in zip(spoken, heads, strict=True)])
    mixture = images.sum(axis=0)
    if plan.stray:
        place = middle + 1.7 * _toward(angles.mean() + np.array([np.pi + 0.4]))
        sound = _stray_sound(plan, stage, place, len(time), rng)
        mixture += sound * mixture.std() * 10 ** (plan.stray_db / 20)
    mixture += stage.noise(mixture.shape[1], rng) * mixture.std() * 10 ** (plan.noise_db / 20)
    if np.isfinite(plan.rumble_db):
        hiss = rng.normal(size=mixture.shape[1]) + rng.normal(size=mixture.shape) / 2
        rumble = sosfilt(butter(4, 120, fs=rate, output="sos"), hiss)
        mixture += rumble * mixture.std() / rumble.std() * 10 ** (plan.rumble_db / 20)
    for channel in range(len(mixture) if plan.mismatch_db else 0):
        taps = [1, *rng.normal(0, (10 ** (plan.mismatch_db / 20) - 1) / 2, 4)]
        mixture[channel] = lfilter(taps, 1, mixture[channel])
        images[:, channel] = lfilter(taps, 1, images[:, channel])
    gains = 10 ** (rng.uniform(-1, 1, (len(mixture), 1)) * (1 if plan.microphones else 6) / 20)
    gains *= 0.7 / np.abs(gains * mixture).max()
    turns = [turns_in(voice, rate) for voice in spoken]
    return Conversation(gains * mixture, gains * images, turns, not plan.microphones)


def _stray_sound(plan: Plan, stage: Stage, place: Array, steps: int, rng: Generator) -> Array:
    """Return the stray sound at the microphones, with unit power while it sounds."""
    times = np.arange(round(plan.seconds * stage.rate)) / stage.rate
    is_on = covered(np.array(plan.stray_spans), times)
    dry = STRAY_SOUNDS[plan.stray or ""](len(times), stage.rate, rng) * is_on
    still = Head.along(place.repeat(steps, axis=0), stage.microphones[0], 0, rng)
    heard = stage.hear(dry, still, rng)
    return heard / heard[:, is_on].std()


def turns_in(voice: Array, rate: int) -> list[Span]:
    """Return where a dry voice is within 25 dB of its loud moments, with short pauses filled."""
    size = rate // 100
    powers = np.square(voice[: len(voice) // size * size]).reshape(-1, size).sum(axis=1)
    is_speech = powers > np.quantile(powers[powers > 0], 0.95) / 10**2.5
    return [(first / 100, last / 100) for first, last in runs(is_speech, 29)]


def _toward(angles: Array) -> Array:
    return np.transpose([np.cos(angles), np.sin(angles), 0 * angles])


def _rig(plan: Plan, middle: Array, seats: Array, rng: Generator) -> tuple[Array, Array]:
    """Return the microphones' places and aims. Every third rig has cardioids."""
    is_aimed = rng.random() < 1 / 3
    if plan.microphones:
        ring = _toward(2 * np.pi * np.arange(plan.microphones) / plan.microphones)
        radius = plan.radius or rng.choice([0.025, 0.04, 0.07, 0.12])
        return middle + radius * ring, ring * is_aimed
    inward = middle - seats[: plan.talkers]
    inward /= np.linalg.norm(inward, axis=1, keepdims=True)
    gaps = rng.uniform(0.18, 0.5) * rng.uniform(0.85, 1.15, (plan.talkers, 1))
    return seats[: plan.talkers] + gaps * inward, -inward * is_aimed


def _take_turns(plan: Plan, voices: Sequence[Array], rate: int, rng: Generator) -> Array:
    """Return the dry tracks. People cut in, and put in a soft word while another talks."""
    tracks, last = np.zeros((plan.talkers, round(plan.seconds * rate))), plan.talkers - 1
    levels = 10 ** (rng.uniform(-4, 4, plan.talkers) / 20)
    places = [int(rng.integers(len(voice))) for voice in voices]

    def say(talker: int, start: float, seconds: float, gain: float) -> None:
        voice = np.roll(voices[talker], -places[talker]) / voices[talker].std()
        begin = max(int(np.argmax(np.abs(voice) > 1.5)) - rate // 25, 0)
        track = tracks[talker, round(start * rate) :][: round(seconds * rate)]
        ramp = np.minimum(np.arange(len(track)) / (0.03 * rate), 1)
        track += np.resize(voice[begin:], len(track)) * ramp * ramp[::-1] * gain * levels[talker]
        places[talker] += begin + len(track)

    if plan.at_once:
        for talker in range(plan.talkers):
            say(talker, 0, plan.seconds, 1)
        return tracks
    time, talker, unheard = 0.4, -1, set(range(plan.talkers))
    remarks_at = plan.remarks_at
    while time < plan.seconds - 1:
        if remarks_at is not None and time >= remarks_at:
            say(last, time + 0.7, 0.6, 1)
            time, remarks_at = time + 1.5, None
        is_in = time >= plan.joins_at and not (plan.says_once and last not in unheard)
        others = [n for n in range(last + is_in) if n != talker] or [talker]
        talker = int(rng.choice([n for n in others if n in unheard] or others))
        unheard.discard(talker)
        seconds = 2.5 if plan.says_once and talker == last else rng.gamma(3, 1.2) + 0.8
        say(talker, time, seconds, 10 ** (rng.uniform(-3, 3) / 20))
        listeners = [n for n in others if n != talker and not (plan.says_once and n == last)]
        if listeners and seconds > 2.5 and rng.random() < 0.4:
            moment = time + rng.uniform(0.8, seconds - 1)
            say(int(rng.choice(listeners)), moment, rng.uniform(0.3, 0.6), rng.uniform(0.4, 0.8))
        time += seconds + rng.uniform(-0.7 if last else 0.2, 1)
        if plan.heat:
            time -= seconds * rng.uniform(0, plan.heat)
    return tracks
