"""What the separation step hands on, and the steps that its two starts share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cbss.diarization.parameters import IN_UNISON
from cbss.methods.counting import SourceCount
from cbss.pipeline.applying.filter import Filter
from cbss.pipeline.applying.scene import Output, Scene, rows_at
from cbss.pipeline.contrast import contrast, drifts, unison
from cbss.pipeline.linear.fit import Linear
from cbss.pipeline.material import Material
from cbss.pipeline.talkers.refining import guided_refiner
from cbss.signal import Array, Signal, power
from cbss.signal.assignment import best_orders
from cbss.signal.matrices import apply_matrices

CLEAR = 0.82  # Above this contrast, nobody moves enough to matter.


@dataclass(frozen=True, eq=False, kw_only=True)
class Separated:
    """A scene, and what it is judged by.

    After a blind start, `counted` is what the linear filter's outputs were found to hold.
    """

    scene: Scene
    material: Material
    linear: Linear | None = None
    counted: SourceCount | None = None

    @cached_property
    def contrast(self) -> float | None:
        """That of the linear outputs with a source. A mask would raise that of any result."""
        if not (self.linear and self.counted and self.scene.filter):
            return None
        outputs = self.linear.outputs[self.counted.judged]
        return contrast(outputs, self.material.rate) if len(outputs) > 1 else 1.0

    @property
    def drifts(self) -> bool:
        """Whether somebody moved all the time, and the linear filter fell short for that."""
        if not (self.linear and self.counted) or (self.contrast or 1) > CLEAR:
            return False
        return drifts(self.linear.outputs[self.counted.judged], self.material.rate)

    @property
    def has_several(self) -> bool:
        """Whether a blind start came upon more than one source, or was told that there are."""
        if not (self.linear and self.counted):
            return True
        pair = self.linear.outputs[self.counted.judged[:2]]
        return self.counted.count > 1 and unison(pair, self.material.rate) < IN_UNISON


def rows_heard(linear: Linear, microphones: list[int], material: Material) -> Signal:
    """Return each row of a filter as its microphone hears it."""
    if set(microphones) == {linear.filter.reference} and not material.settings.close:
        return linear.outputs
    scene = Scene(
        filter=linear.filter, outputs=rows_at(microphones), is_close=material.settings.close
    )
    return scene.hear(material.signal, material.threads)


def refined(
    material: Material, linear: Filter, heard: Signal, microphones: list[int], rows: list[int]
) -> Scene:
    """Return the scene that refines some `rows`. All rows are `heard` at their `microphones`."""
    if material.settings.oversample > 1 and linear.stft.size == 4 * linear.stft.hop:
        # Half the frames will do: the mixture takes up the little that then leaks.
        linear = replace(linear, stft=replace(linear.stft, hop=2 * linear.stft.hop))
    return Scene(
        filter=linear,
        refiner=guided_refiner(material, heard, rows, microphones),
        rows_at=tuple(microphones),
        outputs=tuple(Output(microphones[row], talker=n) for n, row in enumerate(rows)),
    )


def with_all_channels(part: Separated) -> Separated:
    """Give every sound that is on no microphone an output, and every close microphone too.

    Close microphones keep their order, and one that nobody owns is turned down.
    """
    scene, channels, settings = part.scene, part.material.channels, part.material.settings
    if not settings.close:
        passed = [Output(c, is_raw=True) for c in channels.passed if settings.is_for_everybody]
        return replace(part, scene=replace(scene, outputs=(*scene.outputs, *passed)))
    outputs = {channel: Output(channel, is_raw=True) for channel in channels.tracks}
    outputs |= {
        channel: Output(channel, n, is_idle=True) for n, channel in enumerate(scene.rows_at)
    }
    outputs |= {output.microphone: output for output in scene.outputs}
    return replace(part, scene=replace(scene, outputs=tuple(outputs.values()), is_close=True))


def nearest(powers: Array, material: Material) -> list[int]:
    """Return each source's nearest microphone, from its powers (source, microphone).

    Close microphones have one source each. Otherwise their gains are taken out as far as they
    show: by what each hears of all sources.
    """
    kept = material.channels.kept
    levels = np.log(powers[:, kept] + 1e-30)
    if material.settings.close:
        return [kept[n] for n in best_orders(levels[None])[0]]
    return [kept[n] for n in (levels - levels.mean(axis=0) / 2).argmax(axis=1)]


def row_powers(linear: Filter, material: Material) -> Array:
    """Return the power of each row at each microphone."""
    bins = slice(*(int(hertz * linear.stft.size / material.rate) for hertz in (100, 4000)))
    spectra = linear.stft.analyse(material.signal, bins)
    powers = power(apply_matrices(linear.demixing[bins], spectra)).sum(axis=1) * linear.trust[bins]
    return np.einsum("nf,fmn->nm", powers, power(linear.mixing[bins]))
