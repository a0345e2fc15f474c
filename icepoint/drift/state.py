"""What is remembered about each row from one day to the next."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from icepoint.drift.circles import Circles
from icepoint.drift.noises import WINDOW, Floats

State = NDArray[Any]  # One record of FIELDS for each row.

# The values of `out` and `drift`.
QUIET, UNBLAMED, BLAMED = 0, 1, 2

FIRST_HOURS = 3  # They give a peer its first offset, and any row its present error.
BASELINE_DAYS = 7
LEAST_DRIFT = 0.25  # Of the tolerance. A smaller move is never called drift.
# Healthy probes differ in slope too. This is the most that is learned, and the span of process
# steps, in K², after which half of it is believed.
MOST_SLOPE = 0.005
SLOPE_PRIOR_K2 = 25.0
TOLERANCE_SPAN_KELVIN = 60.0  # No healthy slope uses up a whole tolerance in less.

FIELDS = np.dtype(
    [
        # The baseline: what the row reads above its circle's standard, at `base_celsius`.
        ("offset", "f8"),
        ("base_celsius", "f8"),
        ("base_doubt", "f8"),  # Of an offset that rests on the first hours alone.
        ("first_day_hours", "i8"),
        ("slope_xx", "f8"),
        ("slope_xy", "f8"),
        # Peers show only change. A check ties that to the truth.
        ("bias", "f8"),
        ("origin", "f8"),
        # The latest hours.
        ("hours", "i8"),
        ("last_ms", "i8"),
        ("recent", "f8", FIRST_HOURS),
        ("recent_lag", "f8", FIRST_HOURS),
        ("celsius", "f8"),
        ("hour_noise", "f8"),
        # The first look, which serves until there are enough hours.
        ("look_ms", "i8"),
        ("look_error", "f8"),
        ("look_doubt", "f8"),
        ("look_celsius", "f8"),
        ("look_zero", "f8", 3),  # The same three figures, of a peer's first hour.
        # The latest days.
        ("days", "i8"),
        ("changes", "f4", WINDOW),
        ("dates", "u2", WINDOW),
        ("day_noise", "f8"),
        ("day_blame", "f8"),
        ("day_celsius", "f8"),
        ("day_position", "f8"),
        ("temperatures", "f4", 31),
        # Alarms, and for how many hours or days on end the evidence has been against their state.
        ("out", "i8"),
        ("out_hours", "i8"),
        ("out_side", "i8"),
        ("out_days", "i8"),
        ("outside_ms", "i8"),  # The last hour that an alarm had its cause.
        ("relapsed", "?"),
        ("drift", "i8"),
        ("drift_days", "i8"),
        ("suspect", "?"),
        # About the sensor rather than the row.
        ("failed", "?"),  # A failed check stands.
        ("barred", "?"),  # It is no witness for others.
        ("lively", "?"),  # It normally moves every hour, so a flat line means it is stuck.
        ("stands_in", "?"),  # Its reference has gone quiet, so its peers judge it.
    ]
)
_UNKNOWN = (
    "base_celsius",
    "recent",
    "recent_lag",
    "changes",
    "day_celsius",
    "temperatures",
    "look_zero",
)


def blank(rows: int) -> State:
    state = np.zeros(rows, FIELDS)
    for name in _UNKNOWN:
        state[name] = np.nan
    return state


def expected(state: State, celsius: Floats) -> Floats:
    """The baseline at each row's temperature, or at each of a row of temperatures."""
    slope = state["slope_xy"] / (state["slope_xx"] + SLOPE_PRIOR_K2)
    away = np.nan_to_num(celsius.T - state["base_celsius"])
    kelvin: Floats = (state["offset"] + np.clip(slope, -MOST_SLOPE, MOST_SLOPE) * away).T
    return kelvin


def baseline_doubt(circles: Circles, state: State, celsius: Floats) -> Floats:
    """How wrong `expected` may be. It grows away from the baseline, until the slope is known."""
    slope = np.fmin(MOST_SLOPE, circles.tolerance(state["base_celsius"]) / TOLERANCE_SPAN_KELVIN)
    slope *= np.sqrt(SLOPE_PRIOR_K2 / (state["slope_xx"] + SLOPE_PRIOR_K2))
    away = np.nan_to_num(celsius.T - state["base_celsius"])
    kelvin: Floats = (state["base_doubt"] + slope * np.abs(away)).T
    return kelvin
