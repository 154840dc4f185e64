"""Fill the templates in `assets/`. Whatever is filled in stays text.

`{{name}}` is a value, `{{#name}}…{{/name}}` is repeated for each mapping in a list or else shown
if the value is true, and `{{>file}}` is another asset as it stands.
"""

import html
import re
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from cbss.files.text import as_text

_TAG = re.compile(r"\{\{(?:#(\w+)\}\}\n?(.*?)\{\{/\1|>([\w.]+)|(\w+))\}\}", re.DOTALL)


def render(template: str, values: Mapping[str, Any]) -> str:
    """Return the page that the asset `template` makes of some values."""
    return _filled(_asset(template), values)


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text("utf-8")


def _filled(text: str, values: Mapping[str, Any]) -> str:
    def fill(tag: re.Match[str]) -> str:
        section, body, asset, name = tag.groups()
        if asset:
            return _asset(asset)
        if name:
            return html.escape(as_text(str(values[name])))
        items = values[section]
        rows = items if isinstance(items, list) else [{}] if items else []
        return "".join(_filled(body, {**values, **row}) for row in rows)

    return _TAG.sub(fill, text)
