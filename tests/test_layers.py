"""The layers of docs/architecture.md: every module has one, and imports point down only."""

import ast
from collections import Counter

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "cbss"
LAYERS = [
    "__main__",
    "cli",
    "batch",
    "__init__",
    "api",
    "plots",
    "pages",
    "mixing",
    "transcription",
    "exports",
    "files",
    "pipeline",
    "separation",
    "diarization",
    "recording",
    "metrics",
    "synthesis",
    "settings",
    "methods",
    "signal",
    "system",
    "errors",
    "wording",
    "version",
]


def imported_layers(path, package):
    """Yield the layer of each name that a module imports from cbss, however it spells that."""
    parents = ["cbss", *path.relative_to(package).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = parents[: len(parents) + 1 - node.level] if node.level else []
            module = node.module.split(".") if node.module else []
            names = [[*base, *module, alias.name] for alias in node.names]
        else:
            continue
        for top, layer, *_ in ([*name, None] for name in names):
            if top == "cbss":
                yield layer if layer in LAYERS else "__init__"


def violations(package):
    found = set()
    for path in package.rglob("*.py"):
        layer = path.relative_to(package).parts[0].removesuffix(".py")
        if layer not in LAYERS:
            found.add(f"{layer} is in no layer")
            continue
        above = LAYERS[: LAYERS.index(layer)]
        upward = (other for other in imported_layers(path, package) if other in above)
        found |= {f"{path.name} imports {other}" for other in upward}
    return found


def test_every_module_is_in_a_layer_and_imports_point_down_only():
    assert violations(PACKAGE) == set()


def test_one_name_names_one_class():
    trees = (ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py"))
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_every_layer_exists():
    assert set(LAYERS) <= {path.stem for path in PACKAGE.iterdir()}


@pytest.mark.parametrize(
    ("name", "code", "violation"),
    [
        ("helpers/new.py", "", "helpers is in no layer"),
        ("utils.py", "", "utils is in no layer"),
        ("signal/new.py", "from cbss.methods.pds import primal_dual", "new.py imports methods"),
        ("signal/new.py", "from cbss import methods", "new.py imports methods"),
        ("signal/new.py", "from ..methods import pds", "new.py imports methods"),
        ("signal/new.py", "import cbss", "new.py imports __init__"),
    ],
)
def test_an_unknown_folder_and_an_upward_import_are_caught(tmp_path, name, code, violation):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text(code)
    assert violations(tmp_path) == {violation}
