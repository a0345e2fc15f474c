"""Finding where a log's readings begin, and which columns hold their times."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from icepoint_ingest.logs.labview import LabviewGrid, is_labview
from icepoint_ingest.tables.dates import dates_among
from icepoint_ingest.tables.formats import open_grids, require_one_sheet
from icepoint_ingest.tables.grids import Grid, Line
from icepoint_ingest.tables.headers import (
    TIME_OF_DAY,
    Column,
    Header,
    date_beside,
    find_header,
    fold,
    match_headers,
    parse_header,
    parse_headers,
    with_units,
)
from icepoint_ingest.tables.numbers import looks_like_number
from icepoint_ingest.tables.options import TableOptions, refusal

_TIME = Column("time", "time", synonyms=("timestamp", "ts"))
_OHMS = Column("ohms", "ohms")
_ELAPSED = ("t", "", "elapsed", "elapsedtime", "relativetime", "runtime", "scansweeptime")
_SAMPLE_ROWS = 20


@dataclass(frozen=True)
class Heading:
    grid: Grid
    line: int | None  # Of the header, if there is one.
    last_line: int  # The readings are below it.
    headers: list[Header]
    sample: list[list[str]]  # The first rows of readings, padded to the header's width.
    time: Header
    date: Header | None
    fraction: Header | None  # Of a second, which Keithley keeps in a third column.

    def cells(self, header: Header) -> list[str]:
        return [row[header.index] for row in self.sample if row[header.index]]

    def told(self, options: TableOptions, role: str) -> Header | None:
        return _told(self.headers, options, role)


def find_heading(path: Path, options: TableOptions) -> Heading:
    grids = [grid for grid in open_grids(path, options) if grid.head]
    if labview := next(filter(is_labview, grids), None):
        grids = [LabviewGrid(labview)]
    found: list[Heading] = []
    for grid in grids:
        if grid.delimiter == " " and found:
            break
        if heading := max(_candidates(grid, options), key=_merit, default=None):
            found.append(heading)
    if not found:
        message = "has no column of times. Give --column HEADER=time, or its number: 1=time."
        raise refusal(path, message)
    require_one_sheet([heading.grid for heading in found if _merit(heading)[0]], options)
    return max(found, key=_merit)


def _merit(heading: Heading) -> tuple[bool, bool, int]:
    """Whether numbers follow, whether it has names, and how well it fits the rows furthest down."""
    clock = (heading.time, heading.date)
    others = [header for header in heading.headers if header not in clock]
    numbers = any(looks_like_number(text) for header in others for text in heading.cells(header))
    last = heading.grid.head[-_SAMPLE_ROWS:]
    fitting = sum(len(line.cells) == len(heading.headers) for line in last)
    return numbers, heading.line is not None, fitting


def _candidates(grid: Grid, options: TableOptions) -> Iterator[Heading]:
    """Headers that name a column of times, and then rows with which a column of dates begins."""
    head = grid.head
    dates = dates_among({text for line in head for text in line.cells if not text.isdecimal()})
    for position, line in enumerate(head):
        if not _may_be_header(line, dates):
            continue
        headers, last_line = _headers(head, position)
        sample = _sample(head[position + 1 :], last_line, len(headers))
        time = _told(headers, options, "time") or _named_time(headers)
        if time is None:
            continue
        # "Date" in a preamble names no column.
        timed = any(re.match(r"\d", row[time.index]) or row[time.index] in dates for row in sample)
        if timed or not sample or match_headers(headers, [_OHMS]):
            yield _heading(grid, line.number, last_line, headers, sample, time, options)

    for position, line in enumerate(head):
        width = len(line.cells)
        sample = _sample(head[position:], 0, width)
        if width < 2 or _may_be_header(line, dates) or not any(map(looks_like_number, line.cells)):
            continue
        above = [n for n in (position - 2, position - 1) if n >= 0 and len(head[n].cells) == width]
        headers, number = [Header(index, "", "") for index in range(width)], None
        for each in above:
            named, last_line = _headers(head, each)
            if _may_be_header(head[each], dates) and last_line == head[position - 1].number:
                headers, number = named, head[each].number
                break
        dated = (h for h in headers if all(row[h.index] in dates for row in sample[:2]))
        if time := _told(headers, options, "time") or next(dated, None):
            yield _heading(grid, number, line.number - 1, headers, sample, time, options)
            return


def _may_be_header(line: Line, dates: set[str]) -> bool:
    # A channel may be named 101, but not 109.7.
    return not any(
        text in dates or TIME_OF_DAY.match(text) or re.fullmatch(r"-?\d+[.,]\d+|\d{9,}", text)
        for text in line.cells
    )


def _headers(head: list[Line], position: int) -> tuple[list[Header], int]:
    below = head[position + 1 : position + 3]
    if position == 1 and head[0].cells[0] == "TOA5":
        # Campbell's names are followed by units, and then by the kind of processing.
        headers = [parse_header(*each) for each in enumerate(head[1].cells)]
        units = below[0].cells if below and below[0].number == head[1].number + 1 else []
        return with_units(headers, units), head[1].number + 2
    return parse_headers(head[position], below[0] if below else None)


def _sample(lines: list[Line], last_line: int, width: int) -> list[list[str]]:
    rows = (line.cells for line in lines if line.number > last_line and len(line.cells) > 1)
    return [row + [""] * (width - len(row)) for row in islice(rows, _SAMPLE_ROWS)]


def _told(headers: list[Header], options: TableOptions, role: str) -> Header | None:
    name = next((name for name, target in options.columns if target == role), None)
    return find_header(headers, name) if name else None


def _named_time(headers: list[Header]) -> Header | None:
    if found := match_headers(headers, [_TIME]).get("time"):
        return found[0]
    for header in headers:
        if (stem := fold(header.stem)) in _ELAPSED and (len(stem) > 1 or header.holds("time")):
            return header
    return None


def _heading(
    grid: Grid,
    line: int | None,
    last_line: int,
    headers: list[Header],
    sample: list[list[str]],
    time: Header,
    options: TableOptions,
) -> Heading:
    first = sample[0] if sample else [""] * len(headers)
    date = _told(headers, options, "date") or date_beside(time, headers, first)
    if date is None and ":" not in first[time.index] and dates_among([first[time.index]]):
        # What was found is the date, and the time of day is beside it.
        beside = (each for each in headers if abs(each.index - time.index) == 1)
        if of_day := next((each for each in beside if TIME_OF_DAY.match(first[each.index])), None):
            date, time = time, of_day
    fraction = next((each for each in headers if fold(each.text) == "fractionalseconds"), None)
    return Heading(grid, line, last_line, headers, sample, time, date, fraction)
