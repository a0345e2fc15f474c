"""Keeping the history tidy: merging small segments, and retention where the user asked for it.

Whoever replaces or deletes segments holds the `rewrite` lock.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import islice

import polars as pl

from icepoint.times import DAY_MS, HOUR_MS, SECOND_MS
from icepoint_services.storage import segments
from icepoint_services.storage.frames import HISTORY_SCHEMA
from icepoint_services.storage.history import EXPIRED, History
from icepoint_services.storage.integrity import stray_damage, unlisted
from icepoint_services.storage.segments import Segment

_FULL_ROWS = 1_000_000  # A segment this large is left alone.
_FAN_IN = 8
_SAMPLE_ROWS = 8192
_WEEK_MS = 7 * DAY_MS


def compact(history: History, now_ms: int) -> bool:
    """Merge one set of small segments, and say whether there was one.

    Segments merge with others of their size, so that a reading is rewritten only a few times,
    and within their week, so that retention and queries can still go by whole files.
    """
    piles: dict[tuple[int, bool, int], list[Segment]] = defaultdict(list)
    small = "SELECT * FROM segment WHERE rows < ? AND sent_rows IN (0, rows) ORDER BY last_ms"
    for segment in history.db.fetch(Segment, small, _FULL_ROWS):
        week = segment.last_ms // _WEEK_MS
        week_is_over = week < now_ms // _WEEK_MS
        size = -1 if week_is_over else int(math.log(segment.rows, _FAN_IN))
        piles[week, segment.sent_rows > 0, size].append(segment)
    naming = history.naming()
    for (_, sent, size), pile in piles.items():
        least = 2 if size < 0 else _FAN_IN
        if (
            len(pile) >= least
            and len(old := [*islice(filter(history.is_whole, pile), _FAN_IN)]) >= least
        ):
            parts = [history.scan_segment(each) for each in old]
            replace(history, old, _merged(parts), naming, sent=sent)
            return True
    return False


def _merged(parts: Sequence[pl.LazyFrame]) -> pl.LazyFrame:
    """Sorted a range of tags at a time, which takes a third of the memory of polars' own merge."""
    readings, sensor = pl.concat(parts), pl.col("sensor")
    samples = pl.concat(part.select(sensor.gather_every(_SAMPLE_ROWS)).collect() for part in parts)
    cuts = samples["sensor"].sort()[_FAN_IN::_FAN_IN].unique(maintain_order=True).to_list()

    def between(first: str, stop: str | None) -> pl.DataFrame:
        rest = readings.filter(sensor >= first)
        return (rest.filter(sensor < stop) if stop else rest).sort("sensor", "time_ms").collect()

    ranges = (partial(between, *ends) for ends in zip(["", *cuts], [*cuts, None], strict=True))
    return pl.concat((pl.defer(each, schema=HISTORY_SCHEMA) for each in ranges), parallel=False)


def replace(
    history: History, old: Sequence[Segment], readings: pl.LazyFrame, naming: int, *, sent: bool
) -> None:
    """Put the same readings, rewritten, in place of some segments.

    `naming` is the history's from before they were scanned.
    """
    rows = sum(segment.rows for segment in old)
    new = segments.write(history.folder, readings, max(each.last_ms for each in old), naming)
    if new.rows != rows:
        raise RuntimeError(f"{new} should have {rows} readings")
    with history.db.transaction():
        for segment in old:
            # A refill may have begun meanwhile.
            sql = "SELECT sent_rows = rows FROM segment WHERE file = ?"
            sent &= bool(history.db.number(sql, segment.file))
        history.list_segment(new._replace(sent_rows=rows * sent))
        history.unlist(old)
    segments.delete(history.folder, old)


def expire(history: History, before_ms: int, *, keep_unsent: bool) -> None:
    """Delete the segments that lie wholly before a time. The rollups stay."""
    with history.db.transaction():
        sql = "SELECT * FROM segment WHERE last_ms < ? AND (sent_rows = rows OR NOT ?)"
        if gone := history.db.fetch(Segment, sql, before_ms, keep_unsent):
            times = [history.db.counter(EXPIRED), *(segment.last_ms for segment in gone)]
            history.db.set_counter(EXPIRED, max(times))
            history.unlist(gone)
    segments.delete(history.folder, gone)


def sweep(history: History, now_ms: int) -> list[str]:
    """Move aside the files that a crash left unlisted, and name those that are more than that."""
    found = []
    for path in [*unlisted(history), *unlisted(history, "*.partial")]:
        if damage := stray_damage(history, path):
            found.append(damage)
        # A young one may be about to be listed by another process.
        elif path.stat().st_mtime * SECOND_MS < now_ms - HOUR_MS:
            path.rename(path.with_suffix(".unlisted"))
    return found
