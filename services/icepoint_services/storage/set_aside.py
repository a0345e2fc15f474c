"""What could not become history, kept with its reason until someone mends the cause."""

import json
from collections.abc import Iterable, Iterator

import polars as pl

from icepoint_services.storage.database import AMONG, Database

# Causes.
UNKNOWN_SENSOR = "unknown-sensor"
UNREADABLE = "unreadable"
UNREADABLE_PART = "unreadable-part"  # The rest of its message was read.
BAD_ROW = "bad-row"
RETAINED = "retained"
CONFLICT = "conflict"
TOO_OLD = "too-old"
BAD_TIME = "bad-time"
WRONG_UNIT = "wrong-unit"
DAMAGED = "damaged-history"
WITHDRAWN = "withdrawn"  # With its import.
CAUSES = (
    UNKNOWN_SENSOR,
    UNREADABLE,
    UNREADABLE_PART,
    BAD_ROW,
    RETAINED,
    CONFLICT,
    TOO_OLD,
    BAD_TIME,
    WRONG_UNIT,
    DAMAGED,
    WITHDRAWN,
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
        "value": pl.Float64(),
        "device_fault": pl.Boolean(),
        "node": pl.String(),
        "unit": pl.String(),
        "holds": pl.Boolean(),
        "import_id": pl.Int64(),
    }
)
FILE_ROW = ["source", "reason", "channel", "time_ms", "value"]  # What makes two of them the same.


def keep(db: Database, entries: pl.DataFrame) -> None:
    """Count these entries, and keep those that fit. Columns that are absent are null."""
    entries = pl.concat([SET_ASIDE_SCHEMA.to_frame(), entries], how="diagonal_relaxed")
    payload_bytes = pl.col("payload").bin.size().fill_null(0).cast(pl.Int64)
    kept = (
        _within_channel_limit(db, entries.select(SET_ASIDE_SCHEMA.names()))
        .filter(payload_bytes.cum_sum() <= MAX_PAYLOAD_BYTES - db.counter("set_aside_bytes"))
        .head(max(0, MAX_ENTRIES - db.counter("set_aside_kept")))
    )
    places = ", ".join("?" * len(SET_ASIDE_SCHEMA))
    db.executemany(f"INSERT INTO set_aside VALUES (NULL, {places})", kept.iter_rows())
    db.add_to_counter("set_aside", len(entries))
    db.add_to_counter("set_aside_kept", len(kept))
    db.add_to_counter("set_aside_bytes", kept.select(payload_bytes.sum()).item())
    db.add_to_counter("discarded", len(entries) - len(kept))


def not_kept_yet(db: Database, rows: pl.DataFrame) -> pl.DataFrame:
    """Those rows of a file that an earlier import of it did not set aside already."""
    if rows.is_empty():
        return rows
    sql = f"SELECT {', '.join(FILE_ROW)} FROM set_aside WHERE flags IS NULL AND source {AMONG}"
    sql += f" AND cause != '{WITHDRAWN}'"
    kept = db.query(sql, [json.dumps(rows["source"].to_list())], schema=rows[FILE_ROW].schema)
    return rows.join(kept, on=FILE_ROW, how="anti", nulls_equal=True, maintain_order="left")


def _within_channel_limit(db: Database, entries: pl.DataFrame) -> pl.DataFrame:
    unknown = pl.col("cause") == UNKNOWN_SENSOR
    heard = (
        entries.filter(unknown)
        .group_by("channel", maintain_order=True)
        .agg(pl.len(), pl.col("received_ms", "source", "value").last())
    )
    if heard.is_empty():
        return entries
    room = MAX_UNKNOWN_CHANNELS - db.number("SELECT count(*) FROM unknown_channel")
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


def newest_id(db: Database) -> int:
    return db.number("SELECT max(id) FROM set_aside")


def read(
    db: Database, cause: str, after_id: int, last_id: int, rows: int
) -> Iterator[pl.DataFrame]:
    """The entries of one cause, so many `rows` at a time, each with its id as `origin`."""
    sql = "SELECT * FROM set_aside WHERE cause = ? AND id > ? AND id <= ? ORDER BY id LIMIT ?"
    schema = pl.Schema({"origin": pl.Int64(), **SET_ASIDE_SCHEMA})
    while len(entries := db.query(sql, (cause, after_id, last_id, rows), schema=schema)):
        after_id = entries["origin"][-1]
        yield entries


def still_kept(db: Database, ids: Iterable[int]) -> list[int]:
    return db.fetch(int, f"SELECT id FROM set_aside WHERE id {AMONG}", json.dumps(list(ids)))


def take_back(db: Database, ids: Iterable[int]) -> None:
    """Remove entries that went through the pipeline again."""
    db.add_to_counter("set_aside", -_delete(db, ids))


def drop_mended(db: Database, stored: pl.DataFrame) -> None:
    """Remove the conflicts of an earlier import that a file has now stored after all."""
    if stored.is_empty():
        return
    key = ["channel", "time_ms", "value"]
    sql = (
        f"SELECT id, {', '.join(key)} FROM set_aside WHERE cause IN (?, ?, ?) "
        "AND import_id NOTNULL AND time_ms BETWEEN ? AND ?"
    )
    schema = pl.Schema({"id": pl.Int64(), **stored.select(key).schema})
    span = stored["time_ms"].min(), stored["time_ms"].max()
    if len(entries := db.query(sql, (CONFLICT, WRONG_UNIT, DAMAGED, *span), schema=schema)):
        take_back(db, entries.join(stored, on=key, how="semi", nulls_equal=True)["id"])


def unknown_heard_ms(db: Database, channels: Iterable[str]) -> dict[str, int]:
    """When each of these was last set aside as unknown."""
    sql = f"SELECT channel, last_ms FROM unknown_channel WHERE channel {AMONG} ORDER BY 1"
    return dict(db.execute(sql, (json.dumps(list(channels)),)).fetchall())


def hand_over(db: Database, import_id: int, heir_id: int | None, rows: pl.DataFrame) -> None:
    """Make those of an import's entries that are among these rows another import's."""
    db.executemany(
        "UPDATE set_aside SET import_id = ? WHERE import_id = ? AND flags IS NULL "
        "AND source = ? AND (channel, time_ms, value) IS (?, ?, ?)",
        (
            (heir_id, import_id, *row)
            for row in rows["source", "channel", "time_ms", "value"].rows()
        ),
    )


def withdraw(db: Database, import_id: int) -> None:
    """An import's entries stay, but are never taken in."""
    sql = "SELECT channel FROM set_aside WHERE import_id = ? AND cause = ?"
    _count_out(db, db.fetch(str, sql, import_id, UNKNOWN_SENSOR))
    sql = "UPDATE set_aside SET cause = ?1 WHERE import_id = ?2 AND cause != ?1"
    count = db.execute(sql, (WITHDRAWN, import_id)).rowcount
    db.add_to_counter("set_aside", -count)
    db.add_to_counter("withdrawn", count)


def _count_out(db: Database, channels: list[str]) -> None:
    db.executemany("UPDATE unknown_channel SET count = count - 1 WHERE channel = ?", zip(channels))
    db.execute("DELETE FROM unknown_channel WHERE count <= 0")


def clear(db: Database, cause: str | None) -> int:
    """Delete the entries of one cause, or all. They stay in the count of what was set aside."""
    total = 0
    select = "SELECT id FROM set_aside WHERE cause = coalesce(?, cause) LIMIT 20000"
    while ids := [entry_id for (entry_id,) in db.execute(select, (cause,))]:
        with db.transaction():
            total += _delete(db, ids)
    return total


def _delete(db: Database, ids: Iterable[int]) -> int:
    chosen, among = f"FROM set_aside WHERE id {AMONG}", (json.dumps(list(ids)),)
    columns = "cause, channel, coalesce(length(payload), 0) AS size"
    gone = db.execute(f"SELECT {columns} {chosen}", among).fetchall()
    db.execute(f"DELETE {chosen}", among)
    _count_out(db, [entry["channel"] for entry in gone if entry["cause"] == UNKNOWN_SENSOR])
    db.add_to_counter("set_aside_kept", -len(gone))
    db.add_to_counter("set_aside_bytes", -sum(entry["size"] for entry in gone))
    return len(gone)


def summary(db: Database, newest: int = 20) -> dict[str, list[dict[str, object]]]:
    """Counts by cause, the unknown channels heard, and the newest entries."""
    queries = {
        "causes": "SELECT cause, count(*) AS count FROM set_aside GROUP BY cause",
        "unknown": "SELECT * FROM unknown_channel ORDER BY count DESC, channel LIMIT 1000",
        "newest": "SELECT received_ms, cause, reason, source, channel, time_ms, value, unit, "
        "iif(coalesce(unit, 'ohm') = 'ohm', value, NULL) AS ohms, "
        f"substr(payload, 1, 200) AS payload FROM set_aside ORDER BY id DESC LIMIT {newest:d}",
    }
    with db.transaction(write=False):
        result = {name: [dict(row) for row in db.execute(sql)] for name, sql in queries.items()}
    for entry in result["newest"]:
        if isinstance(entry["payload"], bytes):
            entry["payload"] = entry["payload"].decode(errors="backslashreplace")
    return result
