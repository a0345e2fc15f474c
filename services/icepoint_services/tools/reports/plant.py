"""The plant's review for a period."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from icepoint.alerts import kind_name
from icepoint.series import VERDICT_CODES
from icepoint.times import DAY_MS, HOUR_MS
from icepoint_services.config.clock import now_ms
from icepoint_services.monitoring.checks.records import describe_checks
from icepoint_services.monitoring.status import read_status
from icepoint_services.plant.areas import check_area
from icepoint_services.plant.rows import some_of
from icepoint_services.plant.site import Site
from icepoint_services.storage.checks import recorded
from icepoint_services.storage.rollups import read_rollups
from icepoint_services.tools.reports import plots, records
from icepoint_services.tools.reports.document import (
    Block,
    Columns,
    Facts,
    Plot,
    Report,
    Text,
    figures,
    moment,
    spoken,
    table,
)
from icepoint_services.tools.reports.evidence import NEEDS_ATTENTION, count_verdicts
from icepoint_services.tools.reports.records import MOST_ROWS, Span

DEFAULT_PERIOD_MS = 30 * DAY_MS
_RANKED = 20
_ROWS_AT_ONCE = 250_000
_CRITERIA = (
    "A sensor is in tolerance while its error, from a check, a reference, a fixed temperature or "
    "peers, is inside the tolerance in the instrument list. It is drifting when that error is on "
    "its way out, and unverified while there is no fresh evidence. Stability by ASTM E1137 and "
    "E879 is judged apart, from reference checks."
)


def plant_report(site: Site, area: str | None, from_ms: int | None, to_ms: int | None) -> Report:
    check_area(site.plant, area)
    end_ms = min(now_ms() + 1, to_ms or now_ms() + 1)
    span = Span(end_ms - DEFAULT_PERIOD_MS if from_ms is None else from_ms, end_ms)
    span.check()
    status = read_status(site).filter(pl.col("input") != "process")
    alerts = records.read_alerts(site, span)
    if area is not None:
        status = status.filter(area=area)
        alerts = [each for each in alerts if area in each["areas"]]
    sensors = [site.plant[tag] for tag in sorted(status["sensor"])]
    kinds = Counter(kind_name(each["kind"]) for each in alerts).most_common()
    tally = ", ".join(f"{kind} ({count:,})" for kind, count in kinds)
    sections: dict[str, list[Block]] = {
        "Verdicts today": list(_verdicts(status)),
        "Sensors that need attention today": _attention(status.filter(NEEDS_ATTENTION)),
        "Nearest to their tolerance today": list(_ranking(status)),
        "Alerts in the period": [
            Text(f"By kind: {tally}." if alerts else "No alert was open in this period."),
            *records.alerts_table(alerts),
        ],
        "Reference checks in the period": list(_checks(site, status["sensor"], span)),
        "Readings and gaps": list(_coverage(site, status["sensor"], span)),
        "Calibrations used": [
            *records.calibrations_table(sensors, span),
            Text("A sensor with no certificate in force is converted on its nominal curve."),
        ],
    }
    return Report("Plant review" if area is None else f"Review of area {area}", str(span), sections)


def _verdicts(status: pl.DataFrame) -> Iterator[Block]:
    areas = count_verdicts(status.group_by("area")).sort("area")
    names = {"Sensors": "all", "Need attention": "attention"}
    names |= {spoken(verdict).capitalize(): verdict for verdict in reversed(VERDICT_CODES)}
    columns: Columns = {
        "Area": ["All", *(area or "No area" for area in areas["area"])],
        **{name: figures([int(areas[key].sum()), *areas[key]], ",") for name, key in names.items()},
    }
    yield from table(columns, words=["Area"], most=MOST_ROWS)
    yield Text(_CRITERIA, quiet=True)
    if loops := status.filter(pl.col("input") != "ohm")["sensor"].sort().to_list():
        yield Text(f"{some_of(loops)}: {records.LOOP}", quiet=True)


def _attention(status: pl.DataFrame) -> list[Block]:
    columns: Columns = {
        "Sensor": status["sensor"],
        "Area": status["area"],
        "Verdict": map(spoken, status["verdict"]),
        "Open alerts": [", ".join(map(kind_name, kinds)) for kinds in status["alerts"]],
        "Error, K": figures(status["error_kelvin"], "+z.3f"),
        "Limit, K": figures(status["tolerance_kelvin"], ".3f"),
        "Drift, K a year": figures(status["drift_kelvin_per_year"], "+z.3f"),
        "Leaves tolerance": [moment(time_ms)[:10] for time_ms in status["forecast_ms"]],
    }
    return table(columns, words=list(columns)[:4], most=MOST_ROWS) or [Text("None.")]


def _ranking(status: pl.DataFrame) -> Iterator[Plot]:
    judged = status.drop_nulls("tolerance_used").sort("tolerance_used", descending=True)
    if len(judged):
        ranked = judged.head(_RANKED)
        caption = f"Sensors with evidence and a tolerance: {len(judged):,}. Shown: {len(ranked)}."
        yield Plot(plots.tolerance_used(ranked), caption)


def _checks(site: Site, tags: pl.Series, span: Span) -> Iterator[Block]:
    rows = recorded(site.db, tags.to_list(), *span)[::-1]
    checks = describe_checks(site, rows)
    results = Counter(check["verdict"] for check in checks)
    yield Text(
        f"{len(checks):,} on record, of {len({check['sensor'] for check in checks}):,} of the "
        f"{len(tags):,} sensors: {results['fail']:,} failed, {results['indeterminate']:,} "
        f"indeterminate and {results['void']:,} voided."
    )
    checks.sort(key=lambda check: (check["verdict"] != "fail", check["verdict"] != "indeterminate"))
    yield from records.checks_table(checks, of_plant=True)


def _coverage(site: Site, tags: pl.Series, span: Span) -> Iterator[Block]:
    """Over the whole hours of the span, a few at a time so that memory stays bounded."""
    start, stop = -(-span.from_ms // HOUR_MS) * HOUR_MS, span.to_ms // HOUR_MS * HOUR_MS
    totals = pl.DataFrame({"sensor": tags}).with_columns(hours=0, count=0, bad=0)
    reporting: dict[int, int] = {}
    step_ms = HOUR_MS * max(1, _ROWS_AT_ONCE // max(1, len(site.plant)))
    for time_ms in range(start, stop, step_ms):
        hours = read_rollups(site.db, "hourly", None, time_ms, min(time_ms + step_ms, stop))
        hours = hours.filter(pl.col("sensor").is_in(tags.implode()))
        hours = hours.with_columns(hours=(pl.col("count") > 0).cast(pl.Int64))
        reporting |= dict(hours.group_by("time_ms").agg(pl.sum("hours")).rows())
        both = pl.concat([totals, hours.select(totals.columns)], how="vertical_relaxed")
        totals = both.group_by("sensor").sum()
    if not reporting:
        yield Text("No reading is stored for the whole hours of this period.")
        return
    edges_ms = np.arange(start, stop + 1, HOUR_MS)
    counts = [reporting.get(time_ms, 0) for time_ms in edges_ms[:-1].tolist()]
    caption = f"How many of the {len(tags):,} sensors gave a good reading in each hour (UTC)."
    yield Plot(plots.sensors_reporting(edges_ms, counts, len(tags)), caption)
    short = totals.filter(pl.col("hours") < len(counts)).sort("hours", "sensor")
    yield Facts(
        {
            "Data range": str(Span(min(reporting), max(reporting) + HOUR_MS)),
            "Readings": f"{totals['count'].sum():,} good, {totals['bad'].sum():,} bad",
            "Whole hours": f"{len(counts):,}; {counts.count(0):,} with no good reading at all",
            "Sensors with gaps": f"{len(short):,}",
        }
    )
    columns: Columns = {
        "Sensor": short["sensor"],
        "Hours with no good reading": figures(len(counts) - short["hours"], ","),
        # Rounded down, so that a gap never shows as 100 %.
        "Hours covered, %": figures(1000 * short["hours"] // len(counts) / 10, ".1f"),
        "Good readings": figures(short["count"], ","),
        "Bad readings": figures(short["bad"], ","),
    }
    yield from table(columns, words=["Sensor"], most=MOST_ROWS)
