"""The update that all start-up stages share (Ono, 2011). Only their weights differ.

Given weights φ, it lowers Σₙ mean_t φₙ|yₙ|² − 2 log|det W| in every bin.
"""

from collections.abc import Callable, Iterator

import numpy as np

from cbss.methods.problem import Estimate, Problem, Step
from cbss.signal import Array, Matrices, power
from cbss.signal.elimination import factorise, solve
from cbss.signal.matrices import relative_change, unit_rows
from cbss.signal.outer import output_powers, weighted_covariances
from cbss.signal.threads import split

# Added to each covariance's diagonal, as a share of its trace and outright. It outweighs
# single-precision rounding, so that the matrices stay positive definite even in empty bins.
_RELATIVE_LOADING = 5e-7
_ABSOLUTE_LOADING = 1e-9
_ENTRIES_PER_PIECE, _FEWEST_BINS = 1 << 16, 512  # Fewer would lose to the interpreter.


def reweighted(
    problem: Problem, start: Estimate | None, weigh: Callable[[Array], Array]
) -> Iterator[Step]:
    """Improve the estimate for ever.

    `weigh` maps the sources' powers (bin, source, frame) to φ, and may overwrite them. Rows
    are kept at norm one, so each source has unit variance in each bin.
    """
    whitened, start = problem.begin(start)
    products, demixing = whitened.products, unit_rows(start.demixing)
    powers = output_powers(demixing, products)

    def step(bins: slice) -> None:
        demixing[bins] = improve(demixing[bins], weights[bins], products[bins])
        output_powers(demixing[bins], products[bins], out=powers[bins])

    pieces = split(len(demixing), max(_ENTRIES_PER_PIECE // problem.sources**3, _FEWEST_BINS))
    present = problem.present(whitened.basis.stft)
    while True:
        if problem.activity:  # What a source holds while it is silent is a leak, and no variance.
            powers *= present
        previous, demixing = demixing, demixing.copy()
        weights = np.broadcast_to(weigh(powers), powers.shape)
        problem.threads.each(step, pieces)
        yield Estimate(whitened.basis, demixing), relative_change(demixing, previous)


def improve(demixing: Matrices, weights: Array, products: Array) -> Matrices:
    """Return the matrices after one update, with rows of norm one."""
    covariances = weighted_covariances(weights, products)
    diagonal = np.einsum("ii...->i...", covariances)
    diagonal += _RELATIVE_LOADING * diagonal.sum(axis=0) + _ABSOLUTE_LOADING
    update = _both_rows if len(covariances) == 2 else _row_by_row
    return unit_rows(update(demixing, covariances))


def _row_by_row(demixing: Matrices, covariances: Array) -> Matrices:
    """Give each row in turn its best direction, the others fixed: wₙ = Vₙ⁻¹ aₙ, with A = W⁻¹."""
    factors, result = factorise(covariances), np.empty_like(demixing)
    mixing = _columns_of_inverse(demixing)
    for source, column in enumerate(mixing):
        row = solve(factors[:, :, source], column).conj()
        result[:, source] = row.T
        heard = (mixing[source:] * row).sum(axis=1)
        mixing[source + 1 :] -= (heard[1:] / heard[0])[:, None] * column  # Sherman-Morrison
    return result


def _columns_of_inverse(demixing: Matrices) -> Array:
    """Return W⁻¹ as (column, row, bin), by (WᴴW)⁻¹Wᴴ: in a whitened basis W is nearly unitary."""
    rows = np.ascontiguousarray(demixing.transpose(1, 2, 0))
    conjugates = rows.conj()
    gram = sum(left[:, None] * right for left, right in zip(conjugates, rows, strict=True))
    factors = factorise(gram + _ABSOLUTE_LOADING * np.eye(len(rows))[..., None])
    return solve(factors[:, :, None], conjugates.swapaxes(0, 1)).swapaxes(0, 1)


def _both_rows(demixing: Matrices, covariances: Array) -> Matrices:
    """Solve two sources exactly (IP2): the rows are the eigenvectors of adj(V₂) V₁."""
    ((a, b), (c, d)), ((e, f), (g, h)) = covariances.transpose(2, 0, 1, 3)
    upper, lower = h * b - f * d, e * c - g * a
    half_gap = (h * a - f * c - e * d + g * b) / 2
    root = np.sqrt(np.maximum((half_gap**2 + upper * lower).real, 0))
    result = np.empty_like(demixing)
    for source, shift in enumerate((-root, root)):
        # Two formulas give the eigenvector. Either can vanish, so take the longer.
        first, second = np.array([upper, shift - half_gap]), np.array([shift + half_gap, lower])
        row = np.where(power(first).sum(axis=0) > power(second).sum(axis=0), first, second).conj()
        # Keep the old row's phase. Equal weights define no direction: then keep the old row.
        old = demixing[:, source].T
        row *= np.exp(1j * np.angle((old * row.conj()).sum(axis=0)))
        result[:, source] = np.where(root > 1e-6 * (h * a + e * d).real, row, old).T
    return result
