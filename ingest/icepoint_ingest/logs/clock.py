"""The times of a log's rows: dates and times of day, or seconds since a start."""

import polars as pl

from icepoint.times import SECOND_MS
from icepoint_ingest.logs.heading import Heading
from icepoint_ingest.tables.dates import dates_among
from icepoint_ingest.tables.grids import cell
from icepoint_ingest.tables.headers import TIME_OF_DAY, time_cell
from icepoint_ingest.tables.numbers import NumberReader, looks_like_number
from icepoint_ingest.tables.options import TableOptions, quoted, refusal
from icepoint_ingest.tables.times import EPOCH_FROM, SERIAL_DAYS, TimeReader
from icepoint_ingest.tables.units import SECOND

_START = "Give --start with the time at which they were 0, as in --start 2026-01-05T08:00Z."


class Clock:
    """Like the readers that it uses: `survey` every block, `settle`, and then `read`."""

    def __init__(
        self, heading: Heading, options: TableOptions, numbers: NumberReader, start_ms: int | None
    ) -> None:
        self._heading, self._numbers, self._start_ms = heading, numbers, start_ms
        self.column = heading.time.label
        self.times = TimeReader(heading.grid.path, self.column, options, heading.time.zone)
        self._unit = (heading.time.holds("time") and heading.time.unit()) or SECOND
        if problem := self._problem(
            has_zone=bool(options.timezone) or heading.time.zone is not None
        ):
            raise refusal(heading.grid.path, problem, column=self.column)

    def _problem(self, has_zone: bool) -> str | None:
        heading = self._heading
        cells = heading.cells(heading.time)
        if not cells:
            return None
        if TIME_OF_DAY.match(cells[0]) and heading.date is None:
            cure = "Give --column HEADER=date or, if these are elapsed times, --start."
            return f"{quoted(cells[0])} has no date. {cure}" if self._start_ms is None else None
        if dates_among(cells) or not any(map(looks_like_number, cells)):
            given = self._start_ms is not None
            return "has dates of its own. Leave out --start." if given else None
        values = pl.Series(cells).str.replace(",", ".").cast(pl.Float64, strict=False).drop_nulls()
        if self._start_ms is not None or (values * self._unit.scale >= EPOCH_FROM).any():
            return None
        if values.is_between(*SERIAL_DAYS).all() and not heading.time.holds("time"):
            either = f"{quoted(cells[0])} may be a spreadsheet's date, which needs --timezone"
            return None if has_zone else f"{either}, or elapsed seconds, which need --start."
        return f"holds elapsed times, such as {quoted(cells[0])}. {_START}"

    def text(self) -> pl.Expr:
        return time_cell(self._heading.time, self._heading.date)

    def survey(self, rows: pl.DataFrame) -> None:
        if self._start_ms is None:
            self.times.survey(rows["time"], rows["line"])
        else:
            self._numbers.survey(rows["time"], rows["line"], self.column, "time")

    def read(self, rows: pl.DataFrame) -> pl.Series:
        if self._start_ms is not None:
            elapsed_s = self._numbers.read(rows["time"], "time", self._unit)
            elapsed_s = elapsed_s.fill_null(_stopwatch_s(rows["time"]))
            elapsed_s = elapsed_s.set((elapsed_s.abs() > 1e10).fill_null(False), None)
            return (elapsed_s * SECOND_MS).round().cast(pl.Int64) + self._start_ms
        time_ms = self.times.read(rows["time"], rows["line"], rows["channel"])
        if self._heading.fraction is None:
            return time_ms
        # Cut, not rounded, like the digits after a time's own point.
        digits = cell(self._heading.fraction.index).str.extract(r"^0?[.,](\d{1,3})")
        fraction_ms = digits.str.pad_end(3, "0").cast(pl.Int64, strict=False).fill_null(0)
        return time_ms + rows.select(fraction_ms).to_series()

    def faults(self, cells: pl.Series) -> list[str]:
        if self._start_ms is None:
            return self.times.faults(cells)
        return [f"{quoted(text)} is not an elapsed time." for text in cells]


def _stopwatch_s(cells: pl.Series) -> pl.Series:
    """Seconds from cells such as 25:00:06.5."""
    parts = cells.str.replace(",", ".").str.extract_groups(r"^(\d+):(\d\d):(\d\d(?:\.\d+)?)$")
    hours, minutes, seconds = parts.struct.unnest().cast(pl.Float64, strict=False)
    return (hours * 60 + minutes) * 60 + seconds
