"""What `separate` and `apply` share: the options of a batch, and running it."""

import os
import re
import shlex
import sys
from contextlib import closing
from dataclasses import asdict, dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, Self

import click
import soundfile

from cbss.batch.listing import has_index, update_index
from cbss.batch.naming import DEFAULT_TEMPLATE, require_sound_template
from cbss.batch.plan import BatchPlan, plan_batch
from cbss.batch.run import preview, run_batch
from cbss.batch.task import FilterFile, Outcome, Products, Request
from cbss.cli.options import COUNT, PATH, flag, json_flag, plot_flag, quiet_flag, together
from cbss.cli.report import Reporter, say
from cbss.errors import ConfigError, OutputError
from cbss.files.audio_out import FORMATS, SAMPLE_FORMATS, require_possible
from cbss.files.inputs import Sync
from cbss.pages import INDEX_NAME
from cbss.settings.values import Settings

timeline_option = click.option(
    "--timeline",
    type=click.Choice(["all", "first"], case_sensitive=False),
    default="all",
    help="What merged files span: all that any of them recorded (the default), "
    "or the first file's span, at its rate and on its clock.",
)

batch_options = together(
    click.argument("inputs", metavar="INPUT...", nargs=-1, required=True),
    click.option("-o", "--output", metavar="OUT", required=True, help="Folder for the results."),
    flag("--merge", help="The files, or each take in a folder, are one recording's microphones."),
    click.option(
        "--sync/--no-sync",
        default=None,
        help="With --merge: correct the offset and clock drift between the files. "
        "Default: only if they have any.",
    ),
    timeline_option,
    flag("--join", help="Treat the files as consecutive parts of one recording."),
    click.option(
        "--include",
        metavar="LIST",
        default="",
        help="Also search folders for these file types, such as mp4,mov.",
    ),
    click.option(
        "--name",
        metavar="TEMPLATE",
        default=DEFAULT_TEMPLATE,
        help="Template for file names, such as '{input}_{track}'. Default: source_{source}.",
    ),
    flag("--labels", help="Also write who spoke when, as labels.txt (Audacity) and talkers.rttm."),
    click.option(
        "--turns",
        metavar="FILE",
        type=PATH,
        help="Take who speaks when from this file: Audacity's labels, RTTM, TextGrid, WebVTT, SRT, "
        "CSV, SegLST or WhisperX's JSON.",
    ),
    flag("--images", help="Give each source's file one channel for every microphone."),
    click.option(
        "--format",
        "container",
        type=click.Choice(FORMATS, case_sensitive=False),
        default="wav",
        help="File format of the tracks. Default: wav.",
    ),
    click.option(
        "--sample-format",
        type=click.Choice(SAMPLE_FORMATS, case_sensitive=False),
        help="Sample format of the tracks. Default: that of the input.",
    ),
    flag("--report", help="Also write report.html, a page with excerpts to listen to."),
    plot_flag,
    flag("--skip-existing", help="Skip inputs whose result is up to date."),
    flag("--overwrite", help="Replace another input's result too, unless it was edited."),
    flag("--dry-run", help="List the inputs and their result folders, and write nothing."),
    click.option(
        "-j", "--jobs", type=COUNT, metavar="N", default=1, help="Separate N inputs in parallel."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
    json_flag,
    quiet_flag,
)


@dataclass(frozen=True)
class Batch:
    """The values of the `batch_options`."""

    inputs: tuple[str, ...]
    output: str
    merge: bool
    sync: bool | None
    timeline: Literal["all", "first"]
    join: bool
    include: str
    products: Products
    turns: Path | None
    skip_existing: bool
    overwrite: bool
    dry_run: bool
    jobs: int
    scheduler: str | None
    as_json: bool
    quiet: bool
    threads: int | None = None

    @classmethod
    def of(cls, options: dict[str, Any]) -> Self:
        """Gather a command's options."""
        own = {key: options.pop(key) for key in asdict(Products()) if key in options}
        return cls(products=Products(**own), **options)

    def run(self, method: Settings | FilterFile) -> int:
        """Check the call, do the work, and return the exit code."""
        self._check(method)
        turns = None
        if self.turns:
            from cbss.files.labels.reading import read_labels  # A plain run starts sooner.

            turns = read_labels(self.turns)
        request = Request(
            method=method,
            products=self.products,
            overwrite=self.overwrite,
            skip_existing=self.skip_existing,
            threads=self.threads,
            sync=Sync(self.sync, self.timeline),
            turns=turns,
        )
        plan = plan_batch(
            self.inputs,
            Path(self.output),
            layout="merge" if self.merge else "join" if self.join else None,
            suffixes=_suffixes(self.include),
            also_read=[method.path] if isinstance(method, FilterFile) else [],
        )

        for warning in plan.warnings:
            say(f"cbss: warning: {warning}", err=True)
        count = len(plan.tasks) + len(plan.failures)
        if turns and len(turns.recordings) == 1 and len(plan.tasks) > 1:
            raise ConfigError(
                f"{self.turns} has the turns of one recording, and there are {len(plan.tasks)}; "
                "give one input, or a file that names each"
            )
        with Reporter(count, quiet=self.quiet, as_json=self.as_json) as reporter:
            run = partial(
                run_batch, jobs=self.jobs, scheduler=self.scheduler, progress=reporter.progress
            )
            outcomes = (preview if self.dry_run else run)(plan, request)
            try:
                with closing(outcomes):
                    for outcome in outcomes:
                        reporter.report(outcome)
            finally:  # An interrupted batch has changed results too.
                index = None if self.dry_run else self._index(plan, reporter.outcomes)
            if count > 1 and all((o.error or "").startswith("is mono") for o in reporter.outcomes):
                command = shlex.join(["cbss", sys.argv[1], "--merge", *sys.argv[2:]])
                hint = f"if these are the microphones of one recording, run: {command}"
                say(f"cbss: {hint}", err=True)
            return reporter.finish(index)

    def _index(self, plan: BatchPlan, outcomes: list[Outcome]) -> Path | None:
        """Write the index if it is wanted or exists already, and return its path."""
        output = Path(self.output)
        try:
            if self.products.report or has_index(output):
                is_batch = len(plan.tasks) > 1 or any(map(os.path.isdir, self.inputs))
                return update_index(output, plan, outcomes, is_batch=is_batch)
        except (OutputError, OSError) as error:
            cause = getattr(error, "strerror", error)
            say(f"cbss: warning: cannot write {output / INDEX_NAME}: {cause}", err=True)
        return None

    def _check(self, method: Settings | FilterFile) -> None:
        if not self.output:
            raise ConfigError("-o is empty; name a folder")
        if (self.sync is not None or self.timeline != "all") and not self.merge:
            raise ConfigError("--sync, --no-sync and --timeline need --merge")
        if self.products.save_filter and isinstance(method, Settings) and method.follow:
            raise ConfigError(
                "--save-filter does not go with --follow: "
                "a filter that follows people fits no other recording"
            )
        require_sound_template(self.products.name)
        require_possible(self.products.container, self.products.sample_format)
        if self.products.report and "MP3" not in soundfile.available_formats():
            raise ConfigError("--report needs a libsndfile with MP3, as soundfile's wheels have")
        if self.products.plot and not find_spec("matplotlib"):
            raise ConfigError(
                "--plot needs matplotlib: pip install matplotlib, or cbss's 'plot' extra"
            )
        if self.output == "-":
            doubt = "cbss does not write to standard output; -o - is a folder called -"
            say(f"cbss: warning: {doubt}", err=True)


def _suffixes(text: str) -> list[str]:
    names = [name.strip().lstrip(".").lower() for name in text.split(",") if name.strip()]
    if not all(re.fullmatch("[a-z0-9]+", name) for name in names):
        raise ConfigError("--include takes suffixes between commas, such as mp4,mov")
    return [f".{name}" for name in names]
