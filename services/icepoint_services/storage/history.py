"""The local history: new batches in the records database, older readings in Parquet segments."""

import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

import polars as pl

from icepoint.times import HOUR_MS
from icepoint_ingest.journal import Journal, verified
from icepoint_services.config.clock import now_ms
from icepoint_services.config.progress import Progress
from icepoint_services.storage import segments
from icepoint_services.storage.database import NEVER_MS, POSITION, Database
from icepoint_services.storage.frames import (
    BATCH_SCHEMA,
    HISTORY_COLUMNS,
    HISTORY_SCHEMA,
    as_history,
    from_bytes,
    in_order,
    to_bytes,
)
from icepoint_services.storage.rollups import count_readings
from icepoint_services.storage.segments import WITHDRAWN, Segment

# Counters. Each is the id of the last batch that has reached that stage.
FOLDED = "folded_batch"  # In the rollups and the checkpoint.
SENT = "influxdb_batch"  # In InfluxDB, or else in a segment that is marked as unsent.
EXPIRED = "expired_ms"  # Another: raw readings up to this time may have been deleted.

_SCAN_ROWS, _RUN_ROWS = 250_000, 150_000
_SENSORS_AT_ONCE = 100


class History:
    def __init__(self, db: Database, data_dir: Path) -> None:
        self.db, self.data_dir = db, data_dir
        self.folder = data_dir / "history"
        # An import's last batch, by its id and checksum. It is folded and sealed next.
        self._at_hand: dict[tuple[int | None, int], pl.DataFrame] = {}

    def open_journal(self) -> Journal:
        return Journal(self.data_dir, self.db.counter(POSITION))

    def append(self, batch: pl.DataFrame, stored_ms: int, *, imported: bool) -> None:
        times, frame = batch["time_ms"], to_bytes(batch)
        figures = stored_ms, len(batch), times.min(), times.max(), imported
        sql = "INSERT INTO batch VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)"
        checksum = zlib.crc32(frame)
        batch_id = self.db.execute(sql, (*figures, frame, self.naming(), checksum)).lastrowid
        self._at_hand = {(batch_id, checksum): batch} if imported else {}

    def naming(self) -> int:
        """The id of the last rename."""
        return self.db.number("SELECT max(id) FROM renaming")

    def renames(self, naming: int) -> dict[str, str]:
        """Today's tag for each one that has changed since."""
        found: dict[str, str] = {}
        sql = "SELECT former, tag FROM renaming WHERE id > ? ORDER BY id"
        for former, tag in self.db.execute(sql, (naming,)):
            found = {former: tag} | {k: tag if v == former else v for k, v in found.items()}
        return found

    def has_followed(self, former: str, tag: str) -> bool:
        """Whether the last sensor that had the former tag is the one that has this tag now."""
        last_id = self.db.number("SELECT max(id) FROM renaming WHERE former = ?", former)
        return bool(last_id) and self.renames(last_id - 1)[former] == tag

    def renamed(self, frame: pl.DataFrame, naming: int) -> pl.DataFrame:
        renames = self.renames(naming)
        return frame.with_columns(pl.col("sensor").replace(renames)) if renames else frame

    def batches(
        self, after_id: int, last_id: int = NEVER_MS, *, imported: bool | None = None
    ) -> pl.DataFrame:
        """The readings of these batches, in the order of their storing."""
        where = "id > ? AND id <= ? AND imported = coalesce(?, imported)"
        return self._batches(where, after_id, last_id, imported)

    def batch_runs(
        self, after_id: int, last_id: int, *, imported: bool | None = None
    ) -> Iterator[pl.DataFrame]:
        """The same, a bounded part at a time."""
        while end_id := self.last_batch_id(after_id, last_id, _RUN_ROWS):
            if len(readings := self.batches(after_id, end_id, imported=imported)):
                yield readings
            after_id = end_id

    def _batches(self, where: str, *parameters: object) -> pl.DataFrame:
        sql = f"SELECT id, checksum, frame, naming FROM batch WHERE {where} ORDER BY id"
        frames = [BATCH_SCHEMA.to_frame()]
        for batch_id, checksum, packed, naming in self.db.execute(sql, parameters).fetchall():
            if (frame := self._at_hand.get((batch_id, checksum))) is None:
                frame = from_bytes(verified(packed, checksum))
            frames.append(self.renamed(frame, naming))
        return pl.concat(frames, how="diagonal")

    def last_batch_id(self, after_id: int, last_id: int = NEVER_MS, rows: int = NEVER_MS) -> int:
        """Of these batches, the one with which there are `rows` readings. 0 if there is none."""
        sql = (
            "SELECT max(id) FROM (SELECT id, sum(rows) OVER (ORDER BY id) - rows AS before "
            "FROM batch WHERE id > ? AND id <= ?) WHERE before < ?"
        )
        return self.db.number(sql, after_id, last_id, rows)

    def are_due(self, after_id: int, last_id: int, rows: int, age_ms: int) -> bool:
        """Whether these batches have so many readings, or have waited so long."""
        sql = "SELECT sum(rows), min(stored_ms) FROM batch WHERE id > ? AND id <= ?"
        total, oldest_ms = self.db.execute(sql, (after_id, last_id)).fetchone()
        # The age is taken either way, for the clock may have been set back.
        return bool(total) and (total >= rows or abs(now_ms() - oldest_ms) >= age_ms)

    def segments(self, from_ms: int = 0, to_ms: int = NEVER_MS) -> list[Segment]:
        sql = "SELECT * FROM segment WHERE last_ms >= ? AND first_ms < ? ORDER BY last_ms"
        return self.db.fetch(Segment, sql, from_ms, to_ms)

    def withdrawn_segments(self) -> list[Segment]:
        return self.db.fetch(Segment, "SELECT * FROM withdrawn ORDER BY first_ms")

    def is_whole(self, segment: Segment) -> bool:
        return not segments.damage(self.folder, segment)

    def damaged(self, from_ms: int = 0, to_ms: int = NEVER_MS) -> list[Segment]:
        """The segments of a stretch whose readings `read` and `scan` leave out."""
        found = [each for each in self.segments(from_ms, to_ms) if not self.is_whole(each)]
        return [each for each in found if self.is_listed(each)]  # Or it has just been merged.

    def is_listed(self, segment: Segment) -> bool:
        sql = "SELECT 1 FROM segment WHERE file = ?1 UNION SELECT 1 FROM withdrawn WHERE file = ?1"
        return bool(self.db.number(sql, segment.file))

    def scan_segment(
        self, segment: Segment, sensors: Collection[str] | None = None
    ) -> pl.LazyFrame:
        return segments.scan([self.folder / segment.file], self.renames(segment.naming), sensors)

    def scan(
        self,
        sensors: Collection[str] | None = None,
        from_ms: int | None = None,
        to_ms: int | None = None,
    ) -> Iterator[pl.DataFrame]:
        """Readings from `from_ms` up to but not including `to_ms`, in order of time and sensor."""
        with Progress("Reading the history") as progress:
            for each in self.stretches(sensors, from_ms, to_ms, HISTORY_COLUMNS, progress):
                yield in_order(each, "time_ms")

    def stretches(
        self,
        sensors: Collection[str] | None,
        from_ms: int | None,
        to_ms: int | None,
        columns: Sequence[str],
        progress: Progress,
    ) -> Iterator[pl.DataFrame]:
        """The same, one stretch of time after another, with the readings of each in no order."""
        start, stop = from_ms or 0, NEVER_MS if to_ms is None else to_ms
        first_ms, last_ms, rows = self.extent(start, stop)
        start, stop = max(start, first_ms), min(stop, last_ms + 1)
        # The window follows the density of the readings, to keep each frame near _SCAN_ROWS.
        window_ms = max(1, (last_ms - first_ms + 1) * _SCAN_ROWS // max(rows, 1))
        whole_ms = stop - start
        while start < stop:
            progress(1 - (stop - start) / whole_ms)
            end = min(start + window_ms, stop)
            limit = 2 * _SCAN_ROWS if end - start > 1 else None
            frame = self.read(sensors, start, end, limit=limit, columns=columns)
            if len(frame) == limit:
                window_ms = max(1, (end - start) // 4)
                continue
            if len(frame):
                yield frame
            window_ms = max(1, int((end - start) * min(8, _SCAN_ROWS / (len(frame) + 1))))
            start = end

    def scan_withdrawn(
        self, sensors: Collection[str] | None, from_ms: int | None, to_ms: int | None
    ) -> Iterator[pl.DataFrame]:
        during = pl.col("time_ms").is_between(from_ms or 0, to_ms or NEVER_MS, closed="left")
        for each in filter(self.is_whole, self.withdrawn_segments()):
            yield (
                self.scan_segment(each, sensors).filter(during).sort("time_ms", "sensor").collect()
            )

    def read(
        self,
        sensors: Collection[str] | None,
        from_ms: int,
        to_ms: int,
        *,
        limit: int | None = None,
        folded_only: bool = False,
        columns: Sequence[str] = HISTORY_COLUMNS,
    ) -> pl.DataFrame:
        """The readings of one stretch of time, in no order. The caller keeps the stretch short."""
        during = pl.col("time_ms").is_between(from_ms, to_ms, closed="left")
        wanted = during if sensors is None else during & segments.sensor_filter(sensors)
        while True:
            with self.db.transaction(write=False):
                listed = self.segments(from_ms, to_ms)
                last_id = self.db.counter(FOLDED) if folded_only else NEVER_MS
                overlaps = "last_ms >= ? AND first_ms < ? AND id <= ?"
                newest = self._batches(overlaps, from_ms, to_ms, last_id)
            parts = [as_history(newest.filter(wanted)).lazy()]
            whole = [each for each in listed if self.is_whole(each)]
            for naming in {each.naming for each in whole}:
                paths = [self.folder / each.file for each in whole if each.naming == naming]
                parts.append(segments.scan(paths, self.renames(naming), sensors).filter(during))
            # Compaction may replace a file at any moment. Then the list has changed.
            if all(map(self.is_listed, set(listed) - set(whole))):
                with suppress(FileNotFoundError):
                    readings = pl.concat(parts).select(columns).slice(0, limit)
                    return readings.collect(engine="streaming")

    def nearest(self, sensors: Collection[str], time_ms: int, reach_ms: int) -> pl.DataFrame:
        """Each one's last folded reading before a time or, with a positive reach, its next."""
        from_ms, to_ms = sorted((time_ms, time_ms + reach_ms))
        hours = count_readings(self.db, sensors, from_ms, to_ms).filter(pl.col("readings") > 0)
        keep: Literal["first", "last"] = "first" if reach_ms > 0 else "last"
        found = [HISTORY_SCHEMA.to_frame()]
        for (hour_ms,), own in hours.unique("sensor", keep=keep).group_by("hour_ms"):
            span = max(hour_ms, from_ms), min(hour_ms + HOUR_MS, to_ms)
            for tags in own["sensor"].to_frame().iter_slices(_SENSORS_AT_ONCE):
                hour = self.read(tags["sensor"].to_list(), *span, folded_only=True)
                found.append(hour.sort("time_ms").unique("sensor", keep=keep))
        return pl.concat(found)

    def newest(self, sensors: Collection[str]) -> pl.DataFrame:
        """Each one's last folded reading, if it has one."""
        return self.nearest(sensors, NEVER_MS, -NEVER_MS)

    def seal(self, last_batch_id: int) -> None:
        """Move the batches up to this one into a segment. They must be folded already."""
        frame = in_order(as_history(self.batches(0, last_batch_id)), "sensor")
        last_ms = frame.select(pl.max("time_ms")).item()
        segment = segments.write(self.folder, frame, last_ms, self.naming())
        with self.db.transaction():
            sent = self.db.counter(SENT) >= last_batch_id
            self.list_segment(segment._replace(sent_rows=segment.rows * sent))
            self.db.execute("DELETE FROM batch WHERE id <= ?", (last_batch_id,))
            if not sent:
                self.db.set_counter(SENT, last_batch_id)
        self._at_hand.clear()

    def write_segment(self, readings: pl.LazyFrame, last_ms: int) -> Segment:
        """For whoever holds the `pipeline` lock, so that no sensor is renamed meanwhile."""
        return segments.write(self.folder, readings, last_ms, self.naming())

    def list_segment(self, segment: Segment) -> None:
        table = WITHDRAWN if segment.file.startswith(WITHDRAWN) else "segment"
        self.db.execute(f"REPLACE INTO {table} VALUES (?, ?, ?, ?, ?, ?, ?)", segment)

    def unlist(self, old: Sequence[Segment]) -> None:
        for table in ("segment", WITHDRAWN):
            self.db.executemany(f"DELETE FROM {table} WHERE file = ?", [each[:1] for each in old])

    def lost(self) -> list[tuple[int, int]]:
        """The stretches, each up to but not including its end, of which readings may be gone."""
        expired = [(0, through_ms + 1)] if (through_ms := self.db.counter(EXPIRED)) else []
        return expired + [row[:] for row in self.db.execute("SELECT from_ms, to_ms FROM lost")]

    def forget_damage(self) -> None:
        self.db.execute("DELETE FROM lost")

    def note_lost(self, from_ms: int, to_ms: int) -> None:
        self.db.execute("INSERT INTO lost VALUES (?, ?)", (from_ms, to_ms))

    def unsent_rows(self) -> int:
        """How many readings InfluxDB does not have yet."""
        sql = (
            "SELECT (SELECT total(rows) FROM batch WHERE id > ?) + "
            "(SELECT total(rows - sent_rows) FROM segment WHERE sent_rows < rows)"
        )
        return self.db.number(sql, self.db.counter(SENT))

    def extent(self, from_ms: int = 0, to_ms: int = NEVER_MS) -> tuple[int, int, int]:
        """The first time, the last time and the number of readings of what overlaps."""
        first_ms, last_ms, rows = self.db.execute(
            "SELECT min(first_ms), max(last_ms), sum(rows) FROM ("
            "SELECT first_ms, last_ms, rows FROM segment UNION ALL "
            "SELECT first_ms, last_ms, rows FROM batch) WHERE last_ms >= ? AND first_ms < ?",
            (from_ms, to_ms),
        ).fetchone()
        return (first_ms, last_ms, rows) if rows else (0, -1, 0)
