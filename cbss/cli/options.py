"""Options that several commands have, and ways to put options together."""

from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Any], Any]

PATH, COUNT = click.Path(path_type=Path), click.IntRange(1, 1024)
flag: Callable[..., Decorator] = partial(click.option, is_flag=True)
quiet_flag = flag("-q", "--quiet", help="Print only warnings and errors.")
json_flag = flag("--json", "as_json", help="Print a line of JSON per input.")
plot_flag = flag("--plot", help="Also write plot.png (needs the 'plot' extra).")


def together(*options: Decorator) -> Decorator:
    """Return one decorator that gives a command all these options, in this order."""
    return lambda command: reduce(lambda own, option: option(own), reversed(options), command)
