"""A log's rows, and the cell in them for each reading, still as text."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from icepoint_ingest.logs.channels import Channels
from icepoint_ingest.logs.heading import Heading
from icepoint_ingest.logs.inputs import Sensors
from icepoint_ingest.logs.names import SERVER
from icepoint_ingest.logs.quality import quality_cell
from icepoint_ingest.logs.series import Series
from icepoint_ingest.tables.grids import PADDING, cell, row_fault, text_cell
from icepoint_ingest.tables.headers import time_cell

_NO_TEXT = pl.lit(None, pl.String)
_NO_UNIT = ("-", "--", "none", "None", "NULL", "null", "N/A")


class Cutter:
    """Cuts the file into blocks of rows, and a block into cells."""

    def __init__(self, heading: Heading, channels: Channels, sensors: Sensors) -> None:
        self._heading, self._channels, self._sensors = heading, channels, sensors
        self._clocks = list(dict.fromkeys(each.time or heading.time for each in channels.series))

    def rows(self) -> Iterator[pl.DataFrame]:
        """Blocks of `line, cells, time, channel, fault`.

        A row with several columns of times comes once for each, whose number is its `channel`.
        """
        heading, width = self._heading, len(self._heading.headers)
        for rows in heading.grid.rows_after(heading.last_line):
            sound = (rows["cells"].list.len() <= width).fill_null(False).all()
            rows = rows.with_columns(fault=_NO_TEXT if sound else row_fault(width))
            parts = [self._timed(rows, number) for number in range(len(self._clocks))]
            yield parts[0] if len(parts) == 1 else pl.concat(parts).sort("line", "channel")

    def _timed(self, rows: pl.DataFrame, number: int) -> pl.DataFrame:
        clock, date, sensor = self._clocks[number], self._heading.date, self._channels.sensor
        rows = rows.with_columns(
            time=time_cell(clock, date),
            channel=self._names(rows, sensor.index) if sensor else pl.lit(str(number)),
        )
        # Logs that were joined end to end repeat their header.
        rows = rows.filter((cell(clock.index) if date else pl.col("time")).ne_missing(clock.text))
        if len(self._clocks) == 1:
            return rows
        # Each pair of columns ends where its sensor's readings do.
        own = (cell(each.header.index) for each in self._channels.series if each.time == clock)
        filled = pl.coalesce("time", *own).is_not_null()
        return rows.filter(pl.when(pl.col("fault").is_null()).then(filled).otherwise(number == 0))

    def _names(self, rows: pl.DataFrame, index: int) -> pl.Series:
        """Each row's channel, as the instrument list has it."""
        texts = rows["cells"].list.get(index, null_on_oob=True)
        distinct = texts.unique()
        name = text_cell(0).replace(self._sensors.former | self._channels.renames)
        bare = name.str.replace(SERVER, "")
        known = list(self._sensors.by_name)
        name = pl.when(~name.is_in(known) & bare.is_in(known)).then(bare).otherwise(name)
        names = distinct.to_frame("cells").select(pl.concat_list("cells")).select(name).to_series()
        return texts if names.equals(distinct) else texts.replace(distinct, names)

    def cells(self, rows: pl.DataFrame) -> pl.DataFrame:
        """One row for each reading that the sound `rows` should hold.

        It has the `row` that it is in, its `line` and `channel`, the `position` of its series,
        what its sensor `sends`, and its `text`, `spelling` of the unit, and `quality`.
        """
        sound = pl.col("fault").is_null() & pl.col("channel").is_not_null()
        rows = rows.with_row_index("row").filter(sound)
        cells = self._long(rows) if self._channels.sensor else self._wide(rows)
        return cells.select(
            "row", "line", "channel", "position", "sends", "text", "spelling", "quality"
        )

    def _long(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The one cell of each row that suits its sensor."""
        all_sends, series = self._sensors.all_sends, self._channels.series
        names = rows["channel"].unique()
        indices = pl.Series([all_sends.index(self._sensors.sends(name)) for name in names])
        sends = pl.lit(indices[0] if len(indices) else 0, pl.Int64)
        if indices.n_unique() > 1:
            sends = pl.col("channel").replace_strict(names, indices)
        positions = pl.Series([self._channels.positions[each] for each in all_sends])
        rows = rows.with_columns(sends=sends)
        rows = rows.with_columns(position=positions.gather(rows["sends"]))
        parts = [
            (rows.filter(position=position) if len(series) > 1 else rows).with_columns(
                text=pl.coalesce(cell(header.index) for header in (each.header, *each.spares)),
                spelling=_spelling(each),
                quality=_quality(each),
            )
            for position, each in enumerate(series)
        ]
        return parts[0] if len(parts) == 1 else pl.concat(parts).sort("row")

    def _wide(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The cells of each row that are not empty."""
        series, all_sends = self._channels.series, self._sensors.all_sends
        if len(self._clocks) == 1:
            cells = _spread(rows, dict(enumerate(series)))
        else:
            cells = pl.concat(
                _spread(
                    rows.filter(channel=str(number)),
                    {position: each for position, each in enumerate(series) if each.time == clock},
                )
                for number, clock in enumerate(self._clocks)
            ).sort("row", "position")
        names = [each.channel or "" for each in series]
        sends = [all_sends.index(self._sensors.sends(name)) for name in names]
        symbols = [each.unit.symbol if each.unit else None for each in series]
        return cells.with_columns(
            channel=pl.Series(names).gather(cells["position"]),
            sends=pl.Series(sends).gather(cells["position"]),
            spelling=pl.coalesce(
                "spelling", pl.Series(symbols, dtype=pl.String)[cells["position"]]
            ),
        )


def _spread(rows: pl.DataFrame, series: dict[int, Series]) -> pl.DataFrame:
    indices = [each.header.index for each in series.values()]
    lists = {"text": pl.col("cells").list.gather(indices, null_on_oob=True)}
    if any(each.unit_index is not None for each in series.values()):
        lists["spelling"] = pl.concat_list(map(_spelling, series.values()))
    if any(each.qualities for each in series.values()):
        lists["quality"] = pl.concat_list(map(_quality, series.values()))
    cells = rows.select("row", "line", **lists).explode(*lists)
    text = pl.col("text").str.strip_chars(PADDING).replace("", None)
    return (
        cells.with_columns(
            *(_NO_TEXT.alias(name) for name in ("spelling", "quality") if name not in lists),
            text,
            position=pl.Series(np.tile(list(series), len(rows)), dtype=pl.Int64),
        )
        .drop_nulls("text")
        .select("row", "line", "position", "text", "spelling", "quality")
    )


def _spelling(series: Series) -> pl.Expr:
    symbol = pl.lit(series.unit.symbol if series.unit else None, pl.String)
    if series.unit_index is None:
        return symbol
    return pl.coalesce(cell(series.unit_index).replace(dict.fromkeys(_NO_UNIT)), symbol)


def _quality(series: Series) -> pl.Expr:
    return quality_cell(series.qualities) if series.qualities else _NO_TEXT
