"""Algorithm 1 of Yatabe, "Consistent ICA" (2020): primal-dual splitting."""

from collections.abc import Iterator

import numpy as np

from cbss.methods.log_det import ExactProx
from cbss.methods.models.base import Penalty
from cbss.methods.operators import Demix
from cbss.methods.tiles import Tile, cut_into_tiles, whole_gradient
from cbss.signal import Matrices, Spectrogram
from cbss.signal.threads import Threads


def primal_dual(
    operator: Demix,
    penalty: Penalty,
    demixing: Matrices,
    dual: Spectrogram,
    *,
    mu1: float,
    mu2: float,
    alpha: float,
    threads: Threads,
    prox: type[ExactProx] = ExactProx,
) -> Iterator[Matrices]:
    """Minimise penalty(operator(W)) − Σ log|det W|, yielding W after each iteration.

    `demixing` is the paper's w and `dual` its y, which is updated in place. `operator` is X, or
    proj ∘ X for the consistent method, with a norm of at most one. Lines 5 to 7 run tile by
    tile, which changes nothing but their speed.
    """
    tiles = cut_into_tiles(operator, penalty, dual)
    prox_log_det = prox(mu1, threads)

    def dual_step(tile: Tile) -> None:
        z = tile.operator.forward(extrapolated[:, tile.sources])
        z += tile.dual  # line 5
        trial_dual = tile.penalty.residual(z, 1 / mu2)  # line 6
        _relax(tile.dual, trial_dual, alpha)  # line 7
        tile.gradient = tile.operator.adjoint(tile.dual)  # for the next line 4

    while True:
        gradient = whole_gradient(tiles)
        trial = prox_log_det(demixing - mu1 * mu2 * gradient)  # line 4
        extrapolated = 2 * trial - demixing
        threads.each(dual_step, tiles)
        demixing = alpha * trial + (1 - alpha) * demixing  # line 8
        yield demixing


def _relax(current: Spectrogram, trial: Spectrogram, alpha: float) -> None:
    """Set current to α·trial + (1 − α)·current, in real arithmetic. This spoils `trial`."""
    old, new = current.view(np.float32), trial.view(np.float32)
    old *= 1 - alpha
    new *= alpha
    old += new
