"""Find test mixtures with known sources."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from cbss.signal import Array


@dataclass(frozen=True)
class Case:
    """A mixture (sample, microphone), and its sources (sample, source) at the first microphone."""

    group: str
    name: str
    mixture: Array
    references: Array
    rate: int

    @property
    def sources(self) -> int:
        """The number of sources."""
        return int(self.references.shape[1])


def corpus_cases(folder: Path, groups: tuple[str, ...] = ()) -> list[Case]:
    """Read every `<group>/<case>/mix.wav` that has a `ref.flac` or `ref.wav` beside it."""
    cases = []
    for path in sorted(folder.resolve().rglob("mix.wav")):
        references = [p for p in map(path.with_name, ("ref.flac", "ref.wav")) if p.exists()]
        group = path.parents[1].name
        if references and (not groups or group in groups):
            mixture, rate = soundfile.read(path)
            cases.append(
                Case(group, path.parent.name, mixture, soundfile.read(references[0])[0], rate)
            )
    return _distinct(cases)


def sisec_cases(folder: Path) -> list[Case]:
    """Mix SiSEC's source images as the paper does.

    It takes the speech in live stereo recordings and in the three-microphone set, and sums
    the first two or three images, one for each microphone.
    """
    images: dict[Path, dict[int, Path]] = defaultdict(dict)
    for path in sorted(folder.rglob("*_sim_*.wav")):
        if match := re.fullmatch(r"([^.].*male.*)_sim_(\d+)", path.stem):
            images[path.with_name(match[1])][int(match[2])] = path
    cases = []
    for name, paths in images.items():
        info = soundfile.info(paths[min(paths)])
        wanted = range(1, info.channels + 1)
        is_in_paper = (info.channels == 2 and "liverec" in name.name) or (
            info.channels == 3 and "inst" not in name.name
        )
        if is_in_paper and all(number in paths for number in wanted):
            heard = np.array([soundfile.read(paths[number])[0] for number in wanted])
            group = f"sisec{info.channels}"
            cases.append(
                Case(group, name.name, heard.sum(axis=0), heard[..., 0].T, info.samplerate)
            )
    return _distinct(cases)


def is_same_sound(one: Array, other: Array) -> bool:
    """Say whether two mixtures differ only in gain, as SiSEC's female3 and female4 do."""
    if one.shape != other.shape or not np.ptp(one):
        return False
    return bool(np.vdot(one, other) ** 2 > 0.9999 * np.vdot(one, one) * np.vdot(other, other))


def _distinct(cases: list[Case]) -> list[Case]:
    return [
        case
        for n, case in enumerate(cases)
        if not any(is_same_sound(case.mixture, later.mixture) for later in cases[n + 1 :])
    ]
