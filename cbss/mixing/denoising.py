"""Take the steady noise out of a talker's track, and any corrupt sample out of every track."""

from collections.abc import Iterator

import numpy as np

from cbss.files.finished import FinishedTrack
from cbss.methods.lsa import lsa_gains
from cbss.recording.spikes import Despiked
from cbss.signal import Array, Signal, power
from cbss.signal.geometry import short_stft
from cbss.signal.levels import PAUSES, frame_power, noise_floor
from cbss.signal.loudness import gated_mean
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import runs
from cbss.signal.stft import TightStft
from cbss.signal.streams import Window, rechunk, with_context

_CLEAN_DB = 42  # Noise is taken down to this far below the speech, and no further.
_SOFT_WORD = 0.01  # Of the mean power of speech.
_MOST_SAMPLED = 400  # Frames that the noise's spectrum is measured in.


def cleaned(track: FinishedTrack, most_db: float) -> Iterator[Signal]:
    """Yield a track with its noise up to `most_db` lower. Only a talker's is taken for noise."""
    sound, size = Despiked(track), short_stft(track.rate / 2).size
    chunks = rechunk(sound.blocks(), 64 * size)
    powers = np.concatenate([frame_power(chunk, size).sum(axis=0) for chunk in chunks])[:-1]
    if not (most_db and track.kind == "talker" and powers.any()):
        return sound.blocks()
    quiet = _without_speech(powers)
    snr_db = 10 * np.log10(gated_mean(powers) / (powers[quiet].mean() + 1e-30))
    if (depth_db := min(most_db, _CLEAN_DB - snr_db)) <= 0:
        return sound.blocks()

    stft, starts = TightStft(size, size // 4), size * quiet[:: -(-len(quiet) // _MOST_SAMPLED)]
    frames = np.concatenate(list(track.blocks([(n, n + size) for n in starts.tolist()])))
    # The median is that of an exponential distribution, and ignores what is left of speech.
    noise = np.median(power(stft.analyse_padded(frames))[:, 0], axis=0) / np.float32(np.log(2))
    noise = moving_average(noise, 3) + np.float32(1e-10) * noise.max() + np.float32(1e-37)
    floor, muted = 10 ** (-float(depth_db) / 20), powers[quiet].mean() / 10

    def denoised(window: Window) -> Signal:
        if frame_power(window.samples, size).max(initial=0) < muted:
            return window.samples[:, window.core] * np.float32(floor)
        spectra = stft.analyse(window.samples)
        spectra *= lsa_gains(power(spectra[0]) / noise, floor)
        return stft.synthesise(spectra, window.samples.shape[1])[:, window.core]

    return map(denoised, with_context(sound.blocks(), 128 * size, 12 * size))


def _without_speech(powers: Array) -> Array:
    """Return the quietest frames in which a track is open. Between its turns it may be muted."""
    is_word = powers >= _SOFT_WORD * gated_mean(powers)
    # No track is muted in a pause of half a second.
    in_turns = np.concatenate([powers[first:last] for first, last in runs(is_word, 16)])
    is_open = powers >= noise_floor(in_turns, quiet_share=PAUSES) / 4
    floor = noise_floor(powers[is_open], quiet_share=2 * PAUSES)
    return np.flatnonzero(is_open & (powers <= floor * 1.5))
