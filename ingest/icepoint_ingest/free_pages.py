"""Giving a SQLite database's free pages back to the disk, as after a backlog."""

import sqlite3

# Steady work frees and fills about this much in turn.
_SPARE_BYTES = 64 << 20
_PAGES_AT_ONCE = 1024


def release_free_pages(db: sqlite3.Connection, *, everything: bool) -> None:
    """Unless `everything`, only a few of those beyond the spare ones, so as to be quick."""
    sql = "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size"
    if db.execute(sql).fetchone()[0] > (0 if everything else _SPARE_BYTES):
        db.executescript(f"PRAGMA incremental_vacuum({0 if everything else _PAGES_AT_ONCE})")
