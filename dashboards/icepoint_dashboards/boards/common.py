"""Panels and annotations that several dashboards have."""

from collections.abc import Mapping, Sequence

from icepoint import series
from icepoint_dashboards import influxql
from icepoint_dashboards.columns import CELSIUS, KELVIN, Column
from icepoint_dashboards.datasource import Json
from icepoint_dashboards.influxql import OF_SENSOR
from icepoint_dashboards.layout import annotation
from icepoint_dashboards.panels import DOTS, EXTREME, LIMIT, MAIN, Panel, chart, table

AS_OF = {"Time": Column("As of", {"unit": "dateTimeFromNow"})}
IS_NOW = "It shows the present, whatever the time range."
STANDING_CHECKS = f'{OF_SENSOR} AND "voided" = 0'

CHECKS = annotation(
    "Checks", "blue", series.CHECK, {"text": "verdict", "tags": "who"}, STANDING_CHECKS
)
CALIBRATIONS = annotation("Calibrations", "purple", series.CALIBRATION, {"text": "text"}, OF_SENSOR)
ALERTS = annotation(
    "Alerts", "red", series.ALERT, {"title": "event", "text": "text", "tags": "kind"}, OF_SENSOR
)

_BAND: dict[str, Json] = {"Error": MAIN, "Upper limit": LIMIT, "Lower limit": LIMIT}


def ranking(
    title: str,
    description: str,
    fields: Sequence[str],
    score: str,
    *,
    only: Mapping[str, str] | None = None,
    styles: Mapping[str, Column] | None = None,
) -> Panel:
    query = influxql.ranked(fields, score, only=only)
    description += f" At most {influxql.MAX_ROWS} are listed: pick an area to see more. {IS_NOW}"
    return table(title, description, query, fields, by="rank", styles=styles)


def sensor_now(title: str, description: str, fields: Sequence[str]) -> Panel:
    query = influxql.newest(fields, OF_SENSOR)
    shown = ["sensor", *fields, "Time"]
    return table(title, f"{description} {IS_NOW}", query, shown, styles=AS_OF)


def alert_log(title: str, description: str, where: str, *, subject: Column | None = None) -> Panel:
    fields = ["sensor", "kind", "event", "text", "who"]
    query = influxql.events(series.ALERT, fields, where)
    description += f" These are the newest {influxql.MAX_ROWS} in the time range."
    styles = {"sensor": subject} if subject else None
    return table(title, description, query, ["Time", *fields], styles=styles)


def spread(
    title: str,
    description: str,
    measurement: str,
    fields: Sequence[str],
    unit: str = CELSIUS,
    *,
    interval: str | None = None,
    bridge_ms: int | None = None,
) -> Panel:
    """The mean between the extremes, so that a spike shows however long the time range."""
    low, mean, high = fields
    lines = {"Mean": f'mean("{mean}")', "Highest": f'max("{high}")', "Lowest": f'min("{low}")'}
    return chart(
        title,
        description,
        [influxql.over_time(measurement, lines, OF_SENSOR)],
        unit,
        decimals=3,
        interval=interval,
        bridge_ms=bridge_ms,
        styles={"Mean": MAIN, "Highest": EXTREME, "Lowest": EXTREME},
    )


def error_in_service() -> Panel:
    lines = {
        "Error": 'mean("error_kelvin")',
        "Upper limit": 'mean("tolerance_kelvin")',
        "Lower limit": 'mean("tolerance_kelvin") * -1',
    }
    return chart(
        "Error in service",
        "Each finished day's error against the sensor's reference, fixed temperature or peers, "
        "inside its tolerance at that day's mean temperature. Peers show change, not absolute "
        "error. A sensor with none of the three has no error here.",
        [influxql.over_time(series.DAILY, lines, OF_SENSOR)],
        KELVIN,
        decimals=3,
        interval="1d",
        styles=_BAND,
    )


def error_at_checks(title: str, description: str, field: str, where: str) -> Panel:
    query = (
        f'SELECT "{field}" AS "Error", "tolerance_kelvin" AS "Upper limit", '
        f'"tolerance_kelvin" * -1 AS "Lower limit" FROM "{series.CHECK}" '
        f"WHERE {where} AND $timeFilter"
    )
    styles = _BAND | {"Error": MAIN | DOTS}
    return chart(title, description, [query], KELVIN, decimals=3, styles=styles)
