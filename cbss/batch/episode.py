"""Mix a finished result into one file and its stems, which appear whole or not at all."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from cbss.batch.allocator import keep_freed_memory
from cbss.batch.finished import Job
from cbss.batch.ownership import Claim, read_records, records_of
from cbss.batch.staging import publish_file, staging
from cbss.errors import ConfigError, InputError, require_range
from cbss.files.audio_out import Encoding, write_sources
from cbss.files.episode import container_of, episode_encoding
from cbss.files.finished import FinishedResult, FinishedTrack, read_result
from cbss.files.inputs import open_audio
from cbss.files.text import as_text
from cbss.mixing.denoising import cleaned
from cbss.mixing.levelling import TrackGain, level, with_makeup
from cbss.mixing.mastering import Mastering
from cbss.mixing.mix import Mix, audible_span, highest_factors
from cbss.mixing.part import Part, Sound
from cbss.recording.stream import Progress
from cbss.recording.survey import survey
from cbss.settings.limits import require_rate
from cbss.signal.loudness import (
    BLOCK_FRAMES,
    FRAMES_PER_SECOND,
    frame_size,
    integrated_loudness,
    power_at,
)
from cbss.signal.resampling import at_rate
from cbss.signal.threads import Threads
from cbss.system import temporary_file

_LONGEST_END_SECONDS = 600  # Of an intro or an outro.


@dataclass(frozen=True, kw_only=True)
class EpisodeRequest:
    """What `cbss mix` was asked for. The `ends` are the intro and the outro."""

    loudness: float
    denoise: float
    trim: bool
    ends: tuple[Path | None, Path | None]
    tags: Mapping[str, str]
    stems: Path | None
    overwrite: bool

    def __post_init__(self) -> None:
        require_range("--loudness", self.loudness, -50, -5)
        require_range("--denoise", self.denoise, 0, 60)
        for key, text in self.tags.items():
            require_range(f"the length of --{key}", len(text), 1, 1000)
        for path in filter(None, self.ends):
            with temporary_file(None) as file:
                _end(path, None, file)


def make_episode(request: EpisodeRequest, job: Job, progress: Progress) -> dict[str, Any]:
    """Write the episode and any stems, and return the facts that `--json` prints."""
    keep_freed_memory()
    container, result = container_of(job.output), read_result(job.folder)
    folder = request.stems and request.stems / job.below
    names = [f"{track.files[0].path.stem}.wav" for track in result.tracks if folder]
    stems = [folder / name for name in names if folder]
    if os.path.realpath(job.output) in map(os.path.realpath, stems):
        raise ConfigError(f"{job.output}: is also the name of a stem; choose another -o")
    claim = Claim({**result.inputs, **{end: {} for end in request.ends if end}}, request.overwrite)

    def require_free() -> None:
        claim.on_file(job.output)
        if folder:
            claim.on_folder(folder, names, read_records(folder))

    require_free()
    with ExitStack() as stack:
        scratch = stack.enter_context(staging(job.output.parent)).scratch
        stage = folder and stack.enter_context(staging(folder))
        count = len(result.tracks) + len(request.ends)
        files = [stack.enter_context(temporary_file(scratch)) for _ in range(count)]
        intro, outro = (_end(p, result.rate, files.pop()) if p else None for p in request.ends)
        tracks, gains = _levelled(request, result, files, progress)
        whole = (0, len(tracks[0].sound.powers))
        talk = audible_span(tracks, request.loudness) if request.trim else whole
        mix = Mix.of(tracks, talk, (intro, outro), request.loudness, result.rate)
        form = episode_encoding(container, result.subtype, result.rate, mix.channels, request.tags)
        draft = scratch / f"mix.{container}"
        master = Mastering(mix, form, draft, progress).write(request.loudness)
        if folder and stage:
            for name, track, gain in zip(names, tracks, gains, strict=True):
                _write_stem(stage.result / name, track, master.gain_db - gain.makeup_db, result)
            with stage.alone():
                require_free()
                stage.publish_beside(folder, records_of(stage.result, names), names)
        claim.on_file(job.output)
        publish_file(draft, job.output)

    frame = frame_size(result.rate) / result.rate
    pairs = zip(result.tracks, gains, strict=True)
    return {
        "seconds": round(len(mix.powers) * frame, 3),
        "trimmed_seconds": [round(abs(a - b) * frame, 2) for a, b in zip(talk, whole, strict=True)],
        "rate": form.rate,
        "channels": form.channels,
        "loudness_lufs": round(master.loudness, 2),
        "true_peak_dbtp": round(master.true_peak_db, 2),
        "tracks": [_track_facts(track, gain, master.gain_db) for track, gain in pairs],
        "stems": [as_text(stem) for stem in stems],
        "warnings": [*result.warnings, *master.warnings(request.loudness)],
    }


def _levelled(
    request: EpisodeRequest, result: FinishedResult, files: list[BinaryIO], progress: Progress
) -> tuple[list[Part], list[TrackGain]]:
    """Clean and measure the tracks, and level their speech."""
    if result.length < frame_size(result.rate) * BLOCK_FRAMES:
        raise InputError(f"{result.folder}: is too short to have a loudness; that takes 0.4 s")

    def stored(n: int) -> Sound:
        return Sound(cleaned(result.tracks[n], request.denoise), result.rate, files[n])

    sounds = list[Sound]()
    with Threads(None) as threads:
        for sound in threads.map(stored, range(len(result.tracks))):
            sounds.append(sound)
            progress(len(sounds), len(result.tracks))
    if not any(sound.powers.any() for sound in sounds):
        raise InputError(f"{result.folder}: its tracks are silent, so there is nothing to mix")
    gains = level([sound.powers for sound in sounds], result.tracks, power_at(request.loudness))
    channels = max(sound.channels for sound in sounds)
    for n, (gain, sound) in enumerate(zip(gains, sounds, strict=True)):
        if gain.is_speech.any():
            gains[n] = with_makeup(gain, sound.powers, highest_factors(sound, channels))
    return [Part(s, g.factors(len(s.powers))) for s, g in zip(sounds, gains, strict=True)], gains


def _end(path: Path, rate: int | None, file: BinaryIO) -> Sound:
    """Return an intro or an outro at a rate, or at its own."""
    try:
        with open_audio([path]) as audio:
            require_rate(audio.rate)
            found, rate, blocks = survey(audio), rate or audio.rate, audio.blocks()
            if audio.channels > 2 or found.length > _LONGEST_END_SECONDS * audio.rate:
                raise InputError("must be mono or stereo, and at most ten minutes long")
            if rate != audio.rate:
                length = found.length * rate // audio.rate
                blocks = at_rate(blocks, audio.channels, audio.rate, rate, length)
            sound = Sound(blocks, rate, file)
        if not (len(sound.powers) and np.isfinite(integrated_loudness(sound.powers))):
            raise InputError("is silent; check the file")
    except InputError as error:
        raise ConfigError(f"{path}: {error}") from None
    return sound


def _write_stem(path: Path, track: Part, gain_db: float, result: FinishedResult) -> None:
    """Write a track at its level in the episode. It is not limited, so it needs floating point."""
    gain, step = np.float32(10 ** (gain_db / 20)), FRAMES_PER_SECOND
    starts = range(0, len(track.sound.powers), step)
    blocks = (track.read(n, n + step)[:, : result.length - n * track.sound.size] for n in starts)
    encoding = Encoding("wav", "float32", result.rate, track.sound.channels, result.length)
    write_sources([path], (gain * block[None] for block in blocks), encoding)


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
