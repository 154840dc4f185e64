"""`index.html`: a row for each result under a folder, with what needs attention first."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import quote

from cbss.files.log import LOG_NAME, Receipt
from cbss.pages import REPORT_NAME
from cbss.pages.markup import render
from cbss.system import path_of
from cbss.wording import duration

Failures = dict[str, Sequence[str]]  # By the input's path: its name, and the error.

_SEAL_BYTES = 64 + len("<!--  -->\n")


def index_page(root: Path, results: Mapping[Path, Receipt], failures: Failures) -> bytes:
    """Return the page. People send it to others, so it holds no path."""
    every = {folder: _row(root, folder, results[folder]) for folder in sorted(results)}
    # An input that now fails may have left a result earlier. That goes in the failure's row.
    earlier = {_first_input(results[folder]): folder for folder in every}
    failed = []
    for path, (name, text) in sorted(failures.items(), key=lambda item: tuple(item[1])):
        before = [every.pop(earlier[path])] if path in earlier else []
        failed.append({"name": name, "text": text, "earlier": before})
    rows = list(every.values())
    warned = sum(bool(row["warnings"]) for row in rows)
    counts = {"failed": len(failures), "with warnings": warned, "fine": len(rows) - warned}
    values = {
        "title": root.name,
        "counts": ", ".join(f"{count} {words}" for words, count in counts.items() if count),
        "failures": failed,
        "results": sorted(rows, key=lambda row: not row["warnings"]),
    }
    return _sealed(render("index.html", values).encode())


def is_untouched(page: bytes) -> bool:
    """Say whether an index is just as cbss wrote it. It carries its own digest."""
    return page == _sealed(page[:-_SEAL_BYTES])


def _first_input(receipt: Receipt) -> str | None:
    uri = receipt.inputs[0].get("uri") if receipt.inputs else None
    return str(path_of(uri)) if isinstance(uri, str) else None


def _sealed(page: bytes) -> bytes:
    return page + f"<!-- {hashlib.sha256(page).hexdigest()} -->\n".encode()


def _row(root: Path, folder: Path, receipt: Receipt) -> dict[str, object]:
    has_page = REPORT_NAME in receipt.outputs and os.path.isfile(folder / REPORT_NAME)
    target = folder.relative_to(root) / (REPORT_NAME if has_page else LOG_NAME)
    return {
        "name": target.parent,
        "link": quote(bytes(target)),
        "lacks_page": not has_page,
        "state": "warnings" if receipt.warnings else "fine",
        "length": duration(receipt.seconds),
        "tracks": len(receipt.sources),
        "warnings": [{"text": text} for text in receipt.warnings],
    }
