"""JSON, numbers, names and times, as every format reads them."""

import codecs
import math
import re
from datetime import UTC, datetime, tzinfo
from typing import Any

from pydantic_core import from_json

from icepoint.times import SECOND_MS, to_ms
from icepoint_ingest.limits import MAX_NAME_CHARS, MAX_NESTING, MAX_READINGS_PER_MESSAGE

# However wrong a node's clock is, its time must stay one that can be printed.
FIRST_MS = to_ms(datetime(1, 1, 2, tzinfo=UTC))
LAST_MS = to_ms(datetime(9999, 12, 30, tzinfo=UTC))

# Stricter than float(), which takes "1_0" and the digits of other scripts.
_DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_INTEGER = re.compile(r"[+-]?[0-9]{1,30}")
# Stricter than fromisoformat(), which takes a date alone, and any character before the hour.
_DATE_AND_TIME = re.compile(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}[T ][0-9]{2}:?[0-9]{2}")
_NO_NUMBER = re.compile(r"[+-]?(?:nan|inf|infinity)|none|null|unknown|unavailable|ovf", re.I)
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


class Unreadable(Exception):
    """A message, or a part of one, that gives no reading. The text is the reason."""


class TooMany(Exception):
    """Refuses a message whole. It is no `Unreadable`, which costs only the part being read."""


def show(value: object) -> str:
    """A node's value, fit to be quoted in a reason: short, and on one line."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "an array"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, int) and value.bit_length() > 1024:
        return "a number of hundreds of digits"
    text = repr(value[:61] if isinstance(value, str) else value)
    return text if len(text) <= 60 else text[:59] + "…"


def to_text(payload: bytes) -> str:
    try:
        # Firmware in C often sends its string's closing zero too.
        text = payload.removeprefix(codecs.BOM_UTF8).rstrip(b"\0").strip().decode()
    except UnicodeDecodeError:
        raise Unreadable("the message is not UTF-8 text") from None
    if not text:
        raise Unreadable("the message is empty")
    return text


def parse_json(text: str) -> Any:
    too_deep = f"the JSON is nested more than {MAX_NESTING} deep"
    try:
        document = from_json(text, cache_strings="keys")
    except ValueError as error:
        reason = too_deep if "recursion" in str(error) else f"not JSON ({error}): {show(text)}"
        raise Unreadable(reason) from None
    if text.count("[") + text.count("{") > MAX_NESTING:
        level = [document]
        for _ in range(MAX_NESTING):
            groups = (x.values() if type(x) is dict else x for x in level if type(x) is not str)
            level = [x for group in groups for x in group if type(x) in (dict, list)]
        if level:
            raise Unreadable(too_deep)
    return document


def check_count(count: int) -> None:
    if count > MAX_READINGS_PER_MESSAGE:
        raise TooMany(
            f"the message holds more than {MAX_READINGS_PER_MESSAGE:,} readings: split it"
        )


def to_object(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise Unreadable(f"expected a JSON object, not {show(value)}")
    return value


def to_name(value: object) -> str:
    """A channel's or a node's name. Some devices number their channels."""
    name = str(value) if type(value) is int else value
    if not isinstance(name, str) or not name:
        raise Unreadable(f"{show(value)} is not a name")
    if len(name) > MAX_NAME_CHARS:
        raise Unreadable(f"the name {show(name)} is longer than {MAX_NAME_CHARS} characters")
    if _CONTROL.search(name):
        raise Unreadable(f"the name {show(name)} holds a control character")
    return name


def _short(text: str) -> str:
    # One value can serve every reading in its message, so looking at it must cost little.
    if len(text) > MAX_NAME_CHARS:
        raise Unreadable(f"{show(text)} is too long for a number or a time")
    return text.strip()


def is_decimal(text: str) -> bool:
    return _DECIMAL.fullmatch(text) is not None


def to_number(value: object) -> float:
    """A finite number, which may be written as text."""
    if type(value) is float:
        number = value
    elif type(value) is int:
        number = float(value) if value.bit_length() < 1024 else math.inf
    elif isinstance(value, str) and is_decimal(_short(value)):
        number = float(_short(value))
    else:
        raise Unreadable(f"{show(value)} is not a number")
    if not math.isfinite(number):
        raise Unreadable(f"{show(value)} is not a finite number")
    return number


def to_measurement(value: object) -> float | None:
    """A number, or None for the ways in which devices say that they could not measure."""
    if (
        value is None
        or (isinstance(value, float) and not math.isfinite(value))
        or (isinstance(value, str) and _NO_NUMBER.fullmatch(_short(value)))
    ):
        return None
    return to_number(value)


def number_or_none(value: object) -> float | None:
    """For a value that its device has marked bad, and that may be anything at all."""
    try:
        return to_number(value)
    except Unreadable:
        return None


def epoch_ms(ticks: float, ticks_per_second: int | None = None) -> int:
    """Milliseconds, rounded down, from an epoch time. Without a unit, its size decides."""
    size = abs(ticks)
    if ticks_per_second is None:
        # 1e11 is the year 5138 in seconds, and 1973 in milliseconds.
        ticks_per_second = (
            1 if size < 10**11 else 10**3 if size < 10**14 else 10**6 if size < 10**17 else 10**9
        )
    if isinstance(ticks, int):
        time_ms = ticks * SECOND_MS // ticks_per_second
    elif size < 1e30:
        # By way of microseconds, since the float nearest to 0.123 s can lie just below it.
        time_ms = round(ticks * (1e6 / ticks_per_second)) // 1000
    else:
        time_ms = LAST_MS
    return FIRST_MS if time_ms < FIRST_MS else LAST_MS if time_ms > LAST_MS else time_ms


def parse_time(value: object, ticks_per_second: int | None = None) -> int | datetime:
    """Milliseconds since 1970, or a naive datetime for a time that names no zone."""
    if isinstance(value, str):
        value = _short(value)
        if _DATE_AND_TIME.match(value.upper()):
            try:
                moment = datetime.fromisoformat(value.upper())
            except ValueError:
                raise Unreadable(f"the time {show(value)} is not valid ISO 8601") from None
            return epoch_ms(to_ms(moment), SECOND_MS) if moment.tzinfo else moment
        if is_decimal(value):
            value = int(value) if _INTEGER.fullmatch(value) else float(value)
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        return epoch_ms(value, ticks_per_second)
    raise Unreadable(
        f"the time {show(value)} is neither like 2026-01-05T10:27:15Z nor an epoch time"
    )


def local_ms(moment: datetime, zone: tzinfo, near_ms: int) -> int:
    """A local time. Autumn's repeated hour has two meanings: take the one nearer to `near_ms`."""
    meanings = (to_ms(moment.replace(tzinfo=zone, fold=fold)) for fold in (0, 1))
    return epoch_ms(min(meanings, key=lambda time_ms: abs(time_ms - near_ms)), SECOND_MS)
