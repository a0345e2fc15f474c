"""The decision rule: what the errors that `anchors` has estimated show, against the tolerance.

With m a probe's move from the others, e its error, T its tolerance and U an expanded uncertainty:

    drifting            |m| − U > half the margin that it began with, and more than noise and wander
    out of tolerance    |e| − U > T, and no gradient that the group has given signs of explains it

Either must last. It then holds until the error is well back. Nothing here changes the state, and
every result is an array of rows by bands.
"""

import numpy as np

from icepoint.drift.anchors import Errors
from icepoint.drift.arrays import Flags, Floats, or_zero, ratio, some
from icepoint.drift.comparisons import Rows
from icepoint.drift.gradients import LEAST_NOISE_KELVIN, daily_cycle_kelvin
from icepoint.drift.state import OUT, State
from icepoint.drift.wander import LARGEST_GRADIENT_KELVIN
from icepoint.times import DAY_MS

# Shares of the tolerance.
LEAST_DRIFT, MOST_DRIFT = 0.3, 0.65  # The move that counts as drift lies between these.
BACK = 0.8  # Out of tolerance ends below this.

SEASON_CYCLES = 4  # A difference that follows the time of day follows the season so much further.
NOISE_DAYS = 30  # It takes so many to tell the noise of hours from that of days.
WARNING_DAYS = 21  # A ramp this close to the tolerance is warned of, short of the usual line.
RELAPSE_DAYS = 365

LASTING_DAYS = 4  # Stratification passes within three.
# A load may stay put for weeks: usually, at the most, and where it has been seen to step often.
LOAD_DAYS, OUTLAST_DAYS, LONGEST_WAIT_DAYS = 15, 30, 90
QUIET_DAYS = 17  # A group that was quiet for so long has shown that it has no such load.
NO_GRADIENT_KELVIN = 3.0  # No load moves members at one spot this far apart.


def drift_line(errors: Errors, rows: Rows, state: State) -> Floats:
    """The move that counts as drift."""
    tolerance, start = errors.tolerance_kelvin, errors.start_kelvin
    used = np.where(np.abs(start) <= tolerance, np.sign(errors.moved_kelvin) * start, 0)
    used = np.where(errors.anchored, used, np.maximum(used, 0))  # It may be a gradient instead.
    # An offset that is small here may be large at the coldest temperature that the process visits.
    margin = np.fmin.reduce(tolerance, axis=1, keepdims=True) - used - 2 * errors.u_standing_kelvin
    season = SEASON_CYCLES * daily_cycle_kelvin(rows, state)[:, None] * ~errors.blamed
    line = np.clip(np.maximum(margin / 2, season), LEAST_DRIFT * tolerance, MOST_DRIFT * tolerance)
    kelvin: Floats = np.maximum(line, _healthy_move(errors, rows, state))
    return kelvin


def lowest_line(errors: Errors, rows: Rows, state: State) -> Floats:
    """The move that counts as drift in a probe that `climbs`."""
    least = LEAST_DRIFT * errors.tolerance_kelvin
    kelvin: Floats = np.maximum(least, _healthy_move(errors, rows, state))
    return kelvin


def _healthy_move(errors: Errors, rows: Rows, state: State) -> Floats:
    """The most that noise and wander may move a sound probe."""
    # Noise lasts from one day to the next, but not that of single hours, nor between plateaus.
    # Where no early warning is to be had anyway, it is all taken to last.
    noise = state.day_noise_kelvin[:, None]
    lasting = noise - errors.u_change_kelvin * (state.days > NOISE_DAYS)[:, None]
    lasting = np.maximum(lasting, 0) * ~rows.is_plateau[:, None]
    lasting = np.where(3 * noise > errors.tolerance_kelvin, noise, lasting)
    within_a_day = state.unrest_kelvin + daily_cycle_kelvin(rows, state)
    noise = np.fmax(3 * noise + 2 * lasting, 2 * within_a_day[:, None])
    kelvin: Floats = np.maximum(1.25 * errors.wander_kelvin, noise)
    return kelvin


def climbs(errors: Errors, state: State) -> Flags:
    """Whether the latest visits have moved steadily, at a pace that will soon be out."""
    side = np.sign(errors.moved_kelvin)
    path = side[:, :, None] * state.visit_changes_kelvin
    first, second = path[:, :, 2] - path[:, :, 0], path[:, :, -1] - path[:, :, 2]
    days = (state.visit_days[:, :, -1] - state.visit_days[:, :, 0]).astype(float)
    pace = ratio(2 * np.minimum(first, second), days)
    margin = errors.tolerance_kelvin - side * errors.error_kelvin - errors.u_standing_kelvin
    flags: Flags = (WARNING_DAYS * pace > margin) & (pace > 0)
    return flags


def is_out(errors: Errors, guard_kelvin: Floats, rows: Rows, state: State) -> Flags:
    """Beyond the tolerance by more than a guard band: by its own move, or as an anchor shows."""
    direct, tolerance, wander = rows.is_direct, errors.tolerance_kelvin, errors.wander_kelvin
    side = np.sign(errors.error_kelvin)
    moved = side * errors.moved_kelvin
    excess = np.abs(errors.error_kelvin) - guard_kelvin - tolerance

    by_move = (moved - guard_kelvin > np.maximum(tolerance, 1.5 * wander)) & errors.blamed
    by_move &= excess > wander / 2 + errors.u_level_kelvin
    unsure = np.maximum(side * errors.apart_kelvin, 0) + 2 * errors.u_level_kelvin
    unsure += 2 * errors.u_standing_kelvin * (moved < tolerance / 4)
    unsure += np.where(direct[:, None], or_zero(state.day_noise_kelvin)[:, None], wander)
    by_anchor = errors.anchored & (excess > unsure) & (errors.blamed | (moved < tolerance / 4))

    # What a gradient could have done since the last check is no proof, nor is doing again what
    # has once gone by itself.
    since_check = moved - side * state.checked_kelvin
    again = (state.out_day > state.last_ms // DAY_MS - RELAPSE_DAYS) & (state.relapses > 0)
    reach = np.where((again & ~direct)[:, None], LARGEST_GRADIENT_KELVIN, errors.reach_kelvin)
    no_gradient = excess > np.minimum(reach, since_check)
    flags: Flags = (by_move | by_anchor) & no_gradient & rows.has_tolerance[:, None]
    return flags


def days_to_last(errors: Errors, state: State) -> Floats:
    """For how long peers alone must show a probe out, for that to be no load that stays put."""
    size, noise = np.abs(errors.moved_kelvin), state.day_noise_kelvin[:, None]
    stepped = (state.steps > 0) & (state.step_day > state.out_since.max(axis=1) - OUTLAST_DAYS)
    steps, step_day = (state.steps * stepped)[:, None], state.step_day[:, None] - 2
    began = np.minimum(state.out_since, np.where(steps > 0, step_day, 2**31))
    quiet_days = began - state.first_day[:, None]

    # One change of load may be too small to count as a step, but seldom two.
    stirred = (quiet_days < 2 * LOAD_DAYS) & (state.out_visits > 0)
    at = np.flatnonzero(some(stirred))
    before = state.history_days[at] < began[at].max(axis=1, keepdims=True) - 1
    furthest = np.abs(or_zero(state.history_kelvin[at] * before)).max(axis=1, keepdims=True)
    stirred[at] &= furthest > 4 * noise[at] + LEAST_NOISE_KELVIN

    too_large = ~(size < np.maximum(NO_GRADIENT_KELVIN, 5 * errors.tolerance_kelvin))
    others_parted = errors.discord_kelvin > 0.1 * size + 4 * noise
    since_last_step = OUTLAST_DAYS + np.maximum(step_day - state.out_since, 0)
    return np.select(
        [too_large, steps > 2, (steps > 1) | others_parted | (quiet_days < QUIET_DAYS), stirred],
        [LASTING_DAYS, LONGEST_WAIT_DAYS, since_last_step.clip(max=LONGEST_WAIT_DAYS), LOAD_DAYS],
        LASTING_DAYS,
    )


def holds(errors: Errors, line_kelvin: Floats, state: State) -> Flags:
    """Whether a row's alarm still has its cause."""
    tolerance, size = errors.tolerance_kelvin, np.abs(errors.moved_kelvin)
    error, doubt = np.abs(errors.error_kelvin), 2 * errors.u_change_kelvin
    shown = error - np.maximum(np.sign(errors.error_kelvin) * errors.apart_kelvin, 0)
    out = (error > BACK * tolerance) & (size > line_kelvin / 2)
    out |= errors.anchored & (shown > BACK * tolerance)
    back = np.maximum(0.6 * np.minimum(line_kelvin, tolerance / 2), 0.8 * errors.wander_kelvin)
    drifts = (size > back) & (size > doubt)
    return np.where((state.alarm == OUT)[:, None], out & (error > doubt), drifts)
