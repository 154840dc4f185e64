"""What kind of recording is this? Quick looks at a signal, before any separation."""

import numpy as np

from cbss.signal import Array, Signal, Spectrogram, power
from cbss.signal.geometry import SPEECH_HERTZ, short_stft
from cbss.signal.levels import loud_level, noise_floor, share_of_dips
from cbss.signal.matrices import hermitian
from cbss.signal.smoothing import moving_average

CLOSE_DB = 13.0  # The level difference of even a head's two ears varies by less than this.
SWING_BAND = (150, 1200)  # Hz
_TOGETHER = 0.7  # Below 300 Hz, only microphones within 35 cm are more in phase than this.
# Between talkers at their own microphones: over whole seconds, even after a compressor; in a hall.
_TURNS_DB, _IN_A_HALL_DB = 6, 16
_DRY_DB = 17.4  # In 0.13 s. A hall with 0.7 s of echo falls by 14 to 17.
_HELD = 0.27  # Most speech stays below it, and dense rock may too.
_DIPS = 0.22  # Of the frames. A slow voice that passes `_HELD` has more.
_SUSTAINED = 0.08  # Of the loud frames. Speech has 0.2 or more.
_SHARED = 1.8  # Times the coherence that chance gives.
_ABOVE_NOISE = 20  # Times the noise floor. Noise passes at one point in 25.


def swings_of(levels: Array, frames: int = 7, tail: float = 0.05) -> Array:
    """Return the range in dB of each two channels' level difference, without its `tail`s."""
    levels = moving_average(levels.astype(float), frames, axis=1) + 1e-30
    levels /= np.quantile(levels, 0.95, axis=1, keepdims=True)
    decibels = 10 * np.log10(levels[:, levels.max(axis=0) > 0.05] + 1e-4)
    low, high = np.quantile(decibels[:, None] - decibels, [tail, 1 - tail], axis=2)
    return high - low


class Character:
    """Quick tests of what a signal is. They share one spectrogram."""

    def __init__(self, signal: Signal, rate: int) -> None:
        self._rate, self._stft = rate, short_stft(rate)
        self._spectra = self._stft.analyse(signal, self._stft.band(rate, 0, SPEECH_HERTZ[1]))

    def is_close(self, is_heard: Array | None = None, *, is_speech: bool = True) -> bool:
        """Say whether each source seems to have a microphone of its own.

        Then no two microphones stand together, and their balance swings from source to source.
        `is_heard` says which steps of the signal count.
        """
        levels = power(self._band(*SWING_BAND)).sum(axis=2)
        if is_heard is not None and is_heard.mean() > 0.5:
            places = np.linspace(0, len(is_heard) - 1, levels.shape[1]).round().astype(int)
            levels = levels[:, is_heard[places]]
        swings = swings_of(levels)
        if np.triu((swings < CLOSE_DB) & (self.in_phase(100, 300) > _TOGETHER), 1).any():
            return False
        if not is_speech:
            return bool(len(swings) > 2 or swings.max() > CLOSE_DB)
        # In a hall, two people are each nearer to one of a pair of microphones, but far from both.
        if len(swings) == 2 and not self._is_dry():
            return bool(swings.max() > _IN_A_HALL_DB)
        by_words, by_turns = swings_of(levels, tail=0.02), swings_of(levels, frames=31)
        return bool(by_words.max() > CLOSE_DB or by_turns.max() > _TURNS_DB)

    def in_phase(self, low: float, high: float) -> Array:
        """Return how nearly each two channels are in phase at a band's loud points, from 0 to 1."""
        spectra = self._band(low, high).reshape(len(self._spectra), -1)
        levels = power(spectra)
        levels = (levels / (levels.mean(axis=1, keepdims=True) + 1e-30)).sum(axis=0)
        phasors = np.sign(spectra[:, levels > np.quantile(levels, 0.75)])
        return np.abs((phasors @ phasors.conj().T).real) / max(phasors.shape[1], 1)

    def is_music(self, channel: int = 0) -> bool:
        """Say whether a channel has held notes, and few of the dips that part syllables."""
        powers = power(self._band(100, 3000)[channel])
        return _persistence(powers) > _HELD and share_of_dips(powers.sum(axis=1)) < _DIPS

    def is_struck(self) -> bool:
        """Say whether every loud sound dies away from its first moment, as a drum's does."""
        levels = power(self._band(*SPEECH_HERTZ)).sum(axis=2) + 1e-30
        is_loud = levels > 0.1 * loud_level(levels)
        growth = levels[:, 1:] / levels[:, :-1]
        is_held = (growth[:, :-1] < 2) & (growth[:, 1:] > 0.9) & is_loud[:, 1:-1]
        return bool(np.median(is_held.sum(axis=1) / is_loud.sum(axis=1)) < _SUSTAINED)

    def shares_sound(self) -> Array:
        """Say of each two channels whether they are coherent, so that they hear the same sound.

        Only the points count at which some channel is above its noise. Hiss is never shared, and
        hum may be shared by channels that hear different rooms.
        """
        spectra = np.ascontiguousarray(self._band(150, 3000)[:, ::2].transpose(2, 0, 1))
        powers = power(spectra)
        is_signal = (powers > _ABOVE_NOISE * noise_floor(powers)).any(axis=1, keepdims=True)
        phasors = np.sign(spectra) * is_signal
        counts = np.abs(phasors) @ np.abs(phasors).swapaxes(1, 2) + 1
        coherences = power(phasors @ hermitian(phasors)) / counts  # In units of chance.
        return np.minimum(coherences, 3 * _SHARED).mean(axis=0) > _SHARED

    def _is_dry(self) -> bool:
        """Say whether a loud sound that stops dies away as quickly as it does up close."""
        powers = moving_average(power(self._band(300, 3000)), 7, axis=2)[..., ::7] + 1e-20
        is_loud = powers > 0.3 * np.quantile(powers, 0.95, axis=1, keepdims=True)
        left = (powers[:, 4:] / powers[:, :-4])[is_loud[:, :-4]]
        return bool(left.size and -10 * np.log10(np.quantile(left, 0.15)) > _DRY_DB)

    def _band(self, low: float, high: float) -> Spectrogram:
        return self._spectra[..., self._stft.band(self._rate, low, high)]


def _persistence(powers: Array) -> float:
    """Return how well the peaks of a spectrogram last for 0.13 s: notes do, syllables do not."""
    powers = powers.astype(float) + 1e-30
    peaks = np.log(powers / moving_average(powers, 15, axis=1) + 0.1)
    peaks -= peaks.mean(axis=1, keepdims=True)
    loud = np.sqrt(powers.sum(axis=1, keepdims=True))
    peaks *= np.minimum(loud / np.median(loud), 1)
    return float(np.vdot(peaks[4:], peaks[:-4]) / (np.vdot(peaks, peaks) + 1e-30))
