"""The part of a repair that makes the list of history files, and the rollups, true again."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from icepoint.readings import Mark
from icepoint.times import HOUR_MS, format_time
from icepoint_services.monitoring.conversion.rebuilding import Rebuilding
from icepoint_services.plant.edits import Edit
from icepoint_services.plant.rows import some_of
from icepoint_services.plant.site import Site
from icepoint_services.storage import (
    imports,
    integrity,
    salvage,
    segments,
    unfinished,
    withdrawals,
)
from icepoint_services.storage.database import NEVER_MS
from icepoint_services.storage.frames import as_history, in_order
from icepoint_services.storage.history import EXPIRED, History
from icepoint_services.storage.latest import rebuild_latest
from icepoint_services.storage.rollups import count_readings, extent
from icepoint_services.storage.salvage import EVERYTHING
from icepoint_services.storage.segments import WITHDRAWN, Segment
from icepoint_services.storage.spans import HOUR_OF_READING, Span, merged_by_hour

_STAMPED = (Mark.ARRIVAL_TIME | Mark.CLOCK_FAULT).value


@dataclass
class Repair:
    """What a repair has found and done so far."""

    kept: Path  # The folder for whatever it replaces.
    incomplete: set[str] = field(default_factory=set)  # Damaged records, and their tables.
    mended: list[str] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)

    def has_lost(self, *tables: str) -> bool:
        return bool(self.incomplete & {EVERYTHING, *tables})


class HistoryMender:
    def __init__(self, site: Site, backup: History | None, work: Repair) -> None:
        self._site, self._history, self._backup, self._work = site, site.history, backup, work
        self._unknown_imports: set[int] = set()

    def run(self) -> None:
        site, history, db = self._site, self._history, self._site.db
        gaps = self._drop_damaged()
        if self._work.has_lost(WITHDRAWN):
            self._list_withdrawn()
        if self._work.incomplete:
            self._write_out_batches()
        paths = [*integrity.unlisted(history), *integrity.unlisted(history, "*.unlisted")]
        found = sum(self._adopt_file(path) for path in paths)
        if found:
            self._work.mended.append(f"Listed {found:,} readings that were in the folder's files.")
        if self._backup:
            taken = sum(self._adopt(each) for each in self._from_backup(gaps))
            self._work.mended.append(f"Took {taken:,} readings from the backup.")
        self._account_for(gaps)
        if self._work.incomplete:
            self._take_stock()
        Edit(history, site.config, site.plant).follow()
        stretches = unfinished.read(db, "rebuilding")
        Rebuilding(site).run(stretches)
        with db.transaction():
            rebuild_latest(history, [tag for tag, _, _ in stretches])
            unfinished.finish(db, "rebuilding")
            if self._work.incomplete:
                salvage.recount_stored(db)

    def _drop_damaged(self) -> list[Span]:
        """Returns the stretches that may lack readings, through this damage or any before."""
        history = self._history
        for each in [*history.segments(), *history.withdrawn_segments()]:
            if history.is_whole(each):
                continue
            self._put_aside(history.folder / each.file)
            if self._backup and not segments.damage(self._backup.folder, each):
                self._copy_from_backup(each)
                self._work.mended.append(f"Took {each} from the backup.")
                continue
            with history.db.transaction():
                history.unlist([each])
                if each.file.startswith(WITHDRAWN):
                    self._work.lost.append(f"The withdrawn readings of {each}.")
                else:
                    history.note_lost(each.first_ms, each.last_ms + 1)
                    self._work.mended.append(f"Took {each} out of the history.")
        return merged_by_hour(span for span in history.lost() if span[0])

    def _copy_from_backup(self, segment: Segment) -> None:
        assert self._backup
        path = self._history.folder / segment.file
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(self._backup.folder / segment.file, path)
        segments.sync(path)

    def _list_withdrawn(self) -> None:
        history = self._history
        for path in (history.folder / WITHDRAWN).glob("*.parquet"):
            if found := integrity.read_file(history, history.folder, f"{WITHDRAWN}/{path.name}"):
                history.list_segment(found[0])

    def _write_out_batches(self) -> None:
        """Into a file, where they are found as any other that is not listed."""
        history = self._history
        if len(batches := history.batches(0)):
            readings = in_order(as_history(batches), "sensor")
            history.write_segment(readings.lazy(), readings.select(pl.max("time_ms")).item())
        with history.db.transaction():
            salvage.forget_batches(history.db)

    def _adopt_file(self, path: Path) -> int:
        history = self._history
        file = path.relative_to(history.folder).as_posix()
        if (found := integrity.read_file(history, history.folder, file)) is None:
            if path.suffix == ".parquet":
                self._work.lost.append(f"history/{file}, which is damaged and was on no list.")
                self._put_aside(path)
            return 0
        segment, readings = found
        history.db.raise_id("renaming", segment.naming)
        if path.suffix == ".parquet" and len(integrity.lacking(history, readings)) == segment.rows:
            self._list(segment, readings)
            return segment.rows
        count = self._adopt(readings)
        self._put_aside(path)
        if count < segment.rows and path.suffix == ".parquet":
            self._work.mended.append(
                f"Left out {segment.rows - count:,} readings of history/{file}: they were "
                "withdrawn, or the history has their times."
            )
        return count

    def _adopt(self, readings: pl.DataFrame) -> int:
        readings = integrity.lacking(self._history, readings)
        if len(readings):
            readings = in_order(readings, "sensor")
            last_ms = readings.select(pl.max("time_ms")).item()
            self._list(self._history.write_segment(readings.lazy(), last_ms), readings)
        return len(readings)

    def _list(self, segment: Segment, readings: pl.DataFrame) -> None:
        history = self._history
        with history.db.transaction():
            history.list_segment(segment)
            ids = readings["import_id"].drop_nulls().unique().to_list()
            self._unknown_imports |= salvage.list_imports(history.db, ids)
            unfinished.widen(history.db, "rebuilding", unfinished.of_readings(readings))

    def _from_backup(self, gaps: list[Span]) -> Iterator[pl.DataFrame]:
        assert self._backup
        known = {each.id for each in withdrawals.read(self._backup.db) if each.done}
        since = [
            w
            for w in withdrawals.read(self._history.db)
            if w.id not in known and not w.only_repeats
        ]
        for from_ms, to_ms in [(0, NEVER_MS)] if self._work.has_lost("segment", "batch") else gaps:
            for readings in self._backup.scan(None, from_ms, to_ms):
                readings = readings.filter(True, *(~each.chooses() for each in since))
                if not self._work.has_lost("hourly", "segment", "batch"):
                    # Only what the rollups know of: the rest was withdrawn, or is not ours.
                    hours = count_readings(self._history.db, None, from_ms, to_ms)
                    readings = readings.join(
                        hours,
                        left_on=["sensor", HOUR_OF_READING],
                        right_on=["sensor", "hour_ms"],
                        how="semi",
                    )
                yield readings

    def _account_for(self, gaps: list[Span]) -> None:
        """The rollups say how many readings each stretch had."""
        history = self._history
        still = []
        for from_ms, to_ms in gaps:
            span = from_ms // HOUR_MS * HOUR_MS, -(-to_ms // HOUR_MS) * HOUR_MS
            counts = count_readings(history.db, None, *span)
            for readings in history.scan(None, *span):
                hours = readings.group_by("sensor", hour_ms=HOUR_OF_READING).len()
                counts = counts.join(hours, on=["sensor", "hour_ms"], how="left")
                counts = counts.select(
                    "hour_ms", "sensor", pl.col("readings") - pl.col("len").fill_null(0)
                )
            counts = counts.filter(pl.col("readings") > 0)
            stretch = f"from {format_time(from_ms)} to {format_time(to_ms - 1)}"
            if len(counts):
                tags = some_of(counts["sensor"].unique().sort().to_list())
                self._work.lost.append(
                    f"{counts['readings'].sum():,} readings of {tags}, {stretch}. Their hourly "
                    "rollups stay. A log of that time can be imported again."
                )
            elif self._work.has_lost("hourly"):
                self._work.lost.append(f"Perhaps some readings {stretch}.")
            else:
                continue
            still.append((from_ms, to_ms))
        with history.db.transaction():
            history.forget_damage()
            for span in still:
                history.note_lost(*span)

    def _take_stock(self) -> None:
        """Read all the history, for what new records must know of it."""
        site, history, db, last_arrival_ms = self._site, self._history, self._site.db, 0
        raw_from_ms, raw_last_ms, _ = history.extent()
        from_ms, to_ms = extent(db, HOUR_MS, None, None)  # From 0, if there is no rollup.
        if site.config.history.keep_raw_ms and 0 < from_ms < raw_from_ms - HOUR_MS:
            db.set_counter(EXPIRED, max(db.counter(EXPIRED), raw_from_ms - 1))
        first_ms = min(filter(None, (from_ms, raw_from_ms)), default=0)
        last_ms = max(to_ms, raw_last_ms)
        unknown = self._unknown_imports
        stretches = {tag: (tag, first_ms, last_ms) for tag in site.plant.index if first_ms}
        for readings in history.scan():
            stretches |= {tag: (tag, first_ms, last_ms) for tag in readings["sensor"].unique()}
            stamped = readings.filter((pl.col("quality") & _STAMPED) > 0)["time_ms"]
            last_arrival_ms = max([last_arrival_ms, *stamped.tail(1)])
            with db.transaction():
                unknown |= salvage.list_imports(
                    db, readings["import_id"].drop_nulls().unique().to_list()
                )
                imports.count_stored(db, readings.filter(pl.col("import_id").is_in(unknown)))
        with db.transaction():
            unfinished.widen(db, "rebuilding", stretches.values())
            if self._work.has_lost("alert"):
                unfinished.widen(db, "importing", stretches.values())  # They are checked again.
            db.mark_stale([(tag, 0) for tag in site.plant.index], imported=True)
        if self._work.has_lost("counter", "batch"):
            salvage.rewind_journal(history, last_arrival_ms)

    def _put_aside(self, path: Path) -> None:
        if path.exists():
            target = self._work.kept / path.relative_to(self._history.data_dir)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.rename(target)
