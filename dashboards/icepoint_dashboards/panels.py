"""The three kinds of panel in use, with what grafanalib 0.7 leaves out of each."""

from collections.abc import Mapping, Sequence
from typing import Any

from grafanalib import core
from grafanalib.influxdb import InfluxDBTarget

from icepoint_dashboards.columns import COLUMNS, Column, steps
from icepoint_dashboards.datasource import REFERENCE, Json

Panel = Any  # grafanalib has no types.

_PLAIN = {"mode": "absolute", "steps": [{"color": "text", "value": None}]}
_FAINT = {"mode": "fixed", "fixedColor": "#8e8e8e"}
MAIN: Json = {"color": {"mode": "fixed", "fixedColor": "blue"}, "custom.lineWidth": 2}
EXTREME: Json = {"color": _FAINT, "custom.showPoints": "never"}
LIMIT: Json = {
    "color": {"mode": "fixed", "fixedColor": "red"},
    "custom.lineStyle": {"fill": "dash", "dash": [10, 10]},
}
DOTS: Json = {"custom.drawStyle": "points", "custom.showPoints": "always", "custom.pointSize": 8}


def target(query: str, form: str, alias: str = "", ref_id: str = "A") -> Any:
    return InfluxDBTarget(alias, form, REFERENCE, query=query, refId=ref_id)


def counts(
    title: str, description: str, queries: Sequence[str], colours: Mapping[str, str]
) -> Panel:
    """A row of numbers. Those named in `colours` take theirs when they are above zero."""
    return core.Stat(
        title=title,
        description=description,
        dataSource=REFERENCE,
        targets=_series(queries, "$col"),
        reduceCalc="lastNotNull",
        format="locale",
        graphMode="none",
        textMode="value_and_name",
        noValue="No status: see Pipeline health",
        color={"mode": "thresholds"},
        thresholds=_PLAIN["steps"],
        overrides=_overrides({name: {"thresholds": steps(c, 1)} for name, c in colours.items()}),
        extraJson={
            "options": {"showPercentChange": False, "wideLayout": True}
            | {"percentChangeColorMode": "standard"}
        },
    )


def table(
    title: str,
    description: str,
    query: str,
    fields: Sequence[str],
    *,
    by: str = "",
    styles: Mapping[str, Column] | None = None,
) -> Panel:
    """Show `fields` in this order, with the highest of the query's column `by` first."""
    known = COLUMNS | dict(styles or {})
    shown = {name: known[name] for name in fields}
    # top() picks the right rows, but gives them in order of time.
    sort = [{"id": "sortBy", "options": {"sort": [{"field": by, "desc": True}]}}] if by else []
    organize = {
        "excludeByName": {name: True for name in ("Time", "rank", "concern") if name not in shown},
        "indexByName": {name: place for place, name in enumerate(shown)},
        "renameByName": {name: column.title for name, column in shown.items()},
    }
    cells = {"align": "auto", "cellOptions": {"type": "auto"}, "inspect": False, "minWidth": 110}
    # The base class, because grafanalib's Table writes the layout of Grafana 8.
    return core.Panel(
        title=title,
        description=description,
        dataSource=REFERENCE,
        targets=[target(query, "table")],
        transformations=[*sort, {"id": "organize", "options": organize}],
        thresholds=_PLAIN["steps"],
    ).panel_json(
        {
            "type": "table",
            "options": {"frameIndex": 0, "showHeader": True, "cellHeight": "sm"},
            "fieldConfig": {
                "defaults": {"color": {"mode": "thresholds"}, "custom": cells, "noValue": "-"},
                "overrides": _overrides({each.title: each.style for each in shown.values()}),
            },
        }
    )


def chart(
    title: str,
    description: str,
    queries: Sequence[str],
    unit: str,
    *,
    decimals: int | None = None,
    alias: str = "$col",
    interval: str | None = None,
    bridge_ms: int | None = None,
    styles: Mapping[str, Json] | None = None,
) -> Panel:
    """Lines break at an empty interval, unless the gap is shorter than `bridge_ms`."""
    return core.TimeSeries(
        title=title,
        description=description,
        dataSource=REFERENCE,
        targets=_series(queries, alias),
        unit=unit,
        valueDecimals=decimals,
        interval=interval,
        maxDataPoints=1000,
        tooltipMode="multi",
        stacking={"mode": "none"},
        thresholds=_PLAIN["steps"],
        overrides=_overrides(styles or {}),
        extraJson={
            "options": {"legend": {"showLegend": True}},
            "fieldConfig": {"defaults": {"custom": {"spanNulls": bridge_ms or False}}},
        },
    )


def _series(queries: Sequence[str], alias: str) -> list[Any]:
    return [target(q, "time_series", alias, chr(ord("A") + n)) for n, q in enumerate(queries)]


def _overrides(styles: Mapping[str, Json]) -> list[Json]:
    return [
        {
            "matcher": {"id": "byName", "options": name},
            "properties": [{"id": key, "value": value} for key, value in style.items()],
        }
        for name, style in styles.items()
        if style
    ]
