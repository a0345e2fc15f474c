import gc
import json
import os
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

import support
from forks import build_commands_once
from icepoint_services.cli import app
from plants import PlantFolder
from servers import Bucket, InfluxServer, Mosquitto
from services.accidents import QuickPlant
from support import shared

# The developer's own settings must not steer a test to a real plant's servers.
for _name in list(os.environ):
    if _name.startswith("ICEPOINT_") and not _name.startswith("ICEPOINT_TEST_"):
        del os.environ[_name]

support.may_fork = sys.platform == "linux"
build_commands_once()

_SERVERS = {"broker", "influxdb_url", "browser", "lab", "demo"}


def pytest_collection_modifyitems(items):
    for item in items:
        if _SERVERS.intersection(getattr(item, "fixturenames", ())):
            item.add_marker("slow")
    # Those that ask for more time go first, or the other workers would end up waiting for them.
    items.sort(key=lambda item: not item.get_closest_marker("timeout"))


def pytest_collection_finish():
    gc.freeze()  # Or every search for garbage would go through all the modules and tests.


@pytest.fixture
def no_forks(monkeypatch):
    """Each command starts Python anew, as a user's does."""
    monkeypatch.setattr(support, "may_fork", False)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture(scope="session")
def influxdb_url(tmp_path_factory):
    """Our own InfluxDB 1.x, or the server of any version that the environment names."""
    if url := os.environ.get("ICEPOINT_TEST_INFLUXDB_URL"):
        yield url
    else:
        with InfluxServer(tmp_path_factory.mktemp("influxdb")) as server:
            yield server.url


@pytest.fixture(scope="session")
def new_bucket(influxdb_url):
    """Makes buckets' names. Whoever takes one drops it."""
    return lambda: Bucket(influxdb_url, os.environ.get("ICEPOINT_TEST_INFLUXDB_TOKEN"))


@pytest.fixture
def bucket(new_bucket):
    made = new_bucket()
    yield made
    made.drop()


@pytest.fixture
def plant(tmp_path):
    folder = PlantFolder(tmp_path / "plant")
    yield folder
    folder.kill()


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


@pytest.fixture
def quick(tmp_path):
    folder = QuickPlant(tmp_path / "plant")
    yield folder
    folder.kill()
