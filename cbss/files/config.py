"""Presets and YAML config files."""

import os
import unicodedata
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import count
from json import detect_encoding
from pathlib import Path
from typing import Any

import yaml

from cbss.errors import ConfigError, require_choice
from cbss.settings.schema import settings_from
from cbss.settings.values import Settings

# A real config is a hundredth of these. They make a huge file or an alias bomb fail at once.
_MOST_BYTES = 1 << 16
_MOST_VALUES = 5000
_DEEPEST = 8

_STANDARD_TAGS = {
    f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "seq", "map")
}


def presets() -> dict[str, Path]:
    """Return each preset's file by name, the default first."""
    package = Path(__file__).parents[1]
    folder = package / "presets"  # Where a wheel has the checkout's configs/.
    paths = (folder if folder.is_dir() else package.parent / "configs").glob("*.yaml")
    return {path.stem: path for path in sorted(paths, key=lambda p: (p.stem != "default", p.stem))}


def load_settings(config: str | os.PathLike[str] | Mapping[str, Any] = "default") -> Settings:
    """Return a preset by its name, or the settings of a YAML file or of a mapping.

    What those leave out comes from the preset that their key `base` names, or else `linear`.
    """
    if isinstance(config, Mapping):
        return _on_base(config, "linear")
    if isinstance(config, str):
        if config.lower() in presets():
            return _preset(config.lower())
        if not (os.path.exists(config) or "/" in config or "." in config):
            require_choice("preset", config, presets())
    if not isinstance(config, str | os.PathLike):
        raise ConfigError(f"config must be a name, a path or a mapping, not {repr(config)[:60]}")
    return _read(Path(config), "linear")


@cache
def _preset(name: str) -> Settings:
    return _read(presets()[name], None if name == "linear" else "linear")


def _on_base(values: Mapping[str, Any], usual_base: str | None) -> Settings:
    own = dict(values)
    if usual_base is None:
        return settings_from(own)
    name = str(own.pop("base", usual_base)).strip().lower()
    require_choice("base preset", name, presets())
    return settings_from(own, _preset(name))


def _read(path: Path, usual_base: str | None) -> Settings:
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
        return _on_base(_parse(data), usual_base)
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the config: {error.strerror}") from None
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def _parse(data: bytes) -> dict[str, Any]:
    """Return a document's mappings and lists, with every scalar left as its text.

    The schema then reads each by the type that it needs, so YAML's own guesses (`1e-3` as
    text, `010` as eight) never come into play, and no tag can build an object.
    """
    if len(data) > _MOST_BYTES:
        raise ConfigError(f"is over {_MOST_BYTES >> 10} KiB, too large to be a config")
    text = data.decode(detect_encoding(data), "replace")  # Only a comment has more than ASCII.
    text = unicodedata.normalize("NFKC", text)  # No-break spaces come with pasted text.
    try:
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        problem = "use spaces, not tabs" if r"'\t'" in str(error.problem) else error.problem
        raise ConfigError(f"line {line}: is not valid YAML: {problem}") from None
    except (yaml.YAMLError, ValueError):
        raise ConfigError("holds characters that YAML does not allow; is it a config?") from None
    except RecursionError:
        raise ConfigError("is nested too deeply to be a config") from None
    values = _values(root, 0, count()) if root else {}
    if values and not isinstance(values, dict):
        raise ConfigError("must hold lines of 'key: value'; `cbss config linear` prints some")
    return values or {}


def _values(node: yaml.Node, depth: int, counter: Iterator[int]) -> Any:
    line = f"line {node.start_mark.line + 1}"
    if depth > _DEEPEST or next(counter) > _MOST_VALUES:
        raise ConfigError(f"{line}: expands to more than a config can hold; remove the aliases")
    if node.tag not in _STANDARD_TAGS:
        raise ConfigError(f"{line}: tags such as {node.tag} are not allowed; write a plain value")
    if isinstance(node, yaml.SequenceNode):
        return [_values(item, depth + 1, counter) for item in node.value]
    if not isinstance(node, yaml.MappingNode):
        return node.value
    mapping = {}
    for key_node, value_node in node.value:
        key = str(_values(key_node, depth + 1, counter)).strip().lower().replace("-", "_")
        if key in mapping:
            raise ConfigError(f"line {key_node.start_mark.line + 1}: duplicate key {key!r}")
        mapping[key] = _values(value_node, depth + 1, counter)
    return mapping
