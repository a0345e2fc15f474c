"""Closing a day: its mean change for each row, and what that teaches about the baseline."""

from typing import NamedTuple

import numpy as np

from icepoint.drift.circles import Circles, Flags, row_median, row_spread
from icepoint.drift.compare import Compared, has_offset
from icepoint.drift.noises import Floats
from icepoint.drift.state import BASELINE_DAYS, LEAST_DRIFT, QUIET, State, baseline_doubt, expected

NOISE_DAYS, NOISE_LAG_DAYS = 90, 5
STEP_KELVIN = 2.0  # A move of the process from one day to the next that shows a row's slope.


class Day(NamedTuple):
    """One value for each row; NaN where it had no comparison."""

    change: Floats  # From the baseline.
    celsius: Floats
    blame: Floats
    share: Floats
    scatter: Floats  # Of the hours about their mean.


def summarise_day(hours: Compared, circles: Circles, state: State, closed: Flags) -> Day:
    """Average the day's hours, less those of transients and outliers."""
    usable = (closed & has_offset(circles, state) & ~circles.anchor)[:, None]
    change = np.where(usable, hours.above - expected(state, hours.celsius), np.nan)
    lag = np.where(np.isnan(change), np.nan, hours.lag_kelvin)
    slight = 0.1 * circles.tolerance(hours.celsius)
    change[lag > np.maximum(3 * row_median(lag)[:, None], slight)] = np.nan
    scatter = row_spread(change)
    keep = np.abs(change - row_median(change)[:, None]) <= 3 * scatter[:, None] + 1e-9
    count = np.where(keep.any(axis=1), keep.sum(axis=1), np.nan)
    means = (
        np.where(keep, values, 0.0).sum(axis=1) / count
        for values in (change, hours.celsius, hours.blame, hours.share)
    )
    return Day._make([*means, scatter])


def learn(day: Day, date: int, circles: Circles, state: State) -> Day:
    """Enter the day in `state`. Returns it as measured from the baseline that results."""
    seen = ~np.isnan(day.change)
    rows = np.flatnonzero(seen)
    # An alarm freezes the baseline, so that a drifter is not absorbed into it.
    healthy = seen & (state["out"] == QUIET) & (state["drift"] == QUIET) & ~state["failed"]
    first = seen & (state["days"] == 0)
    state["base_celsius"][first] = day.celsius[first]
    state["base_doubt"][first] = 0.0
    state["first_day_hours"][first] = state["hours"][first]
    position = expected(state, day.celsius) + day.change * day.share

    state["days"][rows] += 1
    state["day_blame"][rows] = day.blame[rows]
    entries = {"changes": day.change[rows], "temperatures": day.celsius[rows], "dates": date}
    for name, value in entries.items():
        window = state[name]
        window[rows, :-1] = window[rows, 1:]
        window[rows, -1] = value
    weight = 1 / np.minimum(state["days"][rows], 14)
    # The day of a step scatters widely, and must not pass for noise.
    slight = 0.1 * circles.tolerance(day.celsius)
    scatter = np.where(
        first, day.scatter, np.minimum(day.scatter, 2 * state["hour_noise"] + slight)
    )
    state["hour_noise"][rows] += weight * (scatter - state["hour_noise"])[rows]

    young = healthy & (state["days"] <= BASELINE_DAYS)
    if young.any():
        week = state["changes"][:, -BASELINE_DAYS:].astype(float)
        opening = week[np.arange(len(week)), -np.clip(state["days"], 1, BASELINE_DAYS)]
        doubt = 3 * state["hour_noise"] / np.sqrt(np.maximum(state["first_day_hours"], 1))
        # A day that is far enough from the first to count as drift stays out of the baseline.
        band = LEAST_DRIFT * circles.tolerance(day.celsius) + doubt
        slope_doubt = baseline_doubt(circles, state, state["temperatures"][:, -BASELINE_DAYS:])
        week[np.abs(week - opening[:, None]) > band[:, None] + slope_doubt] = np.nan
        shift = np.where(young, row_median(week), 0)
        # Where all are learning, each would otherwise make up the whole of a shared difference.
        together = circles.total(young) == circles.total(seen)
        state["offset"][young] += (shift * np.where(together, day.share, 1.0))[young]
        state["changes"][young] -= shift[young, None]
        day = day._replace(change=day.change - shift)

    # From one day to the next a drift is too slow to be taken for a slope.
    step = day.celsius - state["day_celsius"]
    stepped = healthy & (np.abs(step) >= STEP_KELVIN)
    state["slope_xx"][stepped] += step[stepped] ** 2
    state["slope_xy"][stepped] += (step * (position - state["day_position"]))[stepped]
    state["day_celsius"][rows], state["day_position"][rows] = day.celsius[rows], position[rows]

    # Differences over several days take in slow wander, and their spread ignores a ramp.
    changes = state["changes"][rows, -NOISE_DAYS:].astype(float)
    wander = row_spread(changes[:, NOISE_LAG_DAYS:] - changes[:, :-NOISE_LAG_DAYS]) / np.sqrt(2)
    floor = state["hour_noise"][rows] / np.where(state["days"][rows] > 3 * NOISE_LAG_DAYS, 5, 2)
    state["day_noise"][rows] = np.fmax(wander, floor)
    return day
