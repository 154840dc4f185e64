"""Saved filters: a NumPy archive of plain arrays, never a pickle. docs/formats.md lists them."""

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
from cbss.methods.spatial.model import SpatialModel
from cbss.methods.spatial.power_prior import PowerPrior
from cbss.recording.rig import Rig
from cbss.recording.shifts import Shift
from cbss.separation.separator import SavedSeparator, Separator
from cbss.separation.stages.base import Output, SeparatorStage
from cbss.separation.stages.beamformer import Beamformer
from cbss.separation.stages.bleed import BleedReduction
from cbss.separation.stages.demixing import Demixing
from cbss.separation.stages.levelling import Levelling
from cbss.separation.stages.low_band import LOW_BAND_RATE, LowBand
from cbss.separation.stages.mwf import Mwf
from cbss.separation.stages.room_tone import RoomTone
from cbss.separation.stages.routing import Bypass
from cbss.separation.stages.wpe import Wpe
from cbss.settings import limits
from cbss.signal.decimation import factor_for
from cbss.signal.stft import TightStft

FILTER_NAME = "filter.npz"
_FORMAT, _VERSION = "cbss-filter", 7
_LONGEST_DELAY = 64  # Frames.
# zipfile raises RuntimeError for encryption, and NotImplementedError, one too, for Deflate64.
_UNSOUND = (
    *(ValueError, LookupError, TypeError, EOFError, MemoryError, OverflowError, RuntimeError),
    *(SyntaxError, TokenError, struct.error, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
)


def save_filter(path: Path, separator: Separator, rig: Rig) -> None:
    """Write a separator that has one scene."""
    outputs = separator.outputs
    places = [(output.microphone, output.row, output.talker) for output in outputs]
    delays = np.zeros(len(rig.numbers), int)
    delays[[shift.channel for shift in rig.delays]] = [-shift.count for shift in rig.delays]
    arrays: dict[str, Any] = {
        "format": _FORMAT,
        "format_version": _VERSION,
        "rate": rig.rate,
        "repair": rig.repair,
        "file_channels": rig.file_channels,
        "channels": np.array(rig.numbers) + 1,
        "delays": delays,
        "outputs": [[0 if n is None else n + 1 for n in place] for place in places],
        "idle": [output.is_idle for output in outputs],
        "raw": [output.is_raw for output in outputs],
        "homes": np.zeros(0, int),
        "narrowing": 1,
        "close": rig.is_close,
        "residual": separator.has_residual,
    }
    for stage in separator.stages:
        arrays |= _arrays_of(stage)
    with path.open("wb") as file:
        np.savez(file, **arrays)


def _arrays_of(stage: SeparatorStage) -> dict[str, Any]:
    """Return what a stage has learned. The stages that belong to one recording have nothing."""
    match stage:
        case Demixing(stft=stft):
            return {
                **_geometry("", stft),
                "homes": np.array(stage.homes, int) + 1,
                "window_shape": stft.shape,
                "ref_mic": stage.reference + 1,
                "demixing": stage.demixing,
                "mixing": stage.mixing,
                "trust": stage.trust,
            }
        case Mwf():
            return _arrays_of_mwf(stage)
        case RoomTone():
            return {"room_tone": stage.powers}
        case BleedReduction():
            channels = np.array(stage.channels) + 1
            own: dict[str, Any] = {"bleed_channels": channels, "leaks": stage.leaks}
            return _geometry("bleed_", stage.stft) | own
        case Wpe(stft=stft, delay=delay, filters=filters):
            own = {"echo_delay": delay, "echo_sources": stage.sources + 1, "echo_filters": filters}
            return _geometry("echo_", stft) | own
        case Beamformer(stft=stft, delay=delay, filters=filters):
            channels = np.array(stage.microphones) + 1
            own = {"beam_delay": delay, "beam_channels": channels, "beam_filters": filters}
            return _geometry("beam_", stft) | own
        case Levelling():
            return {"gains": stage.gains[:, 0]}
        case LowBand():
            return {"narrowing": stage.factor}
    return {}


def _geometry(prefix: str, stft: TightStft) -> dict[str, Any]:
    return {f"{prefix}window": stft.size, f"{prefix}hop": stft.hop}


def _arrays_of_mwf(mwf: Mwf) -> dict[str, Any]:
    model, prior = mwf.model, mwf.model.prior
    arrays = _geometry("class_", mwf.stft)
    arrays |= {"whitener": model.whitener, "covariances": model.covariances}
    arrays |= {"taps": mwf.taps, "rests": mwf.rests, "peak": mwf.peak, "focus": mwf.focus}
    if prior:
        arrays |= {"talker_rows": np.array(prior.rows, int) + 1, "floor": prior.floor}
        arrays["linear_share"] = mwf.linear_share
    if prior and prior.stray_ceilings is not None:
        arrays["stray_ceilings"] = prior.stray_ceilings
    return arrays


def load_filter(path: Path) -> SavedSeparator:
    """Read a filter, and refuse whatever is not a sound one."""
    try:
        with path.open("rb") as file:
            return _saved(_upgraded(Archive(file)))
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the filter: {error.strerror or error}") from None
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    except _UNSOUND:
        raise ConfigError(
            f"{path}: is not a whole cbss filter; make one with `cbss separate --save-filter`"
        ) from None


def _upgraded(arrays: Archive) -> Archive:
    """Return an archive of any release in the newest version. Nothing else knows of older ones."""
    require(str(arrays.take("format", str)) == _FORMAT)
    if not 1 <= (version := arrays.whole("format_version", -np.inf)) <= _VERSION:
        raise ConfigError(f"has format version {version}, which this cbss does not read; upgrade")
    if version == 1:  # A plain demixing of all channels.
        _, rows, channels = arrays.shape("demixing")
        require(max(rows, channels) <= limits.MOST_CHANNELS)
        outputs = [[arrays.whole("ref_mic"), row + 1, 0] for row in range(rows)]
        arrays.put(file_channels=channels, channels=np.arange(channels) + 1, outputs=outputs)
        arrays.put(idle=[False] * rows, homes=np.zeros(0, int), close=False, residual=False)
    if version == 2 and "taps" in arrays:  # It has the same taps for each talker, and no rests.
        _, size, classes, bins = arrays.shape("covariances")
        taps = arrays.take("taps", complex, None, None, size, bins)[0]
        require(classes <= limits.MOST_CHANNELS)
        arrays.put(taps=taps, rests=np.ones((classes, len(taps), bins)))
        if "caution" in arrays:
            arrays.put(linear_share=arrays.take("caution", float))
    if version < _VERSION:
        idle, numbers = arrays.take("idle", bool, None), arrays.take("channels", int, None)
        neutral: dict[str, Any] = {"repair": False, "narrowing": 1}
        neutral |= {"raw": idle & False, "delays": 0 * numbers}
        arrays.put(**{name: value for name, value in neutral.items() if name not in arrays})
        if "room_tone" in arrays:  # A guided filter kept a tenth of the demixed row in overlaps.
            arrays.put(linear_share=0.0)
    return arrays


def _saved(arrays: Archive) -> SavedSeparator:
    rate, is_close = arrays.whole("rate"), bool(arrays.take("close", bool))
    file_channels = arrays.whole("file_channels", 2, limits.MOST_CHANNELS)
    numbers = arrays.places("channels", file_channels)
    delays = arrays.take("delays", int, len(numbers), within=(0, 2 * rate)).tolist()
    separator = _separator(arrays, rate, len(numbers), is_close=is_close)
    rig = Rig(
        rate=rate,
        file_channels=file_channels,
        numbers=numbers,
        microphones=_microphones_of(separator),
        repair=bool(arrays.take("repair", bool)),
        is_close=is_close,
        is_speech=not separator.find(BleedReduction),
        delays=tuple(Shift(channel, 0, -late) for channel, late in enumerate(delays) if late),
    )
    return SavedSeparator(separator, rig, bool(arrays.take("residual", bool)))


def _microphones_of(separator: Separator) -> tuple[int, ...]:
    """Return the channels that a separator reads, and does not just pass or ignore."""
    if bleed := separator.find(BleedReduction):
        return bleed.channels
    mwf, demixing = separator.find(Mwf), separator.find(Demixing)
    if mwf and not mwf.homes:
        matrices = mwf.model.whitener
    elif demixing:
        matrices = demixing.demixing[:, : len(demixing.homes) or None]
    else:
        return ()
    return tuple(np.flatnonzero(matrices.any(axis=(0, 1))).tolist())


def _separator(arrays: Archive, rate: int, channels: int, *, is_close: bool) -> Separator:
    factor = arrays.whole("narrowing", 1, factor_for(rate, LOW_BAND_RATE))
    homes, demixing = arrays.places("homes", channels), None
    if "demixing" in arrays:
        demixing = replace(_demixing(arrays, channels), homes=homes, divides_rest=not is_close)
    mwf = _mwf(arrays, rate // factor, homes, channels) if "taps" in arrays else None
    bleed = _bleed(arrays, channels) if "leaks" in arrays else None
    rows = demixing.rows if demixing else 0
    talkers = mwf.model.talkers if mwf else len(bleed.channels) if bleed else 0
    outputs = _outputs(arrays, channels, rows, talkers)
    require(len(homes) <= rows and not (bleed and (demixing or mwf)))
    require(demixing or mwf or bleed or all(output.is_raw for output in outputs))
    levelling = None
    if "gains" in arrays:
        gains = arrays.take("gains", np.float32, channels, within=(limits.QUIETEST, limits.LOUDEST))
        levelling = Levelling(gains[:, None])
    return Separator(outputs).then(
        demixing,
        mwf or bleed,
        _room_tone(arrays, mwf) if mwf and mwf.model.is_guided else None,
        _dereverb(arrays, outputs, channels) if "echo_filters" in arrays else None,
        _beamformer(arrays, channels) if "beam_filters" in arrays else None,
        levelling,
        LowBand(factor) if factor > 1 else None,
        Bypass() if any(output.is_raw for output in outputs) else None,
    )


def _outputs(arrays: Archive, channels: int, rows: int, talkers: int) -> tuple[Output, ...]:
    places = arrays.take("outputs", int, None, 3, within=(0, np.inf))
    require(len(places) and places[:, 0].all() and np.all(places <= [channels, rows, talkers]))
    used = places[places[:, 2] > 0, 2]
    require(len(set(used)) == len(used))
    idle, raw = (arrays.take(name, bool, len(places)).tolist() for name in ("idle", "raw"))
    return tuple(
        Output(own - 1, row - 1 if row else None, talker - 1 if talker else None, *flags)
        for (own, row, talker), *flags in zip(places.tolist(), idle, raw, strict=True)
    )


def _room_tone(arrays: Archive, mwf: Mwf) -> RoomTone:
    microphones, _, bins = mwf.taps.shape
    powers = arrays.take("room_tone", np.float32, microphones, bins, within=(0, 1))
    return RoomTone(powers, mwf.stft.size, mwf.peak)


def _dereverb(arrays: Archive, outputs: tuple[Output, ...], microphones: int) -> Wpe:
    stft, delay = arrays.stft("echo_", "hann"), arrays.whole("echo_delay", 1, _LONGEST_DELAY)
    sources = arrays.take("echo_sources", int, len(outputs), None, within=(1, microphones)) - 1
    require(sources[:, 0].tolist() == [output.microphone for output in outputs])
    bins = arrays.shape("echo_filters")[-1]
    require(1 <= bins <= stft.bins and stft.size % stft.hop == 0)
    shape = (len(outputs), microphones, sources.shape[1], None, bins)
    filters = arrays.take("echo_filters", np.complex64, *shape)
    return Wpe(stft=stft, delay=delay, sources=sources, filters=filters)


def _beamformer(arrays: Archive, channels: int) -> Beamformer:
    stft, delay = arrays.stft("beam_", "hann"), arrays.whole("beam_delay", 1, _LONGEST_DELAY)
    microphones = arrays.places("beam_channels", channels)
    _, sources, _, bins = arrays.shape("beam_filters")
    require(1 <= sources <= len(microphones) and 1 <= bins <= stft.bins)
    require(stft.size == 4 * stft.hop)
    filters = arrays.take("beam_filters", np.complex64, len(microphones), sources, None, bins)
    return Beamformer(stft=stft, microphones=microphones, delay=delay, filters=filters)


def _bleed(arrays: Archive, microphones: int) -> BleedReduction:
    stft, channels = arrays.stft("bleed_", "hann"), arrays.places("bleed_channels", microphones)
    require(stft.size % stft.hop == 0 and channels)
    shape = (stft.bins, len(channels), len(channels))
    leaks = arrays.take("leaks", np.float32, *shape, within=(0, limits.LOUDEST))
    return BleedReduction(stft=stft, channels=channels, leaks=leaks)


def _demixing(arrays: Archive, channels: int) -> Demixing:
    stft = arrays.stft("", str(arrays.take("window_shape", str)))
    demixing = arrays.take("demixing", complex, stft.bins, None, channels)
    _, sources, width = demixing.shape
    require(1 <= sources <= width)
    mixing = arrays.take("mixing", complex, stft.bins, width, sources)
    trust = arrays.take("trust", float, stft.bins, within=(0, 1))
    reference = arrays.whole("ref_mic", 1, width) - 1
    return Demixing(stft=stft, demixing=demixing, mixing=mixing, trust=trust, reference=reference)


def _mwf(arrays: Archive, rate: int, homes: tuple[int, ...], microphones: int) -> Mwf:
    rows = len(homes)
    stft = arrays.stft("class_", "sine" if "room_tone" in arrays else "hann")
    bins, size, _ = arrays.shape("whitener")
    require(1 <= bins <= stft.bins and size <= microphones and stft.size % stft.hop == 0)
    whitener = arrays.take("whitener", complex, bins, rows or size, rows or microphones)
    covariances = arrays.take("covariances", complex, size, size, None, bins)
    classes, prior, share = covariances.shape[2], None, np.zeros((), np.float32)
    taps = arrays.take("taps", complex, microphones, size, bins)
    rests = arrays.take("rests", np.float32, classes, microphones, bins, within=(0, np.inf))
    if "floor" in arrays:
        by_bin = [bins] if arrays.shape("linear_share") else []
        share = arrays.take("linear_share", float, *by_bin, within=(0, 1)).astype(np.float32)
        floor = arrays.take("floor", np.float32, bins, within=(0, np.inf))
        own, is_guided = arrays.places("talker_rows", rows), "room_tone" in arrays
        prior = PowerPrior(rows=own, floor=floor, is_guided=is_guided)
        require(not (bins % GROUP or share.any()) if is_guided else rows)
        talkers = classes - 1
        if "stray_ceilings" in arrays:
            ceilings = arrays.take("stray_ceilings", np.float32, bins, None, within=(0, np.inf))
            prior, talkers = replace(prior, stray_ceilings=ceilings), talkers - ceilings.shape[1]
        require(talkers > 0 and len(prior.rows) == (talkers if rows else 0))
    require(prior or not rows)
    require(1 <= classes - bool(prior) <= limits.MOST_SOURCES)
    return Mwf(
        homes=homes,
        rate=rate,
        stft=stft,
        model=SpatialModel(
            hertz=rate / stft.size, whitener=whitener, covariances=covariances, prior=prior
        ),
        taps=taps,
        rests=rests,
        linear_share=share,
        peak=float(arrays.take("peak", float, within=(limits.QUIETEST, limits.LOUDEST))),
        focus=float(arrays.take("focus", float)),
    )
