"""`--name`: what the sources' files are called."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from string import Formatter

from cbss.errors import ConfigError, InputError, require_choice
from cbss.files.text import as_text
from cbss.system import storable

DEFAULT_TEMPLATE = "source_{source}"
RESIDUAL = "residual"
_FIELDS = ("input", "source", "track")
_UNSAFE = re.compile(r'[\x00-\x1f\x7f/\\:*?"<>|]')
_LONGEST_FIELD, _LONGEST_NAME = 100, 240  # Bytes.


def require_sound_template(template: str) -> None:
    """Refuse a template whose names would collide, hide, or leave the result folder."""
    try:
        parts = list(Formatter().parse(template))
    except ValueError:
        raise ConfigError(
            "--name has a brace without its partner; write it as '{input}_{source}'"
        ) from None
    for text, name, form, conversion in parts:
        if _UNSAFE.search(text) or template.startswith("."):
            raise ConfigError("--name must be a plain file name, which stays in the result folder")
        if name is not None:
            require_choice("--name field", name, _FIELDS)
        if conversion or (form and not (name == "source" and re.fullmatch("0[1-9]d?", form))):
            raise ConfigError(
                "--name takes no format but a width for the number, as in {source:02}"
            )
    if not {"source", "track"} & {name for _, name, _, _ in parts}:
        raise ConfigError(
            "--name would give every source the same name; put {source} or {track} in it"
        )
    if len(template.encode(errors="replace")) > _LONGEST_FIELD:
        raise ConfigError(f"--name is over {_LONGEST_FIELD} bytes long; shorten it")


def source_names(template: str, stem: str, tracks: Sequence[str | None]) -> list[str]:
    """Return a name for each source, or refuse if two would be one on some file system."""
    names = []
    for n, track in enumerate(tracks, 1):
        name = template.format(input=_safe(stem), source=n, track=_safe(track or str(n)))
        names.append(storable(f"{_cut(name, _LONGEST_NAME)}.wav").removesuffix(".wav"))
    folded = [unicodedata.normalize("NFD", name).casefold() for name in (*names, RESIDUAL)]
    if twice := [n for n, own in zip(names, folded, strict=False) if folded.count(own) > 1]:
        raise InputError(f"would get two files called {twice[0]}; put {{source}} in --name")
    return names


def tracks_of(names: Mapping[int, str], microphones: Sequence[int]) -> list[str | None]:
    """Return each source's track name, if it has a microphone (from 1) to itself."""
    return [names.get(m - 1) if microphones.count(m) == 1 else None for m in microphones]


def _safe(text: str) -> str:
    return _cut(re.sub(r"^[.\-]", "_", _UNSAFE.sub("_", as_text(text))), _LONGEST_FIELD)


def _cut(text: str, most: int) -> str:
    return as_text(text).encode()[:most].decode(errors="ignore")
