"""What the pages show and the API returns: filtered, counted and paged here, in JSON's terms."""

from typing import Any, Literal

import polars as pl
from pydantic import BaseModel, Field

from icepoint.alerts import NODE_PREFIX, SEVERITY, kind_name
from icepoint.plant import Sensor
from icepoint.series import MAX_NAME_CHARS, VERDICT_CODES
from icepoint.stability import judge_stability
from icepoint.times import DAY_MS, format_time
from icepoint_services.config.clock import now_ms
from icepoint_services.monitoring.alerts import listing
from icepoint_services.monitoring.checks import capture, records
from icepoint_services.monitoring.status import read_counts, status_objects, worst_first
from icepoint_services.plant.site import Site
from icepoint_services.plant.warnings import date_warnings, record_warnings
from icepoint_services.storage import captures, set_aside
from icepoint_services.storage.alerts.queries import Choice
from icepoint_services.storage.checks import read_checks
from icepoint_services.tools.reports.evidence import NEEDS_ATTENTION, count_verdicts
from icepoint_services.web.reasons import reasons

Json = dict[str, Any]

MOST_AREAS = 500
_MOST_PEERS = 20
_MOST_CHECKS = 1000
# A search finds an alert by the API's name for its kind, and by the words on the page.
_KIND_WORDS = {kind: f"{kind} {kind_name(kind)}" for kind in SEVERITY}


class Page(BaseModel):
    offset: int = Field(default=0, ge=0, le=10**9)
    limit: int = Field(default=100, ge=1, le=1000)


class SensorQuery(Page):
    search: str = Field(default="", max_length=MAX_NAME_CHARS)
    area: str | None = Field(default=None, max_length=MAX_NAME_CHARS)
    show: Literal[
        "all", "attention", "out-of-tolerance", "drifting", "unverified", "in-tolerance"
    ] = "all"


class AlertQuery(Page):
    sensor: str | None = Field(default=None, max_length=MAX_NAME_CHARS)
    show: Literal["open", "active", "all"] = "open"


def sensors(status: pl.DataFrame, query: SensorQuery) -> Json:
    """A page of sensors, worst first. `areas` counts the whole plant, and `counts` the search."""
    areas = count_verdicts(status.group_by("area")).sort(pl.col("attention") == 0, "area")
    if query.area is not None:
        status = status.filter(area=query.area)
    if words := query.search.lower().split():
        kinds = pl.col("alerts").list.eval(pl.element().replace(_KIND_WORDS)).list.join(" ")
        columns = "sensor", "description", "area", "group", "node", kinds
        text = pl.concat_str(columns, separator=" ", ignore_nulls=True).str.to_lowercase()
        status = status.filter(text.str.contains(word, literal=True) for word in words)
    counts = {"all": len(status), "attention": status.select(NEEDS_ATTENTION.sum()).item()}
    counts |= dict.fromkeys(VERDICT_CODES, 0) | dict(
        status["verdict"].drop_nulls().value_counts().rows()
    )
    if query.show != "all":
        attention = query.show == "attention"
        status = status.filter(NEEDS_ATTENTION if attention else pl.col("verdict") == query.show)
    return {
        "total": len(status),
        "counts": counts,
        "areas": areas.head(MOST_AREAS).to_dicts(),
        "sensors": status_objects(worst_first(status, query.offset, query.limit)),
    }


def sensor(site: Site, status: pl.DataFrame, listed: Sensor) -> Json:
    grounds = reasons(site.db, listed.tag)
    others = [listed.reference_sensor, *(tag for each in grounds for tag in each["others"])]
    is_peer = pl.col("sensor").is_in(others) & (pl.col("input") != "process")
    if listed.group:
        is_peer |= (pl.col("group") == listed.group) & (pl.col("sensor") != listed.tag)
    made = read_checks(site.db, [listed.tag])[listed.tag]
    criteria = {} if listed.is_process else judge_stability(listed, made)
    return {
        "status": status_objects(status.filter(sensor=listed.tag))[0],
        "reasons": grounds,
        "warnings": [
            *record_warnings(site, listed.tag),
            *date_warnings(listed, now_ms() // DAY_MS * DAY_MS),
        ],
        "curve": listed.curve.text,
        "lead_ohms": listed.lead_ohms_at(now_ms()),
        "span_celsius": listed.span_at(now_ms())
        if listed.is_loop and listed.input == "milliamp"
        else None,
        "matched": listed.matched,
        "deadband_kelvin": listed.deadband_kelvin,
        "formerly": listed.formerly,
        "reference_sensor": listed.reference_sensor or None,
        "reference_celsius": listed.reference_celsius,
        "criteria": {
            name: {"verdict": each.verdict, "reason": each.reason}
            for name, each in criteria.items()
        },
        "checks": records.list_checks(site, listed.tag)[-_MOST_CHECKS:],
        "calibrations": [
            {
                "valid_from": format_time(each.valid_from_ms),
                "curve": each.curve.text,
                "serial": each.serial,
                "certificate": each.certificate,
                "uncertainty_kelvin": each.uncertainty_kelvin,
                "valid_to": each.valid_to_ms and format_time(each.valid_to_ms),
                "in_force": each is listed.calibration_at(now_ms()),
            }
            for each in listed.calibrations
        ],
        "peers": status_objects(worst_first(status.filter(is_peer), 0, _MOST_PEERS).sort("sensor")),
    }


def alerts(site: Site, status: pl.DataFrame, query: AlertQuery) -> Json:
    """Those that wait for someone first, the critical among them first, and then the newest."""
    subjects = []
    if query.sensor is not None:
        nodes = status.filter(sensor=query.sensor)["node"].drop_nulls()
        subjects = [query.sensor, *(NODE_PREFIX + node for node in nodes)]
    chosen = Choice(query.show, subjects or None)
    rows = chosen.read(site.db, query.limit, query.offset, urgent=True)
    total = sum(count for *_, count in chosen.count(site.db))
    return {"total": total, "alerts": listing.describe(site, rows)}


def alert(site: Site, alert_id: int) -> Json:
    return listing.describe(site, Choice("all", ids=[alert_id]).read(site.db))[0]


def latest_capture(site: Site, tag: str) -> Json | None:
    if (row := captures.latest(site.db, tag)) is None:
        return None
    progress = capture.advance(site, row.id)
    return {
        "sensor": tag,
        "reference_celsius": row.reference_celsius,
        "outcome": progress.outcome or "waiting",
        "reason": progress.reason,
        "under_check": progress.release_ms > now_ms(),
        "under_check_until": format_time(progress.release_ms),
        "check": progress.check_id and records.get_check(site, progress.check_id),
    }


def intake(site: Site) -> Json:
    """The fates of all readings, and what was set aside."""
    summary: Json = set_aside.summary(site.db)
    for entry in (*summary["unknown"], *summary["newest"]):
        for name in [name for name in entry if name.endswith("_ms")]:
            time_ms = entry.pop(name)
            key = "time" if name == "time_ms" else name.removesuffix("_ms") + "_at"
            entry[key] = time_ms and format_time(time_ms)
    return {"counts": read_counts(site), **summary}
