"""Saved filters: a NumPy archive of plain arrays, never a pickle. docs/formats.md lists them.

Each is written in the oldest version that holds it: 1 if it is plain, 3 if it has a refiner.
"""

import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from cbss.errors import ConfigError
from cbss.methods.spatial.guided import Guide
from cbss.methods.spatial.steered import GROUP
from cbss.pipeline.applying.filter import Filter
from cbss.pipeline.applying.narrowing import factor_for
from cbss.pipeline.applying.refiner import Refiner
from cbss.pipeline.applying.room_tone import RoomTone
from cbss.pipeline.applying.scene import Output, Scene, rows_at
from cbss.pipeline.applying.separator import Separator
from cbss.settings import limits
from cbss.signal import Array
from cbss.signal.stft import Stft
from cbss.signal.windows import SHAPES, tight_window

FILTER_NAME = "filter.npz"
_FORMAT, _VERSIONS = "cbss-filter", (1, 2, 3)
_MOST_BYTES = 4 << 30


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
    if refiner := scene.refiner:
        arrays |= {
            "format_version": 3,
            "narrowing": scene.narrowing,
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
    with path.open("wb") as file:
        np.savez(file, **arrays)


def load_filter(path: Path) -> Separator:
    """Read a filter, and refuse whatever is not a sound one."""
    try:
        with path.open("rb") as file:
            return _separator(_Arrays(file))
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the filter: {error.strerror}") from None
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    except (ValueError, KeyError, TypeError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error):
        raise ConfigError(
            f"{path}: is not a whole cbss filter; make one with `cbss separate --save-filter`"
        ) from None


class _Arrays(dict[str, Array]):
    """An archive whose arrays are checked as they are taken. A bad one raises ValueError."""

    def __init__(self, file: BinaryIO) -> None:
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            _require(
                not archive.zip or sum(i.file_size for i in archive.zip.infolist()) <= _MOST_BYTES
            )
            super().__init__({name: np.asarray(archive[name]) for name in archive.files})

    def take(
        self, name: str, kind: type, *shape: int | None, within: tuple[float, float] | None = None
    ) -> Array:
        """Return a finite array of this kind and shape, in which None is any length."""
        array: Array = self[name].astype(kind, casting="same_kind")
        _require(all(want in (None, have) for want, have in zip(shape, array.shape, strict=True)))
        _require(np.isfinite(array).all())
        _require(not within or np.all((array >= within[0]) & (array <= within[1])))
        return array

    def whole(self, name: str, low: float = 1, high: float = np.inf) -> int:
        """Return a whole number."""
        return int(self.take(name, int, within=(low, high)))

    def places(self, name: str, count: int) -> tuple[int, ...]:
        """Return numbers from 1 to `count` as counted from 0."""
        return tuple((self.take(name, int, None, within=(1, count)) - 1).tolist())

    def stft(self, prefix: str, shape: str) -> Stft:
        """Return a transform that covers every sample."""
        size = self.whole(f"{prefix}window", limits.SMALLEST_WINDOW, limits.LARGEST_FILTER)
        hop = self.whole(f"{prefix}hop", max(size // (2 * limits.MOST_OVERLAP), 1), size)
        _require(shape in SHAPES)
        tight_window(shape, size, hop)
        return Stft(size, hop, shape)


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("inconsistent")


def _all_rows(linear: Filter) -> tuple[Output, ...]:
    return rows_at([linear.reference] * linear.sources)


def _separator(arrays: _Arrays) -> Separator:
    _require(str(arrays["format"]) == _FORMAT)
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
    if version == 2 and "taps" in arrays:
        _migrate(arrays)
    file_channels = arrays.whole("file_channels", 2, limits.MOST_CHANNELS)
    numbers = arrays.places("channels", file_channels)
    return Separator(
        scenes=(_scene(arrays, rate, len(numbers)),),
        rate=rate,
        file_channels=file_channels,
        numbers=numbers,
        repair=repair,
        residual=bool(arrays.take("residual", bool)),
    )


def _migrate(arrays: _Arrays) -> None:
    """Turn version 2's refiner into version 3's. It had the same taps once for each talker."""
    taps = arrays.take("taps", complex, None, None, None, None)
    talkers, microphones, _, bins = taps.shape
    _require(talkers)
    arrays["taps"] = taps[0]
    arrays["rests"] = np.ones((talkers + ("floor" in arrays), microphones, bins), np.float32)
    if "floor" in arrays:
        arrays["linear_share"] = arrays["caution"]


def _scene(arrays: _Arrays, rate: int, channels: int) -> Scene:
    narrowing = arrays.whole("narrowing", 1, factor_for(rate)) if "narrowing" in arrays else 1
    rate //= narrowing
    linear = _linear(arrays, rate, channels) if "demixing" in arrays else None
    heard_at, rows = arrays.places("homes", channels), linear.sources if linear else 0
    refiner = _refiner(arrays, rate, len(heard_at), channels) if "taps" in arrays else None
    talkers = refiner.talkers if refiner else 0
    places = arrays.take("outputs", int, None, 3, within=(0, np.inf))
    _require(len(places) and places[:, 0].all() and np.all(places <= [channels, rows, talkers]))
    used = places[places[:, 2] > 0, 2]
    _require(len(set(used)) == len(used) and len(heard_at) <= rows and (linear or refiner))
    outputs = tuple(
        Output(own - 1, row - 1 if row else None, talker - 1 if talker else None, bool(is_idle))
        for (own, row, talker), is_idle in zip(
            places.tolist(), arrays.take("idle", bool, None), strict=True
        )
    )
    is_close = bool(arrays.take("close", bool))
    return Scene(
        filter=linear,
        outputs=outputs,
        refiner=refiner,
        rows_at=heard_at,
        is_close=is_close,
        narrowing=narrowing,
    )


def _linear(arrays: _Arrays, rate: int, channels: int | None) -> Filter:
    stft = arrays.stft("", str(arrays["window_shape"]))
    demixing = arrays.take("demixing", complex, stft.bins, None, channels)
    _, sources, width = demixing.shape
    _require(1 <= sources <= width)
    mixing = arrays.take("mixing", complex, stft.bins, width, sources)
    trust = arrays.take("trust", float, stft.bins, within=(0, 1))
    return Filter(rate, stft, demixing, mixing, trust, arrays.whole("ref_mic", 1, width) - 1)


def _refiner(arrays: _Arrays, rate: int, rows: int, microphones: int) -> Refiner:
    stft = arrays.stft("class_", "sine" if "room_tone" in arrays else "hann")
    whitener = arrays.take("whitener", complex, None, rows or None, rows or microphones)
    bins, size, _ = whitener.shape
    covariances = arrays.take("covariances", complex, size, size, None, bins)
    classes, guide, tone, shares = covariances.shape[2], None, None, [0.0, 0.0]
    if "room_tone" in arrays:
        powers = arrays.take("room_tone", np.float32, microphones, bins, within=(0, 1))
        _require(bins % GROUP == 0)
        tone = RoomTone(powers, stft.size)
    if "floor" in arrays:
        shares = [float(arrays.take(k, float, within=(0, 1))) for k in ("linear_share", "gate")]
        floor = arrays.take("floor", np.float32, bins, within=(0, np.inf))
        guide = Guide(rows=arrays.places("talker_rows", rows), floor=floor)
        if tone:
            by_chance = arrays.take("by_chance", float, classes - 1, within=(0, np.inf))
            guide = replace(guide, is_steered=True, by_chance=by_chance)
        _require(len(guide.rows) == (classes - 1 if rows else 0))
    _require(1 <= bins <= stft.bins and stft.size % stft.hop == 0 and (guide or not rows))
    _require(1 <= classes - bool(guide) <= limits.MOST_SOURCES)
    return Refiner(
        rate=rate,
        stft=stft,
        whitener=whitener,
        covariances=covariances,
        taps=arrays.take("taps", complex, microphones, size, bins),
        rests=arrays.take("rests", np.float32, classes, microphones, bins, within=(0, np.inf)),
        guide=guide,
        linear_share=shares[0],
        gate=shares[1],
        tone=tone,
        peak=float(arrays.take("peak", float, within=(limits.QUIETEST, limits.LOUDEST))),
        focus=float(arrays.take("focus", float)),
    )
