"""Reading the rollups and checks of some sensors."""

import json
from collections import defaultdict
from collections.abc import Sequence

import polars as pl

from icepoint.times import HOUR_MS
from icepoint_services.storage.database import AMONG, NEVER_MS, Database
from icepoint_services.storage.rollups import IS_LONE, LONE_COLUMNS, LONE_HOUR

_NUMBERS = (
    "hour_ms count under_check sum_microcelsius min_microcelsius max_microcelsius sum_offset_ms "
    "last_ms"
)
_SCHEMA = pl.Schema({"sensor": pl.String} | dict.fromkeys(_NUMBERS.split(), pl.Int64))
_LONE_SCHEMA = pl.Schema({n: _SCHEMA[n] for n in LONE_COLUMNS})

# The table's key begins with the hour. Naming each hour that exists lets SQLite seek a sensor's
# rows, where a range of hours would scan those of the whole plant.
_SEEKING = f"""
hour_ms IN (
    WITH RECURSIVE hours(at) AS (
        SELECT min(hour_ms) FROM hourly WHERE hour_ms >= ?1
        UNION ALL SELECT (SELECT min(hour_ms) FROM hourly WHERE hour_ms > at) FROM hours
        WHERE at < ?2
    ) SELECT at FROM hours WHERE at < ?2
) AND sensor {AMONG}
"""
_SCANNING = "hour_ms >= ?1 AND hour_ms < ?2"
_IS_LONE = f"{IS_LONE} AND NOT held_ms"


def read_hours(db: Database, tags: Sequence[str], from_ms: int, to_ms: int) -> pl.DataFrame:
    """The rollups as drift judges them, in no order."""
    span, among = (from_ms, to_ms), json.dumps(tags)
    corrected = f"SELECT 1 FROM hourly_correction WHERE {_SCANNING} AND sensor {AMONG}"
    sample = f"SELECT count(*), total({_IS_LONE} AND sensor {AMONG}) FROM hourly WHERE hour_ms = ?"
    most_rows = 2 * len(tags) * ((to_ms - from_ms) // HOUR_MS + 1)
    with db.transaction(write=False):
        in_plant, own_lone = db.execute(sample, (among, next_hour_ms(db, from_ms))).fetchone()
        if (
            2 * own_lone >= in_plant
            and not db.number(corrected, *span, among)
            # The sample may be from before the plant grew.
            and db.number(f"SELECT count(*) FROM hourly WHERE {_SCANNING}", *span) <= most_rows
        ):
            return _scan_hours(db, tags, *span)
        return _read(db, _SCHEMA, f"judged_hourly WHERE {_SEEKING}", *span, among)


def _scan_hours(db: Database, tags: Sequence[str], from_ms: int, to_ms: int) -> pl.DataFrame:
    """Where most of the plant is wanted, and read hourly, a scan for three columns is the faster.

    Polars picks out the sensors, in a fraction of SQLite's time.
    """
    value = f"CASE WHEN {_IS_LONE} THEN sum_microcelsius END AS sum_microcelsius"
    rows = f"(SELECT sensor, last_ms, {value} FROM hourly WHERE {_SCANNING})"
    own = _read(db, _LONE_SCHEMA, rows, from_ms, to_ms).filter(pl.col("sensor").is_in(tags))
    spelt_out = {name: pl.sql_expr(LONE_HOUR[name]).cast(kind) for name, kind in _SCHEMA.items()}
    lone = own.drop_nulls().with_columns(**spelt_out).select(_SCHEMA.names())
    if len(lone) == len(own):
        return lone
    # The plus keeps SQLite from seeking.
    others = f"SELECT hour_ms, sensor FROM hourly WHERE {_SCANNING} AND NOT ({_IS_LONE})"
    rest = f"judged_hourly WHERE (hour_ms, sensor) IN ({others} AND +sensor {AMONG})"
    return pl.concat([lone, _read(db, _SCHEMA, rest, from_ms, to_ms, json.dumps(tags))])


def _read(db: Database, schema: pl.Schema, rows: str, *parameters: object) -> pl.DataFrame:
    # A text for each column takes half the time of a Python object for each number.
    sql = f"SELECT {', '.join(f'json_group_array({name})' for name in schema)} FROM {rows}"
    texts = db.execute(sql, parameters).fetchone()
    return pl.DataFrame(
        pl.Series([text]).str.json_decode(pl.List(dtype))[0].alias(name)
        for text, (name, dtype) in zip(texts, schema.items(), strict=True)
    )


def next_hour_ms(db: Database, from_ms: int) -> int:
    """The first hour from then on in which any sensor was read."""
    return db.number("SELECT min(hour_ms) FROM hourly WHERE hour_ms >= ?", from_ms) or NEVER_MS


def read_spans(
    db: Database, redo_ms: dict[str, int], known: dict[str, tuple[int, int]]
) -> dict[str, tuple[int, int]]:
    """Each sensor's first hour and latest reading: the `known` ones, widened by what changed."""
    by_hour = defaultdict(list)
    for tag, time_ms in redo_ms.items():
        by_hour[time_ms // HOUR_MS * HOUR_MS].append(tag)
    spans = dict(known)
    for from_ms, tags in by_hour.items():
        for tag, first_ms, last_ms in _spans_from(db, tags, from_ms):
            first_known_ms, last_known_ms = spans.get(tag, (first_ms, last_ms))
            spans[tag] = min(first_ms, first_known_ms), max(last_ms, last_known_ms)
    return spans


def _spans_from(db: Database, tags: list[str], from_ms: int) -> list[tuple[str, int, int]]:
    # Most sensors have both the plant's first hour and its last. The rest are looked for.
    sql = (
        "SELECT sensor, first.hour_ms, last.last_ms FROM hourly AS first JOIN hourly AS last "
        f"USING (sensor) WHERE sensor {AMONG} AND first.hour_ms = ? "
        "AND last.hour_ms = (SELECT max(hour_ms) FROM hourly)"
    )
    found = [row[:] for row in db.execute(sql, (json.dumps(tags), next_hour_ms(db, from_ms)))]
    if rest := list(set(tags) - {row[0] for row in found}):
        sql = (
            f"SELECT sensor, min(hour_ms), max(last_ms) FROM hourly WHERE {_SEEKING} GROUP BY "
            "sensor"
        )
        found += [row[:] for row in db.execute(sql, (from_ms, NEVER_MS, json.dumps(rest)))]
    return found
