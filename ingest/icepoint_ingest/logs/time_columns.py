"""Telling which columns of a log hold its times."""

import re
from itertools import pairwise

from icepoint_ingest.tables.headers import Column, Header, fold, match_headers

# Columns of a second's fraction, and the digits of each. Keithley's has a point of its own.
FRACTION_DIGITS = {
    "fractionalseconds": 0,
    **dict.fromkeys(("ms", "msec", "millis", "millitm", "millisecond", "milliseconds"), 3),
    **dict.fromkeys(("us", "μs", "usec", "microsecond", "microseconds"), 6),
}
_TIME = Column("time", "time", synonyms=("timestamp", "ts", "t stamp", "ip trend time"))
_ELAPSED = ("t", "", "elapsed", "elapsedtime", "relativetime", "runtime", "scansweeptime")
_CLOCK_WORD = r"(?:time|stamp|zeit|zeitstempel|date|datum)"


def named_time(headers: list[Header]) -> Header | None:
    if found := match_headers(headers, [_TIME]).get("time"):
        return found[0]
    for header in headers:
        if (stem := fold(header.stem)) in _ELAPSED and (len(stem) > 1 or header.holds("time")):
            return header
    return None


def holds_dates(header: Header, sample: list[list[str]], dates: set[str]) -> bool:
    cells = [row[header.index] for row in sample]
    if re.search(rf"{_CLOCK_WORD}\d*$", fold(header.stem)):
        cells = list(filter(None, cells))  # One sensor's own times may begin late, or end early.
    return bool(cells) and all(text in dates for text in cells[:2])


def is_fraction(header: Header, time: Header, sample: list[list[str]]) -> bool:
    digits = FRACTION_DIGITS.get(fold(header.text))
    if not digits:
        return digits == 0
    # A count of milliseconds since the start goes beyond 999.
    counts = (re.fullmatch(rf"\d{{0,{digits}}}(?:\.0)?", row[header.index]) for row in sample)
    return header.index == time.index + 1 and all(counts)


def further_clocks(
    headers: list[Header], time: Header, sample: list[list[str]], dates: set[str]
) -> list[Header]:
    """Columns of times that come after a column of values, and are named as the first is."""
    found = []
    for before, header in pairwise(headers[time.index + 1 :]):
        name, cells = fold(header.stem), [row[header.index] for row in sample if row[header.index]]
        is_time = name == fold(time.stem) or re.search(rf"(?:^|{_CLOCK_WORD})\d*$", name)
        # "Cal date" or "Upload time" beside a plain "time" is about something else.
        alike = _is_qualified(time, headers) or not _is_qualified(header, headers)
        # A sensor may begin later than the sample. Epoch times show only in the name.
        timed = cells[0] in dates if cells else bool(name) and header != headers[-1]
        timed |= header.text == time.text != ""
        if is_time and alike and timed and not any(row[before.index] in dates for row in sample):
            found.append(header)
    return found


def _is_qualified(clock: Header, headers: list[Header]) -> bool:
    """Whether a clock's name has more than words for time, and those of the column after it."""
    words = set(re.findall(r"[^\W\d_]+", re.sub(_CLOCK_WORD, " ", clock.stem.lower())))
    after = "".join(fold(each.text) for each in headers[clock.index + 1 : clock.index + 2])
    return any(word not in after for word in words)
