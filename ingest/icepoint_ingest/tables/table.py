"""Reading a whole table into rows, with every fault in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from icepoint.errors import Fault
from icepoint_ingest.tables.faults import EMPTY, UNUSABLE_TEXT, cell_fault
from icepoint_ingest.tables.grids import ROWS_SCHEMA, Dialect, cell, row_fault, text_cell
from icepoint_ingest.tables.headers import Column, Header, time_cell
from icepoint_ingest.tables.layout import Layout, find_layout
from icepoint_ingest.tables.numbers import NumberReader, looks_like_number, unit_in
from icepoint_ingest.tables.options import TableOptions, refusal
from icepoint_ingest.tables.times import TimeReader
from icepoint_ingest.tables.units import CELSIUS, OHM, Kind

MAX_ROWS = 2_000_000


class Row:
    """`row[name]` is a str, a float, a time in ms UTC, or None: empty, absent or bad."""

    __slots__ = ("_positions", "_values", "line")

    def __init__(self, line: int, values: tuple[Any, ...], positions: dict[str, int]) -> None:
        self.line, self._values, self._positions = line, values, positions

    def __getitem__(self, name: str) -> Any:
        return self._values[self._positions[name]]


@dataclass(frozen=True)
class Ending:
    """The signs that a file was cut off while it was saved or copied."""

    short_row: int | None  # The last row, if it has fewer cells than the header, or an open quote.
    ragged: bool  # Earlier rows are short too, as they are in a list typed by hand.
    unended_line: int | None  # The last line, if it has no line end.


@dataclass(frozen=True)
class Table:
    rows: list[Row]
    faults: list[Fault]  # Every bad cell, and every empty cell of a required column.
    present: frozenset[str]
    unknown_headers: list[str]
    dialect: Dialect
    ending: Ending
    _numbers: NumberReader = field(repr=False)

    def number(self, text: str, kind: Kind = "number") -> float | None:
        """The number in a text cell, or None. Give a `kind` to allow units: 150 mK, 32 °F."""
        return self._numbers.number(text, kind)


def read_table(
    path: Path,
    columns: Sequence[Column],
    options: TableOptions = TableOptions(),  # noqa: B008 (it is frozen)
) -> Table:
    """Read the `columns` of a file. A fault of the file as a whole raises ConfigError."""
    layout = find_layout(Path(path), columns, options)
    reader = _CellReader(layout, options)
    found = [column for column in columns if column.name in layout.headers]
    cells = {column.name: reader.cells(column) for column in found}
    reader.numbers.settle()
    values = [_as_list(reader.read(column, cells[column.name])) for column in found]

    # Absent columns all point at one last column of None.
    positions = {column.name: len(found) for column in columns}
    positions |= {name: position for position, name in enumerate(cells)}
    lines = reader.lines.to_list()
    rows = zip(lines, zip(*values, [None] * len(lines), strict=True), strict=True)
    grid = layout.grid
    return Table(
        rows=[Row(line, row, positions) for line, row in rows],
        faults=sorted(reader.faults, key=lambda fault: fault.row or 0),
        present=frozenset(cells),
        unknown_headers=layout.unknown,
        dialect=Dialect(grid.encoding, grid.delimiter, reader.numbers.decimal),
        ending=reader.ending,
        _numbers=reader.numbers,
    )


def _as_list(column: pl.Series) -> list[Any]:
    """Equal cells become one object, since a large plant's areas and limits are few."""
    distinct: dict[object, Any] = {}
    # 0.0 and -0.0 are equal, but not alike.
    return [distinct.setdefault(each, each) if each else each for each in column.to_list()]


class _CellReader:
    def __init__(self, layout: Layout, options: TableOptions) -> None:
        self._layout, self._options, self._path = layout, options, layout.grid.path
        self.numbers = NumberReader(layout.grid, options)
        wanted = pl.col("line").is_between(*options.rows) if options.rows else pl.lit(True)
        blocks, count = [ROWS_SCHEMA.to_frame()], 0
        for block in layout.grid.rows_after(layout.last_line):
            blocks.append(block.filter(wanted))
            if (count := count + len(blocks[-1])) > MAX_ROWS:
                raise refusal(self._path, f"has over {MAX_ROWS:,} rows. Keep those that matter.")
        rows = pl.concat(blocks, rechunk=True).with_columns(fault=row_fault(layout.width))
        self.faults = [
            Fault(self._path.name, message, line)
            for line, message in rows.select("line", "fault").drop_nulls().iter_rows()
        ]
        short = (rows["cells"].list.len() < layout.named_width).fill_null(True)
        short_row = rows["line"][-1] if len(rows) and short[-1] else None
        self.ending = Ending(short_row, short.head(-1).any(), layout.grid.unended_line)
        self._rows = rows.filter(pl.col("fault").is_null())
        self.lines = self._rows["line"]

    def cells(self, column: Column) -> pl.Series:
        header = self._layout.headers[column.name]
        if column.kind == "time":
            date = self._layout.dates.get(column.name)
            return self._rows.select(time_cell(header, date)).to_series()
        if column.kind == "text":
            return self._rows.select(text_cell(header.index)).to_series()
        cells = self._rows.select(cell(header.index)).to_series()
        self.numbers.survey(cells, self.lines, column.name, column.kind)
        return cells

    def read(self, column: Column, cells: pl.Series) -> pl.Series:
        header = self._layout.headers[column.name]
        if column.kind == "time":
            times = TimeReader(self._path, column.name, self._options, header.zone)
            times.survey(cells, self.lines, midnight_is_date=True)
            times.settle()
            values = times.read(cells, self.lines)
        elif column.kind == "text":
            values = _texts(cells, header, column)
        else:
            values = self.numbers.read(cells, column.kind, header.unit(column.kind))

        bad = values.is_null() & cells.is_not_null()
        if column.kind == "time":
            messages = times.faults(cells.filter(bad))
        else:
            messages = [cell_fault(text, column.kind) for text in cells.filter(bad)]
        found = list(zip(self.lines.filter(bad), messages, strict=True))
        if column.required:
            found += [(line, EMPTY) for line in self.lines.filter(cells.is_null())]
        self.faults += [Fault(self._path.name, text, line, column.name) for line, text in found]
        return values


def _texts(cells: pl.Series, header: Header, column: Column) -> pl.Series:
    cells = cells.set(cells.str.contains(UNUSABLE_TEXT).fill_null(False), None)
    unit = header.unit()
    if unit is None or (unit in (OHM, CELSIUS) and not column.no_usual_unit):
        return cells
    # Under "interval (min)", 5 means "5 min".
    bare = (text for text in cells.drop_nulls().unique() if looks_like_number(text))
    return cells.replace({text: f"{text} {unit.symbol}" for text in bare if not unit_in(text)})
