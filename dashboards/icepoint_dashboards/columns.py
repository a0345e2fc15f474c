"""How each field of docs/series.md looks in a table: its title, unit and colours."""

from dataclasses import dataclass, field

from icepoint_dashboards.datasource import Json

CELSIUS, KELVIN = "celsius", "kelvin"
_PER_YEAR, _DATE = "suffix: K/year", "time:YYYY-MM-DD"
_ALL_AREAS = "var-area=%24__all"
_CELL = "${__value.text:percentencode}"


@dataclass(frozen=True)
class Column:
    title: str
    style: Json = field(default_factory=dict)  # Grafana's field properties, by id.


def steps(colour: str, from_value: float) -> Json:
    """Plain text below `from_value`: colour is kept for the abnormal."""
    return {
        "mode": "absolute",
        "steps": [{"color": "text", "value": None}, {"color": colour, "value": from_value}],
    }


def _figure(title: str, unit: str, decimals: int = 3) -> Column:
    return Column(title, {"unit": unit, "decimals": decimals})


def _mapped(title: str, results: Json) -> Column:
    mappings = [{"type": "value", "options": results}]
    return Column(title, {"mappings": mappings, "custom.cellOptions": {"type": "color-text"}})


def _words(title: str, *, red: str = "", orange: str = "") -> Column:
    colours = dict.fromkeys(red.split(), "red") | dict.fromkeys(orange.split(), "orange")
    results = {word: {"color": colour} for word, colour in colours.items()}
    return _mapped(title, results | {"none": {"text": "-"}})


def _yes_no(title: str) -> Column:
    return _mapped(title, {"1": {"text": "yes"}, "0": {"text": "NO", "color": "red"}})


def alarming(title: str, colour: str, **style: object) -> Column:
    """A figure that takes its colour from 1 up."""
    cell = {"thresholds": steps(colour, 1), "custom.cellOptions": {"type": "color-text"}}
    return Column(title, cell | style)


def link(title: str, tip: str, board: str, variable: str) -> Column:
    others = "" if variable == "area" else f"{_ALL_AREAS}&"
    url = f"/d/icepoint-{board}?{others}var-{variable}={_CELL}"
    return Column(title, {"links": [{"title": tip, "url": url}]})


COLUMNS = {
    "Time": Column("Time", {"custom.width": 180}),
    "sensor": link("Sensor", "Open this sensor", "sensor", "sensor"),
    "group": link("Group", "Show this group side by side", "drift", "group"),
    "area": Column("Area"),
    "description": Column("Description"),
    "celsius": _figure("Temperature", CELSIUS),
    "ohms": _figure("Resistance", "suffix: Ω", 4),
    "age_s": _figure("Reading's age", "s", 0),
    "health": _words(
        "Health", red="failure out-of-specification", orange="maintenance-required function-check"
    ),
    "verdict": _words("Verdict", red="out-of-tolerance fail", orange="drifting"),
    "alerts": _words("Open alerts"),
    "evidence": _words("Evidence"),
    "evidence_age_s": _figure("Evidence's age", "s", 0),
    "error_kelvin": _figure("Error", KELVIN),
    "nominal_error_kelvin": _figure("Error, nominal curve", KELVIN),
    "uncertainty_kelvin": _figure("Uncertainty (k = 2)", KELVIN),
    "tolerance_kelvin": _figure("Tolerance", KELVIN),
    "tolerance_used": alarming("Tolerance used", "red", unit="percentunit", decimals=0),
    "drift_kelvin_per_year": _figure("Rate", _PER_YEAR),
    "drift_low_kelvin_per_year": _figure("Rate, 5 %", _PER_YEAR),
    "drift_high_kelvin_per_year": _figure("Rate, 95 %", _PER_YEAR),
    "pattern": _words("Pattern"),
    "cause": _words("Cause"),
    "days_to_limit": _figure("Days left", "none", 0),
    "forecast_ms": Column("Leaves tolerance", {"unit": _DATE}),
    "forecast_early_ms": Column("Earliest (5 %)", {"unit": _DATE}),
    "forecast_late_ms": Column("Latest (95 %)", {"unit": _DATE}),
    "next_check_days": _figure("Check every", "suffix: days", 0),
    "e1137": _words("E1137 four weeks", red="fail"),
    "e879_short": _words("E879 short term", red="fail"),
    "e879_long": _words("E879 long term", red="fail"),
    "reference_celsius": _figure("Reference", CELSIUS),
    "who": Column("By", {"custom.width": 110}),
    "note": Column("Note"),
    "kind": Column("Kind", {"custom.width": 140}),
    "event": Column("Event", {"custom.width": 130}),
    "text": Column("Text", {"custom.minWidth": 600, "custom.inspect": True}),
    "instance": Column("Instance"),
    "healthy": _yes_no("Healthy"),
    "broker_connected": _yes_no("Subscribed"),
    "sensors": _figure("Sensors", "locale", 0),
    "stored": _figure("Stored", "locale", 0),
    "duplicate": _figure("Duplicate", "locale", 0),
    "set_aside": _figure("Set aside", "locale", 0),
    "discarded": alarming("Discarded", "orange", unit="locale"),
    "missed_messages": alarming("Missed messages", "orange", unit="locale"),
    "influxdb_rejected": alarming("Refused by InfluxDB", "orange", unit="locale"),
}
