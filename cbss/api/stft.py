"""The short-time Fourier transform (STFT) and the consistency projection, for users' arrays."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbss.api.arrays import checked_array, checked_integer
from cbss.errors import ConfigError, InputError
from cbss.settings.limits import LARGEST_FILTER, MOST_CHANNELS
from cbss.signal import Spectrogram
from cbss.signal.stft import TightStft


class Stft:
    """An STFT whose inverse is exact, and is also its adjoint.

    Samples are (sample, channel), as in soundfile, and spectrograms are (channel, frame, bin).
    As adjoints, ⟨stft(x), Y⟩ is the real part of `np.vdot`, with DC and Nyquist counted once and
    every other bin twice, and that equals ⟨x, istft(Y)⟩.
    For one channel, that axis may be left out of both. Results have single precision.

    Args:
        window: The size of a periodic Hann window, or any window as an array. Either one is
            made tight: it is scaled so that its squares, a hop apart, sum to one.
        hop: The samples from one frame to the next.

    Raises:
        ConfigError: The window or the hop is wrong, or together they leave gaps.
    """

    def __init__(self, window: int | ArrayLike, hop: int) -> None:
        shape: str | tuple[float, ...] = "hann"
        size = window
        if not np.isscalar(window):
            shape = tuple(checked_array("window", window, float, [["sample"]], ConfigError))
            size = len(shape)
        size = checked_integer("the window's size", size, 2, LARGEST_FILTER)
        self._transform = TightStft(size, checked_integer("hop", hop, 1, size), shape)
        self._transform.window.flags.writeable = False  # Making it refuses a window with gaps.

    def __repr__(self) -> str:
        return f"<cbss.Stft with a window of {len(self.window)} and a hop of {self.hop}>"

    @property
    def window(self) -> NDArray[np.float32]:
        """The tight window, which is used for both analysis and synthesis."""
        return self._transform.window

    @property
    def hop(self) -> int:
        """The samples from one frame to the next."""
        return self._transform.hop

    def stft(self, samples: ArrayLike) -> Spectrogram:
        """Return the spectrogram. The first frame ends with the first `hop` samples."""
        signal = checked_array("samples", samples, np.float32, [["sample", "channel"], ["sample"]])
        if signal.ndim == 2 and signal.shape[1] > max(len(signal), MOST_CHANNELS):
            raise InputError(f"samples must be (sample, channel), not {signal.shape}; transpose it")
        return self._transform.analyse(signal.T)

    def istft(self, spectrogram: ArrayLike, length: int) -> NDArray[np.float32]:
        """Return the first `length` samples of the signal whose spectrogram is nearest to this."""
        values = self._checked(spectrogram)
        longest = self._transform.longest(values.shape[-2])
        length = checked_integer(f"length, for {values.shape[-2]} frames,", length, 1, longest)
        return np.ascontiguousarray(self._transform.synthesise(values, length).T)

    def project(self, spectrogram: ArrayLike) -> Spectrogram:
        """Return the nearest spectrogram that belongs to a signal: the paper's proj."""
        values, transform = self._checked(spectrogram), self._transform
        return transform.project(values, transform.longest(values.shape[-2]), transform)

    def _checked(self, spectrogram: ArrayLike) -> Spectrogram:
        layouts = [["channel", "frame", "bin"], ["frame", "bin"]]
        values = checked_array("spectrogram", spectrogram, np.complex64, layouts)
        *_, frames, bins = values.shape
        if bins != self._transform.bins or frames < self._transform.frames(1):
            raise InputError(
                f"this Stft needs a spectrogram (channel, frame, bin) with {self._transform.bins} "
                f"bins and at least {self._transform.frames(1)} frames, not {values.shape}"
            )
        return values
