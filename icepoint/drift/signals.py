"""Following the signals that a gradient depends on: their lags, and whether they have stuck."""

import numpy as np

from icepoint.drift.arrays import Flags, known, or_zero, ratio
from icepoint.drift.comparisons import Rows
from icepoint.drift.screening import UNREAD, Screened
from icepoint.drift.state import SIGNAL_LAG_HOURS, State

RESTLESS = 0.8  # A signal that moves in more than this share of its hours is never at rest.
STUCK_HOURS = 6


def follow(hours: Screened, rows: Rows, state: State) -> Screened:
    """Take in a day's signals."""
    if not hours.signals.size:
        return hours
    heard = known(hours.lags) & rows.any(hours.fate != UNREAD)[:, :, None]
    return _with_lags(_without_stuck(hours, heard, state), heard, state)


def _without_stuck(hours: Screened, heard: Flags, state: State) -> Screened:
    """Leave out the hours in which a signal that always moves has stood still since yesterday.

    One that rests at an end of its range may just be off, or full on.
    """
    same = hours.signals == state.last_signals[:, None]
    inside = (state.last_signals > state.signal_lows) & (state.last_signals < state.signal_highs)
    suspect = inside & (state.moving_share > RESTLESS) & (state.still_hours >= STUCK_HOURS)
    stuck = (same & suspect[:, None]).any(axis=2)

    count, signals = heard.sum(axis=1), np.where(heard, hours.signals, np.nan)
    low, high = np.fmin.reduce(signals, axis=1), np.fmax.reduce(signals, axis=1)
    last = np.take_along_axis(signals, 23 - heard[:, ::-1].argmax(axis=1)[:, None], axis=1)[:, 0]
    still = (low == high) & (last == state.last_signals)
    at_last = (signals == last[:, None]).sum(axis=1)
    state.still_hours = np.where(still | (count == 0), state.still_hours, 0) + at_last
    state.moving_share += (
        (count > 1)
        * ~suspect
        * (ratio(count - at_last, (count - 1).clip(1)) - state.moving_share)
        / 20
    )
    state.last_signals = np.where(count > 0, last, state.last_signals)
    return hours.without(stuck, "no-signal")


def _with_lags(hours: Screened, heard: Flags, state: State) -> Screened:
    """Follow each signal through a day, and put its recent means less itself in `lags`."""
    gain = heard.mT[:, :, None] / np.array(SIGNAL_LAG_HOURS)[:, None]
    fading, signals = np.cumprod(1 - gain, axis=3), hours.signals.mT[:, :, None]
    total, weight = (
        fading * (state.fading_signals[..., n, None] + np.cumsum(gain * each / fading, axis=3))
        for n, each in enumerate((signals, np.ones(1)))
    )
    state.fading_signals = np.stack([total[..., -1], weight[..., -1]], axis=3)
    lags = or_zero(ratio(total, weight) - signals) * (gain > 0)
    return hours._replace(lags=lags.reshape(len(lags), -1, 24).mT)
