"""The journal: what was taken in, synced to disk before anything is acknowledged."""

import sqlite3
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl

from icepoint_ingest.batches import MESSAGES_SCHEMA, Messages

JOURNAL_FILE = "journal.sqlite"
MESSAGES = "messages"
CannotWrite = sqlite3.OperationalError  # As on a full or failing disk.

# A broker sends again what it has not seen acknowledged, so processed messages are kept to
# recognise them: those that it has not confirmed, and in any case this many, which is more than
# an in-flight window.
REMEMBERED_MESSAGES = 16_384
_SPARE_BYTES = 64 << 20  # Steady work frees and fills about this much in turn.
_PAGES_AT_ONCE = 1024

_SCHEMA = """
CREATE TABLE IF NOT EXISTS entry (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    kind TEXT NOT NULL,
    count INTEGER NOT NULL,
    label TEXT NOT NULL,
    body BLOB NOT NULL,
    checksum INTEGER  -- The body's CRC-32. What format 1 stored has none.
);
CREATE TABLE IF NOT EXISTS subscription (topic TEXT PRIMARY KEY);
CREATE TABLE IF NOT EXISTS confirmed (only INTEGER PRIMARY KEY, entry INTEGER NOT NULL);
"""


@dataclass(frozen=True)
class Entry:
    """A batch of MQTT messages, or work that a command handed to the pipeline."""

    id: int
    kind: str
    count: int
    label: str
    body: bytes


def verified(blob: bytes, checksum: int | None) -> bytes:
    """SQLite checks its own structure, but not what a long value holds."""
    if checksum not in (None, zlib.crc32(blob)):
        raise sqlite3.DatabaseError("a stored value does not match its checksum")
    return blob


def _entry(entry_id: int, kind: str, count: int, label: str, body: bytes, crc: int | None) -> Entry:
    return Entry(entry_id, kind, count, label, verified(body, crc))


class Journal:
    """One connection to the journal. Use it from one thread at a time."""

    def __init__(self, data_dir: Path, processed_id: int = 0) -> None:
        self._db = sqlite3.connect(data_dir / JOURNAL_FILE, timeout=60, check_same_thread=False)
        # Large pages, because entries are large; and free ones go back to the disk after a backlog.
        self._db.execute("PRAGMA page_size = 16384")
        self._db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        self._db.execute("PRAGMA secure_delete = OFF")
        self._db.execute("PRAGMA journal_size_limit = 33554432")
        self._db.executescript(_SCHEMA)
        if not self._has_checksums():
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                if not self._has_checksums():
                    self._db.execute("ALTER TABLE entry ADD checksum INTEGER")
        if self.last_id() < processed_id:
            # A journal older than the records, as after a restore, would hand out ids that
            # count as processed already.
            self.add_blanks([processed_id])

    def close(self) -> None:
        self._db.close()

    def append(self, kind: str, count: int = 0, label: str = "", body: bytes = b"") -> int:
        """Add an entry and return its id, once it is on the disk."""
        with self._db:
            cursor = self._db.execute(
                "INSERT INTO entry VALUES (NULL, ?, ?, ?, ?, ?)",
                (kind, count, label, body, zlib.crc32(body)),
            )
        assert cursor.lastrowid is not None
        return cursor.lastrowid

    def add_blanks(self, ids: Iterable[int]) -> None:
        """Entries that hold nothing, under those of these ids that are free."""
        with self._db:
            self._db.executemany(
                "INSERT OR IGNORE INTO entry VALUES (?, '', 0, '', x'', 0)", zip(ids)
            )

    def append_messages(self, messages: Messages) -> int:
        return self.append(MESSAGES, len(messages), body=_pack(messages))

    def read(self, after_id: int, max_messages: int, max_bytes: int) -> list[Entry]:
        """The next run of message entries, or else the next single entry of another kind."""
        entries: list[Entry] = []
        cursor = self._db.execute("SELECT * FROM entry WHERE id > ? ORDER BY id", (after_id,))
        for row in cursor:
            entry = _entry(*row)
            if entry.kind != MESSAGES:
                entries = entries or [entry]
                break
            entries.append(entry)
            max_messages -= entry.count
            max_bytes -= len(entry.body)
            if max_messages <= 0 or max_bytes <= 0:
                break
        cursor.close()
        return entries

    def pending(self, processed_id: int) -> int:
        """How many messages and imported rows are waiting."""
        sql = "SELECT total(count) FROM entry WHERE id > ?"
        return int(self._db.execute(sql, (processed_id,)).fetchone()[0])

    def confirm(self, entry_id: int) -> None:
        """The broker has read the acknowledgements of the messages up to this entry."""
        with self._db:
            self._db.execute("REPLACE INTO confirmed VALUES (0, ?)", (entry_id,))

    def unconfirmed(self) -> int:
        """How many of the last messages the broker may not know to be acknowledged."""
        sql = "SELECT total(count) FROM entry WHERE kind = ? AND id > ?"
        return int(self._db.execute(sql, (MESSAGES, self._confirmed_id())).fetchone()[0])

    def recent_messages(self) -> Iterator[Messages]:
        """The last messages taken in, which the broker may not know to be acknowledged."""
        sql = "SELECT * FROM entry WHERE kind = ? AND id >= ? ORDER BY id"
        for row in self._db.execute(sql, (MESSAGES, self._oldest_remembered_id())):
            yield Messages.from_frame(unpack([_entry(*row)]))

    def trim(self, processed_id: int, *, shrink: bool = False) -> None:
        """Forget what the records now hold."""
        with self._db:
            self._db.execute(
                "DELETE FROM entry WHERE id <= ? AND (kind != ? OR id < ?)",
                (processed_id, MESSAGES, self._oldest_remembered_id()),
            )
        release_free_pages(self._db, everything=shrink)

    def subscriptions(self) -> set[str]:
        return {topic for (topic,) in self._db.execute("SELECT topic FROM subscription")}

    def set_subscriptions(self, topics: set[str]) -> None:
        with self._db:
            self._db.execute("DELETE FROM subscription")
            self._db.executemany("INSERT INTO subscription VALUES (?)", zip(topics))

    def ids(self) -> list[int]:
        return [entry_id for (entry_id,) in self._db.execute("SELECT id FROM entry ORDER BY id")]

    def last_id(self) -> int:
        row = self._db.execute("SELECT seq FROM sqlite_sequence WHERE name = 'entry'").fetchone()
        return int(row[0]) if row else 0

    def _oldest_remembered_id(self) -> int:
        oldest_id, total = self.last_id() + 1, 0
        sql = "SELECT id, count FROM entry WHERE kind = ? ORDER BY id DESC"
        cursor = self._db.execute(sql, (MESSAGES,))
        while total < REMEMBERED_MESSAGES and (row := cursor.fetchone()):
            oldest_id, total = row[0], total + row[1]
        cursor.close()
        return min(oldest_id, self._confirmed_id() + 1)

    def _has_checksums(self) -> bool:
        sql = "SELECT 1 FROM pragma_table_info('entry') WHERE name = 'checksum'"
        return bool(self._db.execute(sql).fetchall())

    def _confirmed_id(self) -> int:
        return int(self._db.execute("SELECT total(entry) FROM confirmed").fetchone()[0])


def release_free_pages(db: sqlite3.Connection, *, everything: bool) -> None:
    """Unless `everything`, only a few of those beyond the spare ones, so as to be quick."""
    sql = "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size"
    if db.execute(sql).fetchone()[0] > (0 if everything else _SPARE_BYTES):
        db.executescript(f"PRAGMA incremental_vacuum({0 if everything else _PAGES_AT_ONCE})")


# An entry's body is four rows of little-endian integers (flags, packet ids, arrival times and
# payload lengths), then the payloads, then the topics, parted by NUL, which MQTT forbids in them.
_NUMBER = np.dtype("<i8")


def _pack(messages: Messages) -> bytes:
    columns = messages.flags, messages.packet_ids, messages.received_ms, map(len, messages.payloads)
    numbers = struct.pack(f"<{4 * len(messages)}q", *chain(*columns))
    topics = "\0".join(messages.topics)
    if topics.count("\0") >= len(messages):  # Not every broker enforces the rule.
        topics = "\0".join(topic.replace("\0", "\ufffd") for topic in messages.topics)
    return b"".join([numbers, *messages.payloads, topics.encode()])


def unpack(entries: list[Entry]) -> pl.DataFrame:
    """As MESSAGES_SCHEMA. A busy second is many small entries, so they are cut up together."""
    numbers, payloads, topics = [np.empty((4, 0), _NUMBER)], [], []
    for entry in entries:
        numbers.append(np.frombuffer(entry.body, _NUMBER, 4 * entry.count).reshape(4, entry.count))
        end = numbers[-1].nbytes + int(numbers[-1][3].sum())
        payloads.append(entry.body[numbers[-1].nbytes : end])
        topics.append(entry.body[end:])
    flags, packet_ids, received_ms, lengths = np.concatenate(numbers, axis=1)
    if not len(lengths):
        return MESSAGES_SCHEMA.to_frame()
    starts = pl.Series(lengths.cumsum() - lengths)
    return pl.select(
        topic=pl.Series([b"\0".join(topics).decode()]).str.split("\0")[0],
        payload=pl.lit(b"".join(payloads)).bin.slice(starts, pl.Series(lengths)),
        flags=flags,
        packet_id=packet_ids,
        received_ms=received_ms,
    )


def first_arrival_ms(entry: Entry) -> int:
    return int(np.frombuffer(entry.body, _NUMBER, 3 * entry.count)[2 * entry.count])
