"""A column of times as UTC, or a refusal where the file leaves them open."""

import re
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from icepoint.errors import ConfigError, InputError
from icepoint.times import DAY_MS, SECOND_MS
from icepoint_ingest.tables.dates import ORDERS, take_apart
from icepoint_ingest.tables.options import TableOptions, quoted, refusal
from icepoint_ingest.tables.time_formats import SERIAL, read_formatted
from icepoint_ingest.tables.zones import Zone, parse_zone

# Excel counts days from 30 December 1899. Only 1980 to 2099 are taken for dates.
SERIAL_DAYS = (29_221, 73_050)
SERIAL_OF_1970 = 25_569
EPOCH_FROM = 1e8  # Seconds in 1973. Anything less is an elapsed time, or a clock that was not set.
_RANGE_MS = (-2_208_988_800_000, 7_258_118_400_000)  # 1900 to 2200
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class _Example:
    text: str
    line: int


class TimeReader:
    """Reads one column of times: `survey` all its cells, `settle`, and then `read` them."""

    def __init__(
        self, path: Path, column: str, options: TableOptions, zone: Zone | None = None
    ) -> None:
        """A `zone` from the header outranks the user's, which may be meant for other files."""
        self._path, self._column, self._options = path, column, options
        self._zone = parse_zone(options.timezone) if zone is None and options.timezone else zone
        self._against: dict[str, _Example] = {}  # For each order, a date that it cannot read.
        self._doubt: _Example | None = None  # A date that two orders read differently.
        self._all_dotted = True
        self._zoneless: _Example | None = None
        self.order = options.date_order
        self._format = None if options.time_format == SERIAL else options.time_format
        self._folds: dict[tuple[str, int], tuple[int, int]] = {}

    def survey(self, cells: pl.Series, lines: pl.Series, *, midnight_is_date: bool = False) -> None:
        """A spreadsheet cannot tell a date from its midnight, and a date needs no zone."""
        if self._format:
            rows = read_formatted(cells, self._format).with_columns(text=cells, line=lines)
            zoneless = pl.col("offset_ms").is_null() & pl.col("clock_ms").is_not_null()
            self._zoneless = self._zoneless or _first(rows, zoneless)
            return
        # Most large files are ISO 8601 throughout, where only the zone can be in doubt.
        plain = cells.str.contains(r"^\d{4}-\d\d-\d\d.*(?:Z|:\d\d[+-]\d\d:\d\d)$|^\d{9,}$")
        if self._zone is not None:
            plain |= cells.str.contains(r"^\d{4}-")
        rows = pl.DataFrame({"text": cells, "line": lines}).filter(~plain)
        if rows.is_empty():
            return
        rows = rows.hstack(take_apart(rows["text"]))
        local_ms = pl.coalesce(*ORDERS, _serial_ms(_number(pl.col("text"))))
        midnight = (
            local_ms.is_not_null() & pl.col("text").str.contains(":") & (not midnight_is_date)
        )
        zoneless = pl.col("offset_ms").is_null() & ((local_ms % DAY_MS != 0) | midnight)
        self._zoneless = self._zoneless or _first(rows, zoneless)

        rows = rows.filter("open", pl.any_horizontal(pl.col(*ORDERS).is_not_null()))
        self._all_dotted &= rows["dotted"].all()
        for order in ORDERS.keys() - self._against.keys():
            if example := _first(rows, pl.col(order).is_null()):
                self._against[order] = example
        differ = pl.min_horizontal(*ORDERS) != pl.max_horizontal(*ORDERS)
        self._doubt = self._doubt or _first(rows, differ)

    def settle(self) -> None:
        """Decide the order of day and month, and refuse times that have no zone."""
        self.order = self._options.date_order or self._find_order()
        if self._zone is None and self._zoneless:
            cure = self._options.cure("timezone", "Europe/Berlin", "UTC", "+01:00")
            raise self._refusal(self._zoneless, f"has no time zone. Which was it? {cure}")

    def _find_order(self) -> str:
        possible = [order for order in ORDERS if order not in self._against]
        if not possible:
            day, month = self._against["mdy"], self._against["dmy"]
            mixed = f"cannot be month first, but {quoted(month.text)} in row {month.line} cannot"
            cure = self._options.cure("date_order", "dmy", "mdy")
            raise self._refusal(day, f"{mixed} be day first. {cure}")
        # Wherever dates are written with points, the day comes first.
        if len(possible) == 1 or self._doubt is None or self._all_dotted:
            return possible[0]
        words = " or ".join(_ORDER_WORDS[order] for order in possible)
        cure = self._options.cure("date_order", *possible)
        raise self._refusal(self._doubt, f"could be {words}. {cure}")

    def rewind(self) -> None:
        """Start another pass over the file."""
        self._folds.clear()

    def read(
        self, cells: pl.Series, lines: pl.Series, series: pl.Series | None = None
    ) -> pl.Series:
        """Milliseconds UTC, or null. `series` tells apart rows that each run in their own order."""
        # A long log repeats each time for every sensor.
        runs = cells.rle_id()
        rows = self._clock_readings(cells.filter(runs.ne_missing(runs.shift())))[runs]
        if isinstance(self._zone, str):
            rows = rows.with_columns(
                text=cells, line=lines, series=pl.lit("") if series is None else series
            )
            zoned_ms = self._in_named_zone(rows, self._zone)
        else:
            zoned_ms = rows["clock_ms"] - (self._zone or 0)
        time_ms = pl.coalesce(pl.col("clock_ms") - pl.col("offset_ms"), zoned_ms)
        return rows.select(pl.when(time_ms.is_between(*_RANGE_MS)).then(time_ms)).to_series()

    def _clock_readings(self, cells: pl.Series) -> pl.DataFrame:
        """`clock_ms` as the cell has it, and `offset_ms` where the cell says how far from UTC."""
        if self._format:
            return read_formatted(cells, self._format)
        for layout, offset_ms in (("%Y-%m-%dT%H:%M:%S%.fZ", 0), ("%Y-%m-%d %H:%M:%S%.f", None)):
            if cells.str.contains(r"^\d{4}-\d\d-\d\d" + layout[8]).all():
                quick = cells.str.to_datetime(layout, time_unit="ms", strict=False, cache=False)
                if quick.null_count() == cells.null_count():
                    frame = quick.cast(pl.Int64).to_frame("clock_ms")
                    return frame.with_columns(offset_ms=pl.lit(offset_ms, pl.Int64))
        spelled = pl.when("open").then(self.order or "dmy").otherwise(pl.coalesce(*ORDERS))
        rows = take_apart(cells).with_columns(spelled=spelled, text=cells)
        epoch_ms = pl.when(pl.col("spelled").is_null()).then(_epoch_ms(pl.col("text")))
        return rows.select(
            clock_ms=pl.coalesce("spelled", epoch_ms, _serial_ms(_number(pl.col("text")))),
            offset_ms=pl.coalesce("offset_ms", epoch_ms * 0),
        )

    def _in_named_zone(self, rows: pl.DataFrame, zone: str) -> pl.Series:
        wanted = pl.col("offset_ms").is_null() & pl.col("clock_ms").is_between(*_RANGE_MS)
        clock = pl.when(wanted).then("clock_ms").cast(pl.Datetime("ms"))
        rows = rows.with_row_index().with_columns(
            clock.dt.replace_time_zone(zone, ambiguous=pl.lit(which), non_existent="null")
            .dt.epoch("ms")
            .alias(name)
            for name, which in (("first", "earliest"), ("second", "latest"))
        )
        repeated = rows.filter(pl.col("first") != pl.col("second"))
        choice = self._options.repeated_hour
        if repeated.is_empty() or choice in ("first", "second"):
            return rows["second" if choice == "second" else "first"]
        if choice is None:
            by_hand = "Add its offset from UTC, as in 2025-10-26T02:30+01:00."
            cure = self._options.cure(
                "repeated_hour", "in-order", "first", "second", by_hand=by_hand
            )
            example = _Example(repeated["text"][0], repeated["line"][0])
            cause = f"is in the repeated hour, which came twice in {zone} as the clocks went back."
            raise self._refusal(example, f"{cause} {cure}")
        return rows["first"].scatter(repeated["index"], self._unfold(repeated))

    def _unfold(self, repeated: pl.DataFrame) -> list[int]:
        """Each series is in the first of the two hours until its clock steps back."""
        times = []
        for text, line, series, first, second in repeated.select(
            "text", "line", "series", "first", "second"
        ).iter_rows():
            key = series, (second + DAY_MS) // (30 * DAY_MS)
            previous_ms, steps = self._folds.get(key, (first - 1, 0))
            steps += first <= previous_ms
            if steps > 1:
                cure = self._options.cure("repeated_hour", "first", "second")
                cause = (
                    "steps back a second time in the repeated hour, so the rows are not in order."
                )
                raise self._refusal(_Example(text, line), f"{cause} {cure}")
            self._folds[key] = first, steps
            times.append(second if steps else first)
        return times

    def faults(self, cells: pl.Series, cure: str = "") -> list[str]:
        """Why each of the cells that `read` gave no time for has none."""
        skipped = (
            f"never came in {self._zone}: the clocks went forward."
            " A clock that keeps winter time needs a fixed zone, such as +01:00."
        )
        other = f"is not a time. {cure or 'Write it like 2026-01-05T10:27:15Z.'}"
        if self._format:
            other = f"is not a time of the form {self._format!r}."
        on_a_clock = self._clock_readings(cells)["clock_ms"].is_between(*_RANGE_MS)
        return [
            f"{quoted(text)} {skipped if spelled and isinstance(self._zone, str) else other}"
            for text, spelled in zip(cells, on_a_clock, strict=True)
        ]

    def _refusal(self, example: _Example, message: str) -> ConfigError:
        return refusal(self._path, f"{quoted(example.text)} {message}", example.line, self._column)


def _first(rows: pl.DataFrame, condition: pl.Expr) -> _Example | None:
    found = rows.filter(condition)
    return _Example(found["text"][0], found["line"][0]) if len(found) else None


def _number(text: pl.Expr) -> pl.Expr:
    return text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _serial_ms(days: pl.Expr) -> pl.Expr:
    time_ms = (pl.when(days.is_between(*SERIAL_DAYS)).then(days) - SERIAL_OF_1970) * DAY_MS
    return time_ms.round().cast(pl.Int64)


def _epoch_ms(text: pl.Expr) -> pl.Expr:
    """Seconds, milliseconds, microseconds or nanoseconds since 1970, told apart by their size."""
    # Excel shows long numbers as 1.7676E+12, and saves them so: the time is lost.
    number = pl.when(~text.str.contains(r"^\d[.,]?\d{0,7}[eE]")).then(_number(text))
    whole = pl.coalesce(text.cast(pl.Int64, strict=False), number.cast(pl.Int64, strict=False))
    return (
        pl.when(number >= EPOCH_FROM * 1e9)
        .then(whole // 1_000_000)
        .when(number >= EPOCH_FROM * 1e6)
        .then(whole // 1000)
        .when(number >= EPOCH_FROM * 1e3)
        .then(whole)
        .when(number >= EPOCH_FROM)
        .then((number * SECOND_MS).round().cast(pl.Int64, strict=False))
    )


def parse_time_ms(text: str, timezone: str | None = None) -> int:
    """A time from the command line: ISO 8601, a date, or an epoch number.

    A date is its midnight, in `timezone` or else UTC. A time of day needs one zone or the other.
    """
    cells, lines = pl.Series([text.strip()]), pl.Series([0])
    reader = TimeReader(Path(), "", TableOptions(timezone=timezone))
    try:
        reader.survey(cells, lines)
        reader.settle()
        time_ms: int | None = reader.read(cells, lines).item()
    except ConfigError as error:
        cause = re.split(r"\. (?:Give|Which)", error.faults[0].message)[0]
        raise InputError(
            f"{cause}. Write it like 2026-01-05T10:27:15Z or 2026-01-05T11:27:15+01:00."
        ) from None
    if time_ms is None:
        raise InputError(reader.faults(cells)[0])
    return time_ms
