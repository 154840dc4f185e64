"""No track is made worse than it came: one that is already clean passes through."""

from dataclasses import replace

import numpy as np

from cbss.pipeline.applying.labelling import Track
from cbss.pipeline.applying.scene import Scene
from cbss.pipeline.material import Material

# A separation that changes so little of a track does as much harm as good. One by powers is milder.
_LITTLE, _LITTLE_BLEED = 10**-2.1, 10**-3.5


def spared(
    scene: Scene, material: Material, tracks: tuple[Track, ...]
) -> tuple[Scene, tuple[Track, ...]]:
    """Return the scene and the tracks, with the clean ones left alone."""
    outputs, result = list(scene.outputs), list(tracks)
    suspects = [
        n
        for n, (output, track) in enumerate(zip(outputs, tracks, strict=True))
        if not (output.is_raw or track.has_bleed)
    ]
    if not suspects:
        return scene, tracks
    made = scene.hear(material.signal, material.threads, material.activity)
    for n in suspects:
        raw = material.signal[outputs[n].microphone]
        change = np.square(raw - made[n]).sum() / np.square(raw).sum()
        if change < (_LITTLE_BLEED if scene.bleed else _LITTLE):
            outputs[n] = replace(outputs[n], is_raw=True)
            result[n] = replace(tracks[n], isolation_db=tracks[n].isolation_before_db)
    return replace(scene, outputs=tuple(outputs)), tuple(result)
