"""Mix a finished result into one file and its stems, which appear whole or not at all."""

import os
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cbss.batch.allocator import keep_freed_memory
from cbss.batch.ownership import Claim, read_records, records_of
from cbss.batch.staging import publish_file, staging
from cbss.errors import ConfigError
from cbss.files.audio_out import Encoding, write_sources
from cbss.files.episode import EpisodeFormat, container_of
from cbss.files.finished import FinishedResult, FinishedTrack, read_result
from cbss.files.text import as_text
from cbss.mixing.levelling import TrackGain
from cbss.mixing.mastering import Mastering
from cbss.mixing.mix import Mix
from cbss.recording.stream import Progress
from cbss.signal.threads import Threads


@dataclass(frozen=True, kw_only=True)
class EpisodeRequest:
    """What `cbss mix` was asked for."""

    folder: Path
    output: Path
    loudness: float
    stems: Path | None
    overwrite: bool


def make_episode(request: EpisodeRequest, progress: Progress) -> dict[str, Any]:
    """Write the episode and any stems, and return the facts that `--json` prints."""
    keep_freed_memory()
    container, result = container_of(request.output), read_result(request.folder)
    stems = _stem_paths(result, request.stems)
    if os.path.realpath(request.output) in map(os.path.realpath, stems):
        raise ConfigError(f"{request.output}: is also the name of a stem; choose another -o")
    claim, names = Claim(result.inputs, request.overwrite), [stem.name for stem in stems]

    def require_free() -> None:
        claim.on_file(request.output)
        if request.stems:
            claim.on_folder(request.stems, names, read_records(request.stems))

    require_free()
    with ExitStack() as stack:
        draft = stack.enter_context(staging(request.output.parent)).scratch / f"mix.{container}"
        stage = request.stems and stack.enter_context(staging(request.stems))
        mix = Mix.of(result, request.loudness, stack.enter_context(Threads(None)), progress)
        form = EpisodeFormat.of(container, result.subtype, result.rate, mix.channels)
        master = Mastering(mix=mix, form=form, path=draft, progress=progress).write(
            request.loudness
        )
        if request.stems and stage:
            for number, name in enumerate(names):
                progress(number, len(names))
                _write_stem(stage.result / name, mix, number, master.gain_db)
            with stage.alone():
                require_free()
                stage.publish_beside(request.stems, records_of(stage.result, names), names)
        claim.on_file(request.output)
        publish_file(draft, request.output)

    tracks = zip(result.tracks, mix.gains, strict=True)
    return {
        "input": as_text(request.folder),
        "output": as_text(request.output),
        "seconds": round(result.seconds, 3),
        "rate": form.rate,
        "channels": form.channels,
        "loudness_lufs": round(master.loudness, 2),
        "true_peak_dbtp": round(master.true_peak_db, 2),
        "tracks": [_track_facts(track, gain, master.gain_db) for track, gain in tracks],
        "stems": [as_text(stem) for stem in stems],
        "warnings": [*result.warnings, *master.warnings(request.loudness)],
    }


def _stem_paths(result: FinishedResult, folder: Path | None) -> list[Path]:
    """Name each stem after its track's file, or after the left file of a pair."""
    return [folder / f"{track.files[0].path.stem}.wav" for track in result.tracks] if folder else []


def _write_stem(path: Path, mix: Mix, number: int, gain_db: float) -> None:
    """Write a track at its level in the episode. It is not limited, so it needs floating point."""
    result = mix.result
    gain = np.float32(10 ** ((gain_db - mix.gains[number].makeup_db) / 20))
    channels = len(result.tracks[number].files)
    encoding = Encoding("wav", "float32", result.rate, channels, result.length)
    write_sources([path], (gain * b[None] for b in mix.stem(number, mix.whole)), encoding)


def _track_facts(track: FinishedTrack, gain: TrackGain, master_db: float) -> dict[str, Any]:
    is_empty = track.kind == "talker" and not gain.is_speech.any()
    return {
        "name": track.name,
        "files": [as_text(file.path.name) for file in track.files],
        "kind": "no talker" if is_empty else track.kind,
        "gain_db": round(gain.overall_db + master_db, 1),
        "lowest_gain_db": round(float(gain.decibels.min()) + master_db, 1),
        "highest_gain_db": round(float(gain.decibels.max()) + master_db, 1),
    }
