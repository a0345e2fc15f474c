"""Helpers for all tests: the public data, and the command line as a user runs it."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryFile

import pytest

from forks import Fork

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
ICEPOINT = [sys.executable, "-m", "icepoint_services"]
may_fork = False  # conftest.py allows it, so the benchmarks never do.


def missing(reason):
    """Skip for want of a server or data. CI must have everything, so there it is a failure."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def shared(relative):
    """The path of a file under ../shared, such as "data/logs/neon_pt100_1hz.csv"."""
    path = SHARED / relative
    if not path.exists():
        missing(f"the public test data is absent: {relative}")
    return path


def spawn(command, *, cwd=None, env=None, **streams):
    """As `subprocess.Popen`, but `icepoint` is forked from a template where that is allowed."""
    if may_fork and command[: len(ICEPOINT)] == ICEPOINT:
        return Fork(command[len(ICEPOINT) :], cwd=cwd, env=dict(env or os.environ), **streams)
    return subprocess.Popen(command, cwd=cwd, env=env, **streams)


def icepoint(*arguments, cwd=None, status=0, stdin=None, env=None):
    """Run the command in its own process and check its exit status."""
    command = [*ICEPOINT, *map(str, arguments)]
    env = {**os.environ, "COLUMNS": "200", **(env or {})}
    with TemporaryFile("w+") as given, TemporaryFile("w+") as out, TemporaryFile("w+") as err:
        given.write(stdin or "")
        given.seek(0)
        process = spawn(command, cwd=cwd, env=env, stdin=given, stdout=out, stderr=err)
        try:
            process.wait(180)
        finally:
            process.kill()
        out.seek(0)
        err.seek(0)
        result = subprocess.CompletedProcess(command, process.wait(), out.read(), err.read())
    assert result.returncode == status, result.stdout + result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    return result


def icepoint_json(*arguments, **options):
    return json.loads(icepoint(*arguments, "--json", **options).stdout)


def wait_for(condition, timeout_s=60):
    """Poll until `condition()` is true, and return its value. The limit only ends a hang."""
    deadline, pause_s = time.monotonic() + timeout_s, 0.01
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, 0.2)
    return value
