"""`cbss config`."""

import click

from cbss.errors import require_choice
from cbss.files.config import presets


@click.command()
@click.argument("name", required=False)
def config(name: str | None) -> None:
    """List the presets, or print one as a commented file to edit.

    \b
    Example:
      cbss config linear > mine.yaml
      cbss separate mix.wav -o out/ -c mine.yaml
    """
    texts = {preset: path.read_text("utf-8") for preset, path in presets().items()}
    if name is None:
        for preset, text in texts.items():
            click.echo(f"{preset:<12} {text.splitlines()[0].removeprefix('# ')}")
    else:
        require_choice("preset", name.lower(), texts)
        click.echo(texts[name.lower()], nl=False)
