"""Saved filters: a NumPy archive of plain arrays, never a pickle. docs/formats.md lists them.

Each is written in the oldest version that holds it: 1 if it is plain, 3 if it is not linear, and 4
if it takes the room out.
"""

import lzma
import struct
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from cbss.errors import ConfigError
from cbss.files.archive import Archive, require
from cbss.methods.spatial.gss import GROUP
from cbss.methods.spatial.power_prior import PowerPrior
from cbss.pipeline.applying.bleed import Bleed
from cbss.pipeline.applying.dereverb import Dereverb
from cbss.pipeline.applying.filter import Filter
from cbss.pipeline.applying.narrowing import NARROW_RATE
from cbss.pipeline.applying.refiner import Refiner
from cbss.pipeline.applying.room_tone import RoomTone
from cbss.pipeline.applying.scene import Output, Scene, rows_at
from cbss.pipeline.applying.separator import Separator
from cbss.recording.shifts import Shift
from cbss.settings import limits
from cbss.signal.decimation import factor_for

FILTER_NAME = "filter.npz"
_FORMAT, _VERSIONS = "cbss-filter", (1, 2, 3, 4)
_LONGEST_DELAY = 64  # Frames.
# zipfile raises RuntimeError for encryption, and NotImplementedError, one too, for Deflate64.
_UNSOUND = (
    *(ValueError, LookupError, TypeError, EOFError, MemoryError, OverflowError, RuntimeError),
    *(SyntaxError, TokenError, struct.error, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
)


def save_filter(path: Path, separator: Separator) -> None:
    """Write a separator that has one scene."""
    (scene,) = separator.scenes
    arrays: dict[str, Any] = {"format": _FORMAT, "format_version": 1}
    arrays |= {"rate": separator.rate, "repair": separator.repair}
    if linear := scene.filter:
        arrays |= {
            "window": linear.stft.size,
            "hop": linear.stft.hop,
            "window_shape": linear.stft.shape,
        }
        arrays |= {"ref_mic": linear.reference + 1, "demixing": linear.demixing}
        arrays |= {"mixing": linear.mixing, "trust": linear.trust}
    is_plain = linear and scene.outputs == _all_rows(linear) and linear.sources > 1
    if (
        not is_plain
        or scene.is_close
        or scene.dereverb
        or separator.residual
        or len(separator.numbers) < separator.file_channels
    ):
        places = [(o.microphone, o.row, o.talker) for o in scene.outputs]
        arrays |= {
            "format_version": 2,
            "file_channels": separator.file_channels,
            "channels": np.array(separator.numbers) + 1,
            "outputs": [[0 if n is None else n + 1 for n in place] for place in places],
            "idle": [output.is_idle for output in scene.outputs],
            "homes": np.array(scene.rows_at, int) + 1,
            "close": scene.is_close,
            "residual": separator.residual,
        }
    if scene.refiner or scene.is_close or separator.delays or any(o.is_raw for o in scene.outputs):
        delays = np.zeros(len(separator.numbers), int)
        delays[[shift.channel for shift in separator.delays]] = [-s.count for s in separator.delays]
        arrays |= {"format_version": 3, "narrowing": scene.narrowing, "delays": delays}
        arrays |= {"raw": [output.is_raw for output in scene.outputs]}
        arrays |= {} if scene.gains is None else {"gains": scene.gains[:, 0]}
    if bleed := scene.bleed:
        arrays |= {"bleed_window": bleed.stft.size, "bleed_hop": bleed.stft.hop}
        arrays |= {"bleed_channels": np.array(bleed.channels) + 1, "leaks": bleed.leaks}
    if refiner := scene.refiner:
        arrays |= {
            "class_window": refiner.stft.size,
            "class_hop": refiner.stft.hop,
        }
        arrays |= {
            key: getattr(refiner, key)
            for key in ("whitener", "covariances", "taps", "rests", "peak", "focus")
        }
        if guide := refiner.guide:
            arrays |= {"talker_rows": np.array(guide.rows, int) + 1, "floor": guide.floor}
            arrays |= {"linear_share": refiner.linear_share, "gate": refiner.gate}
        if refiner.tone and guide:
            arrays |= {"room_tone": refiner.tone.powers, "by_chance": guide.by_chance}
    if dereverb := scene.dereverb:
        arrays |= {"format_version": 4, "echo_filters": dereverb.filters}
        arrays |= {"echo_window": dereverb.stft.size, "echo_hop": dereverb.stft.hop}
        arrays |= {"echo_delay": dereverb.delay, "echo_sources": dereverb.sources + 1}
    with path.open("wb") as file:
        np.savez(file, **arrays)


def load_filter(path: Path) -> Separator:
    """Read a filter, and refuse whatever is not a sound one."""
    try:
        with path.open("rb") as file:
            return _separator(Archive(file))
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the filter: {error.strerror or error}") from None
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    except _UNSOUND:
        raise ConfigError(
            f"{path}: is not a whole cbss filter; make one with `cbss separate --save-filter`"
        ) from None


def _all_rows(linear: Filter) -> tuple[Output, ...]:
    return rows_at([linear.reference] * linear.sources)


def _separator(arrays: Archive) -> Separator:
    require(str(arrays.take("format", str)) == _FORMAT)
    if (version := arrays.whole("format_version", -np.inf)) not in _VERSIONS:
        raise ConfigError(f"has format version {version}, which this cbss does not read; upgrade")
    rate, repair = arrays.whole("rate"), "repair" in arrays and bool(arrays.take("repair", bool))
    if version == 1:
        plain = _linear(arrays, rate, None)
        numbers = tuple(range(plain.channels))
        return Separator(
            scenes=(Scene(filter=plain, outputs=_all_rows(plain)),),
            rate=rate,
            file_channels=plain.channels,
            numbers=numbers,
            repair=repair,
        )
    file_channels = arrays.whole("file_channels", 2, limits.MOST_CHANNELS)
    numbers, delays = arrays.places("channels", file_channels), []
    if "delays" in arrays:
        delays = arrays.take("delays", int, len(numbers), within=(0, 2 * rate)).tolist()
    return Separator(
        scenes=(_scene(arrays, rate, len(numbers)),),
        rate=rate,
        file_channels=file_channels,
        numbers=numbers,
        repair=repair,
        residual=bool(arrays.take("residual", bool)),
        delays=tuple(Shift(channel, 0, -late) for channel, late in enumerate(delays) if late),
    )


def _scene(arrays: Archive, rate: int, channels: int) -> Scene:
    most = factor_for(rate, NARROW_RATE)
    narrowing = arrays.whole("narrowing", 1, most) if "narrowing" in arrays else 1
    rate //= narrowing
    linear = _linear(arrays, rate, channels) if "demixing" in arrays else None
    heard_at, rows = arrays.places("homes", channels), linear.sources if linear else 0
    refiner = _refiner(arrays, rate, len(heard_at), channels) if "taps" in arrays else None
    bleed = _bleed(arrays, channels) if "leaks" in arrays else None
    talkers = refiner.talkers if refiner else len(bleed.channels) if bleed else 0
    places = arrays.take("outputs", int, None, 3, within=(0, np.inf))
    require(len(places) and places[:, 0].all() and np.all(places <= [channels, rows, talkers]))
    used = places[places[:, 2] > 0, 2]
    require(
        len(set(used)) == len(used)
        and len(heard_at) <= rows
        and not (bleed and (linear or refiner))
    )
    idle = arrays.take("idle", bool, len(places))
    raw = arrays.take("raw", bool, len(places)) if "raw" in arrays else np.zeros_like(idle)
    require(linear or refiner or bleed or raw.all())
    outputs = tuple(
        Output(own - 1, row - 1 if row else None, talker - 1 if talker else None, *flags)
        for (own, row, talker), *flags in zip(
            *(a.tolist() for a in (places, idle, raw)), strict=True
        )
    )
    gains = None
    if "gains" in arrays:
        gains = arrays.take("gains", np.float32, channels, within=(limits.QUIETEST, limits.LOUDEST))
    is_close = bool(arrays.take("close", bool))
    return Scene(
        filter=linear,
        outputs=outputs,
        refiner=refiner,
        rows_at=heard_at,
        is_close=is_close,
        narrowing=narrowing,
        bleed=bleed,
        dereverb=_dereverb(arrays, outputs, channels) if "echo_filters" in arrays else None,
        gains=None if gains is None else gains[:, None],
    )


def _dereverb(arrays: Archive, outputs: tuple[Output, ...], microphones: int) -> Dereverb:
    stft, delay = arrays.stft("echo_", "hann"), arrays.whole("echo_delay", 1, _LONGEST_DELAY)
    sources = arrays.take("echo_sources", int, len(outputs), None, within=(1, microphones)) - 1
    require(sources[:, 0].tolist() == [output.microphone for output in outputs])
    bins = arrays.shape("echo_filters")[-1]
    require(1 <= bins <= stft.bins and stft.size % stft.hop == 0)
    shape = (len(outputs), microphones, sources.shape[1], None, bins)
    filters = arrays.take("echo_filters", np.complex64, *shape)
    return Dereverb(stft=stft, delay=delay, sources=sources, filters=filters)


def _bleed(arrays: Archive, microphones: int) -> Bleed:
    stft, channels = arrays.stft("bleed_", "hann"), arrays.places("bleed_channels", microphones)
    require(stft.size % stft.hop == 0 and channels)
    shape = (stft.bins, len(channels), len(channels))
    leaks = arrays.take("leaks", np.float32, *shape, within=(0, limits.LOUDEST))
    return Bleed(stft=stft, channels=channels, leaks=leaks)


def _linear(arrays: Archive, rate: int, channels: int | None) -> Filter:
    stft = arrays.stft("", str(arrays.take("window_shape", str)))
    demixing = arrays.take("demixing", complex, stft.bins, None, channels)
    _, sources, width = demixing.shape
    require(1 <= sources <= width)
    mixing = arrays.take("mixing", complex, stft.bins, width, sources)
    trust = arrays.take("trust", float, stft.bins, within=(0, 1))
    return Filter(rate, stft, demixing, mixing, trust, arrays.whole("ref_mic", 1, width) - 1)


def _refiner(arrays: Archive, rate: int, rows: int, microphones: int) -> Refiner:
    stft = arrays.stft("class_", "sine" if "room_tone" in arrays else "hann")
    bins, size, _ = arrays.shape("whitener")
    require(1 <= bins <= stft.bins and size <= microphones and stft.size % stft.hop == 0)
    whitener = arrays.take("whitener", complex, bins, rows or size, rows or microphones)
    covariances = arrays.take("covariances", complex, size, size, None, bins)
    classes, guide, tone, shares = covariances.shape[2], None, None, [0.0, 0.0]
    if arrays.whole("format_version") == 2:  # It has the same taps for each talker, and no rests.
        taps, share = arrays.take("taps", complex, None, microphones, size, bins)[0], "caution"
        rests = np.ones((classes, microphones, bins), np.float32)
    else:
        taps, share = arrays.take("taps", complex, microphones, size, bins), "linear_share"
        rests = arrays.take("rests", np.float32, classes, microphones, bins, within=(0, np.inf))
    if "room_tone" in arrays:
        powers = arrays.take("room_tone", np.float32, microphones, bins, within=(0, 1))
        require(bins % GROUP == 0)
        tone = RoomTone(powers, stft.size)
    if "floor" in arrays:
        shares = [float(arrays.take(k, float, within=(0, 1))) for k in (share, "gate")]
        floor = arrays.take("floor", np.float32, bins, within=(0, np.inf))
        guide = PowerPrior(rows=arrays.places("talker_rows", rows), floor=floor)
        if tone:
            by_chance = arrays.take("by_chance", float, classes - 1, within=(0, np.inf))
            guide = replace(guide, is_guided=True, by_chance=by_chance)
        require(len(guide.rows) == (classes - 1 if rows else 0))
    require(guide or not rows)
    require(1 <= classes - bool(guide) <= limits.MOST_SOURCES)
    return Refiner(
        rate=rate,
        stft=stft,
        whitener=whitener,
        covariances=covariances,
        taps=taps,
        rests=rests,
        guide=guide,
        linear_share=shares[0],
        gate=shares[1],
        tone=tone,
        peak=float(arrays.take("peak", float, within=(limits.QUIETEST, limits.LOUDEST))),
        focus=float(arrays.take("focus", float)),
    )
