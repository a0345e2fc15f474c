"""What the formats share: a source's choice of channels, its unit, its sentinels and its clock."""

import math
import re
from abc import ABC, abstractmethod
from datetime import UTC, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from icepoint.times import EARLIEST_MS
from icepoint_ingest.decoders import topics, values
from icepoint_ingest.decoders.paths import glob
from icepoint_ingest.decoders.rows import Rows
from icepoint_ingest.decoders.source import TICKS_PER_SECOND, Source
from icepoint_ingest.decoders.values import Unreadable


class Message(NamedTuple):
    topic: str
    payload: bytes
    flags: int
    received_ms: int


class NoTimezone(Unreadable):
    """A local time that could be right, from a source that does not say where it is."""


class Reader(ABC):
    """Reads the messages of one source."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.ohms_per_value = source.ohms_per_value
        self.pattern = re.compile(topics.pattern(self.topic))
        self._only = [glob(text) for text in source.only]
        self._zone = ZoneInfo(source.timezone) if source.timezone else None
        self._ticks_per_second = TICKS_PER_SECOND.get(source.time_unit or "")

    @property
    def topic(self) -> str:
        """The filter for the messages that carry readings."""
        return self.source.topic

    @property
    def status_topic(self) -> str | None:
        """A filter for other messages that the format needs, such as a node's last will."""
        return None

    @abstractmethod
    def read(self, message: Message, rows: Rows) -> None:
        """Add the message's readings, or raise `Unreadable`."""

    def wildcards(self, topic: str) -> list[str]:
        """The levels of the topic that stand where the source's filter has + or #."""
        match = self.pattern.fullmatch(topic)
        return [level for level in match.groups() if level] if match else []

    def wants(self, channel: str) -> bool:
        # The length is checked first, as it bounds the time that a pattern can take.
        name = values.to_name(channel)
        return not self._only or any(pattern.fullmatch(name) for pattern in self._only)

    def ohms(self, value: object, ohms_per_value: float | None = None) -> float | None:
        """A value in ohms, or None where the device says that it has none."""
        number = values.to_measurement(value)
        if number is None or number in self.source.sentinels:
            return None
        ohms = number * (ohms_per_value or self.ohms_per_value)
        return ohms if math.isfinite(ohms) else None

    def time_ms(self, value: object, message: Message) -> int | None:
        if value is None or value == "":
            return None
        time = values.parse_time(value, self._ticks_per_second)
        if not isinstance(time, datetime):
            return time
        time_ms = values.local_ms(time, self._zone or UTC, message.received_ms)
        # A clock that was never set is wrong in every zone, and must be seen to be.
        if self._zone is None and time_ms >= EARLIEST_MS:
            raise NoTimezone(
                f"the time {values.show(value)} names no zone: give the [[source]] a timezone, "
                'such as "UTC" or "Europe/Berlin"'
            )
        return time_ms
