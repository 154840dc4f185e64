"""Cluster a section's onsets by where they come from. A restless talker gets several clusters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cbss.diarization import parameters
from cbss.diarization.direction import Direction
from cbss.diarization.features import SpatialFeatures
from cbss.diarization.onsets import scatter
from cbss.signal import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class SpatialCluster:
    """How one place sounds at the microphones, and the frames of the recording that it leads."""

    sums: Array  # (bin, cue): the cues of its points, less those of the reverberation.
    raw_sums: Array  # Without that correction, which weakens the peak of whoever talks most.
    counts: Array  # (bin,)
    frames: Array
    steadiness: float = 1.0  # The similarity of its first half to its second.

    @cached_property
    def shape(self) -> tuple[Array, Array, Array]:
        """The mean cues and each bin's power, both weighted by the trust in it, and that trust."""
        means = self.sums / (self.counts[:, None] + 1e-6)
        trust = self.counts / (self.counts + parameters.FEW_POINTS)
        return (means * trust[:, None]).ravel(), np.vecdot(means, means) * trust, trust

    @cached_property
    def direction(self) -> Direction:
        """Where the direct sound comes from."""
        return Direction.of(self.raw_sums, self.counts)

    def __add__(self, other: "SpatialCluster") -> "SpatialCluster":
        sizes = len(self.frames), len(other.frames)
        return SpatialCluster(
            sums=self.sums + other.sums,
            raw_sums=self.raw_sums + other.raw_sums,
            counts=self.counts + other.counts,
            frames=np.sort(np.append(self.frames, other.frames)),
            steadiness=float(np.dot(sizes, (self.steadiness, other.steadiness)) / sum(sizes)),
        )


Shapes = tuple[Array, Array, Array]  # The `shape` of several clusters, stacked.


def shapes_of(clusters: Sequence[SpatialCluster]) -> Shapes:
    """Stack some clusters for `similarity`."""
    means, powers, trust = zip(*(cluster.shape for cluster in clusters), strict=True)
    return np.array(means), np.array(powers), np.array(trust)


def similarity(ours: Shapes, theirs: Shapes | None = None) -> Array:
    """Return the cosine similarity of each pair of clusters, over the bins that both have."""
    theirs = theirs or ours
    norms = (ours[1] @ theirs[2].T) * (ours[2] @ theirs[1].T)
    return ours[0] @ theirs[0].T / np.sqrt(norms + 1e-12)


def find_clusters(
    features: SpatialFeatures, most: int, first: int
) -> tuple[list[SpatialCluster], Array]:
    """Return the clusters, and the weights (bin, cluster, frame) of their points.

    `first` is the section's first frame in the recording.
    """
    observations, is_onset = features.observations, features.onsets.is_onset
    if (weights := is_onset[:, None] * _initial_groups(features, most)).size:
        start = scatter(observations, weights), weights.mean(axis=0)
        weights = features.onsets.share(observations, *start, np.ones(weights.shape[1]))
    onsets = is_onset.mean(axis=0)
    leads = (weights.mean(axis=0) > parameters.LEADING * onsets) & (onsets > parameters.SOUNDING)
    is_heard = leads.sum(axis=1) >= parameters.SYLLABLE_FRAMES
    weights = weights[:, is_heard]

    cues = features.cues.swapaxes(1, 2)
    is_reverberant = features.is_reverberant[:, None].astype(np.float32)
    echo = (is_reverberant @ cues)[:, 0] / (is_reverberant.sum(axis=2) + parameters.FEW_POINTS)

    def heard_in(frames: Array, own: Array) -> SpatialCluster:
        counts = own[:, frames].sum(axis=1)
        raw_sums = (own[:, None, frames] @ cues[:, frames])[:, 0]
        sums = raw_sums - counts[:, None] * echo
        return SpatialCluster(sums=sums, raw_sums=raw_sums, counts=counts, frames=frames + first)

    clusters = []
    for own, row in zip(weights.swapaxes(0, 1), leads[is_heard], strict=True):
        a, b, c, d = (heard_in(part, own) for part in np.array_split(np.flatnonzero(row), 4))
        # The second pair is for a sound that is played again, whose halves are the same.
        halves = similarity(shapes_of([a + b, a + c]), shapes_of([c + d, b + d])).diagonal()
        clusters.append(replace(a + b + c + d, steadiness=float(halves.min())))
    return clusters, weights


def _initial_groups(features: SpatialFeatures, most: int) -> Array:
    """Group syllable-long blocks by their cues, and return whether each frame is in each group."""
    bins, cues, frames = features.cues.shape
    size = parameters.SYLLABLE_FRAMES
    count = frames // size
    is_onset = features.onsets.is_onset[:, : count * size].reshape(bins, count, size)
    blocks = features.cues[..., : count * size].reshape(bins, cues, count, size)
    sums = np.einsum("fcbt,fbt->bfc", blocks, is_onset.astype(np.float32))
    counts = is_onset.sum(axis=2, dtype=np.float32).T
    sounding = np.flatnonzero(counts.mean(axis=1) > parameters.SOUNDING * size)
    if not len(sounding):
        return np.zeros((0, frames), np.float32)
    vectors = (sums / (counts[..., None] + 1))[sounding].reshape(len(sounding), -1)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-9
    labels = np.full(count + 1, -1)
    groups = min(most, max(len(sounding) // parameters.SYLLABLES_PER_CLUSTER, 1))
    labels[sounding] = ward(vectors, groups)
    by_frame = np.repeat(labels, size)[:frames]
    return (by_frame == np.arange(labels.max() + 1)[:, None]).astype(np.float32)


def ward(vectors: Array, count: int) -> Array:
    """Return a label for each unit vector, by Ward's clustering into `count` groups."""
    costs = 1 - (vectors @ vectors.T).astype(float)
    np.fill_diagonal(costs, np.inf)
    labels, sizes = np.arange(len(vectors)), np.ones(len(vectors))
    for _ in range(len(vectors) - count):
        a, b = divmod(int(costs.argmin()), len(costs))
        joined = (sizes + sizes[a]) * costs[a] + (sizes + sizes[b]) * costs[b] - sizes * costs[a, b]
        costs[a] = costs[:, a] = joined / (sizes + sizes[a] + sizes[b])
        costs[b] = costs[:, b] = np.inf
        sizes[a] += sizes[b]
        labels[labels == b] = a
    return np.unique(labels, return_inverse=True)[1]
