"""Waiting between tries."""

import asyncio
import random


class Backoff:
    """Pauses that double up to a limit, with jitter so that instances do not retry in step."""

    def __init__(self, longest_s: float, first_s: float = 0.25) -> None:
        self._first_s = self._next_s = first_s
        self._longest_s = longest_s

    def reset(self) -> None:
        self._next_s = self._first_s

    async def wait(self) -> None:
        await asyncio.sleep(self._next_s * random.uniform(0.5, 1))
        self._next_s = min(2 * self._next_s, self._longest_s)
