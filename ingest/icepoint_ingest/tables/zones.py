"""Time zones, by name or as a fixed offset."""

import re
from functools import cache
from zoneinfo import available_timezones

from icepoint.errors import InputError, suggest
from icepoint.times import HOUR_MS, MINUTE_MS

# A name from the IANA database, or milliseconds ahead of UTC.
Zone = str | int

_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?")


@cache
def _names() -> dict[str, str]:
    # These two are files of the operating system, not zones.
    return {name.lower(): name for name in available_timezones() - {"localtime", "Factory"}}


def find_zone(text: str) -> Zone | None:
    folded = text.strip().lower()
    if folded in ("utc", "gmt", "z"):
        return 0
    if match := _OFFSET.fullmatch(folded):
        offset_ms = int(match[2]) * HOUR_MS + int(match[3] or 0) * MINUTE_MS
        return -offset_ms if match[1] == "-" else offset_ms
    return _names().get(folded)


def parse_zone(text: str) -> Zone:
    zone = find_zone(text)
    if zone is None:
        raise InputError(
            f"{text!r} is not a time zone.{suggest(text, _names().values())}"
            " Write it like Europe/Berlin, UTC or +01:00."
        )
    return zone
