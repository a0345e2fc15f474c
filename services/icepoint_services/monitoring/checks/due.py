"""The technician's list."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import Any

from icepoint.drift.results import ALERT_KINDS
from icepoint.review.due import NOTHING, Standing, plan_checks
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
_JUDGED = Standing._fields[: Standing._fields.index("first_ms")]  # An assessment has these.


def list_due(
    site: Site,
    within_ms: int = DEFAULT_WITHIN_MS,
    area: str | None = None,
    *,
    most_per_area: int | None = None,
) -> list[dict[str, Any]]:
    """In the form of `due --json`."""
    plant, now = site.plant, now_ms()
    check_area(plant, area)
    with site.db.transaction(write=False):
        checks, standings = reviews.read_check_columns(site.db), read_standings(site)
    items = plan_checks(plant, read_findings(plant, checks), standings, now, within_ms)
    if most_per_area is not None:
        places = defaultdict[str, Iterator[int]](count)
        items = [each for each in items if next(places[plant[each.sensor].area]) < most_per_area]
    times = {due_ms: format_time(due_ms) for due_ms in {each.due_ms for each in items}}
    return [
        {
            "sensor": each.sensor,
            "area": plant[each.sensor].area,
            "description": plant[each.sensor].description,
            "due_at": times[each.due_ms],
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
    # A sensor in its first hour has not been assessed yet.
    firsts_ms = dict(read_latest(site.history).select("sensor", "time_ms").iter_rows())
    firsts_ms |= reviews.first_readings_ms(site.db)
    verifies = outputs.read_verifies(site.db)
    alerts: dict[str, dict[str, int]] = defaultdict(dict)
    for alert in Choice().read(site.db):
        if alert.kind in ALERT_KINDS:
            alerts[alert.sensor][alert.kind] = alert.raised_ms

    def standing(tag: str, *judged: Any) -> Standing:
        return Standing._make(
            (*judged, firsts_ms.get(tag), verifies.get(tag, ()), alerts.get(tag, NOTHING.alerts))
        )

    assessed = outputs.read_assessments(site.db, site.plant).select("sensor", *_JUDGED)
    standings = {row[0]: standing(*row) for row in assessed.iter_rows()}
    for tag in {*firsts_ms, *alerts}.difference(standings):
        standings[tag] = standing(tag, *NOTHING[: len(_JUDGED)])
    return standings
