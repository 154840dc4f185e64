"""The last step of the chain: a voice that is in no output is put back from the input."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from cbss.diarization.parameters import VOICED
from cbss.pipeline.applying.labelling import frame_power
from cbss.pipeline.applying.scene import Scene
from cbss.signal import Array, Signal, power
from cbss.signal.pitch import PITCHES, pitches_of
from cbss.signal.smoothing import moving_average
from cbss.signal.spans import STEP, runs
from cbss.signal.stft import Stft
from cbss.signal.windows import fast_size

_OVER_FLOOR, _OF_LOUD = 30, 0.02  # A word is over both: the room's noise, and its echo.
_KEPT = 0.05  # Of a word's power. With less in all outputs together, it is missing.
_FAR = 0.01  # An output's microphone may hear a talker this much less than another one does.
_SMOOTHING, _BRIDGE, _FEWEST_VOICED, _MARGIN = 3, 10, 3, 3  # Steps.
_SAMPLES_PER_STEP = 256
_ECHO_DECAY = 0.7  # In a step, where echo lasts 1.2 s.


@dataclass(eq=False, kw_only=True)
class Keeper:
    """Watches the `room`'s microphones, by their usual `loud` and `least` powers of a word."""

    scene: Scene
    rate: int
    room: list[int]
    loud: Array
    least: Array
    restored: list[tuple[int, int]] = field(default_factory=list)  # Each output and first sample.
    _echo: Array | float = 0.0  # What the last block left ringing.

    @classmethod
    def of(cls, scene: Scene, room: list[int], sample: Signal, rate: int) -> Self:
        """Return the keeper for a recording, from a `sample` of it."""
        floor, loud = (
            np.quantile(frame_power(sample, rate), [0.03, 0.98], axis=1)[..., None] + 1e-40
        )
        least = np.maximum(_OVER_FLOOR * floor, _OF_LOUD * loud)
        return cls(scene=scene, rate=rate, room=room, loud=loud, least=least)

    def keep(self, block: Signal, made: Array, places: Array, start: int) -> None:
        """Mend what was `made` (output, microphone, sample) of a block, at the `places`."""
        outputs, size = self.scene.outputs, round(STEP * self.rate)
        ours = [n for n, output in enumerate(outputs) if output.microphone in self.room]
        own = [outputs[n].microphone for n in ours]
        if block.shape[1] < size or not ours:
            return
        raw = _levels(block, size)
        heard = np.vstack(
            [_levels(made[n, places[n] == outputs[n].microphone], size) for n in ours]
        )
        if self.scene.dereverb:
            heard = self._with_echo(heard, start)
        said = (raw * (raw > self.least) / self.loud)[self.room]
        said[~np.isin(self.room, own)] *= _FAR
        is_missing = np.sqrt(heard / self.loud[own]).sum(axis=0) ** 2 < _KEPT * said.max(axis=0)
        for row, nearest in enumerate(self.room if is_missing.any() else ()):
            for first, last in runs(is_missing & (said.argmax(axis=0) == row), _BRIDGE):
                span = slice(max(first - _MARGIN, 0) * size, (last + _MARGIN) * size)
                if last - first < _FEWEST_VOICED or not self._is_voice(block[nearest, span]):
                    continue
                if self._is_rumble(block[nearest, first * size : last * size], nearest):
                    continue
                ranks = zip(np.equal(own, nearest), heard[:, first:last].sum(1), ours, strict=True)
                n = max(ranks)[-1]
                sources = np.where(places[n] == outputs[n].microphone, nearest, places[n])
                _fade_to(made[n, :, span], block[sources, span], size)
                self.restored.append((n, start + first * size))

    def _with_echo(self, heard: Array, start: int) -> Array:
        """Let the outputs ring on, since echo that was taken out on purpose is no lost voice."""
        echo = self._echo if start else 0.0
        for step in heard.T:
            echo = np.maximum(step, _ECHO_DECAY * echo, out=step)
        self._echo = echo
        return heard

    def _is_voice(self, samples: Array) -> bool:
        powers = power(self._stft.analyse(samples / np.abs(samples).max()))
        fits = pitches_of(powers, self.rate / self._stft.size)[1]
        return bool(np.count_nonzero(fits > VOICED) >= _FEWEST_VOICED)

    def _is_rumble(self, samples: Array, microphone: int) -> bool:
        """Say whether a sound is loud only below every voice, as a thump beside a word is."""
        stft, peak = self._stft, np.abs(samples).max() + 1e-30
        voices = slice(round(PITCHES[0] * stft.size / self.rate), None)
        levels = power(stft.analyse(samples / peak, voices)).sum(axis=1) * 2 / stft.hop
        return bool(float(levels.max()) * float(peak) ** 2 < self.least[microphone, 0] / 2)

    @cached_property
    def _stft(self) -> Stft:
        size = fast_size(2 * STEP * self.rate)
        return Stft(size, size // 2)


def _fade_to(target: Array, sound: Signal, size: int) -> None:
    edges = np.arange(target.shape[1], dtype=np.float32) / size
    target += np.minimum(np.minimum(edges, edges[::-1]), 1) * (sound - target)


def _levels(signal: Signal, size: int) -> Array:
    steps = signal[:, : signal.shape[1] // size * size].reshape(len(signal), -1, size)
    some = steps[..., :: max(size // _SAMPLES_PER_STEP, 1)]
    powers = np.einsum("cts,cts->ct", some, some, dtype=float) / some.shape[2]
    return moving_average(powers, _SMOOTHING, axis=1)
