"""Rates, steps, ramps and forecasts, from a series of errors with autocorrelated noise.

A random walk often looks like a ramp, and a fit that assumes white noise forecasts it with great
confidence. So every shape is weighed under a range of noises, random walks among them.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from icepoint.drift.results import Forecast, Rate, Trend
from icepoint.times import DAY_MS, YEAR_MS

Floats = NDArray[np.float64]

WINDOW = 256  # The most points that a trend looks back over.
FEWEST = 5
RAMP_ODDS = 30.0  # How much likelier than every other account a shape must be, to be named.
STEP_ODDS = 10.0
HORIZON_DAYS = 3650.0

# Beside white noise of variance 1: (variance, correlation of neighbours), or a walk's variance.
_WANDERS = [(0.0, 0.0), *((size, phi) for size in (2.0, 20.0) for phi in (0.5, 0.8, 0.93))]
_WALKS = [0.03, 0.3, 5.0]
_DRAWS = 2000
_DAYS_A_YEAR = YEAR_MS / DAY_MS


def straight_line(days: Floats, errors: Floats, *, blocks: int = 8) -> Trend:
    """The mean rate. Long series are cut into blocks, whose means are nearly independent."""
    from scipy.special import stdtrit

    if len(days) > blocks:
        edges = np.arange(blocks + 1) * len(days) // blocks
        days, errors = (np.add.reduceat(v, edges[:-1]) / np.diff(edges) for v in (days, errors))
    if len(days) < 3 or days[-1] - days[0] < 1:
        return Trend()
    x, y, dof = days - days.mean(), errors - errors.mean(), len(days) - 2
    slope = x @ y / (x @ x)
    half = stdtrit(dof, 0.95) * np.sqrt(np.sum((y - slope * x) ** 2) / dof / (x @ x))
    return Trend(Rate(*(float(v * _DAYS_A_YEAR) for v in (slope, slope - half, slope + half))))


def fit_trend(
    days: Floats, errors: Floats, tolerance_kelvin: float | None, zero_kelvin: float = 0.0
) -> Trend:
    """Tell a ramp from a step and from mere wander, and forecast a ramp.

    `days` count from 1970. `zero_kelvin` is the standard uncertainty that all errors share.
    """
    days, errors = days[-WINDOW:], errors[-WINDOW:]
    count = len(days)
    if count < FEWEST or np.ptp(errors) == 0:
        return straight_line(days, errors)
    series = _Series(errors)
    lengths = np.unique(np.geomspace(FEWEST, count, 64).round().astype(int))
    onsets = days[count - lengths]
    hinges = np.maximum(days[:, None] - onsets, 0) / (days[-1] - onsets)
    ramps = series.fit(series.whiten @ hinges, np.gradient(np.r_[FEWEST - 1, lengths])[1:])
    steps = series.fit(_noises().steps[:, :count, 1:count], np.ones(count - 1))
    ramp, step, wander = map(_log_sum, (ramps.evidence, steps.evidence, series.evidence))
    if step - np.logaddexp(ramp, wander) > np.log(STEP_ODDS):
        onset = days[1 + steps.evidence.max(axis=0).argmax()]
        return Trend(pattern="step", onset_ms=_ms(onset))
    if ramp - np.logaddexp(step, wander) < np.log(RAMP_ODDS):
        return straight_line(days, errors)
    return _project(series, ramps, days, onsets, tolerance_kelvin, zero_kelvin)


class _Noises(NamedTuple):
    """Each array has one entry per noise. All are triangular, so they cut to any length."""

    whiten: Floats
    steps: Floats  # A unit step at each point, whitened.
    walk: Floats  # The variance that its random walk adds per point.
    persists: Floats  # The covariance of each point with that walk's future, whitened.


@cache
def _noises() -> _Noises:
    index = np.arange(1.0, WINDOW + 1)
    apart, shared = np.abs(index[:, None] - index), np.minimum(index[:, None], index)
    covariances = [size * phi**apart for size, phi in _WANDERS] + [q * shared for q in _WALKS]
    whiten = np.linalg.inv(np.linalg.cholesky(np.array(covariances) + np.eye(WINDOW)))
    walk = np.array([0.0] * len(_WANDERS) + _WALKS)
    steps = np.cumsum(whiten[:, :, ::-1], axis=2)[:, :, ::-1].copy()
    return _Noises(whiten, steps, walk, walk[:, None] * (whiten @ index))


class _Fits(NamedTuple):
    """Generalised least squares of one shape, by noise and onset."""

    evidence: Floats  # The logarithm of the marginal likelihood, times the onset's prior.
    size: Floats
    variance: Floats  # The noise's scale.
    spread: Floats  # The shape's sum of squares about its mean.
    mean: Floats
    whitened: Floats


class _Series:
    """A series whitened under each noise, with its mean taken out."""

    def __init__(self, errors: Floats) -> None:
        self.count = count = len(errors)
        self.reach = float(np.ptp(errors))
        self.whiten = _noises().whiten[:, :count, :count]
        self.ones = _noises().steps[:, :count, 0]
        self.weight = np.sum(self.ones**2, axis=1)
        whitened = self.whiten @ errors
        self.mean = np.sum(whitened * self.ones, axis=1) / self.weight
        self.centred = whitened - self.mean[:, None] * self.ones
        # A floor, or a series without noise would fit infinitely well.
        self.squares = np.sum(self.centred**2, axis=1) + count * (1e-3 * self.reach) ** 2
        scales = np.log(np.diagonal(self.whiten, axis1=1, axis2=2)).sum(axis=1)
        self._base = scales - np.log(self.weight) / 2
        self.evidence = self._base - (count - 1) / 2 * np.log(self.squares)

    def fit(self, shapes: Floats, prior: Floats) -> _Fits:
        """Fit each whitened shape, whose size is a priori about the series' own range."""
        mean = (self.ones[:, None] @ shapes)[:, 0] / self.weight[:, None]
        spread = np.einsum("mij,mij->mj", shapes, shapes) - mean**2 * self.weight[:, None]
        size = (self.centred[:, None] @ shapes)[:, 0] / spread
        squares = self.squares[:, None] - size**2 * spread
        variance = squares / (self.count - 2)
        breadth = self.reach**2 + variance / spread
        occam = np.log(variance / spread / breadth) / 2 - size**2 / breadth / 2
        evidence = self._base[:, None] - (self.count - 1) / 2 * np.log(squares) + occam
        return _Fits(evidence + np.log(prior / prior.sum()), size, variance, spread, mean, shapes)


def _project(
    series: _Series,
    ramps: _Fits,
    days: Floats,
    onsets: Floats,
    tolerance_kelvin: float | None,
    zero_kelvin: float,
) -> Trend:
    """Draw noises, onsets, rates and levels by their probability, and follow each to the limit."""
    random = np.random.default_rng(0)  # Seeded: the same series must give the same dates.
    count, noises = series.count, _noises()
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
    persists = noises.persists[:, :count]
    free = 1 - np.sum(persists * series.ones, axis=1)
    lever = 1 - ramps.mean * free[:, None] - (persists[:, None] @ ramps.whitened)[:, 0]
    level = (series.mean + np.sum(persists * series.centred, axis=1))[noise] + size * lever[at]
    doubt = noises.walk * count - np.sum(persists**2, axis=1) + free**2 / series.weight
    level += normal[1] * scale * np.sqrt(doubt[noise]) + normal[2] * zero_kelvin
    speed = np.maximum(np.sign(middle) * per_day, 1e-12)
    ahead = (tolerance_kelvin - np.sign(middle) * level) / speed
    points_ahead = np.clip(ahead, 0, HORIZON_DAYS) * (count - 1) / (days[-1] - days[0])
    ahead += normal[3] * scale * np.sqrt(noises.walk[noise] * points_ahead) / speed
    dates = np.quantile(np.clip(ahead, 0, HORIZON_DAYS), [0.5, 0.05, 0.95])
    if not 0 < dates[0] < HORIZON_DAYS:
        return Trend(rate, "ramp", onset_ms)
    return Trend(rate, "ramp", onset_ms, Forecast(*(_ms(days[-1] + date) for date in dates)))


def _log_sum(logs: Floats) -> float:
    return float(logs.max() + np.log(np.exp(logs - logs.max()).sum()))


def _ms(day: float) -> int:
    return round(float(day) * DAY_MS)
