import signal
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from cbss.cli.main import main


@dataclass
class Ran:
    code: int
    out: str
    err: str

    def refused(self, *words, code=1):
        """Check for one clear error line that has these words."""
        errors = [line for line in self.err.splitlines() if line.startswith("cbss: error:")]
        assert self.code == code, self.err
        assert len(errors) == 1, self.err
        assert all(line.startswith("cbss: ") for line in self.err.splitlines()), self.err
        assert "internal error" not in self.err
        assert all(word in errors[0] for word in words), errors[0]


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["cbss", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit_:
            main()
        return Ran(exit_.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def quick(cli):
    """Run `cbss separate -c fast -o out`."""
    return lambda *arguments: cli("separate", "-c", "fast", "-o", "out", *arguments)


@pytest.fixture
def out(tmp_path):
    return Path(tmp_path, "out")
