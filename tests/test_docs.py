"""Run the manual. Blocks marked `text` are not run: they install, benchmark or need a cluster."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from cbss.files.config import load_settings, presets
from cbss.methods.models import MODELS
from cbss.methods.stages import STAGES
from cbss.settings.values import Settings
from tests.support import ROOT, read_log, talkers, write

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCKS = [
    pytest.param(language, code, id=f"{page.name}-{number}")
    for page in PAGES
    for number, (language, code) in enumerate(
        re.findall(r"^```(sh|cron|python|yaml)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)
    )
]


@pytest.mark.parametrize(("language", "code"), BLOCKS)
def test_the_example_runs(language, code, tmp_path):
    mixture, truth = talkers()
    for name in ("mix", "monday", "tuesday", "recordings/a", "recordings/b"):
        write(tmp_path / f"{name}.wav", mixture)
    for pair in (("left", "right"), ("card/a/1", "card/a/2"), ("ep43/Host", "ep43/Guest")):
        for name, samples in zip(pair, mixture.T, strict=True):
            write(tmp_path / f"{name}.wav", samples)
    write(tmp_path / "ep43/Jingle.wav", 0.1 * np.sin(np.outer(range(len(truth)), [0.1, 0.15])))
    write(tmp_path / "truth.wav", truth), write(tmp_path / "intro.wav", mixture)
    scripts = Path(sys.executable).parent
    environment = {"PATH": f"{scripts}{os.pathsep}{os.defpath}", "HOME": str(tmp_path)}
    if language == "yaml":
        (tmp_path / "mine.yaml").write_text(code)
        assert load_settings(tmp_path / "mine.yaml") != load_settings("linear")
        code = "cbss separate mix.wav -o out -c mine.yaml"
    if language == "cron":
        (tmp_path / ".local/bin").mkdir(parents=True)
        shutil.copy(scripts / "cbss", tmp_path / ".local/bin")
        code, environment["PATH"] = code.split(maxsplit=5)[5], os.defpath
    command = [sys.executable, "-c"] if language == "python" else ["sh", "-ec"]
    result = subprocess.run([*command, code], cwd=tmp_path, env=environment, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
    assert b"cbss: error" not in result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    for name, anchor in re.findall(r'(?:\]\(|src=")([^)#"]*)#?([^)"]*)', page.read_text("utf-8")):
        target = page.parent / (name or page.name)
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
    assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text("utf-8")


def test_every_preset_stage_model_and_key_is_documented():
    classes = (Settings, *STAGES.values(), *MODELS.values())
    keys = {field.name.rstrip("_") for cls in classes for field in fields(cls) if field.compare}
    text = (ROOT / "docs/configuration.md").read_text("utf-8")
    assert [name for name in (*presets(), *STAGES, *MODELS, *keys) if f"`{name}`" not in text] == []


def test_every_field_of_the_log_is_documented(quick, out):
    quick(write("a.wav"))
    log, text = read_log(out / "a"), (ROOT / "docs/log.md").read_text("utf-8")
    parts = (
        log,
        log["input"],
        log["input"]["files"][0],
        log["output"],
        log["convergence"][0],
        log["sources"][0],
        log["scenes"][0],
    )
    assert [key for part in parts for key in part if not re.search(f"[`.]{key}`", text)] == []
