"""Following some clusters through time, a day at a stride, all their rows at once.

Each step uses only what came before it. So a run can be saved at any midnight and taken up again,
and clusters can be run together or apart, with the same result.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple

import numpy as np
import polars as pl

from icepoint.drift.alarms import Alarms
from icepoint.drift.align import LOOKBACK_HOURS, Aligned, Hours, align
from icepoint.drift.checks import NEAR_KELVIN, CheckRecord, Moment
from icepoint.drift.circles import Circles, Cluster, Flags, row_median
from icepoint.drift.compare import Compared, compare, has_offset, judged
from icepoint.drift.daily import learn, summarise_day
from icepoint.drift.estimates import error_at, present_errors
from icepoint.drift.first_look import has_enough, is_new, look
from icepoint.drift.state import FIELDS, FIRST_HOURS, QUIET, blank
from icepoint.plant import Check
from icepoint.readings import Finding
from icepoint.times import DAY_MS, HOUR_MS

LOOKBACK_MS = LOOKBACK_HOURS * HOUR_MS
STAND_IN_MS = 2 * DAY_MS  # Peers judge a sensor whose reference has been quiet for this long.

DailyError = tuple[str, int, float, float, float | None]  # As the table `daily_error`.


class Monitor:
    """The state of some clusters at `position_ms`, a midnight.

    `last_ms` gives each sensor's latest reading. But for a first look, only whole hours and days
    before the latest reading or check of a cluster are judged.
    """

    def __init__(
        self,
        clusters: Sequence[Cluster],
        checks: Mapping[str, Sequence[Check]],
        last_ms: Mapping[str, int],
        position_ms: int = 0,
    ) -> None:
        self.clusters, self.position_ms = clusters, position_ms
        self.circles = Circles(clusters)
        self.state = blank(len(self.circles))
        self.alarms = Alarms(self.circles, self.state)
        self.records: dict[str, CheckRecord] = {}
        self.now_ms: list[int] = []
        self._row_now_ms = np.zeros(len(self.circles), np.int64)
        self._moments: dict[int, list[tuple[str, Moment]]] = defaultdict(list)  # By hour.
        for cluster, rows in zip(clusters, self.circles.cluster_rows, strict=True):
            times = [check.time_ms for each in cluster for check in checks.get(each.tag, ())]
            now_ms = max(times + [last_ms.get(each.tag, 0) for each in cluster])
            self.now_ms.append(now_ms)
            self._row_now_ms[rows] = now_ms
            for sensor in cluster:
                record = CheckRecord(sensor, checks.get(sensor.tag, ()), now_ms)
                self.records[sensor.tag] = record
                for moment in record.moments if sensor.tag in self.circles.rows_of else ():
                    self._moments[max(moment.time_ms, 0) // HOUR_MS].append((sensor.tag, moment))

    def save(self, cluster: int) -> tuple[bytes, str]:
        """One cluster's state and findings, for `restore`."""
        findings = [f for s in self.clusters[cluster] for f in self.alarms.findings.get(s.tag, ())]
        rows = self.circles.cluster_rows[cluster]
        return self.state[rows].tobytes(), json.dumps([astuple(each) for each in findings])

    def restore(self, cluster: int, state: bytes, findings: str) -> None:
        self.state[self.circles.cluster_rows[cluster]] = np.frombuffer(state, FIELDS)
        for fields in json.loads(findings):
            self.alarms.findings[fields[0]].append(Finding(*fields))

    def advance(self, rollups: pl.DataFrame, to_ms: int) -> list[DailyError]:
        """Go on to the midnight `to_ms`, on the rollups from `LOOKBACK_MS` before the position."""
        first, last = self.position_ms // DAY_MS, to_ms // DAY_MS
        self.position_ms = to_ms
        if not len(self.circles):
            return []
        read = set((rollups["hour_ms"] // DAY_MS).unique())
        dates = sorted(d for d in read | {h // 24 for h in self._moments} if first <= d < last)
        errors: list[DailyError] = []
        for run in _runs(dates, longest=16):
            from_ms = run[0] * DAY_MS - LOOKBACK_MS
            hours = Hours.of(rollups, self.circles, from_ms, (run[-1] + 1) * DAY_MS)
            for date in run:
                start = 24 * (date - run[0])
                errors += self._day(date, hours.columns(start, start + LOOKBACK_HOURS + 24))
        return errors

    def _day(self, date: int, hours: Hours) -> list[DailyError]:
        circles, state, start_ms = self.circles, self.state, date * DAY_MS
        flat = hours.flat()
        read = ~np.isnan(hours.celsius)
        stuck = flat & state["lively"][:, None] & (circles.total(read & ~flat) > 0)
        ends_ms = start_ms + HOUR_MS * np.arange(1 - LOOKBACK_HOURS, 25)
        hours.celsius[stuck] = np.nan
        self._blank_recalibrations(hours, date)
        so_far = hours.columns(LOOKBACK_HOURS, LOOKBACK_HOURS + 24)
        enough = has_enough(so_far)
        enough &= circles.total(enough) >= np.minimum(circles.size, 2)[:, None]
        hours.celsius[ends_ms > self._row_now_ms[:, None]] = np.nan
        aligned = align(hours, circles)

        compared = Compared(*np.full((len(Compared._fields), len(circles), 24), np.nan))
        company = aligned.fresh & (circles.count(aligned.celsius) > 1)
        hour = 0
        while hour < 24:
            for tag, moment in self._moments.get(24 * date + hour, ()):
                self._take_moment(tag, moment, compared)
            # Hours go together until the state changes: at a check, or a newcomer's reading.
            founding = company[~has_offset(circles, state)].sum(axis=0)
            looks = enough[is_new(circles, state)].sum(axis=0) > 0
            alone = np.append(looks[1:], False) | looks | (founding > 0)
            stop = hour + 1
            while stop < 24 and not (alone[stop - 1] or 24 * date + stop in self._moments):
                stop += 1
            part = compare(Aligned._make(each[:, hour:stop] for each in aligned), circles, state)
            for whole, piece in zip(compared, part, strict=True):
                whole[:, hour:stop] = piece
            self.alarms.watch_hours(part, start_ms + hour * HOUR_MS)
            if looks[hour]:
                times_ms = np.minimum(start_ms + stop * HOUR_MS, self._row_now_ms)
                self.alarms.watch_first(look(so_far, hour, circles, state), times_ms)
            self._remember(part, start_ms + hour * HOUR_MS)
            hour = stop

        today = np.s_[:, LOOKBACK_HOURS:]
        closed = self._row_now_ms >= start_ms + DAY_MS
        closed &= circles.total(read[today].sum(axis=1)) > 0
        state["lively"] |= closed & ((read & ~flat)[today].sum(axis=1) == 24)
        return self._close_day(date, compared, closed)

    def _close_day(self, date: int, compared: Compared, closed: Flags) -> list[DailyError]:
        circles, state, end_ms = self.circles, self.state, (date + 1) * DAY_MS
        day = learn(summarise_day(compared, circles, state, closed), date, circles, state)
        self.alarms.watch_day(day, end_ms)
        seen = ~np.isnan(day.change)
        reported = np.flatnonzero(seen & judged(circles, state))

        heard = ~circles.peers & ~circles.anchor & (state["last_ms"] > end_ms - STAND_IN_MS)
        state["stands_in"][seen] = circles.by_sensor(heard)[seen] == 0
        alarmed = (state["out"] > QUIET) | (state["drift"] > QUIET)
        for row in np.flatnonzero(alarmed & ~judged(circles, state)).tolist():
            self.alarms.clear(row, end_ms)
        self.alarms.bar_witnesses(closed, end_ms)

        errors, _ = error_at(circles.peers, state, day.change, day.celsius)
        columns = errors, 2 * state["day_noise"], circles.tolerance(day.celsius)
        return [
            (sensor.tag, date * DAY_MS, error, doubt, tolerance if sensor.tolerance else None)
            for sensor, error, doubt, tolerance in zip(
                (circles.sensors[row] for row in reported.tolist()),
                *(column[reported].tolist() for column in columns),
                strict=True,
            )
        ]

    def _remember(self, part: Compared, start_ms: int) -> None:
        """Keep each row's latest hours, and give a newcomer among peers its first offset."""
        state, known = self.state, ~np.isnan(part.above)
        rows = np.flatnonzero(known.any(axis=1))
        known, newcomer = known[rows], ~has_offset(self.circles, state)
        last = known.shape[1] - 1 - known[:, ::-1].argmax(axis=1)
        order = np.argsort(
            np.pad(known, ((0, 0), (FIRST_HOURS, 0)), constant_values=1), stable=True
        )
        for name, values in (("recent", part.above), ("recent_lag", part.lag_kelvin)):
            joined = np.hstack([state[name][rows], values[rows]])
            state[name][rows] = np.take_along_axis(joined, order[:, -FIRST_HOURS:], axis=1)
        state["hours"][rows] += known.sum(axis=1)
        state["last_ms"][rows] = start_ms + (last + 1) * HOUR_MS
        state["celsius"][rows] = part.celsius[rows, last]
        new = newcomer & has_offset(self.circles, state)
        if new.any():
            # Where a first look has seen one of a new group move, only the first hour is sound.
            spoiled = self.circles.total(new & (state["out"] > QUIET)) > 0
            offset = np.where(spoiled, state["recent"][:, 0], row_median(state["recent"]))
            state["offset"][new] = offset[new]
            state["base_doubt"][new] = row_median(state["recent_lag"][new])
            state["base_celsius"][new] = state["celsius"][new]

    def _blank_recalibrations(self, hours: Hours, date: int) -> None:
        """An hour in which a calibration begins mixes two curves."""
        first = 24 * date - LOOKBACK_HOURS
        for column in range(hours.celsius.shape[1]):
            for tag, moment in self._moments.get(first + column, ()):
                if moment.estimate is None:
                    hours.celsius[self.circles.rows_of[tag], column] = np.nan

    def _take_moment(self, tag: str, moment: Moment, today: Compared) -> None:
        circles, state, check = self.circles, self.state, moment.estimate
        own = circles.rows_of[tag]
        touched = np.isin(circles.circle, circles.circle[own])
        if check is None:
            # A reference's new calibration also restarts the row before it, which it judges.
            for row in own + [r - 1 for r in own if circles.anchor[r] and not circles.peers[r]]:
                self.alarms.clear(row, moment.time_ms)
                failed = state["failed"][row]
                state[row], today.above[row] = blank(1)[0], np.nan
                state["failed"][row] = failed
        else:
            for row in own:
                near = abs(state["celsius"][row] - check.at_celsius) <= NEAR_KELVIN
                state["relapsed"][row] &= not near
                if circles.peers[row] and state["hours"][row] >= FIRST_HOURS and near:
                    self._tie(row, check.error_kelvin, moment.time_ms)
        state["failed"][own] = moment.failed
        self.alarms.bar_witnesses(touched, moment.time_ms)

    def _tie(self, row: int, true_error: float, time_ms: int) -> None:
        """Let a check at the working temperature overrule what peers make of the error."""
        state = self.state
        correction = true_error - present_errors(self.circles, state)[0][row]
        state["bias"][row] += correction
        used = abs(true_error) / self.circles.row_tolerance(row, state["celsius"][row])
        if state["out"][row] == state["drift"][row] == QUIET:
            state["origin"][row] += correction
        elif used < 0.5:
            state["origin"][row] = true_error
            self.alarms.clear(row, time_ms)
        elif used <= 1:
            self.alarms.clear(row, time_ms, only="out")


def _runs(dates: Sequence[int], longest: int) -> Iterable[list[int]]:
    runs: dict[int, list[int]] = defaultdict(list)
    for date in dates:
        runs[date // longest].append(date)
    return runs.values()
