"""Cut the dual half of a PDS iteration into independent tiles, for threads to share."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from cbss.methods.models.base import Penalty
from cbss.methods.operators import Demix
from cbss.signal import Matrices, Spectrogram
from cbss.signal.threads import split

# Smaller tiles would fit the cache better, but lose more than that to the interpreter.
_POINTS_PER_TILE = 250_000
_FRAMES_PER_HALO = 4  # At least, so that little work is done twice.


@dataclass
class Tile:
    """Some sources in some frames: their operator, their penalty and their view of the dual."""

    sources: slice
    operator: Demix
    penalty: Penalty
    dual: Spectrogram
    gradient: Matrices  # operator.adjoint(dual)


def cut_into_tiles(operator: Demix, penalty: Penalty, dual: Spectrogram) -> list[Tile]:
    """Cut wherever the penalty allows. The cuts depend on the shapes alone."""
    sources, frames, bins = dual.shape
    source_cuts, frame_cuts = [slice(None)], [slice(None)]
    # Cuts between sources repeat no work, but an odd number would leave a core idle.
    if penalty.each_source_alone and sources % 2 == 0:
        source_cuts = [slice(source, source + 1) for source in range(sources)]
    if penalty.each_frame_alone:
        points_per_frame = bins * sources // len(source_cuts)
        most = max(_POINTS_PER_TILE // points_per_frame, _FRAMES_PER_HALO * operator.halo, 1)
        frame_cuts = split(frames, most)
    tiles = []
    for when, who in product(frame_cuts, source_cuts):
        part, view = operator.restricted(when), dual[who, when]
        tiles.append(Tile(who, part, penalty.restricted(who, when), view, part.adjoint(view)))
    return tiles


def whole_gradient(tiles: list[Tile]) -> Matrices:
    """Return the adjoint of the whole dual, which is the sum of the tiles'."""
    bins, _, channels = tiles[0].gradient.shape
    total = np.zeros((channels, channels, bins), np.complex128).transpose(2, 0, 1)
    for tile in tiles:
        total[:, tile.sources] += tile.gradient
    return total
