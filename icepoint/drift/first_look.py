"""Judging a sensor in its first hours, the unfinished one too.

The usual alarms need three hours to settle and three more to be sure. Until then the range of an
hour's readings stands in for their noise, which is enough to show a gross error, such as the wrong
curve or wiring.
"""

from typing import NamedTuple

import numpy as np

from icepoint.drift.align import LAG_HOURS, Hours
from icepoint.drift.circles import Circles, Flags
from icepoint.drift.compare import judged
from icepoint.drift.noises import Floats
from icepoint.drift.state import FIRST_HOURS, MOST_SLOPE, State

LOOK_HOURS = 2 * FIRST_HOURS
FEWEST_READINGS = 3
SHORTEST_HOURS = 20 / 3600
SETTLING_HOURS = 3 / 60  # A reading that moves may go on at that pace for this long.


class Look(NamedTuple):
    """One value for each row; `error` is NaN where there is too little to go by."""

    error: Floats
    doubt: Floats
    celsius: Floats


def is_new(circles: Circles, state: State) -> Flags:
    flags: Flags = judged(circles, state) & (state["hours"] < LOOK_HOURS)
    return flags


def has_enough(hours: Hours) -> Flags:
    enough = (hours.readings >= FEWEST_READINGS) & (hours.span >= SHORTEST_HOURS)
    flags: Flags = enough & ~np.isnan(hours.celsius)
    return flags


def look(hours: Hours, column: int, circles: Circles, state: State) -> Look:
    """Compare one hour's readings. A new group's first hour goes into `state`, as its zero."""
    own = Hours._make(each[:, column] for each in hours)
    usable = has_enough(own) & ~(state["barred"] & circles.anchor)
    own = Hours._make(np.where(usable, each, np.nan) for each in own)
    # A sensor's reference has the next row.
    fixed = ~np.isnan(circles.fixed_celsius)
    other = Hours._make(
        np.where(circles.peers | fixed, circles.median(each), np.roll(each, -1)) for each in own
    )
    celsius = np.where(fixed, circles.fixed_celsius, other.celsius)
    apart = np.abs(own.phase - other.phase)
    error = np.where(apart <= np.minimum(own.span, other.span) / 2, own.celsius - celsius, np.nan)
    direct = Look(error, np.maximum(_doubt(own, apart), _doubt(other, apart)), celsius)
    among_peers = _change(direct, circles, state)
    return Look._make(
        np.where(circles.peers, *both) for both in zip(among_peers, direct, strict=True)
    )


def _doubt(hour: Hours, apart: Floats) -> Floats:
    unsettled = np.maximum((SETTLING_HOURS + apart) / hour.span, LAG_HOURS)
    kelvin: Floats = hour.swing * (unsettled + 2 / hour.readings)
    return kelvin


def _change(now: Look, circles: Circles, state: State) -> Look:
    """How far each peer has moved since the zero, where most of the others have not."""
    zero = state["look_zero"]
    first = (
        is_new(circles, state) & (circles.count(zero[:, 0]) == 0) & (circles.count(now.error) > 2)
    )
    first &= circles.peers
    zero[first] = np.column_stack(now)[first]
    then = Look(*zero.T)
    moved = now.error - then.error
    moved -= circles.median(moved)
    still = circles.total(np.abs(moved) < circles.tolerance(now.celsius) / 2)
    sure = (still > circles.size / 2) & (circles.count(moved) > 2)
    sure &= circles.total(circles.anchor) == 0
    doubt = now.doubt + then.doubt + MOST_SLOPE * np.abs(now.celsius - then.celsius)
    return Look(np.where(sure, moved, np.nan), doubt, now.celsius)
