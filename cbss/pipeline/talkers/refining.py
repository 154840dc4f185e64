"""Learn a `Refiner`: on a linear filter's outputs, or on the microphones themselves."""

from dataclasses import replace

import numpy as np

from cbss.methods.counting import Census
from cbss.methods.spatial.blind import are_talkers, fit_blindly
from cbss.methods.spatial.guided import first_guess, fit_guided, noise_floor
from cbss.methods.spatial.mixture import Directions, explained, scatter
from cbss.pipeline.applying.refiner import Guide, Refiner
from cbss.signal import Array, Signal, Spectrogram, power
from cbss.signal.matrices import apply_matrices, covariance
from cbss.signal.stft import Stft
from cbss.signal.whitening import whitening
from cbss.signal.windows import fast_size

_WINDOW_SECONDS = 0.256
_FEWEST_WINDOWS = 20  # A short clip gets a shorter window.
_GUIDED_HERTZ, _BLIND_HERTZ, _COUNTING_HERTZ = 8000, 12000, 2500
_MOST_FRAMES, _COUNTING_FRAMES = 600, 200
_BLIND_STEPS, _COUNTING_STEPS = 9, 3
_MOST_CAUTION = 0.7
# A harder mask makes speech in noise less intelligible than the linear result.
_CAUTION_IN_NOISE, _MOST_GATE = 0.15, 0.5
_MUCH_OVERLAP = (0.17, 0.32)
_LOUD_NOISE_DB = (13, 19)  # The talkers over the floor: below the first, nothing is to be spoiled.


def _transform(rate: int, length: int, overlap: int) -> Stft:
    size = fast_size(min(_WINDOW_SECONDS * rate, length / _FEWEST_WINDOWS))
    return Stft(size, size // overlap)


def _low(signal: Signal, stft: Stft, rate: int, hertz: float) -> Spectrogram:
    return stft.analyse(signal, slice(int(hertz * stft.size / rate) + 1))


def caution_of(census: Census) -> float:
    """Return up to 1 where a linear result is hard to better: clean, and all talk at once."""
    overlap = np.interp(census.overlap, _MUCH_OVERLAP, (0, 1))
    return float(overlap * np.interp(census.clarity, _LOUD_NOISE_DB, (0, 1)))


def guided_refiner(
    outputs: Signal, rate: int, talkers: list[int], paths: tuple[Array, Array], census: Census
) -> Refiner:
    """Learn what leaks among a filter's outputs.

    `paths` lead from each output to each microphone, (bin, microphone, output), as a numerator
    and a denominator that can be averaged over bins.
    """
    stft = _transform(rate, outputs.shape[1], 2)
    spectra = _low(outputs, stft, rate, _GUIDED_HERTZ)
    levels = np.sqrt(power(spectra).mean(axis=1, dtype=float)).T
    levels += 1e-6 * levels.max() + 1e-30
    whitener = (np.eye(len(outputs)) / levels[:, None]).astype(complex)
    seen = Directions.of(apply_matrices(whitener, spectra), rate / stft.size)
    floor = noise_floor(spectra)
    covariances = fit_guided(seen, first_guess(spectra, talkers, floor))
    gate = float(np.interp(census.clarity, _LOUD_NOISE_DB, (1, 0)))
    caution = max(_MOST_CAUTION * caution_of(census), _CAUTION_IN_NOISE * gate)
    guide = Guide(tuple(talkers), floor, caution, _MOST_GATE * gate)
    above, below = (_coarser(part, stft.bins)[: len(levels)] for part in paths)
    taps = (above / below * levels[:, None]).transpose(1, 2, 0)
    return Refiner(rate, stft, whitener, covariances, np.stack([taps] * len(talkers)), guide)


def _coarser(values: Array, bins: int) -> Array:
    """Sum (bin, ·, ·) around each bin of another grid."""
    places = np.linspace(0, len(values) - 1, bins)
    reach = max((len(values) - 1) / (bins - 1) / 2, 0.5)
    first = np.maximum(np.ceil(places - reach), 0).astype(int)
    return np.add.reduceat(values, np.minimum(first, len(values) - 1), axis=0)


def blind_refiner(signal: Signal, rate: int, kept: list[int], talkers: int, seed: int) -> Refiner:
    """Learn where any number of talkers are. Only the `kept` channels are listened to."""
    stft = _transform(rate, signal.shape[1], 4)
    spectra = _low(signal, stft, rate, _BLIND_HERTZ)
    spectra = spectra[:, :: -(-spectra.shape[1] // _MOST_FRAMES)]
    seen, whitener, unwhitener = _whitened(spectra[kept], rate / stft.size)
    covariances, belief = fit_blindly(seen, talkers, unwhitener, seed, _BLIND_STEPS)
    wide = np.zeros((len(whitener), len(kept), len(signal)), complex)
    wide[..., kept] = whitener
    taps = (covariance(spectra) @ wide.conj().swapaxes(1, 2)).transpose(1, 2, 0)
    classes, focus = scatter(seen, belief), explained(seen, covariances)
    return Refiner(rate, stft, wide, classes, np.stack([taps] * talkers), None, focus=focus)


def _whitened(spectra: Spectrogram, hertz: float) -> tuple[Directions, Array, Array]:
    whitener, unwhitener = whitening(covariance(spectra), len(spectra))
    return Directions.of(apply_matrices(whitener, spectra), hertz), whitener, unwhitener


def count_crowd(signal: Signal, rate: int, most: int, seed: int) -> int:
    """Count talkers beyond one per channel: add classes for as long as all are talkers."""
    stft = _transform(rate, signal.shape[1], 2)
    spectra = _low(signal, stft, rate, _COUNTING_HERTZ)
    seen, _, unwhitener = _whitened(
        spectra[:, :: -(-spectra.shape[1] // (2 * _COUNTING_FRAMES))], rate / stft.size
    )
    count = len(signal)
    while count < most:
        if not are_talkers(
            seen, fit_blindly(seen, count + 1, unwhitener, seed, _COUNTING_STEPS)[0]
        ):
            break
        count += 1
    return count


def reordered(refiner: Refiner, order: list[int]) -> Refiner:
    """Return a refiner without a guide, with its talkers in another order."""
    return replace(refiner, covariances=refiner.covariances[:, :, order], taps=refiner.taps[order])
