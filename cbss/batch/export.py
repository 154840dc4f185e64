"""Export a finished result, so that the files appear whole or not at all."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from cbss.batch.ownership import Claim, read_records, records_of
from cbss.batch.staging import publish_file, staging
from cbss.errors import InputError, OutputError
from cbss.exports import clips
from cbss.exports.reaper import ReaperProject
from cbss.exports.segments import segments_of
from cbss.exports.speakers import Speaker, renamed, speakers_of, united
from cbss.files.finished import FinishedResult, read_result, refusing_damaged_log
from cbss.files.labels import textgrid
from cbss.files.text import as_text
from cbss.recording.stream import Progress


@dataclass(frozen=True, kw_only=True)
class ExportRequest:
    """What `cbss export` was asked for."""

    folder: Path
    kind: Literal["clips", "textgrid", "reaper"]
    output: Path
    names: Sequence[str] | None
    overwrite: bool


def export_result(request: ExportRequest, progress: Progress) -> dict[str, Any]:
    """Write the export, and return the facts that `--json` prints."""
    result = read_result(request.folder)
    if result.warnings:
        raise InputError(f"{request.folder}: its turns no longer fit, since {result.warnings[0]}")
    names, facts = renamed(result, request.names), dict[str, Any]()
    with refusing_damaged_log(request.folder):
        segments, warnings = segments_of(result)
        speakers = speakers_of(result, segments, names)
        if request.kind == "clips":
            facts["clips"] = _export_clips(request, result, speakers, progress)
        elif request.kind == "textgrid":
            _export_text(request, result, _textgrid(result, speakers))
        else:
            folder = request.output.parent
            project = ReaperProject(result=result, speakers=speakers, names=names, folder=folder)
            _export_text(request, result, project.text())
    if not any(speaker.turns for speaker in speakers):
        warnings.append("nobody speaks in this result, so it has no turns")
    return {
        "input": as_text(request.folder),
        "output": as_text(request.output),
        "to": request.kind,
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


def _export_text(request: ExportRequest, result: FinishedResult, text: str) -> None:
    Claim(result.inputs, request.overwrite).on_file(request.output)
    with staging(request.output.parent) as stage:
        (stage.scratch / "draft").write_bytes(text.encode(errors="surrogateescape"))
        publish_file(stage.scratch / "draft", request.output)


def _export_clips(
    request: ExportRequest, result: FinishedResult, speakers: Sequence[Speaker], progress: Progress
) -> int:
    """Write the clips, and return their number. The folder is whole once it has their list."""
    folder, found = request.output.resolve(), clips.clips_of(result, speakers)
    if folder.exists() and not folder.is_dir():
        raise OutputError(f"{request.output}: is a file; the clips need a folder")
    names = [*(clip.file_name for clip in found), *clips.MANIFEST_NAMES, clips.SEGMENTS_NAME]
    _claim_clips(request, result, found, names)  # Refuse before the work.
    with staging(folder if folder.exists() else folder.parent) as stage:
        for number, clip in enumerate(found, 1):
            clips.write_clip(stage.result, clip, result)
            progress(number, len(found))
        # The receipt is for the list without words. Those stay the user's, however often they move.
        clips.write_manifests(stage.result, folder, found, result, {})
        records = records_of(stage.result, names)
        with stage.alone():
            old, words = _claim_clips(request, result, found, names)
            clips.write_manifests(stage.result, folder, found, result, words)
            stage.publish_beside(folder, records, old)
    return len(found)


def _claim_clips(
    request: ExportRequest, result: FinishedResult, found: Sequence[clips.Clip], names: list[str]
) -> tuple[list[str], dict[str, str]]:
    """Return the files to delete, and the words that were filled into an earlier list of clips."""
    folder, records = request.output, read_records(request.output)
    earlier = {name: match[1] for name in records if (match := clips.FILE_NAME.fullmatch(name))}
    if set(earlier.values()) - {result.id}:
        raise OutputError(f"{folder}: holds the clips of another result; choose another -o")
    words = clips.filled_words(folder, records.get(clips.SEGMENTS_NAME, {}), found, result.rate)
    if words is not None:
        records |= records_of(folder, [clips.SEGMENTS_NAME])
    old = [*reversed(names), *earlier]
    Claim(result.inputs, request.overwrite).on_folder(folder, old, records)
    return old, words or {}
