"""What Icepoint knows, as InfluxDB's points. docs/series.md lists the fields."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

import polars as pl

from icepoint import series
from icepoint.alerts import ALARMS, NODE_PREFIX, SEVERITY
from icepoint.plant import Plant
from icepoint.readings import QUALITY_TEXTS
from icepoint.rollups import MICRO
from icepoint.times import DAY_MS, EARLIEST_MS
from icepoint_services.delivery.influxdb.lines import to_lines
from icepoint_services.monitoring.alerts.subjects import members
from icepoint_services.monitoring.checks.records import describe_checks
from icepoint_services.plant.site import Site
from icepoint_services.plant.snapshots import describe_calibration
from icepoint_services.plant.table import plant_table, with_own_units
from icepoint_services.storage.alerts.queries import Event
from icepoint_services.storage.checks import Recorded
from icepoint_services.storage.frames import look_up
from icepoint_services.storage.latest import read_latest
from icepoint_services.storage.rollups import Period

# Beside its checks and alerts, what a correction drops of a sensor and sends again whole.
REDONE = (series.CALIBRATION,)

# Dashboards filter by area, and in InfluxDB 3 no pattern matches a tag that was never written.
NO_AREA = "none"
_SENSOR_TAGS = ("sensor", "area")
_QUALITIES = pl.Series(
    [QUALITY_TEXTS.get(code) for code in range(256)],
    dtype=pl.Enum(list(dict.fromkeys(QUALITY_TEXTS.values()))),
)
_STATUS_FIELDS = (
    *("value", "input"),
    *("celsius", "ohms", "age_s", "verdict", "verdict_code", "health", "health_code"),
    *("evidence", "evidence_age_s", "error_kelvin", "uncertainty_kelvin", "tolerance_kelvin"),
    *("tolerance_used", "drift_kelvin_per_year", "days_to_limit", "forecast_ms"),
    *("forecast_early_ms", "forecast_late_ms", "pattern", "cause", "next_check_days"),
    *(
        "drift_low_kelvin_per_year",
        "drift_high_kelvin_per_year",
        "concern",
        "alerts",
        "description",
    ),
    *("e1137", "e879_short", "e879_long", "low_celsius", "high_celsius", *ALARMS),
    *("reading_ms", "forecast_from_ms", "forecast_kelvin"),
)
# Absent fields are not "no": a query for the last one would find an older answer. So these texts
# are always written, and a figure counts only if it is in the sensor's newest point.
_STATUS_TEXTS = ("pattern", "cause", "e1137", "e879_short", "e879_long", "alerts")


def readings(frame: pl.DataFrame) -> bytes:
    frame = frame.with_columns(
        celsius=(pl.col("microcelsius") / MICRO).round(6),
        quality=_QUALITIES.gather(frame["quality"]),
    )
    fields = ["ohms", "celsius", "quality"]
    if frame["value"].is_not_null().any():
        implied = pl.when(pl.col("value").is_not_null(), pl.col("ohms").is_not_null()).then(True)
        frame, fields = frame.with_columns(ohms_implied=implied), [*fields, "value", "ohms_implied"]
    return to_lines(series.READING, frame, _SENSOR_TAGS, fields)


def in_present_areas(plant: Plant, readings: pl.DataFrame) -> pl.DataFrame:
    """A stored reading has the area that its sensor had then."""
    areas = plant_table(plant).select("sensor", "area")
    return readings.update(areas, on="sensor")


def as_shown(plant: Plant, status: pl.DataFrame, now_ms: int) -> pl.DataFrame:
    """The rows of `read_status`, with the columns that only InfluxDB is sent."""
    # InfluxQL ranks by one number only, so the order of `icepoint status` is folded into one.
    limit = pl.col("alarm_limit") * series.HEALTH_CODES["failure"]
    used = pl.col("tolerance_used").fill_null(0)
    concern = (
        100 * pl.max_horizontal("health_code", limit)
        + 10 * pl.col("verdict_code").fill_null(0)
        + 10 * used / (1 + used)
        + 1e-12 * pl.col("places_after")
    )
    has_forecast = pl.col("forecast_ms").is_not_null()
    status = status.with_columns(
        places_after=_by_name(plant).gather(look_up(status["sensor"], plant.index))
    )
    status = status.with_columns(pl.col("alerts").list.join(", ").replace("", None))
    return status.with_columns(
        pl.col(_STATUS_TEXTS).fill_null("none"),
        area=pl.col("area").replace("", NO_AREA),
        concern=concern,
        reading_ms="time_ms",
        time_ms=pl.lit(now_ms, pl.Int64),
        days_to_limit=(pl.col("forecast_ms") - now_ms) / DAY_MS,
        forecast_from_ms=pl.when(has_forecast).then(pl.col("evidence_ms").fill_null(now_ms)),
        forecast_kelvin=pl.when(has_forecast).then(
            pl.col("tolerance_kelvin") * pl.col("drift_kelvin_per_year").sign()
        ),
    )


def status(shown: pl.DataFrame) -> bytes:
    return to_lines(series.STATUS, shown, (*_SENSOR_TAGS, "group"), _STATUS_FIELDS)


def heartbeat(instance: str, figures: Mapping[str, float], now_ms: int) -> bytes:
    figures = {**figures, "shown": 1, "written_ms": now_ms}
    frame = pl.DataFrame({"instance": instance, "time_ms": now_ms, **figures})
    return to_lines(series.HEARTBEAT, frame, ["instance"], list(figures))


def rollups(plant: Plant, period: Period, frame: pl.DataFrame) -> bytes:
    listed = plant_table(plant).select("sensor", "area", "group", "low_celsius", "high_celsius")
    frame = with_own_units(plant, frame).join(listed, on="sensor")
    frame = frame.join(_tolerances(plant), on="sensor", how="left").with_columns(
        tolerance_kelvin=pl.col("base_kelvin") + pl.col("per_kelvin") * pl.col("mean_celsius").abs()
    )
    fields = (
        *("min_celsius", "mean_celsius", "max_celsius", "count", "bad"),
        *("error_kelvin", "tolerance_kelvin", "low_celsius", "high_celsius"),
        *(name for name in frame.columns if name.endswith("_value")),
    )
    measurement = series.HOURLY if period == "hourly" else series.DAILY
    return to_lines(measurement, frame, (*_SENSOR_TAGS, "group"), fields)


def checks(site: Site, rows: Sequence[Recorded]) -> bytes:
    """The check's id is a tag, because two checks of a sensor may have the same time."""
    points = []
    for row, check in zip(rows, describe_checks(site, rows), strict=True):
        points.append(
            check
            | {"area": _area(site.plant, row.sensor), "check": str(row.id)}
            | {"time_ms": row.time_ms, "voided": row.voided_ms is not None}
            | {"verdict": check["verdict"] or "none"}
        )
    fields = (
        *("reference_celsius", "ohms", "error_kelvin", "nominal_error_kelvin", "tolerance_kelvin"),
        *("uncertainty_kelvin", "verdict", "voided", "who", "note"),
    )
    return _from_dicts(series.CHECK, points, (*_SENSOR_TAGS, "check"), fields)


def alert_events(site: Site, rows: Sequence[Event]) -> bytes:
    """An event of a node is written for each area in which it has a sensor."""
    plant, areas, behind = site.plant, {}, b""
    if of_nodes := {row.sensor: row.time_ms for row in rows if row.sensor.startswith(NODE_PREFIX)}:
        sensors = plant_table(plant).select("sensor", pl.col("area").replace("", NO_AREA))
        pairs = members(read_latest(site.history), of_nodes).join(sensors, on="sensor")
        areas = dict(pairs.group_by("subject").agg(pl.col("area").unique()).iter_rows())
        time_ms = pl.col("subject").replace_strict(of_nodes, return_dtype=pl.Int64)
        behind = node_members(pairs.with_columns(time_ms=time_ms))
    points = [
        row._asdict() | {"area": area, "severity": SEVERITY.get(row.kind, "info")}
        for row in rows
        for area in areas.get(row.sensor) or [_area(plant, row.sensor) or NO_AREA]
    ]
    tags = (*_SENSOR_TAGS, "kind", "event")
    return behind + _from_dicts(series.ALERT, points, tags, ("alert", "severity", "who", "text"))


def node_members(pairs: pl.DataFrame) -> bytes:
    """By these a sensor's page finds the alerts of its node, which is the `subject`."""
    return to_lines(series.MEMBER, pairs.with_columns(member=1), ("sensor", "subject"), ["member"])


def calibrations(plant: Plant, tags: Collection[str] | None = None) -> bytes:
    points = [
        {"sensor": sensor.tag, "area": sensor.area, "text": describe_calibration(each)}
        | {"time_ms": max(each.valid_from_ms, EARLIEST_MS)}
        for sensor in (plant.sensors if tags is None else [plant[t] for t in tags if t in plant])
        for each in sensor.calibrations
    ]
    return _from_dicts(series.CALIBRATION, points, _SENSOR_TAGS, ["text"])


@lru_cache(maxsize=1)
def _by_name(plant: Plant) -> pl.Series:
    """How many tags follow each one. For breaking ties, with TT-2 before TT-100."""
    keys = [re.sub(r"\d+", lambda n: n[0].zfill(20), each.tag) for each in plant.sensors]
    return pl.Series(keys, dtype=pl.String).rank("ordinal", descending=True) - 1


@lru_cache(maxsize=1)
def _tolerances(plant: Plant) -> pl.DataFrame:
    rows = [
        (each.tag, each.tolerance.base_kelvin, each.tolerance.per_kelvin)
        for each in plant.sensors
        if each.tolerance
    ]
    schema = {"sensor": pl.String, "base_kelvin": pl.Float64, "per_kelvin": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row")


def _area(plant: Plant, tag: str) -> str:
    return plant[tag].area if tag in plant else ""


def _from_dicts(
    measurement: str,
    points: Sequence[Mapping[str, object]],
    tags: Sequence[str],
    fields: Sequence[str],
) -> bytes:
    if not points:
        return b""
    return to_lines(measurement, pl.DataFrame(points, infer_schema_length=None), tags, fields)
