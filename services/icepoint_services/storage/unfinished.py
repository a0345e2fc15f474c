"""What some long work has touched so far, so that it can be finished after a kill."""

from collections.abc import Iterable
from typing import Literal

import polars as pl

from icepoint_services.storage.database import Database

Work = Literal[
    "importing",  # Stored, and yet to be checked in order of time.
    "recomputing",  # Converted again, and yet to be rolled up.
    "withdrawing",  # Taken out, and yet to leave what was made of it.
    "rebuilding",  # Hours whose rollups must be made anew from their readings.
]
Stretch = tuple[str, int, int]  # A sensor, and the first and last times.


def widen(db: Database, work: Work, stretches: Iterable[Stretch]) -> None:
    db.executemany(
        f"INSERT INTO unfinished VALUES ('{work}', ?, ?, ?) ON CONFLICT (work, sensor) "
        "DO UPDATE SET first_ms = min(first_ms, ?2), last_ms = max(last_ms, ?3)",
        stretches,
    )


def read(db: Database, work: Work) -> list[Stretch]:
    sql = "SELECT sensor, first_ms, last_ms FROM unfinished WHERE work = ?"
    return [row[:] for row in db.execute(sql, (work,))]


def is_begun(db: Database, work: Work) -> bool:
    return bool(db.number("SELECT 1 FROM unfinished WHERE work = ? LIMIT 1", work))


def finish(db: Database, work: Work) -> None:
    db.execute("DELETE FROM unfinished WHERE work = ?", (work,))


def of_readings(readings: pl.DataFrame) -> list[Stretch]:
    return readings.group_by("sensor").agg(first=pl.min("time_ms"), last=pl.max("time_ms")).rows()
