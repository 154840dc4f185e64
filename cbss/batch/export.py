"""Export a finished result, so that the files appear whole or not at all."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cbss.batch.finished import Job
from cbss.batch.ownership import Claim, read_records, records_of
from cbss.batch.staging import publish_file, staging
from cbss.errors import OutputError
from cbss.exports import SEGMENTS_NAME, clips
from cbss.exports.reaper import ReaperProject
from cbss.exports.speakers import Speaker, remember, renamed, speakers_of, united
from cbss.files.finished import FinishedResult, read_result, refusing_damaged_log
from cbss.files.labels import textgrid
from cbss.files.text import as_text
from cbss.recording.stream import Progress


def export_result(
    job: Job, progress: Progress, *, kind: str, names: Sequence[str] | None, overwrite: bool
) -> dict[str, Any]:
    """Write the export, and return the facts that `--json` prints."""
    result, facts = read_result(job.folder), dict[str, Any]()
    given, claim = renamed(result, names), Claim(result.inputs, overwrite)
    speakers, warnings = speakers_of(result, given)
    with refusing_damaged_log(job.folder):
        if kind == "clips":
            facts["clips"] = _export_clips(job.output, claim, result, speakers, progress)
        elif kind == "textgrid":
            _export_text(job.output, claim, _textgrid(result, speakers))
        else:
            folder = job.output.parent
            project = ReaperProject(result=result, speakers=speakers, names=given, folder=folder)
            _export_text(job.output, claim, project.text())
    warnings += remember(result, given) if names else []
    return {
        "to": kind,
        **facts,
        "speakers": [
            {
                "name": speaker.name,
                "file": as_text(speaker.track.files[0].path.name),
                "turns": len(speaker.turns),
                "seconds": round(sum(stop - start for start, stop in speaker.turns), 2),
            }
            for speaker in speakers
        ],
        "warnings": warnings,
    }


def _textgrid(result: FinishedResult, speakers: Sequence[Speaker]) -> str:
    """Return a tier for each name. Two tracks with one name are one person."""
    tiers = {
        name: united(turn for speaker in speakers if speaker.name == name for turn in speaker.turns)
        for name in (speaker.name for speaker in speakers)
    }
    return textgrid.text_of(tiers, result.seconds)


def _export_text(output: Path, claim: Claim, text: str) -> None:
    claim.on_file(output)
    with staging(output.parent) as stage:
        (stage.scratch / "draft").write_bytes(text.encode(errors="surrogateescape"))
        publish_file(stage.scratch / "draft", output)


def _export_clips(
    output: Path,
    claim: Claim,
    result: FinishedResult,
    speakers: Sequence[Speaker],
    progress: Progress,
) -> int:
    """Write the clips, and return their number. The folder is whole once it has their list."""
    folder, found = output.resolve(), clips.clips_of(result, speakers)
    if folder.exists() and not folder.is_dir():
        raise OutputError(f"{output}: is a file; the clips need a folder")
    names = [*(clip.file_name for clip in found), *clips.MANIFEST_NAMES, SEGMENTS_NAME]
    _claim_clips(output, claim, result, found, names)  # Refuse before the work.
    with staging(folder if folder.exists() else folder.parent) as stage:
        for number, clip in enumerate(found, 1):
            clips.write_clip(stage.result, clip, result)
            progress(number, len(found))
        # The receipt is for the list without words. Those stay the user's, however often they move.
        clips.write_manifests(stage.result, folder, found, result, {})
        records = records_of(stage.result, names)
        with stage.alone():
            old, words = _claim_clips(output, claim, result, found, names)
            clips.write_manifests(stage.result, folder, found, result, words)
            stage.publish_beside(folder, records, old)
    return len(found)


def _claim_clips(
    folder: Path,
    claim: Claim,
    result: FinishedResult,
    found: Sequence[clips.Clip],
    names: list[str],
) -> tuple[list[str], dict[str, str]]:
    """Return the files to delete, and the words that were filled into an earlier list of clips."""
    records = read_records(folder)
    earlier = {name: match[1] for name in records if (match := clips.FILE_NAME.fullmatch(name))}
    if set(earlier.values()) - {result.id}:
        raise OutputError(f"{folder}: holds the clips of another result; choose another -o")
    words = clips.filled_words(folder, records.get(SEGMENTS_NAME, {}), found, result.rate)
    if words is not None:
        records |= records_of(folder, [SEGMENTS_NAME])
    old = [*reversed(names), *earlier]
    claim.on_folder(folder, old, records)
    return old, words or {}
