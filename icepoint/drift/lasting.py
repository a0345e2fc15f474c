"""Alarms on the evidence of days and checks: what `decisions` finds, once it has lasted."""

import numpy as np

from icepoint.drift import baselines, decisions, wording
from icepoint.drift.alarms import Alarms
from icepoint.drift.anchors import Errors, estimate
from icepoint.drift.arrays import Flags, Floats, known, or_zero, some
from icepoint.drift.decisions import LASTING_DAYS, LEAST_DRIFT
from icepoint.drift.estimates import row_trend
from icepoint.drift.state import DISAGREES, DRIFTS, OUT, SOUND, State
from icepoint.times import DAY_MS

# How long an alarm must be without cause: the first time, and after each relapse.
CALM_DAYS = np.array([3, 14, 30, 60])
BAND_HOLDS_DAYS = 90  # A band that is not visited again keeps an alarm up for no longer.


def watch_day(day: int, errors: Errors, seen: Flags, closed: Flags, alarms: Alarms) -> None:
    """Slow errors, which the mean of a day shows long before any one hour does."""
    rows, state = alarms.rows, alarms.state
    seen = seen & alarms.judged[:, None] & (state.mended_day < day)[:, None]
    size, doubt = np.abs(errors.moved_kelvin), 2 * errors.u_change_kelvin
    stirring = state.alarm.any() or state.drift_visits.any() or state.out_visits.any()
    furthest = np.maximum(size / LEAST_DRIFT, np.abs(errors.error_kelvin))
    if not (stirring or (furthest > errors.tolerance_kelvin).any()):
        return
    direct, plateau = rows.is_direct[:, None], rows.is_plateau[:, None]
    climbs, line = decisions.climbs(errors, state), decisions.drift_line(errors, rows, state)
    if climbs.any():
        line = np.where(climbs, decisions.lowest_line(errors, rows, state), line)
    moved = size > line + 0.7 * doubt  # Several visits on end must show it.
    maybe_moved = size > np.maximum(line - doubt, line / 2)
    out, maybe_out = (decisions.is_out(errors, guard, rows, state) for guard in (doubt, -doubt))

    # Probes that meet by chance look like a plateau, but do not differ alike twice.
    before, now = state.visit_changes_kelvin[:, :, -2:].transpose(2, 0, 1)
    erratic = plateau & (np.abs(now - before) > 0.6 * np.abs(now))
    for since, visits, sure, maybe in (
        (state.drift_since, state.drift_visits, moved, maybe_moved),
        (state.out_since, state.out_visits, out, maybe_out),
    ):
        # A visit that cannot tell neither counts nor ends a run.
        visits[seen & erratic] = 0
        visits += seen & sure
        visits[(seen & ~maybe) | (state.mended_day == day)[:, None]] = 0
        np.copyto(since, day, where=seen & sure & (visits == 1))

    # A move that names no probe is given longer: to find its probe, or to pass.
    unsettled = ~errors.blamed & (errors.has_majority | ~climbs)
    drifts = seen & moved & (day - state.drift_since + 1 >= LASTING_DAYS * (1 + unsettled))
    drifts &= state.drift_visits >= np.where(plateau, 2 + unsettled, LASTING_DAYS)
    out &= seen & (state.out_visits >= np.where(direct, 2, 3))
    if out.any():
        out &= direct | (day - state.out_since + 1 >= decisions.days_to_last(errors, state))
    _raise_where(_unless_in_line(drifts, errors, state), out, errors, (day + 1) * DAY_MS, alarms)
    _clear_the_calm(day, errors, line, seen, closed, alarms)


def weigh_check(row: int, errors: Errors, time_ms: int, alarms: Alarms) -> None:
    """A check settles at once what has lasted long enough to be no passing difference."""
    rows, state = alarms.rows, alarms.state
    among = (rows.comparison == rows.comparison[row]) & alarms.judged
    lasted = (state.drift_visits > 1) & (state.drift_since <= time_ms // DAY_MS - LASTING_DAYS + 1)
    lasted = rows.any(lasted | ((state.alarm == OUT)[:, None] & known(errors.moved_kelvin)))
    size, doubt = np.abs(errors.moved_kelvin), 2 * errors.u_change_kelvin
    line = decisions.drift_line(errors, rows, state)
    holds = some(decisions.holds(errors, line, state))
    unblamed = ~some(errors.blamed & (size > line / 2)) & (state.alarm == DRIFTS)
    alarms.withdraw(among & (state.alarm > SOUND) & (~holds | unblamed), time_ms)

    drifts = among[:, None] & (size > line + doubt) & errors.blamed
    drifts &= lasted | rows.any(state.hour_run != 0)[:, None]
    # A step of the last two days has not been counted yet.
    stepping = np.abs(errors.change_kelvin - state.lasting_kelvin) > errors.tolerance_kelvin / 2
    steps = state.steps[:, None] + rows.any(stepping)
    settled = (lasted & (steps < 2)) | (size < errors.tolerance_kelvin / 4)
    out = among[:, None] & decisions.is_out(errors, doubt, rows, state) & settled
    # A failed check has raised an alert already, which a warning would only repeat.
    drifts[row] &= not state.failed_check[row]
    _raise_where(drifts, out, errors, time_ms, alarms)
    alarms.withdraw(among & state.failed_check & (state.alarm < OUT), time_ms)


def end_disagreements(among: Flags, errors: Errors, time_ms: int, alarms: Alarms) -> None:
    """Withdraw those that were only with a member that has been blamed since."""
    state = alarms.state
    holds = some(decisions.holds(errors, decisions.drift_line(errors, alarms.rows, state), state))
    alarms.withdraw(among & (state.alarm == DISAGREES) & ~holds, time_ms)


def _unless_in_line(drifts: Flags, errors: Errors, state: State) -> Flags:
    """A member that was far from its peers and has stepped into line begins again there."""
    start = np.abs(errors.start_kelvin)
    stepped = ~(np.abs(state.visit_changes_kelvin[:, :, 0]) > np.abs(state.change_kelvin) / 2)
    in_line = drifts & stepped & (start > 0.6 * errors.tolerance_kelvin)
    in_line &= (np.abs(errors.error_kelvin) < start / 2) & (state.alarm == SOUND)[:, None]
    if in_line.any():
        shift = np.where(in_line, errors.change_kelvin, 0)
        baselines.shift_baseline(shift, np.s_[:], state)
        # A check was of the probe before the step. A certificate may be older than the swap.
        state.anchor_kelvin += shift * state.anchor_is_check[:, None]
        state.drift_visits[in_line] = 0
    return drifts & ~in_line


def _raise_where(drifts: Flags, out: Flags, errors: Errors, time_ms: int, alarms: Alarms) -> None:
    rows, state = alarms.rows, alarms.state
    levels = np.where(out, OUT, np.where(errors.blamed, DRIFTS, DISAGREES) * drifts)
    raised, u_stated = np.flatnonzero(levels.max(axis=1) > state.alarm), errors.u_stated_kelvin
    if out[raised].any():
        # Its uncertainty need no longer allow that the step was the process's.
        changes = errors.change_kelvin, errors.u_change_kelvin
        lasted = estimate(*changes, np.full(len(rows), time_ms), rows, state, lasted=True)
        u_stated = np.where(out, lasted.u_stated_kelvin, u_stated)
    for row in raised.tolist():
        used = or_zero(np.abs(errors.error_kelvin[row]) / errors.tolerance_kelvin[row])
        at = row, np.lexsort([used, levels[row]])[-1]
        level, celsius = levels[at], state.visit_celsius[at]
        error = errors.error_kelvin[at] if level > DISAGREES else errors.moved_kelvin[at]
        u_kelvin = (u_stated if level > DISAGREES else errors.u_change_kelvin)[at]
        more = wording.outlook(row_trend(*at, errors, rows, state)) if level == DRIFTS else ""
        more += wording.PEERS_ALIKE * bool(errors.is_contested[at])
        alarms.raise_to(row, level, time_ms, celsius, error, u_kelvin, more)
        state.alarm_kelvin[row] = error if rows.is_direct[row] else errors.moved_kelvin[at]


def _clear_the_calm(
    day: int, errors: Errors, line_kelvin: Floats, seen: Flags, closed: Flags, alarms: Alarms
) -> None:
    """Note which alarms still have their cause, and clear those that have long had none."""
    state, end_ms, doubt = alarms.state, (day + 1) * DAY_MS, 2 * errors.u_change_kelvin
    if not (alarmed := closed & (state.alarm > SOUND)).any():
        return
    oldest_day = np.maximum(day - BAND_HOLDS_DAYS, state.mended_day)[:, None]
    holds = decisions.holds(errors, line_kelvin, state) & (state.visit_days[:, :, -1] > oldest_day)
    row = np.flatnonzero(alarmed & some(holds & seen))
    sizes = np.where(alarms.rows.is_direct[:, None], errors.error_kelvin, errors.moved_kelvin)
    at = row, np.where(holds & seen, np.abs(sizes) - doubt, -np.inf)[row].argmax(axis=1)
    state.cause_ms[row], state.alarm_celsius[row] = end_ms, state.visit_celsius[at]
    new = state.raised_ms[row] > end_ms - DAY_MS  # The day of a step mixes its two sides.
    state.alarm_kelvin[row] = np.where(new, state.alarm_kelvin[row], sizes[at])

    stood_ms = np.minimum((state.cause_ms - state.raised_ms) // 3, 30 * DAY_MS)
    calm_ms = np.maximum(DAY_MS * CALM_DAYS.take(state.relapses, mode="clip"), stood_ms)
    calm = alarmed & some(seen & (doubt < errors.tolerance_kelvin / 2)) & ~some(holds)
    for each in np.flatnonzero(calm & (end_ms - state.cause_ms >= calm_ms)).tolist():
        alarms.clear(each, end_ms)
