"""Hold the memory estimate against the peak of the whole command.

    python -m scripts.benchmarks.bench_memory FILE... [-c default -c meeting]

The last stage runs for two iterations, which is enough to reach its peak.
"""

import tempfile
from pathlib import Path

import click

from cbss.files.config import load_settings, presets
from cbss.files.inputs import open_audio
from cbss.pipeline.memory import estimate
from cbss.recording.survey import survey
from scripts.benchmarks.timing import run_cbss


@click.command(help=__doc__)
@click.argument("paths", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("-c", "--config", "configs", multiple=True, help="Default: every preset but auto.")
def main(paths: tuple[Path, ...], configs: tuple[str, ...]) -> None:
    """Print the table."""
    click.echo(f"| file | preset | peak, MB | estimate over peak |\n{'|---' * 4}|")
    for path in paths:
        with open_audio([path]) as audio:
            found = survey(audio)
        for config in configs or [name for name in presets() if name != "auto"]:
            with tempfile.TemporaryDirectory() as folder:
                peak = run_cbss("separate", path, "-o", folder, "-c", config, "--iterations", 2)
            ratio = estimate(load_settings(config), found) / 1e6 / peak
            click.echo(f"| {path.name} | {config} | {peak:.0f} | {ratio:.2f} |")


if __name__ == "__main__":
    main()
