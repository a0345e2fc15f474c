"""A log's cells as values: numbers as received, states, and the marks of a failed reading."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import polars as pl

from icepoint_ingest.logs import words
from icepoint_ingest.logs.inputs import Sends, Sensors, cell_unit, contradiction, input_in
from icepoint_ingest.tables.faults import EMPTY, cell_fault
from icepoint_ingest.tables.numbers import STATES, NumberReader
from icepoint_ingest.tables.options import quoted
from icepoint_ingest.tables.units import INPUTS, OTHER, Unit, find_unit

_WITH_UNIT = r"^(?P<number>[^\pL°]*\d\.?(?:[eE][+-]?\d+)?)\s*(?P<suffix>[^\d.,\s].*)$"
# What stands this far from all of a sensor's other values is no value of the same kind.
_APART = 0.05
_MOST_SUSPECTS = 5


class ValueReader:
    """Reads frames of `channel, line, text`, the file's `spelling` of the unit, and `sends`.

    `sends` is a position in the sensors' `all_sends`.
    """

    def __init__(self, numbers: NumberReader, sensors: Sensors, sentinels: Sequence[str]) -> None:
        self._numbers, self._sensors = numbers, sensors
        self._own_words = [text.strip().lower() for text in sentinels]
        codes = pl.Series([text.replace(",", ".") for text in self._own_words], dtype=pl.String)
        self._own_codes = codes.cast(pl.Float64, strict=False).drop_nulls().to_list()
        self._suspects: dict[float, tuple[str, int]] = {}

    def survey(self, cells: pl.DataFrame) -> None:
        for (index,), part in _groups(cells, "sends"):
            kind = self._sensors.all_sends[index].kind
            self._numbers.survey(part["text"], part["line"], None, kind)

    def read(self, cells: pl.DataFrame) -> pl.DataFrame:
        """Add `value`, `unit` and `device_fault`. An unreadable cell has no value and no fault."""
        cells = _take_off_units(cells).with_row_index()
        parts = [
            self._read_alike(part, self._sensors.all_sends[index], spelling)
            for (index, spelling), part in _groups(cells, "sends", "spelling")
        ]
        if not parts:
            return self._read_alike(cells, self._sensors.unlisted, None)
        return parts[0] if len(parts) == 1 else pl.concat(parts).sort("index")

    def _read_alike(self, cells: pl.DataFrame, sends: Sends, spelling: str | None) -> pl.DataFrame:
        numbers = self._numbers.read(cells["number"], "number", None)
        codes = words.NOT_OHMS if sends.kind == "ohms" else words.NOT_DEGREES
        number = pl.col("number")
        fault = number.is_in([*self._own_codes, *(() if sends.is_process else codes)])
        fault = (fault | (number.abs() >= words.OVERLOAD)).fill_null(False)
        if numbers.has_nulls():
            word = pl.when(number.is_null()).then("text").str.to_lowercase()
            failed = word.str.contains(words.NO_READING) | word.is_in(self._own_words)
            if sends.is_process:
                number = number.fill_null(word.replace_strict(STATES, default=None))
            else:
                failed |= word.str.contains(words.NO_TEMPERATURE)
            fault |= failed.fill_null(False)
        scale, name = _scale_and_name(spelling, sends)
        # Rounding takes off the binary noise that would show 1.1 kΩ as 1100.0000000000002.
        value = number if scale == 1 else (number * scale).round(10).fill_nan(None)
        cells = cells.with_columns(number=numbers).with_columns(
            value=pl.when(~fault).then(value), unit=pl.lit(name, pl.String), device_fault=fault
        )
        self._note_suspects(cells.drop_nulls("value"))
        return cells

    def _note_suspects(self, cells: pl.DataFrame) -> None:
        number = pl.col("number")
        odd = number.is_in(words.SUSPECT)
        if not cells["number"].is_in(words.SUSPECT).any():
            return
        found = cells.filter(odd).unique(["channel", "number"], keep="first", maintain_order=True)
        others = cells.filter(~odd).select("channel", other="number")
        near = found.join(others, "channel").filter((pl.col("other") / number - 1).abs() < _APART)
        apart = found.join(near, ["channel", "number"], "anti", maintain_order="left")
        for code, channel, line in apart.select("number", "channel", "line").iter_rows():
            self._suspects.setdefault(code, (channel, line))

    def rewind(self) -> None:
        self._suspects.clear()

    @property
    def warnings(self) -> list[str]:
        return [
            f"{code:.10g}, in line {line}, is taken for a value of {self._sensors.tag(channel)}."
            f" If it is the logger's code for a fault, give --sentinel {code:.10g}."
            for code, (channel, line) in list(self._suspects.items())[:_MOST_SUSPECTS]
        ]

    def fault(self, channel: str, text: str | None, spelling: str | None) -> str:
        """Why `read` gave a cell no value."""
        sends = self._sensors.sends(channel)
        if text is None:
            return EMPTY
        if spelling and math.isnan(_scale_and_name(spelling, sends)[0]):
            unit = _unit(spelling, sends)
            if unit and sends.input:
                return f"{quoted(text)} {contradiction(unit, self._sensors.tag(channel), sends)}"
            return f"{quoted(text)} is in {quoted(spelling)}, which is not clear as its unit."
        cure = f" If it marks a failed reading, give --sentinel {quoted(text)}."
        return cell_fault(text, "number") + cure * text[0].isalpha()


def _groups(cells: pl.DataFrame, *keys: str) -> list[tuple[tuple[Any, ...], pl.DataFrame]]:
    """Most blocks are one group, which costs less to see than to make."""
    if len(cells) and all(cells[key].eq_missing(cells[key].head(1)).all() for key in keys):
        return [(cells.select(keys).row(0), cells)]
    return list(cells.partition_by(keys, as_dict=True).items())


def _take_off_units(cells: pl.DataFrame) -> pl.DataFrame:
    """Add `number`: the text without its unit, which outranks the column's `spelling`."""
    text = cells["text"]
    if text.str.contains(r"^[-+0-9.,]+$").all():
        return cells.with_columns(number=text)
    parts = text.str.extract_groups(_WITH_UNIT).struct.unnest()
    suffixes = [each for each in parts["suffix"].drop_nulls().unique() if _is_unit(each)]
    has_unit = parts["suffix"].is_in(suffixes).fill_null(False)
    return cells.with_columns(
        number=parts["number"].zip_with(has_unit, text),
        spelling=parts["suffix"].zip_with(has_unit, cells["spelling"]),
    )


def _is_unit(suffix: str) -> bool:
    unit = find_unit(suffix, "ohms") or cell_unit(suffix)
    # Not the exponent of 1e5, nor the 2 of "1 x 2".
    return unit is not None and (unit.quantity != OTHER or suffix[0] not in "eEx×*/")


def _unit(spelling: str, sends: Sends) -> Unit | None:
    return find_unit(spelling, None if sends.is_process else sends.kind) or cell_unit(spelling)


@lru_cache(maxsize=1024)
def _scale_and_name(spelling: str | None, sends: Sends) -> tuple[float, str | None]:
    """The factor for such values, which is NaN if the unit is wrong, and the unit as stored."""
    if spelling is None:
        return 1.0, None
    if sends.is_process and spelling in ("k", "M"):
        return math.nan, None  # 10k may be ten thousand, or kelvin.
    unit = _unit(spelling, sends)
    if unit is None:
        return (math.nan, None) if sends.input else (1.0, spelling)
    if not sends.takes(unit):
        return math.nan, None
    name = input_in(unit)
    # A motor's amperes are no loop current.
    if sends.input is None and (sends.is_process or name != "ohm"):
        return 1.0, INPUTS.get(unit, unit.symbol)
    return (1.0 if unit in INPUTS else unit.scale), name
