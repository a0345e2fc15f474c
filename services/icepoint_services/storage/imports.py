"""The imports on record, and which of their readings came from elsewhere too."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from icepoint_services.config.clock import now_ms
from icepoint_services.storage.database import Database
from icepoint_services.storage.frames import from_bytes, to_bytes
from icepoint_services.storage.history import History
from icepoint_services.storage.set_aside import FILE_ROW, not_kept_yet


class Import(NamedTuple):
    id: int
    time_ms: int
    file: str
    who: str
    stored: int
    duplicate: int
    set_aside: int
    first_ms: int | None
    last_ms: int | None
    digest: str | None
    withdrawal: int | None


def begin(db: Database, file: str, who: str) -> int:
    sql = "INSERT INTO import (time_ms, file, who) VALUES (?, ?, ?)"
    return db.execute(sql, (now_ms(), file, who)).lastrowid or 0


def finish(db: Database, import_id: int, digest: str, duplicate: int, set_aside: int) -> None:
    with db.transaction():
        # The same file again is no second witness: withdrawing the first takes its readings.
        if db.number("SELECT 1 FROM import WHERE digest = ? AND withdrawal IS NULL", digest):
            db.execute("DELETE FROM vouched WHERE import_id = ?", (import_id,))
        sql = "UPDATE import SET digest = ?, duplicate = ?, set_aside = ? WHERE id = ?"
        db.execute(sql, (digest, duplicate, set_aside, import_id))


def count_stored(db: Database, readings: pl.DataFrame) -> None:
    """Credit readings to their imports."""
    time_ms = pl.col("time_ms")
    counts = readings.drop_nulls("import_id").group_by("import_id")
    db.executemany(
        "UPDATE import SET stored = stored + ?2, first_ms = min(coalesce(first_ms, ?3), ?3), "
        "last_ms = max(coalesce(last_ms, ?4), ?4) WHERE id = ?1",
        counts.agg(pl.len(), first=time_ms.min(), last=time_ms.max()).iter_rows(),
    )


def read_imports(db: Database) -> list[Import]:
    return db.fetch(Import, "SELECT * FROM import ORDER BY id")


def vouch(history: History, repeated: pl.DataFrame, *more: str) -> None:
    """Note readings that an import had stored, and that `import_id` has brought again."""
    for (import_id,), frame in repeated.group_by("import_id"):
        kept = to_bytes(frame.select("sensor", "time_ms", "value", *more))
        row = import_id, history.naming(), kept
        history.db.execute("INSERT INTO vouched VALUES (NULL, ?, ?, ?)", row)


def not_set_aside_yet(history: History, rows: pl.DataFrame) -> pl.DataFrame:
    """The others are vouched for: a file of the same name, as a log that has grown, had them."""
    new = not_kept_yet(history.db, rows)
    if len(new) < len(rows):
        again = rows.join(new, on=FILE_ROW, how="anti", nulls_equal=True)
        vouch(history, again.with_columns(sensor="channel"), "source", "channel")
    return new


def vouched(history: History, except_by: int) -> Iterator[tuple[int | None, pl.DataFrame]]:
    """Each import that stands, or None for a node, with readings that it vouches for.

    An unfinished import has no digest, so its file's name tells if it was a try at the same file.
    """
    sql = (
        "SELECT import_id, naming, frame FROM vouched LEFT JOIN import ON import.id = import_id "
        "WHERE import_id IS NOT ?1 AND withdrawal IS NULL AND (digest IS NOT NULL OR file IS NOT "
        "(SELECT file FROM import WHERE id = ?1)) ORDER BY vouched.id"
    )
    for import_id, naming, frame in history.db.execute(sql, (except_by,)):
        yield import_id, history.renamed(from_bytes(frame), naming)
