"""Watching the whole plant."""

from icepoint.series import HEALTH_CODES, VERDICT_CODES
from icepoint_dashboards.boards.common import IS_NOW, alert_log, ranking
from icepoint_dashboards.columns import Column, alarming, link
from icepoint_dashboards.datasource import Json
from icepoint_dashboards.influxql import IN_AREA, NOW_MINUTES, count_codes, count_flag
from icepoint_dashboards.layout import AREA, dashboard
from icepoint_dashboards.panels import counts, table
from icepoint_dashboards.rules import SENSOR_RULES

_VERDICT_COLOURS = {"Out of tolerance": "red", "Drifting": "orange"}
_HEALTH_COLOURS = {
    "Failure": "red",
    "Out of specification": "red",
    "Maintenance required": "orange",
}


def _worst_first(codes: dict[str, int]) -> dict[str, int]:
    return {name.replace("-", " ").capitalize(): codes[name] for name in reversed(codes)}


def overview() -> Json:
    verdicts = _worst_first(VERDICT_CODES)
    by_verdict = counts(
        "Verdicts",
        "Is the temperature that each sensor reports right? Unverified means that nothing is there "
        f"to compare it with. A sensor with no status for {NOW_MINUTES} minutes, as when its "
        f"service is down, is not counted. {IS_NOW}",
        [count_codes("verdict_code", verdicts)],
        _VERDICT_COLOURS,
    )
    by_health = counts(
        "Health",
        f"The state of each instrument, after NAMUR NE 107. {IS_NOW}",
        [count_codes("health_code", _worst_first(HEALTH_CODES))],
        _HEALTH_COLOURS,
    )
    alarms = counts(
        "Sensors in alarm",
        f"Sensors with an open alert that is neither shelved nor out of service. {IS_NOW}",
        [count_flag(rule.title, rule.field) for rule in SENSOR_RULES],
        {rule.title: "red" if rule.severity == "critical" else "orange" for rule in SENSOR_RULES},
    )
    worst = ranking(
        "Worst first",
        "Failures and process alarms, then verdicts, then the share of tolerance used. Click a "
        "sensor to open it.",
        [
            *("sensor", "area", "description", "celsius", "age_s", "health", "verdict"),
            *("alerts", "error_kelvin", "tolerance_kelvin", "tolerance_used", "evidence"),
        ],
        '"concern"',
    )
    areas = table(
        "Areas",
        f"Verdicts in each area. Click one to show it alone. {IS_NOW}",
        count_codes("verdict_code", verdicts, by_area=True),
        ["area", *verdicts],
        by="Out of tolerance",
        styles={name: Column(name) for name in verdicts}
        | {name: alarming(name, colour) for name, colour in _VERDICT_COLOURS.items()}
        | {"area": link("Area", "Show only this area", "overview", "area")},
    )
    log = alert_log(
        "Alert log",
        "What was raised, cleared, acknowledged and shelved. Alerts about nodes and the service "
        "are in the area 'none'.",
        IN_AREA,
        # Not a link, for the subject may be a node.
        subject=Column("Subject", {"custom.width": 170}),
    )
    return dashboard(
        "overview",
        "Plant overview",
        "Which sensors can be trusted now, worst first.",
        [(4, [by_verdict, alarms]), (4, [by_health]), (14, [worst]), (9, [log]), (8, [areas])],
        variables=[AREA],
        span="24h",
        refresh="1m",
    )
