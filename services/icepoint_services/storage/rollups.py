"""Storing hourly rollups, and reading them by hour or by day (UTC)."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Literal

import polars as pl

from icepoint.rollups import HELD_MERGES, MERGES, MICRO
from icepoint.times import DAY_MS, HOUR_MS
from icepoint_services.storage.database import AMONG, Database
from icepoint_services.storage.frames import in_order

Period = Literal["hourly", "daily"]
PERIOD_MS: dict[Period, int] = {"hourly": HOUR_MS, "daily": DAY_MS}
# An hour with one good reading, as in a historian's hourly export, follows from its time and value.
# Both SQLite and polars read these expressions.
IS_LONE = '"count" = 1 AND bad + under_check = 0'
LONE_COLUMNS = "sensor", "last_ms", "sum_microcelsius"
LONE_HOUR = {
    **{name: name for name in LONE_COLUMNS},
    "hour_ms": f"last_ms - last_ms % {HOUR_MS}",
    "count": "1",
    "bad": "0",
    "under_check": "0",
    "min_microcelsius": "sum_microcelsius",
    "max_microcelsius": "sum_microcelsius",
    "sum_offset_ms": f"last_ms % {HOUR_MS}",
}
_LONE_ROWS = (
    f"WITH lone ({', '.join(LONE_COLUMNS)}) AS (VALUES {{}}) "
    f"SELECT {', '.join(LONE_HOUR.values())} FROM lone WHERE true"
)

ROLLUP_SCHEMA = pl.Schema(
    {
        "time_ms": pl.Int64(),  # The start of the period.
        "sensor": pl.String(),
        "min_celsius": pl.Float64(),
        "mean_celsius": pl.Float64(),
        "max_celsius": pl.Float64(),
        "count": pl.Int64(),
        "bad": pl.Int64(),
        "error_kelvin": pl.Float64(),  # That day's estimate, where there is evidence.
    }
)


def merge_updates(merges: Mapping[str, str]) -> str:
    return ", ".join(
        f"{name} = {name} + excluded.{name}"
        if how == "sum"
        else f"{name} = coalesce({how}({name}, excluded.{name}), {name}, excluded.{name})"
        for name, how in merges.items()
    )


def _merging(merges: Mapping[str, str], names: Sequence[str], rows: str) -> str:
    return (
        f"INSERT INTO hourly ({', '.join(names)}) {rows} "
        f"ON CONFLICT (hour_ms, sensor) DO UPDATE SET {merge_updates(merges)}"
    )


def add_hours(db: Database, hours: pl.DataFrame, *, resend: bool = True) -> None:
    """Merge the result of `summarise_hours`, or of `weigh_hours`, into the stored hours."""
    merges = HELD_MERGES if "held_ms" in hours.columns else MERGES
    zeros = {name: 0 for name in MERGES if name not in merges}
    rows = in_order(hours.select("sensor", *merges, **zeros, time_ms="hour_ms"), "time_ms")
    rows = rows.select(pl.col("time_ms").alias("hour_ms"), pl.exclude("time_ms"))
    is_lone = pl.sql_expr(IS_LONE)
    lone = rows.filter(is_lone).select(LONE_COLUMNS)
    db.insert(_merging(MERGES, list(LONE_HOUR), _LONE_ROWS), lone)
    db.insert(_merging(merges, rows.columns, "VALUES {}"), rows.filter(~is_lone))
    if resend:
        mark_unsent(db, hours["hour_ms"])


def mark_unsent(db: Database, hours_ms: pl.Series) -> None:
    hours_ms = hours_ms.unique()
    for period_ms in PERIOD_MS.values():
        starts = (hours_ms // period_ms * period_ms).unique().to_frame()
        sql = "REPLACE INTO rollup_unsent (time_ms, period_ms) VALUES {}"
        db.insert(sql, starts.with_columns(period_ms=period_ms))


def drop_hours(db: Database, hours: pl.DataFrame) -> None:
    """With their corrections."""
    for table in ("hourly", "hourly_correction"):
        sql = f"DELETE FROM {table} WHERE hour_ms = ? AND sensor = ?"
        db.executemany(sql, hours.select("hour_ms", "sensor").iter_rows())


def count_readings(
    db: Database, tags: Collection[str] | None, from_ms: int, to_ms: int
) -> pl.DataFrame:
    """`hour_ms, sensor, readings` of the hours that overlap a stretch."""
    where, parameters = among_hours(db, tags, HOUR_MS, from_ms, to_ms)
    schema = pl.Schema({"hour_ms": pl.Int64(), "sensor": pl.String(), "readings": pl.Int64()})
    sql = f"SELECT hour_ms, sensor, count + bad FROM hourly WHERE {where} ORDER BY 1"
    return db.query(sql, parameters, schema=schema)


def among_hours(
    db: Database,
    tags: Collection[str] | None,
    period_ms: int,
    from_ms: int | None,
    to_ms: int | None,
) -> tuple[str, list[object]]:
    """A condition on the table `hourly`, and its parameters."""
    start, stop = extent(db, period_ms, from_ms, to_ms)
    if tags is None:
        return "hour_ms >= ? AND hour_ms < ?", [start, stop]
    # Naming every hour turns a scan of the whole plant into one seek an hour.
    hours = json.dumps(list(range(start, stop, HOUR_MS)))
    return f"hour_ms {AMONG} AND sensor {AMONG}", [hours, json.dumps(list(tags))]


def extent(db: Database, period_ms: int, from_ms: int | None, to_ms: int | None) -> tuple[int, int]:
    """A stretch, cut to where there are rollups and widened to whole periods."""
    start = max(db.number("SELECT min(hour_ms) FROM hourly"), from_ms or 0)
    stop = db.number("SELECT max(hour_ms) FROM hourly") + HOUR_MS
    stop = stop if to_ms is None else min(stop, to_ms)
    return start // period_ms * period_ms, -(-stop // period_ms) * period_ms


def has_rollups(db: Database, tag: str) -> bool:
    where, parameters = among_hours(db, [tag], HOUR_MS, None, None)
    return bool(db.number(f"SELECT 1 FROM hourly WHERE {where} LIMIT 1", *parameters))


def has_bad_readings(db: Database, tag: str) -> bool:
    where, parameters = among_hours(db, [tag], HOUR_MS, None, None)
    return bool(db.number(f"SELECT 1 FROM hourly WHERE {where} AND bad LIMIT 1", *parameters))


def read_rollups(
    db: Database,
    period: Period,
    sensors: Collection[str] | None = None,
    from_ms: int | None = None,
    to_ms: int | None = None,
) -> pl.DataFrame:
    """The periods that overlap `from_ms` up to `to_ms`, by time and sensor.

    A process signal's are in its own unit. The result is in memory, so read a whole plant
    a few days at a time.
    """
    period_ms = PERIOD_MS[period]
    where, parameters = among_hours(db, sensors, period_ms, from_ms, to_ms)
    sql = f"""
        SELECT time_ms, sensor, low, mean, high, count, bad, (
            SELECT error_kelvin FROM daily_error
            WHERE sensor = period.sensor AND day_ms = time_ms - time_ms % {DAY_MS}
        ) FROM (
            SELECT hour_ms - hour_ms % {period_ms} AS time_ms, sensor,
                min(min_microcelsius) / {MICRO}.0 AS low,
                round(iif(sum(held_ms), total(held_microcelsius_ms) / sum(held_ms),
                    total(sum_microcelsius) / sum(count))) / {MICRO}.0 AS mean,
                max(max_microcelsius) / {MICRO}.0 AS high,
                sum(count) AS count, sum(bad) AS bad
            FROM hourly WHERE {where} GROUP BY 1, 2
        ) AS period ORDER BY 1, 2
    """
    return db.query(sql, parameters, schema=ROLLUP_SCHEMA)
