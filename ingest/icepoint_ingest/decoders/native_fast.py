"""Short cuts for well-formed native messages, which are nearly all of a busy plant's.

They take a message whole or leave it whole to `native`, which defines the format and gives the
reasons. A property test holds the two to the same results.
"""

from datetime import UTC, datetime
from math import isfinite
from typing import Any

import polars as pl
from pydantic_core import from_json

from icepoint.times import SECOND_MS
from icepoint_ingest.batches import RAW_SCHEMA
from icepoint_ingest.decoders import clocks, values
from icepoint_ingest.decoders.native import KEY_UNITS, value_key
from icepoint_ingest.decoders.topics import NATIVE_PREFIX
from icepoint_ingest.limits import MAX_NAME_CHARS, MAX_READINGS_PER_MESSAGE

# An element takes more than ten bytes, so no shorter message can pass a limit.
_LONGEST_BYTES = 10 * MAX_READINGS_PER_MESSAGE
_NO_CONTROL = r"\x00-\x1f\x7f-\x9f\u2028\u2029"
_SOUND_TOPIC = f"^{NATIVE_PREFIX}[^{_NO_CONTROL}]*[^/{_NO_CONTROL}]$"
# Not "-0", whose sign JSON drops.
_NUMBER = r"(?:-?[1-9][0-9]{0,15}(?:\.[0-9]{1,20})?|-?0\.[0-9]{1,20}|0)"
_ISO_TIME = r"20[0-9]{2}-[0-9]{2}-[0-9]{2}T[0-2][0-9]:[0-5][0-9]:[0-5][0-9](?:\.[0-9]{1,9})?Z"
_TIME = f', ?"time": ?(?:[1-9][0-9]{{9,13}}|"{_ISO_TIME}")'
_SINGLE = rf'^(?:{_NUMBER}|\{{"(?:{"|".join(KEY_UNITS)})": ?{_NUMBER}(?:{_TIME})?\}})$'
# What lies between the quotation marks of such a message, once its other punctuation is gone.
_PUNCTUATION = b"{}:, "
_PARTS = pl.Schema(
    {
        "bare": pl.Float64(),
        "key": pl.Enum(list(KEY_UNITS)),
        "value": pl.Float64(),
        "time": pl.String(),
        "epoch": pl.Int64(),
        "iso": pl.String(),
        "end": pl.String(),
    }
)
_UNITS = pl.Series(list(KEY_UNITS.values()))
_CELLS = ("channel", "time_ms", "value", "node", "origin", "unit")
_from_iso = datetime.fromisoformat


def decode_plain(messages: pl.DataFrame) -> pl.DataFrame:
    """The readings of those that it takes, in no order.

    The messages are on native topics, and each has its `origin`.
    """
    topic = pl.col("topic")
    placed = (
        messages.filter(
            topic.str.contains(_SOUND_TOPIC),
            topic.str.len_bytes() <= MAX_NAME_CHARS,
            pl.col("payload").bin.size() < _LONGEST_BYTES,
        )
        .with_columns(channel=topic.str.extract("[^/]*$", 0))
        .with_columns(node=topic.str.strip_suffix(pl.col("channel")))
        .with_columns(pl.col("node").str.strip_prefix(NATIVE_PREFIX).str.strip_suffix("/"))
        .with_columns(node=pl.when(pl.col("node") != "").then("node"))
    )
    placed = placed.with_columns(text=_as_text(placed["payload"]))
    is_single = placed["text"].str.contains(_SINGLE)
    readings = pl.concat(
        [_read_singles(placed.filter(is_single)), _read_documents(placed.filter(~is_single))]
    )
    return readings.with_columns(device_fault=False, holds=False).select(RAW_SCHEMA.names())


def _read_singles(messages: pl.DataFrame) -> pl.DataFrame:
    """A bare number, or a value and then its time. As CSV they read five times as fast."""
    lines = messages["text"].str.join("\n").cast(pl.Binary).item().translate(None, _PUNCTUATION)
    header = '"'.join(_PARTS).encode()
    parts = pl.read_csv(header + b"\n" + lines, separator='"', quote_char=None, schema=_PARTS)
    epoch, iso = pl.col("epoch"), pl.col("iso")
    time_ms = pl.when(epoch < 10**11).then(epoch * SECOND_MS).otherwise(epoch)
    if parts["iso"].count():
        moment = iso.str.to_datetime("%Y-%m-%dT%H%M%S%.fZ", time_unit="ms", strict=False)
        time_ms = time_ms.fill_null(moment.cast(pl.Int64))
    readings = parts.hstack(messages.select("channel", "node", "origin")).with_columns(
        time_ms=time_ms,
        value=pl.coalesce("value", "bare"),
        unit=_UNITS.gather(parts["key"].to_physical()),
    )
    return readings.filter(iso.is_null() | pl.col("time_ms").is_not_null()).select(_CELLS)


def _as_text(payloads: pl.Series) -> pl.Series:
    try:
        return payloads.cast(pl.String)
    except pl.exceptions.ComputeError:  # One that is not UTF-8 fails the whole cast.
        return pl.Series([each.decode(errors="replace") for each in payloads.to_list()])


def _read_documents(messages: pl.DataFrame) -> pl.DataFrame:
    """Arrays, and objects with other keys or in another order."""
    # A flat list, unlike a tuple for each row, gives the garbage collector nothing to follow.
    cells: list[Any] = []
    columns = (messages[name].to_list() for name in ("payload", "channel", "node", "origin"))
    for payload, sensor, node, origin in zip(*columns, strict=True):
        try:
            document: Any = from_json(payload)
            if type(document) is dict:
                cells += _row(document, sensor, node, origin)
            elif type(document) is list:
                cells += [cell for each in document for cell in _row(each, sensor, node, origin)]
        except (LookupError, TypeError, ValueError, OverflowError, values.Unreadable):
            continue
    return pl.DataFrame(
        pl.Series(name, cells[place :: len(_CELLS)], RAW_SCHEMA[name])
        for place, name in enumerate(_CELLS)
    )


def _row(reading: Any, sensor: str, node: str | None, origin: int) -> tuple[Any, ...]:
    key = "ohms" if "ohms" in reading else value_key(reading)
    if key != "ohms" and "unit" in reading:
        raise TypeError
    value = reading[key]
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
    return sensor, time, value, node, origin, KEY_UNITS[key]
