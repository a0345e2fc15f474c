"""The checks that are due and the fleet's stability, as points."""

from datetime import datetime

import polars as pl

from icepoint import series
from icepoint.times import to_ms
from icepoint_services.delivery.influxdb.points import NO_AREA
from icepoint_services.delivery.influxdb.standing import Points, points_of
from icepoint_services.delivery.influxdb.wall import PLACE_TAGS, places_for, with_places
from icepoint_services.plant.site import Site

MEASUREMENTS = (series.DUE, series.FLEET)
_FLEET_FIELDS = (
    *("sensors", "checks", "in_tolerance_share", "in_tolerance_low", "in_tolerance_high"),
    *("drift_kelvin_per_year", "drift_low_kelvin_per_year", "drift_high_kelvin_per_year"),
    *("interval_days", "summary"),
)


def plan(site: Site) -> Points:
    return _due(site) | _fleet(site)


def _due(site: Site) -> Points:
    from icepoint_services.monitoring.checks.due import list_due

    places = places_for(len({each.area for each in site.plant.sensors}))
    rows = [
        {
            "instance": site.config.instance,
            "area": each["area"] or NO_AREA,
            "sensor": each["sensor"],
            "rank": -place,
            "due_ms": to_ms(datetime.fromisoformat(each["due_at"])),
            "overdue": each["overdue"],
            "reason": each["reason"],
            "verifies": len(each["verifies"]),
        }
        for place, each in enumerate(list_due(site, most_per_area=places))
    ]
    if not rows:
        return {}
    frame = with_places(pl.DataFrame(rows))
    return points_of(
        series.DUE, frame, PLACE_TAGS, [c for c in frame.columns if c not in PLACE_TAGS]
    )


def _fleet(site: Site) -> Points:
    # It brings SciPy, which a service without InfluxDB is spared.
    from icepoint_services.monitoring.checks.fleet import review_fleet

    rows = [
        {"instance": site.config.instance, "by": by, "name": each["name"] or "none"}
        | {name: each[name] for name in _FLEET_FIELDS}
        for by in ("model", "area", "curve")
        for each in review_fleet(site, by)
    ]
    if not rows:
        return {}
    frame = pl.DataFrame(rows, infer_schema_length=None)
    return points_of(series.FLEET, frame, ("instance", "by", "name"), _FLEET_FIELDS)
