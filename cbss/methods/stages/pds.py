"""Algorithm 1 as a stage: its settings, its operator and its start."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import count, islice

import numpy as np

from cbss.errors import ConfigError, require_choice, require_range
from cbss.methods.log_det import WarmProx
from cbss.methods.models.base import AdaptiveModel, Penalty, SourceModel
from cbss.methods.models.laplace import LaplaceIva
from cbss.methods.operators import ConsistentDemix, Demix
from cbss.methods.pds import primal_dual
from cbss.methods.problem import Estimate, Problem, Step, Whitened
from cbss.methods.scaling import project_back
from cbss.methods.stages.base import Stage
from cbss.signal import Array, Matrices
from cbss.signal.matrices import relative_change, unit_rows
from cbss.signal.stft import TightStft
from cbss.signal.threads import Threads
from cbss.signal.whitening import WHITENINGS
from cbss.signal.windows import fast_size


@dataclass(frozen=True)
class Pds(Stage):
    """Primal-dual splitting. The defaults are the paper's, and docs/configuration.md has all."""

    name = "pds"
    iterations: int = 2000
    model: SourceModel = field(default_factory=LaplaceIva)
    consistent: bool = True
    mu1: float = 1.0
    mu2: float = 1.0
    alpha: float = 1.75
    whitening: str = "zca"
    stretch: int = 1
    model_window_ms: float | None = None
    row_norm: float = 8.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("mu1", self.mu1, 1e-6, 1e6)
        require_range("mu2", self.mu2, 1e-6, 1e6)
        if self.mu1 * self.mu2 > 1 + 1e-9:
            raise ConfigError(
                f"mu1 * mu2 must be at most 1 for the loop to converge, not {self.mu1 * self.mu2:g}"
            )
        if not 0 < self.alpha < 2:
            raise ConfigError(f"alpha must be above 0 and below 2, not {self.alpha}")
        require_choice("whitening", self.whitening, WHITENINGS)
        require_range("stretch", self.stretch, 1, 8)
        require_range("row_norm", self.row_norm, 1e-3, 1e3)
        if self.model_window_ms is not None:
            require_range("model_window_ms", self.model_window_ms, 1, 1e4)

    def run(self, problem: Problem, start: Estimate | None) -> Iterator[Step]:
        """Start from the identity as the paper does, or from the stages before."""
        whitened, estimate = problem.begin(start, self.stretch, self.whitening)
        if start is not None:
            heard = project_back(estimate.demixing, estimate.mixing(), problem.reference)
            estimate = Estimate(whitened.basis, self.row_norm * unit_rows(heard))
        previous = estimate.demixing
        view = self._view(whitened.basis.stft, problem.rate)
        operator = self._operator(whitened, view, problem.signal.shape[1])
        present = problem.present(view)[..., None]
        for demixing in self.iterates(operator, previous, problem.threads, present):
            yield Estimate(whitened.basis, demixing), relative_change(demixing, previous)
            previous = demixing

    def _view(self, stft: TightStft, rate: float) -> TightStft:
        """Return the transform through which the model sees the sources."""
        if not self.consistent or self.model_window_ms is None:
            return stft
        size = min(fast_size(self.model_window_ms * rate / 1000), stft.size)
        return TightStft(size, size // 2)

    def _operator(self, whitened: Whitened, view: TightStft, length: int) -> Demix:
        unit_variance = whitened.spectrogram
        mixture = unit_variance * unit_variance.shape[1] ** -0.5  # So that ‖X‖ = 1.
        if not self.consistent:
            return Demix(mixture)
        return ConsistentDemix(mixture, whitened.basis.stft, view, length)

    def iterates(
        self, operator: Demix, demixing: Matrices, threads: Threads, present: Array | float = 1.0
    ) -> Iterator[Matrices]:
        """Yield each iteration's matrices. An adaptive model restarts the loop after each fit."""
        model = self.model
        # Without FFTs an iteration is too short to repay waking another thread.
        threads = threads if self.consistent else Threads(1)
        loop = partial(primal_dual, operator, mu2=self.mu2, alpha=self.alpha, threads=threads)
        if isinstance(model, Penalty):
            yield from loop(model, demixing, np.zeros(operator.shape, np.complex64), mu1=self.mu1)
        assert isinstance(model, AdaptiveModel)  # The loop above never ends.
        pull = len(demixing) / operator.shape[-1]
        for fit in count(1):
            penalty, dual = model.fit(operator.forward(demixing), pull, present)
            dual /= self.mu2
            mu1 = self.mu1 * 0.5 ** max(fit - model.settle_after, 0)
            steps = islice(loop(penalty, demixing, dual, mu1=mu1, prox=WarmProx), model.refit_every)
            for demixing in steps:
                yield demixing
