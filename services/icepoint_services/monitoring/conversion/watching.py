"""The checks on readings as they come, kept in step with the history.

Their state is too large to write with every batch. So it is written with each fold, and a restart
runs the batches stored since then through it again. Their alerts were committed with them.
"""

from collections.abc import Iterable

import numpy as np
import polars as pl

from icepoint.plant import Plant
from icepoint.readings import Finding
from icepoint.signals import AlarmSettings, SignalMonitor
from icepoint.signals.runs import TIME_BITS
from icepoint.signals.saving import restore_rows
from icepoint.times import MAX_AHEAD_MS, SECOND_MS
from icepoint_ingest.batches import Decoded
from icepoint_services.config import clock
from icepoint_services.config.model import Alerts
from icepoint_services.config.progress import Progress
from icepoint_services.monitoring.conversion.clocks import NodeClocks
from icepoint_services.monitoring.conversion.holes import HoleWatch
from icepoint_services.monitoring.conversion.nodes import NodeWatch
from icepoint_services.monitoring.conversion.sorting import AreStored, Sorted
from icepoint_services.storage.alerts import book
from icepoint_services.storage.alerts.queries import Choice
from icepoint_services.storage.arrays import (
    READINGS_COLUMNS,
    as_readings,
    filled,
    load_arrays,
    save_arrays,
)
from icepoint_services.storage.database import NEVER_MS
from icepoint_services.storage.frames import look_up
from icepoint_services.storage.history import FOLDED, History
from icepoint_services.storage.unfinished import Stretch

_STATE = "signals"


class Watch:
    def __init__(self, plant: Plant, alerts: Alerts, history: History) -> None:
        self._plant, self._history, self._db = plant, history, history.db
        self._settings = AlarmSettings(alerts.delay_ms, alerts.hysteresis_kelvin)
        self._monitor = SignalMonitor(plant, self._settings)
        self._holes = HoleWatch(plant, history.db, alerts.silent_after_ms)
        self._clocks = NodeClocks(plant, history, alerts.trusted_clocks)
        self._nodes = NodeWatch(history, clock.now_ms())
        self._ticked_ms = 0
        for saved in load_arrays(history.db, _STATE):
            self._monitor.restore(saved)
            restore_rows(plant, {"pace": self._holes.pace}, saved)
        unfolded = self._indexed(history.batches(history.db.counter(FOLDED), imported=False))
        self._observe(unfolded)
        self._holes.find(unfolded)
        # If the limits or the list were edited meanwhile, that run differs from the first one.
        self._take_open_alerts()

    def retime(self, raw: pl.DataFrame, are_stored: AreStored) -> pl.DataFrame:
        return self._clocks.retime(raw, are_stored)

    def check(self, batch: pl.DataFrame, sorted_: Sorted, decoded: Decoded) -> list[Finding]:
        """The alerts that a batch of live readings begins or ends."""
        findings = self._observe(batch.with_columns(sorted_.new["index"]))
        findings += self._clocks.judge(batch, sorted_.new, clock.now_ms())
        return findings + self._nodes.announcements(decoded, batch, clock.now_ms())

    def commit(self, batch: pl.DataFrame, sorted_: Sorted, *, live: bool) -> None:
        """Called inside the batch's transaction."""
        self._clocks.commit()
        self._nodes.commit()
        self._holes.commit(batch.with_columns(sorted_.new["index"]))
        # A busy journal is never drained. But all that arrived before this batch has been seen.
        if live and len(batch) and (heard_ms := batch["heard_ms"][-1]):
            self._let_time_pass(heard_ms)

    def tick(self) -> None:
        """Called whenever the journal is drained."""
        self._let_time_pass(clock.now_ms())

    def forget(self, tags: Iterable[str]) -> None:
        """Begin these sensors' checks anew, as their readings were withdrawn."""
        sensors = np.array([self._plant.index[t] for t in tags if t in self._plant], np.int64)
        self._monitor.forget(sensors)
        self._clocks.forget(sensors)
        self._holes.pace[sensors] = 0
        self._take_open_alerts()

    def save(self, now_ms: int) -> None:
        # After this machine's clock was set back, every imported reading would count as late.
        newest_ms = self._monitor.newest_ms
        newest_ms[newest_ms > now_ms + 2 * MAX_AHEAD_MS] = 0
        save_arrays(self._db, _STATE, {**self._monitor.state(), "pace": self._holes.pace})

    def review(self, imported: list[Stretch]) -> tuple[list[Finding], list[Finding]]:
        """Check imported stretches in order of time, whatever order their file had.

        What is newer than the live state goes on from it. What is older gets a monitor of its
        own, and its findings, the second list, all end with the import.
        """
        first_ms = np.full(len(self._plant), np.iinfo(np.int64).max)
        last_ms = np.zeros(len(self._plant), np.int64)
        tags = [tag for tag, _, _ in imported if tag in self._plant]
        for tag, first, last in imported:
            if tag in self._plant:
                first_ms[self._plant.index[tag]], last_ms[self._plant.index[tag]] = first, last
        live_ms = self._monitor.newest_ms.copy()
        earlier = SignalMonitor(self._plant, self._settings)
        present, past = [], []
        span = (int(first_ms.min()), int(last_ms.max()) + 1) if tags else (0, 0)
        with Progress("Looking for alarms") as progress:
            for frame in self._history.stretches(tags, *span, READINGS_COLUMNS, progress):
                readings = as_readings(self._indexed(frame))
                keys = readings.sensor << TIME_BITS | readings.time_ms
                readings = readings.take(np.argsort(keys, kind="stable"))
                sensor, time_ms = readings.sensor, readings.time_ms
                wanted = (time_ms >= first_ms[sensor]) & (time_ms <= last_ms[sensor])
                present += self._monitor.observe(
                    readings.take(wanted & (time_ms > live_ms[sensor]))
                )
                past += earlier.observe(readings.take(wanted & (time_ms <= live_ms[sensor])))
        # The last value of a change-only sensor holds beyond the end of its file.
        present += self._monitor.hold(np.where(last_ms > live_ms, clock.now_ms(), 0))
        past += earlier.hold(live_ms)
        self._holes.skip_to(last_ms)
        for (tag, kind), finding in {(f.sensor, f.kind): f for f in past}.items():
            if finding.active:
                end_ms = max(finding.time_ms, int(earlier.newest_ms[self._plant.index[tag]]))
                past.append(Finding(tag, kind, False, end_ms))
        return present, past

    def _let_time_pass(self, now_ms: int) -> None:
        if abs(now_ms - self._ticked_ms) < SECOND_MS:
            return
        self._ticked_ms = now_ms
        # A value has held for as long as it has been here, whatever its node's clock says.
        heard_ms = self._holes.pace["heard_ms"]
        lag_ms = np.maximum(heard_ms - self._monitor.held_ms, -MAX_AHEAD_MS) * (heard_ms > 0)
        if findings := self._monitor.hold(now_ms - lag_ms):
            with self._db.transaction():
                book.record(self._db, findings)
        self._holes.raise_due(now_ms)

    def _observe(self, live: pl.DataFrame) -> list[Finding]:
        return self._monitor.observe(as_readings(live), filled(live["heard_ms"], NEVER_MS))

    def _take_open_alerts(self) -> None:
        self._monitor.set_active((each.sensor, each.kind) for each in Choice().read(self._db))

    def _indexed(self, frame: pl.DataFrame) -> pl.DataFrame:
        index = look_up(frame["sensor"], self._plant.index)
        frame = frame.with_columns(index=index)
        return frame.drop_nulls("index") if index.has_nulls() else frame
