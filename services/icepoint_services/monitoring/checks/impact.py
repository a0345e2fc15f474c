"""What a failed probe puts in doubt."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from icepoint.errors import InputError
from icepoint.plant import Plant
from icepoint.review.failures import DAYS, Failure, Point, error_at, find_failures
from icepoint.review.findings import read_findings, with_doubt
from icepoint.review.impact import (
    ROUNDING_KELVIN,
    ErrorHistory,
    Span,
    count_hours,
    find_doubt,
    limits_of,
)
from icepoint.rollups import MICRO
from icepoint.times import HOUR_MS, SECOND_MS, format_time
from icepoint_services.config.clock import now_ms
from icepoint_services.monitoring.checks.records import standard_tag
from icepoint_services.plant.site import Site
from icepoint_services.storage import reviews
from icepoint_services.storage.alerts.queries import Choice
from icepoint_services.storage.assessment.outputs import read_assessments, read_daily_errors
from icepoint_services.storage.changes import read_changes
from icepoint_services.storage.checks import Recorded, recorded
from icepoint_services.storage.spans import HOUR_OF_READING

_FOUND_BY = {
    "check": "A check",
    "certificate": "Its new certificate",
    "service": "Comparison in service",
}
_FAILED_STANDARD = (
    "A standard of its checks has failed too. That error is added to the uncertainty of those "
    "that it puts in doubt."
)


class Inquiry:
    """One sensor's failures, and what one of them puts in doubt."""

    def __init__(self, site: Site, tag: str, checks: pl.DataFrame | None = None) -> None:
        """`checks` take the place of those on record, and their standards are not questioned."""
        self.site, self.sensor = site, site.plant.sensor(tag)
        self.now_ms, tag = -(-now_ms() // SECOND_MS) * SECOND_MS, self.sensor.tag
        if self.sensor.is_process:
            raise InputError(f"{tag} is a process signal, and is never judged.")
        with site.db.transaction(write=False):
            made = recorded(site.db, [tag]) if checks is None else []
            checks = reviews.read_check_columns(site.db, tag) if checks is None else checks
            alerts = Choice("all", [tag], "out-of-tolerance").read(site.db)
            first_ms, self.days = reviews.first_readings_ms(site.db).get(tag), self._days()
        self.findings = read_findings(Plant([self.sensor]), checks)
        self.doubted = self._made_with_failed_standards(made)
        if self.doubted:
            doubts = [self.doubted.get(each, 0.0) for each in checks["id"]]
            self.findings = with_doubt(self.findings, doubts)
        alerted = [(each.raised_ms, each.cleared_ms) for each in alerts]
        self.failures = find_failures(self.sensor, self.findings, self.days, alerted, first_ms)

    def _made_with_failed_standards(self, made: Sequence[Recorded]) -> dict[int, float]:
        """By id, how wrong a check's standard may have been, if that is a listed sensor."""
        site, doubted = self.site, {}
        for name in {row.standard for row in made} - {""}:
            tag = standard_tag(site.plant, name)
            if tag in site.plant and tag != self.sensor.tag and not site.plant[tag].is_process:
                failures = Inquiry(site, tag, reviews.read_check_columns(site.db, tag)).failures
                for row in made:
                    if row.standard == name and (error := error_at(failures, row.time_ms)):
                        doubted[row.id] = abs(error)
        return doubted

    def _days(self) -> pl.DataFrame:
        """With its assessment's latest estimate, which may be of a day that has not ended."""
        tag = self.sensor.tag
        latest = read_assessments(self.site.db, self.site.plant).filter(
            ~pl.col("evidence").is_in(["check", "none"]), sensor=tag
        )
        latest = latest.with_columns(time_ms="evidence_ms", anchored=pl.lit(None, pl.Boolean))
        days = [DAYS.to_frame(), read_daily_errors(self.site.db, tag), latest.select(*DAYS)]
        both = pl.concat(days, how="diagonal").select(*DAYS).drop_nulls("error_kelvin")
        return both.sort("time_ms").with_columns(pl.col("anchored", "at_celsius").forward_fill())

    def choose(self, at_ms: int | None) -> Failure | None:
        """The latest or, with a time, the one that stood then or else was in the making."""
        if at_ms is None:
            return self.failures[-1] if self.failures else None
        stood = [
            each
            for each in self.failures
            if each.from_ms <= at_ms and (each.to_ms is None or at_ms <= each.to_ms)
        ]
        return next(iter(stood), None)

    def history(self, failure: Failure) -> ErrorHistory:
        """One that has not been put right lasts as far as the readings go."""
        end_ms = failure.to_ms
        if end_ms is None:
            end_ms = max(each.time_ms for each in failure.failed)
            since = reviews.read_extremes(self.site.db, self.sensor.tag, end_ms, self.now_ms)
            if len(since):
                end_ms = max(end_ms, min(since["hour_ms"][-1] + HOUR_MS, self.now_ms))
        return ErrorHistory(self.sensor, failure, self.days, end_ms)

    def hours(self, history: ErrorHistory) -> pl.DataFrame:
        """A certificate that was entered late leaves later hours reported on the old curve."""
        end_ms = history.to_ms
        if history.failure.recertified:
            starts = (each.valid_from_ms for each in self.sensor.calibrations)
            end_ms = min((each for each in starts if each > end_ms), default=self.now_ms)
        hours = reviews.read_extremes(
            self.site.db, self.sensor.tag, history.failure.from_ms, end_ms
        )
        hours = self._as_first_reported(hours)
        differs = (pl.col("max_celsius") - pl.col("reported_max_celsius")).abs() > ROUNDING_KELVIN
        return hours.filter((pl.col("hour_ms") < history.to_ms) | differs)

    def _as_first_reported(self, hours: pl.DataFrame) -> pl.DataFrame:
        """An excursion that only a recomputation brought to light raised no alarm at the time."""
        changes = read_changes(self.site.db, self.sensor.tag)
        if not any(" recomputed by " in str(each["field"]) for each in changes):
            return hours
        past = [
            each.side * (pl.col(f"{'max' if each.side > 0 else 'min'}_celsius") - each.celsius) > 0
            for each in limits_of(self.sensor)
        ]
        times_ms = hours.filter(pl.any_horizontal(False, *past))["hour_ms"]
        if times_ms.is_empty():
            return hours
        celsius = pl.coalesce("as_found_microcelsius", "microcelsius") / MICRO
        parts = [
            readings.group_by(hour_ms=HOUR_OF_READING).agg(
                reported_min_celsius=celsius.min(), reported_max_celsius=celsius.max()
            )
            for readings in self.site.history.scan(
                [self.sensor.tag], times_ms[0], times_ms[-1] + HOUR_MS
            )
        ]
        if not parts:
            return hours
        first = pl.concat(parts).group_by("hour_ms")
        extremes = first.agg(pl.min("reported_min_celsius"), pl.max("reported_max_celsius"))
        return hours.update(extremes, on="hour_ms")

    def describe(self, failure: Failure | None) -> dict[str, Any]:
        """In the form of `impact --json`."""
        others = [format_time(each.found.time_ms) for each in self.failures if each is not failure]
        impact: dict[str, Any] = {
            "sensor": self.sensor.tag,
            "summary": self._nothing_found(),
            **dict.fromkeys(("found", "last_good", "from", "to", "onset", "onset_basis")),
            **{"ongoing": False, "error_kelvin": None, "hours_in_doubt": 0, "hours_unread": 0},
            **{"spans": [], "limits": [], "estimate": {"hours_in_doubt": 0, "spans": []}},
            **{"notes": [], "other_failures": others},
        }
        if failure is None:
            return impact
        history = self.history(failure)
        hours, (onset_ms, basis) = self.hours(history), history.onset()
        doubt = find_doubt(history, hours)
        late_ms = hours.filter(pl.col("hour_ms") >= history.to_ms)["hour_ms"]
        period = failure.from_ms, late_ms[-1] + HOUR_MS if len(late_ms) else history.to_ms
        whole = range(-(-period[0] // HOUR_MS) * HOUR_MS, history.to_ms - HOUR_MS + 1, HOUR_MS)
        impact |= {
            "found": _point(failure.found),
            "last_good": _point(_nearest(failure)) if failure.last_good else None,
            "from": format_time(period[0]),
            "to": format_time(period[1]),
            "ongoing": failure.to_ms is None,
            "onset": format_time(onset_ms),
            "onset_basis": basis,
            "error_kelvin": failure.found.error_kelvin,
            "hours_unread": int(np.isin(whole, hours["hour_ms"], invert=True).sum()),
            "limits": list(_limits(history)),
            **_spans(doubt.worst, *period),
            "estimate": _spans(doubt.likely, *period),
        }
        summary = _summary(impact, was_read=len(hours) > 0)
        notes = [*_notes(history, impact), *[_FAILED_STANDARD] * bool(self.doubted)]
        return impact | {"summary": summary, "notes": notes}

    def _nothing_found(self) -> str:
        tag = self.sensor.tag
        if self.failures:
            return f"{tag} was not out of tolerance at that time, but it was at another."
        if self.sensor.tolerance is None:
            return f"{tag} has no tolerance to be judged by. Give one in the instrument list."
        unsure = " A check was indeterminate: repeat it with a better reference."
        said = f"Nothing has found {tag} out of tolerance, so nothing is put in doubt."
        return said + unsure * ("indeterminate" in self.findings["verdict"].tail(1))


def sensor_impact(site: Site, tag: str, at_ms: int | None = None) -> dict[str, Any]:
    inquiry = Inquiry(site, tag)
    return inquiry.describe(inquiry.choose(at_ms))


def _nearest(failure: Failure) -> Point:
    celsius = failure.found.celsius or 0.0
    return min(failure.last_good, key=lambda each: abs((each.celsius or 0.0) - celsius))


def _point(point: Point) -> dict[str, Any]:
    keys = "evidence", "celsius", "error_kelvin", "uncertainty_kelvin"
    return {"time": format_time(point.time_ms)} | {key: getattr(point, key) for key in keys}


def _spans(spans: Sequence[Span], from_ms: int, to_ms: int) -> dict[str, Any]:
    described = [
        {
            "from": format_time(max(each.from_ms, from_ms)),
            "to": format_time(min(each.to_ms, to_ms)),
            "limit": each.limit.name,
            "limit_celsius": each.limit.celsius,
            "hours": each.hours,
            "reported_celsius": round(each.reported_celsius, 6),
            "worst_celsius": round(each.worst_celsius, 6),
        }
        for each in spans
    ]
    return {"hours_in_doubt": count_hours(spans), "spans": described}


def _limits(history: ErrorHistory) -> Iterator[dict[str, Any]]:
    times_ms = np.linspace(history.failure.from_ms, history.to_ms, 1001).astype(np.int64)
    times_ms = np.append(times_ms, history.failure.found.order_ms)
    for limit in limits_of(history.sensor):
        likely = history.likely(limit.celsius, times_ms)
        yield {
            "limit": limit.name,
            "limit_celsius": limit.celsius,
            "worst_error_kelvin": float(history.worst(limit, np.array([history.to_ms]))[0]) + 0.0,
            "estimated_error_kelvin": float(likely[np.abs(likely).argmax()]),
        }


def _summary(impact: dict[str, Any], *, was_read: bool) -> str:
    found, hours = impact["found"], impact["hours_in_doubt"]
    said = (
        f"{_FOUND_BY[found['evidence']]} found {impact['sensor']} off by "
        f"{found['error_kelvin']:+.3f} K at {found['celsius']:z.1f} °C on {found['time'][:10]}. "
        f"Its readings are suspect from {impact['from'][:10]} to "
        f"{'now' if impact['ongoing'] else impact['to'][:10]}."
    )
    if not impact["limits"]:
        return f"{said} The instrument list gives it no high or low limit to hold them to."
    if not was_read:
        return f"{said} No reading of that time is stored, so what the error hid is not known."
    if not hours:
        return f"{said} Even at worst, the error hid no excursion past a limit."
    return (
        f"{said} At worst it hid an excursion past a limit in {hours:,} hour{'s' * (hours > 1)}, "
        f"and by the estimate in {impact['estimate']['hours_in_doubt']:,}."
    )


def _notes(history: ErrorHistory, impact: dict[str, Any]) -> Iterator[str]:
    failure = history.failure
    if not failure.last_good:
        yield "Nothing shows it good at that temperature before, so all its record is suspect."
    for limit in limits_of(history.sensor):
        if not history.is_measured_at(limit.celsius):
            yield (
                f"Its error was not measured near the {limit.name} limit, so the worst case there "
                f"is extrapolated, and a fault that shows only there may exceed it. Check it as "
                f"found at {limit.celsius:g} °C."
            )
    if failure.found.evidence == "service":
        yield "No check has confirmed this. Check it as found, before adjusting."
    if failure.found.evidence == "check" and failure.found.order_ms != failure.found.time_ms:
        yield (
            "That check is of a certificate's first day, and is judged on the curve before. If it "
            "followed the calibration or the swap, void it and add it as left."
        )
    if failure.found.evidence == "certificate":
        yield "This takes the probe to be the same. If it was replaced, give both serials."
    if impact["ongoing"]:
        yield "It has not been put right, so the worst case goes on growing."
    if impact["hours_unread"]:
        yield f"{impact['hours_unread']:,} hours have no reading, so nothing is known of them."
