"""The first pass over a recording: check every sample, and sum up each few seconds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cbss.errors import InputError
from cbss.recording.gaps import GapFinder, Gaps
from cbss.recording.stream import AudioStream
from cbss.settings import limits
from cbss.settings.limits import CHUNK_SECONDS
from cbss.signal import Array, Signal, power
from cbss.signal.matrices import hermitian
from cbss.signal.spans import STEP
from cbss.signal.streams import rechunk

# A DC offset below this share of its channel's level (-30 dB) stays in the signal, so that the
# sources of an ordinary recording sum to the microphone exactly.
_HARMLESS_OFFSET = 0.03

# A chunk's spatial signature is its covariance at these shares of min(rate, 16 kHz).
_SIGNATURE_FREQUENCIES = np.linspace(0.02, 0.25, 12)
_SIGNATURE_CHANNELS = 4
_SPECTRUM_SIZE, _SPECTRUM_FRAMES = 128, 100  # Of each chunk.


@dataclass(frozen=True)
class Survey:
    """What one pass finds."""

    rate: int
    length: int
    gaps: Gaps
    offset: Array  # (channel, 1): the DC to take out before filtering.
    powers: Array  # Of each channel.
    spectrum: Array  # A rough one of all channels, without DC.
    signatures: Array  # (chunk, frequency, channel, channel)

    @property
    def sounding(self) -> int:
        """The number of samples outside the gaps."""
        return self.length - self.gaps.total

    @property
    def seconds(self) -> float:
        """How long those last."""
        return self.sounding / self.rate

    def share_above(self, hertz: float) -> float:
        """Return about how much of the power lies above a frequency."""
        above = self.spectrum[int(hertz * _SPECTRUM_SIZE / self.rate) + 1 :]
        return float(above.sum() / (self.spectrum.sum() + 1e-300))


def survey(audio: AudioStream, inspect: Callable[[Signal, int], None] | None = None) -> Survey:
    """Read a recording through, keeping about 1 kB per chunk. `inspect` sees each."""
    probes = _probes(audio.rate)
    length, finder, signatures = 0, GapFinder(audio.rate), []
    sums, squares = np.zeros((2, audio.channels))
    spectrum = np.zeros(_SPECTRUM_SIZE // 2 + 1)
    for chunk in rechunk(audio.blocks(), CHUNK_SECONDS * audio.rate):
        if not -limits.LOUDEST <= chunk.min() <= chunk.max() <= limits.LOUDEST:
            first = np.argmin((np.abs(chunk) <= limits.LOUDEST).all(axis=0))
            raise InputError(
                f"has NaN, infinite or absurdly large samples at "
                f"{(length + first) / audio.rate:.3f} s; repair or cut them"
            )
        if inspect:
            inspect(chunk, length)
        length += chunk.shape[1]
        finder.add(chunk)
        own_sums = chunk.sum(axis=1, dtype=float)
        sums += own_sums
        squares += np.einsum("cs,cs->c", chunk, chunk, dtype=float)
        signatures.append(_signature(chunk, probes))
        spectrum += _spectrum(chunk, own_sums / chunk.shape[1])
    if not length:
        raise InputError("holds no samples; check the recording")
    gaps = finder.finish()
    sounding = max(length - gaps.total, 1)
    is_harmful = np.abs(sums) > _HARMLESS_OFFSET * np.sqrt(squares * sounding)
    offset = np.where(is_harmful, sums / sounding, 0).astype(np.float32)[:, None]
    return Survey(
        rate=audio.rate,
        length=length,
        gaps=gaps,
        offset=offset,
        powers=squares / sounding,
        spectrum=spectrum,
        signatures=np.array(signatures),
    )


def _spectrum(chunk: Signal, means: Array) -> Array:
    count = chunk.shape[1] // _SPECTRUM_SIZE
    frames = chunk[:, : count * _SPECTRUM_SIZE].reshape(len(chunk), count, _SPECTRUM_SIZE)
    some = frames[:, :: count // _SPECTRUM_FRAMES + 1] - means[:, None, None]
    return power(np.fft.rfft(some * np.hanning(_SPECTRUM_SIZE))).sum(axis=(0, 1))


def _probes(rate: int) -> Array:
    """Return windowed complex tones (sample, frequency), as pairs of reals."""
    size = round(STEP * rate)
    cycles = np.outer(np.arange(size), _SIGNATURE_FREQUENCIES * min(16000 / rate, 1))
    tones = np.exp(-2j * np.pi * cycles) * np.hanning(size)[:, None]
    return ((tones - tones.mean(axis=0)) / rate).astype(np.complex64).view(np.float32)


def _signature(chunk: Signal, probes: Array) -> Array:
    spread = chunk[:: -(-len(chunk) // _SIGNATURE_CHANNELS)]
    count = chunk.shape[1] // len(probes)
    frames = spread[:, : count * len(probes)].reshape(len(spread), count, len(probes))
    spectra = (frames @ probes).view(np.complex64).transpose(2, 0, 1)
    return spectra @ hermitian(spectra)
