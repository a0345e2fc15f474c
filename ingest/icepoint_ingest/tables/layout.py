"""Finding a table's header among titles, notes and other sheets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from icepoint.errors import ConfigError, Fault, InputError, suggest
from icepoint_ingest.tables.formats import header_in_reach, open_grids, require_one_sheet
from icepoint_ingest.tables.grids import Grid, Line
from icepoint_ingest.tables.headers import (
    Column,
    Header,
    date_beside,
    find_header,
    fold,
    match_headers,
    parse_header,
    parse_headers,
)
from icepoint_ingest.tables.numbers import looks_like_number
from icepoint_ingest.tables.options import TableOptions, listed, quoted
from icepoint_ingest.tables.units import QUANTITIES, conversion, remarked_unit, wrong_quantity


@dataclass(frozen=True)
class Layout:
    grid: Grid
    last_line: int  # The data is below it.
    width: int
    headers: dict[str, Header]  # By the column's name.
    dates: dict[str, Header]  # For a column of times of day, its column of dates.
    unknown: list[str]
    named_width: int  # Without the nameless cells at the header's end.


@dataclass(frozen=True)
class _Candidate:
    """A row that may be the header."""

    grid: Grid
    line: int
    last_line: int
    headers: list[Header]
    found: dict[str, list[Header]]


def find_layout(path: Path, columns: Sequence[Column], options: TableOptions) -> Layout:
    names = [column.name for column in columns]
    for _, name in options.columns:
        if name not in names:
            raise InputError(f"--column: {name!r} is not one of {', '.join(names)}.")
    required = {column.name for column in columns if column.required}

    def merit(candidate: _Candidate) -> tuple[int, bool, int]:
        # Cut at its spaces, a title could pass for a header.
        found = candidate.found.keys()
        return len(required & found), candidate.grid.delimiter != " ", len(found)

    def is_header(cells: list[str]) -> bool:
        headers = [parse_header(*each) for each in enumerate(cells)]
        return required <= _match(headers, columns, options).keys()

    grids = [grid for grid in open_grids(path, options) if grid.head]
    bests = [max(_candidates(grid, columns, options), key=merit) for grid in grids]
    best = max(bests, key=merit)
    with header_in_reach(path, options, is_header):
        if faults := list(_faults(best, columns, options)):
            raise ConfigError(faults)
    require_one_sheet(
        [each.grid for each in bests if required <= each.found.keys() and each.found], options
    )

    headers = {name: found[0] for name, found in best.found.items()}
    sample = next((line.cells for line in best.grid.head if line.number > best.last_line), [])
    dates = {
        column.name: date
        for column in columns
        if column.kind == "time" and column.name in headers
        if (date := date_beside(headers[column.name], best.headers, sample))
    }
    used = [*headers.values(), *dates.values()]
    unknown = [header.text for header in best.headers if header.text and header not in used]
    named = max((each.index + 1 for each in best.headers if each.text or each in used), default=0)
    return Layout(best.grid, best.last_line, len(best.headers), headers, dates, unknown, named)


def _candidates(
    grid: Grid, columns: Sequence[Column], options: TableOptions
) -> Iterator[_Candidate]:
    required, most = {column.name for column in columns if column.required}, 0
    for line, below in zip(grid.head, [*grid.head[1:], None], strict=True):
        if 0 < len(line.cells) <= most:
            continue  # It has too few cells to name more columns than an earlier line does.
        headers, last_line = parse_headers(line, below)
        if line is grid.head[0] and _is_headerless(line, options):
            headers = [Header(index, "", "") for index in range(len(line.cells))]
            last_line = 0
        found = _match(headers, columns, options)
        if below and last_line == below.number and _is_record(below, found, columns):
            headers, last_line = parse_headers(line, None)
            found = _match(headers, columns, options)
        yield _Candidate(grid, line.number, last_line, headers, found)
        if len(found) == len(columns):
            return
        if required <= found.keys():
            most = max(most, len(found))


def _is_record(line: Line, found: dict[str, list[Header]], columns: Sequence[Column]) -> bool:
    """Whether what looks like a row of units is data, as `load,process,milliamp` is."""
    cells = dict(enumerate(line.cells))
    texts = [(c, cells.get(h.index, "")) for c in columns for h in found.get(c.name, ())]
    if any(column.kind != "text" and remarked_unit(text) for column, text in texts):
        return False
    keys = [text for column, text in texts if column.required and column.kind == "text"]
    return bool(keys) and all(text.strip("-")[:1] not in "([" for text in keys)


def _is_headerless(line: Line, options: TableOptions) -> bool:
    numbers = [int(name) for name, _ in options.columns if name.isdecimal()]
    return any(looks_like_number(line.cells[n - 1]) for n in numbers if 0 < n <= len(line.cells))


def _match(
    headers: list[Header], columns: Sequence[Column], options: TableOptions
) -> dict[str, list[Header]]:
    told = {
        name: [header] for text, name in options.columns if (header := find_header(headers, text))
    }
    named = {name for _, name in options.columns}
    free = [header for header in headers if [header] not in told.values()]
    found = told | match_headers(free, [each for each in columns if each.name not in named])
    # Whatever its name, the only column in ohms is the ohms.
    for column in columns:
        if column.name in {"ohms", "celsius"} - found.keys() - named and column.required:
            taken = [header for each in found.values() for header in each]
            quantity = QUANTITIES.get(column.kind, "")
            if fitting := [h for h in free if h.holds(quantity) and h not in taken]:
                found[column.name] = fitting
        if len(found.get(column.name, ())) > 1:
            found[column.name] = _in_own_unit(found[column.name], column)
    return found


def _in_own_unit(rivals: list[Header], column: Column) -> list[Header]:
    """T (°C) and T (°F) are one quantity twice, and the first needs no converting."""
    units = [header.unit(column.kind) for header in rivals]
    if column.kind in QUANTITIES and None not in units and len(set(units)) == len(units):
        same = len({fold(header.stem) for header in rivals}) == 1
        own = [h for h in rivals if conversion(h.unit(column.kind), column.kind) == (0, 1)]
        return own[:1] if same and own else rivals
    return rivals


def _faults(best: _Candidate, columns: Sequence[Column], options: TableOptions) -> Iterator[Fault]:
    texts = [header.text for header in best.headers if header.text]
    told = {name: text for text, name in options.columns}
    for column in columns:
        name, found = column.name, best.found.get(column.name, [])
        if not found and name in told:
            message = f"there is no column {told[name]!r}.{suggest(told[name], texts)}"
        elif not found and column.required:
            cure = options.cure("column", f'"HEADER={name}"', by_hand="Add it, or rename one.")
            message = f"there is no column {name!r} among {listed(texts)}. {cure}"
        elif len(found) > 1:
            choices = (f'"{header.index + 1}={name}"' for header in found)
            cure = options.cure("column", *choices, by_hand="Remove or rename all but one.")
            rivals = " and ".join(quoted(header.text) for header in found)
            message = f"{rivals} could each be the column {name!r}. {cure}"
        elif found and column.kind not in ("text", "time") and (unit := found[0].unit(column.kind)):
            if conversion(unit, column.kind):
                continue
            message = f"column {quoted(found[0].text)} {wrong_quantity(unit, column.kind)}."
            message += " Convert its values, or correct the header."
        else:
            continue
        yield Fault(best.grid.path.name, message, best.line)
