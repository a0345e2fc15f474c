"""What passes between a collector, the journal, the decoders and the file readers."""

from dataclasses import dataclass, field
from typing import Self

import polars as pl

RETAINED = 1
REDELIVERED = 2  # The broker sent it again, and the journal has it already.

# Parts a node's name from that of a device behind it, as in "dairy/edge1#vat". No topic has it.
DEVICE_MARK = "#"

# Readings before they are matched to sensors and converted.
RAW_SCHEMA = pl.Schema(
    {
        # Matched against the instrument list's `channel` column, or else its `sensor` column.
        "channel": pl.String(),
        # The reading's own time in UTC, even if implausible. Null if it came with none.
        "time_ms": pl.Int64(),
        # Finite, or null where the node sent no number.
        "value": pl.Float64(),
        # The node said that the value is bad. Always true where `value` is null.
        "device_fault": pl.Boolean(),
        # The device that sent it, if known. A dead node gets one alert for all its sensors.
        "node": pl.String(),
        # The index of its message in the batch, or its line in a file.
        "origin": pl.Int64(),
        # What the message or the file says that the value is in: one of `icepoint.plant.Input`,
        # "degrees" on a scale not named, "state" for on and off, or else its own symbol, such as
        # "kW". Null if it does not say: the sensor's input decides.
        "unit": pl.String(),
        # The format reports only changes, so the value holds until the next one.
        "holds": pl.Boolean(),
    }
)


MESSAGES_SCHEMA = pl.Schema(
    {
        "topic": pl.String(),
        "payload": pl.Binary(),
        "flags": pl.Int64(),
        "packet_id": pl.Int64(),
        "received_ms": pl.Int64(),
    }
)


@dataclass
class Messages:
    """MQTT messages in the order of their arrival, as a connection gathers them."""

    topics: list[str] = field(default_factory=list)
    payloads: list[bytes] = field(default_factory=list)
    flags: list[int] = field(default_factory=list)  # RETAINED and REDELIVERED
    packet_ids: list[int] = field(default_factory=list)  # 0 for QoS 0
    received_ms: list[int] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.topics)

    def to_frame(self) -> pl.DataFrame:
        columns = self.topics, self.payloads, self.flags, self.packet_ids, self.received_ms
        return pl.DataFrame(dict(zip(MESSAGES_SCHEMA, columns, strict=True)), MESSAGES_SCHEMA)

    @classmethod
    def from_frame(cls, frame: pl.DataFrame) -> Self:
        return cls(*(frame[name].to_list() for name in MESSAGES_SCHEMA))


@dataclass
class Decoded:
    """What a batch of messages said."""

    readings: pl.DataFrame  # RAW_SCHEMA, in the order of the messages
    # For each reading, how long before its message's arrival it was taken, where it says just that.
    ages_ms: pl.Series
    # One for each unreadable message, or unreadable part of one: its index, and the reason.
    unreadable: list[tuple[int, str]] = field(default_factory=list)
    # Nodes that announced their death (False) or their return (True). The last word counts.
    nodes_alive: dict[str, bool] = field(default_factory=dict)
    # When each node's last fresh message arrived, in the formats that tell of a node's life.
    heard_ms: dict[str, int] = field(default_factory=dict)
    # Nodes that sent a change which could be given to no sensor, so that their values do not hold.
    unnamed: set[str] = field(default_factory=set)
    # How many messages each node's sequence numbers show to be missing.
    gaps: dict[str, int] = field(default_factory=dict)
    # Topics and payloads to publish in answer, such as Sparkplug's rebirth request.
    replies: list[tuple[str, bytes]] = field(default_factory=list)
