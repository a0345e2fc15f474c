"""The gradient: the part of a healthy member's difference that follows the plant's state.

    gradient = Σ b·x + Σ c·x² + Σ d·(x of late − x) + lag · pace + a daily cycle

Here x is the temperature and each signal, and the pace is the process's rise in the last two hours.
The coefficients are a ridge regression on changes within a day and from one day to the next. Drift
is too slow to show in those, so it is not taken for a gradient. Without a cycle of its own, what
the sun or the ambient does each day would be put down to a process that also follows the day.
"""

import numpy as np

from icepoint.drift.arrays import Flags, Floats, Ints, known, or_zero, ratio, some
from icepoint.drift.comparisons import Rows
from icepoint.drift.screening import Screened
from icepoint.drift.state import SIGNAL_LAG_HOURS, State

# Standard deviations of the coefficients before any reading. Immersion errors reach 1 %.
PER_KELVIN, PER_KELVIN2, LAG_HOURS = 0.008, 2e-5, 0.3
OVER_SIGNAL_KELVIN, BEND_KELVIN = 1.0, 0.3  # Over the whole range that a signal has had.
# The daily cycle's, with no signal and with some. An ambient that is given has the first claim.
CYCLE_KELVIN = 0.03, 0.003
ALIKE_HOURS = 4  # Hours so close together tell little more than one of them does.
LONGEST_STRIDE_DAYS = 10
LEAST_NOISE_KELVIN = 0.005  # From one day to the next.
NOVEL_DAYS = 2  # A gradient may take so long to build up, in a state not seen before.
MEMORY_DAYS, USUAL_DAYS = 730, 120
PLAIN = 3.0  # Times the sum of squares that noise alone would explain.


def terms(hours: Screened, state: State) -> Floats:
    """What the gradient is linear in: rows by hours by terms.

    Hours lie side by side in memory, since numpy is slow along a short axis.
    """
    inputs = np.concatenate([hours.process_celsius[:, None], hours.signals.mT], axis=1)
    away = or_zero(inputs - state.origins[:, :, None])
    rest = hours.time_of_day, hours.rises_kelvin, hours.lags
    return np.concatenate([away, away**2, *(each.mT for each in rest)], axis=1).mT


def daily_cycle_kelvin(rows: Rows, state: State) -> Floats:
    """The amplitude with which a row's difference from its peers surely follows the time of day."""
    first = 2 * state.origins.shape[1]
    own = np.hypot(state.gradient[:, first], state.gradient[:, first + 1])
    own *= own**2 > 4 * state.covariance[:, first, first]
    kelvin: Floats = own * ~rows.is_direct * (1 + (rows.size == 2))  # A pair shares it equally.
    return kelvin


def predict(away: Floats, state: State) -> tuple[Floats, Floats]:
    """The change of gradient for a change of terms, and its standard uncertainty.

    A gradient is trusted as far as it has foretold readings that it had not yet learned from.
    One that is far larger than anything foretold so far may be all wrong.
    """
    kelvin = (away @ state.gradient[:, :, None])[:, :, 0]
    fitted_k2 = np.einsum("rth,rth->rh", state.covariance @ away.mT, away.mT)
    foretold_k2, small_k2 = state.foretold_k2[:, None], (kelvin / 5) ** 2 + 1e-12
    untried = small_k2 / (foretold_k2 + small_k2)
    missed = np.maximum(state.missed_k2, 0)[:, None] / (foretold_k2 + small_k2)
    share = np.minimum(untried**2 / 4 + missed, 1 / 2)
    return kelvin, np.sqrt(np.maximum(fitted_k2, 0) + share * kelvin**2)


def unlearned(hours: Screened, state: State) -> Flags:
    """Hours with a signal well outside the range that has been learned."""
    return _outside(hours, state.learned_lows, state.learned_highs)


def unseen(hours: Screened, state: State) -> Flags:
    """Hours with a signal well outside the range that it has had."""
    return _outside(hours, state.signal_lows, state.signal_highs)


def within_range(hours: Screened, state: State) -> Screened:
    """Hold the signals where the fit ends. One to a signal's mere noise is wild beyond that."""
    if not (beyond := unseen(hours, state)[:, :, None]).any():
        return hours
    held = np.clip(hours.signals, state.signal_lows[:, None], state.signal_highs[:, None])
    return hours._replace(signals=np.where(beyond, held, hours.signals), lags=hours.lags * ~beyond)


def _outside(hours: Screened, lows: Floats, highs: Floats) -> Flags:
    low, high = lows[:, None], highs[:, None]
    margin = (high - low) / 4
    outside = (hours.signals < low - margin) | (hours.signals > high + margin)
    return np.asarray(outside.any(axis=2))


def learn(
    day: int, hours: Screened, raw: Floats, weights: Floats, rows: Rows, state: State
) -> None:
    """Take in a day's differences from the standard: first as a test, then as a lesson."""
    # All members learn from the same hours, so that what is common to them cancels.
    weights = np.minimum(weights, _least(np.where(weights > 0, weights, np.nan), rows, state))
    total = weights.sum(axis=1)
    seen = total > 0
    x, y = terms(hours, state), or_zero(raw)
    share = or_zero(ratio(weights, total[:, None]))
    mean_x, mean_y = (share[:, None] @ x)[:, 0], (share * y).sum(axis=1)
    stride = seen & known(state.last_kelvin) & (day - state.last_day <= LONGEST_STRIDE_DAYS)
    # The stride from the last day is one more column beside the hours.
    dx = np.dstack([x.mT - mean_x[:, :, None], or_zero(mean_x - state.last_terms)]).mT
    dy = np.column_stack([y - mean_y[:, None], or_zero(mean_y - state.last_kelvin)])
    # A ramp must not be put down to whatever else rises in the course of a day.
    dy[:, :-1] -= (
        state.pace_kelvin[:, None] * (np.arange(24) - share @ np.arange(24.0)[:, None]) / 24
    )
    foretold, u_foretold = predict(dx, state)
    missed = dy - foretold
    counted = np.column_stack([weights > 0, stride]) & _standards(rows)[:, None]
    common = or_zero(rows.median(np.where(counted, missed, np.nan)))
    dy, missed = dy - common, missed - common
    hour_k2, day_k2 = state.hour_noise_kelvin**2, 2 * state.day_noise_kelvin**2
    day_k2 = day_k2 + ratio(hour_k2, total) + LEAST_NOISE_KELVIN**2
    noise_k2 = or_zero(np.column_stack([np.repeat(hour_k2[:, None], 24, axis=1), day_k2])) + 1e-12

    novel = some(unlearned(hours, state) & (weights > 0))
    surprise = missed[:, -1] ** 2 / (9 * (noise_k2[:, -1] + u_foretold[:, -1] ** 2))
    stride_weight = np.where(stride, 1 / (1 + np.where(novel, 0, surprise)), np.nan)
    stride_weight = or_zero(np.minimum(stride_weight, _least(stride_weight, rows, state)))
    # Only a forecast that claimed to know something, and stood out from the noise, is a test.
    tested = np.column_stack([share, stride]) * ~novel[:, None]
    tested *= foretold**2 / (foretold**2 + noise_k2 + u_foretold**2)
    keep = np.where(seen, 1 - 1 / MEMORY_DAYS, 1)
    excess_k2 = np.minimum(missed**2, foretold**2 + 9 * noise_k2) - noise_k2
    state.foretold_k2 = keep * state.foretold_k2 + (tested * foretold**2).sum(axis=1)
    state.missed_k2 = keep * state.missed_k2 + (tested * excess_k2).sum(axis=1)

    weighted = dx * (np.column_stack([weights / ALIKE_HOURS, stride_weight]) / noise_k2)[:, :, None]
    state.normal_matrix = keep[:, None, None] * state.normal_matrix + weighted.mT @ dx
    state.normal_vector = keep[:, None] * state.normal_vector + (dy[:, None] @ weighted)[:, 0]
    _learn_day_noise(np.where(stride, missed[:, -1], np.nan), day - state.last_day, state)
    state.last_terms[seen], state.last_kelvin[seen] = mean_x[seen], mean_y[seen]
    state.last_day[seen] = day
    solve(hours, rows.any(weights > 0), rows, state)
    if hours.signals.size:
        usual = (share[:, None] @ hours.signals)[:, 0] - state.signal_means
        state.signal_means += (seen / np.clip(day - state.first_day + 1, 1, USUAL_DAYS))[
            :, None
        ] * usual
    state.novel_day[novel & (state.novel_day == 0)] = day
    ripe = seen & (day - state.novel_day >= NOVEL_DAYS)
    state.learned_lows[ripe] = state.signal_lows[ripe]
    state.learned_highs[ripe], state.novel_day[ripe] = state.signal_highs[ripe], 0


def _learn_day_noise(missed: Floats, days: Ints, state: State) -> None:
    """Take a day's unexplained move apart into a steady pace and noise."""
    at = np.flatnonzero(known(missed))
    noise, weight = state.day_noise_kelvin[at], 1 / np.minimum(state.days[at] + 2, 30)
    most = 4 * noise + 1e-3  # A step is neither.
    left = np.clip(missed[at] - state.pace_kelvin[at] * days[at], -most, most)
    state.pace_kelvin[at] += left / days[at] / 4
    state.day_noise_kelvin[at] += weight * (0.8 * np.abs(left) - noise)


def solve(hours: Screened, used: Flags, rows: Rows, state: State) -> None:
    """Widen the signals' ranges by the hours `used`, and solve the normal equations."""
    signals = np.where(used[:, :, None], hours.signals, np.nan)
    state.signal_lows = np.fmin(state.signal_lows, np.fmin.reduce(signals, axis=1))
    state.signal_highs = np.fmax(state.signal_highs, np.fmax.reduce(signals, axis=1))
    per_range = or_zero(ratio(np.ones(1), state.signal_highs - state.signal_lows))
    one = np.ones((len(rows), 1))
    linear = PER_KELVIN * one, OVER_SIGNAL_KELVIN * per_range
    bends = PER_KELVIN2 * one, BEND_KELVIN * per_range**2
    lags = np.repeat(linear[1], len(SIGNAL_LAG_HOURS), axis=1)
    cycle = np.where(some(per_range > 0), CYCLE_KELVIN[1], CYCLE_KELVIN[0])[:, None]
    prior = np.hstack([*linear, *bends, cycle, cycle, LAG_HOURS * one, LAG_HOURS * one, lags])
    scale = prior[:, :, None] * prior[:, None]
    covariance = scale * np.linalg.inv(scale * state.normal_matrix + np.eye(prior.shape[1]))
    gradient = (covariance @ state.normal_vector[:, :, None])[:, :, 0]
    if signals.size:
        gradient, covariance = _without_idle_lags(gradient, covariance, rows, state)
    # What all members share is no gradient, but the temperature itself.
    changed = some(used)
    shared = rows.median(np.where(_standards(rows)[:, None], gradient, np.nan)) * changed[:, None]
    gradient -= shared
    # Lessons move with it, or a member that has missed some would be measured from elsewhere.
    state.normal_vector -= (state.normal_matrix @ shared[:, :, None])[:, :, 0]
    state.gradient[changed], state.covariance[changed] = gradient[changed], covariance[changed]


def _without_idle_lags(
    gradient: Floats, covariance: Floats, rows: Rows, state: State
) -> tuple[Floats, Floats]:
    """Hold the signals' lags at zero, which makes the rest surer, until a group plainly has any."""
    lags = np.s_[-len(SIGNAL_LAG_HOURS) * state.signal_lows.shape[1] :]
    own = covariance[:, lags, lags]
    scale = np.sqrt(np.diagonal(own, axis1=1, axis2=2))
    idle, scale = scale == 0, np.where(scale > 0, scale, 1)  # A signal that has never moved.
    square = scale[:, :, None] * scale[:, None]
    precision = np.linalg.inv(own / square + idle[:, None] * np.eye(own.shape[1])) / square
    pull = precision @ gradient[:, lags, None]
    evidence = rows.total((gradient[:, None, lags] @ pull)[:, 0, 0])
    held = 1 / (1 + (evidence / (PLAIN * own.shape[1] * rows.size)) ** 4)
    spill = covariance[:, :, lags] * held[:, None, None]
    return gradient - (spill @ pull)[:, :, 0], covariance - spill @ precision @ covariance[:, lags]


def _standards(rows: Rows) -> Flags:
    """The rows that gradients are measured from."""
    flags: Flags = rows.is_reference | ~rows.any(rows.is_reference)
    return flags


def _least(weights: Floats, rows: Rows, state: State) -> Floats:
    """The least weight among the members that are not blamed."""
    least = -rows.highest(-np.where(state.suspect, np.nan, weights.T).T)
    return np.where(known(least), least, 1)
