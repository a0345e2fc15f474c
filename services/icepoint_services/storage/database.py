"""The records database: opening it, its format version, transactions and counters."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

import polars as pl
from filelock import FileLock

from icepoint.errors import InputError

FORMAT_VERSION = 1
RECORDS_FILE = "records.sqlite"


def connect(data_dir: Path) -> sqlite3.Connection:
    """Open the records, creating them if need be. Use a connection from one thread at a time."""
    path = data_dir / RECORDS_FILE
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
        db = sqlite3.connect(path, isolation_level=None, timeout=60, check_same_thread=False)
        db.row_factory = sqlite3.Row
        version = _version(db)
        if version > FORMAT_VERSION:
            db.close()
            raise InputError(
                f"{data_dir} holds data of format {version}, and this release reads formats up "
                f"to {FORMAT_VERSION}. Nothing was changed. Install a newer Icepoint."
            )
        if version == 0:
            _create(db, data_dir)
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA secure_delete = OFF")  # Debian's default writes each batch twice.
        db.execute("PRAGMA journal_size_limit = 33554432")
    except (OSError, sqlite3.DatabaseError) as error:
        raise InputError(
            f"Cannot open {path}: {error}. Check data_dir, its permissions and its free space, "
            "or restore a backup."
        ) from error
    return db


def _version(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def _create(db: sqlite3.Connection, data_dir: Path) -> None:
    with FileLock(data_dir / "create.lock"):
        if _version(db):
            return
        scripts = sorted((files(__package__) / "schema").iterdir(), key=lambda file: file.name)
        schema = "\n".join(script.read_text(encoding="utf-8") for script in scripts)
        db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        db.execute("PRAGMA journal_mode = WAL")
        db.executescript(f"BEGIN;\n{schema}\nPRAGMA user_version = {FORMAT_VERSION};\nCOMMIT;")


@contextmanager
def transaction(db: sqlite3.Connection, *, write: bool = True) -> Iterator[None]:
    """Commit all or nothing; with `write=False`, read from one snapshot. May be nested.

    A writer holds up the pipeline, so compute first and write afterwards.
    """
    if db.in_transaction:
        yield
        return
    db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
    try:
        yield
        db.commit()
    finally:
        db.rollback()


def query(
    db: sqlite3.Connection, sql: str, parameters: Sequence[object] = (), *, schema: pl.Schema
) -> pl.DataFrame:
    """The result of a SELECT whose columns are those of `schema`, in its order."""
    cursor = db.cursor()
    cursor.row_factory = None
    return pl.DataFrame(cursor.execute(sql, parameters).fetchall(), schema=schema, orient="row")


def counter(db: sqlite3.Connection, name: str) -> int:
    row = db.execute("SELECT value FROM counter WHERE name = ?", (name,)).fetchone()
    return int(row[0]) if row else 0


def set_counter(db: sqlite3.Connection, name: str, value: int) -> None:
    db.execute("REPLACE INTO counter VALUES (?, ?)", (name, value))


def add_to_counter(db: sqlite3.Connection, name: str, amount: int) -> None:
    if amount:
        db.execute(
            "INSERT INTO counter VALUES (?, ?) "
            "ON CONFLICT DO UPDATE SET value = value + excluded.value",
            (name, amount),
        )


def load_state(db: sqlite3.Connection, name: str) -> bytes | None:
    row = db.execute("SELECT value FROM state WHERE name = ?", (name,)).fetchone()
    return bytes(row[0]) if row else None


def save_state(db: sqlite3.Connection, name: str, value: bytes) -> None:
    db.execute("REPLACE INTO state VALUES (?, ?)", (name, value))


def mark_stale(
    db: sqlite3.Connection, changes: Sequence[tuple[str, int]], *, imported: bool
) -> None:
    """Ask for these sensors to be assessed again, each from the given time on."""
    db.executemany(
        f"INSERT INTO stale VALUES (?, ?, {int(imported)}, 1) ON CONFLICT DO UPDATE SET "
        "since_ms = min(since_ms, excluded.since_ms), imported = imported AND excluded.imported, "
        "version = version + 1",
        changes,
    )
