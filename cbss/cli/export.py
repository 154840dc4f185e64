"""`cbss export`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import click

from cbss.cli.finished import Facts, each_result, names_option, result_options
from cbss.wording import counted

_SUFFIXES = {"clips": "", "textgrid": ".TextGrid", "reaper": ".rpp"}


@click.command()
@result_options(
    "The folder for the clips, or the file to write. For a folder of results, a folder.",
    "Replace an earlier export.",
)
@click.option(
    "--to",
    "kind",
    required=True,
    type=click.Choice(_SUFFIXES, case_sensitive=False),
    help="clips: a folder with a WAV for each turn, for a speech recogniser. "
    "textgrid: a tier for each talker, for Praat and ELAN. reaper: a REAPER project.",
)
@names_option
def export(kind: str, names: list[str] | None, overwrite: bool, **options: Any) -> int:
    """Hand a result's tracks and turns to another program.

    RESULT is a folder that `cbss separate` wrote, or a folder of those.

    \b
    Examples:
      cbss export out/monday --to clips --names Ann,Ben,Cy -o clips/monday
      cbss export out/monday --to textgrid -o monday.TextGrid
      cbss export out/monday --to reaper -o monday.rpp
    """
    from cbss.batch.export import export_result  # Other commands start sooner.

    work = partial(export_result, kind=kind, names=names, overwrite=overwrite)
    return each_result(work, _summary, None, _SUFFIXES[kind], **options)


def _summary(facts: Facts) -> Iterator[str]:
    yield f": {counted(facts['clips'], 'clip')}" if "clips" in facts else ""
    for speaker in facts["speakers"]:
        turns = counted(speaker["turns"], "turn")
        yield f"  {speaker['name']}: {turns}, {speaker['seconds']:.0f} s, from {speaker['file']}"
