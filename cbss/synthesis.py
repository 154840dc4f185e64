"""Speech-like sounds in a reverberant room, for the demo and the tests."""

import numpy as np

from cbss.signal import Array

_SPEED_OF_SOUND = 343.0
_PITCHES = (115.0, 205.0, 150.0, 250.0)  # Hz, one per talker in turn.
# The first three formants, in Hz, of the vowels in "father", "bed", "see", "law" and "too".
_VOWELS = np.array(
    [(730, 1090, 2440), (530, 1840, 2480), (270, 2290, 3010), (570, 840, 2410), (300, 870, 2240)]
)
_FORMANT_WIDTH = 110.0
_REVERBERATION_SECONDS = 0.3  # To fall by 60 dB.
_ECHO_TO_DIRECT = 0.3  # In energy: a talker about a metre away.
_ARRAY_RADIUS = 0.06
_TURN_SECONDS = 2.0
_BLEED = 0.25
_NOISE = 1e-3  # Of each talker's level.


def turns_of(sources: int, seconds: float) -> list[tuple[int, float, float]]:
    """Return a conversation: each turn's source, start and stop. Turns overlap a little."""
    starts = np.arange(0, seconds - 1, _TURN_SECONDS).tolist()
    return [(n % sources, start, start + 1.15 * _TURN_SECONDS) for n, start in enumerate(starts)]


def scene(
    *,
    sources: int,
    microphones: int,
    seconds: float,
    rate: int,
    seed: int,
    turns: list[tuple[int, float, float]] | None = None,
    close: bool = False,
) -> Array:
    """Return each talker as heard at each microphone, (source, microphone, sample).

    Without `turns` all talk at once. If `close`, each is much louder at a microphone of their own.
    """
    rng = np.random.default_rng(seed)
    length = round(seconds * rate)
    places = 2 * np.pi * np.arange(microphones) / microphones
    images = np.empty((sources, microphones, length))
    for source in range(sources):
        voice = talker(length, rate, _PITCHES[source % len(_PITCHES)], rng)
        if turns:
            times = np.arange(length) / rate
            ramps = [np.minimum(times - a, b - times) / 0.02 for n, a, b in turns if n == source]
            voice *= np.clip(np.max([0 * times, *ramps], axis=0), 0, 1)
        direction = np.pi * (source + 0.5) / sources
        delays = _ARRAY_RADIUS * (1 - np.cos(direction - places)) / _SPEED_OF_SOUND
        responses = room_responses(delays, rate, rng)
        if close:
            responses[np.arange(microphones) != source] *= _BLEED
        size = 1 << (length + responses.shape[1]).bit_length()
        heard = np.fft.irfft(np.fft.rfft(voice, size) * np.fft.rfft(responses, size))
        images[source] = heard[:, :length]
    return 0.5 * images / np.abs(images.sum(axis=0)).max()


def talker(length: int, rate: int, pitch: float, rng: np.random.Generator) -> Array:
    """Return syllables, hisses and pauses, with unit power."""
    voice = np.zeros(length + rate)
    position = 0
    while position < length:
        size = round(rng.uniform(0.1, 0.3) * rate)
        envelope = np.hanning(size) ** 0.7 * rng.uniform(0.3, 1)
        voice[position : position + size] = envelope * _syllable(size, rate, pitch, rng)
        pause = rng.uniform(0.2, 0.6) if rng.random() < 0.2 else rng.uniform(0, 0.05)
        position += size + round(pause * rate)
    voice = voice[:length] / voice[:length].std()
    return voice + rng.normal(0, _NOISE, length)


def _syllable(size: int, rate: int, pitch: float, rng: np.random.Generator) -> Array:
    frequencies = np.fft.rfftfreq(size, 1 / rate)
    excitation = rng.normal(size=size)
    if rng.random() < 0.2:  # A hiss.
        level, colour = 0.3, np.exp(-(((frequencies - rng.uniform(3000, 6000)) / 2000) ** 2))
    else:  # A vowel: a gliding train of pulses, and some breath.
        first, last = pitch * rng.uniform(0.8, 1.25, 2)
        cycles = np.cumsum(np.linspace(first, last, size)) / rate
        excitation = np.diff(np.floor(cycles), prepend=0) + 0.02 * excitation
        formants = rng.choice(_VOWELS) * rng.uniform(0.9, 1.15)
        peaks = 1 / (1 + 1j * (frequencies[:, None] - formants) / _FORMANT_WIDTH)
        level, colour = 1.0, peaks @ [1, 0.5, 0.25] * np.minimum(frequencies / 150, 1) ** 2
    sound = np.fft.irfft(np.fft.rfft(excitation) * colour, size)
    return level * sound / sound.std()


def room_responses(delays: Array, rate: int, rng: np.random.Generator) -> Array:
    """Return (microphone, sample): the direct sound, then echoes as decaying noise."""
    times = np.arange(round(_REVERBERATION_SECONDS * rate)) / rate
    direct = np.sinc((times - 0.002 - delays[:, None]) * rate)
    echoes = rng.normal(size=direct.shape) * 1e-3 ** (times / _REVERBERATION_SECONDS)
    echoes *= times > 0.006
    return direct + echoes * np.sqrt(_ECHO_TO_DIRECT / (echoes**2).sum(axis=1, keepdims=True))
