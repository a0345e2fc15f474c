"""What each comparison, and the record of checks, has to say of a sensor now."""

from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum
from itertools import compress
from typing import NamedTuple

import numpy as np

from icepoint.drift import differences, wording
from icepoint.drift.arrays import known, median, or_zero, some
from icepoint.drift.checks import CheckRecord, decision
from icepoint.drift.comparisons import DIRECT
from icepoint.drift.decisions import LEAST_DRIFT, drift_line
from icepoint.drift.estimates import figure, row_estimate, row_onset_ms, row_trend
from icepoint.drift.lasting import BAND_HOLDS_DAYS
from icepoint.drift.machines import USELESS_KELVIN, Machine
from icepoint.drift.monitor import PERIOD_DAYS, Monitor
from icepoint.drift.results import Anchor, Band, Estimate, Reason, Trend
from icepoint.drift.screening import FATES
from icepoint.drift.state import DISAGREES, DRIFTS, OUT
from icepoint.drift.steps import SNAPSHOT_HOURS
from icepoint.times import DAY_MS

# A comparison older than this verifies nothing.
FRESH_DAYS, FRESH_PLATEAU_DAYS = 7, 35
MOST_OTHERS = 12  # Named in a reason.


class Gravity(IntEnum):
    """The gravest piece of evidence decides the verdict."""

    NONE = 0
    STALE = 1
    UNSURE = 2
    GOOD = 3
    DOUBTED = 4  # It may be out, which casts doubt even on a good check.
    DRIFTING = 5
    OUT = 6


class Evidence(NamedTuple):
    gravity: Gravity
    estimate: Estimate | None = None
    caveat: str = ""  # Why the verdict is not what the estimate alone suggests.
    trend: Trend = Trend()
    anchor: Anchor | None = None
    onset_ms: int | None = None
    verifies: tuple[str, ...] = ()
    reason: Reason | None = None
    left_out: str = ""  # Why the comparison has stopped, where its group's settings are the cause.


def checked(record: CheckRecord) -> Iterator[Evidence]:
    seen = record.observations(-(2**62), 2**62)
    anchor = None
    if last := max(seen, key=lambda each: each.lapses_ms, default=None):
        kind = "certificate" if last.celsius is None else "check"
        anchor = Anchor(kind, record.sensor.tag, last.time_ms, last.lapses_ms)
    if (estimate := record.worst) is None:
        if anchor:
            yield Evidence(Gravity.NONE, anchor=anchor)
        return
    gravity, caveat = Gravity.GOOD, ""
    if "out-of-tolerance" in record.raised:
        gravity = Gravity.OUT
    elif "drift" in record.raised:
        gravity = Gravity.DRIFTING
    elif not record.is_fresh(estimate):
        gravity, caveat = Gravity.STALE, "Its last check is too old."
    elif estimate.tolerance_kelvin is None:
        gravity, caveat = Gravity.UNSURE, wording.NO_TOLERANCE
    elif decision(estimate) == "indeterminate":
        gravity = Gravity.DOUBTED if (estimate.tolerance_used or 0) > 1 else Gravity.UNSURE
        caveat = "Its last check was too uncertain to decide: repeat it with a better reference."
    # A step between checks is dated by the check after it, which is no onset.
    onset_ms = record.trend.onset_ms if record.trend.pattern == "ramp" else None
    yield Evidence(gravity, estimate, caveat, record.trend, anchor, onset_ms)


def in_service(monitor: Monitor) -> Iterator[tuple[str, Evidence]]:
    if len(monitor.rows):
        present = _Present(monitor)
        for row in np.flatnonzero(~monitor.rows.is_reference).tolist():
            yield monitor.rows.sensors[row].tag, present.evidence(row)
    for machines, now_ms in zip(monitor.machines, monitor.now_ms, strict=True):
        for machine in machines:
            for member, sensor in enumerate(machine.comparison.members):
                yield sensor.tag, _modelled(machine, member, now_ms)


class _Present:
    """The rows of a monitor that has reached their latest readings."""

    def __init__(self, monitor: Monitor) -> None:
        self.rows, self.state = rows, state = monitor.rows, monitor.state
        self.now_ms = monitor.row_now_ms
        self.errors = errors = monitor.errors(self.now_ms)
        self.error_kelvin, self.line_kelvin = errors.error_kelvin, drift_line(errors, rows, state)
        # Readings cannot tell all of a standing gradient from an error.
        self.strict_kelvin = monitor.errors(self.now_ms, strict=True).error_kelvin
        self.fresh_days = np.where(rows.is_plateau, FRESH_PLATEAU_DAYS, FRESH_DAYS)
        every, days = np.arange(len(rows)), state.visit_days[:, :, -1]
        latest = differences.nearest_band(state.latest_celsius[:, None], state)[:, 0]
        self.seen_ms = (days + 1) * DAY_MS
        self.seen_ms[every, latest] = state.last_ms
        # Of the temperatures seen of late, the verdict is about the one nearest the tolerance.
        oldest = state.last_ms // DAY_MS - np.where(state.alarm, BAND_HOLDS_DAYS, self.fresh_days)
        self.counts = days > np.maximum(oldest, state.mended_day)[:, None]
        self.counts[every, latest] = True
        self.counts &= known(self.error_kelvin)
        size = np.where(state.alarm[:, None] == DRIFTS, errors.moved_kelvin, self.error_kelvin)
        used = (np.abs(size) - 2 * errors.u_change_kelvin) / errors.tolerance_kelvin
        self.band = np.where(self.counts, used, -np.inf).argmax(axis=1)
        self.is_compared = some(self.counts)
        self.is_fresh = self.is_compared & (self.now_ms - state.last_ms <= self.fresh_days * DAY_MS)
        self.is_near = ~(np.abs(errors.apart_kelvin) > errors.tolerance_kelvin)[every, self.band]
        self.jumped = np.abs(errors.change_kelvin - or_zero(median(state.visit_changes_kelvin)))
        self.u_stated_kelvin, tolerance = errors.u_stated_kelvin, errors.tolerance_kelvin
        if_rival = np.abs(self.error_kelvin + errors.rival_kelvin) + errors.u_error_kelvin
        self._is_outvoted = np.maximum(if_rival, 2 * self.u_stated_kelvin) > tolerance
        self._is_outvoted &= np.abs(errors.rival_kelvin) > LEAST_DRIFT * tolerance
        self._is_outvoted &= self.counts
        self._is_contested = errors.is_contested
        # A plant has thousands of rows, and Python reads a list many times faster than an array.
        self._may_anchor = rows.is_reference | (state.lapses_ms > 0)
        self._has_anchor = rows.any(self._may_anchor).tolist()
        self._is_close = (self.is_fresh & self.is_near & ~rows.is_reference).tolist()
        self._has_band = known(self.error_kelvin).tolist()
        self._hours = state.hours_by_fate.sum(axis=1).tolist()
        from_day = np.maximum((state.period - 1) * PERIOD_DAYS, state.first_day).clip(0)
        self._hours_from_ms = (from_day * DAY_MS).tolist()

    def evidence(self, row: int) -> Evidence:
        rows, state, errors = self.rows, self.state, self.errors
        reason = self._reason(row)
        if state.has_own_reference[row]:
            return Evidence(Gravity.NONE, verifies=self._verifies(row), reason=reason)
        anchor = self._anchor(row)
        if snapshot := self._snapshot(row):
            return snapshot._replace(anchor=anchor, reason=reason)
        if not self.is_compared[row]:
            left_out = self._left_out(row)
            return Evidence(Gravity.NONE, None, left_out.strip(), reason=reason, left_out=left_out)
        at = row, self.band[row]
        measured = state.visit_celsius[at], self.error_kelvin[at], self.u_stated_kelvin[at]
        estimate = row_estimate(rows, state, row, self.seen_ms[at], *measured)
        gravity, caveat = self._weigh(row, estimate, anchor)
        if state.alarm[row] >= DRIFTS and self._is_contested[at]:
            caveat = (caveat + wording.PEERS_ALIKE).strip()
        trend, onset_ms = self._trend(row), None
        if state.alarm[row]:
            onset_ms = row_onset_ms(row, errors.tolerance_kelvin[at], state)
            onset_ms = min(filter(None, (onset_ms, trend.onset_ms)), default=None)
        verifies = self._verifies(row)
        left_out = self._left_out(row) if gravity == Gravity.STALE else ""
        return Evidence(
            gravity, estimate, caveat, trend, anchor, onset_ms, verifies, reason, left_out
        )

    def _weigh(self, row: int, estimate: Estimate, anchor: Anchor | None) -> tuple[Gravity, str]:
        rows, errors, alarm, at = (
            self.rows,
            self.errors,
            self.state.alarm[row],
            (row, self.band[row]),
        )
        tolerance, size = errors.tolerance_kelvin[at], abs(self.error_kelvin[at])
        if alarm == OUT:
            back = "It is back inside, and must stay there to be cleared."
            return Gravity.OUT, back if size <= tolerance else ""
        if alarm == DRIFTS:
            lasting = "If it lasts, it will be called out of tolerance."
            return Gravity.DRIFTING, lasting * bool(rows.has_tolerance[row] and size > tolerance)
        if alarm == DISAGREES:
            return Gravity.DOUBTED, "It disagrees with its peers, and no majority says who moved."
        if not self.is_fresh[row]:
            last = f"Its last comparison was on {wording.date(estimate.time_ms)}."
            return Gravity.STALE, last + self._left_out(row)
        if estimate.tolerance_kelvin is None:
            return Gravity.UNSURE, wording.NO_TOLERANCE
        if rows.is_direct[row] and not errors.anchored[at]:
            return Gravity.UNSURE, "Its reference is itself in doubt."
        moved = errors.moved_kelvin[at]
        if max(size, abs(errors.start_kelvin[at] + moved)) > tolerance:
            if abs(errors.apart_kelvin[at]) > max(abs(moved), tolerance / 2):
                # Its own check at this temperature would have left it apart from nothing.
                return Gravity.DOUBTED, wording.apart(errors.apart_kelvin[at])
            return Gravity.DOUBTED, "It may be out of tolerance, but that is not yet certain."
        if (third := self._outvoted(row)) is not None:
            gravity = Gravity.DOUBTED if errors.anchored[at] else Gravity.UNSURE
            return gravity, wording.outvoted(rows.sensors[third].tag, estimate.at_celsius)
        return self._verify(row, anchor)

    def _verify(self, row: int, anchor: Anchor | None) -> tuple[Gravity, str]:
        """Whether a row that seems to be inside its tolerance has been shown to be."""
        errors, at = self.errors, (row, self.band[row])
        tolerance, size = errors.tolerance_kelvin[at], abs(self.error_kelvin[at])
        if not errors.anchored[at]:
            count = 1 + len(self._verifies(row))
            return Gravity.UNSURE, wording.unanchored(count, anchor, self.now_ms[row])
        if 2 * self.u_stated_kelvin[at] > tolerance:
            return Gravity.UNSURE, "The comparison is too uncertain for its tolerance."
        if size + errors.u_error_kelvin[at] > tolerance:
            return Gravity.UNSURE, "It is too near its tolerance for the comparison to tell."
        outside = np.abs(self.strict_kelvin[row]) > errors.tolerance_kelvin[row]
        if (outside & self.counts[row]).any():
            return Gravity.DOUBTED, wording.SLOPE_OR_GRADIENT
        return Gravity.GOOD, ""

    def _left_out(self, row: int) -> str:
        """Why a row is not being compared, where its group's own settings are the cause."""
        comparison = self.rows.comparison_of(row)
        if not comparison.signals:
            return ""
        counts = self.state.hours_by_fate[row, 1, 1:]
        fate = FATES[1 + counts.argmax()] if counts.any() else ""
        if fate == "no-signal":
            return wording.no_signal(comparison.name, comparison.depends_on)
        if fate == "when" and comparison.when:
            return wording.never_when(comparison.name, comparison.when.tags())
        return ""

    def _outvoted(self, row: int) -> int | None:
        """A member that only two peers blame for a slow drift, which may be theirs instead."""
        if not self._is_outvoted[row].any():
            return None
        peers = self.rows.beside(row)
        gradual = self.state.gradual_kelvin[peers, self._is_outvoted[row].argmax()]
        third = int(peers.start + np.abs(gradual).argmax())
        return None if third == row else third

    def _trend(self, row: int) -> Trend:
        state, errors, at = self.state, self.errors, (row, int(self.band[row]))
        trend = row_trend(*at, errors, self.rows, state)
        sudden = self.jumped[at] > 0.7 * abs(errors.change_kelvin[at])
        sudden &= abs(errors.change_kelvin[at]) > errors.tolerance_kelvin[at] / 4
        if state.alarm[row] >= DRIFTS and sudden and not trend.pattern:
            onset_ms = row_onset_ms(row, errors.tolerance_kelvin[at], state)
            trend = Trend(pattern="step", onset_ms=(onset_ms or int(state.last_ms[row])))
        if state.alarm[row] == OUT or abs(self.error_kelvin[at]) > errors.tolerance_kelvin[at]:
            trend = replace(trend, forecast=None)
        return trend

    def _snapshot(self, row: int) -> Evidence | None:
        """One hour against a reference, where there is nothing better yet."""
        rows, state = self.rows, self.state
        if not rows.is_direct[row] or state.suspect[row + 1]:
            return None
        time_ms, (error, doubt, celsius) = state.snapshot_ms[row], state.snapshot[row]
        recent = self.now_ms[row] - time_ms <= FRESH_DAYS * DAY_MS
        young = state.hours[row] < SNAPSHOT_HOURS and state.alarm[row] == OUT
        if state.alarm[row] and not (recent or self.is_compared[row]):
            # Single readings of a process that never dwells have left only the alarm's own.
            time_ms, error = state.cause_ms[row], state.alarm_kelvin[row]
            celsius, doubt = state.alarm_celsius[row], abs(error) / 2
        elif not recent or (self.is_fresh[row] and not young):
            return None
        estimate = row_estimate(rows, state, row, time_ms, celsius, error, doubt / 2)
        if state.alarm[row]:
            return Evidence(Gravity.OUT if state.alarm[row] == OUT else Gravity.DRIFTING, estimate)
        if estimate.tolerance_kelvin is None:
            return Evidence(Gravity.UNSURE, estimate, wording.NO_TOLERANCE)
        if doubt > estimate.tolerance_kelvin:
            return Evidence(Gravity.UNSURE, estimate, "The comparison is too unsteady to tell.")
        if abs(error) > estimate.tolerance_kelvin:
            caveat = "It may be out of tolerance, but that is not yet certain."
            return Evidence(Gravity.DOUBTED, estimate, caveat)
        return Evidence(Gravity.GOOD, estimate)

    def _anchor(self, row: int) -> Anchor | None:
        if not self._has_anchor[row]:
            return None
        rows, state, peers = self.rows, self.state, self.rows.beside(row)
        found = []
        for other in np.flatnonzero(self._may_anchor[peers]):
            at = peers.start + other
            tag, heard_ms = (
                rows.sensors[at].tag,
                int(max(state.last_ms[at], state.snapshot_ms[row])),
            )
            if not rows.is_reference[at]:
                kind = "check" if state.anchor_is_check[at] else "certificate"
                found.append(Anchor(kind, tag, int(state.anchor_ms[at]), int(state.lapses_ms[at])))
            elif heard_ms and not state.suspect[at]:
                kind = "fixed" if rows.is_fixed[at] else "reference"
                found.append(
                    Anchor(kind, tag, heard_ms, heard_ms + int(self.fresh_days[at]) * DAY_MS)
                )
        # While a reference is heard, the errors rest on it and on no check.
        live = [each for each in found if each.kind in DIRECT and each.lapses_ms > self.now_ms[row]]
        return max(live or found, key=lambda each: each.lapses_ms, default=None)

    def _verifies(self, row: int) -> tuple[str, ...]:
        """The members that are compared with this one, and have always been close to the rest."""
        if not self._is_close[row]:
            return ()
        rows, peers = self.rows, self.rows.beside(row)
        tags = (sensor.tag for sensor in compress(rows.sensors[peers], self._is_close[peers]))
        return tuple(tag for tag in tags if tag != rows.sensors[row].tag)

    def _reason(self, row: int) -> Reason:
        rows, state, errors = self.rows, self.state, self.errors
        comparison, tag = rows.comparison_of(row), rows.sensors[row].tag
        bands = []
        for band in compress(range(state.bands), self._has_band[row]):
            at = row, band
            measured = state.visit_celsius[at], self.error_kelvin[at], self.u_stated_kelvin[at]
            found = row_estimate(rows, state, row, self.seen_ms[at], *measured)
            # The latest hours may have moved it since its last whole day.
            raw = state.raw_kelvin[at] + errors.change_kelvin[at] - state.change_kelvin[at]
            shown = figure(raw), figure(errors.change_kelvin[at]), found.error_kelvin
            limits = found.uncertainty_kelvin or 0.0, found.tolerance_kelvin
            bands.append(Band(found.at_celsius, found.time_ms, *shown, *limits))
        others = comparison.references + comparison.members[: MOST_OTHERS + 1]
        smallest = None
        if self.is_compared[row]:
            at = row, self.band[row]
            smallest = figure(self.line_kelvin[at] + 2 * errors.u_change_kelvin[at])
        return Reason(
            comparison.evidence,
            comparison.name,
            tuple(each.tag for each in others if each.tag != tag)[:MOST_OTHERS],
            tuple(sorted(bands)),
            self._hours_from_ms[row],
            {fate: count for fate, count in zip(FATES, self._hours[row], strict=True) if count},
            smallest,
        )


def _modelled(machine: Machine, member: int, now_ms: int) -> Evidence:
    comparison, memory, estimate = machine.comparison, machine.memory, machine.estimate(member)
    limit = machine.model.limit_kelvin[member] if machine.model else np.inf
    hours = zip(("compared", "unlearned"), memory.counts[2:].astype(int).tolist(), strict=True)
    others = [each.tag for each in comparison.members if each is not comparison.members[member]]
    reason = Reason(
        "machine",
        comparison.name,
        tuple(others[:MOST_OTHERS]),
        (),
        int(memory.counts[1]) * DAY_MS,
        {fate: count for fate, count in hours if count},
        figure(limit) if np.isfinite(limit) else None,
    )
    if machine.model and limit >= USELESS_KELVIN and not memory.alarmed[member]:
        caveat = f"The rest of group {comparison.name!r} foretells it too poorly to show any drift."
        return Evidence(Gravity.NONE, caveat=caveat, reason=reason)
    if estimate is None:
        return Evidence(Gravity.NONE, reason=reason)
    if memory.alarmed[member]:
        onset_ms = int(memory.still_day[member]) * DAY_MS or None
        return Evidence(Gravity.DRIFTING, estimate, onset_ms=onset_ms, reason=reason)
    if now_ms - estimate.time_ms > FRESH_DAYS * DAY_MS:
        caveat = f"Its machine was last in a learned state on {wording.date(estimate.time_ms)}."
        return Evidence(Gravity.STALE, estimate, caveat, reason=reason)
    caveat = f"Its machine's model would show a drift of {limit:.1f} K, and nothing smaller."
    return Evidence(Gravity.UNSURE, estimate, caveat, reason=reason)
