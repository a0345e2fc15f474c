"""Alerts as people see them."""

from collections.abc import Iterator
from typing import Any

from icepoint.alerts import NODE_PREFIX, SEVERITY
from icepoint.times import format_time
from icepoint_services.monitoring.alerts.subjects import members
from icepoint_services.plant.site import Site
from icepoint_services.storage.alerts.paging import alert_pages, event_pages
from icepoint_services.storage.alerts.queries import Alert
from icepoint_services.storage.latest import read_latest


def list_alerts(
    site: Site, *, cleared_too: bool = False, sensor: str | None = None
) -> list[dict[str, Any]]:
    return list(each_alert(site, cleared_too=cleared_too, sensor=sensor))


def each_alert(
    site: Site, *, cleared_too: bool = False, sensor: str | None = None
) -> Iterator[dict[str, Any]]:
    """Newest first, in the form of `icepoint alerts --json`."""
    for page in alert_pages(
        site.db, sensor and site.plant.renamed.get(sensor, sensor), cleared_too=cleared_too
    ):
        yield from describe(site, page)


def describe(site: Site, rows: list[Alert]) -> list[dict[str, Any]]:
    """Alerts as JSON objects."""
    behind: dict[str, list[str]] = {}
    if nodes := {row.sensor for row in rows if row.sensor.startswith(NODE_PREFIX)}:
        for tag, subject in members(read_latest(site.history), nodes).iter_rows():
            if tag in site.plant:
                behind.setdefault(subject, []).append(tag)
    alerts = []
    for row in rows:
        subject = row.sensor
        tags = [subject] if subject in site.plant else sorted(behind.get(subject, []))
        areas = sorted({site.plant[tag].area for tag in tags} - {""})
        alerts.append(
            {
                "id": row.id,
                "sensor": subject,
                "sensors": tags,
                "areas": areas,
                "kind": row.kind,
                "severity": SEVERITY[row.kind],
                "state": row.state,
                "raised_at": format_time(row.raised_ms),
                "cleared_at": _time(row.cleared_ms),
                "text": row.text,
                "imported": bool(row.imported),
                "acknowledged_at": _time(row.acknowledged_ms),
                "acknowledged_by": row.acknowledged_by,
                "shelved_until": _time(row.shelved_until_ms),
                "suppressed_by": row.suppressed_by,
                "suppressed_because": row.suppressed_because,
            }
        )
    return alerts


def each_event(site: Site, sensor: str | None = None) -> Iterator[dict[str, Any]]:
    """Who did what to which alert and when, in the order of its recording."""
    columns = ("alert", "sensor", "kind", "event", "who", "text")
    for page in event_pages(site.db, sensor and site.plant.renamed.get(sensor, sensor)):
        for event in page:
            yield {"time": format_time(event.time_ms), **{c: getattr(event, c) for c in columns}}


def _time(time_ms: int | None) -> str | None:
    return None if time_ms is None else format_time(time_ms)
