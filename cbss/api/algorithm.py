"""Algorithm 1 of "Consistent ICA", one iteration at a time, on the loop that the command runs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbss.api.arrays import checked_array, checked_integer
from cbss.api.stft import Stft
from cbss.errors import ConfigError, InputError
from cbss.methods.models.base import SourceModel
from cbss.methods.models.custom import Mask, Prox
from cbss.methods.operators import ConsistentDemix, Demix
from cbss.methods.scaling import project_back
from cbss.methods.stages import Pds
from cbss.settings.limits import MOST_CHANNELS
from cbss.settings.schema import pds_from
from cbss.signal import Matrices, Spectrogram
from cbss.signal.matrices import apply_matrices, covariance, identity, inverse, multiply
from cbss.signal.threads import Threads
from cbss.signal.whitening import whitening as whitening_matrices

# The channels' weakest principal component over their strongest, in power. Less is rounding error.
_INDEPENDENT = 1e-7


@dataclass(frozen=True, eq=False)
class _Setup:
    """What all states of one run share."""

    mixture: Spectrogram
    whitener: Matrices
    operator: Demix  # Acts on matrices in whitened coordinates.
    model: SourceModel


class PdsState:
    """The result of one iteration of `pds`. It stays valid as the loop goes on.

    Nothing is computed until it is read.

    Attributes:
        iteration: The number of iterations done, from 1.
    """

    def __init__(self, iteration: int, whitened: Matrices, setup: _Setup) -> None:
        self.iteration, self._whitened, self._setup = iteration, whitened, setup

    def __repr__(self) -> str:
        return f"<cbss.PdsState after iteration {self.iteration}>"

    @cached_property
    def demixing(self) -> Matrices:
        """The matrices W (bin, source, channel). They act on the spectrogram that was given."""
        return multiply(self._whitened, self._setup.whitener)

    @cached_property
    def separated(self) -> Spectrogram:
        """The spectrogram W x (source, frame, bin), at the scale that the source model sees."""
        return apply_matrices(self.demixing, self._setup.mixture)

    @cached_property
    def objective(self) -> float | None:
        """P(proj(W x)) − Σ log|det W| over the bins, without proj if the run has no `stft`.

        It is None if the model has no value for its penalty P.
        """
        model = self._setup.model
        if (penalty := model.value(self._setup.operator.forward(self._whitened))) is None:
            return None
        return penalty - float(np.linalg.slogdet(self.demixing).logabsdet.sum())

    def project_back(self, ref_mic: int = 1) -> Spectrogram:
        """Return the separated spectrogram as one channel hears it, counted from 1.

        The sources then sum to that channel. `Stft.istft` turns them into sound.
        """
        mixture = self._setup.mixture
        microphone = checked_integer("ref_mic", ref_mic, 1, len(mixture)) - 1
        heard = project_back(self.demixing, inverse(self.demixing), microphone)
        return apply_matrices(heard, mixture)


def pds(
    spectrogram: ArrayLike,
    model: Prox | Mask | str | Mapping[str, Any],
    *,
    stft: Stft | None = None,
    mu1: float = 1.0,
    mu2: float = 1.0,
    alpha: float = 1.75,
    whitening: str = "zca",
    start: ArrayLike | None = None,
    iterations: int | None = None,
    threads: int | None = None,
) -> Iterator[PdsState]:
    """Run primal-dual splitting (PDS), and yield the state after each iteration.

    Args:
        spectrogram: The mixture, as `Stft.stft` returns it. There is a source for each channel.
        model: Your own, or a built-in one: its name, or a mapping as in a config, such as
            {"name": "iva", "lambda": 0.5}.
        stft: The transform that made the spectrogram. With it the loop uses the consistency
            projection. Without it, this is the ordinary algorithm, and nothing else differs.
        mu1: The primal step size.
        mu2: The dual step size. The product of the two may not exceed 1.
        alpha: The relaxation, above 0 and below 2. Masks often need 1.
        whitening: "zca" or "pca" decorrelates the channels in each bin. "bin" only scales each
            bin, and "global" scales all bins alike.
        start: The first matrices (bin, source, channel), such as an earlier state's `demixing`.
            By default they are the whitening itself. The dual variable starts at zero.
        iterations: When to stop. By default the loop runs until you leave it.
        threads: How many threads to use; by default one per core. It does not change the result.

    Raises:
        ConfigError: The model or an option is wrong.
        InputError: The spectrogram or the start has a wrong shape, or cannot be used.
        DivergenceError: The iteration left the finite numbers.
    """
    options = {"model": model, "mu1": mu1, "mu2": mu2, "alpha": alpha, "whitening": whitening}
    stage = pds_from(options | {"consistent": stft is not None})
    if iterations is not None:
        iterations = checked_integer("iterations", iterations, 0, np.inf)
    if threads is not None:
        threads = checked_integer("threads", threads, 1, np.inf)
    mixture = _checked_mixture(spectrogram, stft)
    channels, frames, bins = mixture.shape

    # With the sum over frames, and not the mean, the whitened X has a norm of one.
    spread = covariance(mixture) * frames
    _require_independent(spread)
    whitener, unwhitener = whitening_matrices(spread, channels, stage.whitening)
    operator = _operator(apply_matrices(whitener, mixture), stft)
    demixing = identity(bins, channels)
    if start is not None:
        demixing = multiply(_checked_start(start, demixing.shape), unwhitener)
    setup = _Setup(mixture, whitener, operator, stage.model)
    return _states(stage, setup, demixing, iterations, threads)


def _states(
    stage: Pds, setup: _Setup, start: Matrices, iterations: int | None, threads: int | None
) -> Iterator[PdsState]:
    with Threads(threads) as pool:
        loop = stage.iterates(setup.operator, start, pool)
        for iteration in count(1) if iterations is None else range(1, iterations + 1):
            try:
                with np.errstate(all="ignore"):  # Any overflow shows in the matrices.
                    demixing = next(loop)
            except np.linalg.LinAlgError:
                raise stage.divergence(iteration) from None
            if not np.isfinite(demixing).all():
                raise stage.divergence(iteration)
            yield PdsState(iteration, demixing, setup)


def _operator(whitened: Spectrogram, stft: Stft | None) -> Demix:
    if stft is None:
        return Demix(whitened)
    transform = stft._transform
    return ConsistentDemix(whitened, transform, transform, transform.longest(whitened.shape[1]))


def _checked_mixture(spectrogram: ArrayLike, stft: Stft | None) -> Spectrogram:
    if not isinstance(stft, Stft | None):
        raise ConfigError(f"stft must be a cbss.Stft or None, not {type(stft).__name__}")
    mixture = checked_array("spectrogram", spectrogram, np.complex64, [["channel", "frame", "bin"]])
    channels, frames, _ = mixture.shape
    if not 2 <= channels <= min(frames, MOST_CHANNELS):
        raise InputError(
            f"spectrogram must be (channel, frame, bin), with 2 to {MOST_CHANNELS} channels and "
            f"at least as many frames, not {mixture.shape}"
        )
    return stft._checked(mixture) if stft else mixture


def _require_independent(spread: Matrices) -> None:
    variances = np.linalg.eigvalsh(spread.sum(axis=0))
    if variances[0] <= _INDEPENDENT * variances[-1]:
        raise InputError("a channel of the spectrogram is silent, or is a mix of the others")


def _checked_start(start: ArrayLike, shape: tuple[int, ...]) -> Matrices:
    matrices = checked_array("start", start, np.complex128, [["bin", "source", "channel"]])
    if matrices.shape != shape:
        raise InputError(f"start must be (bin, source, channel) = {shape}, not {matrices.shape}")
    return matrices
