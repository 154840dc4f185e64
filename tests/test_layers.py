import re

from tests.support import ROOT

LAYERS = [
    "cli",
    "batch",
    "pages",
    "files",
    "pipeline",
    "turns",
    "recording",
    "settings",
    "methods",
    "signal",
]


def test_imports_point_down_only():
    upward = [
        f"{path.name} imports {imported}"
        for depth, layer in enumerate(LAYERS)
        for path in (ROOT / "cbss" / layer).rglob("*.py")
        for imported in re.findall(r"(?:from|import) cbss\.(\w+)", path.read_text("utf-8"))
        if imported in LAYERS[:depth]
    ]
    assert upward == []
