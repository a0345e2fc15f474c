"""Following some clusters through time, a day at a stride, all their rows at once.

Each step uses only what came before it. So a run can be saved at any midnight and taken up again,
and clusters can be run together or apart, with the same result.
"""

import base64
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple
from itertools import chain, groupby, pairwise

import numpy as np
import polars as pl

from icepoint.drift import (
    anchors,
    baselines,
    daily,
    differences,
    lasting,
    observations,
    signals,
    steps,
)
from icepoint.drift.alarms import Alarms
from icepoint.drift.anchors import Errors
from icepoint.drift.arrays import Flags, Floats, Ints, known, or_zero, some
from icepoint.drift.checks import CheckRecord, Moment, Observation
from icepoint.drift.comparisons import Cluster, Rows
from icepoint.drift.daily_errors import DailyErrors
from icepoint.drift.differences import Compared
from icepoint.drift.hours import Hours
from icepoint.drift.machines import Machine
from icepoint.drift.screening import FATES, LOOKBACK_HOURS, UNREAD, Screened, screen
from icepoint.drift.state import LATEST_HOURS, State, record_type
from icepoint.plant import Check
from icepoint.readings import Finding
from icepoint.times import DAY_MS, HOUR_MS

LOOKBACK_MS = LOOKBACK_HOURS * HOUR_MS
SCREENED_DAYS = 16  # So many are screened at once.
PERIOD_DAYS = 30  # Hours are counted by their fate, for the last such period and this one.
IN_PLACE_KELVIN = 3.0  # A check further from the process's temperature was made in a bath.

Saved = tuple[bytes, str]  # A cluster's rows, and its findings and machines.


class Monitor:
    """The state at `position_ms`, a midnight, of clusters that have one `signal_count`.

    `last_ms` gives each sensor's latest reading. Only whole hours and days before the latest
    reading or check of a cluster are judged, but for a snapshot against a reference.
    """

    def __init__(
        self,
        clusters: Sequence[Cluster],
        checks: Mapping[str, Sequence[Check]],
        last_ms: Mapping[str, int],
        position_ms: int = 0,
        saved: Sequence[Saved] = (),
    ) -> None:
        self.clusters, self.position_ms = clusters, position_ms
        self.signal_count = max((each.signal_count for each in clusters), default=0)
        comparisons = [each for cluster in clusters for each in cluster.comparisons]
        compared = (s.tag for each in comparisons for s in each.members + each.references)
        named = (tag for each in comparisons for tag in each.signals)
        self.tags = list(dict.fromkeys([*compared, *named]))  # Those whose rollups it needs.
        self._index = {tag: number for number, tag in enumerate(self.tags)}
        self.rows = rows = Rows([c for c in comparisons if c.evidence != "machine"], self.tags)
        counts = [sum(c.evidence != "machine" for c in each.comparisons) for each in clusters]
        self._starts = rows.starts[np.cumsum([0, *counts])]
        self._cluster = np.repeat(np.arange(len(clusters)), np.diff(self._starts))

        if saved:
            records = b"".join(state for state, _ in saved)
            self.state = State.of(np.frombuffer(records, record_type(self.signal_count)))
        else:
            self.state = State.blank(len(rows), self.signal_count)
        self.alarms = Alarms(rows, self.state)
        self.findings = self.alarms.findings
        self.machines = [
            [Machine(c, self.findings) for c in each.comparisons if c.evidence == "machine"]
            for each in clusters
        ]
        for machines, (_, text) in zip(self.machines, saved, strict=False):
            findings, memories = json.loads(text)
            for fields in findings:
                self.findings[fields[0]].append(Finding(*fields))
            for machine, memory in zip(machines, memories, strict=True):
                machine.restore(base64.b64decode(memory))

        self.now_ms: list[int] = []
        self.records: dict[str, CheckRecord] = {}
        self._moments: dict[int, list[tuple[int, str, Moment]]] = defaultdict(list)  # By hour.
        for number, cluster in enumerate(clusters):
            times = [check.time_ms for tag in cluster.tags for check in checks.get(tag, ())]
            self.now_ms.append(max(times + [last_ms.get(tag, 0) for tag in cluster.tags]))
            for sensor in cluster.sensors:
                record = CheckRecord(sensor, checks.get(sensor.tag, ()), self.now_ms[-1])
                self.records[sensor.tag] = record
                for moment in record.moments if cluster.comparisons else ():
                    hour = max(moment.time_ms, 0) // HOUR_MS
                    self._moments[hour].append((number, sensor.tag, moment))
        self.row_now_ms: Ints = np.array(self.now_ms, np.int64)[self._cluster]
        self._daily = DailyErrors(self.tags)

    def save(self, clusters: Sequence[int]) -> Iterator[Saved]:
        records = self.state.records() if clusters else None
        for number in clusters:
            assert records is not None
            found = [
                astuple(f) for t in self.clusters[number].tags for f in self.findings.get(t, ())
            ]
            memories = [base64.b64encode(each.save()).decode() for each in self.machines[number]]
            own = records[self._starts[number] : self._starts[number + 1]]
            yield own.tobytes(), json.dumps([found, memories])

    def advance(self, rollups: pl.DataFrame, to_ms: int) -> pl.DataFrame:
        """Go on to the midnight `to_ms`, on the rollups from `LOOKBACK_MS` before the position.

        Returns the `DAILY_ERRORS` of the days passed.
        """
        first, last = self.position_ms // DAY_MS, to_ms // DAY_MS
        self.position_ms = to_ms
        read = set((rollups["hour_ms"].unique() // DAY_MS).to_list()) if self.tags else set()
        days = sorted(d for d in read | {h // 24 for h in self._moments} if first <= d < last)
        if len(days) > SCREENED_DAYS and not rollups["hour_ms"].is_sorted():
            rollups = rollups.sort("hour_ms")
        for (was_read, _), run in groupby(days, lambda day: (day in read, day // SCREENED_DAYS)):
            if was_read:
                self._follow(list(run), rollups, ordered=len(days) > SCREENED_DAYS)
                continue
            for day in run:  # Checks alone, as in the years before the first reading.
                for hour in filter(self._moments.__contains__, range(24 * day, 24 * day + 24)):
                    self._take_moments(hour)
                for machine in chain(*self.machines):
                    self._machine_moments(machine, day)
        return self._daily.take()

    def errors(self, now_ms: Ints, *, strict: bool = False) -> Errors:
        """Every row's errors, as the latest hours leave them."""
        changes = anchors.present_changes(self.rows, self.state)
        return anchors.estimate(*changes, now_ms, self.rows, self.state, strict=strict)

    def _follow(self, days: list[int], rollups: pl.DataFrame, *, ordered: bool) -> None:
        from_ms, to_ms = days[0] * DAY_MS - LOOKBACK_MS, (days[-1] + 1) * DAY_MS
        if ordered:
            start, stop = np.searchsorted(rollups["hour_ms"].to_numpy(), [from_ms, to_ms]).tolist()
            rollups = rollups[start:stop]
        channels = Hours.of(rollups, self.tags, from_ms, to_ms)
        for column, hour in enumerate(range(from_ms // HOUR_MS, to_ms // HOUR_MS)):
            for _, tag, moment in self._moments.get(hour, ()):
                if moment.restarts and tag in self._index:  # The hour mixes two curves.
                    channels.phase[self._index[tag], column] = np.nan
        if len(self.rows):
            over = np.arange(from_ms, to_ms, HOUR_MS) + HOUR_MS <= self.row_now_ms[:, None]
            hours = screen(channels, self._index, self.rows, over, self.signal_count)
            for day in days:
                self._day(day, hours.during(24 * (day - days[0]), 24 * (day - days[0] + 1)))
        for number, machines in enumerate(self.machines):
            for machine in machines:
                inputs = machine.inputs(channels, self._index)
                for day in days:
                    self._machine_day(machine, day, inputs[day - days[0]], self.now_ms[number])

    def _day(self, day: int, hours: Screened) -> None:
        rows, state, start_ms = self.rows, self.state, day * DAY_MS
        hours = signals.follow(baselines.at_known_plateaus(hours, state), rows, state)
        compared = Compared(*np.full((len(Compared._fields), len(rows), 24), np.nan))
        ends_ms = np.minimum(start_ms + HOUR_MS * np.arange(1, 25), self.row_now_ms[:, None])
        # Hours go together until the state changes: at a check, or with a newcomer's baseline.
        moments = [hour for hour in range(24) if 24 * day + hour in self._moments]
        steady = hours.steady & hours.fresh
        for start, stop in pairwise(sorted({0, *moments, 24})):
            unbroken = known(state.last_kelvin)
            restarted = self._take_moments(
                24 * day + start, hours.during(max(start - 1, 0), start + 1)
            )
            compared.raw_kelvin[restarted], steady[restarted, :start] = np.nan, False
            if start and (turned := unbroken & np.isnan(state.last_kelvin)).any():
                # A check that turns the blame moves the standard from under the earlier hours.
                again = differences.compare(hours.during(0, start), rows, state)
                redone = turned[:, None] & known(compared.raw_kelvin[:, :start])
                for whole, piece in zip(compared, again, strict=True):
                    np.copyto(whole[:, :start], piece, where=redone)
            while start < stop:
                new = ~some(known(state.baseline_kelvin))[:, None]
                ready = new & steady
                if ready.any():
                    ready &= np.cumsum(steady, axis=1) == LATEST_HOURS
                end = min([stop, *(start + 1 + np.flatnonzero(ready[:, start:].any(axis=0)))])
                part = hours.during(start, end)
                found = differences.compare(part, rows, state)
                for whole, piece in zip(compared, found, strict=True):
                    whole[:, start:end] = piece
                steps.watch_hours(part, found, ends_ms[:, start:end], self.alarms)
                differences.remember_hours(part, found, start_ms + start * HOUR_MS, rows, state)
                if ready[:, end - 1].any():
                    self._begin(
                        day, hours, compared, ready[:, end - 1], start_ms + int(end) * HOUR_MS
                    )
                start = end
        self._note_fates(day, hours, compared, ends_ms)
        closed = self.row_now_ms >= start_ms + DAY_MS
        closed &= rows.any(some(known(compared.raw_kelvin)))
        if closed.any():
            self._close_day(day, hours, compared, closed)

    def _begin(self, day: int, hours: Screened, so_far: Compared, new: Flags, time_ms: int) -> None:
        """Give newcomers a first baseline from their first hours, without waiting for midnight."""
        rows, state = self.rows, self.state
        usable = known(so_far.raw_kelvin) & hours.steady & new[:, None]
        baselines.open_bands(day, hours, usable, rows, state)
        begun = baselines.set_baselines(
            day, baselines.average(hours, so_far, usable, rows, state), state
        )
        noise = differences.hour_noise(rows.tolerance(state.visit_celsius), state)
        # So few hours cannot tell a difference from a clock that is an hour out.
        lag = np.where(usable & ~rows.is_direct[:, None], np.abs(hours.own_rise_kelvin), 0)
        np.copyto(
            state.u_change_kelvin, noise / 2 + or_zero(lag).max(axis=1)[:, None] / 2, where=begun
        )
        new = some(begun)
        state.last_ms[new] = time_ms
        state.latest_celsius[new] = state.visit_celsius[new, begun[new].argmax(axis=1)]
        self._observe_waiting(new, time_ms)
        self._note_starts(rows.any(new), self.errors(np.full(len(rows), time_ms)))

    def _close_day(self, day: int, hours: Screened, compared: Compared, closed: Flags) -> None:
        rows, state, end_ms = self.rows, self.state, (day + 1) * DAY_MS
        had_baseline = some(known(state.baseline_kelvin))
        seen = daily.close_day(day, hours, compared, closed, rows, state)
        visited = some(seen)
        unheard = visited & (state.last_ms <= end_ms - DAY_MS)
        state.last_ms[unheard] = end_ms
        state.latest_celsius[unheard] = state.visit_celsius[unheard, seen[unheard].argmax(axis=1)]
        state.latest_changes_kelvin[unheard] = np.nan
        self._observe_waiting(visited & ~had_baseline, end_ms - 1)

        now_ms = np.full(len(rows), end_ms)
        errors = anchors.estimate(state.change_kelvin, state.u_change_kelvin, now_ms, rows, state)
        lasting.watch_day(day, errors, seen, closed, self.alarms)
        among = (np.bincount(self._cluster, closed) > 0)[self._cluster]
        self._mark_suspects(among, end_ms)
        self._note_starts(closed, errors)
        self._daily.add(day, errors, seen & self.alarms.judged[:, None], rows, state)

    def _note_starts(self, among: Flags, errors: Errors) -> None:
        self.state.start_kelvin[among] = or_zero(errors.start_kelvin[among])

    def _note_fates(self, day: int, hours: Screened, compared: Compared, ends_ms: Ints) -> None:
        """Count the day's hours by what became of them, and keep the last snapshot."""
        state, period = self.state, day // PERIOD_DAYS
        unlearned = (hours.fate == 0) & np.isinf(compared.u_gradient_kelvin)
        fate = np.where(unlearned, FATES.index("unlearned"), hours.fate)
        width = 1 + len(FATES)  # With the hours that were not read.
        cells = fate - UNREAD + width * np.arange(len(fate))[:, None]
        counts = np.bincount(cells.ravel(), minlength=width * len(fate)).reshape(-1, width)[:, 1:]
        if (turned := some(counts > 0) & (state.period < period)).any():
            follows = state.period[turned] == period - 1
            state.hours_by_fate[turned, 0] = state.hours_by_fate[turned, 1] * follows[:, None]
            state.hours_by_fate[turned, 1], state.period[turned] = 0, period
        state.hours_by_fate[:, 1] += counts
        if len(row := np.flatnonzero(some(known(hours.snapshot_kelvin)))):
            at = row, 23 - known(hours.snapshot_kelvin[row, ::-1]).argmax(axis=1)
            snapshot = hours.snapshot_kelvin, hours.snapshot_doubt_kelvin, hours.snapshot_celsius
            state.snapshot[row] = np.column_stack([each[at] for each in snapshot])
            state.snapshot_ms[row] = ends_ms[at]

    def _take_moments(self, hour: int, around: Screened | None = None) -> list[int]:
        """Take in an hour's checks and calibrations. Returns the rows that begin anew."""
        rows, state, restarted = self.rows, self.state, list[int]()
        in_order = sorted(
            self._moments.get(hour, ()), key=lambda e: (e[2].time_ms, not e[2].restarts)
        )
        for cluster, tag, moment in in_order:
            own = rows.of_sensor.get(tag, [])
            if moment.restarts:
                # A reference's new calibration also restarts the row before it, which it judges.
                judged = [row - 1 for row in own if rows.is_direct[row] and rows.is_reference[row]]
                for row in own + judged:
                    self.alarms.clear(row, moment.time_ms)
                    state.restart(row)
                    restarted.append(row)
            state.failed_check[own] = moment.failed
            if moment.observation:
                for row in own:
                    if around and self._is_unmixed(row, moment.observation, around):
                        state.observed_ms[row] = moment.time_ms
                    self._observe(row, moment.time_ms)
            if own:
                self._mark_suspects(self._cluster == cluster, moment.time_ms)
        return restarted

    def _is_unmixed(self, row: int, seen: Observation, around: Screened) -> bool:
        """Whether a check may have been made in place while `when` failed, and found a gradient."""
        if seen.celsius is None or not self.rows.has_when[row]:
            return False
        peers = self.rows.beside(row)
        in_place = np.abs(around.process_celsius[peers] - seen.celsius) < IN_PLACE_KELVIN
        large = abs(seen.error_kelvin) > self.rows.tolerance_at(row, seen.celsius) / 2
        return large and bool((in_place & (around.fate[peers] == FATES.index("when"))).any())

    def _observe_waiting(self, begun: Flags, time_ms: int) -> None:
        """Take in the checks and certificates that came before these rows had a baseline."""
        for row in np.flatnonzero(begun).tolist():
            if self.records[self.rows.sensors[row].tag].moments:
                self._observe(row, time_ms)

    def _observe(self, row: int, time_ms: int) -> None:
        rows, state = self.rows, self.state
        if (
            rows.is_direct[row]
            or rows.is_reference[row]
            or not known(state.baseline_kelvin[row]).any()
        ):
            return
        waiting = self.records[rows.sensors[row].tag].observations(state.observed_ms[row], time_ms)
        state.observed_ms[row], now_ms = time_ms, np.full(len(rows), time_ms)
        among = rows.comparison == rows.comparison[row]
        for observation in (each for each in waiting if each.lapses_ms > time_ms):
            shown = observations.observe(observation, row, self.errors(now_ms), rows, state)
            errors = self.errors(now_ms)
            if shown:
                lasting.weigh_check(row, errors, time_ms, self.alarms)
            self._note_starts(among, errors)

    def _mark_suspects(self, among: Flags, time_ms: int) -> None:
        if (changed := self.alarms.mark_suspects(among, time_ms)).any():
            errors = self.errors(np.full(len(self.rows), time_ms))
            lasting.end_disagreements(changed, errors, time_ms, self.alarms)

    def _machine_moments(self, machine: Machine, day: int) -> None:
        members = [sensor.tag for sensor in machine.comparison.members]
        for hour in range(24 * day, 24 * day + 24):
            for _, tag, moment in self._moments.get(hour, ()):
                sound = moment.restarts or (moment.observation and not moment.failed)
                if sound and tag in members:
                    machine.show_sound(members.index(tag), moment.time_ms)

    def _machine_day(self, machine: Machine, day: int, inputs: Floats, now_ms: int) -> None:
        self._machine_moments(machine, day)
        if now_ms < (day + 1) * DAY_MS:
            return
        for member in np.flatnonzero(machine.close_day(day, inputs)).tolist():
            if found := machine.estimate(member):
                channel = self._index[machine.comparison.members[member].tag]
                self._daily.add_modelled(day, channel, found)
