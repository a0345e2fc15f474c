"""A sensor's stability history."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import polars as pl

from icepoint.errors import InputError
from icepoint.plant import Sensor
from icepoint.stability import judge_stability
from icepoint.times import DAY_MS, HOUR_MS, format_duration
from icepoint_services.config.clock import now_ms
from icepoint_services.monitoring.checks.records import describe_checks
from icepoint_services.monitoring.status import read_status
from icepoint_services.plant.site import Site
from icepoint_services.storage.assessment.outputs import read_daily_errors
from icepoint_services.storage.checks import read_checks, recorded
from icepoint_services.storage.rollups import PERIOD_MS, Period, read_rollups
from icepoint_services.tools.reports import plots, records
from icepoint_services.tools.reports.document import (
    Block,
    Facts,
    Plot,
    Report,
    Text,
    Verdict,
    figure,
    moment,
    spoken,
    table,
)
from icepoint_services.tools.reports.evidence import (
    ISO_TIME,
    explanation,
    follows_gap,
    with_missing_periods,
)
from icepoint_services.tools.reports.records import Span

_CRITERIA = {
    "e1137": (
        "ASTM E1137 stability",
        "E1137: ice-point checks, twice a week for four weeks, all stay inside the grade on the "
        "nominal curve. A certificate does not change this.",
    ),
    "e879-short": (
        "ASTM E879 short-term stability",
        "E879, short term: the shift in 10 days is at most 10 % of the tolerance class.",
    ),
    "e879-long": (
        "ASTM E879 long-term stability",
        "E879, long term: the shift in 120 days is at most 25 % of the tolerance class.",
    ),
}
_MOST_CHECK_PLOTS = 4
_MOST_GAPS = 30


def stability_report(site: Site, tag: str, from_ms: int | None, to_ms: int | None) -> Report:
    """Without `from_ms` it starts at the first reading or check, and without `to_ms` ends now."""
    sensor = site.plant.sensor(tag)
    if sensor.is_process:
        raise InputError(f"{tag} is a process signal, and has no stability. Name a thermometer.")
    tag = sensor.tag
    made = read_checks(site.db, [tag])[tag]
    hours = read_rollups(site.db, "hourly", [tag], from_ms, to_ms)
    end_ms = max([now_ms(), *(check.time_ms for check in made)]) + 1
    is_current = to_ms is None or to_ms >= end_ms
    end_ms = min(end_ms, to_ms or end_ms)
    firsts = [end_ms - 1, *hours["time_ms"].head(1), *(check.time_ms for check in made[:1])]
    span = Span(min(firsts) if from_ms is None else from_ms, end_ms)
    span.check()

    judged = judge_stability(sensor, [c for c in made if span.from_ms <= c.time_ms < span.to_ms])
    why_none = " ".join(dict.fromkeys(each.reason for each in judged.values()))
    judged = {name: each for name, each in judged.items() if each.verdict != "not-applicable"}
    status = read_status(site).filter(sensor=tag).row(0, named=True)
    checks = describe_checks(site, recorded(site.db, [tag], *span))
    sections: dict[str, list[Block]] = {
        "Verdicts": [
            *(
                Verdict(_CRITERIA[name][0], each.verdict, ISO_TIME.sub(r"\1 \2 UTC", each.reason))
                for name, each in judged.items()
            ),
            Verdict(
                "The reported temperature, today",
                spoken(status["verdict"]),
                explanation(status["summary"]),
            ),
            Text(
                " ".join(_CRITERIA[name][1] for name in judged)
                or f"Neither ASTM E1137 nor E879 covers this sensor. {why_none}",
                quiet=True,
            ),
        ],
        "Sensor and calibration": [
            _facts(sensor, status),
            *(
                records.calibrations_table([sensor], span)
                or [Text("No certificate was in force, so the nominal curve was used.")]
            ),
        ],
        "Reference checks": [*_check_plots(checks), *records.checks_table(checks)]
        or [Text("No reference check was made in this period.")],
        "Error in service": list(_in_service(site, tag, span, status if is_current else None)),
        "Readings and gaps": list(_readings(site, tag, hours, span)),
        "Alerts": records.alerts_table(records.read_alerts(site, span, tag, status["node"]))
        or [Text("No alert about this sensor was open in this period.")],
    }
    failed = any(each.verdict == "fail" for each in judged.values())
    return Report(f"Stability history of {tag}", str(span), sections, failed)


def _facts(sensor: Sensor, status: dict[str, Any]) -> Facts:
    rate, low, high = (status[f"drift_{each}kelvin_per_year"] for each in ("", "low_", "high_"))
    lead_ohms = sensor.lead_ohms_at(now_ms())
    days, held = status["next_check_days"], sensor.reference_celsius
    facts = {
        "Description": sensor.description,
        "Area": sensor.area,
        "Nominal curve": sensor.curve.text,
        "Tolerance": str(sensor.tolerance or "none"),
        "Formerly": ", ".join(sensor.formerly),
        "Input": f"{sensor.input}. {records.LOOP}" * sensor.is_loop,
        "Leads": f"{lead_ohms:g} Ω is subtracted" * bool(lead_ohms),
        "Peer group": sensor.group,
        "Reference": sensor.reference_sensor if held is None else f"held at {held:g} °C",
        "Drift today": (
            f"{figure(rate, '+z.3f')} K a year (90 %: {figure(low, '+z.3f')} to "
            f"{figure(high, '+z.3f')})" * (rate is not None)
        ),
        "Suggested checks": f"every {days:.0f} days" if days else "",
    }
    return Facts({name: value for name, value in facts.items() if value})


def _check_plots(checks: list[dict[str, Any]]) -> Iterator[Plot]:
    """One for each temperature, since the curve's own error differs between them."""
    by_point: dict[int, list[dict[str, Any]]] = defaultdict(list)
    for check in checks:
        if not check["voided_at"]:
            near = (point for point in by_point if abs(point - check["reference_celsius"]) <= 1.5)
            by_point[next(near, round(check["reference_celsius"]))].append(check)
    for point in sorted(by_point, key=lambda point: -len(by_point[point]))[:_MOST_CHECK_PLOTS]:
        caption = (
            f"The checks near {point} °C; bars are their uncertainty at k = 2. The nominal curve "
            "shows whether the probe meets its grade. The calibration in force shows whether the "
            "reported temperature was right, and gives the table's error and result."
        )
        yield Plot(plots.checks(by_point[point]), caption)


def _in_service(site: Site, tag: str, span: Span, status: dict[str, Any] | None) -> Iterator[Plot]:
    in_span = pl.col("time_ms").is_between(span.from_ms - DAY_MS, span.to_ms, closed="none")
    errors = read_daily_errors(site.db, tag).filter(in_span)
    if len(errors):
        yield Plot(
            plots.daily_errors(with_missing_periods(errors, DAY_MS), status),
            "Each day's error against the sensor's reference, fixed temperature or peers. Peers "
            "show the change since their baseline was learned, not the absolute error.",
        )


def _readings(site: Site, tag: str, hours: pl.DataFrame, span: Span) -> Iterator[Block]:
    good = hours.filter(pl.col("count") > 0)
    counts = f"{hours['count'].sum():,} good, {hours['bad'].sum():,} bad"
    if good.is_empty():
        yield Text(f"No temperature is stored for this period (readings: {counts}).")
        return
    period: Period = "hourly" if span.to_ms - span.from_ms <= 45 * DAY_MS else "daily"
    rollups = read_rollups(site.db, period, [tag], *span)
    points = with_missing_periods(rollups, PERIOD_MS[period])
    yield Plot(plots.temperature(points), f"The {period} temperature. Times are UTC.")
    gaps = _gaps(good["time_ms"], span)
    low, high = good.select(pl.min("min_celsius"), pl.max("max_celsius")).row(0)
    yield Facts(
        {
            "Data range": str(
                Span(good["time_ms"][0], min(good["time_ms"][-1] + HOUR_MS, span.to_ms))
            ),
            "Readings": counts,
            "Temperatures": f"{figure(low, 'z.3f')} to {figure(high, 'z.3f')} °C",
            "Gaps": f"{len(gaps):,}, longest first below" if gaps else "none of a whole hour",
        }
    )
    columns = {
        "No good reading from, UTC": [moment(gap.from_ms) for gap in gaps],
        "To, UTC": [moment(gap.to_ms) for gap in gaps],
        "Length": [format_duration(gap.to_ms - gap.from_ms) for gap in gaps],
    }
    yield from table(columns, words=list(columns), most=_MOST_GAPS)


def _gaps(hours_ms: pl.Series, span: Span) -> list[Span]:
    """Runs of whole hours with no good reading, those at either end included. Longest first."""
    before_ms = -(-span.from_ms // HOUR_MS) * HOUR_MS - HOUR_MS
    ends = pl.Series([before_ms, span.to_ms // HOUR_MS * HOUR_MS])
    times_ms = pl.concat([hours_ms, ends]).unique().sort()
    after = follows_gap(times_ms, HOUR_MS, 1.5)
    gaps = map(Span, times_ms.shift().filter(after) + HOUR_MS, times_ms.filter(after))
    return sorted(gaps, key=lambda gap: gap.from_ms - gap.to_ms)
