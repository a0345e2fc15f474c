"""The records database: opening it, its format version, transactions and counters."""

import json
import sqlite3
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Literal, TypeVar

import polars as pl
from filelock import FileLock

from icepoint.errors import InputError
from icepoint_ingest.journal import JOURNAL_FILE, verified

FORMAT_VERSION = 2
RECORDS_FILE = "records.sqlite"
AMONG = "IN (SELECT value FROM json_each(?))"  # Takes a list of any length, as JSON.
NEVER_MS = 2**62
POSITION = "journal_position"  # A counter: the id of the journal's last entry processed.
_CELLS_AT_ONCE, _ROWS_AT_ONCE = 1200, 10_000

T = TypeVar("T")


class Damaged(InputError):
    """The data folder needs repair."""

    def __init__(self, *findings: str) -> None:
        cure = "Stop the service and run `icepoint repair`, with `--from` a backup if there is one."
        super().__init__("\n".join([*findings, cure]))


class Database(sqlite3.Connection):
    """A connection to the records. Use it from one thread at a time."""

    @contextmanager
    def transaction(self, *, write: bool = True) -> Iterator[None]:
        """Commit all or nothing; with `write=False`, read from one snapshot. May be nested.

        A writer holds up the pipeline, so compute first and write afterwards.
        """
        if self.in_transaction:
            yield
            return
        self.execute("BEGIN IMMEDIATE" if write else "BEGIN")
        try:
            yield
            self.commit()
        finally:
            self.rollback()

    def query(
        self, sql: str, parameters: Sequence[object] = (), *, schema: pl.Schema
    ) -> pl.DataFrame:
        """The result of a SELECT whose columns are those of `schema`, in its order."""
        cursor = self.cursor()
        cursor.row_factory = None
        cursor.execute(sql, parameters)
        # Python's rows take ten times the room of a frame's.
        parts = iter(lambda: cursor.fetchmany(_ROWS_AT_ONCE), [])
        frames = [pl.DataFrame(rows, schema=schema, orient="row") for rows in parts]
        return pl.concat(frames, rechunk=True) if frames else schema.to_frame()

    def insert(self, sql: str, rows: pl.DataFrame) -> None:
        """Run a statement whose `{}` stands for a list of VALUES. Many to one are the faster."""
        width, at_once = rows.width, _CELLS_AT_ONCE // rows.width
        marks = f"({', '.join('?' * width)})"
        for part in rows.iter_slices(_ROWS_AT_ONCE // at_once * at_once):
            cells: list[object] = [None] * (part.height * width)
            for place, column in enumerate(part):
                cells[place::width] = column.to_list()
            whole = part.height // at_once * at_once * width
            for count, start, stop in ((at_once, 0, whole), (1, whole, len(cells))):
                if starts := range(start, stop, count * width):
                    parameters = (cells[each : each + starts.step] for each in starts)
                    self.executemany(sql.format(", ".join([marks] * count)), parameters)

    def fetch(self, make: Callable[..., T], sql: str, *parameters: object) -> list[T]:
        """What `make` makes of the columns of each row."""
        return [make(*row) for row in self.execute(sql, parameters)]

    def number(self, sql: str, *parameters: object) -> int:
        """The first value of the first row, or 0."""
        row = self.execute(sql, parameters).fetchone()
        return int(row[0] or 0) if row else 0

    def counter(self, name: str) -> int:
        return self.number("SELECT value FROM counter WHERE name = ?", name)

    def take_counter(self, name: str) -> int:
        value = self.counter(name)
        self.execute("DELETE FROM counter WHERE name = ?", (name,))
        return value

    def set_counter(self, name: str, value: int) -> None:
        self.execute("REPLACE INTO counter VALUES (?, ?)", (name, value))

    def add_to_counter(self, name: str, amount: int) -> None:
        sql = (
            "INSERT INTO counter VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET value = value + ?2"
        )
        if amount:
            self.execute(sql, (name, amount))

    def load_state(self, name: str) -> bytes | None:
        sql = "SELECT value, checksum FROM state WHERE name = ?"
        return next(iter(self.fetch(verified, sql, name)), None)

    def save_state(self, name: str, value: bytes | memoryview) -> None:
        self.execute("REPLACE INTO state VALUES (?, ?, ?)", (name, value, zlib.crc32(value)))

    def load_json(self, name: str) -> dict[str, Any]:
        return dict(json.loads(self.load_state(name) or b"{}"))

    def save_json(self, name: str, value: Mapping[str, object]) -> None:
        self.save_state(name, json.dumps(value).encode())

    def skip_ids(self, count: int) -> None:
        """Leave room for the ids that records which are gone may have given out."""
        with self.transaction():
            for table in ("reference_check", "alert", "import", "withdrawal"):
                self.raise_id(
                    table,
                    self.number("SELECT seq FROM sqlite_sequence WHERE name = ?", table) + count,
                )

    def raise_id(self, table: str, last_id: int) -> None:
        last_id = max(last_id, self.number("SELECT seq FROM sqlite_sequence WHERE name = ?", table))
        self.execute("DELETE FROM sqlite_sequence WHERE name = ?", (table,))
        self.execute("INSERT INTO sqlite_sequence VALUES (?, ?)", (table, last_id))

    def mark_stale(self, changes: Sequence[tuple[str, int]], *, imported: bool) -> None:
        """Ask for these sensors to be assessed again, each from the given time on."""
        self.insert(
            f"INSERT INTO stale SELECT *, {imported}, 1 FROM (VALUES {{}}) WHERE true "
            "ON CONFLICT (sensor) DO UPDATE SET since_ms = min(since_ms, excluded.since_ms), "
            f"imported = imported AND {imported}, version = version + 1",
            pl.DataFrame(sorted(changes), {"sensor": pl.String, "ms": pl.Int64}, orient="row"),
        )


def lock(data_dir: Path, name: Literal["create", "service", "pipeline", "rewrite"]) -> FileLock:
    """The system releases a lock if its process dies.

    `service` is held by the one `run` on a data folder, and `pipeline` by whichever process runs
    the pipeline. `rewrite` is held while segments are replaced or deleted, and by a backup.
    """
    return FileLock(data_dir / f"{name}.lock", thread_local=False)


def sqlite_problem() -> str:
    """What Python's SQLite lacks, if anything. RHEL 9's 3.34 is the oldest that was tried."""
    with closing(sqlite3.connect(":memory:")) as db, suppress(sqlite3.OperationalError):
        if sqlite3.sqlite_version_info >= (3, 34) and db.execute("SELECT json(1)"):
            return ""
    return (
        f"This Python has SQLite {sqlite3.sqlite_version}, and Icepoint needs 3.34 or later, with "
        "JSON. Use a newer Python or system, or the container."
    )


def records_are_lost(data_dir: Path) -> bool:
    """A blank plant must not start in their place."""
    has_data = (data_dir / JOURNAL_FILE).exists() or (data_dir / "history").exists()
    path = data_dir / RECORDS_FILE
    return has_data and not (path.exists() and path.stat().st_size)


def is_corruption(error: BaseException) -> bool:
    """SQLite has classes of their own for all its other errors."""
    return type(error) is sqlite3.DatabaseError


def as_damage(error: BaseException) -> Damaged | None:
    """For a user, if an error comes of damage to either database. The service's come in groups."""
    if isinstance(error, BaseExceptionGroup):
        return next(filter(None, map(as_damage, error.exceptions)), None)
    if is_corruption(error):
        return Damaged(f"{RECORDS_FILE} or {JOURNAL_FILE} in the data folder is damaged: {error}.")
    return error if isinstance(error, Damaged) else None


def connect(data_dir: Path, *, afresh: bool = False) -> Database:
    """Open the records, creating them if need be: beside other data, only if `afresh`."""
    if problem := sqlite_problem():
        raise InputError(problem)
    path = data_dir / RECORDS_FILE
    if records_are_lost(data_dir) and not afresh:
        raise Damaged(f"{path} is missing or empty, though the folder holds data.")
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
        db = sqlite3.connect(
            path, 60, isolation_level=None, check_same_thread=False, factory=Database
        )
        db.row_factory = sqlite3.Row
        version = db.number("PRAGMA user_version")
        if version > FORMAT_VERSION:
            db.close()
            raise InputError(
                f"{data_dir} holds data of format {version}, and this release reads formats up "
                f"to {FORMAT_VERSION}. Nothing was changed. Install a newer Icepoint."
            )
        if version < FORMAT_VERSION:
            _upgrade(db, data_dir)
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA secure_delete = OFF")  # Debian's default writes each batch twice.
        db.execute("PRAGMA journal_size_limit = 33554432")
    except (OSError, sqlite3.DatabaseError) as error:
        if is_corruption(error):
            raise Damaged(f"{path} is damaged: {error}.") from error
        raise InputError(
            f"Cannot open {path}: {error}. Check data_dir, its permissions and its free space."
        ) from error
    return db


def _upgrade(db: Database, data_dir: Path) -> None:
    """Create the tables, or migrate them a format at a time. Each step is one transaction."""
    with lock(data_dir, "create"):
        while (version := db.number("PRAGMA user_version")) < FORMAT_VERSION:
            if not version:
                db.execute("PRAGMA page_size = 16384")  # Batches and rollups are written faster.
                db.execute("PRAGMA auto_vacuum = INCREMENTAL")
                db.execute("PRAGMA journal_mode = WAL")
            reached = version + 1 if version else FORMAT_VERSION
            pattern = f"migrations/{reached}_*.sql" if version else "schema/*.sql"
            paths = sorted(Path(__file__).parent.glob(pattern))
            steps = "\n".join(path.read_text(encoding="utf-8") for path in paths)
            db.executescript(f"BEGIN IMMEDIATE;\n{steps}\nPRAGMA user_version = {reached};COMMIT;")
