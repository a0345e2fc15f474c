"""A short cut for well-formed native messages, which are nearly all of a busy plant's.

It takes a message whole or leaves it whole to `native`, which defines the format and gives the
reasons. A property test holds the two to the same results.
"""

import sys
from collections.abc import Callable
from datetime import UTC, datetime
from itertools import count
from math import isfinite
from typing import Any

from pydantic_core import from_json

from icepoint_ingest.batches import Messages
from icepoint_ingest.decoders import clocks, values
from icepoint_ingest.decoders.native import KEY_UNITS, split_topic, value_key
from icepoint_ingest.limits import MAX_NAME_CHARS, MAX_READINGS_PER_MESSAGE

# An element takes more than ten bytes, so no shorter message can pass a limit.
_LONGEST_BYTES = 10 * MAX_READINGS_PER_MESSAGE
_MAX_TOPICS = 150_000
_from_iso = datetime.fromisoformat
# `Rows` is given the units in this order, so a key's place is its readings' form.
_FORMS = {key: form for form, key in enumerate(KEY_UNITS)}
_OHMS, _VALUE = _FORMS["ohms"], _FORMS["value"]


class Places(dict[str, tuple[str, str | None]]):
    """The sensor and the node of each native topic. Other topics raise KeyError."""

    def __init__(self, is_native: Callable[[str], bool]) -> None:
        self._is_native = is_native

    def __missing__(self, topic: str) -> tuple[str, str | None]:
        if len(topic) > MAX_NAME_CHARS or not topic.isprintable() or not self._is_native(topic):
            raise KeyError(topic)
        sensor, node = split_topic(topic)
        if not sensor:
            raise KeyError(topic)
        if len(self) >= _MAX_TOPICS:
            self.clear()
        self[topic] = place = sensor, sys.intern(node) or None
        return place


def decode_plain(messages: Messages, places: Places) -> tuple[list[Any], list[int]]:
    """The readings' cells, as `Rows` keeps them, and the indexes of the messages left."""
    cells: list[Any] = []
    left = []
    for origin, topic, payload in zip(count(), messages.topics, messages.payloads):
        try:
            sensor, node = places[topic]
            document: Any = from_json(payload) if len(payload) < _LONGEST_BYTES else None
            kind = type(document)
            if kind is dict:
                cells += _row(document, sensor, node, origin)
            elif kind is float and isfinite(document):
                cells += sensor, None, document, node, origin, _VALUE
            elif kind is list:
                cells += [cell for each in document for cell in _row(each, sensor, node, origin)]
            elif kind is int and document:  # "-0" has a sign that an int lacks.
                cells += sensor, None, float(document), node, origin, _VALUE
            else:
                left.append(origin)
        except (LookupError, TypeError, ValueError, OverflowError, values.Unreadable):
            left.append(origin)
    return cells, left


def _row(reading: Any, sensor: str, node: str | None, origin: int) -> tuple[Any, ...]:
    if "ohms" in reading:
        value, form = reading["ohms"], _OHMS
    elif "unit" not in reading:
        key = value_key(reading)
        value, form = reading[key], _FORMS[key]
    else:
        raise TypeError
    if type(value) is not float or not isfinite(value):
        if type(value) is not int:
            raise TypeError
        value = float(value)
    time = reading.get("time")
    if len(reading) > 1 + (time is not None):
        # Other keys could hold anything, nested however deep.
        if any(type(other) in (dict, list) for other in reading.values()):
            raise TypeError
        sensor = values.to_name(reading.get("sensor", sensor))
    if type(time) is int:
        time = time if 10**11 <= time < 10**14 else clocks.epoch_ms(time)
    elif type(time) is str and "20" < time < "21" and time[4:17:3] == "--T::":
        # In this century a float of seconds still holds every microsecond.
        moment = _from_iso(time)
        seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        time = round(seconds * 1e6) // 1000
    elif type(time) is float and 0 < time < 1e11:
        time = round(time * 1e6) // 1000
    elif time is not None:
        raise TypeError
    return sensor, time, value, node, origin, form
