"""Reading a log of any size, after making sure that all of it has only one meaning."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from icepoint.errors import ConfigError, Fault
from icepoint.plant import Plant
from icepoint_ingest.batches import RAW_SCHEMA
from icepoint_ingest.logs.cells import Cutter
from icepoint_ingest.logs.channels import ROLES, find_channels
from icepoint_ingest.logs.clock import Clock
from icepoint_ingest.logs.heading import find_heading, names_times
from icepoint_ingest.logs.inputs import Sensors, flag_unit
from icepoint_ingest.logs.plausibility import Plausibility
from icepoint_ingest.logs.quality import QualityReader
from icepoint_ingest.logs.spool import Spool
from icepoint_ingest.logs.values import ValueReader
from icepoint_ingest.tables.faults import EMPTY
from icepoint_ingest.tables.formats import header_in_reach
from icepoint_ingest.tables.numbers import NumberReader
from icepoint_ingest.tables.options import TableOptions, refusal

_LONGEST_TEXT = 500
_IS_READING = pl.col("value").is_not_null() | pl.col("device_fault")
_AS_RAW = {"node": pl.lit(None, pl.String), "holds": pl.lit(False)}


@dataclass(frozen=True)
class BadRow:
    """A row that gives no reading or, in a wide table, one cell that gives none."""

    fault: Fault
    text: str


@dataclass(frozen=True)
class LogBatch:
    readings: pl.DataFrame  # RAW_SCHEMA, with the line as `origin`.
    bad_rows: list[BadRow]


class Log:
    """A logger's file, or a historian's export. `check` it, and then take its `batches`."""

    def __init__(
        self,
        path: Path,
        options: TableOptions,
        *,
        unit: str | None = None,
        start_ms: int | None = None,
        plant: Plant | None = None,
        sentinels: Sequence[str] = (),
        good_qualities: Sequence[str] = (),
    ) -> None:
        """With a `plant`, columns are matched to its sensors, and their values checked."""
        self.path, self._options, self._sensors = path, options, Sensors(plant)
        for _, tag in options.columns:
            if plant is not None and tag not in self._sensors.by_name and tag not in ROLES:
                plant.sensor(tag)
        self._unit = flag_unit(unit)
        with header_in_reach(path, options, names_times):
            self._heading = find_heading(path, options)
            self._channels = find_channels(self._heading, options, self._unit, self._sensors)
            self._numbers = NumberReader(self._heading.grid, options)
            self._clock = Clock(self._heading, options, self._numbers, start_ms)
        self._cutter = Cutter(self._heading, self._channels, self._sensors)
        self._values = ValueReader(self._numbers, self._sensors, sentinels)
        self._qualities = QualityReader(path, good_qualities, self._sensors)
        self.left_out = self._channels.left_out
        self.fraction_read = 0.0  # How far `batches` has come.
        self._start_over()

    @property
    def warnings(self) -> list[str]:
        """What a checked log's reader should know, though the file can be read."""
        found = [*self._channels.warnings, *self._values.warnings, *self._qualities.warnings]
        if line := self._heading.grid.unended_line:
            found.append(
                f"Line {line}, the last, has no line end. If the file was copied while it was being"
                " written, its last value may be cut short."
            )
        return found

    def check(self, on_progress: Callable[[float], object] = lambda fraction: None) -> None:
        """Go through the whole file, and raise ConfigError if any of it is ambiguous.

        The first block nearly always settles how the file is written, and then one pass serves.
        """
        grid = self._heading.grid
        meanings: set[object] = set()
        for rows in self._cutter.rows():
            cells = self._cutter.cells(rows)
            self._survey(rows, cells)
            try:
                meanings.add(self._settle())
            except ConfigError:
                meanings.add(None)
            if len(meanings) == 1 and None not in meanings:
                self._keep(self._read(rows, cells))
            on_progress(grid.fraction_read)
        if not meanings <= {self._settle()}:
            self._start_over()
            for batch in self._read_again():
                self._keep(batch)
                on_progress(grid.fraction_read)
        if self._first_bad and not self._count:
            fault = self._first_bad.fault
            message = f"{fault.message} No row can be read."
            with header_in_reach(self.path, self._options, names_times):
                raise refusal(self.path, message, fault.row, fault.column)
        self._plausibility.judge(self.path)

    def batches(self) -> Iterator[LogBatch]:
        if not self._spool.whole:
            for batch in self._read_again():
                self.fraction_read = self._heading.grid.fraction_read
                yield batch
            return
        for number, (readings, bad_rows) in enumerate(self._spool, 1):
            self.fraction_read = number / self._spool.count
            yield LogBatch(readings.with_columns(**_AS_RAW).select(RAW_SCHEMA.names()), bad_rows)

    def _start_over(self) -> None:
        self._spool = Spool[list[BadRow]]()
        self._plausibility = Plausibility(self._sensors, self._unit, self._channels.doubts)
        self._count = 0
        self._first_bad: BadRow | None = None

    def _survey(self, rows: pl.DataFrame, cells: pl.DataFrame) -> None:
        self._refuse_misfits(cells)
        cells = cells.drop_nulls("text")
        # A row that was cut off before its value says nothing of the others' times.
        has_value = np.zeros(len(rows), np.bool_)
        has_value[cells["row"].to_numpy()] = True
        self._clock.survey(rows.drop("cells").filter(has_value))
        self._values.survey(cells)
        if cells["quality"].count():
            self._qualities.survey(cells)

    def _refuse_misfits(self, cells: pl.DataFrame) -> None:
        """A long log shows only row by row whose values its column holds."""
        misfits = [
            self._sensors.all_sends.index(sends)
            for sends, position in self._channels.positions.items()
            if not self._channels.series[position].suits(sends)
            if self._channels.series[position].unit_index is None
        ]
        if misfits and len(found := cells.filter(pl.col("sends").is_in(misfits))):
            channel, position, line = found.select("channel", "position", "line").row(0)
            tag, sends = self._sensors.tag(channel), self._sensors.sends(channel)
            raise refusal(self.path, self._channels.series[position].misfit(tag, sends), line)

    def _settle(self) -> tuple[object, ...]:
        """Decide how the file is written, from what has been surveyed, and return that."""
        self._numbers.settle()
        self._clock.times.settle()
        self._qualities.settle()
        marks = self._numbers.decimal, *self._numbers.is_decimal.items()
        return marks, self._clock.times.order, self._qualities.good_codes

    def _keep(self, batch: LogBatch) -> None:
        self._count += len(batch.readings)
        self._first_bad = self._first_bad or next(iter(batch.bad_rows), None)
        self._plausibility.observe(batch.readings)
        self._spool.add(batch.readings.drop(_AS_RAW), batch.bad_rows)

    def _read_again(self) -> Iterator[LogBatch]:
        self._clock.times.rewind()
        self._values.rewind()
        for rows in self._cutter.rows():
            yield self._read(rows, self._cutter.cells(rows))

    def _read(self, rows: pl.DataFrame, cells: pl.DataFrame) -> LogBatch:
        rows = rows.with_columns(time=pl.when(pl.col("fault").is_null()).then("time"))
        rows = rows.with_columns(time_ms=self._clock.read(rows))
        cells = cells.with_columns(rows["time_ms"].gather(cells["row"])).drop_nulls("time_ms")
        cells = self._values.read(cells)
        if cells["quality"].count():
            cells = cells.with_columns(pl.col("device_fault") | self._qualities.is_bad())
        readings = cells.filter(_IS_READING).with_columns(**_AS_RAW, origin="line")
        return LogBatch(readings.select(RAW_SCHEMA.names()), self._bad_rows(rows, cells))

    def _bad_rows(self, rows: pl.DataFrame, cells: pl.DataFrame) -> list[BadRow]:
        rows_lost = rows["time_ms"].has_nulls() or rows["channel"].has_nulls()
        found = self._lost_rows(rows) if rows_lost else []
        unread = cells.filter(~_IS_READING)
        for line, position, *cell in unread.select(
            "line", "position", "channel", "text", "spelling"
        ).iter_rows():
            label = self._channels.series[position].header.label
            found.append((line, label, self._values.fault(*cell)))
        if not found:
            return []
        joined = pl.col("cells").list.join(self._heading.grid.delimiter or ",").fill_null("")
        bad = rows.filter(pl.col("line").is_in([line for line, _, _ in found]))
        texts = dict(bad.select("line", joined.str.head(_LONGEST_TEXT)).iter_rows())
        return [
            BadRow(Fault(self.path.name, message, line, column), texts[line])
            for line, column, message in sorted(found, key=lambda each: each[0])
        ]

    def _lost_rows(self, rows: pl.DataFrame) -> list[tuple[int, str | None, str]]:
        """The line, the column and the fault of each row that has no time or no sensor."""
        found = rows.drop_nulls("fault").select("line", pl.lit(None), "fault").rows()
        whole = rows.filter(pl.col("fault").is_null())
        untimed = whole.filter(pl.col("time_ms").is_null())
        time_faults = iter(self._clock.faults(untimed["time"].drop_nulls()))
        for line, text in untimed.select("line", "time").iter_rows():
            found.append((line, self._clock.column, next(time_faults) if text else EMPTY))
        if sensor := self._channels.sensor:
            nameless = whole.filter(pl.col("time_ms").is_not_null(), pl.col("channel").is_null())
            found += [(line, sensor.label, EMPTY) for line in nameless["line"]]
        return found
