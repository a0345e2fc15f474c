"""Finding where a log's readings begin, and which rows are their header."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise, takewhile
from pathlib import Path

import polars as pl

from icepoint.errors import ConfigError
from icepoint_ingest.logs.labview import LabviewGrid, is_labview
from icepoint_ingest.logs.time_columns import further_clocks, holds_dates, is_fraction, named_time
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
    is_row_of_units,
    match_headers,
    parse_header,
    parse_headers,
    with_units,
)
from icepoint_ingest.tables.numbers import STATES, looks_like_number
from icepoint_ingest.tables.options import TableOptions, refusal
from icepoint_ingest.tables.time_formats import SERIAL, has_date, read_formatted
from icepoint_ingest.tables.units import find_unit

_OHMS = Column("ohms", "ohms")
_SAMPLE_ROWS = 20
_HEADER_ROWS = 8
UNIT_NAMES = (
    *("unit", "units", "einheit", "uom", "unitofmeasure", "unitofmeasurement"),
    *("eu", "engunits", "engunit", "engineeringunit", "engineeringunits"),
)
_TAG_NAMES = ("tag", "tags", "tagname", "tagno", "messstelle")
_RANGE_NAMES = ("min", "max", "low", "high", "zero", "span", "mineu", "maxeu")


@dataclass(frozen=True)
class Heading:
    grid: Grid
    line: int | None  # Of the header, if there is one.
    last_line: int  # The readings are below it.
    headers: list[Header]
    sample: list[list[str]]  # The first rows of readings, padded to the header's width.
    time: Header
    date: Header | None
    fraction: Header | None  # Of a second, where that has a column of its own.
    clocks: list[Header]  # `time`, and any more: a historian may give each sensor its own.

    def cells(self, header: Header) -> list[str]:
        return [row[header.index] for row in self.sample if row[header.index]]

    def refusal(self, message: str) -> ConfigError:
        return refusal(self.grid.path, message, self.line)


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
        cure = "Give --column HEADER=time, or its number: 1=time, and --time-format if need be."
        raise refusal(path, f"has no column of times. {cure}")
    require_one_sheet([heading.grid for heading in found if _merit(heading)[0]], options)
    return max(found, key=_merit)


def names_times(cells: list[str]) -> bool:
    """Whether a row could be a log's header, and not a line of a preamble."""
    if len(cells) < 2 or any(re.match(r"\s*\d+[-/.:,]\d", text) for text in cells):
        return False
    return named_time([parse_header(*each) for each in enumerate(cells)]) is not None


def _fits(line: Line, width: int) -> bool:
    """Rows may end in a delimiter where the header does not."""
    return len(line.cells) >= width and not any(line.cells[width:])


def _merit(heading: Heading) -> tuple[bool, bool, int]:
    """Whether numbers follow, whether it has names, and how well it fits the rows furthest down."""
    clock = (heading.time, heading.date)
    others = [header for header in heading.headers if header not in clock]
    numbers = any(looks_like_number(text) for header in others for text in heading.cells(header))
    last = heading.grid.head[-_SAMPLE_ROWS:]
    fitting = sum(_fits(line, len(heading.headers)) for line in last)
    return numbers, heading.line is not None, fitting


def _candidates(grid: Grid, options: TableOptions) -> Iterator[Heading]:
    """Headers that name a column of times, and then rows with which a column of dates begins."""
    head = grid.head
    dates = _dates({text for line in head for text in line.cells}, options.time_format)
    for position, line in enumerate(head):
        if not _may_be_header(line, dates):
            continue
        headers, last_line = _headers(head, position, dates)
        sample = _sample(head[position + 1 :], last_line, len(headers))
        time = _told(headers, options, "time") or named_time(headers)
        if time is None:
            continue
        # "Date" in a preamble names no column.
        timed = any(re.match(r"\d", row[time.index]) or row[time.index] in dates for row in sample)
        if timed or not sample or match_headers(headers, [_OHMS]):
            yield _heading(grid, line.number, last_line, headers, sample, time, options, dates)

    for position, line in enumerate(head):
        width = len(line.cells)
        valued = (looks_like_number(text) or text.lower() in STATES for text in line.cells)
        if width < 2 or _may_be_header(line, dates) or not any(valued):
            continue
        dated = [index for index, text in enumerate(line.cells) if text in dates]
        # The first rows may have status words, and no number.
        while position and dated and _has_date_at(head[position - 1], dated[0], width, dates):
            position -= 1
        headers, number = _headers_above(head, position, dates)
        sample = _sample(head[position:], 0, len(headers))
        headers = _name_values(headers, sample[0], dates)
        clocks = (header for header in headers if holds_dates(header, sample, dates))
        if time := _told(headers, options, "time") or next(clocks, None):
            last_line = head[position].number - 1
            yield _heading(grid, number, last_line, headers, sample, time, options, dates)
            return


def _dates(texts: set[str], time_format: str | None) -> set[str]:
    found = dates_among(text for text in texts if not text.isdecimal())
    if time_format and time_format != SERIAL and has_date(time_format):
        cells = pl.Series(list(texts), dtype=pl.String)
        found.update(cells.filter(read_formatted(cells, time_format)["clock_ms"] > 1e11))
    return found


def _has_date_at(line: Line, index: int, width: int, dates: set[str]) -> bool:
    return len(line.cells) == width and line.cells[index] in dates


def _headers_above(
    head: list[Line], position: int, dates: set[str]
) -> tuple[list[Header], int | None]:
    """The headers of the rows that begin at `position`, and their line, if they have one."""
    first = head[position]
    for above in range(max(0, position - _HEADER_ROWS), position):
        # Each row of such a header has a label above the times.
        line = head[above]
        is_tags = fold(line.cells[0]) in _TAG_NAMES and _may_be_header(line, dates)
        is_tags &= not any(each.cells[0][:1].isdigit() for each in head[above:position])
        if is_tags and all(_fits(each, len(line.cells)) for each in head[above : position + 1]):
            return _headers(head, above, dates)[0], line.number
    for above in range(max(0, position - 2), position):
        line = head[above]
        fits = _fits(first, len(line.cells)) or _fits(line, len(first.cells))
        if fits and _may_be_header(line, dates):
            named, last_line = _headers(head, above, dates)
            if last_line == head[position - 1].number:
                return named, line.number
    return [Header(index, "", "") for index in range(len(first.cells))], None


def _name_values(headers: list[Header], first: list[str], dates: set[str]) -> list[Header]:
    """A tag over each pair of columns stands above the times, and is meant for the values."""
    pairs = [(a, b) for a, b in pairwise(headers) if a.text and not b.text]
    pairs = [(a, b) for a, b in pairs if first[a.index] in dates and first[b.index] not in dates]
    headers = list(headers)
    for tag, blank in pairs if len(pairs) > 1 else ():
        headers[tag.index] = replace(blank, index=tag.index)
        headers[blank.index] = replace(tag, index=blank.index)
    return headers


def _may_be_header(line: Line, dates: set[str]) -> bool:
    # A channel may be named 101, but not 109.7.
    return not any(
        text in dates or TIME_OF_DAY.match(text) or re.fullmatch(r"-?\d+[.,]\d+|\d{9,}", text)
        for text in line.cells
    )


def _headers(head: list[Line], position: int, dates: set[str]) -> tuple[list[Header], int]:
    line, below = head[position], head[position + 1 : position + 3]
    if position == 1 and head[0].cells[0] == "TOA5":
        # Campbell's names are followed by units, and then by the kind of processing, unless the
        # file was edited. A row of empty units is not in `head`.
        extra = [
            each
            for each in takewhile(lambda each: not re.match(r"\d", each.cells[0]), below)
            if each.number <= line.number + 2 and _may_be_header(each, dates)
        ]
        headers = [parse_header(*each) for each in enumerate(line.cells)]
        units = extra[0].cells if extra and extra[0].number == line.number + 1 else []
        return with_units(headers, units), [line, *extra][-1].number
    # A historian may put rows of descriptions and ranges between the tags and their units.
    headers, _ = parse_headers(line, None)
    for each in head[position + 1 : position + _HEADER_ROWS]:
        if is_row_of_units(each.cells) or _has_units(each, dates):
            return with_units(headers, each.cells), each.number
        is_range = fold(each.cells[0]) in _RANGE_NAMES
        is_data = not _may_be_header(each, dates) or any(map(looks_like_number, each.cells))
        if (is_data and not is_range) or len(each.cells) != len(headers) or names_times(each.cells):
            break
    # Or above them, under no name or one that says so.
    for each in head[max(0, position - 4) : position]:
        fits = len(each.cells) == len(line.cells) and fold(each.cells[0]) in ("", *UNIT_NAMES)
        if fits and is_row_of_units(each.cells) and not any(h.unit_text for h in headers[1:]):
            return with_units(headers, each.cells), line.number
    return headers, line.number


def _has_units(line: Line, dates: set[str]) -> bool:
    """Whether a row is one of units, though it begins with a label, or with the times' form."""
    label, *cells = line.cells
    if not _may_be_header(line, dates) or any(map(looks_like_number, line.cells)):
        return False
    units = {text: find_unit(text) for text in cells if text.strip("-")}
    if fold(label) in UNIT_NAMES:
        return any(units.values())
    # C and F are degrees, but not beside A and B.
    degrees = [text for text, unit in units.items() if unit and unit.quantity == "temperature"]
    return bool(degrees) and all(len(text) > 1 or text in degrees for text in units)


def _sample(lines: list[Line], last_line: int, width: int) -> list[list[str]]:
    rows = (line.cells for line in lines if line.number > last_line and len(line.cells) > 1)
    return [row + [""] * (width - len(row)) for row in islice(rows, _SAMPLE_ROWS)]


def _told(headers: list[Header], options: TableOptions, role: str) -> Header | None:
    name = next((name for name, target in options.columns if target == role), None)
    return find_header(headers, name) if name else None


def _heading(
    grid: Grid,
    line: int | None,
    last_line: int,
    headers: list[Header],
    sample: list[list[str]],
    time: Header,
    options: TableOptions,
    dates: set[str],
) -> Heading:
    first = sample[0] if sample else [""] * len(headers)
    date = _told(headers, options, "date") or date_beside(time, headers, first)
    if date is None and ":" not in first[time.index] and dates_among([first[time.index]]):
        # What was found is the date, and the time of day is beside it.
        beside = (each for each in headers if abs(each.index - time.index) == 1)
        if of_day := next((each for each in beside if TIME_OF_DAY.match(first[each.index])), None):
            date, time = time, of_day
    fraction = next((each for each in headers if is_fraction(each, time, sample)), None)
    clocks = [time, *(() if date else further_clocks(headers, time, sample, dates))]
    return Heading(grid, line, last_line, headers, sample, time, date, fraction, clocks)
