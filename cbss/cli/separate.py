"""`cbss separate` and `cbss apply`."""

from pathlib import Path
from typing import Any

import click

from cbss.batch.task import FilterFile
from cbss.cli.batch import COUNT, Batch, batch_options
from cbss.files.config import load_settings
from cbss.files.filter_file import load_filter
from cbss.files.fingerprint import digest
from cbss.settings.schema import with_flags

# The flags that override the config key of the same name.
_OVERRIDES = (
    "sources",
    "channels",
    "ref_mic",
    "iterations",
    "tolerance",
    "consistent",
    "window",
    "hop",
    "seed",
    "follow",
    "dereverb",
    "room_tone",
)


@click.command()
@batch_options
@click.option(
    "-c",
    "--config",
    default="default",
    metavar="NAME|FILE",
    help="A preset such as podcast, meeting or linear, or a YAML file. Default: cbss chooses.",
)
@click.option(
    "--sources",
    metavar="N",
    help="How many tracks to write, or 'detect' to count the sources. Default: cbss counts them.",
)
@click.option("--channels", metavar="LIST", help="Use only these channels, such as 3-4 or 1,3,5.")
@click.option(
    "--ref-mic",
    metavar="N",
    help="Write the sources as microphone N hears them. With 'own', each as its nearest does.",
)
@click.option(
    "--follow/--no-follow",
    default=None,
    help="Follow people who change seat or walk. Default: where they do, but for -c linear.",
)
@click.option(
    "--dereverb/--no-dereverb", default=None, help="Remove the room's late echo (reverberation)."
)
@click.option(
    "--room-tone",
    metavar="DB",
    help="Fill a track between its turns with noise this far below its noise floor. "
    "Try 6 to mix by hand. Default: barely audible.",
)
@click.option("--iterations", metavar="K", help="Iterations of the config's last stage.")
@click.option(
    "--tolerance",
    metavar="X",
    help="End the last stage once the filter's relative change is below X.",
)
@click.option(
    "--consistent/--no-consistent",
    default=None,
    help="Use the paper's consistency projection in the primal-dual loop.",
)
@click.option(
    "--window", metavar="SIZE", help="STFT window: samples (4096), a time (256ms) or auto."
)
@click.option(
    "--hop", metavar="SIZE", help="STFT hop: samples, a time, or a share of the window (25%)."
)
@click.option("--seed", metavar="N", help="Random seed, for the stages that start at random.")
@click.option("--save-filter", is_flag=True, help="Also write filter.npz, for `cbss apply`.")
@click.option(
    "--threads",
    type=COUNT,
    metavar="N",
    help="Threads for each job. Default: the cores divided by the jobs.",
)
def separate(config: str, **options: Any) -> int:
    """Split recordings into their sources.

    Writes OUT/<name>/source_1.wav, source_2.wav, ... and log.json.
    An INPUT is an audio file, a folder to search, or - for standard input. The loudest source
    comes first. Flags override the config; `cbss config` lists the presets.

    \b
    Examples:
      cbss separate mix.wav -o out/
      cbss separate mix.wav --report -o out/
      cbss separate --merge left.wav right.wav -o out/
      cbss separate table.wav -c podcast -o out/
      cbss separate array.wav -c meeting --labels --report -o out/
      cbss separate recordings/ -o out/ --jobs 4 --skip-existing --quiet
    """
    flags = {key: options.pop(key) for key in _OVERRIDES}
    if options["save_filter"] and flags["follow"] is None:
        flags["follow"] = False  # A filter that follows people would fit no other recording.
    return Batch(**options).run(with_flags(load_settings(config), flags))


@click.command()
@click.argument("filter_path", metavar="FILTER", type=click.Path(path_type=Path))
@batch_options
def apply(filter_path: Path, **options: Any) -> int:
    """Separate with a filter that --save-filter wrote.

    The microphones and the sources must be where they were when the filter was learned.

    \b
    Example:
      cbss separate monday.wav -o out/ --save-filter
      cbss apply out/monday/filter.npz tuesday.wav -o out/
    """
    load_filter(filter_path)  # A bad filter is a wrong call, not a failure of each input.
    return Batch(**options).run(FilterFile(filter_path.resolve(), digest(filter_path)))
