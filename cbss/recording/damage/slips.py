"""A few samples lost or gained on one channel, after which every echo comes early or late."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cbss.recording.damage.base import Inspector, Report
from cbss.recording.damage.declipping import fill
from cbss.recording.damage.splices import filling_near, turning_point
from cbss.recording.findings import SLIPS, Finding
from cbss.recording.sections import BLOCK, ChannelPair, Section
from cbss.recording.stream import AudioStream
from cbss.signal import Array, Signal
from cbss.signal.spans import runs
from cbss.signal.streams import spans_in

_REMEMBERED = 40  # Blocks of the section before, for a slip near the border.
_FEWEST = 4  # Blocks on each side.
_COHERENT = 2.5  # Times chance. A slip in the middle halves what two microphones seem to share.
_SAME_ROOM = 0.3  # The likeness of the two sides once the slip is undone,
_SHIFTED = 0.6  # and the most that they may have without, as a share of that.
_CHANCE = 5.3
_SAME_BALANCE_DB = 4
# Around the direct sound, any two talkers match after some shift. One talker also matches by this
# much in the echoes that come over so many lags (0.1 ms each) earlier or later.
_SAME_ECHOES, _NEAR_LAGS = 0.2, 40
_LEANING = 0.001  # Seconds. Somebody who leans towards a close microphone shifts it by less.
_MOST_PER_SECTION = 8
_SEARCH_SECONDS = 1.5  # To each side, for the very sample.
_WITNESSES = 3  # Other microphones that help to fill the hole.


@dataclass(frozen=True)
class _Jump:
    channel: int
    base: int
    time: float
    early: int  # Samples by which the channel now runs ahead of the base.


class Slips(Inspector):
    """Looks for a moment after which the room's echoes are the same, but shifted."""

    def __init__(self, audio: AudioStream) -> None:
        super().__init__(audio)
        self._jumps: list[_Jump] = []
        self._padding = np.zeros(self.channels, int)
        self._past: dict[tuple[int, int], ChannelPair] = {}

    def sample(self, chunk: Signal, start: int) -> None:
        """Count the zeros at the end, with which a channel that lost samples is padded."""
        if chunk.shape[1] > 1:
            self._padding = np.argmax(chunk[:, : -self.rate // 8 : -1] != 0, axis=1)

    def listen(self, section: Section) -> None:
        """Compare each channel with the first that hears the room."""
        live = np.flatnonzero(section.coherence.max(axis=1) > _COHERENT).tolist()
        past, self._past = self._past, {}
        for channel in live[1:]:
            pair = (live[0], channel)
            new = section.pair(*pair)
            both = past[pair].followed_by(new) if pair in past else new
            echoes, remembered = both.echoes.copy(), len(both.echoes) - len(new.echoes)
            for _ in range(_MOST_PER_SECTION):
                if not (slip := _largest_slip(echoes, remembered - 3 * _FEWEST)):
                    break
                block, cycles = slip
                turn = np.exp(2j * np.pi * cycles * np.arange(echoes.shape[1]))
                if not _is_one_source(both, echoes, block, turn):
                    break
                echoes[:block] *= turn
                seconds = cycles / section.hertz
                is_leaning = abs(seconds) < _LEANING and section.is_close
                if (early := round(seconds * self.rate)) and not is_leaning:
                    time = section.time((block - remembered) * BLOCK)
                    self._jumps.append(_Jump(channel, live[0], time, early))
            kept = (part[-_REMEMBERED:].copy() for part in (both.phases, both.levels, echoes))
            self._past[pair] = ChannelPair(*kept)

    def report(self, microphones: list[int]) -> Report:
        """Say which channel slipped at each jump, and find the moment by reading it again."""
        jumps = [j for j in self._jumps if j.channel in microphones and j.base in microphones]
        jumps.sort(key=lambda jump: jump.time)
        reach, findings = round(_SEARCH_SECONDS * self.rate), []
        starts = [max(round(jump.time * self.rate) - reach, 0) for jump in jumps]
        windows = spans_in(self.audio.blocks(), ((start, start + 2 * reach) for start in starts))
        for jump, start, samples in zip(jumps, starts, windows, strict=True):
            rough = turning_point(samples[[jump.channel, jump.base]], jump.early, self.rate)
            pair, count = [jump.channel, jump.base], abs(jump.early)
            # The channel that runs behind has gained samples, or else the other has lost some.
            filling = filling_near(samples[pair[jump.early > 0]], rough, count, self.rate)
            near = (other for other in jumps if abs(other.time - jump.time) < 2)
            alike = [other for other in near if abs(other.early - jump.early) <= 1]
            if len(microphones) > 2:
                is_base = len(alike) > 1
                if is_base and jump != alike[0]:
                    continue
            elif (padded := self._padding[pair] == count).any():
                is_base = bool(padded[1])
            else:  # Samples are lost more often than gained.
                is_base = (jump.early < 0) == (filling is None)
            time = (start + (filling or rough)) / self.rate
            kind = "lost samples" if (jump.early < 0) == is_base else "extra samples"
            findings.append(Finding(kind, pair[is_base], time, time, count))
        return Report(findings, dict.fromkeys(SLIPS, partial(self._mend, microphones)))

    def _mend(
        self, microphones: list[int], samples: Signal, start: int, slips: list[Finding]
    ) -> None:
        """Fill the silence that putting a channel in step leaves, at the slip or at the end."""
        for slip in slips:
            at = (slip.start * self.rate if SLIPS[slip.kind] > 0 else self.length) - start
            if -self.rate < at < samples.shape[1] + self.rate:
                rows = [slip.channel, *[n for n in microphones if n != slip.channel][:_WITNESSES]]
                is_hole = np.zeros((len(rows), samples.shape[1]), bool)
                for first, last in runs(samples[slip.channel] == 0):
                    is_long = 0 <= last - first - slip.amount <= 2  # Its neighbours may be 0 too.
                    is_hole[0, first:last] = is_long and abs(first - at) < self.rate
                samples[rows] = fill(samples[rows], is_hole, self.rate)


def _largest_slip(echoes: Array, earliest: int) -> tuple[int, float] | None:
    """Return the first block after a slip past `earliest`, and the slip in cycles per bin."""
    if len(echoes) < 2 * _FEWEST:
        return None
    sums = np.cumsum(echoes, axis=0)
    before = sums[_FEWEST - 1 : -_FEWEST]
    after = sums[-1] - before
    norms = np.sqrt(np.vecdot(before, before).real * np.vecdot(after, after).real) + 1e-9
    unshifted = np.vecdot(before, after).real
    doubtful = np.flatnonzero(unshifted < _SHIFTED * norms)
    doubtful = doubtful[doubtful >= earliest]
    if not len(doubtful):
        return None
    size = 2 << echoes.shape[1].bit_length()
    shifted = np.fft.irfft(after[doubtful] * before[doubtful].conj(), size) * (size / 2)
    best = (shifted.max(axis=1) - unshifted[doubtful]).argmax()
    row, peak = doubtful[best], shifted[best].max()
    least = max(_SAME_ROOM, _CHANCE / np.sqrt(echoes.shape[1]))  # A low rate has few bins.
    if peak < least * norms[row] or unshifted[row] > _SHIFTED * peak:
        return None
    fine = np.fft.irfft(after[row] * before[row].conj(), 16 * size)
    return int(row) + _FEWEST, -((fine.argmax() / len(fine) + 0.5) % 1 - 0.5)


def _is_one_source(pair: ChannelPair, echoes: Array, block: int, turn: Array) -> bool:
    """Say whether both sides of a slip have the same far echoes and one level difference.

    A change of talker gives neither.
    """
    sides = (echoes[:block] * turn, echoes[block:])
    first, second = (np.fft.irfft(side.sum(axis=0))[_NEAR_LAGS:-_NEAR_LAGS] for side in sides)
    if first @ second < _SAME_ECHOES * np.linalg.norm(first) * np.linalg.norm(second):
        return False
    trust = np.abs(pair.phases) ** 2 + 1e-9
    balances = np.split(np.average(pair.levels, axis=1, weights=trust), [block])
    before, after = (
        np.average(own, weights=np.maximum((side @ other.sum(axis=0).conj()).real, 1e-9) ** 2)
        for own, side, other in zip(balances, sides, sides[::-1], strict=True)
    )
    return bool(abs(before - after) < _SAME_BALANCE_DB)
