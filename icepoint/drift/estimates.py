"""Reading a row's error and trend out of its state."""

from dataclasses import replace

import numpy as np

from icepoint.drift.circles import Circles, Flags, row_median
from icepoint.drift.noises import Floats
from icepoint.drift.results import Estimate, Trend
from icepoint.drift.state import BASELINE_DAYS, LEAST_DRIFT, State, baseline_doubt, expected
from icepoint.drift.trend import FEWEST, fit_trend, straight_line

TREND_DAYS = 2 * BASELINE_DAYS  # Fewer give no rate, unless they show a ramp.
PEERS_WANDER = 0.03  # Of the tolerance: how far healthy peers' standard strays over the seasons.


def error_at(peers: Flags, state: State, change: Floats, celsius: Floats) -> tuple[Floats, Floats]:
    """The error that a change from the baseline amounts to, and the error that it began from."""
    baseline = expected(state, celsius)
    error = change + np.where(peers, state["bias"], baseline)
    return error, np.where(peers, state["origin"], baseline)


def present_errors(circles: Circles, state: State) -> tuple[Floats, Floats, Flags]:
    """Each row's error now, its expanded uncertainty, and whether it arose since the last day.

    The last whole day gives the best figure, unless the latest hours contradict it, or carry on a
    move so fast that the day is out of date.
    """
    celsius, daily = state["celsius"], state["changes"][:, -1].astype(float)
    hourly = row_median(state["recent"]) - expected(state, celsius)
    hourly_doubt = 2 * state["hour_noise"] + row_median(state["recent_lag"])
    slight = 0.1 * circles.tolerance(celsius)
    jumped = np.abs(hourly - daily) > 1.5 * hourly_doubt + slight
    rise = (daily - state["changes"][:, -2]) * np.sign(hourly - daily)
    by_hour = jumped | np.isnan(daily) | (rise > np.maximum(2 * state["day_noise"], slight / 2))
    error, _ = error_at(circles.peers, state, np.where(by_hour, hourly, daily), celsius)
    doubt = np.where(by_hour, hourly_doubt, 2 * state["day_noise"])
    doubt += circles.peers * baseline_doubt(circles, state, celsius)
    return error, doubt, jumped & (np.abs(daily) < slight) & (state["days"] > 1)


def row_estimate(
    circles: Circles, row: int, time_ms: int, celsius: float, error: float, doubt: float
) -> Estimate:
    sensor, evidence = circles.sensors[row], circles.evidence[row]
    if evidence == "reference":
        # Its reference has the next row, and adds its certificate's doubt or else its tolerance.
        reference = circles.sensors[row + 1]
        calibration = reference.calibration_at(time_ms)
        if calibration and calibration.uncertainty_kelvin is not None:
            doubt = np.hypot(doubt, calibration.uncertainty_kelvin)
        elif reference.tolerance:
            doubt = np.hypot(doubt, 2 * reference.tolerance.kelvin(celsius) / np.sqrt(3))
    tolerance = sensor.tolerance.kelvin(celsius) if sensor.tolerance else None
    return Estimate(evidence, int(time_ms), float(celsius), float(error), float(doubt), tolerance)


def row_trend(circles: Circles, state: State, row: int) -> Trend:
    """The trend of a row's daily errors, at the temperature where it usually runs."""
    record, peers = state[row : row + 1], circles.peers[row : row + 1]
    known = ~np.isnan(record["changes"][0])
    if np.count_nonzero(known) < FEWEST:
        return Trend()
    days, changes = record["dates"][0, known] + 0.5, record["changes"][0, known].astype(float)
    celsius, noise = row_median(record["temperatures"].astype(float)), float(record["day_noise"][0])
    tolerance = circles.row_tolerance(row, float(celsius[0]))
    short = len(days) < TREND_DAYS
    if np.abs(changes[-3:]).min() < max(LEAST_DRIFT * tolerance, 3 * noise):
        return Trend() if short else straight_line(days, changes)
    errors, _ = error_at(peers, record, changes, celsius)
    # The baseline is a measurement too, and wander slower than the window looks like an offset.
    zero_kelvin = float(np.hypot(noise, peers[0] * PEERS_WANDER * tolerance))
    trend = fit_trend(days, errors, tolerance, zero_kelvin)
    if short and not trend.pattern:
        return Trend()
    # A date for one of a pair would be blame.
    own = circles.has_tolerance[row] and record["day_blame"][0] > 0.5
    return trend if own else replace(trend, forecast=None)
