"""Giving a sensor's past its new tag. Whoever does so holds the `pipeline` lock."""

import numpy as np

from icepoint.rollups import HELD_MERGES, MERGES
from icepoint.times import HOUR_MS
from icepoint_services.config.clock import now_ms
from icepoint_services.storage import outbox, withdrawals
from icepoint_services.storage.alerts.book import log_event
from icepoint_services.storage.alerts.queries import RETAINED_IN_DOUBT, Choice, Event
from icepoint_services.storage.arrays import load_arrays, save_arrays
from icepoint_services.storage.database import NEVER_MS, Database
from icepoint_services.storage.history import History
from icepoint_services.storage.latest import rename_latest
from icepoint_services.storage.rollups import among_hours, merge_updates


def rename(history: History, renames: dict[str, str]) -> None:
    """Call it in a transaction. Stored readings are left alone, and follow as they are read."""
    db = history.db
    tables = db.fetch(
        str,
        "SELECT t.name FROM sqlite_master AS t, pragma_table_info(t.name) AS c "
        "WHERE t.type = 'table' AND c.name = 'sensor' AND t.name != 'hourly'",
    )
    for former, tag in renames.items():
        db.execute("INSERT INTO renaming VALUES (NULL, ?, ?)", (former, tag))
        for each in Choice(subjects=[former]).read(db):
            text = f"{former} is now {tag}."
            log_event(
                db,
                Event(0, each.id, tag, each.kind, "renamed", now_ms(), "", text, not each.imported),
            )
        for table in tables:
            # Where the new tag has such a row already, that one stands.
            db.execute(f"UPDATE OR IGNORE {table} SET sensor = ? WHERE sensor = ?", (tag, former))
        db.execute("DELETE FROM hourly_correction WHERE sensor = ?", (former,))
        _move_hours(db, former, tag)
    rename_latest(history, renames)
    for name in ("signals", "clocks"):
        _rename_arrays(db, name, renames)
    db.mark_stale([(tag, 0) for tag in renames.values()], imported=False)
    outbox.redo(db, {*renames, *renames.values()}, 0, NEVER_MS)
    db.add_to_counter(RETAINED_IN_DOUBT, 1)


def catch_up(backup: History, history: History) -> None:
    """Give an unpacked backup the renames that came after it."""
    sql = "SELECT * FROM renaming WHERE id > ? ORDER BY id"
    for number, former, tag in history.db.execute(sql, (backup.naming(),)).fetchall():
        with backup.db.transaction():
            backup.db.raise_id("renaming", number - 1)
            rename(backup, {former: tag})


def hours_apart(db: Database, former: str, tag: str) -> int:
    """In how many hours both tags have readings, and not the same ones."""
    where, parameters = among_hours(db, [former], HOUR_MS, None, None)
    sql = (
        f"SELECT count(*) FROM hourly AS old WHERE {where} AND EXISTS (SELECT 1 FROM hourly "
        "WHERE hour_ms = old.hour_ms AND sensor = ? AND sum_microcelsius != old.sum_microcelsius)"
    )
    return db.number(sql, *parameters, tag)


def _move_hours(db: Database, former: str, tag: str) -> None:
    where, (hours, formers) = among_hours(db, [former], HOUR_MS, None, None)
    first_ms, last_ms = db.execute(
        f"SELECT min(hour_ms), max(hour_ms) FROM hourly AS old WHERE {where} "
        "AND EXISTS (SELECT 1 FROM hourly WHERE hour_ms = old.hour_ms AND sensor = ?)",
        (hours, formers, tag),
    ).fetchone()
    if first_ms is not None:
        # The new tag was in use before `formerly` named the old, so a file may be in twice.
        reason = f"Stored under both {former} and {tag}."
        span = first_ms, last_ms + HOUR_MS
        withdrawals.add(db, withdrawals.Withdrawal(0, 0, "", reason, None, tag, *span, True))
    merges = MERGES | HELD_MERGES
    names = ", ".join(merges)
    db.execute(
        f"INSERT INTO hourly (hour_ms, sensor, {names}) SELECT hour_ms, ?, {names} FROM hourly "
        f"WHERE {where} ON CONFLICT (hour_ms, sensor) DO UPDATE SET {merge_updates(merges)}",
        (tag, hours, formers),
    )
    db.execute(f"DELETE FROM hourly WHERE {where}", (hours, formers))


def _rename_arrays(db: Database, name: str, renames: dict[str, str]) -> None:
    if pieces := list(load_arrays(db, name)):
        state = {key: np.concatenate([each[key] for each in pieces]) for key in pieces[0]}
        tags = [tag.decode() for tag in state["tags"]]
        # A tag that has a state of its own keeps it.
        free = {former: tag for former, tag in renames.items() if tag not in tags}
        state["tags"] = np.array([free.get(tag, tag).encode() for tag in tags], "S")
        save_arrays(db, name, state)
