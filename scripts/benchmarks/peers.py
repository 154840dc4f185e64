"""Other libraries' separation methods, behind one signature. They need the `peers` extra."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import uniform_filter1d

from cbss.signal import Array
from cbss.signal.stft import TightStft
from cbss.signal.windows import fast_size
from scripts.scoring.corpus import Case

# Each takes a spectrogram (channel, frame, bin) and the number of sources, and returns the
# sources' spectrogram at the first microphone.
Peer = Callable[[Array, int], Array]


def _pyroomacoustics(method: str, *, square: bool = False, **options: int) -> Peer:
    def run(mixture: Array, sources: int) -> Array:
        import pyroomacoustics

        observed = (mixture[:sources] if square else mixture).transpose(1, 2, 0)
        solve = getattr(pyroomacoustics.bss, method)
        return solve(observed, n_src=sources, **options).transpose(2, 0, 1)

    return run


def _fdica(mixture: Array, sources: int) -> Array:
    from ssspy.bss.fdica import AuxLaplaceFDICA

    solver = AuxLaplaceFDICA(record_loss=False)
    return solver(mixture[:sources].swapaxes(1, 2), n_iter=50).swapaxes(1, 2)


def _hva(mixture: Array, sources: int) -> Array:
    from ssspy.algorithm import projection_back
    from ssspy.bss.hva import HVA
    from ssspy.transform import whiten

    observed = mixture[:sources].swapaxes(1, 2)
    solver = HVA(record_loss=False, scale_restoration=False)
    separated = solver(solver.normalize_by_spectral_norm(whiten(observed)), n_iter=200)
    return projection_back(separated, reference=observed).swapaxes(1, 2)


PEERS: dict[str, Peer] = {
    "pyroomacoustics-auxiva": _pyroomacoustics("auxiva", n_iter=50),
    "pyroomacoustics-ilrma": _pyroomacoustics("ilrma", square=True, n_iter=100, n_components=2),
    "pyroomacoustics-fastmnmf2": _pyroomacoustics("fastmnmf2", n_iter=100, n_components=8),
    "ssspy-fdica": _fdica,
    "ssspy-hva": _hva,
}


def automixer(tracks: Array, rate: int) -> Array:
    """Share one gain among close tracks (track, sample) by their levels, as a desk's does."""
    powers = uniform_filter1d(np.square(tracks), rate // 20, axis=1).clip(1e-20)
    return tracks * powers / powers.sum(axis=0)


def run_peer(name: str, window_ms: float, case: Case) -> Array:
    """Return a peer's sources (sample, source). Where it crashes, it returns the mixture."""
    size = fast_size(window_ms * case.rate / 1000)
    stft = TightStft(size, size // 4)
    # The peers' floors expect the scale of an unnormalised FFT.
    mixture = stft.analyse(case.mixture.T.astype(np.float32)).astype(complex) * np.sqrt(size)
    np.random.seed(0)  # noqa: NPY002 (pyroomacoustics draws from the global state)
    try:
        with np.errstate(all="ignore"):
            separated = stft.synthesise(PEERS[name](mixture, case.sources), len(case.mixture)).T
    except np.linalg.LinAlgError:
        separated = np.zeros(1, np.float32)
    if np.isfinite(separated).all() and separated.any(axis=0).all():
        return separated
    return np.tile(case.mixture[:, :1], case.sources)
