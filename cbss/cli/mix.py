"""`cbss mix`."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click

from cbss.cli.finished import Facts, each_result, result_options
from cbss.cli.options import PATH, flag
from cbss.files.text import as_text, without_controls


@click.command()
@result_options(
    "The file to write, as .wav, .flac, .mp3 or .opus. For a folder of results, a folder.",
    "Replace the output, and unedited stems.",
)
@click.option(
    "--format",
    "suffix",
    type=click.Choice(["mp3", "opus", "flac", "wav"], case_sensitive=False),
    help="For a folder of results: the episodes' format. Default: mp3.",
)
@click.option(
    "--loudness",
    metavar="LUFS",
    default=-16.0,
    help="The integrated loudness, by ITU-R BS.1770. Default: -16. Broadcasters ask for -23.",
)
@click.option(
    "--denoise",
    metavar="DB",
    default=20.0,
    help="The most that a talker's steady noise is turned down. Default: 20. With 0, nothing is.",
)
@flag("--trim", help="Cut the silence at both ends.")
@click.option("--intro", metavar="FILE", type=PATH, help="Put this before the talk.")
@click.option("--outro", metavar="FILE", type=PATH, help="Put this after the talk.")
@click.option("--title", help="A tag for the file.")
@click.option("--artist", help="A tag for the file.")
@click.option("--album", help="A tag for the file.")
@click.option("--stems", metavar="DIR", type=PATH, help="Also write each levelled track here.")
def mix(suffix: str | None, intro: Path | None, outro: Path | None, **options: Any) -> int:
    """Mix a result's tracks into one file that is ready to publish.

    RESULT is a folder that `cbss separate` wrote, or a folder of those. The talkers are denoised
    and brought to one loudness, and music is ducked under them. True peaks stay below -1 dBTP.

    \b
    Examples:
      cbss mix out/ep43 -o ep43.mp3 --intro intro.wav --trim --title "Episode 43"
      cbss mix out/ -o episodes/ --skip-existing
    """
    from cbss.batch.episode import EpisodeRequest, make_episode  # SciPy is slow to import.

    texts = {key: options.pop(key) for key in ("title", "artist", "album")}
    own = {key: options.pop(key) for key in ("loudness", "denoise", "trim", "stems", "overwrite")}
    tags = {key: without_controls(as_text(text)) for key, text in texts.items() if text}
    request = EpisodeRequest(ends=(intro, outro), tags=tags, **own)
    return each_result(partial(make_episode, request), _summary, suffix, ".mp3", **options)


def _summary(facts: Facts) -> Iterator[str]:
    layout = "stereo" if facts["channels"] == 2 else "mono"
    loudness, peak = facts["loudness_lufs"], facts["true_peak_dbtp"]
    yield f": {layout}, {loudness:.1f} LUFS, true peak {peak:.1f} dBTP"
    if any(cuts := facts["trimmed_seconds"]):
        yield f"  trimmed {cuts[0]:.1f} s of silence at the start, and {cuts[1]:.1f} s at the end"
    for track in facts["tracks"]:
        lowest, highest = track["lowest_gain_db"], track["highest_gain_db"]
        detail = {
            "talker": f"from {lowest:+.1f} to {highest:+.1f} as their level changes",
            "music": f"music, {lowest:+.1f} under speech",
            "instrument": "an instrument, so its balance is kept",
            "no talker": "no speech of its own, so it is not levelled",
        }
        yield f"  {track['name']}: {track['gain_db']:+.1f} dB ({detail[track['kind']]})"
    if stems := facts["stems"]:
        yield f"  the levelled tracks are in {Path(stems[0]).parent}"
