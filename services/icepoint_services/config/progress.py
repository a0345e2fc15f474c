"""How far long work has come, and how long it has left. Short work shows nothing."""

import logging
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Self, TypeVar

from icepoint.times import SECOND_MS, format_duration

log = logging.getLogger(__name__)

T = TypeVar("T")
# How long before the first word, and between one and the next.
_ON_A_TERMINAL_S, _IN_A_LOG_S = (1.0, 0.2), (30.0, 30.0)
_outermost: ContextVar["Progress | None"] = ContextVar("outermost", default=None)


class Progress:
    """Call it with the share that is done. Work that is part of other work says nothing.

    A terminal gets one line that is rewritten; the service's log, or a file, a line now and then.
    """

    def __init__(self, doing: str) -> None:
        self._doing, self._speaks = doing, False
        self._is_command = threading.current_thread() is threading.main_thread()
        self._in_place = self._is_command and bool(sys.stderr) and sys.stderr.isatty()
        first_s, self._every_s = _ON_A_TERMINAL_S if self._in_place else _IN_A_LOG_S
        self._began_s = time.monotonic()
        self._due_s, self._width = self._began_s + first_s, 0

    def __enter__(self) -> Self:
        if not ((outer := _outermost.get()) and outer._speaks):
            self._speaks = True
            _outermost.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        self._speaks = False
        if self._width:
            self._rewrite("")

    def __call__(self, share: float | None) -> None:
        """None is for work of unknown length."""
        now_s = time.monotonic()
        if now_s < self._due_s or not self._speaks:
            return
        self._due_s = now_s + self._every_s
        text = describe(self._doing, share, now_s - self._began_s)
        if self._in_place:
            self._rewrite(text)
        elif self._is_command:
            print(text, file=sys.stderr, flush=True)
        else:
            log.info("%s", text)

    def _rewrite(self, text: str) -> None:
        # The cursor goes back to the margin, so that whatever is printed next covers the line.
        print(text.ljust(self._width), end="\r", file=sys.stderr, flush=True)
        self._width = len(text)


def describe(doing: str, share: float | None, spent_s: float) -> str:
    if not share or share < 0:
        return f"{doing}: {format_duration(spent_s * SECOND_MS)} so far"
    left_s = max(1, spent_s * (1 - share) / share)
    return (
        f"{doing}: {int(100 * min(share, 1))} %, about {format_duration(left_s * SECOND_MS)} left"
    )


def in_turn(doing: str, items: Sequence[T]) -> Iterator[T]:
    """For items that each take about as long."""
    with Progress(doing) as progress:
        for done, item in enumerate(items):
            progress(done / len(items))
            yield item
