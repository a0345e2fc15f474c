"""One row's estimate, trend and onset, in the form that results have."""

from dataclasses import replace
from itertools import compress
from math import hypot

import numpy as np

from icepoint.drift.anchors import Errors
from icepoint.drift.arrays import Floats, known
from icepoint.drift.comparisons import Rows
from icepoint.drift.noises import WINDOW
from icepoint.drift.results import Estimate, Trend
from icepoint.drift.state import State
from icepoint.drift.trend import FEWEST, fit_trend, proven_rate
from icepoint.plant import Sensor
from icepoint.times import DAY_MS
from icepoint.uncertainty import COVERAGE_FACTOR

TREND_DAYS = 14  # Fewer give no rate, unless they show a ramp.
# Shares of the tolerance.
WORTH_FITTING = 0.25  # A smaller change is not told apart into ramp, step and wander.
WORTH_A_RATE = 0.05
UNMOVED = 0.1


def figure(kelvin: float) -> float:
    """To a microkelvin, as readings are kept: what lies below is the arithmetic's own rounding."""
    return round(float(kelvin), 6) + 0.0


def _u_reference(reference: Sensor, time_ms: int, celsius: float) -> float:
    """A reference's own standard uncertainty: its certificate's, or else from its tolerance."""
    calibration = reference.calibration_at(time_ms)
    if calibration and calibration.uncertainty_kelvin is not None:
        return calibration.uncertainty_kelvin / COVERAGE_FACTOR
    return reference.tolerance.kelvin(celsius) / 3**0.5 if reference.tolerance else 0.0


def references(row: int, rows: Rows, state: State) -> list[Sensor]:
    """Those that a row's error rests on. Among peers, a suspect one is no longer heard."""
    if not rows.has_reference[row]:
        return []
    peers = rows.beside(row)
    heard = rows.is_reference[peers] & ~rows.is_fixed[peers]
    heard &= rows.is_direct[row] | ~state.suspect[peers]
    return list(compress(rows.sensors[peers], heard))


def u_references(row: int, time_ms: int, celsius: float, rows: Rows, state: State) -> float:
    doubts = (_u_reference(each, time_ms, celsius) for each in references(row, rows, state))
    return min(doubts, default=0.0)


def row_estimate(
    rows: Rows,
    state: State,
    row: int,
    time_ms: int,
    celsius: float,
    error_kelvin: float,
    u_kelvin: float,
) -> Estimate:
    sensor, comparison = rows.sensors[row], rows.comparison_of(row)
    expanded = COVERAGE_FACTOR * hypot(u_kelvin, u_references(row, time_ms, celsius, rows, state))
    tolerance = figure(sensor.tolerance.kelvin(celsius)) if sensor.tolerance else None
    celsius, error, doubt = map(figure, (celsius, error_kelvin, expanded))
    return Estimate(
        comparison.evidence, int(time_ms), celsius, error, doubt, tolerance, comparison.name
    )


def row_trend(row: int, band: int, errors: Errors, rows: Rows, state: State) -> Trend:
    """The trend of a row's daily changes, with the error and the tolerance of one band."""
    days, changes = _history(row, state)
    if len(days) < FEWEST:
        return Trend()
    at = row, band
    tolerance, noise = float(errors.tolerance_kelvin[at]), float(state.day_noise_kelvin[row])
    short = len(days) < TREND_DAYS
    if np.abs(changes[-3:]).min() < max(WORTH_FITTING * tolerance, 3 * noise):
        slight = short or abs(changes[-1] - changes[0]) < WORTH_A_RATE * tolerance
        return Trend() if slight or not errors.has_majority[at] else proven_rate(days, changes)
    if not errors.blamed[at]:
        return Trend()  # A rate or a date for one of a pair would be blame.
    # Wander slower than the window looks like an offset, and so does a standing gradient.
    zero_kelvin = hypot(
        noise, errors.u_level_kelvin[at], 0.03 * tolerance, errors.apart_kelvin[at] / 2
    )
    start_kelvin = figure(errors.start_kelvin[at])
    trend = fit_trend(days, changes + start_kelvin, figure(tolerance), figure(zero_kelvin))
    if short and not trend.pattern:
        return Trend()
    return trend if rows.has_tolerance[row] else replace(trend, forecast=None)


def row_onset_ms(row: int, tolerance_kelvin: float, state: State) -> int | None:
    """The last day on which the row was where it began, or else the first that is remembered."""
    days, changes = _history(row, state)
    if not len(days):
        return None
    limit = max(UNMOVED * tolerance_kelvin, 2 * state.day_noise_kelvin[row])
    return int(days[np.abs(changes) <= limit].max(initial=days[0])) * DAY_MS


def _history(row: int, state: State) -> tuple[Floats, Floats]:
    order = (state.history_count[row] + np.arange(WINDOW)) % WINDOW
    changes = state.history_kelvin[row, order].astype(float).round(6)
    return state.history_days[row, order][known(changes)] + 0.5, changes[known(changes)]
