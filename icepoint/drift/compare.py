"""Each hour's comparison of every row with a standard made from the rest of its circle."""

from typing import NamedTuple

import numpy as np

from icepoint.drift.align import Aligned
from icepoint.drift.circles import Circles, Flags
from icepoint.drift.noises import Floats
from icepoint.drift.state import FIRST_HOURS, State, baseline_doubt, expected

AGREE = 0.3  # Peers within this share of the tolerance of their median, beyond noise, agree.


class Compared(NamedTuple):
    """Arrays of rows by hours."""

    above: Floats  # The reading less the standard; NaN where there is no comparison.
    error: Floats  # The same for a reference. Against peers, the baseline is taken off.
    celsius: Floats
    lag_kelvin: Floats
    blame: Floats  # 1 where a difference is this row's fault, 0 where it may be another's.
    share: Floats  # The part of a difference that is the row's own, if all are equally healthy.


def compare(aligned: Aligned, circles: Circles, state: State) -> Compared:
    barred = np.broadcast_to(state["barred"][:, None], aligned.celsius.shape)
    first = _compare(aligned, circles, state, barred)
    # A sensor that one circle finds wrong is no witness in another.
    wrong = (np.abs(first.error) > circles.tolerance(first.celsius)) & (first.blame > 0)
    wrong &= judged(circles, state)[:, None]
    elsewhere = (circles.by_sensor(wrong) > wrong) & ~barred
    return _compare(aligned, circles, state, barred | elsewhere) if elsewhere.any() else first


def judged(circles: Circles, state: State) -> Flags:
    """The rows that may raise alarms. A reference or a fixed temperature outranks peers."""
    has_better = circles.by_sensor(~circles.peers & ~circles.anchor) > 0
    flags: Flags = ~circles.anchor & (~circles.peers | ~has_better | state["stands_in"])
    return flags


def has_offset(circles: Circles, state: State) -> Flags:
    flags: Flags = ~circles.peers | (state["hours"] >= FIRST_HOURS)
    return flags


def _compare(aligned: Aligned, circles: Circles, state: State, barred: Flags) -> Compared:
    reading, peers, anchor = aligned.celsius, circles.peers[:, None], circles.anchor[:, None]
    ready = has_offset(circles, state)[:, None]
    middle = circles.median(reading)
    baseline = np.where(peers, expected(state, middle), 0.0)
    vote = np.where(ready & ~barred, reading - baseline, np.nan)

    able = ~np.isnan(vote)
    gate = AGREE * circles.tolerance(middle) + 2 * state["hour_noise"][:, None] + aligned.lag_kelvin
    agrees = np.abs(vote - circles.median(vote)) <= gate + baseline_doubt(circles, state, middle)
    majority = circles.total(agrees) > circles.total(able) / 2
    anchored = (circles.total(able & anchor) > 0) | ~peers
    pool = able & np.where(anchored, anchor, agrees | ~majority)
    seconded = majority & (circles.total(pool) - pool > 1)
    # A suspect still has a vote on who is to blame, but no longer pulls at the standard.
    trusted = pool & ~state["suspect"][:, None]
    pool = np.where(circles.total(trusted) > 1, trusted, pool)
    witnesses = circles.total(pool) - pool
    votes = np.where(pool, vote, 0.0)
    standard = (circles.total(votes) - votes) / np.where(witnesses > 0, witnesses, np.nan)

    # While nobody has an offset, the first ones are taken from the median.
    founding = ~ready & (witnesses == 0) & (circles.count(reading) > 1)
    standard = np.where(founding, middle, standard)
    fixed = circles.fixed_celsius[:, None]
    standard = np.where(np.isnan(fixed), standard, fixed)
    above = np.where(aligned.fresh & ~(anchor & ready), reading - standard, np.nan)
    error = np.where(ready, above - baseline + state["bias"][:, None], np.nan)

    blame = anchored | seconded | state["barred"][:, None]
    share = np.where(pool, witnesses / (witnesses + 1), 1.0)
    return Compared(above, error, standard, aligned.lag_kelvin, blame.astype(float), share)
