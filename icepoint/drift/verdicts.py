"""Weighing a sensor's kinds of evidence against one another, into one verdict."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import polars as pl

from icepoint.drift import wording
from icepoint.drift.checks import CheckRecord, decision
from icepoint.drift.comparisons import DIRECT, Cluster, find_clusters
from icepoint.drift.estimates import UNMOVED
from icepoint.drift.evidence import Evidence, Gravity, checked, in_service
from icepoint.drift.monitor import Monitor
from icepoint.drift.observations import NEAR_KELVIN
from icepoint.drift.results import Assessment, Trend, episodes
from icepoint.plant import Check, Plant, Sensor
from icepoint.times import DAY_MS

_NOTHING = Evidence(Gravity.NONE)
_VERDICTS = {
    Gravity.GOOD: "in-tolerance",
    Gravity.DRIFTING: "drifting",
    Gravity.OUT: "out-of-tolerance",
}


def assess(
    plant: Plant, rollups: pl.DataFrame, checks: Iterable[Check] = ()
) -> dict[str, Assessment]:
    """Assess every sensor, from all its rollups (see `summarise_hours`) and checks."""
    by_sensor = defaultdict(list)
    for check in checks:
        by_sensor[check.sensor].append(check)
    spans = rollups.group_by("sensor").agg(pl.min("hour_ms"), pl.max("last_ms")).rows()
    first_ms, last_ms = ({span[0]: span[end] for span in spans} for end in (1, 2))
    alike: dict[int, list[Cluster]] = defaultdict(list)
    for cluster in find_clusters(plant):
        alike[cluster.signal_count].append(cluster)
    found: dict[str, Assessment] = {}
    for clusters in alike.values():
        monitor = Monitor(clusters, by_sensor, last_ms)
        monitor.advance(rollups, (max(monitor.now_ms) // DAY_MS + 1) * DAY_MS)
        found |= {each.sensor: each for each in conclude(monitor, first_ms)}
    return found


def conclude(monitor: Monitor, first_ms: Mapping[str, int]) -> Iterator[Assessment]:
    """The verdicts of a monitor that has passed its clusters' latest readings and checks."""
    compared = defaultdict(list)
    for tag, piece in in_service(monitor):
        compared[tag].append(piece)
    for tag, record in monitor.records.items():
        sensor, pieces = (
            record.sensor,
            [*compared[tag], *(checked(record) if record.moments else ())],
        )
        findings = [
            *record.findings,
            *record.overdue(first_ms.get(tag)),
            *monitor.findings.get(tag, ()),
        ]
        best = pieces[0] if len(pieces) == 1 else max(pieces, key=_precedence, default=_NOTHING)
        best = next((piece for piece in compared[tag] if _outdates(piece, best)), best)
        cause = None
        if record.standing:
            shown = (piece.estimate for piece in pieces)
            cause = record.cause(*(each for each in shown if each and each.evidence in DIRECT))
        # Days show a step or a ramp more closely than checks do.
        shapes = [piece.trend for piece in compared[tag] if piece.trend.pattern]
        trends = *shapes, best.trend, *[piece.trend for piece in pieces], record.trend
        trend = next((each for each in trends if each.pattern or each.rate), _NOTHING.trend)
        anchors = [piece.anchor for piece in pieces if piece.anchor]
        onsets = [piece.onset_ms for piece in pieces if piece.onset_ms is not None]
        summary = _summary(sensor, best, trend, cause) + _passed_elsewhere(record, best)
        summary += "".join([piece.left_out for piece in pieces if piece is not best])
        if trend is record.trend and trend.rate and not trend.pattern:
            summary += wording.record_rate(trend.rate)
        yield Assessment(
            sensor=tag,
            now_ms=record.now_ms,
            verdict=_VERDICTS.get(best.gravity, "unverified"),
            summary=summary,
            estimate=best.estimate,
            trend=trend,
            cause=cause,
            last_check_ms=record.checks[-1].time_ms if record.checks else None,
            next_check_days=_next_check_days(record, best, trend),
            stability=record.stability,
            alerts=episodes(findings) if findings else (),
            anchor=max(anchors, key=lambda each: each.lapses_ms, default=None),
            verifies=tuple(sorted({other for piece in pieces for other in piece.verifies})),
            onset_ms=min(onsets, default=None),
            reasons=tuple(piece.reason for piece in pieces if piece.reason),
        )


def _precedence(piece: Evidence) -> tuple[int, bool, float]:
    """Among equals the estimate nearest its limit is shown, though peers come last."""
    estimate = piece.estimate
    if estimate is None:
        return piece.gravity, False, 0.0
    if piece.gravity == Gravity.STALE:
        return piece.gravity, True, estimate.time_ms
    own = estimate.evidence in ("check", *DIRECT)
    return (
        piece.gravity,
        own,
        (estimate.evidence != "machine") * (1 + (estimate.tolerance_used or 0)),
    )


def _outdates(piece: Evidence, best: Evidence) -> bool:
    """Whether a comparison has seen the error move since the check that would be shown."""
    now, then = piece.estimate, best.estimate
    if not (now and then and then.evidence == "check" and piece.trend.pattern):
        return False
    moved = abs(now.error_kelvin - then.error_kelvin) > max(
        then.uncertainty_kelvin or 0, UNMOVED * (now.tolerance_kelvin or 0)
    )
    later = now.time_ms > then.time_ms + DAY_MS
    return moved and later and piece.gravity == best.gravity < Gravity.OUT


def _summary(sensor: Sensor, best: Evidence, trend: Trend, cause: str | None) -> str:
    if sensor.is_process:
        return "A process signal: it is stored and drawn, and never judged."
    if best.estimate is None:
        compared = best.reason.evidence if best.reason else ""
        return (
            f"Unverified. {best.caveat}" if best.caveat else wording.no_evidence(sensor, compared)
        )
    verdict = _VERDICTS.get(best.gravity, "unverified").replace("-", " ").capitalize()
    opening = f"{verdict}. {best.caveat} It" if best.caveat else f"{verdict}: it"
    more = wording.outlook(trend) + wording.cause(cause)
    if best.estimate.evidence != "check" and best.anchor and best.gravity >= Gravity.GOOD:
        more += wording.anchored(sensor, best.anchor) * (
            best.anchor.lapses_ms > best.estimate.time_ms
        )
    return (
        f"{opening} {wording.evidence(sensor, best.estimate)}.{more}{wording.LOOP * sensor.is_loop}"
    )


def _passed_elsewhere(record: CheckRecord, best: Evidence) -> str:
    """Why a good check has not cleared a probe that has moved."""
    if not (
        record.standing and best.estimate and best.onset_ms and best.gravity >= Gravity.DRIFTING
    ):
        return ""
    last, celsius = record.standing[-1], best.estimate.at_celsius
    elsewhere = abs(last.at_celsius - celsius) > NEAR_KELVIN and last.time_ms > best.onset_ms
    passed = decision(last) == "pass" and best.estimate.evidence != "check"
    return wording.passed_elsewhere(last, celsius) if elsewhere and passed else ""


def _next_check_days(record: CheckRecord, best: Evidence, trend: Trend) -> float | None:
    if best.gravity == Gravity.OUT:
        return None
    days = record.next_check_days() if record.moments else None
    if trend.forecast:
        halfway = max(1.0, (trend.forecast.early_ms - record.now_ms) // DAY_MS // 2)
        return float(min(halfway, days or halfway))
    return days
