"""Backing up a data folder while the service runs, and restoring it."""

import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NoReturn

from icepoint.errors import InputError
from icepoint.times import SECOND_MS
from icepoint_ingest.journal import JOURNAL_FILE
from icepoint_services.config import Config
from icepoint_services.config.clock import now_ms
from icepoint_services.config.progress import in_turn
from icepoint_services.storage import accounts
from icepoint_services.storage.alerts.queries import RETAINED_IN_DOUBT
from icepoint_services.storage.database import (
    POSITION,
    RECORDS_FILE,
    Damaged,
    connect,
    lock,
    records_are_lost,
)
from icepoint_services.storage.history import History
from icepoint_services.storage.integrity import database_damage, file_damage, require_databases
from icepoint_services.storage.outbox import UNSURVEYED
from icepoint_services.storage.segments import sync

TAKEN = "backup_ms"  # A counter in a backup's records: when it was made.
# Ids that were given out after a backup must not be given again. This many are passed over, and
# one more for each second since, so that two restores of one backup differ too.
SKIPPED_IDS = 10_000


def backup(history: History, plant_files: dict[str, Path], target: Path) -> int:
    """Write a zip of the data and the plant's tables, and return how many readings it holds.

    The configuration is left out, because it may hold secrets.
    """
    if target.exists():
        raise InputError(f"{target} exists already, and was left alone. Name a new file.")
    with (
        lock(history.data_dir, "rewrite"),
        tempfile.TemporaryDirectory(".partial", target.name, target.parent) as scratch,
    ):
        folder = Path(scratch)
        require_databases(history.data_dir)
        # The journal first: what leaves it meanwhile is then in the copy of the records.
        for name in (JOURNAL_FILE, RECORDS_FILE):
            _snapshot(history.data_dir / name, folder / name)
        with closing(connect(folder)) as db:
            copy = History(db, history.data_dir)
            if found := list(filter(None, file_damage(copy))):
                raise Damaged(*found, "No backup was written, for it would not be whole.")
            segments = [each.file for each in (*copy.segments(), *copy.withdrawn_segments())]
            stored = db.counter("stored")
            db.set_counter(TAKEN, now_ms())
        with zipfile.ZipFile(folder / "backup.zip", "w", strict_timestamps=False) as archive:
            for name in (JOURNAL_FILE, RECORDS_FILE):
                archive.write(folder / name, f"data/{name}", zipfile.ZIP_DEFLATED, 1)
            for file in in_turn("Writing the backup", segments):
                archive.write(history.folder / file, f"data/history/{file}")
            for name, path in plant_files.items():
                archive.write(path, f"plant/{name}", zipfile.ZIP_DEFLATED)
        sync(folder / "backup.zip")
        (folder / "backup.zip").rename(target)
    sync(target.parent)
    return stored


def _snapshot(source: Path, target: Path) -> None:
    with (
        closing(sqlite3.connect(source, timeout=60)) as db,
        closing(sqlite3.connect(target)) as copy,
    ):
        db.backup(copy)


@contextmanager
def unpacked(source: Path, data_dir: Path) -> Iterator[History]:
    """A backup's history, in a scratch folder that also has its `plant`."""
    # Inside the data folder, because that may be a volume of its own.
    with tempfile.TemporaryDirectory(".partial", dir=data_dir) as scratch:
        folder = Path(scratch, "data")
        try:
            with zipfile.ZipFile(source) as archive:
                archive.getinfo(f"data/{RECORDS_FILE}")
                archive.extractall(scratch)  # It checks each file's CRC, and keeps it inside.
        except (OSError, KeyError, EOFError, zlib.error, zipfile.BadZipFile) as error:
            raise InputError(
                f"Cannot unpack {source}: {error}. It must be a whole file from `icepoint backup`."
            ) from None
        if found := database_damage(folder):
            _refuse(source, [f"{name} {what}." for name, what in found.items()])
        with closing(connect(folder)) as db:  # It refuses a newer format.
            if not db.counter(TAKEN):  # Format 1 has only the file's time.
                db.set_counter(TAKEN, min(int(source.stat().st_mtime * SECOND_MS), now_ms()))
            yield History(db, folder)


def _refuse(source: Path, found: list[str]) -> NoReturn:
    lines = [f"{source} was made of damaged data, so nothing was changed:", *found]
    raise InputError("\n".join([*lines, "Take an earlier backup."]))


def is_blank(data_dir: Path) -> bool:
    """Whether the folder has never been given a reading, a check or an account."""
    if records_are_lost(data_dir) or any(data_dir.glob("history/*/*")) or database_damage(data_dir):
        return False
    if not (data_dir / RECORDS_FILE).exists():
        return True
    tables = "batch", "segment", "hourly", "set_aside", "reference_check", "account"
    with closing(connect(data_dir)) as db, closing(History(db, data_dir).open_journal()) as journal:
        has_rows = any(db.number(f"SELECT 1 FROM {table} LIMIT 1") for table in tables)
        return not has_rows and not journal.pending(db.counter(POSITION))


def restore(config: Config, source: Path) -> list[str]:
    """Unpack a backup into a data folder that holds nothing yet. Returns notes for the user."""
    data_dir = config.data_dir
    data_dir.mkdir(parents=True, exist_ok=True)
    if not is_blank(data_dir):
        raise InputError(
            f"{data_dir} holds data, and restoring never overwrites any. Stop the service, move "
            "that folder away, and try again. Or mend it with `icepoint repair --from` the backup."
        )
    with lock(data_dir, "service"), unpacked(source, data_dir) as history:
        if found := list(filter(None, file_damage(history))):
            _refuse(source, found)
        with history.db.transaction():
            taken_ms = history.db.take_counter(TAKEN)
            history.db.set_counter(UNSURVEYED, 1)
            history.db.skip_ids(SKIPPED_IDS + abs(now_ms() - taken_ms) // SECOND_MS)
            history.db.add_to_counter(RETAINED_IN_DOUBT, 1)
        has_accounts = accounts.exist(history.db)
        history.db.close()
        for path in history.data_dir.parent.rglob("*"):
            sync(path)
        notes = _restore_plant_files(history.data_dir.parent / "plant", config.sensors.parent)
        # Any command that was run in an empty folder has made these.
        for name in (RECORDS_FILE, JOURNAL_FILE):
            for suffix in ("-wal", "-shm", ""):
                (data_dir / f"{name}{suffix}").unlink(missing_ok=True)
        # The records last: until they are there, nothing has been restored.
        for path in sorted(history.data_dir.iterdir(), key=lambda path: path.name == RECORDS_FILE):
            path.replace(data_dir / path.name)
    sync(data_dir)
    if has_accounts:
        notes.append("The accounts are those of the backup. Check `icepoint user list`.")
    return notes


def _restore_plant_files(source: Path, target: Path) -> list[str]:
    notes = []
    for path in sorted(each for each in source.rglob("*") if each.is_file()):
        home = target / path.relative_to(source)
        if not home.exists():
            home.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, home)
            notes.append(f"Restored {home}.")
        elif home.read_bytes() != path.read_bytes():
            notes.append(f"Kept your {home}. The backup's, under plant/ in the zip, differs.")
    return notes
