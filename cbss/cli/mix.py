"""`cbss mix`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from cbss.cli.report import Reporter, report_facts, reporting
from cbss.errors import require_range


@click.command()
@click.argument("folder", metavar="RESULT", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    required=True,
    type=click.Path(path_type=Path),
    help="The file to write. Its suffix picks the format: .wav, .flac, .mp3 or .opus.",
)
@click.option(
    "--loudness",
    metavar="LUFS",
    default=-16.0,
    show_default=True,
    help="The integrated loudness, by ITU-R BS.1770. Broadcasters ask for -23.",
)
@click.option(
    "--stems",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Also write each levelled track into this folder.",
)
@click.option("--overwrite", is_flag=True, help="Replace the output, and unedited stems.")
@reporting
def mix(*, as_json: bool, quiet: bool, **options: Any) -> int:
    """Mix a result's tracks into one file that is ready to publish.

    RESULT is a folder that `cbss separate` wrote. The talkers are brought to one loudness, music
    is ducked under them, and the noise floor is kept steady. True peaks stay below -1 dBTP.

    \b
    Example:
      cbss separate --merge ep43/ -c podcast -o out/
      cbss mix out/ep43 -o ep43.mp3
    """
    from cbss.batch.episode import EpisodeRequest, make_episode  # SciPy is slow to import.

    require_range("--loudness", options["loudness"], -50, -5)
    with Reporter(1, quiet=quiet, as_json=as_json) as bar:
        facts = make_episode(EpisodeRequest(**options), bar.progress)
    report_facts(facts, _summary(facts), quiet=quiet, as_json=as_json)
    return 0


def _summary(facts: Mapping[str, Any]) -> Iterator[str]:
    layout = "stereo" if facts["channels"] == 2 else "mono"
    yield (
        f"{facts['input']} -> {facts['output']}: {layout}, {facts['loudness_lufs']:.1f} LUFS, "
        f"true peak {facts['true_peak_dbtp']:.1f} dBTP"
    )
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
