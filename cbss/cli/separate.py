"""`cbss separate` and `cbss apply`."""

from pathlib import Path
from typing import Any

import click

from cbss.batch.task import FilterFile
from cbss.cli.batch import Batch, batch_options
from cbss.cli.options import COUNT, PATH, Decorator, flag, together
from cbss.files.config import load_settings
from cbss.files.filter_file import load_filter
from cbss.files.fingerprint import digest
from cbss.settings.schema import with_flags

# The flags that override the config key of the same name: what each takes, and its help.
_OVERRIDES = {
    "sources": ("N", "How many tracks to write, or 'detect'. Default: cbss counts the sources."),
    "channels": ("LIST", "Use only these channels, such as 3-4 or 1,3,5."),
    "ref_mic": ("N", "Write the sources as microphone N hears them, or 'own' for their nearest."),
    "follow": (None, "Follow people who change seat or walk. Default: yes, but for -c linear."),
    "dereverb": (None, "Remove the room's late echo (reverberation)."),
    "room_tone": ("DB", "Between its turns, fill a track to this far below its noise. Try 6."),
    "iterations": ("K", "Iterations of the config's last stage."),
    "tolerance": ("X", "End the last stage once the filter's relative change is below X."),
    "consistent": (None, "Use the paper's consistency projection in the primal-dual loop."),
    "window": ("SIZE", "STFT window: samples (4096), a time (256ms) or auto."),
    "hop": ("SIZE", "STFT hop: samples, a time, or a share of the window (25%)."),
    "seed": ("N", "Random seed, for the stages that start at random."),
}


def _override(key: str, value: str | None, text: str) -> Decorator:
    name = f"--{key.replace('_', '-')}" if value else f"--{key}/--no-{key}"
    return click.option(name, metavar=value, default=None, help=text)


@click.command()
@batch_options
@click.option(
    "-c",
    "--config",
    default="default",
    metavar="NAME|FILE",
    help="A preset such as podcast, meeting or linear, or a YAML file. Default: cbss chooses.",
)
@together(*(_override(key, *about) for key, about in _OVERRIDES.items()))
@flag("--save-filter", help="Also write filter.npz, for `cbss apply`.")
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
      cbss separate array.wav -c meeting --labels --report -o out/
      cbss separate recordings/ -o out/ --jobs 4 --skip-existing --quiet
    """
    flags = {key: options.pop(key) for key in _OVERRIDES}
    if options["save_filter"] and flags["follow"] is None:
        flags["follow"] = False  # A filter that follows people would fit no other recording.
    return Batch.of(options).run(with_flags(load_settings(config), flags))


@click.command()
@click.argument("filter_path", metavar="FILTER", type=PATH)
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
    return Batch.of(options).run(FilterFile(filter_path.resolve(), digest(filter_path)))
