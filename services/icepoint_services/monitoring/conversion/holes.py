"""Readings that never came: one alert for a node or the plant, until it is seen or filled."""

import numpy as np
import polars as pl

from icepoint.alerts import NODE_PREFIX, SERVICE
from icepoint.plant import Plant
from icepoint.readings import Finding
from icepoint.signals import holes
from icepoint.signals.runs import Ints
from icepoint.times import DAY_MS, SECOND_MS, format_duration, format_time
from icepoint_services.config import clock
from icepoint_services.monitoring.alerts.silence import silence_limits
from icepoint_services.monitoring.alerts.subjects import SENDER
from icepoint_services.plant.rows import some_of
from icepoint_services.storage import holes as store
from icepoint_services.storage.alerts import book
from icepoint_services.storage.alerts.queries import Choice, out_of_service
from icepoint_services.storage.arrays import as_readings
from icepoint_services.storage.database import NEVER_MS, Database
from icepoint_services.storage.liveness import silences

# A node that comes back may send its present first, and then its buffer.
_WAIT_MS = 10 * SECOND_MS
_SILENCE_LAG_MS = 30 * SECOND_MS  # How long after it is due a `silent` alert may be raised.
_UNTIMED_WORTH = 1.1  # Steps that a reading from a backlog stands for, as no pace is exact.

_FROM, _TO, _LIMIT = pl.col("from_ms"), pl.col("to_ms"), pl.col("limit_ms")
_WAITING = pl.col("alert").is_null()


class HoleWatch:
    def __init__(self, plant: Plant, db: Database, silent_after_ms: int) -> None:
        self.pace = np.zeros(len(plant), holes.PACE)
        self._db, self._silence = db, silence_limits(plant, silent_after_ms)
        self._interval_ms = np.array([each.interval_ms or 0 for each in plant.sensors], np.int64)
        self._steady = ~(self._silence["is_process"] | self._silence["has_deadband"]).to_numpy()
        self._reach = store.reach(db)

    def find(self, batch: pl.DataFrame) -> pl.DataFrame | None:
        """Take stored readings with their `index`, and return the holes that live ones end."""
        live = batch.drop_nulls("heard_ms") if batch["heard_ms"].has_nulls() else batch
        heard_ms, readings = live["heard_ms"].to_numpy(), as_readings(live)
        found = holes.find(self.pace, self._interval_ms, readings, heard_ms)
        if not len(found.row):
            return None
        ends = live[found.row].select("sensor", "node", touched_ms="heard_ms")
        spans = ends.with_columns(id=None, alert=None, **vars(found))
        return spans.filter(self._steady[readings.sensor[found.row]])

    def skip_to(self, imported_ms: Ints) -> None:
        """No hole begins before the end of what was imported."""
        time_ms = self.pace["time_ms"]
        np.maximum(time_ms, imported_ms, out=time_ms, where=time_ms > 0)

    def commit(self, batch: pl.DataFrame) -> None:
        before_ms = self.pace["time_ms"][batch["index"].to_numpy()]
        if (found := self.find(batch)) is not None:
            store.write(self._db, found)
            self._reach = store.reach(self._db)
        time_ms = batch["time_ms"].to_numpy()
        within = (time_ms > self._reach[0]) & (time_ms < self._reach[1])
        if within.any():
            self._fill(batch.with_columns(before_ms=before_ms).filter(within))

    def raise_due(self, now_ms: int) -> None:
        """Tell of the holes that nothing has narrowed for a while."""
        db = self._db
        if not self._reach[1] or not store.any_waiting(db, now_ms, _WAIT_MS):
            return
        with db.transaction():
            store.remove_acknowledged(db, now_ms - DAY_MS)
            spans = self._without_known(store.read_unsettled(db))
            # Holes that overlap are one outage.
            begins = (_TO.cum_max().shift() <= _FROM).fill_null(True)
            outages = spans.sort("from_ms").with_columns(outage=begins.cum_sum())
            due = _WAITING & ((pl.col("touched_ms") - now_ms).abs() >= _WAIT_MS)
            for outage in outages.filter(due.any().over("outage")).partition_by("outage"):
                alert_id = self._alert_for(outage, now_ms)
                store.write(db, outage.filter(due | ~_WAITING).with_columns(alert=alert_id))
            self._revise("The alert for the whole plant has taken this one's place.")

    def _without_known(self, spans: pl.DataFrame) -> pl.DataFrame:
        """Drop the waiting holes of which people have been told, or need not be."""
        db, waiting = self._db, spans.filter(_WAITING)
        first_ms = waiting.select(_FROM.min()).item()
        silent = waiting.join(
            silences(db, waiting, first_ms, NEVER_MS), on="sensor", suffix="_silent"
        )
        silent = silent.join(self._silence, on="sensor", suffix="_silent").filter(
            pl.col("from_ms_silent") <= _FROM + pl.col("limit_ms_silent") + _SILENCE_LAG_MS,
            pl.col("to_ms_silent") > _FROM + _LIMIT,
        )
        sensor = pl.col("sensor")
        known = pl.col("id").is_in(silent["id"].implode()) | sensor.is_in(out_of_service(db))
        known |= ~sensor.is_in(self._silence["sensor"].implode())
        # A slow sensor shows an outage late, when it may have been acknowledged.
        for subject, from_ms, to_ms in store.read_acknowledged(db):
            inside = (from_ms - _LIMIT <= _FROM) & (to_ms + _LIMIT >= _TO)
            known |= inside & (SENDER.eq(subject) | (subject == SERVICE))
        store.remove(db, waiting.filter(known)["id"])
        return spans.filter(~(_WAITING & known))

    def _alert_for(self, outage: pl.DataFrame, now_ms: int) -> int:
        still_open = {each.sensor: each.id for each in Choice(kind="hole").read(self._db)}
        senders = outage.select(SENDER.unique()).to_series()
        is_wide = len(senders) > 1 or still_open.get(SERVICE, 0) in outage["alert"]
        subject = SERVICE if is_wide else senders.item()
        book.record(self._db, [Finding(subject, "hole", True, now_ms, _text(subject, outage))])
        return Choice(subjects=[subject], kind="hole").read(self._db)[0].id

    def _fill(self, readings: pl.DataFrame) -> None:
        spans = store.read_unsettled(self._db)
        points = (
            readings.select("sensor", "time_ms", "before_ms")
            .sort("time_ms")
            .join_asof(
                spans.sort("from_ms"),
                left_on="time_ms",
                right_on="from_ms",
                by="sensor",
                check_sortedness=False,
            )
            .drop_nulls("id")
        )
        parts = _parts_left(points)
        backlog = _less_backlog(points.join(parts.select("id"), on="id", how="anti"))
        if len(narrowed := pl.concat([parts, backlog])):
            heard_ms = readings["heard_ms"].max() or clock.now_ms()
            # While one of a node's sensors is being filled, its others may well be next.
            senders = narrowed.select(SENDER).to_series().implode()
            others = spans.filter(_WAITING & SENDER.is_in(senders))
            store.write(self._db, others.with_columns(touched_ms=heard_ms))
            store.remove(self._db, narrowed["id"].unique())
            left = narrowed.filter(_TO - _FROM > _LIMIT)
            store.write(self._db, left.with_columns(id=None, touched_ms=heard_ms))
            self._revise("The missing readings have come.")
        elif spans.is_empty():
            self._reach = 0, 0

    def _revise(self, why_cleared: str) -> None:
        """Make each alert say what is missing still, and clear one that has no hole left."""
        spans = store.read_unsettled(self._db)
        for alert in Choice(kind="hole").read(self._db):
            if len(left := spans.filter(alert=alert.id)):
                store.reword(self._db, alert.id, _text(alert.sensor, left))
            else:
                ended = Finding(alert.sensor, "hole", False, clock.now_ms(), why_cleared)
                book.record(self._db, [ended])
        self._reach = store.reach(self._db)


def _parts_left(points: pl.DataFrame) -> pl.DataFrame:
    """Cut holes at the readings that fall in them. Each point has the last hole begun before it."""
    time_ms = pl.col("time_ms")
    inside = points.filter(time_ms > _FROM, time_ms < _TO).sort("id", "time_ms")
    after = inside.with_columns(from_ms=time_ms, to_ms=time_ms.shift(-1).over("id").fill_null(_TO))
    before = inside.unique("id", keep="first").with_columns(to_ms=time_ms)
    return pl.concat([before, after]).select(store.SCHEMA.names())


def _less_backlog(points: pl.DataFrame) -> pl.DataFrame:
    """A backlog with no times comes just after its hole, as more readings than the time allows."""
    time_ms, step_ms = pl.col("time_ms"), pl.col("step_ms")
    since = points.filter("untimed", _WAITING, time_ms > _TO)
    taken_ms = time_ms.max() - pl.max_horizontal("before_ms", _TO).min()
    extra = since.with_columns(extra_ms=(pl.len() * step_ms - taken_ms).over("id")).unique("id")
    return (
        extra.filter(pl.col("extra_ms") > step_ms // 2)
        .with_columns(_FROM + (pl.col("extra_ms") * _UNTIMED_WORTH).cast(pl.Int64))
        .select(store.SCHEMA.names())
    )


def _text(subject: str, spans: pl.DataFrame) -> str:
    tags = spans["sensor"].unique().sort().to_list()
    from_ms, to_ms, longest_ms = spans.select(_FROM.min(), _TO.max(), n=(_TO - _FROM).max()).row(0)
    who = f"{len(tags)} sensors ({some_of(tags)})" if len(tags) > 1 else tags[0]
    if subject.startswith(NODE_PREFIX):
        who += f" on node {subject.removeprefix(NODE_PREFIX)}"
    length = format_duration(longest_ms)
    start, end = (format_time(each // SECOND_MS * SECOND_MS) for each in (from_ms, to_ms))
    return (
        f"Readings of {who} never came, between {start} and {end}: "
        f"{length if len(spans) == 1 else f'up to {length} at a stretch'}. No alarm could be "
        "raised for that time. Check the broker's queue and persistence, and the network. Import "
        "the node's own log to fill the hole, or acknowledge it. A sensor that reports only "
        "changes needs a `deadband`, and one that sleeps an `interval` as long as its sleep."
    )
