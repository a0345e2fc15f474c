"""Times and durations. Inside Icepoint both are whole milliseconds, and times are UTC."""

import re
from datetime import UTC, datetime, timedelta

from icepoint.errors import InputError

SECOND_MS = 1000
MINUTE_MS = 60 * SECOND_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
YEAR_MS = 365 * DAY_MS + 6 * HOUR_MS

# A reading's own time is a clock fault outside these bounds.
EARLIEST_MS = 946_684_800_000  # 2000-01-01
MAX_AHEAD_MS = 5 * MINUTE_MS

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS_MS = {
    name: unit_ms
    for names, unit_ms in [
        ("ms", 1),
        ("s sec secs second seconds", SECOND_MS),
        ("m min mins minute minutes", MINUTE_MS),
        ("h hr hrs hour hours", HOUR_MS),
        ("d day days", DAY_MS),
        ("w wk week weeks", 7 * DAY_MS),
        ("mo month months", YEAR_MS // 12),
        ("y yr year years", YEAR_MS),
    ]
    for name in names.split()
}


def to_datetime(time_ms: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=int(time_ms))


def to_ms(moment: datetime) -> int:
    """Milliseconds since 1970 of a datetime that has a time zone."""
    return (moment - _EPOCH) // timedelta(milliseconds=1)


def format_time(time_ms: int) -> str:
    """ISO 8601 in UTC, with milliseconds only where there are some.

    >>> format_time(1_767_608_835_000)
    '2026-01-05T10:27:15Z'
    """
    timespec = "milliseconds" if time_ms % SECOND_MS else "seconds"
    return to_datetime(time_ms).isoformat(timespec=timespec).replace("+00:00", "Z")


def parse_duration_ms(text: str, *, bare_unit: str = "s") -> int:
    """Read a duration such as "10s", "5 min" or "6 months". A bare number is in `bare_unit`.

    >>> parse_duration_ms("1.5 h")
    5400000
    """
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+|,\d{1,2})?)\s*([a-z]*)", text.strip().lower())
    if match is None or (match[2] or bare_unit) not in _UNITS_MS:
        raise InputError(f"{text!r} is not a duration. Write it like 10s, 5min, 12h, 90d or 1y.")
    duration_ms = round(float(match[1].replace(",", ".")) * _UNITS_MS[match[2] or bare_unit])
    if duration_ms > 1000 * YEAR_MS:
        raise InputError(f"{text!r} is over a thousand years. Give a shorter duration.")
    return duration_ms


def format_duration(duration_ms: float) -> str:
    """A duration in the largest unit that keeps it readable.

    >>> format_duration(5_400_000)
    '90 min'
    """
    for name, unit_ms in (("days", DAY_MS), ("h", HOUR_MS), ("min", MINUTE_MS)):
        if duration_ms >= 2 * unit_ms:
            return f"{duration_ms / unit_ms:.0f} {name}"
    return f"{duration_ms / SECOND_MS:.0f} s"
