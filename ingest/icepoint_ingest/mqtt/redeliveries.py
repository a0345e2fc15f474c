"""Telling a message that the journal has from one that was only sent before.

A broker flags both alike. A reading with no time of its own could not be told from its twin later.
"""

from collections.abc import Iterable

import numpy as np

from icepoint_ingest.batches import REDELIVERED, Messages
from icepoint_ingest.journal import REMEMBERED_MESSAGES

_PACKET_IDS = 65_535


def _keys(messages: Messages) -> list[int]:
    return list(
        map(hash, zip(messages.packet_ids, messages.topics, messages.payloads, strict=True))
    )


class Redeliveries:
    """For one connection. Where the evidence allows both, a message counts as new: never lost."""

    def __init__(self, journalled: Iterable[Messages]) -> None:
        parts, self._next_id = [np.empty(0, np.int64)], 0
        for messages in journalled:
            ids = np.array(messages.packet_ids)
            first_heard = (ids > 0) & (np.array(messages.flags) & REDELIVERED == 0)
            if first_heard.any():
                parts.append(np.array(_keys(messages), np.int64)[first_heard])
                self._next_id = ids[first_heard][-1] % _PACKET_IDS + 1
        self._keys = np.concatenate(parts)
        self._newest = set(self._keys[-REMEMBERED_MESSAGES:].tolist())
        self._start = len(self._keys)  # Where in `_keys` the broker began again.
        self._resent = 0
        self.are_over = False  # They come ahead of every new message.

    def confirm(self, messages: Messages) -> None:
        """Take the flag off each message that the journal does not have."""
        self.are_over = not messages.flags[-1] & REDELIVERED
        if not any(messages.flags):
            return
        for index, key in enumerate(_keys(messages)):
            flagged = messages.flags[index] & REDELIVERED
            if flagged and not self._is_journalled(key, messages.packet_ids[index]):
                messages.flags[index] &= ~REDELIVERED

    def _is_journalled(self, key: int, packet_id: int) -> bool:
        if self._resent == 0 and packet_id != self._next_id:
            self._start = int(max(np.flatnonzero(self._keys == key), default=self._start))
        place = self._start + self._resent
        self._resent += 1
        # Packet ids come round again, so over a long run a message must match in its place.
        if place < len(self._keys) and self._keys[place] == key:
            return True
        # A short one may come in any order.
        return self._resent < _PACKET_IDS - 2 * REMEMBERED_MESSAGES and key in self._newest
