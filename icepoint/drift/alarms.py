"""The in-service alarms of each row: their delays and hysteresis, and the findings they make."""

from collections import defaultdict

import numpy as np

from icepoint.drift import wording
from icepoint.drift.circles import Circles, Flags, Ints
from icepoint.drift.compare import Compared, judged
from icepoint.drift.daily import Day
from icepoint.drift.estimates import error_at, row_estimate, row_trend
from icepoint.drift.first_look import Look, is_new
from icepoint.drift.results import Estimate
from icepoint.drift.state import (
    BLAMED,
    FIRST_HOURS,
    LEAST_DRIFT,
    QUIET,
    UNBLAMED,
    State,
    baseline_doubt,
)
from icepoint.readings import Finding
from icepoint.times import DAY_MS, HOUR_MS

OUT_HOURS, OUT_DAYS, BACK_HOURS = FIRST_HOURS, 2, 6
DRIFT_DAYS, CALM_DAYS = 3, 5
GROSS = 1.5  # Of the tolerance. A first look raises an alarm beyond this.
BACK = 0.8  # Out of tolerance ends below this share of it.
# An error that comes back, as the afternoon sun's does, must then stay away for longer.
RELAPSE_MS, RELAPSE_HOLD_MS = 30 * DAY_MS, 7 * DAY_MS
SUSPECT = 0.1  # Of the tolerance. A peer that has moved so far alone is left out of the standard.
DRIFT_SIGMAS = 4.0
DRIFT_HYSTERESIS = 0.2  # Of the tolerance.


class Alarms:
    """Moves the alarms in `state`, and keeps the findings by sensor."""

    def __init__(self, circles: Circles, state: State) -> None:
        self.circles, self.state = circles, state
        self.findings: dict[str, list[Finding]] = defaultdict(list)

    def watch_first(self, look: Look, times_ms: Ints) -> None:
        """Gross errors in the sensors that are too new for `watch_hours`."""
        circles, state = self.circles, self.state
        error, doubt, celsius = look
        seen = is_new(circles, state) & ~np.isnan(error)
        for name, values in zip(
            ("ms", *Look._fields), (times_ms, error, doubt, celsius), strict=True
        ):
            state[f"look_{name}"][seen] = values[seen]
        gross = circles.has_tolerance & (np.abs(error) > GROSS * circles.tolerance(celsius) + doubt)
        for row in np.flatnonzero(seen & gross & (state["out"] == QUIET)).tolist():
            time_ms = int(times_ms[row])
            estimate = row_estimate(circles, row, time_ms, celsius[row], error[row], doubt[row])
            self._set(row, "out", BLAMED, time_ms, estimate)

    def watch_hours(self, compared: Compared, start_ms: int) -> None:
        """Gross errors: beyond the tolerance by more than noise and movement can explain."""
        circles, state = self.circles, self.state
        tolerance, size = circles.tolerance(compared.celsius), np.abs(compared.error)
        noise = state["hour_noise"][:, None]
        doubt = 3 * noise + compared.lag_kelvin
        doubt += circles.peers[:, None] * baseline_doubt(circles, state, compared.celsius)
        watched = judged(circles, state) & circles.has_tolerance
        beyond = (size > tolerance + doubt) & watched[:, None]
        back = size + np.minimum(2 * noise, 0.3 * tolerance) < BACK * tolerance
        rows = np.flatnonzero(beyond.any(axis=1) | (state["out"] > 0) | (state["out_hours"] != 0))
        for hour in range(size.shape[1] if len(rows) else 0):
            at = rows[~np.isnan(size[rows, hour])]
            out, error = state["out"][at], compared.error[at, hour]
            level = np.where(compared.blame[at, hour] > 0, BLAMED, UNBLAMED)
            worse = beyond[at, hour] & (level > out)
            better = back[at, hour] & (out > QUIET)
            so_far = state["out_hours"][at]
            so_far[(so_far > 0) & (np.sign(error) != state["out_side"][at])] = 0
            state["out_side"][at] = np.sign(error)
            # An hour that is outside, but not surely so, neither counts nor ends a run.
            unsure = (so_far > 0) & ~worse & (size[at, hour] > tolerance[at, hour])
            run = np.where(unsure, so_far, _extend(so_far, worse, better))
            state["out_hours"][at] = run
            time_ms = start_ms + (hour + 1) * HOUR_MS
            state["outside_ms"][at[(out > QUIET) & (size[at, hour] > tolerance[at, hour])]] = (
                time_ms
            )
            held = state["relapsed"][at] & (time_ms < state["outside_ms"][at] + RELAPSE_HOLD_MS)
            for index in np.flatnonzero((run >= OUT_HOURS) | ((run <= -BACK_HOURS) & ~held)):
                row = int(at[index])
                celsius, spread = compared.celsius[row, hour], doubt[row, hour] - noise[row, 0]
                estimate = row_estimate(circles, row, time_ms, celsius, error[index], spread)
                self._set(row, "out", level[index] if worse[index] else QUIET, time_ms, estimate)

    def watch_day(self, day: Day, end_ms: int) -> None:
        """Slow errors, which the mean of a day shows long before any one hour does."""
        circles, state = self.circles, self.state
        seen = ~np.isnan(day.change) & judged(circles, state)
        tolerance, noise = circles.tolerance(day.celsius), state["day_noise"]
        doubt = baseline_doubt(circles, state, day.celsius)
        error, origin = error_at(circles.peers, state, day.change, day.celsius)
        side = np.sign(error - origin)
        moved = np.abs(error - origin)

        # Blame needs most of the circle to have stayed put, or a witness that outranks it.
        sizes = np.where(state["barred"], np.nan, np.abs(day.change))
        alone = circles.ranked(sizes, circles.count(sizes) // 2) < 0.7 * np.abs(day.change)
        certain = ~circles.peers | state["barred"] | (circles.total(circles.anchor) > 0)
        level = np.where((day.blame > 0.5) & (alone | certain), BLAMED, UNBLAMED)
        astray = np.abs(day.change) > np.maximum(SUSPECT * tolerance, 3 * noise)
        known = ~np.isnan(day.change)
        state["suspect"][known] = (astray & alone)[known]

        beyond = np.abs(error) > tolerance + 2 * noise + circles.peers * doubt
        beyond &= circles.has_tolerance & (level > state["out"])
        # Drift has used half of the margin that the sensor started with.
        line = np.maximum((tolerance + side * origin) / 2, LEAST_DRIFT * tolerance)
        excess = np.minimum(side * error - line, moved - LEAST_DRIFT * tolerance)
        drifts = (excess > doubt) & (moved > DRIFT_SIGMAS * noise + doubt)
        drifts &= (level > state["drift"]) & ~beyond & (state["out"] == QUIET)
        calm = (state["drift"] > QUIET) & (
            (side * error < line - DRIFT_HYSTERESIS * tolerance)
            | (moved < LEAST_DRIFT / 2 * tolerance)
        )
        # A group that could name the drifter is given longer to do so.
        patience = np.where((level == UNBLAMED) & (circles.size > 2), 2, 1)
        # Nor is there anything to wait for where it has plainly worsened for as many days.
        rises = side[:, None] * np.diff(state["changes"][:, -DRIFT_DAYS - 1 :], axis=1)
        climbs = (rises > 2 * noise[:, None]).all(axis=1) & drifts & (patience == 1)
        for alarm, worse, better, needed in (
            ("out", beyond, np.zeros_like(beyond), OUT_DAYS),
            ("drift", drifts, calm, np.where(climbs, 1, DRIFT_DAYS * patience)),
        ):
            runs = state[f"{alarm}_days"]
            runs[seen] = _extend(runs, worse, better)[seen]
            for row in np.flatnonzero(seen & ((runs >= needed) | (runs <= -CALM_DAYS))).tolist():
                celsius = day.celsius[row]
                estimate = row_estimate(circles, row, end_ms, celsius, error[row], 2 * noise[row])
                self._set(row, alarm, level[row] if worse[row] else QUIET, end_ms, estimate)

    def bar_witnesses(self, among: Flags, time_ms: int) -> None:
        """Keep blamed sensors out of every standard, and withdraw what rested on them alone."""
        circles, state = self.circles, self.state
        worst = np.maximum(state["out"], state["drift"])
        barred = state["failed"] | (circles.by_sensor(worst == BLAMED) > 0)
        state["barred"][among] = barred[among]
        sole = ~barred & (circles.size > 1) & (circles.total(~barred) == 1)
        # A sensor that its reference blamed is barred itself, so that case is looked at apart.
        misled = ~circles.peers & (circles.total(barred & circles.anchor) > 0)
        for row in np.flatnonzero(among & (worst > QUIET) & (sole | misled)).tolist():
            self.clear(row, time_ms)

    def clear(self, row: int, time_ms: int, only: str = "") -> None:
        for alarm in [only] if only else ["out", "drift"]:
            self._set(row, alarm, QUIET, time_ms, None)

    def _set(self, row: int, alarm: str, level: int, time_ms: int, why: Estimate | None) -> None:
        record, sensor = self.state[row : row + 1], self.circles.sensors[row]
        blamed = "out-of-tolerance" if alarm == "out" else "drift"
        kinds = {UNBLAMED: "disagreement", BLAMED: blamed}
        if (was := int(record[alarm][0])) != QUIET:
            self.findings[sensor.tag].append(Finding(sensor.tag, kinds[was], False, time_ms))
        if level != QUIET and why:
            trend = row_trend(self.circles, self.state, row) if kinds[level] == "drift" else None
            text = wording.alert(kinds[level], sensor, why, wording.outlook(trend) if trend else "")
            self.findings[sensor.tag].append(Finding(sensor.tag, kinds[level], True, time_ms, text))
        if alarm == "out" and was == QUIET and level != QUIET:
            record["relapsed"] = time_ms - record["outside_ms"] < RELAPSE_MS
            record["outside_ms"] = time_ms
        record[alarm] = level
        for run in ("out_hours", "out_days") if alarm == "out" else ("drift_days",):
            record[run] = 0


def _extend(run: Ints, up: Flags, down: Flags) -> Ints:
    """Count a run towards raising upwards, and one towards clearing downwards."""
    return np.where(up, np.maximum(run, 0) + 1, np.where(down, np.minimum(run, 0) - 1, 0))
