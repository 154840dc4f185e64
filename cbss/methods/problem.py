"""What a stage is given, and what it gives back."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cbss.methods.activity import Activity
from cbss.methods.scaling import project_back
from cbss.signal import Array, Matrices, Signal, Spectrogram, power
from cbss.signal.decimation import decimate
from cbss.signal.filtering import effective_response
from cbss.signal.matrices import apply_matrices, covariance, identity, inverse, multiply
from cbss.signal.outer import outer_products
from cbss.signal.stft import TightStft
from cbss.signal.threads import Threads
from cbss.signal.whitening import whitening
from cbss.signal.windows import fast_size

_WORTH_NARROWING = 0.8
_ABSENT = 0.03  # Of a silent source's power, this much may be its echo.


@dataclass(frozen=True, eq=False)
class Basis:
    """An STFT, and the matrices that take each of its bins to unit variance and back."""

    stft: TightStft
    kind: str
    whitener: Matrices
    unwhitener: Matrices


@dataclass(frozen=True, eq=False)
class Whitened:
    """A mixture in one basis, with one channel per source."""

    basis: Basis
    spectrogram: Spectrogram

    @cached_property
    def products(self) -> Array:
        """The packed x xᴴ of every point, (bin, source², frame)."""
        return outer_products(self.spectrogram)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Demixing matrices, and the basis that they act in."""

    basis: Basis
    demixing: Matrices

    def unwhitened(self) -> Matrices:
        """Return the demixing matrices that act on the microphones, (bin, source, microphone)."""
        return multiply(self.demixing, self.basis.whitener)

    def mixing(self) -> Matrices:
        """Return how each source sounds at each microphone, (bin, microphone, source)."""
        return multiply(self.basis.unwhitener, inverse(self.demixing))

    def heard_at(self, microphone: int) -> Matrices:
        """Return the matrices that give each source as one microphone hears it."""
        return project_back(self.unwhitened(), self.mixing(), microphone)


Step = tuple[Estimate, float]  # After one iteration: the estimate, and its relative change.


@dataclass(frozen=True, eq=False)
class Problem:
    """A mixture to separate. `stft` is the first stage's."""

    signal: Signal
    rate: float
    stft: TightStft
    sources: int
    reference: int = 0
    seed: int = 0
    threads: Threads = field(default_factory=Threads)
    activity: Activity | None = None  # Without it, the problem is blind.
    _latest: dict[tuple[TightStft, str], Whitened] = field(default_factory=dict, init=False)

    def whitened(self, stft: TightStft, kind: str = "zca") -> Whitened:
        """Return the mixture in a basis. The latest is kept, as most stages share one."""
        if (stft, kind) not in self._latest:
            self._latest.clear()
            spectrogram = stft.analyse(self.signal)
            basis = Basis(stft, kind, *whitening(covariance(spectrogram), self.sources, kind))
            self._latest[stft, kind] = Whitened(basis, apply_matrices(basis.whitener, spectrogram))
        return self._latest[stft, kind]

    def present(self, stft: TightStft) -> Array:
        """Return how far each source may sound in each frame, (source, frame)."""
        frames = stft.frames(self.signal.shape[1])
        present = np.ones((self.sources, frames), np.float32)  # Spare rows may always sound.
        if self.activity:
            present[: len(self.activity.values)] = self.activity.in_frames(stft, self.rate, frames)
        return np.maximum(present, _ABSENT)

    def below(self, hertz: float | None, share: float = 1) -> "Problem":
        """Return the low band as a problem of its own, whose bins are this one's first.

        The band is doubled for as long as over `share` of the power lies above it.
        """
        size = self.stft.size
        if hertz is None or 2 * hertz > _WORTH_NARROWING * self.rate:
            return self
        if share < 1:
            spectrum = power(self.stft.analyse(self.signal[self.reference])).sum(axis=0)
            while spectrum[int(hertz * size / self.rate) :].sum() > share * spectrum.sum():
                hertz *= 2
        smaller = fast_size(2 * hertz * size / self.rate)
        if smaller > _WORTH_NARROWING * size:
            return self
        self._latest.clear()
        stft = TightStft(smaller, max(self.stft.hop * smaller // size, 1), self.stft.shape)
        signal = decimate(self.signal, size, smaller)
        return replace(self, signal=signal, rate=self.rate * smaller / size, stft=stft)

    def adopt(self, estimate: Estimate, wider: "Problem") -> Estimate:
        """Carry an estimate over from the `wider` problem whose low band this one is."""
        stft = self.stft.stretched(estimate.basis.stft.size // wider.stft.size)
        basis = self.whitened(stft, estimate.basis.kind).basis
        return Estimate(basis, multiply(estimate.unwhitened()[: stft.bins], basis.unwhitener))

    def begin(
        self, start: Estimate | None, stretch: int = 1, kind: str | None = "zca"
    ) -> tuple[Whitened, Estimate]:
        """Return the mixture and the estimate under a window `stretch` times as long.

        Without a `start` the estimate is the identity. Without a `kind` the whitening stays.
        """
        stft = start.basis.stft if start else self.stft
        kind = kind or (start.basis.kind if start else "zca")
        whitened = self.whitened(stft.stretched(stretch), kind)
        basis = whitened.basis
        if start is None:
            return whitened, Estimate(basis, identity(basis.stft.bins, self.sources))
        if stretch == 1 and kind == start.basis.kind:
            return whitened, start
        # Only with the scale and phase of a real microphone is the filter short in time.
        carried = effective_response(start.heard_at(self.reference), stft, stretch)
        return whitened, Estimate(basis, multiply(carried, basis.unwhitener))
