"""`cbss export`."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from cbss.cli.report import Reporter, report_facts, reporting
from cbss.files.text import as_text, without_controls
from cbss.wording import counted


@click.command()
@click.argument("folder", metavar="RESULT", type=click.Path(path_type=Path))
@click.option(
    "--to",
    "kind",
    required=True,
    type=click.Choice(["clips", "textgrid", "reaper"], case_sensitive=False),
    help="clips: a folder with a WAV for each turn, for a speech recogniser. "
    "textgrid: a tier for each talker, for Praat and ELAN. reaper: a REAPER project.",
)
@click.option(
    "-o",
    "--output",
    metavar="PATH",
    required=True,
    type=click.Path(path_type=Path),
    help="The folder for the clips, or the file to write.",
)
@click.option(
    "--names",
    metavar="LIST",
    help="A name for each track, in order, such as Ann,Ben. Default: those that the result has.",
)
@click.option("--overwrite", is_flag=True, help="Replace an earlier export.")
@reporting
def export(*, names: str | None, as_json: bool, quiet: bool, **options: Any) -> int:
    """Hand a result's tracks and turns to another program.

    RESULT is a folder that `cbss separate` wrote.

    \b
    Examples:
      cbss export out/monday --to clips --names Ann,Ben,Cy -o clips/monday
      cbss export out/monday --to textgrid -o monday.TextGrid
      cbss export out/monday --to reaper -o monday.rpp
    """
    from cbss.batch.export import ExportRequest, export_result  # Other commands start sooner.

    request = ExportRequest(names=None if names is None else _names_in(names), **options)
    with Reporter(1, quiet=quiet, as_json=as_json) as bar:
        facts = export_result(request, bar.progress)
    report_facts(facts, _summary(facts), quiet=quiet, as_json=as_json)
    return 0


def _names_in(text: str) -> list[str]:
    """Split at commas. A name in double quotes may hold one."""
    (names,) = csv.reader([without_controls(as_text(text))], skipinitialspace=True)
    return [name.strip() for name in names]


def _summary(facts: Mapping[str, Any]) -> Iterator[str]:
    clips = f": {counted(facts['clips'], 'clip')}" if "clips" in facts else ""
    yield f"{facts['input']} -> {facts['output']}{clips}"
    for speaker in facts["speakers"]:
        turns = counted(speaker["turns"], "turn")
        yield f"  {speaker['name']}: {turns}, {speaker['seconds']:.0f} s, from {speaker['file']}"
