"""Find field recordings with known talkers, and score outputs against them."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import soundfile
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import solve, toeplitz
from scipy.optimize import linear_sum_assignment

from cbss.signal import Array

_TWICE = "speech2/sisec_live_female3_12"  # The female4 recording again, at another gain.
_GUARD_SECONDS = 0.5  # Around a spoiled span, which is not scored either.


def sdr(outputs: Array, references: Array, taps: int = 512) -> Array:
    """Return BSS Eval 3's SDR in dB, (reference, output), for any numbers of each."""
    size = next_fast_len(references.shape[1] + taps, real=True)
    spectra, energies = rfft(outputs, size), np.vecdot(outputs, outputs)
    rows = []
    for reference in rfft(references, size):
        gram = toeplitz(irfft(np.abs(reference) ** 2, size)[:taps])
        cross = irfft(reference.conj() * spectra, size)[:, :taps]
        wanted = np.vecdot(
            cross, solve(gram + (1e-12 * gram[0, 0] + 1e-30) * np.eye(taps), cross.T).T
        )
        rows.append(10 * np.log10((wanted + 1e-30) / (np.abs(energies - wanted) + 1e-20)))
    return np.array(rows)


@dataclass(frozen=True)
class FieldCase:
    """A folder with a recording and its `ref.flac`, and its line in cases.tsv."""

    folder: Path
    about: str

    @property
    def group(self) -> str:
        """The name of the folder above."""
        return self.folder.parent.name

    @property
    def kind(self) -> str:
        """The group, or for phones before their talkers the kind that they are like."""
        return "close_mics" if "phones" in self.folder.name else self.group

    @property
    def row(self) -> str:
        """The row of the table that this case counts in."""
        if self.group == "moving":
            return "reseated" if "reseated" in self.folder.name else "sway and walk"
        return self.folder.name.split("-")[0] if self.group == "damaged" else self.group

    @property
    def is_clean(self) -> bool:
        """Whether any finding would be a false one."""
        return self.row == "clean" or self.group not in ("damaged", "recorders")

    @property
    def clean_twin(self) -> Path:
        """Where the same recording is without its damage."""
        return self.folder.with_name(re.sub("^[^-]+", "clean", self.folder.name))

    @property
    def files(self) -> list[Path]:
        """The recording."""
        return sorted(self.folder.glob("mi[xc]*"))

    @cached_property
    def references(self) -> Array:
        """The talkers, (talker, sample)."""
        return soundfile.read(self.folder / "ref.flac", always_2d=True)[0].T

    @property
    def rate(self) -> int:
        """The references' rate."""
        return int(soundfile.info(self.folder / "ref.flac").samplerate)

    @property
    def talkers(self) -> int:
        """The number of references."""
        return len(self.references)

    def untouched(self) -> Array:
        """Return for each talker the microphone that they are scored against."""
        path = next(self.clean_twin.glob("mix.*")) if self.group == "damaged" else self.files[0]
        mixture = soundfile.read(path)[0].T
        return mixture if self.group == "close_mics" else mixture[[0] * self.talkers]

    def pairs(self, outputs: Array) -> tuple[Array, Array]:
        """Return the talkers that have an output, and which. Close microphones keep their order."""
        if self.kind == "close_mics" and len(outputs) == self.talkers:
            return np.arange(self.talkers), np.arange(self.talkers)
        return linear_sum_assignment(self._sdr(outputs), maximize=True)

    def gain(self, outputs: Array) -> float:
        """Return the talkers' mean gain in dB, or for separate recorders their SDR."""
        talkers, chosen = self.pairs(outputs)
        scores = self._sdr(outputs)[talkers, chosen]
        if self.group != "recorders":
            scores -= self._sdr(self.untouched())[talkers, talkers]
        return float(scores.sum() / self.talkers)

    def _sdr(self, outputs: Array) -> Array:
        time = np.arange(self.references.shape[1]) / self.rate
        is_scored = np.ones(len(time), bool)
        for start, stop in self._spoiled():
            is_scored &= (time < start - _GUARD_SECONDS) | (time > stop + _GUARD_SECONDS)
        return sdr(outputs[:, : len(time)] * is_scored, self.references * is_scored)

    def _spoiled(self) -> list[tuple[float, float]]:
        spans = [(float(a), float(b)) for a, b in re.findall(r"([\d.]+) to ([\d.]+) s", self.about)]
        if self.row == "knocks" and not spans:  # They are where it differs from its twin.
            knocked, clean = (
                soundfile.read(next(f.glob("mix.*")))[0] for f in (self.folder, self.clean_twin)
            )
            level = np.median(knocked.sum(axis=1) / (clean.sum(axis=1) + 1e-12))
            where = np.flatnonzero(np.abs(knocked - level * clean).max(axis=1) > 0.05)
            return [(time, time) for time in np.unique((where / self.rate).round(1))]
        return spans


def field_cases(folder: Path, parts: tuple[str, ...] = ()) -> list[FieldCase]:
    """Return the cases under a folder whose `<group>/<case>` has one of `parts` in it."""
    lines = (line.split("\t") for line in (folder / "cases.tsv").read_text("utf-8").splitlines())
    return [
        FieldCase(folder / name, about)
        for name, *_, about in lines
        if name != _TWICE
        and (folder / name).is_dir()
        and (not parts or any(part in name for part in parts))
    ]
