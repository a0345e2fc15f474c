"""Making new databases from what can still be read of damaged ones, and from a backup."""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from icepoint_ingest.journal import MESSAGES, Journal, first_arrival_ms, verified
from icepoint_services.storage.database import POSITION, Database
from icepoint_services.storage.history import FOLDED, SENT, History
from icepoint_services.storage.integrity import CHECKSUMMED
from icepoint_services.storage.segments import sync

EVERYTHING = "*"  # In place of the names of the tables that lost rows.
# A backup's rows of these are about its own files, or about work that has been done since.
_NOT_FROM_BACKUPS = {
    "segment",
    "withdrawn",
    "batch",
    "redo",
    "login",
    "unfinished",
    "holding",
    "sqlite_sequence",
}


def salvage(path: Path, keep_in: Path) -> set[str]:
    """Move a database to a folder, and put its readable rows in its place.

    Returns the tables that lost some. If nothing can be read, no database is left.
    """
    keep_in.mkdir(parents=True, exist_ok=True)
    # Its name says that it is finished, so an interrupted repair goes on with it.
    whole, incomplete = path.with_suffix(".whole"), {EVERYTHING}
    if not whole.exists():
        incomplete = _copy_to(path, whole)
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(keep_in / f"{path.name}{suffix}")
    with suppress(FileNotFoundError):
        whole.rename(path)
    return incomplete


def _copy_to(path: Path, target: Path) -> set[str]:
    # From a copy, for merely opening a database may change it.
    scratch, new = path.with_suffix(".scratch"), path.with_suffix(".new")
    drafts = [Path(f"{each}{suffix}") for each in (scratch, new) for suffix in ("", "-wal", "-shm")]
    for draft in drafts:
        draft.unlink(missing_ok=True)
    for suffix in ("", "-wal"):
        with suppress(FileNotFoundError):
            shutil.copyfile(f"{path}{suffix}", f"{scratch}{suffix}")
    try:
        with closing(sqlite3.connect(scratch)) as old, closing(sqlite3.connect(new)) as db:
            incomplete = _copy(old, db)
    except (sqlite3.DatabaseError, UnicodeError):
        incomplete = {EVERYTHING}
    if EVERYTHING not in incomplete:
        sync(new)
        new.rename(target)
    for draft in drafts:
        draft.unlink(missing_ok=True)
    return incomplete


def _copy(old: sqlite3.Connection, new: sqlite3.Connection) -> set[str]:
    old.execute("PRAGMA writable_schema = ON")  # Or a file that is cut short gives nothing at all.
    parts = old.execute("SELECT type, name, sql FROM sqlite_master WHERE sql NOTNULL").fetchall()
    tables = {name: sql for kind, name, sql in parts if kind == "table"}
    if not tables:
        return {EVERYTHING}
    new.execute("PRAGMA auto_vacuum = INCREMENTAL")
    new.execute("PRAGMA journal_mode = WAL")
    new.execute(f"PRAGMA user_version = {old.execute('PRAGMA user_version').fetchone()[0]}")
    incomplete: set[str] = set()
    for table in sorted(tables, key=lambda name: name == "sqlite_sequence"):
        if table != "sqlite_sequence":
            new.execute(tables[table])
        for row in _rows(old, table, incomplete):
            if table == "sqlite_sequence":
                new.execute("DELETE FROM sqlite_sequence WHERE name = ?", row[:1])
            new.execute(f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(row))})", row)
    for sql in (sql for kind, _, sql in parts if kind != "table"):
        new.execute(sql)
    new.commit()
    return incomplete


def _rows(db: sqlite3.Connection, table: str, incomplete: set[str]) -> Iterator[tuple[Any, ...]]:
    """From the first on and, if damage stops that, from the last back."""
    columns = db.execute("SELECT name, pk FROM pragma_table_info(?)", (table,)).fetchall()
    names = [name for name, _ in columns]
    key = [name for name, place in sorted(columns, key=lambda each: each[1]) if place]
    blob = CHECKSUMMED.get(table) if "checksum" in names else None
    backwards = f"ORDER BY {', '.join(f'{name} DESC' for name in key or ['rowid'])}"
    for order in ("", backwards):
        with suppress(sqlite3.DatabaseError):
            for row in db.execute(f"SELECT * FROM {table} {order}"):
                try:
                    if blob:
                        verified(row[names.index(blob)], row[names.index("checksum")])
                    yield row
                except sqlite3.DatabaseError:
                    incomplete.add(table)
            return
        incomplete.add(table)


def fill_from(db: Database, backup: Database, incomplete: set[str]) -> None:
    """Add a backup's rows to the tables that lost some. A row that was saved stands."""
    tables = set(backup.fetch(str, "SELECT name FROM sqlite_master WHERE type = 'table'"))
    with db.transaction():
        for table in (
            tables if EVERYTHING in incomplete else tables & incomplete
        ) - _NOT_FROM_BACKUPS:
            rows = backup.execute(f"SELECT * FROM {table}")
            places = ", ".join("?" * len(rows.description))
            db.executemany(f"INSERT OR IGNORE INTO {table} VALUES ({places})", rows)


def forget_batches(db: Database) -> None:
    """Once their readings are in segments."""
    db.execute("DELETE FROM batch")
    for name in (FOLDED, SENT):
        db.set_counter(name, 0)


def forget_state(db: Database, name: str) -> None:
    db.execute("DELETE FROM state WHERE name = ?", (name,))


def recount_stored(db: Database) -> None:
    db.set_counter("stored", db.number("SELECT total(count + bad) FROM hourly"))


def list_imports(db: Database, ids: list[int]) -> set[int]:
    """Enter the imports that readings name, and the records do not. Returns those."""
    sql = "INSERT OR IGNORE INTO import (id, time_ms, file, who) VALUES (?, 0, '(unknown)', '')"
    return {each for each in ids if db.execute(sql, (each,)).rowcount}


def rewind_journal(history: History, last_arrival_ms: int) -> None:
    """Have the messages that the journal still holds processed again.

    A reading with a time of its own is then a duplicate. One without would be stored twice, so
    this goes back no further than the last of those that the history has.
    """
    position = after_id = 0
    with closing(Journal(history.data_dir)) as journal:
        while entries := journal.read(after_id, 1, 1):
            after_id = entries[0].id
            if entries[0].kind == MESSAGES and first_arrival_ms(entries[0]) <= last_arrival_ms:
                position = after_id
    history.db.set_counter(POSITION, position)


def close_gaps(history: History) -> None:
    """Put blanks in place of the journal's lost entries, once the loss is accounted for."""
    with closing(history.open_journal()) as journal:
        last_id = journal.last_id()
        position = max(history.db.counter(POSITION), min(journal.ids(), default=last_id + 1) - 1)
        journal.add_blanks(range(position + 1, last_id + 1))
    history.db.set_counter(POSITION, position)


def missing_entries(history: History) -> int:
    """How many of the journal's entries are gone that the records had not taken in yet."""
    position = history.db.counter(POSITION)
    with closing(history.open_journal()) as journal:
        return journal.last_id() - position - sum(each > position for each in journal.ids())
