"""One sensor: where an alert leads."""

from icepoint.series import READING
from icepoint.times import MINUTE_MS
from icepoint_dashboards.boards import common
from icepoint_dashboards.datasource import Json
from icepoint_dashboards.influxql import OF_SENSOR
from icepoint_dashboards.layout import AREA, SENSOR, dashboard

# Zoomed in, most intervals fall between two readings.
_BRIDGE_MS = 30 * MINUTE_MS


def sensor() -> Json:
    now = common.sensor_now(
        "Now",
        "The latest reading, and what the service makes of it. A bad reading has no temperature.",
        ["area", "description", "celsius", "ohms", "age_s", "health", "verdict", "alerts", "group"],
    )
    evidence = common.sensor_now(
        "Evidence",
        "What the verdict rests on. The error is what Icepoint reports less the truth.",
        [
            *("evidence", "evidence_age_s", "error_kelvin", "uncertainty_kelvin"),
            *("tolerance_kelvin", "tolerance_used", "drift_kelvin_per_year", "pattern"),
            "forecast_ms",
        ],
    )
    temperature = common.spread(
        "Temperature",
        "The mean and the extremes of each interval. Gaps of under 30 minutes are bridged.",
        READING,
        ["celsius"] * 3,
        bridge_ms=_BRIDGE_MS,
    )
    resistance = common.spread(
        "Resistance",
        "As the node read it, leads included. Open and shorted readings show here only.",
        READING,
        ["ohms"] * 3,
        "suffix: Ω",
        bridge_ms=_BRIDGE_MS,
    )
    checks = common.error_at_checks(
        "Error at reference checks",
        "Each check's error on the calibration in force, inside the tolerance at its reference "
        "temperature. Voided checks are left out.",
        "error_kelvin",
        common.STANDING_CHECKS,
    )
    log = common.alert_log("Alert log", "Each alert says what was seen and what to do.", OF_SENSOR)
    return dashboard(
        "sensor",
        "Sensor",
        "One sensor's readings, error, checks, calibrations and alerts.",
        [
            (3, [now]),
            (3, [evidence]),
            (9, [temperature, common.error_in_service()]),
            (9, [resistance, checks]),
            (8, [log]),
        ],
        variables=[AREA, SENSOR],
        annotations=[common.CHECKS, common.CALIBRATIONS, common.ALERTS],
        span="30d",
        refresh="5m",
    )
