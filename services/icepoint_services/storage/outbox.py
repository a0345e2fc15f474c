"""What InfluxDB still lacks, found by durable cursors."""

import json
from collections.abc import Collection
from typing import NamedTuple

from icepoint.times import DAY_MS, MINUTE_MS
from icepoint_services.config.clock import now_ms
from icepoint_services.storage.database import AMONG, NEVER_MS, Database
from icepoint_services.storage.history import SENT, History
from icepoint_services.storage.rollups import PERIOD_MS
from icepoint_services.storage.segments import Segment

CHECKS, EVENTS, CHANGES = "influxdb_check", "influxdb_event", "influxdb_change"
_BUCKET = "influxdb_bucket"
_REDO_SENSORS = 200
UNSURVEYED = "influxdb_unsurveyed"  # A counter: InfluxDB may have what restored records lack.
# A period's rollup waits this long after its end, for the last readings to be folded in.
_CLOSING_MS = 2 * MINUTE_MS


class Redo(NamedTuple):
    """Some sensors' points are dropped and sent again, for writing over them removes nothing.

    Their checks, calibrations and alerts always are. So are their rollups from `from_ms` on, and
    their readings from then up to `to_ms`.
    """

    id: int
    sensors: list[str]
    from_ms: int
    to_ms: int
    spares_lost: bool
    batch: int
    rollups_ms: int | None
    readings_ms: int | None


def redo(
    db: Database,
    tags: Collection[str],
    from_ms: int = NEVER_MS,
    to_ms: int = 0,
    *,
    spares_lost: bool = True,
) -> None:
    if not tags or bucket_in_use(db) is None:
        return
    # A batch that is yet to be sent may have an old area.
    batch, ordered = db.number("SELECT max(id) FROM batch"), sorted(tags)
    for start in range(0, len(ordered), _REDO_SENSORS):
        row = json.dumps(ordered[start : start + _REDO_SENSORS]), from_ms, to_ms, spares_lost, batch
        db.execute("INSERT INTO redo VALUES (NULL, ?, ?, ?, ?, ?, NULL, NULL)", row)


def next_redo(db: Database) -> Redo | None:
    return next(iter(_redos(db, "ORDER BY id LIMIT 1")), None)


def _redos(db: Database, choice: str) -> list[Redo]:
    rows = db.execute(f"SELECT * FROM redo {choice}")
    return [Redo(row[0], json.loads(row[1]), *row[2:]) for row in rows]


def advance_redo(db: Database, job: Redo, rollups_ms: int, readings_ms: int) -> None:
    # Whoever dropped the points last begins again, if a command and the service both work on it.
    db.execute(
        "UPDATE redo SET rollups_ms = ?, readings_ms = ? "
        "WHERE id = ? AND (?4 IS NULL OR (rollups_ms, readings_ms) = (?4, ?5))",
        (rollups_ms, readings_ms, job.id, job.rollups_ms, job.readings_ms),
    )
    db.execute("DELETE FROM redo WHERE min(rollups_ms, readings_ms) = ?", (NEVER_MS,))


def note_surplus(db: Database, days: list[tuple[str, int, int]]) -> None:
    """Sensors and days, with how many readings InfluxDB has of each."""
    with db.transaction():
        db.execute("DELETE FROM surplus")
        db.executemany("INSERT INTO surplus VALUES (?, ?, ?)", days)
        db.set_counter(UNSURVEYED, 0)


def surplus_days_ms(db: Database, tags: list[str]) -> list[int]:
    sql = f"SELECT DISTINCT day_ms FROM surplus WHERE sensor {AMONG}"
    return db.fetch(int, sql, json.dumps(tags))


def redo_filled_days(db: Database) -> None:
    """Those that an import has filled since. A correction may have passed over their points."""
    sql = (
        "SELECT rowid, sensor, day_ms FROM surplus AS s WHERE readings <= ("
        "SELECT total(count + bad) FROM hourly "
        f"WHERE hour_ms >= day_ms AND hour_ms < day_ms + {DAY_MS} AND sensor = s.sensor)"
    )
    if filled := db.execute(sql).fetchall():
        ids, tags, days_ms = zip(*filled, strict=True)
        db.execute(f"DELETE FROM surplus WHERE rowid {AMONG}", (json.dumps(ids),))
        redo(db, set(tags), min(days_ms), max(days_ms) + DAY_MS)


def awaited_deletions(db: Database) -> list[Redo]:
    """Of withdrawn readings, which InfluxDB has for now only."""
    return _redos(db, "WHERE NOT spares_lost")


def bucket_in_use(db: Database) -> str | None:
    """The bucket that the cursors are about."""
    saved = db.load_state(_BUCKET)
    return None if saved is None else saved.decode()


def adopt_bucket(db: Database, bucket: str) -> None:
    """A bucket with a new name gets everything."""
    saved = bucket_in_use(db)
    if saved != bucket:
        with db.transaction():
            if saved is not None:
                rewind(db)
                db.execute("DELETE FROM redo")
                note_surplus(db, [])
            db.save_state(_BUCKET, bucket.encode())


def rewind(db: Database) -> None:
    """Count everything as unsent."""
    with db.transaction():
        db.execute("UPDATE segment SET sent_rows = 0")
        for cursor in (SENT, CHECKS, EVENTS, CHANGES):
            db.set_counter(cursor, 0)
        for period_ms in PERIOD_MS.values():
            db.execute(
                "REPLACE INTO rollup_unsent (period_ms, time_ms) "
                "SELECT DISTINCT ?1, hour_ms - hour_ms % ?1 FROM hourly",
                (period_ms,),
            )


def move_cursor(db: Database, name: str, before: int, after: int) -> None:
    # Sealing may have moved it on meanwhile, or a refill moved it back.
    if before <= db.counter(name) < after:
        db.set_counter(name, after)


def unsent_segment(history: History) -> Segment | None:
    """First the one that is begun: compaction has to wait for it."""
    sql = "SELECT * FROM segment WHERE sent_rows < rows ORDER BY sent_rows = 0, first_ms"
    return next(filter(history.is_whole, history.db.fetch(Segment, sql)), None)


def mark_rows_sent(db: Database, segment: Segment, rows: int) -> None:
    sql = "UPDATE segment SET sent_rows = sent_rows + ? WHERE file = ? AND sent_rows = ?"
    db.execute(sql, (rows, segment.file, segment.sent_rows))


def unsent_changes(db: Database, cursor: int) -> list[tuple[int, str]]:
    """Ids and sensors. A command can log a change a moment before the service has loaded it."""
    sql = "SELECT id, sensor FROM change WHERE id > ?1 AND (?1 = 0 OR abs(?2 - time_ms) > ?3)"
    return db.execute(sql, (cursor, now_ms(), MINUTE_MS // 4)).fetchall()


def unsent_periods(db: Database, most: int) -> list[tuple[int, int, int]]:
    """The ids, lengths and starts of a run of neighbouring periods, which one query serves."""
    closed = db.execute(
        "SELECT * FROM rollup_unsent WHERE time_ms + period_ms < ? "
        "AND NOT EXISTS (SELECT 1 FROM unfinished WHERE work = 'importing') "
        "ORDER BY period_ms DESC, time_ms LIMIT ?",
        (now_ms() - _CLOSING_MS, most),
    ).fetchall()
    _, period_ms, first_ms = closed[0] if closed else (0, 0, 0)
    return [row for n, row in enumerate(closed) if row[1:] == (period_ms, first_ms + n * period_ms)]


def mark_periods_sent(db: Database, periods: list[tuple[int, int, int]]) -> None:
    db.executemany("DELETE FROM rollup_unsent WHERE id = ?", [each[:1] for each in periods])
