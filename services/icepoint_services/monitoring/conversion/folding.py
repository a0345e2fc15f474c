"""What follows a batch's commit: folding it into the rollups, sealing it, and tidying up."""

import polars as pl

from icepoint.rollups import merge_hours, summarise_hours
from icepoint.times import MINUTE_MS, SECOND_MS
from icepoint_ingest.journal import Journal, release_free_pages
from icepoint_services.config.clock import now_ms
from icepoint_services.monitoring.conversion.rebuilding import rebuild_pending
from icepoint_services.monitoring.conversion.watching import Watch
from icepoint_services.monitoring.conversion.weighing import IS_HELD, weigh_live, weigh_present
from icepoint_services.monitoring.conversion.withdrawing import withdraw
from icepoint_services.plant.site import Site
from icepoint_services.storage import holding, outbox, unfinished, withdrawals
from icepoint_services.storage.alerts import book
from icepoint_services.storage.alerts.queries import Choice
from icepoint_services.storage.database import NEVER_MS, POSITION
from icepoint_services.storage.frames import BATCH_SCHEMA
from icepoint_services.storage.history import FOLDED, SENT
from icepoint_services.storage.latest import fold_latest, read_latest
from icepoint_services.storage.rollups import add_hours
from icepoint_services.storage.spans import HOUR_OF_READING, hour_overlaps

_FOLD_ROWS, _FOLD_AFTER_MS = 500_000, 15 * SECOND_MS
_SEAL_ROWS, _SEAL_AFTER_MS = 125_000, 2 * MINUTE_MS
# Sealing what the InfluxDB writer is in the middle of makes it send those readings again.
_UNSENT_ROWS, _UNSENT_AFTER_MS = 1_500_000, 5 * MINUTE_MS
_ABANDONED_IMPORT_MS = 2 * MINUTE_MS
_RELEASE_EVERY_MS = 3 * SECOND_MS
_WEIGH_EVERY_MS, _STRAGGLERS_MS = MINUTE_MS, MINUTE_MS


class Upkeep:
    def __init__(self, site: Site, journal: Journal, watch: Watch) -> None:
        self._site, self._journal, self._watch = site, journal, watch
        self._db, self._history = site.db, site.history
        self._last_import_ms = self._released_ms = self._weighed_ms = now_ms()

    def tidy(self) -> None:
        """Do what is due. Call it between batches, and when idle."""
        if self._journal.last_id() <= self._db.counter(POSITION):
            self._watch.tick()
            if abs(now_ms() - self._weighed_ms) > _WEIGH_EVERY_MS:
                self._weigh_present()
        idle_ms = now_ms() - self._last_import_ms
        abandoned = idle_ms > _ABANDONED_IMPORT_MS and unfinished.is_begun(self._db, "importing")
        if abandoned or withdrawals.read(self._db, pending=True):
            self.settle(self._db.counter(POSITION))
        # A fold writes something for each sensor, so a very large plant waits longer.
        scale, folded_id = max(1, len(self._site.plant) // 25_000), self._db.counter(FOLDED)
        is_importing = unfinished.is_begun(self._db, "importing")
        rows = scale * (_SEAL_ROWS if is_importing else _FOLD_ROWS)
        if self._history.are_due(folded_id, NEVER_MS, rows, scale * _FOLD_AFTER_MS):
            self.fold()
        if not is_importing:
            rebuild_pending(self._site, imported=False)
        self._seal(_SEAL_ROWS, wait_for_influxdb=bool(self._site.config.influxdb.url))
        if abs(now_ms() - self._released_ms) > _RELEASE_EVERY_MS:
            self._release_space(everything=False)

    def fold(self) -> None:
        """Bring the rollups, the latest readings and the checks' state up to the last batch."""
        db, history, folded_id = self._db, self._history, self._db.counter(FOLDED)
        if not (last_id := history.last_batch_id(folded_id)):
            return
        to_rebuild: list[unfinished.Stretch] = []
        hours: list[pl.DataFrame] = []
        firsts = BATCH_SCHEMA.to_frame().select("sensor", "time_ms")
        has_held = not holding.read(db).is_empty()
        # Merged as they come, for each part may have a row for every sensor.
        for live in history.batch_runs(folded_id, last_id, imported=False):
            hours = [merge_hours([*hours, self._summarise(live, to_rebuild)])]
            firsts = pl.concat([firsts, live[firsts.columns]]).group_by("sensor").min()
            has_held |= live.select(IS_HELD.any()).item()
        for imported in history.batch_runs(folded_id, last_id, imported=True):
            hours.append(self._summarise(imported, to_rebuild))
        read_latest(history)  # So that `fold_latest` finds the batches merged.
        with db.transaction():
            if has_held:
                # Each part is weighed on from what the one before it wrote.
                for live in history.batch_runs(folded_id, last_id, imported=False):
                    weigh_live(history, live)
            for each in hours:
                add_hours(db, each)
            unfinished.widen(db, "rebuilding", to_rebuild)
            if len(firsts):
                db.mark_stale(firsts.rows(), imported=False)
                self._watch.save(now_ms())
            fold_latest(history)
            db.set_counter(FOLDED, last_id)

    def _summarise(
        self, readings: pl.DataFrame, to_rebuild: list[unfinished.Stretch]
    ) -> pl.DataFrame:
        """Hours that cannot simply be added to are noted in `to_rebuild`."""
        in_damage = self._is_in_damage()
        again = readings.filter(in_damage | (IS_HELD & pl.col("import_id").is_not_null()))
        to_rebuild += unfinished.of_readings(again)
        return summarise_hours(readings.filter(~in_damage))

    def _is_in_damage(self) -> pl.Expr:
        """Whether a reading's hour kept its rollup through damage, and so may count it already."""
        return hour_overlaps((span for span in self._history.lost() if span[0]), HOUR_OF_READING)

    def _weigh_present(self) -> None:
        """Only a service that listens knows that a quiet node is alive."""
        self._weighed_ms = now_ms()
        if self._site.service_is_running() and not Choice(kind="broker").count(self._db):
            self.fold()
            weigh_present(self._history, now_ms() - _STRAGGLERS_MS)

    def note_import(self, batch: pl.DataFrame) -> None:
        unfinished.widen(self._db, "importing", unfinished.of_readings(batch))
        self._last_import_ms = now_ms()

    def settle(self, position: int) -> None:
        """Check what was imported, carry out withdrawals, and put all into rollups and segments."""
        self._settle()
        for each in withdrawals.read(self._db, pending=True):
            withdraw(self._site, self._watch, each)
            self._settle()
        self._db.set_counter(POSITION, position)
        self._release_space(everything=True)

    def _settle(self) -> None:
        self.fold()
        rebuild_pending(self._site, imported=True)
        db, imported = self._db, unfinished.read(self._db, "importing")
        present, past = self._watch.review(imported)
        with db.transaction():
            book.record_episodes(db, past)
            book.record(db, present, imported=True)
            self._watch.save(now_ms())
            # Only now, or peers would be judged on whichever of them the file listed first.
            db.mark_stale([(tag, first_ms) for tag, first_ms, _ in imported], imported=True)
            unfinished.finish(db, "importing")
            outbox.redo_filled_days(db)
        self._seal(1, wait_for_influxdb=False)

    def _seal(self, least_rows: int, *, wait_for_influxdb: bool) -> None:
        while True:
            last_id, are_due = self._db.counter(FOLDED), self._history.are_due
            if wait_for_influxdb and not are_due(0, last_id, _UNSENT_ROWS, _UNSENT_AFTER_MS):
                last_id = min(last_id, self._db.counter(SENT))
            if not are_due(0, last_id, least_rows, _SEAL_AFTER_MS):
                return
            # A segment is sorted in memory, so a backlog makes several.
            self._history.seal(self._history.last_batch_id(0, last_id, _SEAL_ROWS))

    def _release_space(self, *, everything: bool) -> None:
        self._journal.trim(self._db.counter(POSITION), shrink=everything)
        release_free_pages(self._db, everything=everything)
        self._released_ms = now_ms()
