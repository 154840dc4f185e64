"""Random rigs around a conversation, and what may not happen to anybody on them."""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

import cbss
from scripts.simulators.conversations import Plan
from tests.support import RATE, alive, noise, quickly, snr

SECONDS = 20


def levels(sound):
    return uniform_filter1d(np.square(sound), RATE // 10, axis=-1)[..., :: RATE // 100]


def late(sound, seconds):
    return np.append(np.zeros(round(seconds * RATE)), sound)[: len(sound)]


def music(seed=0):
    """Return a panned jingle that plays in the first and last few seconds."""
    rng, time = np.random.default_rng(seed), np.arange(SECONDS * RATE) / RATE
    pitches = rng.uniform(200, 400, (2, 1)) * 2 ** (np.floor(time * [[1.3], [1.7]]) % 4 / 6)
    tones = sum(np.sin(2 * np.pi * k * pitches * time) / k for k in range(1, 8))
    tones += 0.02 * noise(*tones.shape, seed=seed).real
    return [[0.04, 0.02], [0.01, 0.04]] @ tones * ((time < 4) | (time > SECONDS - 3))


def remote(seed=0):
    """Return a voice that is in no room, and exactly silent between its turns."""
    voice = alive(Plan(2, seconds=SECONDS), 50 + seed).references[0]
    return voice * maximum_filter1d(uniform_filter1d(voice**2, 800) > 0.1 * voice.var(), RATE // 4)


@dataclass
class Rig:
    """Channels, and for each the sound that belongs on its track, or None if it is no track."""

    channels: list = field(default_factory=list)
    wanted: list = field(default_factory=list)

    @classmethod
    def table(cls, talkers, seed=0):
        made = alive(Plan(talkers, seconds=SECONDS), seed)
        return cls(list(made.mixture), list(made.references))

    @classmethod
    def random(cls, seed):
        rng = np.random.default_rng(seed)
        rig = cls.table(2 + seed % 2, seed % 3)
        if rng.random() < 0.5:
            rig.mute(0)
        if rng.random() < 0.4:
            seconds = rng.uniform(0.04, 0.45)
            rig.change(1, lambda sound: late(sound, seconds))
        for n, gain in enumerate(10 ** rng.uniform(-0.5, 0.5, len(rig.channels))):
            rig.change(n, lambda sound, gain=gain: gain * sound)
        for sound in [remote(seed)] * (rng.random() < 0.5) + [*music(seed)] * (rng.random() < 0.5):
            rig.add(sound, sound)
        if rng.random() < 0.6:
            rig.add(rng.uniform(0.3, 1, len(rig.channels)) @ np.array(rig.channels))
        if rng.random() < 0.5:
            rig.add(np.zeros(SECONDS * RATE))
        order = rng.permutation(len(rig.channels))
        rig = cls([rig.channels[n] for n in order], [rig.wanted[n] for n in order])
        if rng.random() < 0.5:
            rig.add(0.5 * rng.choice([c for c in rig.channels if c.any()]))
        return rig

    def add(self, channel, wanted=None):
        self.channels.append(channel), self.wanted.append(wanted)

    def change(self, n, process):
        self.channels[n], self.wanted[n] = process(self.channels[n]), process(self.wanted[n])

    def mute(self, n):
        """Mute a microphone but for its talker's turns."""
        own = uniform_filter1d(self.wanted[n] ** 2, 800)
        is_open = maximum_filter1d(own > 0.05 * own.mean(), RATE)
        self.change(n, lambda sound: sound * is_open)

    def separate(self, preset="podcast", **options):
        samples = np.transpose(self.channels)
        return cbss.separate(samples, RATE, config=quickly(preset), threads=1, **options)

    def check(self, result):
        """Assert that each sound is whole on its track, and return the gains in dB."""
        gains = []
        for n, (raw, wanted) in enumerate(zip(self.channels, self.wanted, strict=True)):
            if wanted is not None:
                track = result.sources[:, result.microphones.index(n + 1)]
                made, right = levels(track), levels(wanted)
                is_said = right > 0.03 * np.quantile(right, 0.98)
                assert np.mean(made[is_said] < right[is_said] / 10) < 0.02, f"channel {n + 1}"
                before, after = (min(snr(s + 1e-9, wanted), 35) for s in (raw, track))
                assert after > before - 1, f"channel {n + 1}"
                gains.append(after - before)
        return gains
