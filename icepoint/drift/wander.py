"""What a healthy difference does unexplained: its noise, and what comes and goes.

An alarm needs more than that.
"""

import numpy as np

from icepoint.drift.arrays import Flags, Floats, known, median, or_zero, some
from icepoint.drift.baselines import Visits
from icepoint.drift.comparisons import Rows
from icepoint.drift.differences import FIRST_NOISE, Compared, nearest_band
from icepoint.drift.gradients import daily_cycle_kelvin
from icepoint.drift.screening import Screened
from icepoint.drift.state import LATEST_DAYS, OUT, State

MEMORY_DAYS = 730  # Of differences that came and went.
STEP_MEMORY_DAYS, ONCE_DAYS = 120, 60
LARGEST_GRADIENT_KELVIN = 1.2
# How much further a gradient may go than it has come and gone, than it has parted the other
# members, and than it swings with the time of day, as the ambient does over a year.
WANDERS, PARTINGS, CYCLES = 6, 15, 25


def wander_kelvin(state: State) -> Floats:
    """The most that a lasting difference has gone one way and also the other: rows by bands.

    Drift goes one way, so this is what the process does to a row unexplained.
    """
    both = np.minimum(state.rise_kelvin, state.fall_kelvin)
    usual = both[np.arange(len(both)), state.visits.argmax(axis=1)]
    kelvin: Floats = np.maximum(both, usual[:, None] * (state.visits < 2 * LATEST_DAYS))
    return kelvin


def reach_kelvin(change: Floats, wander: Floats, rows: Rows, state: State) -> Floats:
    """How far a gradient that no signal explains may take a row, by the signs that it has given."""
    count = rows.count(change)
    parted = or_zero(rows.ranked(np.abs(change - rows.median(change)), (count - 1) >> 1)) * (
        count > 2
    )
    noise = 2 * or_zero(state.day_noise_kelvin)[:, None]
    cycle = daily_cycle_kelvin(rows, state)[:, None]
    reach = np.maximum(
        np.maximum(WANDERS * (wander - noise), PARTINGS * (parted - noise)), CYCLES * cycle
    )
    kelvin: Floats = np.minimum(reach, LARGEST_GRADIENT_KELVIN) * ~rows.is_direct[:, None]
    return kelvin


def learn_noise(
    visits: Visits, hours: Screened, active: Flags, tolerance: Floats, state: State
) -> None:
    state.days += active
    first = active & np.isnan(state.hour_noise_kelvin)
    scatter, noise = visits.scatter_kelvin, state.hour_noise_kelvin
    noise[first] = np.fmax(scatter, FIRST_NOISE * tolerance / 2)[first]
    state.day_noise_kelvin[first] = noise[first] / 2
    # The day of a step scatters widely, and must not pass for noise. Where a day has too few
    # hours to scatter, the days themselves show the noise.
    scatter = np.where(known(scatter), scatter, state.day_noise_kelvin)
    scatter = np.clip(scatter, 0.01 * tolerance, 2 * noise + 0.1 * tolerance)
    noise[active] += ((scatter - noise) / np.clip(state.days + 1, 1, 14))[active]

    steps = np.where((hours.step_kelvin > 1e-5) & active[:, None], hours.step_kelvin, np.nan)
    state.least_step_kelvin = np.fmin(state.least_step_kelvin, np.fmin.reduce(steps, axis=1))
    # Steps that are no multiples of the least are the process's own.
    digits = steps / state.least_step_kelvin[:, None]
    uneven = some((np.abs(digits - digits.round()) > 0.2) & (digits < 10))
    state.step_count = (state.step_count + known(steps).sum(axis=1)) * ~uneven


def learn_excursions(
    day: int, compared: Compared, hours: Screened, active: Flags, closed: Flags, state: State
) -> None:
    """Note how far three hours on end have been from the lasting change, and from the day's."""
    at = np.arange(len(active))[:, None], nearest_band(hours.process_celsius, state)
    faulty = closed & _faulty(day, state)
    state.excursions_kelvin[faulty] = 0

    def furthest(kelvin: Floats) -> Floats:
        away = np.abs(kelvin) - hours.lag_kelvin - 2 * compared.u_gradient_kelvin
        held = np.minimum(np.minimum(away[:, 2:], away[:, 1:-1]), away[:, :-2])
        return np.where(faulty, 0, np.fmax.reduce(held, axis=1, initial=0))

    peak = furthest(compared.moved_kelvin - or_zero(state.lasting_kelvin[at]))
    today = furthest(compared.change_kelvin - state.change_kelvin[at])
    usual = np.minimum(today, 2 * state.unrest_kelvin + state.hour_noise_kelvin)
    pace = np.where(usual > state.unrest_kelvin, 1 / np.clip(state.days, 1, 14), 1 / 60)
    state.unrest_kelvin[active] += (pace * (usual - state.unrest_kelvin))[active]
    old, before, last = state.excursions_kelvin.T
    old = np.maximum(old * (1 - 1 / MEMORY_DAYS), before)
    state.excursions_kelvin[active] = np.column_stack([old, last, peak])[active]


def learn_wander(day: int, seen: Flags, closed: Flags, tolerance: Floats, state: State) -> None:
    before, doubt = state.lasting_kelvin, state.u_change_kelvin
    lasting = np.where(seen & (state.visits > 2), median(state.visit_changes_kelvin), np.nan)
    state.lasting_kelvin = np.where(known(lasting), lasting, before)
    _learn_steps(day, or_zero(lasting - before), tolerance, state)
    _forget_excursion(day, closed, state)

    out = (closed & _faulty(day, state))[:, None]
    state.steps[out[:, 0]] = 0
    both = np.minimum(state.rise_kelvin, state.fall_kelvin)
    np.copyto(state.rise_kelvin, both, where=out)
    np.copyto(state.fall_kelvin, both, where=out)
    lasting = np.where(out, np.nan, lasting)
    fade = np.where(known(lasting), 1 / MEMORY_DAYS, 0)
    low, high = np.fmin(state.lowest_kelvin, lasting + doubt), state.highest_kelvin
    high = np.fmax(high, lasting - doubt)
    state.lowest_kelvin = np.where(out, np.nan, low + fade * or_zero(lasting - low))
    state.highest_kelvin = np.where(out, np.nan, high + fade * or_zero(lasting - high))
    state.rise_kelvin = np.fmax(state.rise_kelvin * (1 - fade), lasting - doubt - low)
    state.fall_kelvin = np.fmax(state.fall_kelvin * (1 - fade), high - lasting - doubt)


def _learn_steps(day: int, moved: Floats, tolerance: Floats, state: State) -> None:
    """Count a day's lasting move as a step, or else as gradual."""
    daily = state.visit_days[:, :, 0] >= day - LATEST_DAYS
    least = 0.08 * tolerance + 4 * state.day_noise_kelvin[:, None] + 2 * state.u_change_kelvin
    sudden = daily & (np.abs(moved) > least)
    state.gradual_kelvin += np.where(sudden | (np.abs(moved) > least + tolerance / 2), 0, moved)
    stepped = sudden.any(axis=1)
    since = day - state.step_day
    state.steps[stepped & (since > STEP_MEMORY_DAYS)] = 0
    state.steps += stepped & (since > 3)
    largest = np.abs(moved * sudden).max(axis=1)
    state.step_kelvin = np.where(
        stepped, largest + state.step_kelvin * (since <= 1), state.step_kelvin
    )
    state.step_day[stepped] = day


def _forget_excursion(day: int, closed: Flags, state: State) -> None:
    """What came and went once, in steps, and has not been seen again, is no habit of the plant."""
    once = (day - state.step_day >= ONCE_DAYS) & (state.steps <= 2) & (state.step_kelvin > 0)
    once &= closed
    if once.any():
        both, step = np.minimum(state.rise_kelvin, state.fall_kelvin), state.step_kelvin[:, None]
        forgotten = once[:, None] & (both > step / 2) & (both < 2 * step)
        state.rise_kelvin[forgotten] = state.fall_kelvin[forgotten] = 0
        state.lowest_kelvin[forgotten] = state.highest_kelvin[forgotten] = np.nan
        state.step_kelvin[once] = 0


def _faulty(day: int, state: State) -> Flags:
    """A probe that is out, and is then mended, has not shown that the process does such things."""
    flags: Flags = (state.alarm == OUT) | (day - state.out_day <= LATEST_DAYS)
    return flags
