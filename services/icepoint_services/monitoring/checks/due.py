"""The technician's list."""

from collections import defaultdict
from typing import Any

from icepoint.drift.results import ALERT_KINDS
from icepoint.review.due import Standing, plan_checks
from icepoint.review.findings import read_findings
from icepoint.times import DAY_MS, format_time
from icepoint_services.config.clock import now_ms
from icepoint_services.plant.areas import check_area
from icepoint_services.plant.site import Site
from icepoint_services.storage import reviews
from icepoint_services.storage.alerts.queries import Choice
from icepoint_services.storage.assessment import outputs
from icepoint_services.storage.latest import read_latest

DEFAULT_WITHIN_MS = 30 * DAY_MS


def list_due(
    site: Site, within_ms: int = DEFAULT_WITHIN_MS, area: str | None = None
) -> list[dict[str, Any]]:
    """In the form of `due --json`."""
    plant, now = site.plant, now_ms()
    check_area(plant, area)
    with site.db.transaction(write=False):
        checks, standings = reviews.read_check_columns(site.db), read_standings(site)
    items = plan_checks(plant, read_findings(plant, checks), standings, now, within_ms)
    return [
        {
            "sensor": each.sensor,
            "area": plant[each.sensor].area,
            "description": plant[each.sensor].description,
            "due_at": format_time(each.due_ms),
            "overdue": each.due_ms <= now,
            "kind": each.kind,
            "reason": each.reason,
            "verifies": list(each.verifies),
            "reference_celsius": each.celsius,
            "as": "left" if each.as_left else "found",
        }
        for each in items
        if area in (None, plant[each.sensor].area)
    ]


def read_standings(site: Site) -> dict[str, Standing]:
    known: dict[str, dict[str, Any]] = defaultdict(dict)
    assessed = outputs.read_assessments(site.db, site.plant)
    for row in assessed.select(
        c for c in assessed.columns if c in ("sensor", *Standing._fields)
    ).to_dicts():
        known[row.pop("sensor")] = row
    # A sensor in its first hour has not been assessed yet.
    latest = dict(read_latest(site.history).select("sensor", "time_ms").rows())
    for tag, first_ms in (latest | reviews.first_readings_ms(site.db)).items():
        known[tag]["first_ms"] = first_ms
    for tag, others in outputs.read_verifies(site.db).items():
        known[tag]["verifies"] = others
    for alert in Choice().read(site.db):
        if alert.kind in ALERT_KINDS:
            known[alert.sensor].setdefault("alerts", {})[alert.kind] = alert.raised_ms
    return {tag: Standing(**fields) for tag, fields in known.items()}
