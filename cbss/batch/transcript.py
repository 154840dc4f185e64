"""Transcribe a finished result into one file, which appears whole or not at all."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from cbss.batch.allocator import keep_freed_memory
from cbss.batch.finished import Job
from cbss.batch.ownership import Claim, read_records, records_of
from cbss.batch.staging import staging
from cbss.errors import ConfigError
from cbss.exports.clips import clips_of
from cbss.exports.speakers import remember, renamed, speakers_of
from cbss.files.finished import read_result
from cbss.files.labels.minutes import WRITERS, Cue
from cbss.recording.stream import Progress
from cbss.transcription.minutes import cues_in, length_of, samples_of, windows_of
from cbss.transcription.whisper import Whisper


def transcribe(
    job: Job,
    progress: Progress,
    *,
    load: Callable[[], Whisper],
    names: Sequence[str] | None,
    overwrite: bool,
) -> dict[str, Any]:
    """Write the minutes, and return the facts that `--json` prints. `load` gives the model."""
    keep_freed_memory()
    folder, name = job.output.parent, job.output.name
    if not (write := WRITERS.get(job.output.suffix.lower())):
        raise ConfigError(f"{job.output}: give -o a name that ends in .vtt, .srt, .txt or .json")
    result = read_result(job.folder)
    speakers, warnings = speakers_of(result, given := renamed(result, names))

    def require_free() -> None:
        """Our own unedited minutes of this result are replaced without asking."""
        records = read_records(folder)
        is_same = records.get(name, {}).get("result") == result.id
        Claim(result.inputs, overwrite or is_same).on_folder(folder, [name], records)

    require_free()
    is_played = result.log.get("settings", {}).get("instruments")
    windows = windows_of(clips_of(result, () if is_played else speakers), result.rate)
    whisper, cues = load(), list[Cue]()
    language = whisper.language_of(samples_of(max(windows, key=length_of))) if windows else ""
    for number, window in enumerate(windows, 1):
        cues += cues_in(window, partial(whisper.words_in, language=language))
        progress(number, len(windows))
    with staging(folder) as stage, stage.alone():
        (stage.result / name).write_bytes(write(sorted(cues), result.name).encode())
        record = records_of(stage.result, [name])[name] | {"result": result.id}
        require_free()
        stage.publish_beside(folder, {name: record}, [])

    said = {one.name: [cue.words for cue in cues if cue.speaker == one.name] for one in speakers}
    return {
        "language": language or None,
        "cues": len(cues),
        "speakers": [
            {"name": who, "cues": len(own), "sentence": max(own, key=len, default="")}
            for who, own in said.items()
        ],
        "warnings": warnings + (remember(result, given) if names else []),
    }
