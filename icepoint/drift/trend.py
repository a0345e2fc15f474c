"""Rates, steps, ramps and forecasts, from a series of errors with autocorrelated noise.

A random walk often looks like a ramp, and a fit that assumes white noise forecasts it with great
confidence. So every shape is weighed under a range of noises, random walks among them.
"""

from typing import NamedTuple

import numpy as np

from icepoint.drift.arrays import Floats
from icepoint.drift.noises import WINDOW, Whitened, late_walk_evidence, noises, whiten
from icepoint.drift.results import Forecast, Rate, Trend
from icepoint.times import DAY_MS, YEAR_MS

FEWEST = 5
RAMP_ODDS = 100.0  # How much likelier than every other account a shape must be, to be named.
STEP_ODDS = 10.0
HORIZON_DAYS = 3650.0

_DRAWS = 1000
# Student's t for 1 to 6 degrees of freedom, which spares the service the memory of scipy.
_STUDENT_95 = (6.3137515, 2.9199856, 2.3533634, 2.1318468, 2.0150484, 1.9431803)
_DAYS_A_YEAR = YEAR_MS / DAY_MS


def straight_line(days: Floats, errors: Floats) -> Trend:
    """The mean rate."""
    days, errors = _in_blocks(days, errors)
    if len(days) < 3 or days[-1] - days[0] < 1:
        return Trend()
    x, y, dof = days - days.mean(), errors - errors.mean(), len(days) - 2
    slope = x @ y / (x @ x)
    half = _STUDENT_95[dof - 1] * np.sqrt(np.sum((y - slope * x) ** 2) / dof / (x @ x))
    return Trend(Rate(*(float(v * _DAYS_A_YEAR) for v in (slope, slope - half, slope + half))))


def proven_rate(days: Floats, errors: Floats) -> Trend:
    """The mean rate, where it is significant and has foretold the errors better than "no change".

    Shifts between real calibrations are mostly the calibrations' own noise, and then it does not.
    """
    line = straight_line(days, errors)
    if line.rate is None or line.rate.low_kelvin_per_year * line.rate.high_kelvin_per_year <= 0:
        return Trend()
    days, errors = _in_blocks(days, errors)
    rates = np.array(
        [np.polyfit(days[:n] - days[0], errors[:n], 1)[0] for n in range(2, len(days))]
    )
    shifts = np.diff(errors)[1:]
    misses = shifts - rates * np.diff(days)[1:]
    # A single success may be luck, unless it is a near-perfect one.
    needed = 0.1 if len(shifts) == 1 else 1.0
    return line if misses @ misses < needed * (shifts @ shifts) else Trend()


def _in_blocks(days: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """A long series as the means of a few blocks, which are nearly independent."""
    blocks = len(_STUDENT_95) + 2
    if len(days) > blocks:
        edges = np.arange(blocks + 1) * len(days) // blocks
        days, errors = (np.add.reduceat(v, edges[:-1]) / np.diff(edges) for v in (days, errors))
    return days, errors


def fit_trend(
    days: Floats,
    errors: Floats,
    tolerance_kelvin: float | None,
    zero_kelvin: float = 0.0,
    ramp_odds: float = RAMP_ODDS,
) -> Trend:
    """Tell a ramp from a step and from mere wander, and forecast a ramp.

    `days` count from 1970. `zero_kelvin` is the standard uncertainty that all errors share.
    """
    days, errors = days[-WINDOW:], errors[-WINDOW:]
    count = len(days)
    if count < FEWEST or np.ptp(errors) == 0:
        return proven_rate(days, errors)
    series = whiten(errors)
    lengths = np.unique(np.geomspace(FEWEST, count, 64).round().astype(int))
    onsets = days[count - lengths]
    hinges = np.maximum(days[:, None] - onsets, 0) / (days[-1] - onsets)
    widths = np.diff(lengths, prepend=FEWEST - 1.0)
    ramps = _fit(series, noises().whiten[:, :count, :count] @ hinges, widths)
    steps = _fit(series, noises().steps[:, :count, 1:count], np.ones(count - 1))
    ramp, step = _log_sum(ramps.evidence), _log_sum(steps.evidence)
    wander = _log_sum(series.evidence(series.squares))
    if max(ramp, step) > wander:
        wander = np.logaddexp(wander, _log_sum(late_walk_evidence(errors)))
    if step - np.logaddexp(ramp, wander) > np.log(STEP_ODDS):
        onset = days[1 + steps.evidence.max(axis=0).argmax()]
        return Trend(pattern="step", onset_ms=_ms(onset))
    if ramp - np.logaddexp(step, wander) < np.log(ramp_odds):
        return proven_rate(days, errors)
    return _project(series, ramps, days, onsets, tolerance_kelvin, zero_kelvin)


class _Fits(NamedTuple):
    """Generalised least squares of one shape, by noise and onset."""

    evidence: Floats  # The logarithm of the marginal likelihood, times the onset's prior.
    size: Floats
    variance: Floats  # The noise's scale.
    spread: Floats  # The shape's sum of squares about its mean.
    mean: Floats
    whitened: Floats


def _fit(series: Whitened, shapes: Floats, prior: Floats) -> _Fits:
    """Fit each whitened shape, whose size is a priori about the series' own range."""
    mean = (series.ones[:, None] @ shapes)[:, 0] / series.weight[:, None]
    spread = np.einsum("mij,mij->mj", shapes, shapes) - mean**2 * series.weight[:, None]
    size = (series.centred[:, None] @ shapes)[:, 0] / spread
    squares = series.squares[:, None] - size**2 * spread
    variance = squares / (series.count - 2)
    breadth = series.reach**2 + variance / spread
    occam = np.log(variance / spread / breadth) / 2 - size**2 / breadth / 2
    evidence = series.evidence(squares) + occam + np.log(prior / prior.sum())
    return _Fits(evidence, size, variance, spread, mean, shapes)


def _project(
    series: Whitened,
    ramps: _Fits,
    days: Floats,
    onsets: Floats,
    tolerance_kelvin: float | None,
    zero_kelvin: float,
) -> Trend:
    """Draw noises, onsets, rates and levels by their probability, and follow each to the limit."""
    random = np.random.default_rng(0)  # Seeded: the same series must give the same dates.
    count, walk = series.count, noises().walk
    chances = np.exp(ramps.evidence - _log_sum(ramps.evidence))
    drawn = random.choice(chances.size, _DRAWS, p=chances.ravel() / chances.sum())
    at = noise, onset = np.unravel_index(drawn, chances.shape)
    scale = np.sqrt(ramps.variance[at] * (count - 2) / random.chisquare(count - 2, _DRAWS))
    normal = random.standard_normal((4, _DRAWS))
    size = ramps.size[at] + normal[0] * scale / np.sqrt(ramps.spread[at])
    per_day = size / (days[-1] - onsets[onset])
    low, middle, high = np.quantile(per_day * _DAYS_A_YEAR, [0.05, 0.5, 0.95]).tolist()
    rate, onset_ms = Rate(middle, low, high), _ms(np.median(onsets[onset]))
    if tolerance_kelvin is None:
        return Trend(rate, "ramp", onset_ms)

    # Wander dies away, but what a random walk has added stays in the level.
    persists = noises().persists[:, :count]
    free = 1 - np.sum(persists * series.ones, axis=1)
    lever = 1 - ramps.mean * free[:, None] - (persists[:, None] @ ramps.whitened)[:, 0]
    level = (series.mean + np.sum(persists * series.centred, axis=1))[noise] + size * lever[at]
    doubt = walk * count - np.sum(persists**2, axis=1) + free**2 / series.weight
    level += normal[1] * scale * np.sqrt(doubt[noise]) + normal[2] * zero_kelvin
    speed = np.maximum(np.sign(middle) * per_day, 1e-12)
    ahead = (tolerance_kelvin - np.sign(middle) * level) / speed
    points_ahead = np.clip(ahead, 0, HORIZON_DAYS) * (count - 1) / (days[-1] - days[0])
    ahead += normal[3] * scale * np.sqrt(walk[noise] * points_ahead) / speed
    dates = np.quantile(np.clip(ahead, 0, HORIZON_DAYS), [0.5, 0.05, 0.95])
    if not 0 < dates[0] < HORIZON_DAYS:
        return Trend(rate, "ramp", onset_ms)
    return Trend(rate, "ramp", onset_ms, Forecast(*(_ms(days[-1] + date) for date in dates)))


def _log_sum(logs: Floats) -> float:
    return float(logs.max() + np.log(np.exp(logs - logs.max()).sum()))


def _ms(day: float) -> int:
    return round(float(day) * DAY_MS)
