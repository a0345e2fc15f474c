import json

import numpy as np
import pytest
from typer.testing import CliRunner

from icepoint_services.cli import app
from support import shared


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command in an empty folder. Bad input raises its InputError."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0, stdin=None):
        result = CliRunner().invoke(app, list(map(str, arguments)), stdin, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in arguments else result.stdout

    return run


@pytest.fixture
def write(tmp_path):
    def write(name, *lines):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return name

    return write


@pytest.fixture
def data():
    """The columns of a public CSV file, by name."""
    return lambda name: np.genfromtxt(shared(f"data/{name}"), delimiter=",", names=True)
