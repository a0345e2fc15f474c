"""What recorded reference checks say about one sensor, judged on the calibration in force."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from icepoint.drift import wording
from icepoint.drift.certificates import NEAR_KELVIN, SAME_VISIT_MS, carried_errors
from icepoint.drift.results import Estimate, Trend
from icepoint.drift.trend import fit_trend, proven_rate, straight_line
from icepoint.plant import Check, Sensor
from icepoint.readings import Finding
from icepoint.stability import adjustments, judge_stability
from icepoint.times import DAY_MS, YEAR_MS
from icepoint.uncertainty import COVERAGE_FACTOR
from icepoint.verification import judge_check

LEAST_USED = 0.3  # Of the tolerance. Below it, checks raise no drift alert and clear one.
LONGEST_INTERVAL_DAYS = 730.0
# A daily series has hundreds of chances to look like a ramp, and a record of checks has few.
RAMP_ODDS = 10.0


def check_error(sensor: Sensor, check: Check) -> float:
    """What we would have reported less the reference, in kelvin."""
    curve = sensor.curve_at(check.time_ms)
    return curve.error_kelvin(
        check.reference_celsius, check.ohms - sensor.lead_ohms_at(check.time_ms)
    )


def decision(estimate: Estimate) -> str:
    """A check's `pass`, `fail` or `indeterminate`; nothing where there is no tolerance."""
    judged = estimate.error_kelvin, estimate.tolerance_kelvin, estimate.uncertainty_kelvin
    return judge_check(*judged)[0] or ""


class Observation(NamedTuple):
    """A sensor's error as a check found it, or as a certificate left it."""

    time_ms: int
    error_kelvin: float
    u_kelvin: float | None  # Standard.
    celsius: float | None  # None for a certificate, which holds at all temperatures.
    lapses_ms: int


class Moment(NamedTuple):
    """A check, an adjustment, a new calibration or a rewiring."""

    time_ms: int
    restarts: bool  # Whether readings before it and after it cannot be compared.
    observation: Observation | None
    failed: bool  # Whether a failed check stands afterwards.


class CheckRecord:
    """A sensor's checks, calibrations and rewirings up to `now_ms`, replayed in order."""

    def __init__(self, sensor: Sensor, checks: Iterable[Check], now_ms: int) -> None:
        self.sensor, self.now_ms = sensor, now_ms
        self.valid_for_ms = sensor.check_every_ms or YEAR_MS
        checks = _as_they_happened(sensor, list(checks))
        # Of checks at one instant the worst comes last, so that it is the one left standing.
        judged = sorted(((_estimate(sensor, c), c) for c in checks), key=lambda e: _order(e[0]))
        self.checks = [check for _, check in judged]
        self.estimates = [estimate for estimate, _ in judged]
        self.current: list[Estimate] = []  # Those on the latest calibration and wiring.
        self.standing: list[Estimate] = []  # Of those, the latest decisive one at each temperature.
        self.moments: list[Moment] = []
        self.findings: list[Finding] = []
        self.raised: set[str] = set()
        self.stability: dict[str, str] = {}
        self.trend = Trend()
        self.carried: list[Estimate] = []
        if checks or sensor.calibrations or sensor.rewirings:
            self._replay()

    def _replay(self) -> None:
        sensor, now_ms = self.sensor, self.now_ms
        starts = {c.valid_from_ms for c in sensor.calibrations} | {t for t, _ in sensor.rewirings}
        adjusted_ms = {self.checks[index].time_ms for index in adjustments(self.checks)}
        starts = {time_ms for time_ms in starts if time_ms <= now_ms} | adjusted_ms
        events = [(time_ms, None) for time_ms in starts]
        merged = sorted([*events, *((e.time_ms, e) for e in self.estimates)], key=lambda e: e[0])
        seen = 0
        for time_ms, together in groupby(merged, lambda e: e[0]):
            estimates = [estimate for _, estimate in together]
            seen += sum(estimate is not None for estimate in estimates)
            self._take(time_ms, estimates)
            self._judge_stability(time_ms, self.checks[:seen])
        self.carried = carried_errors(sensor, self.estimates, adjusted_ms, now_ms) if starts else []
        if len(self.carried) > len(self.current) and not self.trend.pattern:
            self.trend = _rate(self.carried)

    @property
    def worst(self) -> Estimate | None:
        """The standing check that uses most of the tolerance, of those that still count."""
        fresh = [each for each in self.standing if _fails(each) or self.is_fresh(each)]
        # A later check that could not decide leaves an earlier pass in doubt.
        if not any(map(_fails, fresh)) and (not fresh or _in_doubt(self.current[-1])):
            return self.current[-1] if self.current else None
        return max(fresh, key=lambda each: each.tolerance_used or abs(each.error_kelvin))

    def is_fresh(self, estimate: Estimate) -> bool:
        return self.now_ms - estimate.time_ms <= self.valid_for_ms

    def observations(self, after_ms: int, until_ms: int) -> list[Observation]:
        """Those in this time that no restart has followed."""
        found: list[Observation] = []
        for moment in self.moments:
            if moment.time_ms <= until_ms and moment.restarts:
                found.clear()
            if moment.observation and after_ms < moment.time_ms <= until_ms:
                found.append(moment.observation)
        return found

    def cause(self, *others: Estimate) -> str | None:
        """Whether an error worth explaining is in the offset or in the slope."""
        points = [*self.standing, *others]
        if not points:
            return None
        worst = max(points, key=lambda each: each.tolerance_used or 0)
        points = [each for each in points if abs(each.time_ms - worst.time_ms) <= SAME_VISIT_MS]
        celsius = np.array([each.at_celsius for each in points])
        if (worst.tolerance_used or 0) < 0.5 or np.ptp(celsius) < 2 * NEAR_KELVIN:
            return None
        slope, at_zero = np.polyfit(celsius, [each.error_kelvin for each in points], 1)
        pivot = np.clip(0.0, celsius.min(), celsius.max())
        from_slope = abs(slope) * np.abs(celsius - pivot).max()
        return "slope" if from_slope > abs(at_zero + slope * pivot) else "offset"

    def next_check_days(self) -> float | None:
        """Half the time that the margin lasts at the pace seen, and at most twice the record."""
        suggestions = []
        records = [(self._series(latest), latest) for latest in self.standing]
        if len(self.carried) > len(self.current):
            now = self.standing[-1].error_kelvin if self.standing else 0.0
            records = [(self.carried, replace(self.carried[-1], error_kelvin=now))]
        for series, latest in records:
            span_days = (series[-1].time_ms - series[0].time_ms) / DAY_MS
            if latest.tolerance_kelvin is None or span_days < 1:
                continue
            per_day = np.ptp([each.error_kelvin for each in series]) / span_days
            margin = latest.tolerance_kelvin - abs(latest.error_kelvin)
            suggestions.append(min(margin / max(per_day, 1e-9) / 2, 2 * span_days))
        if not suggestions or "out-of-tolerance" in self.raised:
            return None
        return float(np.clip(round(min(suggestions)), 1, LONGEST_INTERVAL_DAYS))

    def overdue(self, first_reading_ms: int | None) -> Iterator[Finding]:
        """The `check-due` findings. A new certificate counts as a check."""
        every_ms, tag = self.sensor.check_every_ms, self.sensor.tag
        firsts = [check.time_ms for check in self.checks[:1]] + [first_reading_ms]
        known_ms = min((time_ms for time_ms in firsts if time_ms is not None), default=None)
        if every_ms is None or known_ms is None:
            return
        marks = [
            (m.time_ms, "its calibration" if m.restarts else "the check")
            for m in self.moments
            if m.observation
        ]
        if not marks or known_ms < marks[0][0]:
            marks.insert(0, (known_ms, "its first reading"))
        for (since_ms, since), (next_ms, name) in pairwise([*marks, (self.now_ms, "")]):
            due_ms = max(since_ms + every_ms, known_ms)
            if due_ms < next_ms:
                text = wording.check_due(self.sensor, every_ms, since_ms, since)
                yield Finding(tag, "check-due", True, due_ms, text)
                if name:
                    yield Finding(tag, "check-due", False, next_ms)

    def _take(self, time_ms: int, estimates: list[Estimate | None]) -> None:
        for estimate in estimates:
            observation = None
            if estimate is None:
                self.current, self.standing = [], []
                observation = self._certificate(time_ms)
                self._hold("drift", time_ms, "")
            else:
                self.current.append(estimate)
            if estimate and not _in_doubt(estimate):
                self.standing = [*(e for e in self.standing if not _near(e, estimate)), estimate]
                u_kelvin = _standard(estimate.uncertainty_kelvin)
                lapses_ms = time_ms + self.valid_for_ms
                observation = Observation(
                    time_ms, estimate.error_kelvin, u_kelvin, estimate.at_celsius, lapses_ms
                )
            stands = any(map(_fails, self.standing))
            self.moments.append(Moment(time_ms, estimate is None, observation, stands))
        failed = [each for each in self.standing if _fails(each)]
        text = ""
        if failed:
            more = wording.cause(self.cause())
            text = wording.alert("out-of-tolerance", self.sensor, failed[-1], more)
        self._hold("out-of-tolerance", time_ms, text)
        self._judge_trend(time_ms)

    def _certificate(self, time_ms: int) -> Observation | None:
        calibration = self.sensor.calibration_at(time_ms)
        if calibration is None or calibration.valid_from_ms != time_ms:
            return None
        lapses_ms = time_ms + self.valid_for_ms
        lapses_ms = min(lapses_ms, calibration.valid_to_ms or lapses_ms)
        return Observation(time_ms, 0.0, _standard(calibration.uncertainty_kelvin), None, lapses_ms)

    def _judge_trend(self, time_ms: int) -> None:
        """Warn of a move half way out, or a ramp that will be out by the check after next."""
        self.trend, text = Trend(), ""
        if self.standing:
            latest = max(self.standing, key=lambda each: each.tolerance_used or 0)
            warned, used = "drift" in self.raised, latest.tolerance_used or 0
            could_warn = not warned and LEAST_USED < used <= 1
            series = self._series(latest)
            if could_warn or time_ms == self.checks[-1].time_ms:
                self.trend = _trend(series)
            soon_ms = time_ms + 2 * (self.sensor.check_every_ms or 0)
            forecast = self.trend.forecast
            due = forecast and (used >= 0.5 or forecast.time_ms <= soon_ms)
            moved = could_warn and _has_moved(series, self.trend)
            if used > LEAST_USED and (warned or (due and used <= 1) or moved):
                more = wording.outlook(self.trend) or wording.since(series[0])
                text = wording.alert("drift", self.sensor, latest, more)
        self._hold("drift", time_ms, text)

    def _judge_stability(self, time_ms: int, checks: list[Check]) -> None:
        installed_ms = self.sensor.installed_ms(time_ms)
        checks = [check for check in checks if check.time_ms >= installed_ms]
        criteria = judge_stability(self.sensor, checks) if checks else {}
        self.stability = {
            name: each.verdict
            for name, each in criteria.items()
            if each.verdict != "not-applicable"
        }
        reasons = {name: each.reason for name, each in criteria.items() if each.verdict == "fail"}
        self._hold("stability", time_ms, wording.stability(self.sensor, reasons) if reasons else "")

    def _hold(self, kind: str, time_ms: int, text: str) -> None:
        """Keep an alert up while there is a text for it."""
        if bool(text) != (kind in self.raised):
            self.raised ^= {kind}
            self.findings.append(Finding(self.sensor.tag, kind, bool(text), time_ms, text))

    def _series(self, latest: Estimate) -> list[Estimate]:
        """The checks near this one's temperature. Repeats on one day count once."""
        by_day = {each.time_ms // DAY_MS: each for each in self.current if _near(each, latest)}
        return list(by_day.values())


def _as_they_happened(sensor: Sensor, checks: list[Check]) -> list[Check]:
    """Order a visit whose records give only dates: as found, any new certificate, then as left."""
    found_ms = {check.time_ms for check in checks if not check.as_left}
    left_ms = [check.time_ms for check in checks if check.as_left]

    def moved_ms(check: Check) -> int:
        if check.as_left:
            return check.time_ms + (check.time_ms in found_ms)
        calibration = sensor.calibration_at(check.time_ms)
        if calibration is None:
            return check.time_ms
        from_ms = calibration.valid_from_ms
        adjusted = any(check.time_ms <= time_ms < from_ms + DAY_MS for time_ms in left_ms)
        in_use = sensor.calibration_at(from_ms - 1) or min(found_ms) < from_ms
        return from_ms - 1 if adjusted and in_use else check.time_ms

    return [replace(check, time_ms=moved_ms(check)) for check in checks]


def _estimate(sensor: Sensor, check: Check) -> Estimate:
    celsius, error = check.reference_celsius, check_error(sensor, check)
    tolerance = float(sensor.tolerance.kelvin(celsius)) if sensor.tolerance else None
    return Estimate("check", check.time_ms, celsius, error, check.uncertainty_kelvin, tolerance)


def _trend(series: list[Estimate]) -> Trend:
    days = np.array([each.time_ms / DAY_MS for each in series])
    errors = np.array([each.error_kelvin for each in series])
    tolerance = series[-1].tolerance_kelvin
    if np.ptp(errors) < (tolerance or 0) / 4:
        return _rate(series)
    trend = fit_trend(days, errors, tolerance, ramp_odds=RAMP_ODDS)
    return trend if trend.pattern else _rate(series)


def _rate(series: list[Estimate]) -> Trend:
    days = np.array([each.time_ms / DAY_MS for each in series])
    return proven_rate(days, np.array([each.error_kelvin for each in series]))


def _standard(expanded_kelvin: float | None) -> float | None:
    return expanded_kelvin / COVERAGE_FACTOR if expanded_kelvin else None


def _has_moved(series: list[Estimate], trend: Trend) -> bool:
    """Whether the checks have used half of the margin that they began with, and not by scatter."""
    latest = series[-1]
    side = np.sign(latest.error_kelvin)
    errors = side * np.array([each.error_kelvin for each in series])
    days = np.array([(each.time_ms - latest.time_ms) / DAY_MS for each in series])
    # That it has moved takes less proof than a rate at which it will go on.
    rate = straight_line(days, errors).rate
    sure = rate and rate.low_kelvin_per_year > 0
    if not (sure or trend.pattern) or latest.tolerance_kelvin is None:
        return False
    # Both ends are read off a line as well, so that one stray check cannot decide.
    start, end = np.polyval(np.polyfit(days, errors, 1), days[[0, -1]])
    start, end, tolerance = max(start, 0.0), min(end, errors[-1]), latest.tolerance_kelvin
    least = max((tolerance - start) / 2, tolerance / 4, latest.uncertainty_kelvin or 0)
    return bool(end - start > least)


def _order(estimate: Estimate) -> tuple[int, float, float]:
    return estimate.time_ms, abs(estimate.error_kelvin), estimate.at_celsius


def _near(one: Estimate, other: Estimate) -> bool:
    return abs(one.at_celsius - other.at_celsius) <= NEAR_KELVIN


def _fails(estimate: Estimate) -> bool:
    return decision(estimate) == "fail"


def _in_doubt(estimate: Estimate) -> bool:
    return decision(estimate) == "indeterminate"
