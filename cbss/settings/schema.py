"""Settings to and from plain values. YAML, flags and Python keywords all come through here.

The dataclasses are the schema: their fields are the keys, and their annotations the types.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from types import NoneType
from typing import Any, get_args

from cbss.errors import ConfigError, require_choice
from cbss.methods.models import MODELS
from cbss.methods.models.base import SourceModel
from cbss.methods.models.custom import Mask, Prox
from cbss.methods.stages import STAGES, Pds, Stage
from cbss.settings.function_name import FunctionName
from cbss.settings.picks import Picks
from cbss.settings.span import Span
from cbss.settings.values import Settings

CONFIG_VERSION = 1

_LAST_STAGE_KEYS = ("iterations", "tolerance")
_PDS_KEYS = ("consistent", "model")
_FILE_KEYS = ("version", "base")
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?")


def settings_from(values: Mapping[str, object], base: Settings | None = None) -> Settings:
    """Return `base` changed by `values`, or without a base, settings from `values` alone.

    Beside the fields of `Settings`, `iterations` and `tolerance` set the last stage's, and
    `consistent` and `model` set those of every PDS stage. The key `base` names a preset, so
    `files/config.py` takes it out before.
    """
    own = dict(values)
    if (version := _convert("version", own.pop("version", CONFIG_VERSION), int)) != CONFIG_VERSION:
        raise ConfigError(f"version {version} is not one this cbss reads; upgrade cbss")
    for key in own:
        require_choice("key", key, [*_keys(Settings), *_LAST_STAGE_KEYS, *_PDS_KEYS, *_FILE_KEYS])
    for_last = _arguments(Stage, {key: own.pop(key) for key in _LAST_STAGE_KEYS if key in own})
    for_pds = _arguments(Pds, {key: own.pop(key) for key in _PDS_KEYS if key in own})

    arguments = _arguments(Settings, own)
    settings = Settings(**arguments) if base is None else replace(base, **arguments)
    stages = [replace(s, **for_pds) if isinstance(s, Pds) else s for s in settings.stages]
    needs_pds = [key for key, value in for_pds.items() if value is not False]
    if needs_pds and not any(isinstance(stage, Pds) for stage in stages):
        raise ConfigError(f"{needs_pds[0]} needs a pds stage, and this config has none")
    return replace(settings, stages=(*stages[:-1], replace(stages[-1], **for_last)))


def with_flags(settings: Settings, flags: Mapping[str, object]) -> Settings:
    """Return settings with the flags that are not None, which also hold in a chosen preset."""
    given = {key: value for key, value in flags.items() if value is not None}
    return replace(settings_from(given, settings), flags=given)


def pds_from(values: Mapping[str, object]) -> Pds:
    """Return a PDS stage from its keys."""
    return Pds(**_arguments(Pds, values))


def settings_to_plain(settings: Settings) -> dict[str, Any]:
    """Return settings as the JSON or YAML values that `settings_from` reads back."""
    return {"version": CONFIG_VERSION, **_plain_fields(settings)}


def _keys(cls: Any) -> dict[str, Any]:
    """Map each key to its field. A field that would be a Python keyword ends in an underscore."""
    return {field.name.rstrip("_"): field for field in fields(cls) if field.compare}


def _arguments(cls: Any, values: Mapping[str, object]) -> dict[str, Any]:
    known = _keys(cls)
    for key in values:
        require_choice("key", key, known)
    return {known[key].name: _convert(key, value, known[key].type) for key, value in values.items()}


def _convert(key: str, value: object, kind: Any) -> Any:
    if kind is SourceModel:
        return _model(value, key)
    if kind == tuple[Stage, ...]:
        if not isinstance(value, list | tuple):
            raise ConfigError(f"{key} must be a list, with a line such as '- method: iva' each")
        numbered = enumerate(value, 1)
        return tuple(_named(item, "method", STAGES, f"stage {n}") for n, item in numbered)

    is_list = Picks in get_args(kind) and isinstance(value, Iterable) and not isinstance(value, str)
    text = (",".join(map(str, value)) if is_list else str(value)).strip().lower()  # type: ignore[call-overload]
    kinds = get_args(kind) or (kind,)
    words = [word for literal in kinds for word in get_args(literal)]
    if text in words:
        return text
    if NoneType in kinds and text in ("auto", "none", "null", "~"):
        return None
    try:
        return _scalar(text, kinds[0])
    except ConfigError as error:
        expected = " or ".join([str(error), *words])
        raise ConfigError(f"{key} must be {expected}, not {repr(value)[:60]}") from None


def _model(value: object, key: str) -> SourceModel:
    """Return a source model as it was given, or from its name, or from its plain values."""
    if isinstance(value, SourceModel):
        return value
    if callable(value):
        raise ConfigError("wrap the model function in cbss.Prox or cbss.Mask, to say which it is")
    if not (isinstance(value, Mapping) and value.get("name") in (Prox.name, Mask.name)):
        return _named(value, "name", MODELS, key)
    if isinstance(name := value.get("function"), FunctionName):
        return name.model
    raise ConfigError(
        f"{key}: a function of your own cannot be read from text; remove this key, "
        "and give the function to cbss.separate as model="
    )


def _scalar(text: str, kind: Any) -> Any:
    """Read one value from its text, or raise an error that says what was expected."""
    if kind is str:
        return text
    if kind in (Span, Picks):
        return kind.parse(text)
    if kind is bool:
        if text not in _TRUTHS:
            raise ConfigError("true or false")
        return _TRUTHS[text]
    if not _NUMBER.fullmatch(text) or (kind is int and not float(text).is_integer()):
        raise ConfigError("a whole number" if kind is int else "a number such as 0.1")
    return kind(float(text))


def _named(value: object, selector: str, registry: Mapping[str, Any], place: str) -> Any:
    """Build a stage or a model from its name, or from a mapping in which `selector` names it."""
    try:
        values = dict(value) if isinstance(value, Mapping) else {selector: value}
        name = values.pop(selector, None)
        if not isinstance(name, str):
            raise ConfigError(f"needs a {selector}, one of: {', '.join(registry)}")
        name = name.strip().lower()
        require_choice(selector, name, registry)
        return registry[name](**_arguments(registry[name], {str(k): v for k, v in values.items()}))
    except ConfigError as error:
        raise ConfigError(f"{place}: {error}") from None


def _plain_fields(instance: Any) -> dict[str, Any]:
    return {key: _plain(getattr(instance, field.name)) for key, field in _keys(instance).items()}


def _plain(value: object) -> Any:
    match value:
        case Stage():
            return {"method": value.name, **_plain_fields(value)}
        case Prox() | Mask():
            return {"name": value.name, "function": FunctionName(value)}
        case SourceModel():
            return {"name": value.name, **_plain_fields(value)}
        case Span():
            return str(value) if value.unit else int(value.amount)
        case Picks():
            return str(value)
        case tuple():
            return [_plain(item) for item in value]
        case None:
            return "auto"
    return value
