"""Saved filters: a NumPy archive of plain arrays, never a pickle. docs/formats.md lists them.

A plain linear filter is written as version 1, which every release reads.
"""

import zipfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from cbss.errors import ConfigError
from cbss.pipeline.applying.filter import Filter
from cbss.pipeline.applying.refiner import Guide, Refiner
from cbss.pipeline.applying.scene import Output, Scene, rows_at
from cbss.pipeline.applying.separator import Separator
from cbss.settings import limits
from cbss.signal import Array
from cbss.signal.stft import Stft
from cbss.signal.windows import SHAPES, tight_window

FILTER_NAME = "filter.npz"
_FORMAT, _VERSIONS = "cbss-filter", (1, 2)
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
        places = [(o.ear, o.row, o.talker) for o in scene.outputs]
        arrays |= {
            "format_version": 2,
            "file_channels": separator.file_channels,
            "channels": np.array(separator.numbers) + 1,
            "outputs": [[0 if n is None else n + 1 for n in place] for place in places],
            "idle": [output.is_idle for output in scene.outputs],
            "homes": np.array(scene.homes, int) + 1,
            "close": scene.is_close,
            "residual": separator.residual,
        }
    if refiner := scene.refiner:
        arrays |= {"class_window": refiner.stft.size, "class_hop": refiner.stft.hop}
        arrays |= {
            key: getattr(refiner, key)
            for key in ("whitener", "covariances", "taps", "peak", "focus")
        }
        if guide := refiner.guide:
            arrays |= {"talker_rows": np.array(guide.rows) + 1, "floor": guide.floor}
            arrays |= {"caution": guide.caution, "gate": guide.gate}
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
        return Separator((Scene(plain, _all_rows(plain)),), rate, plain.channels, numbers, repair)

    file_channels = arrays.whole("file_channels", 2, limits.MOST_CHANNELS)
    numbers = arrays.places("channels", file_channels)
    linear = _linear(arrays, rate, len(numbers)) if "demixing" in arrays else None
    homes, rows = arrays.places("homes", len(numbers)), linear.sources if linear else 0
    refiner = _refiner(arrays, rate, len(homes), len(numbers)) if "taps" in arrays else None
    talkers = len(refiner.taps) if refiner else 0
    places = arrays.take("outputs", int, None, 3, within=(0, np.inf))
    _require(len(places) and places[:, 0].all() and np.all(places <= [len(numbers), rows, talkers]))
    _require(
        sorted(filter(None, places[:, 2])) == list(range(1, talkers + 1)) and len(homes) <= rows
    )
    _require(bool(homes) == bool(linear) if refiner else linear)
    outputs = tuple(
        Output(ear - 1, row - 1 if row else None, talker - 1 if talker else None, bool(is_idle))
        for (ear, row, talker), is_idle in zip(
            places.tolist(), arrays.take("idle", bool, None), strict=True
        )
    )
    scene = Scene(linear, outputs, refiner, homes, bool(arrays.take("close", bool)))
    return Separator(
        (scene,), rate, file_channels, numbers, repair, bool(arrays.take("residual", bool))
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
    stft = arrays.stft("class_", "hann")
    whitener = arrays.take("whitener", complex, None, rows or None, rows or microphones)
    bins, size, _ = whitener.shape
    taps = arrays.take("taps", complex, None, microphones, size, bins)
    _require(
        1 <= bins <= stft.bins
        and 1 <= len(taps) <= limits.MOST_SOURCES
        and stft.size % stft.hop == 0
    )
    covariances = arrays.take("covariances", complex, size, size, len(taps) + bool(rows), bins)
    guide = None
    if rows:
        caution, gate = (
            float(arrays.take(key, float, within=(0, 1))) for key in ("caution", "gate")
        )
        floor = arrays.take("floor", np.float32, bins, within=(0, np.inf))
        guide = Guide(arrays.places("talker_rows", rows), floor, caution, gate)
        _require(len(guide.rows) == len(taps))
    peak = float(arrays.take("peak", float, within=(limits.QUIETEST, limits.LOUDEST)))
    return Refiner(
        rate,
        stft,
        whitener,
        covariances,
        taps,
        guide,
        False,
        peak,
        float(arrays.take("focus", float)),
    )
