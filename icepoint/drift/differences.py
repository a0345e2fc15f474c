"""How each member's difference from its peers has changed, hour by hour.

    change = reading − standard − baseline − change of gradient

The standard is the true temperature as the references give it, or else the members that agree.
Each band of temperature in which the process dwells has a baseline of its own.
"""

from typing import NamedTuple

import numpy as np

from icepoint.drift import gradients
from icepoint.drift.arrays import Flags, Floats, Ints, known, or_zero, ratio, some
from icepoint.drift.comparisons import Rows
from icepoint.drift.screening import Screened
from icepoint.drift.state import LATEST_HOURS, State
from icepoint.times import HOUR_MS

FIRST_NOISE = 0.15  # Of the tolerance: an hour's noise, until a day has shown it.


class Consensus(NamedTuple):
    """What the votes of each row's comparison come to."""

    standard: Floats
    others: Floats  # The same without the row's own vote; that vote, if it is the only one.
    away: Floats  # Each vote from their median. NaN where the row has none.
    middle: Floats
    voters: Ints
    on_reference: Flags

    def discord(self, rows: Rows) -> Floats:
        """How far a majority of the other votes lie from `others`. Infinite if they are too few."""
        # Of the votes in order of distance from the median, the one that completes a majority.
        distance = rows.ranked(np.abs(self.away), self.voters >> 1)
        few = np.where(known(self.away) & (self.voters == 2), np.inf, 2 * distance)
        discord = np.where(
            self.voters > 2, np.fmax(distance, np.abs(self.others - self.middle)), few
        )
        return np.where(self.on_reference, 0, discord)


class Compared(NamedTuple):
    """Arrays of rows by hours, NaN where there is no comparison."""

    raw_kelvin: Floats  # The reading less the standard.
    change_kelvin: Floats
    moved_kelvin: Floats  # The change, had the others not moved at all.
    discord_kelvin: Floats
    gradient_kelvin: Floats  # Its change since the baseline.
    u_gradient_kelvin: Floats  # Infinite in a state of the plant that is not yet learned.


def voters(rows: Rows, state: State) -> Flags:
    """The rows that may vote."""
    flags: Flags = ~state.suspect & (rows.is_reference | ~rows.is_direct)
    return flags


def consensus(votes: Floats, width: Floats, rows: Rows) -> Consensus:
    """A mean of the votes that are within about `width` of their median, less for the noisy.

    References outvote all.
    """
    on_reference = np.zeros(votes.shape, bool)
    if rows.is_reference.any():
        on_reference = rows.any(known(votes) & rows.is_reference[:, None])
        votes = np.where(on_reference & ~rows.is_reference[:, None], np.nan, votes)
    voting, middle = known(votes), rows.median(votes)
    away = or_zero(votes - middle)
    usual = rows.median(width)
    weights = np.fmin(usual / width, 1) ** 2 / (1 + np.square(np.square(away / usual)))
    weights = np.where(voting, weights, 0)
    weight, total = rows.total(weights), rows.total(weights * away)
    count = rows.count(votes)
    others = ratio(total - weights * away, np.where(count > voting, weight - weights, 0))
    standard = middle + ratio(total, weight)
    return Consensus(
        standard, middle + or_zero(others), votes - middle, middle, count, on_reference
    )


def nearest_band(celsius: Floats, state: State) -> Ints:
    """It has a single column, which broadcasts, while no row has more than one band."""
    band = np.zeros((len(celsius), 1), np.int64)
    if state.bands == 1:
        return band
    least = np.abs(celsius - state.band_celsius[:, :1])
    for other in range(1, state.bands):
        distance = np.abs(celsius - state.band_celsius[:, other, None])
        band, least = np.where(distance < least, other, band), np.fmin(distance, least)
    return band


def hour_noise(tolerance: Floats, state: State) -> Floats:
    noise = state.hour_noise_kelvin[:, None]
    return np.where(known(noise), noise, FIRST_NOISE * tolerance)


def resolution(state: State) -> Floats:
    """The least step that a row's readings take, once they have taken enough to show it."""
    return np.where(state.step_count >= 10, state.least_step_kelvin, 0)


def compare(hours: Screened, rows: Rows, state: State) -> Compared:
    at = np.arange(len(rows))[:, None], nearest_band(hours.process_celsius, state)
    away = gradients.terms(gradients.within_range(hours, state), state) - state.baseline_terms[at]
    gradient, u_gradient = gradients.predict(away, state)
    corrected = hours.celsius - state.baseline_kelvin[at] - gradient
    checked, trusted = state.checked_kelvin[at], voters(rows, state)[:, None]
    votes = np.where(trusted, corrected - checked, np.nan)
    tolerance = rows.tolerance(state.band_celsius[at])
    agreed = consensus(votes, 0.1 * tolerance + 3 * hour_noise(tolerance, state), rows)

    standard = agreed.standard
    if (np.isnan(standard) & known(hours.celsius)).any():
        # Without a voter that has a baseline, a newcomer makes do with those that are blamed.
        blamed = rows.median(corrected - state.change_kelvin[at])
        first = rows.median(np.where(rows.is_reference[:, None], hours.celsius, np.nan))
        first = np.where(known(first), first, rows.median(hours.celsius))
        begun = rows.any(known(state.baseline_kelvin))[at] & ~rows.is_direct[:, None]
        first = np.where(begun, blamed, first)
        standard = np.where(known(standard), standard, first)
        standard[~rows.any(trusted & known(hours.celsius))] = np.nan
    fresh = np.where(hours.fresh, 0.0, np.nan)
    moved = corrected - agreed.others + fresh
    # Blame is asked for only in hours that are beyond the tolerance.
    beyond = (np.abs(moved) > rows.tolerance(hours.process_celsius)).any() or rows.is_direct.any()
    return Compared(
        hours.celsius - standard + fresh,
        corrected - standard + fresh,
        moved,
        agreed.discord(rows) if beyond else fresh,
        gradient,
        np.where(gradients.unlearned(hours, state), np.inf, u_gradient),
    )


def remember_hours(
    hours: Screened, compared: Compared, start_ms: int, rows: Rows, state: State
) -> None:
    """Keep each row's latest hours, which show a step before its day is over."""
    counted = known(compared.raw_kelvin) & (hours.steady | rows.is_direct[:, None])
    state.hours += counted.sum(axis=1)
    counted &= known(compared.change_kelvin) & np.isfinite(compared.u_gradient_kelvin)
    at = np.flatnonzero(some(counted))
    counted = counted[at]
    last = counted.shape[1] - 1 - counted[:, ::-1].argmax(axis=1)
    state.last_ms[at] = start_ms + (last + 1) * HOUR_MS
    # An error may depend on the temperature, so hours before the last change of band are dropped.
    before = np.repeat(state.latest_celsius[:, None], LATEST_HOURS, axis=1)
    state.latest_celsius[at] = hours.process_celsius[at, last]
    kept = np.hstack([np.ones((len(at), LATEST_HOURS), bool), counted])
    bands = nearest_band(np.hstack([before, hours.process_celsius]), state)
    elsewhere = kept & (bands != nearest_band(state.latest_celsius[:, None], state))[at]
    dropped = np.logical_or.accumulate(elsewhere[:, ::-1], axis=1)[:, ::-1]
    order = np.arange(len(at))[:, None], np.argsort(kept, stable=True)[:, -LATEST_HOURS:]
    for latest, values in (
        (state.latest_changes_kelvin, compared.change_kelvin),
        (state.latest_doubts_kelvin, hours.lag_kelvin + 2 * compared.u_gradient_kelvin),
    ):
        latest[at] = np.where(dropped[order], np.nan, np.hstack([latest[at], values[at]])[order])


def agreement(tolerance: Floats, state: State) -> Floats:
    """How far a day's change may lie from the others' and still count towards the standard."""
    kelvin: Floats = 0.06 * tolerance + 3 * or_zero(state.day_noise_kelvin)[:, None]
    return kelvin
