"""Closing a day: each band's change, and all that is learned from the day."""

import numpy as np

from icepoint.drift import gradients
from icepoint.drift.arrays import Flags, Floats, known, or_zero, ratio, some
from icepoint.drift.baselines import (
    BASELINE_DAYS,
    average,
    improve_baselines,
    open_bands,
    set_baselines,
    shift_changes,
    u_unfamiliar,
)
from icepoint.drift.comparisons import Rows
from icepoint.drift.differences import Compared, agreement, consensus, voters
from icepoint.drift.noises import WINDOW
from icepoint.drift.screening import Screened
from icepoint.drift.state import State
from icepoint.drift.wander import learn_excursions, learn_noise, learn_wander

PASSED_SHARE = 1 / 3  # A difference has passed when less than this is left of it.


def close_day(
    day: int, hours: Screened, compared: Compared, closed: Flags, rows: Rows, state: State
) -> Flags:
    """Enter a day in the state of the `closed` rows. Returns the bands that each row visited."""
    usable = known(compared.raw_kelvin) & hours.dwells & closed[:, None]
    open_bands(day, hours, usable, rows, state)
    if (beyond := usable & gradients.unseen(hours, state)).any():
        gradients.solve(hours, rows.any(beyond), rows, state)  # Its priors follow the range.
    visits = average(hours, compared, usable, rows, state)
    seen = known(visits.raw_kelvin)
    active = some(seen)
    tolerance = rows.tolerance(visits.celsius)
    learn_noise(visits, hours, active, np.fmin.reduce(tolerance, axis=1), state)
    gradients.learn(day, hours, compared.raw_kelvin, visits.weights, rows, state)
    begun = set_baselines(day, visits, state)

    gradient, u_gradient = gradients.predict(or_zero(visits.terms - state.baseline_terms), state)
    change = visits.raw_kelvin - state.baseline_kelvin - gradient
    _forget_passed(change, tolerance, rows, state)
    trusted = voters(rows, state)[:, None]
    votes = np.where(trusted, change - state.checked_kelvin, np.nan)
    # Two that a third has left for the day share only what has come between them since.
    absent = rows.any(trusted & np.isnan(change) & known(state.change_kelvin))
    if (left := absent & (rows.count(votes) == 2) & ~rows.any(rows.is_reference)[:, None]).any():
        votes = np.where(left & trusted, change - state.change_kelvin, votes)
    agreed = consensus(votes, agreement(tolerance, state), rows)
    change -= or_zero(agreed.standard)
    noise_k2 = state.hour_noise_kelvin[:, None] ** 2
    u_mean = np.sqrt(ratio(noise_k2, visits.hours) + visits.u_lag_kelvin**2)
    u_change = np.sqrt(u_mean**2 + u_gradient**2 + u_unfamiliar(visits, tolerance, state) ** 2)
    state.visits += seen
    change -= improve_baselines(day, visits, change, gradient, u_change, begun, tolerance, state)
    u_change = np.sqrt(u_change**2 + noise_k2 / np.maximum(state.baseline_hours, 1))

    for kept, today in (
        (state.change_kelvin, change),
        (state.u_change_kelvin, u_change),
        (state.raw_kelvin, visits.raw_kelvin),
        (state.visit_celsius, visits.celsius),
    ):
        np.copyto(kept, today, where=seen)
    for latest, newest in ((state.visit_changes_kelvin, change[seen]), (state.visit_days, day)):
        latest[seen, :-1] = latest[seen, 1:]
        latest[seen, -1] = newest
    learn_excursions(day, compared, hours, active, closed, state)
    learn_wander(day, seen, closed, tolerance, state)
    # A trend takes all its points to be equally good.
    thin = u_mean > 2 * state.day_noise_kelvin[:, None] + 0.01 * tolerance
    moved = np.where(thin, np.nan, change + or_zero(agreed.standard - agreed.others))
    _keep_history(day, moved, tolerance, rows, state)
    return seen


def _forget_passed(change: Floats, tolerance: Floats, rows: Rows, state: State) -> None:
    """Take back the blame that a check laid for a difference, if that has suddenly gone.

    It was the process's, and the check happened to fall within it.
    """
    checked = state.checked_kelvin + 0 * change
    if not or_zero(checked).any():
        return
    count = rows.count(checked)
    shape = or_zero(checked - ratio(rows.total(or_zero(checked)), count))
    size_k2 = rows.total(shape**2)
    left, *before = (
        ratio(rows.total(or_zero(shape * each)), size_k2)
        for each in (change, state.change_kelvin, state.visit_changes_kelvin[:, :, -2])
    )
    gone = (left < PASSED_SHARE) & (np.fmax(*before) > left + PASSED_SHARE)
    gone &= size_k2 > count * (rows.median(tolerance) / 10) ** 2
    gone &= ~rows.any(state.failed_check | rows.is_reference)[:, None]
    if gone.any():
        # What they have all been shown to have moved by stays.
        common = np.clip(0, -rows.highest(-checked), rows.highest(checked))
        shift_changes(np.where(gone, common - rows.median(checked), 0), np.s_[:], state)
        np.copyto(state.checked_kelvin, common, where=gone)


def _keep_history(day: int, change: Floats, tolerance: Floats, rows: Rows, state: State) -> None:
    """One move a day, for the trend: the usual band's, unless another has moved well beyond it."""
    every = np.arange(len(rows))
    lately = state.visit_days[:, :, -1] > day - BASELINE_DAYS
    usual = (state.visits * lately).argmax(axis=1)
    beyond = np.abs(change) - np.abs(state.change_kelvin[every, usual])[:, None]
    beyond = or_zero(beyond - 3 * state.u_change_kelvin - tolerance / 4)
    band = np.where(beyond.max(axis=1) > 0, beyond.argmax(axis=1), usual)
    at = np.flatnonzero(rows.any(known(change[every, band])))
    place = at, state.history_count[at] % WINDOW
    state.history_kelvin[place] = change[at, band[at]].round(6)
    state.history_days[place] = day
    state.history_count[at] += 1
