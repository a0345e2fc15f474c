import io
import logging
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from icepoint_services.config import progress
from icepoint_services.config.progress import Progress, in_turn


@pytest.fixture
def clock(monkeypatch):
    now = SimpleNamespace(s=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: now.s))
    return now


def work(clock, each_s):
    for _ in in_turn("Storing", range(4)):
        with Progress("A part of it") as inner:
            clock.s += each_s
            inner(0.5)


def test_a_file_gets_a_line_now_and_then_with_the_time_left(clock, capsys):
    work(clock, 60)
    assert capsys.readouterr().err.splitlines() == [
        "Storing: 25 %, about 3 min left",
        "Storing: 50 %, about 2 min left",
        "Storing: 75 %, about 60 s left",
    ]


def test_short_work_says_nothing(clock, capsys):
    work(clock, 5)
    assert capsys.readouterr().err == ""


def test_a_terminal_gets_one_line_which_is_wiped_at_the_end(clock, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    work(clock, 2)
    first, *_, last, wiped, _ = terminal.getvalue().split("\r")
    assert (first, last) == ("Storing: 25 %, about 6 s left", "Storing: 75 %, about 2 s left")
    assert wiped == " " * len(last)


def test_the_services_tasks_tell_its_log(clock, caplog):
    with caplog.at_level(logging.INFO, "icepoint_services"), ThreadPoolExecutor() as pool:
        pool.submit(work, clock, 60).result()
    assert caplog.messages[0] == "Storing: 25 %, about 3 min left"
