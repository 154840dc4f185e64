"""Per-bin matrices as a filter on signals: on a finer grid, and on a stream."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from cbss.signal import Matrices, Signal, Spectrogram
from cbss.signal.stft import TightStft
from cbss.signal.streams import rechunk
from cbss.signal.threads import Threads

_STREAM_SAMPLES = 1 << 16  # Per channel and step: enough to hide the interpreter, and no more.


def effective_response(matrices: Matrices, stft: TightStft, factor: int) -> Matrices:
    """Return what analysing, multiplying and synthesising really does, on a finer grid.

    Averaged over a hop, it is the convolution with the matrices' inverse FFT, repeated and
    tapered by the window's autocorrelation. The result has `factor` times the FFT size.
    """
    if factor == 1:
        return matrices
    size = stft.size
    taper = np.fft.irfft(np.abs(np.fft.rfft(stft.window.astype(float), 2 * size)) ** 2)
    taper = (taper / taper[0])[:, None, None]
    taps = np.fft.irfft(matrices, size, axis=0)
    response = np.zeros((factor * size, *matrices.shape[1:]))
    response[:size] = taps * taper[:size]
    response[-size:] = taps * taper[size:]
    return np.fft.rfft(response, axis=0)


def filter_stream(
    blocks: Iterable[Signal],
    shape: tuple[int, int],
    stft: TightStft,
    transform: Callable[[Spectrogram], Spectrogram],
    threads: Threads | None = None,
) -> Iterator[Signal]:
    """Yield synthesise(transform(analyse(signal))) for a signal of this `shape`, in pieces.

    `transform` must treat each frame alone. How the input is cut into blocks does not change
    a bit of the output.
    """
    channels, length = shape
    padding = np.zeros((channels, stft.frames(length) * stft.hop - length), np.float32)
    step = stft.hop * max(_STREAM_SAMPLES // stft.size, 4) * 2

    def overlapping() -> Iterator[Signal]:
        padded = np.zeros((channels, stft.margin), np.float32)
        for chunk in rechunk(chain(blocks, [padding]), step):
            padded = np.concatenate([padded[:, padded.shape[1] - stft.margin :], chunk], axis=1)
            yield padded

    def work(padded: Signal) -> Signal:
        return stft.synthesise_padded(transform(stft.analyse_padded(padded)))

    overlap: Signal | float = 0.0
    position = -stft.margin
    for output in (threads or Threads()).map(work, overlapping()):
        count = output.shape[-1] - stft.margin
        output[..., : stft.margin] += overlap
        overlap = output[..., count:]
        ready = output[..., max(-position, 0) : min(count, length - position)]
        position += count
        if ready.size:
            yield ready
