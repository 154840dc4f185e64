"""Separate with no turns to go by: where nobody talks alone, and for the plain default."""

from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from cbss.diarization.parameters import PLAINLY_ONE
from cbss.methods.counting import SourceCount, count_sources
from cbss.pipeline.applying.scene import Output, Scene
from cbss.pipeline.contrast import unison
from cbss.pipeline.linear.fit import Linear, learn_linear
from cbss.pipeline.material import Material
from cbss.pipeline.talkers.refining import blind_refiner
from cbss.pipeline.talkers.separated import (
    Separated,
    nearest,
    refined,
    row_powers,
    rows_heard,
)
from cbss.settings.values import DETECT, OWN
from cbss.signal.decimation import factor_for

_MOST_LINEAR, _LINEAR_IN_NOISE = 0.7, 0.15
_ROUGH_STAGES, _ROUGH_RATE = 7, 7000  # A fifth of the default chain's work.
_MOST_GATE = 0.5  # A harder mask makes speech in noise less intelligible than the linear result.


class _Fit(NamedTuple):
    """A linear filter, the microphone that each row is heard at, and what the rows hold."""

    linear: Linear
    microphones: list[int]
    counted: SourceCount


def blindly(material: Material, *, follows: bool = False) -> Separated:
    """Learn a scene from the sound alone. If it `follows`, the mixture moves with the talkers."""
    settings, kept, count = material.settings, material.channels.kept, material.count
    if count and count > len(kept) and not settings.close:
        return Separated(material=material, scene=_crowd(material, count))
    size, fit = settings.rows(len(kept)), cache(partial(_fit, material))
    if settings.close:
        count = size  # A blind count is too weak a reason to turn somebody's track down.
    elif settings.sources == DETECT:
        count = max(fit(size).counted.count, 1)

    if follows and settings.refine is not False and not settings.close:
        linear, _, counted = fit(size)
        scene = Scene(filter=linear.filter, outputs=())
        fixed = Separated(material=material, scene=scene, linear=linear, counted=counted)
        if fixed.drifts:
            count = material.count or max(counted.count_if_moving, 2)
            return replace(fixed, scene=_crowd(material, count, moves=True))
    # With no noise to cancel, spare rows follow chance and split a talker. Then their outputs
    # look noisy as well, so it is the filter without them that tells.
    if count and 1 < count < size and not fit(count).counted.needs_spare_rows:
        size = count
    linear, microphones, counted = fit(size)

    rows = sorted(counted.ranking[: count or size])  # They are in order of loudness.
    wants_refining = len(rows) < size or settings.sources == DETECT or settings.close
    scene = Scene(filter=linear.filter, outputs=tuple(Output(microphones[r], r) for r in rows))
    if wants_refining if settings.refine is None else settings.refine:
        scene = refined(material, linear.filter, linear.outputs, microphones, rows)
        scene = _with_care(scene, counted)
    return Separated(material=material, scene=scene, linear=linear, counted=counted)


def is_plainly_one(material: Material) -> bool:
    """Say whether a rough filter of the low band already shows that there is one talker alone."""
    settings = material.settings
    rough = replace(settings, stages=settings.stages[:_ROUGH_STAGES], tries=1)
    low = replace(material, settings=rough).narrowed(factor_for(material.rate, _ROUGH_RATE))
    # With more rows, one of two talkers may fill two of them.
    return unison(learn_linear(low, 2).outputs, low.rate) > PLAINLY_ONE


def _fit(material: Material, size: int) -> _Fit:
    linear = learn_linear(material, size)
    microphones = [material.channels.reference] * size
    if material.settings.ref_mic == OWN:
        microphones = nearest(row_powers(linear.filter, material), material)
    heard = rows_heard(linear, microphones, material)
    return _Fit(replace(linear, outputs=heard), microphones, count_sources(heard, material.rate))


def _with_care(scene: Scene, counted: SourceCount) -> Scene:
    """Keep some of the linear result where a mask has little to take away and much to spoil."""
    assert scene.refiner is not None
    share = max(_MOST_LINEAR * counted.is_hard, _LINEAR_IN_NOISE * counted.is_noisy)
    refiner = replace(scene.refiner, linear_share=share, gate=_MOST_GATE * counted.is_noisy)
    return replace(scene, refiner=refiner)


def _crowd(material: Material, count: int, *, moves: bool = False) -> Scene:
    """Separate by the mixture alone."""
    refiner = replace(blind_refiner(material, count), moves=moves)
    microphones = [material.channels.reference] * count
    if material.settings.ref_mic == OWN:
        taps, covariances = refiner.taps, refiner.covariances
        powers = np.einsum("mif,ijkf,mjf->km", taps, covariances, taps.conj(), optimize=True)
        microphones = nearest(powers.real, material)
    outputs = tuple(Output(microphone, talker=n) for n, microphone in enumerate(microphones))
    return Scene(refiner=refiner, outputs=outputs)
