"""Bands of temperature in which the process dwells, and each member's baseline in each."""

from typing import NamedTuple

import numpy as np

from icepoint.drift import gradients
from icepoint.drift.arrays import Flags, Floats, known, median, or_zero, ratio, some
from icepoint.drift.comparisons import Rows
from icepoint.drift.differences import (
    Compared,
    hour_noise,
    nearest_band,
    resolution,
)
from icepoint.drift.screening import Screened
from icepoint.drift.state import BANDS, SOUND, State

BAND_KELVIN = 12.0  # A dwell further than this from every band opens a new one.
BASELINE_DAYS, BASELINE_HOURS = 7, 72  # A baseline is the mean of the first days, or hours.
BASELINE_VISITS = 4  # Or of so many, if they are weekly.
CONFIRMING_HOURS = 12
FAMILIAR_DAYS = 10
BEND_SPAN_KELVIN = 20.0  # A healthy difference may change by a tolerance over so much.


def at_known_plateaus(hours: Screened, state: State) -> Screened:
    """Only where all have met before is one that is far from the rest a failed probe."""
    if not hours.strayed.any():
        return hours
    near = np.abs(hours.process_celsius[:, :, None] - state.band_celsius[:, None]) < BAND_KELVIN / 2
    return hours.without(hours.strayed & ~near.any(axis=2), "no-plateau")


def open_bands(day: int, hours: Screened, usable: Flags, rows: Rows, state: State) -> None:
    """Give a band to each temperature at which the process has dwelt in the `usable` hours."""
    celsius = np.where(rows.any(usable), hours.process_celsius, np.nan)
    every = np.arange(len(rows))
    if (new := some(known(celsius)) & np.isnan(state.origins[:, 0])).any():
        first = known(celsius).argmax(axis=1)
        state.origins[new] = np.column_stack([celsius[every, first], hours.signals[every, first]])[
            new
        ]
        state.first_day[new] = day
        gradients.solve(hours, known(celsius) & new[:, None], rows, state)
    opened = np.zeros((len(rows), BANDS), bool)
    for _ in range(BANDS):
        near = np.abs(celsius[:, :, None] - state.band_celsius[:, None]) <= BAND_KELVIN
        far = np.where(near.any(axis=2), np.nan, celsius)
        if not known(far).any():
            return
        company = (np.abs(far[:, :, None] - far[:, None]) < BAND_KELVIN / 4).sum(axis=2)
        enough = company.max(axis=1) >= np.minimum(known(celsius).sum(axis=1), 2).clip(1)
        if state.bands < BANDS and (enough & known(state.band_celsius[:, -1])).any():
            state.add_band()
        # A band that has been visited often is kept for longer.
        visits = rows.highest(np.minimum(state.visits, 12.0))
        kept_until = rows.highest(state.visit_days[:, :, -1] * 1.0) + 30 * visits
        kept_until += 1e9 * opened[:, : state.bands]
        at = np.flatnonzero(enough & (kept_until.min(axis=1) < day))
        if not len(at):
            return
        band = kept_until[at].argmin(axis=1)
        state.forget_band(at, band)
        state.band_celsius[at, band] = far[at, company[at].argmax(axis=1)]
        opened[at, band] = True


class Visits(NamedTuple):
    """Means of the hours in each band: arrays of rows by bands, NaN where there were none."""

    raw_kelvin: Floats
    terms: Floats
    celsius: Floats
    hours: Floats  # Their weight, in good hours.
    u_lag_kelvin: Floats  # What a transient may have done, where too few hours would outvote it.
    weights: Floats  # Of each hour: rows by hours.
    scatter_kelvin: Floats  # Of the hours about their band's median, for each row.


def average(hours: Screened, compared: Compared, usable: Flags, rows: Rows, state: State) -> Visits:
    """Average the hours in each band, giving little weight to transients and outliers."""
    at = np.arange(len(rows))[:, None], nearest_band(hours.process_celsius, state)
    usable = usable & (np.abs(hours.process_celsius - state.band_celsius[at]) < 1.5 * BAND_KELVIN)
    in_band = (at[1][:, None] == np.arange(state.bands)[:, None]) & usable[:, None]
    tolerance = rows.tolerance(hours.process_celsius)
    calmest = np.where(in_band, hours.lag_kelvin[:, None], np.inf).min(axis=2)
    usable &= hours.lag_kelvin <= 4 * calmest[at] + np.maximum(tolerance, 0.3)
    in_band &= usable[:, None]
    # A lone hour may be a spike or a transient, unless the day has hardly any others.
    usable &= (in_band.sum(axis=2)[at] > 1) | (usable.sum(axis=1, keepdims=True) < 3)
    in_band &= usable[:, None]

    terms = gradients.terms(hours, state)
    mean_terms = in_band @ terms / np.maximum(in_band.sum(axis=2), 1)[:, :, None]
    gradient, u_gradient = gradients.predict(terms - mean_terms[at], state)
    corrected = compared.raw_kelvin - gradient
    away = corrected - median(np.where(in_band, corrected[:, None], np.nan))[at]
    company = usable & (in_band.sum(axis=2)[at] > 2)
    scatter = 1.4826 * median(np.where(company, np.abs(away), np.nan))
    # Coarse readings mostly agree, and only the odd digit between them shows a small difference.
    digit = rows.highest(resolution(state))[:, None]
    noise = np.fmax(hour_noise(tolerance, state), np.clip(digit, 0.02 * tolerance, tolerance))
    outlying = np.square(away) / (9 * (noise**2 + u_gradient**2))
    unlearned = np.isinf(compared.u_gradient_kelvin) & (np.abs(away) < 10 * tolerance)
    weights = np.where(usable, 1 / (1 + np.where(unlearned, 0, outlying)) ** 2, 0)

    shares = in_band * weights[:, None]
    total = shares.sum(axis=2)
    values = compared.raw_kelvin, hours.process_celsius, np.minimum(hours.lag_kelvin, 1)
    columns = np.hstack([or_zero(np.stack(values, axis=1)), terms.mT]).mT
    means = ratio(shares @ columns, total[:, :, None])
    raw, celsius, lag = means[:, :, :3].transpose(2, 0, 1)
    u_lag = lag / np.maximum(total, 1) ** 3
    return Visits(raw, means[:, :, 3:], celsius, total, u_lag, weights, scatter)


def set_baselines(day: int, visits: Visits, state: State) -> Flags:
    """Begin a baseline in each band that a row visits for the first time, and say which.

    Until a baseline is confirmed, what the row has last shown elsewhere is taken to hold there too.
    """
    unconfirmed = known(visits.raw_kelvin) & ~state.confirmed
    new = unconfirmed & np.isnan(state.baseline_kelvin)
    if unconfirmed.any():
        sure = state.u_change_kelvin < 2 * state.hour_noise_kelvin[:, None]
        merit = state.visit_days[:, :, -1] + BASELINE_DAYS * sure + state.visits / 1e4
        merit = np.where(known(state.baseline_kelvin), merit + 1e6 * state.confirmed, -1)
        rows, bands = np.nonzero(unconfirmed & (new | state.confirmed.any(axis=1, keepdims=True)))
        last = rows, merit[rows].argmax(axis=1)
        for carried in (
            state.checked_kelvin,
            state.gradual_kelvin,
            state.anchor_kelvin,
            state.u_anchor_kelvin,
        ):
            carried[rows, bands] = carried[last]
        # A step that the latest hours have shown is not taken for the new band's own.
        stepped = new[rows, bands] & (state.hour_run[rows] != 0) & (state.alarm[rows] > SOUND)
        latest = np.where(stepped, median(state.latest_changes_kelvin)[rows], np.nan)
        state.change_kelvin[last] = np.where(known(latest), latest, state.change_kelvin[last])
        state.carried_kelvin[rows, bands] = or_zero(state.change_kelvin[last])
        state.change_kelvin[new] = state.carried_kelvin[new]
        state.baseline_day[new] = day
        state.baseline_kelvin[new] = (visits.raw_kelvin - state.change_kelvin)[new]
        state.baseline_terms[new] = visits.terms[new]
        state.visit_celsius[new], state.raw_kelvin[new] = (
            visits.celsius[new],
            visits.raw_kelvin[new],
        )
    return new


def improve_baselines(
    day: int,
    visits: Visits,
    change: Floats,
    gradient: Floats,
    u_change: Floats,
    begun: Flags,
    tolerance: Floats,
    state: State,
) -> Floats:
    """Average a band's first visits into its baseline. Returns how far that has moved it.

    One that has left a confirmed baseline stays out of it. One that contradicts a baseline of a
    few hours, which may have been a transient's, takes its place.
    """
    seen, away = known(change), or_zero(change - state.carried_kelvin)
    agrees = np.abs(away) < tolerance / 4 + 3 * u_change
    days = np.where(state.visits <= BASELINE_VISITS, BASELINE_VISITS * BASELINE_DAYS, BASELINE_DAYS)
    young = (day - state.baseline_day < days) & (state.baseline_hours < BASELINE_HOURS)
    sound = (state.alarm == SOUND)[:, None]
    # An alarm in the first hours rests on the first baseline, which must then stay.
    anew = begun | (seen & ~state.confirmed & ~agrees & (sound | (state.visits > 1)))
    joins = anew | (seen & agrees & ((young & sound) | ~state.confirmed))
    state.confirmed |= seen & ~anew & ((state.baseline_hours > 0) | ~sound)
    if not joins.any():
        return np.zeros_like(change)
    state.baseline_day[anew] = day
    state.baseline_hours = np.where(anew, 0, state.baseline_hours) + joins * visits.hours
    state.confirmed |= state.baseline_hours >= CONFIRMING_HOURS
    share = or_zero(ratio(joins * visits.hours, state.baseline_hours))
    state.baseline_kelvin += share * (or_zero(gradient) + away)
    state.baseline_terms += share[:, :, None] * or_zero(visits.terms - state.baseline_terms)
    shift: Floats = share * away
    return shift


def u_unfamiliar(visits: Visits, tolerance: Floats, state: State) -> Floats:
    """A difference may bend at new temperatures, which become familiar in some weeks."""
    familiar, celsius = state.known_celsius, visits.celsius
    beyond = or_zero(np.maximum(familiar[:, :1] - celsius, celsius - familiar[:, 1:])).clip(0)
    beyond = np.minimum(beyond, np.abs(visits.terms - state.baseline_terms)[:, :, 0])
    for end, extreme in enumerate((np.fmin, np.fmax)):
        reached = extreme(familiar[:, end], extreme.reduce(celsius, axis=1))
        familiar[:, end] = reached + or_zero(familiar[:, end] - reached) * (1 - 1 / FAMILIAR_DAYS)
    kelvin: Floats = tolerance * beyond / BEND_SPAN_KELVIN
    return kelvin


def shift_baseline(shift: Floats, at: slice, state: State) -> None:
    """Count so much of the change in each band of some rows as having been there from the start."""
    state.baseline_kelvin[at] += shift
    state.gradual_kelvin[at] *= shift == 0
    state.checked_kelvin[at] = np.where(shift != 0, 0, state.checked_kelvin[at])
    shift_changes(-shift, at, state)


def shift_changes(shift: Floats, at: slice, state: State) -> None:
    """Add to the change in each band of some rows, without its passing for a step or wander."""
    state.change_kelvin[at] += shift
    state.visit_changes_kelvin[at] += shift[:, :, None]
    state.lasting_kelvin[at] += shift
    state.carried_kelvin[at] += shift
    latest = nearest_band(state.latest_celsius[:, None], state)[at]
    state.latest_changes_kelvin[at] += np.take_along_axis(shift, latest, axis=1)
    both = np.minimum(state.rise_kelvin[at], state.fall_kelvin[at])
    for kept, anew in (
        (state.rise_kelvin, both),
        (state.fall_kelvin, both),
        (state.lowest_kelvin, np.nan),
        (state.highest_kelvin, np.nan),
    ):
        kept[at] = np.where(shift != 0, anew, kept[at])
