"""`cbss sync`."""

import os
from pathlib import Path

import click

from cbss.batch.staging import publish_file, staging
from cbss.cli.report import Reporter, say
from cbss.errors import ConfigError, OutputError
from cbss.files.audio_out import FORMATS, Encoding, write_sources
from cbss.files.broadcast import add_slate
from cbss.files.inputs import open_audio
from cbss.recording.survey import survey


@click.command()
@click.argument(
    "inputs", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path)
)
@click.option("-o", "--output", metavar="FILE", required=True, type=click.Path(path_type=Path))
@click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
def sync(inputs: tuple[Path, ...], output: Path, overwrite: bool, quiet: bool) -> int:
    """Synchronise the files of separate recorders, and write them as the channels of one file.

    The result has the timeline and the sample rate of the first file.

    \b
    Example:
      cbss sync anna.wav ben.m4a -o together.wav
    """
    container = output.suffix[1:].lower()
    if len(inputs) < 2:
        raise ConfigError("sync needs two or more files")
    if container not in FORMATS:
        raise ConfigError(f"{output}: give -o a file name that ends in .wav or .flac")
    if os.path.realpath(output) in map(os.path.realpath, inputs):
        raise ConfigError(f"{output}: is one of the inputs; choose another -o")
    if os.path.lexists(output) and not overwrite:
        raise OutputError(f"{output}: exists; choose another -o, or --overwrite")
    with (
        Reporter(1, quiet=quiet, as_json=False) as bar,
        staging(output.parent) as stage,
        open_audio(inputs, stage.scratch, sync=True, progress=bar.progress) as audio,
    ):
        shape = (audio.channels, survey(audio).length)
        encoding = Encoding.choose(container, None, audio.subtype, audio.rate, shape)
        draft = stage.scratch / f"together.{container}"
        gain = write_sources([draft], lambda: (block[None] for block in audio.blocks()), encoding)
        if container == "wav":
            add_slate(draft, audio.slate)
        publish_file(draft, output)
    for warning in audio.warnings:
        say(f"cbss: warning: {warning}", err=True)
    lowered = (
        [f"the sound was multiplied by {gain:.2f}, so that it does not clip"] if gain < 1 else []
    )
    for line in () if quiet else (*audio.notes, *lowered, f"{output}: {audio.channels} channels"):
        say(line)
    return 0
