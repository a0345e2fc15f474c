"""Helpers for all tests: the public data, and the command line as a user runs it."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
ICEPOINT = [sys.executable, "-m", "icepoint_services"]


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


def icepoint(*arguments, cwd=None, status=0, stdin=None, env=None):
    """Run the command in its own process and check its exit status."""
    result = subprocess.run(
        [*ICEPOINT, *map(str, arguments)],
        cwd=cwd,
        input=stdin or "",
        env={**os.environ, "COLUMNS": "200", **(env or {})},
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert result.returncode == status, result.stdout + result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    return result


def icepoint_json(*arguments, **options):
    return json.loads(icepoint(*arguments, "--json", **options).stdout)


def wait_for(condition, timeout_s=60):
    """Poll until `condition()` is true, and return its value. The limit only ends a hang."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.1)
    return value
