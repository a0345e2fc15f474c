"""The times of a log's rows: dates and times of day, or seconds since a start."""

import re

import polars as pl

from icepoint.times import SECOND_MS
from icepoint_ingest.logs.heading import Heading
from icepoint_ingest.logs.time_columns import FRACTION_DIGITS
from icepoint_ingest.tables.dates import dates_among
from icepoint_ingest.tables.grids import cell
from icepoint_ingest.tables.headers import TIME_OF_DAY, fold
from icepoint_ingest.tables.numbers import NumberReader, looks_like_number
from icepoint_ingest.tables.options import TableOptions, quoted, refusal
from icepoint_ingest.tables.time_formats import has_date, read_elapsed_s
from icepoint_ingest.tables.times import EPOCH_FROM, SERIAL_DAYS, TimeReader
from icepoint_ingest.tables.units import SECOND

_START = "Give --start with the time at which they were 0, as in --start 2026-01-05T08:00Z."
_FORMAT = 'Give its form, as in --time-format "%d.%m.%Y %H:%M:%S".'
_OWN_DATES = "has dates of its own. Leave out --start."


class Clock:
    """Like the readers that it uses: `survey` every block, `settle`, and then `read`."""

    def __init__(
        self, heading: Heading, options: TableOptions, numbers: NumberReader, start_ms: int | None
    ) -> None:
        self._heading, self._numbers, self._start_ms = heading, numbers, start_ms
        self._format = options.time_format
        self.column = heading.time.label
        self.times = TimeReader(heading.grid.path, self.column, options, heading.time.zone)
        self._unit = (heading.time.holds("time") and heading.time.unit()) or SECOND
        self._last = pl.DataFrame()
        has_zone = bool(options.timezone) or heading.time.zone is not None
        if problem := self._problem(heading.cells(heading.time), has_zone):
            raise refusal(heading.grid.path, problem, column=self.column)

    def _problem(self, cells: list[str], has_zone: bool) -> str | None:
        elapsed = self._start_ms is not None
        if self._format and has_date(self._format):
            return _OWN_DATES if elapsed else None
        if self._format:
            return None if elapsed else f"--time-format has no date, so these are elapsed. {_START}"
        if not cells:
            return None
        if dates_among(cells) or self._heading.date:
            return _OWN_DATES if elapsed else None
        if TIME_OF_DAY.match(cells[0]) and not elapsed:
            cure = "Give --column HEADER=date or, if these are elapsed times, --start."
            return f"{quoted(cells[0])} has no date. {cure}"
        if elapsed and all(re.fullmatch(r"\d+:\d\d", text) for text in cells):
            cure = "Give --time-format %H:%M or --time-format %M:%S."
            return f"{quoted(cells[0])} could be hours or minutes. {cure}"
        return self._problem_of_numbers(cells, has_zone)

    def _problem_of_numbers(self, cells: list[str], has_zone: bool) -> str | None:
        values = pl.Series(cells).str.replace(",", ".").cast(pl.Float64, strict=False).drop_nulls()
        if not any(map(looks_like_number, cells)):
            return None
        first, may_be_days = quoted(cells[0]), len(values) and values.is_between(*SERIAL_DAYS).all()
        if may_be_days and _steps_like_days(values):
            if self._start_ms is None and has_zone:
                return None
            cure = "Give --timezone and no --start or, if they are seconds, --time-format %S.%f."
            return f"holds a spreadsheet's dates, such as {first}, whatever its header says. {cure}"
        if self._start_ms is not None or (values * self._unit.scale >= EPOCH_FROM).any():
            return None
        if may_be_days and self._heading.time.holds("time"):
            either = f"{first} may be a spreadsheet's date, which needs --time-format serial"
            return f"{either}, or an elapsed time, which needs --start."
        if may_be_days:
            either = f"{first} may be a spreadsheet's date, which needs --timezone"
            return None if has_zone else f"{either}, or elapsed seconds, which need --start."
        advice = f"holds elapsed times, such as {first}. {_START}"
        for header in self._heading.headers:
            if dates_among(text for text in self._heading.cells(header) if ":" in text):
                return f'{advice} Or give --column "{header.label}=time".'
        return advice + f" If they are dates: {_FORMAT}" * (len(cells[0]) > 5)

    def survey(self, rows: pl.DataFrame) -> None:
        if self._start_ms is None:
            rows = rows.filter(pl.col("time").ne_missing(pl.col("time").shift()))
            self.times.survey(rows["time"], rows["line"])
            return
        self._numbers.survey(rows["time"], rows["line"], self.column, "time")
        self._refuse_wrapping(rows.select("line", "channel", "time"))

    def _refuse_wrapping(self, rows: pl.DataFrame) -> None:
        """A spreadsheet that shows 59:58.5 and then 00:03.0 has dropped the hours."""
        rows = pl.concat([self._last, rows], how="diagonal")
        self._last = rows.unique("channel", keep="last")
        seconds = pl.col("seconds")
        before = seconds.shift().over("channel")
        for period_s, lost in ((3600, "hours"), (86_400, "days")):
            wrapped = rows.with_columns(seconds=self._stopwatch_s(rows["time"])).filter(
                before < period_s, before - seconds > period_s * 3 / 4
            )
            if len(wrapped):
                cause = f"{quoted(wrapped['time'][0])} starts again from 0: the {lost} are lost."
                message = f"{cause} Save the file with whole times, or split it here."
                raise refusal(self._heading.grid.path, message, wrapped["line"][0], self.column)

    def read(self, rows: pl.DataFrame) -> pl.Series:
        if self._start_ms is not None:
            elapsed_s = self._stopwatch_s(rows["time"])
            if not self._format:
                numbers = rows["time"].set(elapsed_s.is_not_null(), None)
                elapsed_s = elapsed_s.fill_null(self._numbers.read(numbers, "time", self._unit))
            elapsed_s = elapsed_s.set((elapsed_s.abs() > 1e10).fill_null(False), None)
            return (elapsed_s * SECOND_MS).round().cast(pl.Int64) + self._start_ms
        time_ms = self.times.read(rows["time"], rows["line"], rows["channel"])
        if (fraction := self._heading.fraction) is None:
            return time_ms
        text = cell(fraction.index)
        if width := FRACTION_DIGITS[fold(fraction.text)]:
            digits = text.str.extract(rf"^(\d{{1,{width}}})(?:\.0)?$").str.pad_start(width, "0")
        else:
            digits = text.str.extract(r"^0?[.,](\d+)")
        # Cut, not rounded, like the digits after a time's own point.
        fraction_ms = digits.str.head(3).str.pad_end(3, "0").cast(pl.Int64, strict=False)
        own_ms = time_ms % SECOND_MS
        return time_ms - own_ms + rows.select(fraction_ms).to_series().fill_null(own_ms)

    def _stopwatch_s(self, cells: pl.Series) -> pl.Series:
        """Seconds from cells such as 25:00:06.5, and 14:40.7, whose fraction is a second's."""
        if self._format:
            return read_elapsed_s(cells, self._format)
        cells = cells.str.replace(",", ".").str.replace(r"^(\d+:\d\d)$", "$1?")
        return read_elapsed_s(cells, "%H:%M:%S.%f").fill_null(read_elapsed_s(cells, "%M:%S.%f"))

    def faults(self, cells: pl.Series) -> list[str]:
        if self._start_ms is None:
            return self.times.faults(cells, _FORMAT)
        return [f"{quoted(text)} is not an elapsed time." for text in cells]


def _steps_like_days(values: pl.Series) -> bool:
    """Read as seconds, these would be a burst of under 50 ms a step, timed to the microsecond."""
    steps = values.unique().sort().diff().drop_nulls()
    finely_timed = ((values * 1e4).round() - values * 1e4).abs() > 1e-3
    return bool(finely_timed.any()) and (steps < 0.05).sum() > len(steps) / 2
