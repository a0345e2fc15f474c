"""Which sensors are moving, how fast, and when they will be out."""

from icepoint.series import DAILY, HOURLY, STATUS
from icepoint_dashboards.boards.common import ranking
from icepoint_dashboards.columns import CELSIUS, KELVIN
from icepoint_dashboards.datasource import Json
from icepoint_dashboards.influxql import IN_AREA, IN_GROUP, over_time, tag_values
from icepoint_dashboards.layout import AREA, dashboard, variable
from icepoint_dashboards.panels import chart


def drift() -> Json:
    used = ranking(
        "Nearest their tolerance",
        "Sensors by the share of their tolerance that their error uses.",
        [
            *("sensor", "area", "group", "verdict", "tolerance_used", "error_kelvin"),
            *("uncertainty_kelvin", "tolerance_kelvin", "evidence", "pattern", "cause"),
        ],
        '"tolerance_used"',
    )
    rates = ranking(
        "Fastest",
        "Sensors by their rate of drift, up or down, with its 90 % interval. A rate whose interval "
        "spans zero may be noise. A step has no rate.",
        [
            *("sensor", "drift_kelvin_per_year", "drift_low_kelvin_per_year"),
            *("drift_high_kelvin_per_year", "pattern"),
        ],
        'abs("drift_kelvin_per_year")',
    )
    forecasts = ranking(
        "Forecasts",
        "When each steadily drifting sensor is expected to leave its tolerance, soonest first, "
        "with a 90 % interval.",
        ["sensor", "days_to_limit", "forecast_ms", "forecast_early_ms", "forecast_late_ms"],
        '"days_to_limit" * -1',
    )
    errors = chart(
        "Group $group: error",
        "Each member's daily error. The one that parts from the rest is the one that moves.",
        [over_time(DAILY, {"error": 'mean("error_kelvin")'}, IN_GROUP, by="sensor")],
        KELVIN,
        decimals=3,
        alias="$tag_sensor",
        interval="1d",
    )
    temperatures = chart(
        "Group $group: temperature",
        "Each member's hourly mean. What all of them do together is the process.",
        [over_time(HOURLY, {"mean": 'mean("mean_celsius")'}, IN_GROUP, by="sensor")],
        CELSIUS,
        decimals=3,
        alias="$tag_sensor",
        interval="1h",
    )
    return dashboard(
        "drift",
        "Drift",
        "Rankings, rates and forecasts, and a group of peers side by side.",
        [(9, [used]), (9, [errors, temperatures]), (9, [rates, forecasts])],
        variables=[AREA, variable("group", tag_values(STATUS, "group", IN_AREA))],
        span="180d",
        refresh="5m",
    )
