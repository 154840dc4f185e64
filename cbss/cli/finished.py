"""What `mix`, `export` and `transcribe` share: their options, and going through the results."""

import csv
import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from cbss.batch.finished import Job, jobs_in
from cbss.cli.options import PATH, Decorator, flag, json_flag, quiet_flag, together
from cbss.cli.report import Reporter, say
from cbss.errors import CbssError, ConfigError, SetupError
from cbss.exports import SEGMENTS_NAME
from cbss.files.text import as_text, without_controls
from cbss.recording.stream import Progress

Facts = Mapping[str, Any]


def _names_in(_context: object, _option: object, text: str | None) -> list[str] | None:
    """Split at commas. A name in double quotes may hold one."""
    if text is None:
        return None
    (names,) = csv.reader([without_controls(as_text(text))], skipinitialspace=True)
    return [name.strip() for name in names]


names_option = click.option(
    "--names",
    metavar="LIST",
    callback=_names_in,
    help="A name for each track, in order, such as Ann,Ben. The result remembers them.",
)


def result_options(output: str, overwrite: str) -> Decorator:
    """Return the options of `each_result`, with these texts for -o and --overwrite."""
    return together(
        click.argument("folder", metavar="RESULT", type=PATH),
        click.option("-o", "--output", metavar="PATH", required=True, type=PATH, help=output),
        flag("--skip-existing", help="Skip a result whose output exists."),
        click.option("--overwrite", is_flag=True, help=overwrite),
        json_flag,
        quiet_flag,
    )


def each_result(
    work: Callable[[Job, Progress], Facts],
    summary: Callable[[Facts], Iterator[str]],
    wanted: str | None,
    usual: str,
    *,
    folder: Path,
    output: Path,
    skip_existing: bool,
    as_json: bool,
    quiet: bool,
) -> int:
    """Do the work on a result or on each in a folder, tell of it, and return the exit code.

    In a batch, the outputs have the `wanted` format, or else the `usual` suffix.
    """
    suffix = f".{wanted}" if wanted else usual
    batch, counts = jobs_in(folder, output, suffix), Counter[str]()
    if wanted and not batch and output.suffix.lower() != suffix:
        raise ConfigError(f"--format is for a folder of results; end -o in {suffix} instead")
    for job in batch or [Job(folder, output)]:
        facts: dict[str, Any] = {"input": as_text(job.folder), "output": as_text(job.output)}
        try:
            if skip_existing and (job.output if suffix else job.output / SEGMENTS_NAME).exists():
                facts["status"] = "skipped"
            else:
                with Reporter(1, quiet=quiet, as_json=as_json) as bar:
                    facts |= {"status": "done", **work(job, bar.progress)}
        except Exception as error:  # One result must not cost the rest of the night's batch.
            if not batch or isinstance(error, SetupError):
                raise
            cause = str(error) if isinstance(error, CbssError | OSError) else repr(error)
            facts |= {"status": "failed", "error": as_text(cause)}
            say(f"cbss: error: {job.folder}: {cause.removeprefix(f'{job.folder}: ')}", err=True)
        counts[facts["status"]] += 1
        for warning in facts.get("warnings", ()):
            say(f"cbss: warning: {job.folder}: {warning}", err=True)
        if as_json:
            click.echo(json.dumps(facts))
        elif not quiet and "error" not in facts:
            first, *others = summary(facts) if facts["status"] == "done" else [": skipped"]
            for line in (f"{job.folder} -> {job.output}{first}", *others):
                say(line)
    if len(batch) > 1 and not (quiet or as_json):
        say(", ".join(f"{count} {status}" for status, count in sorted(counts.items())))
    return 1 if counts["failed"] else 0
