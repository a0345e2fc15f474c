"""The next points for InfluxDB, of each kind. A retry sends the same points."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from icepoint.times import DAY_MS, HOUR_MS
from icepoint_services.delivery.influxdb import points, redoing
from icepoint_services.plant.site import Site
from icepoint_services.storage import checks, outbox
from icepoint_services.storage.alerts.queries import read_events, standing_events
from icepoint_services.storage.database import NEVER_MS, Database
from icepoint_services.storage.frames import numbered, reordered
from icepoint_services.storage.history import SENT
from icepoint_services.storage.rollups import Period, read_rollups

PARCEL_ROWS = 200_000
_PARCEL_RECORDS = 5_000


class Parcel(NamedTuple):
    lines: bytes
    # Moves the cursor past these lines. It is called in a transaction, once InfluxDB has them.
    advance: Callable[[Database], object]
    deletions: Sequence[str] = ()  # InfluxQL, to run before the lines are written.


def next_parcels(site: Site, rows: int) -> list[Parcel]:
    """Some of each kind, so that a backlog of one holds up no other."""
    with site.db.transaction(write=False):
        parcels = (
            _following(site, SENT, lambda site, sent: _new_readings(site, sent, rows)),
            _old_readings(site, rows),
            _following(site, outbox.CHECKS, _checks),
            _following(site, outbox.EVENTS, _events),
            _following(site, outbox.CHANGES, _plant_changes),
            _rollups(site, rows),
            _redo(site, rows),
        )
    return [parcel for parcel in parcels if parcel]


_Next = tuple[bytes, int] | None  # Lines, and where they take a cursor.


def _following(site: Site, cursor: str, read: Callable[[Site, int], _Next]) -> Parcel | None:
    sent = site.db.counter(cursor)
    found = read(site, sent)
    return found and Parcel(found[0], lambda db: outbox.move_cursor(db, cursor, sent, found[1]))


def _new_readings(site: Site, sent_id: int, rows: int) -> _Next:
    if not (last_id := site.history.last_batch_id(sent_id, rows=rows)):
        return None
    readings = site.history.batches(sent_id, last_id).drop("node", "heard_ms").rechunk()
    # InfluxDB works series by series, and takes a backlog at half the cost in this order.
    order = np.argsort(numbered(readings["sensor"]), kind="stable")
    return points.readings(reordered(readings, order)), last_id


def _old_readings(site: Site, rows: int) -> Parcel | None:
    if (segment := outbox.unsent_segment(site.history)) is None:
        return None
    try:
        frame = site.history.scan_segment(segment).slice(segment.sent_rows, rows).collect()
    except FileNotFoundError:
        return None  # It has just been merged into another.
    lines = points.readings(points.in_present_areas(site.plant, frame))
    return Parcel(lines, lambda db: outbox.mark_rows_sent(db, segment, len(frame)))


def _checks(site: Site, sent: int) -> _Next:
    """With the rest of their visits: a check as left changes how the one as found is judged."""
    if not (revised := checks.revised(site.db, sent, _PARCEL_RECORDS)):
        return None
    days = {(row.sensor, row.time_ms // DAY_MS + n) for row in revised for n in (-1, 0, 1)}
    rows = checks.recorded(site.db, {row.sensor for row in revised})
    near = [row for row in rows if (row.sensor, row.time_ms // DAY_MS) in days]
    return points.checks(site, near), revised[-1].revision


def _events(site: Site, sent: int) -> _Next:
    rows = read_events(site.db, sent, _PARCEL_RECORDS)
    standing = standing_events(site.db, rows)
    return (points.alert_events(site, standing), rows[-1].id) if rows else None


def _plant_changes(site: Site, sent: int) -> _Next:
    """The calibrations, and the checks whose errors a changed sensor may have changed."""
    if not (changes := outbox.unsent_changes(site.db, sent)):
        return None
    rows = checks.recorded(site.db, {tag for _, tag in changes if sent})
    lines = points.calibrations(site.plant) + points.checks(site, rows)
    return lines, max(change_id for change_id, _ in changes)


def _rollups(site: Site, rows: int) -> Parcel | None:
    if not (run := outbox.unsent_periods(site.db, max(1, rows // (len(site.plant) + 1)))):
        return None
    _, period_ms, first_ms = run[0]
    period: Period = "hourly" if period_ms == HOUR_MS else "daily"
    frame = read_rollups(site.db, period, None, first_ms, run[-1][2] + 1)
    lines = points.rollups(site.plant, period, frame)
    return Parcel(lines, lambda db: outbox.mark_periods_sent(db, run))


def _redo(site: Site, rows: int) -> Parcel | None:
    job = outbox.next_redo(site.db)
    if job is None or site.history.last_batch_id(site.db.counter(SENT), job.batch):
        return None
    rollups_ms, readings_ms, deletions = job.rollups_ms, job.readings_ms, []
    if rollups_ms is None or readings_ms is None:
        lines, deletions = _records(site, job), list(redoing.deletions(site, job))
        rollups_ms = readings_ms = job.from_ms
    elif rollups_ms < NEVER_MS:
        lines, rollups_ms = redoing.rollups(site, job, rollups_ms, rows)
    else:
        lines, readings_ms = redoing.readings(site, job, readings_ms)
    reached = rollups_ms, readings_ms
    return Parcel(lines, lambda db: outbox.advance_redo(db, job, *reached), deletions)


def _records(site: Site, job: outbox.Redo) -> bytes:
    events = [each for tag in job.sensors for each in read_events(site.db, subject=tag)]
    return (
        points.checks(site, checks.recorded(site.db, job.sensors))
        + points.calibrations(site.plant, job.sensors)
        + points.alert_events(site, standing_events(site.db, events))
    )
