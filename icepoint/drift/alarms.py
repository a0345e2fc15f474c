"""Each row's one alarm, and the findings that it makes as it is raised, made graver and cleared.

`steps` moves it on the evidence of hours, and `lasting` on that of days and checks.
"""

from collections import defaultdict

import numpy as np

from icepoint.drift import wording
from icepoint.drift.arrays import Flags
from icepoint.drift.comparisons import DIRECT, Rows
from icepoint.drift.decisions import RELAPSE_DAYS
from icepoint.drift.estimates import references, row_estimate
from icepoint.drift.state import DISAGREES, DRIFTS, OUT, SOUND, State
from icepoint.readings import Finding
from icepoint.times import DAY_MS

KINDS = {DISAGREES: "disagreement", DRIFTS: "drift", OUT: "out-of-tolerance"}
QUIET_REFERENCE_MS = 2 * DAY_MS


class Alarms:
    """Moves the alarms in `state`, and keeps the findings by sensor."""

    def __init__(self, rows: Rows, state: State) -> None:
        self.rows, self.state = rows, state
        self.findings: dict[str, list[Finding]] = defaultdict(list)

    @property
    def judged(self) -> Flags:
        flags: Flags = ~self.rows.is_reference & ~self.state.has_own_reference
        return flags

    def raise_to(
        self,
        row: int,
        level: int,
        time_ms: int,
        celsius: float,
        error_kelvin: float,
        u_kelvin: float,
        more: str = "",
    ) -> None:
        """A graver alarm takes the place of the one before, so that one fault is one alert."""
        state, sensor = self.state, self.rows.sensors[row]
        if state.alarm[row]:
            kind = KINDS[state.alarm[row]]
            self.findings[sensor.tag].append(Finding(sensor.tag, kind, False, time_ms))
        else:
            relapsed = time_ms - state.cause_ms[row] < RELAPSE_DAYS * DAY_MS
            state.relapses[row] = (state.relapses[row] + 1) * relapsed
            state.raised_ms[row] = time_ms
        state.alarm[row], state.cause_ms[row], state.hours_back[row] = level, time_ms, 0
        state.alarm_kelvin[row], state.alarm_celsius[row] = error_kelvin, celsius
        why = row_estimate(self.rows, state, row, time_ms, celsius, error_kelvin, u_kelvin)
        if why.evidence not in DIRECT and (heard := references(row, self.rows, state)):
            more += wording.against(heard)
        text = wording.alert(KINDS[level], sensor, why, more)
        self.findings[sensor.tag].append(Finding(sensor.tag, KINDS[level], True, time_ms, text))

    def end(self, row: int, time_ms: int) -> None:
        state, tag = self.state, self.rows.sensors[row].tag
        if state.alarm[row]:
            self.findings[tag].append(Finding(tag, KINDS[state.alarm[row]], False, time_ms))
        if state.alarm[row] == OUT:
            state.out_day[row] = time_ms // DAY_MS
        state.alarm[row], state.hours_back[row], state.hour_run[row] = SOUND, 0, 0

    def clear(self, row: int, time_ms: int) -> None:
        """End an alarm, and forget the days that had counted towards one."""
        self.end(row, time_ms)
        self.state.drift_visits[row] = self.state.out_visits[row] = 0

    def withdraw(self, among: Flags, time_ms: int) -> None:
        """Clear alarms that were mistaken, so that the next is no relapse."""
        for row in np.flatnonzero(among).tolist():
            self.clear(row, time_ms)
            self.state.cause_ms[row] = 0

    def mark_suspects(self, among: Flags, time_ms: int) -> Flags:
        """Keep blamed sensors out of every standard. Returns the rows whose standard changed."""
        rows, state = self.rows, self.state
        suspect = rows.by_sensor((state.alarm >= DRIFTS) | state.failed_check)
        changed = among & (suspect != state.suspect)
        state.suspect[among] = suspect[among]
        heard = rows.is_direct & ~rows.is_reference & (state.last_ms > time_ms - QUIET_REFERENCE_MS)
        state.has_own_reference[among] = (rows.by_sensor(heard) & ~rows.is_direct)[among]
        # What rested on a reference that is now blamed itself is withdrawn.
        misled = rows.any(changed & suspect & rows.is_reference)
        misled &= ~rows.any(~suspect & rows.is_reference)
        self.withdraw(among & (state.alarm > SOUND) & (misled | ~self.judged), time_ms)
        return rows.any(changed)
