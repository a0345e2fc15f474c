"""Alarms on the evidence of hours: a step beyond the tolerance, and its going away again."""

from typing import NamedTuple

import numpy as np

from icepoint.drift.alarms import Alarms
from icepoint.drift.arrays import Flags, Floats, Ints, known, or_zero, ratio, some
from icepoint.drift.baselines import BAND_KELVIN
from icepoint.drift.comparisons import Rows
from icepoint.drift.decisions import BACK, LASTING_DAYS
from icepoint.drift.differences import Compared, hour_noise, nearest_band
from icepoint.drift.screening import Screened
from icepoint.drift.state import DISAGREES, DRIFTS, OUT, SOUND
from icepoint.drift.wander import wander_kelvin
from icepoint.times import DAY_MS

RAISE_HOURS, CLEAR_HOURS = 3, 6
# In a sensor's first hours, one of them raises an alarm: at so many tolerances from a reference.
SNAPSHOT_HOURS, GROSS = 6, 1.5


class _Shown(NamedTuple):
    """What each hour shows: arrays of rows by hours."""

    moved_kelvin: Floats
    error_kelvin: Floats
    u_kelvin: Floats
    outside: Flags  # Beyond the tolerance by more than noise, lag and the gradient can explain.
    stepped: Flags  # The same, and unlike anything that the process has done.
    blamed: Flags
    gross: Flags


def watch_hours(hours: Screened, compared: Compared, ends_ms: Ints, alarms: Alarms) -> None:
    rows, state = alarms.rows, alarms.state
    tolerance = rows.tolerance(hours.process_celsius)
    moved = np.where(rows.is_direct[:, None], compared.raw_kelvin, compared.moved_kelvin)
    stirring = state.alarm | state.hour_run | state.hours_back
    in_first_hours = known(hours.snapshot_kelvin[state.hours <= SNAPSHOT_HOURS])
    if not (stirring.any() or in_first_hours.any() or (np.abs(moved) > tolerance).any()):
        return
    noise, size = hour_noise(tolerance, state), np.abs(moved)
    shown = _weigh(moved, tolerance, noise, hours, compared, alarms)
    peak = np.abs(state.alarm_kelvin)[:, None]
    back = _is_back(size + noise, peak, tolerance) & (state.alarm > SOUND)[:, None]
    busy = some(shown.stepped | shown.gross | back) | (state.hour_run != 0) | (state.hours_back > 0)
    busy |= some(shown.outside) & (state.alarm > SOUND)
    if not busy.any():
        return

    shifted = _an_hour_out(moved, hours, noise, rows)
    for row in np.flatnonzero(busy).tolist():
        for hour in np.flatnonzero(known(moved[row]) | shown.gross[row]).tolist():
            at, time_ms = (row, hour), int(ends_ms[row, hour])
            side = int(np.sign(or_zero(moved[at])))
            run = abs(state.hour_run[row]) * (side * state.hour_run[row] > 0)
            counts = shown.stepped[at] or (shown.outside[at] and state.alarm[row])
            if counts and not (shifted[at] and run):
                run += 1
            elif not size[at] > tolerance[at]:
                run = 0  # An hour that is outside, but not surely so, does not end a run.
            state.hour_run[row] = side * run
            _raise(at, time_ms, hours, shown, alarms)
            _count_back(row, time_ms, size[at] + noise[at], hours.process_celsius[at], alarms)


def _weigh(
    moved: Floats,
    tolerance: Floats,
    noise: Floats,
    hours: Screened,
    compared: Compared,
    alarms: Alarms,
) -> _Shown:
    rows, state, direct = alarms.rows, alarms.state, alarms.rows.is_direct[:, None]
    at = np.arange(len(rows))[:, None], nearest_band(hours.process_celsius, state)
    size, error = np.abs(moved), moved + np.where(direct, 0, state.start_kelvin[at])
    # A gradient that is right over a day may take hours to build up.
    unsure = 2 * compared.u_gradient_kelvin + np.abs(compared.gradient_kelvin) / 2
    unsure += np.where(state.visits[at] == 0, state.u_change_kelvin[at], 0)
    # Until its lag is learned, a member's clock may be an hour out.
    unsure += np.abs(or_zero(hours.own_rise_kelvin)) * (state.days < 3)[:, None]
    doubt = 3 * noise + hours.lag_kelvin + np.where(direct, 0, unsure)
    outside = (size > tolerance + doubt) & (alarms.judged & ~rows.is_plateau)[:, None]

    # Among peers it must be more than has come and gone before, and not towards the others.
    usual = np.maximum(1.5 * state.excursions_kelvin[:, :1], 1.25 * wander_kelvin(state)[at])
    sudden = np.abs(moved - or_zero(state.lasting_kelvin[at]))
    lasting = state.drift_visits[at] >= LASTING_DAYS - 1
    unusual = ((sudden > usual) | lasting) & (np.abs(error) > np.minimum(tolerance, size / 2))
    unusual &= state.confirmed[at] | (state.visits[at] == 0)
    # Where the others have parted as well, it is likely a gradient, and days must tell.
    parted = compared.discord_kelvin > 0.05 * size + 2 * noise + hours.lag_kelvin
    stepped = outside & (direct | unusual) & (~parted | np.isinf(compared.discord_kelvin))
    blamed = compared.discord_kelvin < 0.4 * size
    if stepped.any():
        # A reference that is itself found wrong in this hour shows nothing.
        stepped &= ~rows.any(rows.by_sensor(stepped & blamed) & rows.is_reference[:, None])

    new = state.hours[:, None] + np.cumsum(known(moved), axis=1) <= SNAPSHOT_HOURS
    limit = GROSS * rows.tolerance(hours.snapshot_celsius) + hours.snapshot_doubt_kelvin
    gross = new & (np.abs(hours.snapshot_kelvin) > limit) & rows.has_tolerance[:, None]
    gross &= ~rows.any(rows.is_reference & state.suspect)[:, None]
    return _Shown(moved, error, (doubt - noise) / 2, outside, stepped, blamed | direct, gross)


def _raise(
    at: tuple[int, int], time_ms: int, hours: Screened, shown: _Shown, alarms: Alarms
) -> None:
    """Hours give a critical alarm only against a reference. Among peers that takes days."""
    rows, state, row = alarms.rows, alarms.state, at[0]
    gravest = OUT if rows.is_direct[row] and rows.has_tolerance[row] else DRIFTS
    level = gravest if shown.blamed[at] else DISAGREES
    lasted = abs(state.hour_run[row]) >= RAISE_HOURS
    if shown.gross[at] and state.alarm[row] < OUT:
        seen = (
            hours.snapshot_celsius[at],
            hours.snapshot_kelvin[at],
            hours.snapshot_doubt_kelvin[at] / 2,
        )
        alarms.raise_to(row, OUT, time_ms, *seen)
    elif lasted and shown.stepped[at] and level > state.alarm[row]:
        seen = hours.process_celsius[at], shown.error_kelvin[at], shown.u_kelvin[at]
        alarms.raise_to(row, level, time_ms, *seen)
        state.alarm_kelvin[row] = shown.moved_kelvin[at]
    if lasted and state.alarm[row]:
        state.cause_ms[row] = time_ms


def _is_back(size: Floats | float, peak: Floats | float, tolerance: Floats | float) -> Flags:
    """Whether an error that had been beyond the tolerance has plainly gone."""
    limit = np.minimum(BACK * tolerance, peak - BACK * tolerance)
    flags: Flags = np.greater(peak, tolerance) & (size < limit)
    return flags


def _count_back(row: int, time_ms: int, size_kelvin: float, celsius: float, alarms: Alarms) -> None:
    """Such an error is cleared in hours, unless it has relapsed."""
    state = alarms.state
    if abs(celsius - state.alarm_celsius[row]) > BAND_KELVIN:
        return
    peak = abs(state.alarm_kelvin[row]) * (state.alarm[row] > SOUND)
    back = _is_back(size_kelvin, peak, alarms.rows.tolerance_at(row, celsius))
    state.hours_back[row] = (state.hours_back[row] + 1) * back
    if state.hours_back[row] >= CLEAR_HOURS and not state.relapses[row]:
        alarms.end(row, time_ms)
        state.mended_day[row] = (time_ms - 1) // DAY_MS


def _an_hour_out(moved: Floats, hours: Screened, noise: Floats, rows: Rows) -> Flags:
    """Hours in which a member reads what the others did an hour before, or they what it did."""
    own = hours.own_rise_kelvin
    others = ratio(rows.total(or_zero(own)) - or_zero(own), rows.count(own) - 1.0)
    left = np.fmin(np.abs(moved - own), np.abs(moved + others))
    flags: Flags = left < 0.3 * np.abs(moved) + 2 * noise
    return flags
