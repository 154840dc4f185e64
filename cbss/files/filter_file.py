"""Saved filters: a NumPy archive of plain arrays, never a pickle. docs/formats.md lists them."""

import zipfile
import zlib
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cbss.errors import ConfigError
from cbss.pipeline.filter import Filter
from cbss.pipeline.separator import Separator
from cbss.settings import limits
from cbss.signal import Array
from cbss.signal.stft import Stft
from cbss.signal.windows import SHAPES, tight_window

FILTER_NAME = "filter.npz"
_FORMAT, _VERSION = "cbss-filter", 1
_MOST_BYTES = 4 << 30


def save_filter(path: Path, separator: Separator) -> None:
    """Write a filter."""
    learned = separator.filter
    with path.open("wb") as file:
        np.savez(
            file,
            format=_FORMAT,
            format_version=_VERSION,
            rate=learned.rate,
            window=learned.stft.size,
            hop=learned.stft.hop,
            window_shape=learned.stft.shape,
            ref_mic=learned.reference + 1,
            demixing=learned.demixing,
            mixing=learned.mixing,
            trust=learned.trust,
        )


def load_filter(path: Path) -> Separator:
    """Read a filter, and refuse whatever is not a sound one."""
    try:
        with path.open("rb") as file:
            return _filter_from(_arrays(file))
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the filter: {error.strerror}") from None
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    except (ValueError, KeyError, TypeError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error):
        raise ConfigError(
            f"{path}: is not a whole cbss filter; make one with `cbss separate --save-filter`"
        ) from None


def _arrays(file: BinaryIO) -> dict[str, Array]:
    with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        if archive.zip and sum(item.file_size for item in archive.zip.infolist()) > _MOST_BYTES:
            raise ValueError("too large")
        return {name: np.asarray(archive[name]) for name in archive.files}


def _filter_from(arrays: dict[str, Array]) -> Separator:
    def whole(name: str) -> int:
        return int(arrays[name].astype(int, casting="same_kind").item())

    if str(arrays["format"]) != _FORMAT:
        raise ValueError("another format")
    if (version := whole("format_version")) != _VERSION:
        raise ConfigError(f"has format version {version}, which this cbss does not read; upgrade")
    stft = Stft(whole("window"), whole("hop"), str(arrays["window_shape"]))
    demixing, mixing = (arrays[name].astype(np.complex128) for name in ("demixing", "mixing"))
    trust = arrays["trust"].astype(float, casting="same_kind")
    _, sources, channels = demixing.shape
    if not (
        stft.shape in SHAPES
        and limits.SMALLEST_WINDOW <= stft.size <= limits.LARGEST_FILTER
        and max(stft.size // (2 * limits.MOST_OVERLAP), 1) <= stft.hop <= stft.size
        and len(demixing) == stft.bins
        and mixing.shape == (stft.bins, channels, sources)
        and trust.shape == (stft.bins,)
        and np.all((trust >= 0) & (trust <= 1))
        and 2 <= sources <= channels
        and 1 <= whole("ref_mic") <= channels
        and np.isfinite(demixing).all()
        and np.isfinite(mixing).all()
    ):
        raise ValueError("inconsistent")
    tight_window(stft.shape, stft.size, stft.hop)
    linear = Filter(whole("rate"), stft, demixing, mixing, trust, whole("ref_mic") - 1)
    return Separator(linear, channels, tuple(range(channels)), repair=False)
