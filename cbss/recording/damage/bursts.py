"""Knocks and wind: loud, deep noise that is made at a microphone and not in the room."""

import numpy as np

from cbss.recording.damage.base import Inspector, Report, joined
from cbss.recording.findings import Finding
from cbss.recording.sections import Section
from cbss.signal import Array, power
from cbss.signal.pitch import CLEARLY_VOICED, pitches_of
from cbss.signal.spans import runs

_RUMBLE, _DEEP, _MIDDLE = (20, 70), (20, 400), (800, 4000)  # Hz
_BEYOND_DB = 9  # Over the most that a source in the room favours one microphone.
_CAUTION = 1.5  # A talker close to a microphone leads by more at some moments than at most.
_EDGE_DB = 4  # Where such a burst begins and ends.
_AUDIBLE_DB = {"knock": 7, "wind": -6}  # Beside the usual level of speech.
_LOUDEST_DB = 8  # Over nearly all other frames, for a knock that reaches every microphone.
_RUMBLE_SHARE = 0.015  # A voice has less of its power below 70 Hz.
_SHARED = 0.6  # A burst whose coherence with another microphone is above this is a source.
_IN_THE_ROOM = 0.45  # Wind is like another microphone's sound by up to 0.3.
_POOLED = 8  # Bins.
_LONGEST_KNOCK = 0.35
_MOST_PER_SECOND = 0.7  # More are a drum.
_MARGINS = {"knock": (0.03, 0.15), "wind": (0.15, 0.15)}  # Seconds before and after.


class Bursts(Inspector):
    """Looks for deep sound that one microphone does not share. `Bangs` finds what they share."""

    def listen(self, section: Section) -> None:
        """Note the bursts on the channels that hear the room."""
        live = np.flatnonzero(section.coheres)
        if len(live) < 2:
            return
        rumble, deep, middle = (
            section.powers[..., section.band(*band)].sum(axis=2)[live] + 1e-12
            for band in (_RUMBLE, _DEEP, _MIDDLE)
        )
        usual = np.quantile(deep, 0.7, axis=1, keepdims=True)
        # Rumble far below the voices counts as none, so that a quiet one is no burst.
        deep_db, rumble_db = 10 * np.log10(np.array([deep, rumble + 0.003 * usual]) / usual)
        middle_db = 10 * np.log10(middle / np.quantile(middle, 0.7, axis=1, keepdims=True))
        is_alive = (deep_db > -70).all(axis=0)
        if not is_alive.any():
            return
        for row, channel in enumerate(live.tolist()):
            bands = (deep_db, rumble_db, middle_db)
            deeper, rumbling, favour = (_lead(band, row, is_alive) for band in bands)
            common, most = np.quantile(favour[is_alive], [0.7, 0.9])
            excess = np.maximum(deeper, rumbling - 1) - common
            loudness = deep_db[row] - np.quantile(deep_db[row], 0.93)
            is_odd = (is_alive & (excess > _EDGE_DB)) | (loudness > _LOUDEST_DB)
            found = []
            for first, last in runs(is_odd, bridge=2):
                frames = slice(first, last)
                kind = "knock" if (last - first) * section.step <= _LONGEST_KNOCK else "wind"
                if (
                    deep_db[row, frames].max() < _AUDIBLE_DB[kind]
                    or rumble[row, frames].sum() < _RUMBLE_SHARE * deep[row, frames].sum()
                    or _is_voice(section, channel, frames, kind)
                    or _shared(section, channel, frames) > _SHARED
                ):
                    continue
                is_loud = loudness[frames].max() > _LOUDEST_DB
                is_beyond = excess[frames].max() + common > _BEYOND_DB + _CAUTION * most
                if is_beyond or (is_loud and kind == "knock"):
                    before, after = _MARGINS[kind]
                    span = (max(section.time(first) - before, 0), section.time(last) + after)
                    found.append(Finding(kind, channel, *span))
            if len(found) <= _MOST_PER_SECOND * len(excess) * section.step:
                self.found += found

    def report(self, microphones: list[int]) -> Report:
        """Join the gusts of one wind, with the shorter ones at its edges."""
        found = [finding for finding in self.found if finding.channel in microphones]
        winds = [finding for finding in found if finding.kind == "wind"]

        def named(burst: Finding) -> Finding:
            near = (w for w in winds if w.start - 0.2 < burst.stop and burst.start < w.stop + 0.2)
            is_wind = any(wind.channel == burst.channel for wind in near)
            return Finding("wind", burst.channel, burst.start, burst.stop) if is_wind else burst

        return Report(joined(list(map(named, found)), 0.2))


def _lead(decibels: Array, row: int, is_alive: Array) -> Array:
    """Return by how much more than usual one row exceeds all others."""
    lead = decibels[row] - np.delete(decibels, row, axis=0).max(axis=0)
    return lead - np.median(lead[is_alive])


def _is_voice(section: Section, channel: int, frames: slice, kind: str) -> bool:
    """Say whether a burst has a pitch, or is long and follows the level of another microphone."""
    deep = section.powers[:, frames, section.band(*_DEEP)]
    fits = pitches_of(section.powers[channel, frames], section.hertz)[1]
    if np.average(fits, weights=deep[channel].sum(axis=1) + 1e-20) > CLEARLY_VOICED:
        return True
    shapes = np.sqrt(deep).reshape(len(deep), -1)
    shapes -= shapes.mean(axis=1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-20
    return kind == "wind" and np.delete(shapes @ shapes[channel], channel).max() > _IN_THE_ROOM


def _shared(section: Section, channel: int, frames: slice) -> float:
    """Return the share of a channel's deep sound that the best other channel explains."""
    # Neighbouring bins share one gain, since a single frame would be explained by anything.
    spectra = section.spectra[:, frames, 1 : 1 + 3 * _POOLED]
    spectra = spectra.reshape(len(spectra), -1, 3, _POOLED)
    powers = power(spectra).sum(axis=(1, 3)) + 1e-20
    explained = power((spectra * spectra[channel].conj()).sum(axis=(1, 3))) / powers
    return float(np.delete(explained.sum(axis=1), channel).max() / powers[channel].sum())
