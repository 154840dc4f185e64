"""A result as one matrix in each bin, where it is that simple."""

import numpy as np

from cbss.pipeline.result import Result
from cbss.separation.stages.demixing import IDLE_GAIN, Demixing
from cbss.separation.stages.levelling import Levelling
from cbss.separation.stages.routing import Bypass, Residual
from cbss.signal import Matrices
from cbss.signal.stft import TightStft

_LINEAR_STAGES = (Demixing, Levelling, Bypass, Residual)


def linear_filter(result: Result) -> tuple[Matrices, TightStft] | None:
    """Return the matrices (bin, track, channel of the file) that made the streamed tracks.

    There are none if a stage varies over time, or if the samples were repaired or shifted.
    """
    recording, separator = result.recording, result.separator
    is_linear = all(isinstance(stage, _LINEAR_STAGES) for stage in separator.stages)
    is_altered = recording.faults or recording.delays
    if is_altered or not is_linear or not (demixing := separator.find(Demixing)):
        return None
    levelling = separator.find(Levelling)
    gains = levelling.gains[:, 0] if levelling else np.ones(recording.channels)
    shape = (demixing.stft.bins, len(separator.outputs), recording.audio.whole.channels)
    matrices = np.zeros(shape, np.complex128)
    for row, output in zip(matrices.swapaxes(0, 1), separator.outputs, strict=True):
        if output.is_raw:
            row[:, recording.numbers[output.microphone]] = 1
        elif output.row is not None:
            weights = demixing.weights([(output.row, output.microphone)])[:, 0]
            weights *= IDLE_GAIN if output.is_idle else 1
            row[:, recording.numbers] = weights * gains[output.microphone] / gains
    return matrices, demixing.stft
