"""Correcting InfluxDB after a rename, a move or a withdrawal: points are dropped and sent anew."""

from collections.abc import Iterable, Iterator

from icepoint import series
from icepoint.times import DAY_MS
from icepoint_services.config.clock import now_ms
from icepoint_services.delivery.influxdb import points
from icepoint_services.plant.site import Site
from icepoint_services.storage import checks
from icepoint_services.storage.database import NEVER_MS
from icepoint_services.storage.outbox import Redo, surplus_days_ms
from icepoint_services.storage.rollups import PERIOD_MS, extent, read_rollups
from icepoint_services.storage.spans import Span

_IDS_AT_ONCE = 200


def any_of(tag: str, values: Iterable[object]) -> str:
    quoted = (str(value).replace("'", "\\'") for value in values)
    return " OR ".join(f"\"{tag}\" = '{value}'" for value in quoted)


def deletions(site: Site, job: Redo) -> Iterator[str]:
    """InfluxQL. What InfluxDB alone may have is left there, unless it is what was withdrawn."""
    own = f"WHERE ({any_of('sensor', job.sensors)})"

    def delete(measurement: str, from_ms: int, to_ms: int, spared: list[Span]) -> Iterator[str]:
        for start_ms, end_ms in [*sorted(spared), (to_ms, to_ms)]:
            if from_ms < (until_ms := min(start_ms, to_ms)):
                until = f" AND time < {until_ms}ms" * (until_ms < NEVER_MS)
                yield f'DELETE FROM "{measurement}" {own} AND time >= {from_ms}ms{until}'
            from_ms = max(from_ms, end_ms)

    ids = [each.id for each in checks.recorded(site.db, job.sensors)]
    for start in range(0, len(ids), _IDS_AT_ONCE):
        these = any_of("check", ids[start : start + _IDS_AT_ONCE])
        yield f'DELETE FROM "{series.CHECK}" {own} AND ({these})'
    for measurement in points.REDONE:
        yield from delete(measurement, 0, NEVER_MS, [])
    if not job.from_ms and job.to_ms == NEVER_MS:
        # Rankings would still list the old tag or area. Older status cannot be sent again.
        yield from delete(series.STATUS, now_ms() - DAY_MS, NEVER_MS, [])
    days = [(day_ms, day_ms + DAY_MS) for day_ms in surplus_days_ms(site.db, job.sensors)]
    if not job.spares_lost:
        days = [day for day in days if day[1] <= job.from_ms or day[0] >= job.to_ms]
    yield from delete(series.ALERT, 0, NEVER_MS, days)
    for measurement in (series.HOURLY, series.DAILY) if job.from_ms < NEVER_MS else ():
        yield from delete(measurement, job.from_ms // DAY_MS * DAY_MS, NEVER_MS, days)
    damaged = [(each.first_ms, each.last_ms + 1) for each in site.history.damaged()]
    lost = site.history.lost() + damaged + days if job.spares_lost else []
    yield from delete(series.READING, job.from_ms, job.to_ms, lost)


def rollups(site: Site, job: Redo, from_ms: int, rows: int) -> tuple[bytes, int]:
    """Some lines, and the time to go on from."""
    start, stop = extent(site.db, DAY_MS, from_ms, None)
    if start >= stop:
        return b"", NEVER_MS
    end_ms = min(stop, start + max(1, rows // len(job.sensors) // 24) * DAY_MS)
    lines = b""
    for period, period_ms in PERIOD_MS.items():
        # One that is still open is sent when it ends.
        frame = read_rollups(
            site.db, period, job.sensors, start, min(end_ms, now_ms() // period_ms * period_ms)
        )
        lines += points.rollups(site.plant, period, frame)
    return lines, end_ms


def readings(site: Site, job: Redo, from_ms: int) -> tuple[bytes, int]:
    frame = (
        next(site.history.scan(job.sensors, from_ms, job.to_ms), None)
        if from_ms < job.to_ms
        else None
    )
    if frame is None:
        return b"", NEVER_MS
    return points.readings(points.in_present_areas(site.plant, frame)), frame["time_ms"][-1] + 1
