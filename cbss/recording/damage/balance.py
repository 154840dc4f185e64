"""Track the gain of one microphone over another's.

Their balance also changes whenever another talker speaks. So only moments with the same echoes
are compared. They hold one source in one place, so a change between them is a change of gain.
"""

import numpy as np

from cbss.recording.sections import BLOCK, ChannelPair, Section
from cbss.signal import TINY, Array

FLAT_DB = 0.75  # A track within this range is flat.
SCATTERS = 20  # A head that sways before its microphone changes the balance too, but untidily.
_TURNED_DB = 2.0  # With a smaller range it is not worth a look at each frame.
_PARTNERS = 6  # Each block is compared with this many others.
_SAME_PLACE, _NEARLY_BEST = 0.2, 0.8
_ANCHORS = 120  # Earlier blocks that tie the sections together.
_STIFFNESS = 0.15  # What a change between neighbours costs, beside one comparison.
_SECTORS = 12  # Of phase. Points of one bin and sector are taken for one source.


class Balance:
    """Follows one pair of channels through the sections of a recording."""

    def __init__(self, base: int, channel: int) -> None:
        self._rows = (base, channel)
        self._anchors: ChannelPair | None = None  # With the gain taken out of their levels.
        self._seen = 0

    def extend(self, section: Section) -> tuple[Array, float]:
        """Return a smooth and a fast gain in dB by frame (NaN if unknown), and the scatter."""
        pair, frames = section.pair(*self._rows), section.spectra.shape[1]
        coarse, scatter = _track(pair, self._anchors)
        self._seen += 1
        self._anchors = _renewed(self._anchors, pair, coarse, self._seen)
        track = np.interp(np.arange(frames), BLOCK * (np.arange(len(coarse)) + 0.5) - 0.5, coarse)
        is_turned = np.ptp(coarse) > max(_TURNED_DB, SCATTERS * scatter)
        quick = _sharpened(section, self._rows, track) if is_turned else track
        return np.array([track, quick]), scatter


def _track(pair: ChannelPair, anchors: ChannelPair | None) -> tuple[Array, float]:
    """Return the steadiest gains in dB by block that fit the comparisons, and their scatter."""
    count, known = len(pair.levels), pair if anchors is None else pair.followed_by(anchors)
    likeness = np.ascontiguousarray(pair.echoes).view("f") @ known.echoes.view("f").T
    likeness[:, :count][np.abs(np.subtract.outer(*[np.arange(count)] * 2)) < 2] = 0
    # A block in which two talk at once is a little like each, and would link the two wrongly.
    best = likeness.max(axis=0)
    likeness *= likeness > _NEARLY_BEST * np.maximum(best, best[:count, None])
    partners = np.argsort(-likeness, axis=1)[:, :_PARTNERS]
    weights = np.take_along_axis(likeness, partners, 1)
    own, place = np.nonzero(weights > _SAME_PLACE)
    other, weights = partners[own, place], weights[own, place]
    if not len(own):
        return np.full(count, np.nan), FLAT_DB
    differences, certainty = _balance(pair, own, known, other)
    weights = weights * certainty

    # Least absolute errors, by reweighting. All anchors are one more block, whose gain is zero.
    steps = np.arange(count - 1)
    own, other = np.append(own, steps), np.append(np.minimum(other, count), steps + 1)
    differences = np.append(differences, np.zeros(count - 1))
    weights = np.append(weights, np.full(count - 1, _STIFFNESS))
    errors, gains = np.maximum(np.abs(differences), 1), np.zeros(size := count + 1)
    for _ in range(8):
        pull = weights / np.maximum(np.abs(errors), 0.2)
        links = np.bincount(own * size + other, pull, size**2).reshape(size, size)
        links += links.T
        system = np.diag(links.sum(axis=1) + 1e-6) - links
        forces = pull * differences
        wanted = np.bincount(own, forces, size) - np.bincount(other, forces, size)
        gains[:count] = np.linalg.solve(system[:count, :count], wanted[:count])
        errors = gains[own] - gains[other] - differences
        if np.ptp(gains[:count]) < FLAT_DB:
            break
    return gains[:count], float(np.abs(errors[: 1 - count]).mean())


def _balance(
    pair: ChannelPair, own: Array, known: ChannelPair, other: Array
) -> tuple[Array, Array]:
    """Return how the balance differs in the bins that share a source, and how well they agree."""
    agreement = np.maximum((pair.phases[own] * known.phases[other].conj()).real, 0) ** 2
    for _ in range(3):
        agreement *= agreement
    differences = pair.levels[own] - known.levels[other]
    agreement += 1e-6
    weights = agreement
    for _ in range(3):
        middle = np.vecdot(weights, differences) / (weights.sum(axis=1) + TINY)
        weights = agreement / (1 + np.square(differences - middle[:, None]))
    return middle, (weights.sum(axis=1) / agreement.sum(axis=1)) ** 2


def _renewed(
    anchors: ChannelPair | None, pair: ChannelPair, track: Array, seen: int
) -> ChannelPair:
    """Keep blocks from the whole past, each section's share falling as more are seen."""
    plain = np.argsort(-np.abs(pair.phases).mean(axis=1))[: len(track) // 2]
    fresh = plain[np.isfinite(track[plain])][:: max(len(plain) * min(seen, 6) // _ANCHORS, 1)]
    levels = pair.levels[fresh] - track[fresh, None]
    new = ChannelPair(pair.phases[fresh], levels, pair.echoes[fresh])
    both = anchors.followed_by(new) if anchors else new
    count = len(both.levels)
    kept = np.unique(np.linspace(0, count - 1, min(_ANCHORS, count)).astype(int))
    return ChannelPair(both.phases[kept], both.levels[kept], both.echoes[kept])


def _sharpened(section: Section, rows: tuple[int, int], track: Array) -> Array:
    """Refine a track frame by frame, against the balance that each bin has at each phase."""
    (base, own) = section.spectra[list(rows), :, ::2]
    (base_power, own_power) = section.powers[list(rows), :, ::2] + TINY
    bins = base.shape[1]
    sectors = (np.angle(own * base.conj()) * (_SECTORS / 2 / np.pi) + _SECTORS + 0.5).astype("i2")
    cells = (sectors % _SECTORS * bins + np.arange(bins)).ravel()
    levels = 10 * np.log10(own_power / base_power)
    salience = np.minimum(base_power / base_power.mean(axis=0), 1) ** 0.5
    weights = salience

    def by_cell(values: Array) -> Array:
        totals = np.bincount(cells, (values * weights).ravel())
        return (totals / (np.bincount(cells, weights.ravel()) + TINY))[cells].reshape(-1, bins)

    errors = levels - track[:, None]
    errors -= by_cell(errors)
    weights = salience / (1 + errors**2 / (by_cell(errors**2) + 0.1))
    errors -= by_cell(errors)
    spread, change = by_cell(errors**2) + 0.1, np.zeros(len(track))
    for _ in range(4):
        trust = salience / (spread + (errors - change[:, None]) ** 2)
        change = np.vecdot(trust, errors) / (trust.sum(axis=1) + 1)
    return track + change
