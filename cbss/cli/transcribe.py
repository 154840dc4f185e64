"""`cbss transcribe`."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import click

from cbss.cli.finished import Facts, each_result, names_option, result_options
from cbss.cli.report import say
from cbss.wording import counted


@click.command()
@result_options(
    "The file to write, as .vtt, .srt, .txt or .json. For a folder of results, a folder.",
    "Replace another result's minutes. Corrected ones are never replaced.",
)
@click.option(
    "--format",
    "suffix",
    type=click.Choice(["vtt", "srt", "txt", "json"], case_sensitive=False),
    help="For a folder of results: the minutes' format. Default: vtt.",
)
@names_option
@click.option(
    "--model",
    metavar="NAME|DIR",
    default="openai/whisper-small",
    help="A Whisper model on Hugging Face, or its folder. Default: openai/whisper-small (1 GB).",
)
@click.option("--language", metavar="CODE", help="Such as en or es. Default: it is detected.")
def transcribe(suffix: str | None, model: str, language: str | None, **options: Any) -> int:
    """Write who said what in a result, with Whisper on this machine.

    RESULT is a folder that `cbss separate` wrote, or a folder of those.
    It needs cbss's 'transcribe' extra.

    \b
    Examples:
      cbss transcribe out/monday -o monday.vtt --names Ann,Ben,Cy
      cbss transcribe out/ -o minutes/ --format txt --skip-existing
    """
    from cbss.batch import transcript  # Other commands start sooner.
    from cbss.transcription.whisper import Whisper

    whisper = cache(lambda: Whisper(model, language, lambda line: say(f"cbss: {line}", err=True)))
    own = {key: options.pop(key) for key in ("names", "overwrite")}
    work = partial(transcript.transcribe, load=whisper, **own)
    return each_result(work, _summary, suffix, ".vtt", **options)


def _summary(facts: Facts) -> Iterator[str]:
    yield f": {counted(facts['cues'], 'cue')}, language {facts['language'] or 'unknown'}"
    for speaker in facts["speakers"]:
        yield f"  {speaker['name']}: {speaker['sentence'] or '(no words)'}"
