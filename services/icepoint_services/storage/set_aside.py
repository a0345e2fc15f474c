"""What could not become history, kept with its reason until someone mends the cause."""

import json
import sqlite3
from collections.abc import Iterable

import polars as pl

from icepoint_services.storage.database import add_to_counter, counter, query, transaction

# Causes. Entries of the first two can be taken into history once the set-up is mended.
UNKNOWN_SENSOR = "unknown-sensor"
UNREADABLE = "unreadable"
UNREADABLE_PART = "unreadable-part"  # The rest of its message was read.
BAD_ROW = "bad-row"
RETAINED = "retained"
CONFLICT = "conflict"
TOO_OLD = "too-old"
BAD_TIME = "bad-time"
CAUSES = (
    UNKNOWN_SENSOR,
    UNREADABLE,
    UNREADABLE_PART,
    BAD_ROW,
    RETAINED,
    CONFLICT,
    TOO_OLD,
    BAD_TIME,
)

# Past any of these, further entries are counted as `discarded` and not kept.
MAX_ENTRIES = 2_000_000
MAX_PAYLOAD_BYTES = 256 << 20
MAX_UNKNOWN_CHANNELS = 20_000

SET_ASIDE_SCHEMA = pl.Schema(
    {
        "received_ms": pl.Int64(),
        "cause": pl.String(),
        "reason": pl.String(),
        "source": pl.String(),  # A topic, or a file and line.
        "flags": pl.Int64(),
        "payload": pl.Binary(),
        "channel": pl.String(),
        "time_ms": pl.Int64(),
        "ohms": pl.Float64(),
        "device_fault": pl.Boolean(),
        "node": pl.String(),
    }
)


def keep(db: sqlite3.Connection, entries: pl.DataFrame) -> None:
    """Count these entries, and keep those that fit. Columns that are absent are null."""
    entries = pl.concat([SET_ASIDE_SCHEMA.to_frame(), entries], how="diagonal_relaxed")
    payload_bytes = pl.col("payload").bin.size().fill_null(0).cast(pl.Int64)
    kept = (
        _within_channel_limit(db, entries.select(SET_ASIDE_SCHEMA.names()))
        .filter(payload_bytes.cum_sum() <= MAX_PAYLOAD_BYTES - counter(db, "set_aside_bytes"))
        .head(max(0, MAX_ENTRIES - counter(db, "set_aside_kept")))
    )
    places = ", ".join("?" * len(SET_ASIDE_SCHEMA))
    db.executemany(f"INSERT INTO set_aside VALUES (NULL, {places})", kept.iter_rows())
    add_to_counter(db, "set_aside", len(entries))
    add_to_counter(db, "set_aside_kept", len(kept))
    add_to_counter(db, "set_aside_bytes", kept.select(payload_bytes.sum()).item())
    add_to_counter(db, "discarded", len(entries) - len(kept))


def not_kept_yet(db: sqlite3.Connection, rows: pl.DataFrame) -> pl.DataFrame:
    """Those rows of a file that an earlier import of it did not set aside already."""
    if rows.is_empty():
        return rows
    key = ["source", "reason", "channel", "time_ms", "ohms"]
    sql = (
        f"SELECT {', '.join(key)} FROM set_aside "
        "WHERE flags IS NULL AND source IN (SELECT value FROM json_each(?))"
    )
    kept = query(db, sql, [json.dumps(rows["source"].to_list())], schema=rows.select(key).schema)
    return rows.join(kept, on=key, how="anti", nulls_equal=True, maintain_order="left")


def _within_channel_limit(db: sqlite3.Connection, entries: pl.DataFrame) -> pl.DataFrame:
    unknown = pl.col("cause") == UNKNOWN_SENSOR
    heard = (
        entries.filter(unknown)
        .group_by("channel", maintain_order=True)
        .agg(pl.len(), pl.col("received_ms", "source", "ohms").last())
    )
    if heard.is_empty():
        return entries
    room = MAX_UNKNOWN_CHANNELS - db.execute("SELECT count(*) FROM unknown_channel").fetchone()[0]
    refused = []
    for row in heard.iter_rows():
        update = (
            "UPDATE unknown_channel SET count = count + ?, last_ms = ?, source = ?, ohms = ? "
            "WHERE channel = ?"
        )
        if db.execute(update, (*row[1:], row[0])).rowcount:
            continue
        if room > 0:
            db.execute("INSERT INTO unknown_channel VALUES (?, ?, ?, ?, ?)", row)
            room -= 1
        else:
            refused.append(row[0])
    return entries.filter(~(unknown & pl.col("channel").is_in(refused)))


def take_back(db: sqlite3.Connection, ids: Iterable[int]) -> list[int]:
    """Remove entries that go through the pipeline again, and return the ids that were there."""
    taken = _delete(db, ids)
    add_to_counter(db, "set_aside", -len(taken))
    return taken


def clear(db: sqlite3.Connection, cause: str | None) -> int:
    """Delete the entries of one cause, or all. They stay in the count of what was set aside."""
    total = 0
    select = "SELECT id FROM set_aside WHERE cause = coalesce(?, cause) LIMIT 20000"
    while ids := [entry_id for (entry_id,) in db.execute(select, (cause,))]:
        with transaction(db):
            total += len(_delete(db, ids))
    return total


def _delete(db: sqlite3.Connection, ids: Iterable[int]) -> list[int]:
    gone = db.execute(
        "DELETE FROM set_aside WHERE id IN (SELECT value FROM json_each(?)) "
        "RETURNING id, cause, channel, coalesce(length(payload), 0) AS size",
        (json.dumps(list(ids)),),
    ).fetchall()
    db.executemany(
        "UPDATE unknown_channel SET count = count - 1 WHERE channel = ?",
        [(entry["channel"],) for entry in gone if entry["cause"] == UNKNOWN_SENSOR],
    )
    db.execute("DELETE FROM unknown_channel WHERE count <= 0")
    add_to_counter(db, "set_aside_kept", -len(gone))
    add_to_counter(db, "set_aside_bytes", -sum(entry["size"] for entry in gone))
    return [entry["id"] for entry in gone]


def summary(db: sqlite3.Connection, newest: int = 20) -> dict[str, list[dict[str, object]]]:
    """Counts by cause, the unknown channels heard, and the newest entries."""
    queries = {
        "causes": "SELECT cause, count(*) AS count FROM set_aside GROUP BY cause",
        "unknown": "SELECT * FROM unknown_channel ORDER BY count DESC, channel LIMIT 1000",
        "newest": "SELECT received_ms, cause, reason, source, channel, time_ms, ohms, "
        f"substr(payload, 1, 200) AS payload FROM set_aside ORDER BY id DESC LIMIT {newest:d}",
    }
    with transaction(db, write=False):
        result = {name: [dict(row) for row in db.execute(sql)] for name, sql in queries.items()}
    for entry in result["newest"]:
        if isinstance(entry["payload"], bytes):
            entry["payload"] = entry["payload"].decode(errors="backslashreplace")
    return result
