"""Tell the user how a batch is going."""

import json
import sys
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import click

from cbss.batch.task import Outcome
from cbss.files.text import as_text, one_line
from cbss.pages import REPORT_NAME
from cbss.wording import counted


def say(message: str, *, err: bool = False) -> None:
    """Print exactly one line, whatever the names in it and the terminal's encoding."""
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None) or "utf-8"
    click.echo(one_line(message).encode(encoding, "backslashreplace").decode(encoding), err=err)


class Reporter:
    """Results go to standard output; warnings, errors and the progress bar to standard error."""

    def __init__(self, inputs: int, *, quiet: bool, as_json: bool) -> None:
        self._inputs, self._quiet, self._as_json = inputs, quiet, as_json
        self.outcomes: list[Outcome] = []
        self._bar: Any = None
        if not quiet and sys.stderr and sys.stderr.isatty():
            from tqdm import tqdm  # Spares cron and shell loops the import.

            unit = "it" if inputs == 1 else "file"
            # Without `miniters`, a slow pass would wait for as many steps as a quick one before it.
            self._bar = tqdm(total=inputs, unit=unit, leave=False, delay=0.1, miniters=1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def progress(self, done: int, total: int) -> None:
        """Move the bar of a single input: by seconds while it is read, else by iterations."""
        if self._bar is not None and self._inputs == 1:
            if total != self._bar.total or done < self._bar.n:
                self._bar.reset(total)
            self._bar.update(done - self._bar.n)

    def report(self, outcome: Outcome) -> None:
        """Print what became of one input."""
        self.outcomes.append(outcome)
        if self._bar is not None:
            self._bar.clear()
        for warning in outcome.warnings:
            say(f"cbss: warning: {outcome.input}: {warning}", err=True)
        if outcome.error:
            say(f"cbss: error: {outcome.input}: {outcome.error}", err=True)
        if self._as_json:
            fields = asdict(outcome).items()
            click.echo(json.dumps({k: as_text(v) if isinstance(v, str) else v for k, v in fields}))
        elif not (self._quiet or outcome.error):
            say(f"{outcome.input} -> {outcome.output}{_summary(outcome)}")
            for note in outcome.notes:
                say(f"  {note}")
            if REPORT_NAME in outcome.files:
                say(f"  to listen, open {Path(outcome.output or '', REPORT_NAME)}")
        if self._bar is not None and self._inputs > 1:
            self._bar.update()

    def finish(self, index: Path | None) -> int:
        """Sum up a batch, and return the exit code."""
        if self._bar is not None:
            self._bar.close()
        counts = Counter(outcome.status for outcome in self.outcomes)
        if self._inputs > 1 and not (self._quiet or self._as_json):
            total = ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))
            say(f"{total}; see {index}" if index else total)
        return 1 if counts["failed"] else 0


def _summary(outcome: Outcome) -> str:
    if outcome.status != "done":
        state = "edited" if outcome.notes else "up to date"
        return f": skipped, {state}" if outcome.status == "skipped" else ""
    figures = "" if outcome.contrast is None else f", contrast {outcome.contrast:.2f}"
    if any(value is not None for value in outcome.isolation_db):
        after, before = (
            " / ".join("-" if value is None else str(round(value)) for value in values)
            for values in (outcome.isolation_db, outcome.isolation_before_db)
        )
        figures = f", the others {after} dB down ({before} before)"
    return f": {counted(outcome.sources or 0, 'source')}{figures}, {outcome.seconds:.1f} s"
