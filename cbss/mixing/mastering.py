"""Bring a mix to its loudness, under a true-peak ceiling, as the encoded file will have them.

The limiter takes some loudness away, and a lossy encoder changes both figures. So the file is
written, read back and measured, and written again if it misses. That is first done on excerpts,
so that a long episode is seldom encoded twice.
"""

import errno
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cbss.files.audio_out import Encoding
from cbss.files.episode import write_episode
from cbss.files.inputs import open_audio
from cbss.mixing.mix import CEILING_DB, FrameSpan, Mix
from cbss.recording.stream import Progress
from cbss.signal import Signal
from cbss.signal.limiter import limited, metered, soft_clipped
from cbss.signal.loudness import FRAMES_PER_SECOND, frame_size, integrated_loudness, weighted_powers
from cbss.signal.resampling import at_rate

_MARGIN_DB = 0.15  # Meters of the true peak differ by up to this much.
_LOSSY_MARGIN_DB = 0.5  # An encoder's highest overshoot is seldom in the excerpts.
_CLIPPED_MARGIN_DB = 0.3  # Clipping adds sound near half the sample rate, where meters differ most.
_EXCERPTS, _EXCERPT_FRAMES = 40, 2 * FRAMES_PER_SECOND
_TOLERANCE_LU = 0.15
_MOST_TRIES = 12
_LEAST_SLOPE = 0.3  # Loudness per dB of gain. Below it, more gain mostly turns up the pauses.


@dataclass(frozen=True, kw_only=True)
class Master:
    """How the mix is driven into the limiter, and what was measured in the file that this gave."""

    gain_db: float
    ceiling_db: float
    is_clipped: bool = False  # The last resort, if the limiter alone cannot reach the loudness.
    loudness: float = np.nan
    true_peak_db: float = np.nan

    def warnings(self, wanted: float) -> Iterator[str]:
        """Say where the file misses what was asked for, or pays for it."""
        if self.is_clipped:
            yield (
                f"to reach {self.loudness:.1f} LUFS the peaks were clipped, so the sound may be "
                "distorted; listen to it, or ask for a lower --loudness"
            )
        if abs(self.loudness - wanted) > 2 * _TOLERANCE_LU:
            yield f"the loudness is {self.loudness:.1f} LUFS, since {wanted:g} was out of reach"
        if self.true_peak_db > CEILING_DB:
            yield f"the encoder left a true peak of {self.true_peak_db:.1f} dBTP; use .flac or .wav"


@dataclass(frozen=True, eq=False)
class Mastering:
    """Writes a mix to `path`."""

    mix: Mix
    form: Encoding
    path: Path
    progress: Progress

    def write(self, loudness: float) -> Master:
        """Write the whole mix at this loudness, and return what the file has."""
        powers = self.mix.powers
        gain = loudness - integrated_loudness(powers)
        margin = _MARGIN_DB + (_LOSSY_MARGIN_DB if self.form.lossy else 0)
        master = Master(gain_db=gain, ceiling_db=CEILING_DB - margin)
        if len(powers) > 2 * _EXCERPTS * _EXCERPT_FRAMES:
            starts = np.linspace(0, len(powers) - _EXCERPT_FRAMES, _EXCERPTS).astype(int)
            own = integrated_loudness(powers[np.add.outer(starts, range(_EXCERPT_FRAMES))].ravel())
            spans = [(n, n + _EXCERPT_FRAMES) for n in (starts + self.mix.span[0]).tolist()]
            if np.isfinite(own):
                master = self._settled(spans, own + gain, master, _TOLERANCE_LU / 3)
        return self._settled([self.mix.span], loudness, master, _TOLERANCE_LU)

    def _settled(
        self, spans: Sequence[FrameSpan], loudness: float, start: Master, tolerance: float
    ) -> Master:
        """Write some spans until they have the loudness, and their peak is low enough."""
        master, slope = self._tried(spans, start), 1.0
        for _ in range(_MOST_TRIES):
            miss, overshoot = loudness - master.loudness, master.true_peak_db - CEILING_DB
            change = replace(master, gain_db=master.gain_db + miss / max(slope, _LEAST_SLOPE))
            if overshoot > -_MARGIN_DB / 2:
                change = replace(change, ceiling_db=master.ceiling_db - overshoot - 2 * _MARGIN_DB)
            elif abs(miss) <= tolerance:
                break
            elif miss > _TOLERANCE_LU and slope < _LEAST_SLOPE and not master.is_clipped:
                ceiling = master.ceiling_db - _CLIPPED_MARGIN_DB
                change = Master(gain_db=start.gain_db, ceiling_db=ceiling, is_clipped=True)
            before, master, slope = master, self._tried(spans, change), 1.0
            if (master.ceiling_db, master.is_clipped) == (before.ceiling_db, before.is_clipped):
                slope = (master.loudness - before.loudness) / (master.gain_db - before.gain_db)
        return master

    def _tried(self, spans: Sequence[FrameSpan], master: Master) -> Master:
        """Write some spans, and measure the file."""
        mix, rate, gain = self.mix, self.form.rate, np.float32(10 ** (master.gain_db / 20))
        length = round(mix.length_of(spans) * rate / mix.rate)
        blocks = mix.blocks(spans)
        if rate != mix.rate:
            blocks = at_rate(blocks, mix.channels, mix.rate, rate, length)
        blocks = (gain * block for block in blocks)
        if master.is_clipped:
            blocks = (soft_clipped(block, master.ceiling_db) for block in blocks)
        blocks = limited(blocks, rate, master.ceiling_db)
        write_episode(
            self.path, self._counted(blocks, 0, length), replace(self.form, length=length)
        )

        with open_audio([self.path], self.path.parent) as written:
            blocks, peaks = self._counted(written.blocks(), length, length), list[float]()
            powers = weighted_powers(metered(blocks, rate, peaks), rate)
            if written.warnings or len(powers) < length // frame_size(rate):
                raise OSError(errno.EIO, "the audio could not be written whole")
        return replace(master, loudness=integrated_loudness(powers), true_peak_db=max(peaks))

    def _counted(self, blocks: Iterator[Signal], done: int, length: int) -> Iterator[Signal]:
        """Report the progress in seconds, over the writing and the reading of `length` samples."""
        for block in blocks:
            done += block.shape[1]
            self.progress(min(done, 2 * length) // self.form.rate, 2 * length // self.form.rate)
            yield block
