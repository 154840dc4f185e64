"""What the stages of a chain hand to each other."""

from functools import cached_property

from cbss.methods.scaling import project_back
from cbss.signal import Array, Matrices, Signal
from cbss.signal.filtering import effective_response
from cbss.signal.matrices import apply_matrices, covariance, identity, inverse, multiply
from cbss.signal.outer import outer_products
from cbss.signal.stft import Stft
from cbss.signal.threads import Threads
from cbss.signal.whitening import whitening


class Whitened:
    """A mixture under one STFT, reduced to one channel per source, with unit variance."""

    def __init__(self, signal: Signal, stft: Stft, sources: int, kind: str) -> None:
        spectrogram = stft.analyse(signal)
        self.whitener, self.unwhitener = whitening(covariance(spectrogram), sources, kind)
        self.spectrogram = apply_matrices(self.whitener, spectrogram)

    @cached_property
    def products(self) -> Array:
        """The packed x xᴴ of every point, (bin, source², frame)."""
        return outer_products(self.spectrogram)


class Workspace:
    """One mixture and its current demixing matrices, which act on `whitened`."""

    def __init__(
        self,
        signal: Signal,
        rate: int,
        stft: Stft,
        *,
        sources: int,
        reference: int,
        seed: int,
        threads: Threads,
    ) -> None:
        self.signal, self.rate, self.stft = signal, rate, stft
        self.sources, self.reference = sources, reference
        self.seed, self.threads = seed, threads
        self.demixing = identity(stft.bins, sources)
        self.is_fresh = True  # No stage has run yet.
        self.before_last: tuple[Stft, Matrices] | None = None  # `heard`, before the last stage.
        self._kind = "zca"
        self._whitened: Whitened | None = None

    @property
    def whitened(self) -> Whitened:
        """The mixture as the current stage sees it."""
        if self._whitened is None:
            self._whitened = Whitened(self.signal, self.stft, self.sources, self._kind)
        return self._whitened

    def unwhitened_demixing(self) -> Matrices:
        """Return the demixing matrices that act on the microphones, (bin, source, microphone)."""
        return multiply(self.demixing, self.whitened.whitener)

    def mixing(self) -> Matrices:
        """Return how each source sounds at each microphone, (bin, microphone, source)."""
        return multiply(self.whitened.unwhitener, inverse(self.demixing))

    def heard(self) -> Matrices:
        """Return the matrices that give each source as the reference microphone hears it."""
        return project_back(self.unwhitened_demixing(), self.mixing(), self.reference)

    def release(self) -> None:
        """Free the spectrograms."""
        self._whitened = None

    def reframe(self, stretch: int = 1, kind: str = "zca") -> None:
        """Carry the estimate to a window `stretch` times as long, under another whitening."""
        if stretch == 1 and kind == self._kind:
            return
        # Only with the scale and phase of a real microphone is the filter short in time.
        carried = None if self.is_fresh else effective_response(self.heard(), self.stft, stretch)
        self.stft, self._kind, self._whitened = self.stft.stretched(stretch), kind, None
        if carried is None:
            self.demixing = identity(self.stft.bins, self.sources)
        else:
            self.demixing = multiply(carried, self.whitened.unwhitener)
