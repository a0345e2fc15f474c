"""Icepoint's own format, one message at a time. This defines it; `native_fast` only hurries."""

from datetime import UTC, datetime

from icepoint_ingest.decoders import values
from icepoint_ingest.decoders.reader import Message
from icepoint_ingest.decoders.rows import Rows
from icepoint_ingest.decoders.topics import NATIVE_PREFIX
from icepoint_ingest.decoders.values import Unreadable


def split_topic(topic: str) -> tuple[str, str]:
    """The sensor and the node that a topic names. Either may be empty."""
    path = "" if topic + "/" == NATIVE_PREFIX else topic.removeprefix(NATIVE_PREFIX)
    node, _, sensor = path.rpartition("/")
    return sensor, node


def decode_native(message: Message, rows: Rows) -> None:
    sensor, node = split_topic(message.topic)
    text = values.to_text(message.payload)
    document = values.parse_json(text) if text[0] in '{["' else text
    if isinstance(document, list):
        values.check_count(len(document))
        for position, element in enumerate(document, 1):
            try:
                _add(values.to_object(element), sensor, node, rows)
            except Unreadable as reason:
                rows.refuse(f"element {position}: {reason}")
    else:
        _add(document if isinstance(document, dict) else {"ohms": document}, sensor, node, rows)


def _add(reading: dict[str, object], sensor: str, node: str, rows: Rows) -> None:
    if "ohms" not in reading:
        raise Unreadable('the object has no "ohms"')
    ohms = None if reading["ohms"] is None else values.to_number(reading["ohms"])
    time = None if reading.get("time") is None else values.parse_time(reading["time"])
    if isinstance(time, datetime):
        time = values.local_ms(time, UTC, 0)
    channel = reading.get("sensor")
    if channel is None and not sensor:
        raise Unreadable('the topic ends in no sensor, and the message has no "sensor"')
    rows.add(sensor if channel is None else channel, time, ohms, node)
