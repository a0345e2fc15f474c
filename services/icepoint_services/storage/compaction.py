"""Keeping the history tidy: merging small segments, and retention where the user asked for it.

Whoever replaces or deletes segments holds the `rewrite_lock`.
"""

import math
import sqlite3
from collections import defaultdict
from collections.abc import Sequence

import polars as pl

from icepoint.times import DAY_MS, HOUR_MS, SECOND_MS
from icepoint_services.storage.database import counter, set_counter, transaction
from icepoint_services.storage.history import History, scan_segments

EXPIRED = "expired_ms"  # A counter: raw readings up to this time may have been deleted.

_FULL_ROWS = 1_000_000  # A segment this large is left alone.
_FAN_IN = 8
_WEEK_MS = 7 * DAY_MS


def compact(history: History, now_ms: int) -> bool:
    """Merge one set of small segments, and say whether there was one.

    Segments merge with others of their size, so that a reading is rewritten only a few times,
    and within their week, so that retention and queries can still go by whole files.
    """
    piles: dict[tuple[int, bool, int], list[sqlite3.Row]] = defaultdict(list)
    small = history.db.execute(
        "SELECT * FROM segment WHERE rows < ? AND sent_rows IN (0, rows) ORDER BY last_ms",
        (_FULL_ROWS,),
    )
    for segment in small.fetchall():
        week = segment["last_ms"] // _WEEK_MS
        week_is_over = week < now_ms // _WEEK_MS
        size = -1 if week_is_over else int(math.log(segment["rows"], _FAN_IN))
        piles[week, segment["sent_rows"] > 0, size].append(segment)
    for (_, sent, size), pile in piles.items():
        if len(pile) >= (2 if size < 0 else _FAN_IN):
            parts = [scan_segments([history.folder / each["file"]]) for each in pile[:_FAN_IN]]
            replace(history, pile[:_FAN_IN], pl.merge_sorted(parts, "sensor"), sent=sent)
            return True
    return False


def replace(
    history: History, old: Sequence[sqlite3.Row], readings: pl.LazyFrame, *, sent: bool
) -> None:
    """Put the same readings, rewritten, in place of some segments."""
    rows = sum(segment["rows"] for segment in old)
    first_ms = min(segment["first_ms"] for segment in old)
    last_ms = max(segment["last_ms"] for segment in old)
    file = history.write_segment(readings, last_ms)
    written = scan_segments([history.folder / file]).select(pl.len()).collect().item()
    if written != rows:
        raise RuntimeError(f"{file} has {written} readings, and should have {rows}")
    with transaction(history.db):
        for segment in old:
            sql = "DELETE FROM segment WHERE file = ? RETURNING sent_rows = rows"
            # A refill may have begun meanwhile.
            sent &= bool(history.db.execute(sql, (segment["file"],)).fetchall()[0][0])
        history.list_segment(file, rows, first_ms, last_ms, rows if sent else 0)
    _delete(history, [segment["file"] for segment in old])


def expire(history: History, before_ms: int, *, keep_unsent: bool) -> None:
    """Delete the segments that lie wholly before a time. The rollups stay."""
    with transaction(history.db):
        gone = history.db.execute(
            "DELETE FROM segment WHERE last_ms < ? AND (sent_rows = rows OR NOT ?) "
            "RETURNING file, last_ms",
            (before_ms, keep_unsent),
        ).fetchall()
        if gone:
            times = [counter(history.db, EXPIRED), *(segment["last_ms"] for segment in gone)]
            set_counter(history.db, EXPIRED, max(times))
    _delete(history, [segment["file"] for segment in gone])


def sweep(history: History, now_ms: int) -> None:
    """Move aside the files that a crash left unlisted.

    They are not deleted: beside records that were replaced by hand, they may be the only copy.
    """
    listed = {file for (file,) in history.db.execute("SELECT file FROM segment")}
    for path in history.folder.glob("*/*.parquet"):
        unlisted = path.relative_to(history.folder).as_posix() not in listed
        # A young one may be about to be listed by another process.
        if unlisted and path.stat().st_mtime * SECOND_MS < now_ms - HOUR_MS:
            path.rename(path.with_suffix(".unlisted"))


def _delete(history: History, files: list[str]) -> None:
    for file in files:
        (history.folder / file).unlink(missing_ok=True)
