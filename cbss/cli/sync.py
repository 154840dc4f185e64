"""`cbss sync`."""

from pathlib import Path
from typing import Any

import click

from cbss.batch.ownership import Claim
from cbss.batch.staging import publish_file, staging
from cbss.cli.batch import timeline_option
from cbss.cli.options import (
    PATH,
    flag,
    quiet_flag,
)
from cbss.cli.report import Reporter, say
from cbss.errors import ConfigError, InputError
from cbss.files.audio_out import FORMATS, Encoding, write_sources
from cbss.files.broadcast import add_slate
from cbss.files.inputs import Sync, open_audio
from cbss.recording.survey import survey


@click.command()
@click.argument("inputs", metavar="FILE...", nargs=-1, required=True, type=PATH)
@click.option("-o", "--output", metavar="FILE", required=True, type=PATH)
@timeline_option
@flag("--overwrite", help="Replace the output if it exists.")
@quiet_flag
def sync(
    inputs: tuple[Path, ...], output: Path, timeline: Any, overwrite: bool, quiet: bool
) -> int:
    """Synchronise the files of separate recorders, and write them as the channels of one file.

    The result spans all that any file recorded, at the highest sample rate among them.

    \b
    Example:
      cbss sync anna.wav ben.m4a -o together.wav
    """
    container = output.suffix[1:].lower()
    if len(inputs) < 2:
        raise ConfigError("sync needs two or more files")
    if container not in FORMATS:
        raise ConfigError(f"{output}: give -o a file name that ends in .wav or .flac")
    claim = Claim({path: {} for path in inputs}, overwrite)
    claim.on_file(output)
    how = Sync(True, timeline)
    with (
        Reporter(1, quiet=quiet, as_json=False) as bar,
        staging(output.parent) as stage,
        open_audio(inputs, stage.scratch, sync=how, progress=bar.progress) as audio,
    ):
        if len(audio.lone) == len(inputs):
            raise InputError("the files share no sound, so they cannot be put in step; check them")
        shape = (audio.channels, survey(audio).length)
        encoding = Encoding.choose(container, None, audio.subtype, audio.rate, shape)
        draft = stage.scratch / f"together.{container}"
        gain = write_sources([draft], (block[None] for block in audio.blocks()), encoding)
        if container == "wav":
            add_slate(draft, audio.slate)
        claim.on_file(output)
        publish_file(draft, output)
    for warning in audio.warnings:
        say(f"cbss: warning: {warning}", err=True)
    if gain < 1:
        audio.notes.append(f"the sound was multiplied by {gain:.2f}, so that it does not clip")
    for line in () if quiet else (*audio.notes, f"{output}: {audio.channels} channels"):
        say(line)
    return 0
