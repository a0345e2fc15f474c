"""Weighing a sensor's kinds of evidence against one another, into one verdict."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from icepoint.drift import wording
from icepoint.drift.checks import CheckRecord
from icepoint.drift.circles import find_clusters
from icepoint.drift.compare import judged
from icepoint.drift.estimates import present_errors, row_estimate, row_trend
from icepoint.drift.first_look import is_new
from icepoint.drift.monitor import Monitor
from icepoint.drift.results import Assessment, Estimate, Trend, episodes
from icepoint.drift.state import BLAMED, FIRST_HOURS, QUIET, UNBLAMED
from icepoint.plant import Check, Plant, Sensor
from icepoint.times import DAY_MS

FRESH_MS = 7 * DAY_MS  # In-service evidence older than this verifies nothing.

# How grave a piece of evidence is. The gravest decides the verdict.
_STALE, _UNSURE, _GOOD, _DOUBTED, _DRIFTING, _OUT = range(6)
_VERDICTS = {_GOOD: "in-tolerance", _DRIFTING: "drifting", _OUT: "out-of-tolerance"}


class _Evidence(NamedTuple):
    gravity: int
    estimate: Estimate
    trend: Trend
    caveat: str = ""  # Why the verdict is not what the estimate alone suggests.


def assess(
    plant: Plant, rollups: pl.DataFrame, checks: Iterable[Check] = ()
) -> dict[str, Assessment]:
    """Assess every sensor, from all its rollups (see `summarise_hours`) and checks."""
    by_sensor = defaultdict(list)
    for check in checks:
        by_sensor[check.sensor].append(check)
    spans = rollups.group_by("sensor").agg(pl.min("hour_ms"), pl.max("last_ms")).rows()
    last_ms = {tag: last for tag, _, last in spans}
    monitor = Monitor(find_clusters(plant.sensors), by_sensor, last_ms)
    monitor.advance(rollups, (max(monitor.now_ms, default=0) // DAY_MS + 1) * DAY_MS)
    return {each.sensor: each for each in conclude(monitor, {t: first for t, first, _ in spans})}


def conclude(monitor: Monitor, first_ms: Mapping[str, int]) -> Iterator[Assessment]:
    """The verdicts of a monitor that has passed its clusters' latest readings and checks."""
    in_service = defaultdict(list)
    for tag, evidence in _in_service(monitor):
        in_service[tag].append(evidence)
    for tag, record in monitor.records.items():
        sensor, pieces = record.sensor, [*in_service[tag], *_checked(record)]
        findings = [
            *record.findings,
            *record.overdue(first_ms.get(tag)),
            *monitor.alarms.findings.get(tag, ()),
        ]
        best = max(pieces, key=_precedence, default=None)
        direct = [p.estimate for p in pieces if p.estimate.evidence in ("reference", "fixed")]
        cause = record.cause(*direct) if record.standing else None
        trends = [best.trend, *(piece.trend for piece in pieces)] if best else []
        trend = next((each for each in trends if each.pattern or each.rate), Trend())
        yield Assessment(
            sensor=tag,
            now_ms=record.now_ms,
            verdict=_VERDICTS.get(best.gravity, "unverified") if best else "unverified",
            summary=_summary(sensor, best, trend, cause),
            estimate=best.estimate if best else None,
            trend=trend,
            cause=cause,
            last_check_ms=record.checks[-1].time_ms if record.checks else None,
            next_check_days=_next_check_days(record, best, trend),
            stability=record.stability,
            alerts=episodes(findings),
        )


def _precedence(piece: _Evidence) -> tuple[int, bool, float]:
    """Among equals the estimate nearest its limit is shown, though peers come last."""
    estimate = piece.estimate
    if piece.gravity == _STALE:
        return piece.gravity, True, estimate.time_ms
    return piece.gravity, estimate.evidence != "peers", estimate.tolerance_used or 0.0


def _checked(record: CheckRecord) -> Iterator[_Evidence]:
    if (estimate := record.worst) is None:
        return
    gravity, caveat = _GOOD, ""
    if "out-of-tolerance" in record.raised:
        gravity = _OUT
    elif "drift" in record.raised:
        gravity = _DRIFTING
    elif not record.is_fresh(estimate):
        gravity, caveat = _STALE, "Its last check is too old."
    elif estimate.tolerance_kelvin is None:
        gravity, caveat = _UNSURE, wording.NO_TOLERANCE
    yield _Evidence(gravity, estimate, record.trend, caveat)


def _in_service(monitor: Monitor) -> Iterator[tuple[str, _Evidence]]:
    circles, state = monitor.circles, monitor.state
    if not len(circles):
        return
    errors, doubts, jumped = present_errors(circles, state)
    # Two healthy probes at one spot cannot be further apart than their two tolerances.
    apart = abs(state["offset"] - circles.median(state["offset"])) * (1 + (circles.size == 2))
    limits = circles.tolerance(state["celsius"])
    limits += circles.median(limits)
    apart_from_start = circles.peers & (apart > limits) & (state["bias"] == 0)
    # A first look serves until there are enough hours, or where it has seen what they have not.
    early = state["hours"] < FIRST_HOURS
    outside = (
        abs(state["look_error"]) > circles.tolerance(state["look_celsius"]) + state["look_doubt"]
    )
    looked = is_new(circles, state) & (state["look_ms"] > 0) & (outside | (early & ~circles.peers))
    for row in looked.nonzero()[0].tolist():
        record, tag = state[row], circles.sensors[row].tag
        time_ms, doubt = record["look_ms"], record["look_doubt"]
        estimate = row_estimate(
            circles, row, time_ms, record["look_celsius"], record["look_error"], doubt
        )
        age_ms = monitor.records[tag].now_ms - time_ms
        gravity, caveat = _weigh(record["out"], QUIET, estimate, doubt, age_ms)
        yield tag, _Evidence(gravity, estimate, Trend(), caveat)
    for row in (judged(circles, state) & ~early & ~looked).nonzero()[0].tolist():
        record, tag = state[row], circles.sensors[row].tag
        estimate = row_estimate(
            circles, row, record["last_ms"], record["celsius"], errors[row], doubts[row]
        )
        trend = row_trend(circles, state, row)
        if jumped[row] and record["out"] and not record["drift"]:
            trend = Trend(pattern="step", onset_ms=estimate.time_ms)
        if record["out"] or record["drift"] == UNBLAMED:
            trend = replace(trend, forecast=None)
        age_ms = monitor.records[tag].now_ms - estimate.time_ms
        gravity, caveat = _weigh(record["out"], record["drift"], estimate, doubts[row], age_ms)
        if gravity == _GOOD and apart_from_start[row]:
            gravity = _UNSURE
            caveat = f"It has been {apart[row]:.2f} K from its peers from the start: check it."
        yield tag, _Evidence(gravity, estimate, trend, caveat)


def _weigh(out: int, drift: int, estimate: Estimate, doubt: float, age_ms: int) -> tuple[int, str]:
    inside = (estimate.tolerance_used or 0) <= 1
    if out == BLAMED:
        return _OUT, "It is back inside, and must stay there to be cleared." if inside else ""
    if drift == BLAMED:
        return _DRIFTING, ""
    if UNBLAMED in (out, drift):
        return _DOUBTED, "It disagrees with its peers, and no majority says who moved."
    if age_ms > FRESH_MS:
        return _STALE, f"Its last comparison was on {wording.date(estimate.time_ms)}."
    if estimate.tolerance_kelvin is None:
        return _UNSURE, wording.NO_TOLERANCE
    if not inside:
        return _DOUBTED, "It may be out of tolerance, but that is not yet certain."
    if doubt > estimate.tolerance_kelvin:
        return _UNSURE, "The comparison is too unsteady for its tolerance."
    return _GOOD, ""


def _summary(sensor: Sensor, best: _Evidence | None, trend: Trend, cause: str | None) -> str:
    if best is None:
        return wording.no_evidence(sensor)
    verdict = _VERDICTS.get(best.gravity, "unverified").replace("-", " ").capitalize()
    opening = f"{verdict}. {best.caveat} It" if best.caveat else f"{verdict}: it"
    more = wording.outlook(trend) + wording.cause(cause)
    return f"{opening} {wording.evidence(sensor, best.estimate)}.{more}"


def _next_check_days(record: CheckRecord, best: _Evidence | None, trend: Trend) -> float | None:
    if best is None or best.gravity == _OUT:
        return None
    days = record.next_check_days()
    if trend.forecast:
        halfway = max(1.0, (trend.forecast.early_ms - record.now_ms) // DAY_MS // 2)
        return float(min(halfway, days or halfway))
    return days
