"""Judging a sensor on its first minutes beside a reference or a fixed temperature.

Three hours of comparison are needed to know a sensor's noise. Until then the range of its readings
stands in for that, which is enough to show a gross error, such as the wrong curve or wiring.
"""

from typing import NamedTuple

import numpy as np

from icepoint.drift.align import LAG_HOURS, Hours
from icepoint.drift.circles import Circles, Flags
from icepoint.drift.noises import Floats
from icepoint.drift.state import FIRST_HOURS, State

FEWEST_READINGS = 3
SHORTEST_HOURS = 20 / 3600
SETTLING_HOURS = 3 / 60  # A reading that moves may go on at that pace for this long.


class Look(NamedTuple):
    """Arrays of rows by hours; `error` is NaN where there is too little to go by."""

    error: Floats
    doubt: Floats
    celsius: Floats


def is_new(circles: Circles, state: State) -> Flags:
    flags: Flags = ~circles.peers & ~circles.anchor & (state["hours"] < FIRST_HOURS)
    return flags


def look(hours: Hours, circles: Circles) -> Look:
    """Each row against its fixed temperature, or else against the next row, its reference."""
    enough = (hours.readings >= FEWEST_READINGS) & (hours.span >= SHORTEST_HOURS)
    own = Hours._make(np.where(enough, each, np.nan) for each in hours)
    fixed = circles.fixed_celsius[:, None]
    other = Hours._make(np.where(np.isnan(fixed), np.roll(each, -1, axis=0), each) for each in own)
    celsius = np.where(np.isnan(fixed), other.celsius, fixed)
    apart = np.abs(own.phase - other.phase)
    overlap = apart <= np.minimum(own.span, other.span) / 2

    def doubt(one: Hours) -> Floats:
        unsettled = np.maximum((SETTLING_HOURS + apart) / one.span, LAG_HOURS)
        kelvin: Floats = one.swing * (unsettled + 2 / one.readings)
        return kelvin

    error = np.where(overlap, own.celsius - celsius, np.nan)
    return Look(error, np.maximum(doubt(own), doubt(other)), celsius)
