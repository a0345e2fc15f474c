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
    """For one connection. `journalled` is what the broker may send again, oldest first."""

    def __init__(self, journalled: Iterable[Messages]) -> None:
        parts = [np.empty((2, 0), np.int64)]
        for messages in journalled:
            rows = np.array([messages.packet_ids, _keys(messages), messages.flags], np.int64)
            parts.append(rows[:2, (rows[0] > 0) & (rows[2] & REDELIVERED == 0)])
        ids, self._keys = np.concatenate(parts, axis=1)
        # A broker uses an id again only once it is acknowledged, so the last use alone counts.
        newest = slice(-REMEMBERED_MESSAGES, None)
        self._newest = dict(zip(ids[newest].tolist(), self._keys[newest].tolist(), strict=True))
        self._last_id = int(ids[-1]) if len(ids) else 0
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
        if self._resent == 0:
            # Where ids count up, as Mosquitto's do, the first one says how far back it began.
            nearest = len(self._keys) - (self._last_id + 1 - packet_id) % _PACKET_IDS
            places = range(nearest, -1, -_PACKET_IDS) if nearest < len(self._keys) else ()
            self._start = next((n for n in places if self._keys[n] == key), self._start)
        place = self._start + self._resent
        self._resent += 1
        # Packet ids come round again, so over a long run a message must match in its place.
        if place < len(self._keys) and self._keys[place] == key:
            return True
        # A short one may come in any order.
        is_short = self._resent < _PACKET_IDS - 2 * REMEMBERED_MESSAGES
        return is_short and self._newest.get(packet_id) == key
