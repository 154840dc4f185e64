"""Judge bytes by what they would sound like, where a header does not say or cannot be believed."""

from collections.abc import Callable

import numpy as np

from cbss.files.containers.piece import Bytes
from cbss.signal import Array

_PROBES, _PROBE_FRAMES = 32, 2048
# Read as samples, compressed pictures and text change by about 0.8 and 0.25 of full scale from
# one to the next. Sound that is not clipped to a square changes by less.
_ROUGHEST = 0.2
_LARGEST_OFFSET = 0.2  # Text is all positive.
_FULL_24_BITS = 2**23


def looks_like_sound(
    data: Bytes, span: range, *, width: int, channels: int, is_float: bool, order: str
) -> bool:
    """Say whether some part of these bytes is plausible audio, with `width` bytes a sample."""
    for probe in _probes(data, span, width * channels):
        if is_float and width in (4, 8):
            values = np.frombuffer(probe, np.dtype(f"f{width}").newbyteorder(order))  # type: ignore[arg-type]
            if _are_floats(values, loudest=100):
                return True
            continue
        tops = np.frombuffer(probe, np.int8)[width - 1 if order == "little" else 0 :: width]
        levels = (tops ^ np.int8(-128 * (width == 1))).reshape(-1, channels) / 128
        is_smooth = len(levels) > 1 and np.diff(levels, axis=0).std() < _ROUGHEST
        if is_smooth and abs(levels.mean()) < _LARGEST_OFFSET and len(set(probe)) > 2:
            return True
    return False


def unpadding(data: Bytes, span: range) -> tuple[str, Callable[[bytes], bytes]]:
    """Tell how 24-bit samples lie in four bytes: low, high or as floats, all under one header.

    Returns their real encoding, and the function that turns their bytes into it.
    """
    probe = b"".join(_probes(data, span, 4))
    floats, quads = np.frombuffer(probe, "<f4"), _quads(probe)
    if _are_floats(floats, loudest=16 * _FULL_24_BITS):
        scale = np.float32(1 / _FULL_24_BITS if np.abs(floats).max() > 16 else 1)
        return "FLOAT", lambda block: (_quads(block).view("<f4") * scale).tobytes()
    is_high = not quads[:, 0].any() and not np.isin(quads[:, 3], (0, 255)).all()
    return "PCM_24", lambda block: _quads(block)[:, int(is_high) :][:, :3].tobytes()


def _quads(block: bytes) -> Array:
    return np.frombuffer(block, np.uint8, len(block) // 4 * 4).reshape(-1, 4)


def _are_floats(values: Array, loudest: float) -> bool:
    sizes = np.abs(values[np.isfinite(values)])
    if len(sizes) < len(values) or not sizes.any():
        return False
    return bool(sizes.max() < loudest and np.median(sizes[sizes > 0]) > 1e-12)


def _probes(data: Bytes, span: range, frame: int) -> list[bytes]:
    frames = len(span) // frame
    firsts = range(0, frames, max(frames // _PROBES, _PROBE_FRAMES))
    return [data.at(span[n * frame], min(_PROBE_FRAMES, frames - n) * frame) for n in firsts]
