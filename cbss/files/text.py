"""File names as text. On POSIX they are bytes, which need not be UTF-8 or printable."""

import os
import re


def as_text(name: str | os.PathLike[str]) -> str:
    r"""Return valid Unicode, with each byte that is not UTF-8 written like \xff."""
    return os.fspath(name).encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")


def one_line(text: str | os.PathLike[str]) -> str:
    """Return text that cannot break a line or steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in as_text(text))


def without_controls(text: str) -> str:
    """Return a name with a space for each character that would break a line or a column."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)
