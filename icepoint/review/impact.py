"""What a failure puts in doubt: the error at a limit over time, and the hours that it hid.

An error is what was reported less the truth. So a negative one hides a high temperature.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from icepoint.plant import Sensor
from icepoint.review.failures import Failure, Point, Visit, speaks_for
from icepoint.review.findings import NEAR_KELVIN
from icepoint.times import DAY_MS, HOUR_MS

# An hour's extremes on the calibrations as they stand, and as they were reported at the time.
HOURS = pl.Schema(
    {"hour_ms": pl.Int64()}
    | dict.fromkeys(("min_celsius", "max_celsius"), pl.Float64())
    | dict.fromkeys(("reported_min_celsius", "reported_max_celsius"), pl.Float64())
)
ROUNDING_KELVIN = 1e-4
_LEAST_PACE_MS = 30 * DAY_MS  # An error found sooner than this after a pass is a step, and no pace.

Floats = NDArray[np.float64]
Times = NDArray[np.int64]


class Limit(NamedTuple):
    name: str
    celsius: float
    side: int  # The sign of an excess over it.


class Span(NamedTuple):
    """A run of hours in doubt."""

    from_ms: int
    to_ms: int
    limit: Limit
    hours: int
    reported_celsius: float  # The furthest that was reported,
    worst_celsius: float  # and that may have been true.


def limits_of(sensor: Sensor) -> list[Limit]:
    given = ("high", sensor.high_celsius, 1), ("low", sensor.low_celsius, -1)
    return [Limit(name, celsius, side) for name, celsius, side in given if celsius is not None]


class ErrorHistory:
    """A failure's error from its last good evidence to `end_ms`. `days` are those of `DAYS`."""

    def __init__(self, sensor: Sensor, failure: Failure, days: pl.DataFrame, end_ms: int) -> None:
        self.sensor, self.failure, self.to_ms = sensor, failure, end_ms
        first_ms = failure.from_ms // DAY_MS * DAY_MS
        during = pl.col("time_ms").is_between(first_ms, self.to_ms)
        # The day of a step is uncertain only until the next ones bear it out.
        doubt = pl.col("uncertainty_kelvin").fill_null(0.0)
        doubt = doubt.rolling_median(3, min_samples=1, center=True)
        # A machine's model, or a state not yet learned, says nothing on the scale of a tolerance.
        # But a day counts where only the blame is in doubt, which makes U about the error itself.
        useful = doubt < pl.max_horizontal("tolerance_kelvin", 1.5 * pl.col("error_kelvin").abs())
        self.days = (
            days.with_columns(doubt, useful=useful)
            .filter(during, "useful")
            .drop_nulls("at_celsius")
        )

    def is_measured_at(self, celsius: float) -> bool:
        found = [visit for visit in self.failure.visits if any(p.verdict == "fail" for p in visit)]
        return any(speaks_for(each, celsius) for each in found) or len(self._days_near(celsius)) > 0

    def worst(self, limit: Limit, times_ms: Times) -> Floats:
        """The error that hides most: the furthest that any evidence allows, all the while.

        After the last evidence it goes on growing, at the pace at which it came.
        """
        failure, visits = self.failure, [*self.failure.visits, *self._extreme_days(limit)]
        reaches = [0.0, *(self._reach(visit, limit) for visit in visits)]
        if not failure.last_good:
            reaches.append(self.tolerance_kelvin(limit.celsius))
        seen_ms = max(
            *(each.time_ms for each in failure.failed), *(self.days["time_ms"].tail(1) + DAY_MS), 0
        )
        pace_ms = max(seen_ms - max(failure.from_ms, self._seen_start_ms() or 0), _LEAST_PACE_MS)
        growth = 1 + np.clip(times_ms - seen_ms, 0, None) / pace_ms
        return np.asarray(-limit.side * max(reaches) * growth)

    def worst_by_hour(self, limit: Limit, hours_ms: Times) -> Floats:
        """A value that holds may be wrong by its deadband, on top of the probe's error."""
        errors = self.worst(limit, np.minimum(hours_ms + HOUR_MS, self.to_ms))
        return (errors - limit.side * (self.sensor.deadband_kelvin or 0.0)) * (
            hours_ms < self.to_ms
        )

    def likely(self, celsius: float, times_ms: Times) -> Floats:
        """Straight from visit to visit, with the shape of the daily errors where there are some."""
        visits, near = self.failure.visits, self._days_near(celsius)
        days = near if len(near) else self.days
        if len(near):
            visits = [each for each in visits if speaks_for(each, celsius)]

        def in_service(times_ms: Times) -> Floats:
            if days.is_empty():
                return np.zeros(len(times_ms))
            return np.interp(times_ms, days["time_ms"] + DAY_MS // 2, days["error_kelvin"])

        knots = [(visit[0].order_ms, _likely_kelvin(visit, celsius)) for visit in visits]
        if days.is_empty() and not self.failure.last_good:
            knots.insert(0, (self.failure.from_ms - 1, 0.0))
        if not knots:
            return in_service(times_ms)
        knots_ms, errors = (np.array(each) for each in zip(*knots, strict=True))
        rest = np.interp(times_ms, knots_ms, errors - in_service(knots_ms))
        return np.asarray(in_service(times_ms) + rest)

    def onset(self) -> tuple[int, str]:
        """When it probably began, and what that rests on."""
        if (start_ms := self._seen_start_ms()) is not None:
            return start_ms, "when its daily errors began to move"
        found, from_ms = self.failure.found, self.failure.from_ms
        celsius = found.celsius or 0.0
        times_ms = np.linspace(from_ms, found.time_ms, 1001).astype(np.int64)
        outside = np.abs(self.likely(celsius, times_ms)) >= self.tolerance_kelvin(celsius)
        onset_ms = max(int(times_ms[outside.argmax()]) // HOUR_MS * HOUR_MS, from_ms)
        return (
            onset_ms,
            "when a steady drift would have left tolerance; a shock may have come any time",
        )

    def _seen_start_ms(self) -> int | None:
        """Back along the line through the days on which it had moved a fifth, and three fifths."""
        found = self.failure.found
        if len(self.days) < 3:
            return None
        times_ms = self.days["time_ms"].to_numpy()
        errors = self.days["error_kelvin"].to_numpy() * np.sign(found.error_kelvin)
        start, peak = np.median(errors[: max(len(errors) // 10, 1)]), int(errors.argmax())
        rise = errors[peak] - start
        if rise < min(abs(found.error_kelvin), self.tolerance_kelvin(found.celsius or 0.0)) / 2:
            return None
        early_ms, late_ms = (
            int(times_ms[np.flatnonzero(errors[:peak] <= start + share * rise).max(initial=0)])
            for share in (0.2, 0.6)
        )
        return max(early_ms - (late_ms - early_ms) // 2 // DAY_MS * DAY_MS, self.failure.from_ms)

    def _days_near(self, celsius: float) -> pl.DataFrame:
        return self.days.filter((pl.col("at_celsius") - celsius).abs() <= NEAR_KELVIN)

    def _extreme_days(self, limit: Limit) -> Iterator[Visit]:
        """At each temperature. Peers with no anchor may all be off by a tolerance together."""
        unanchored = pl.col("tolerance_kelvin").fill_null(0.0) * ~pl.col("anchored").fill_null(
            False
        )
        days = self.days.with_columns(doubt=pl.col("uncertainty_kelvin") + unanchored)
        days = days.sort(pl.col("doubt") - limit.side * pl.col("error_kelvin"))
        extremes = days.group_by(band=pl.col("at_celsius") // NEAR_KELVIN).last()
        for time_ms, *seen in extremes["time_ms", "at_celsius", "error_kelvin", "doubt"].rows():
            yield [Point("service", time_ms, time_ms, False, seen[0], seen[1], seen[2], None)]
        yield from ([each] for each in self.failure.failed if each.evidence == "service")

    def tolerance_kelvin(self, celsius: float) -> float:
        return self.sensor.tolerance.kelvin(celsius) if self.sensor.tolerance else 0.0

    def _reach(self, visit: Visit, limit: Limit) -> float:
        """How far past what was reported the truth may have been, by one visit."""

        def reach(point: Point) -> float:
            return (point.uncertainty_kelvin or 0.0) - limit.side * point.error_kelvin

        def carried(point: Point) -> float:
            celsius = limit.celsius if point.celsius is None else point.celsius
            return reach(point) * self._growth(celsius, limit.celsius)

        if near := [each for each in visit if speaks_for([each], limit.celsius)]:
            return max(map(carried, near))
        if speaks_for(visit, limit.celsius):
            return max(map(reach, visit))
        # No point is near, so a slope that none of them could see is allowed for as well.
        nearest = min(visit, key=lambda each: abs((each.celsius or 0.0) - limit.celsius))
        straight = -limit.side * _likely_kelvin(visit, limit.celsius)
        return max(carried(nearest), straight, 0.0) + self.tolerance_kelvin(limit.celsius)

    def _growth(self, from_celsius: float, to_celsius: float) -> float:
        """The most that an error grows by between two temperatures, whatever its cause.

        Leads add the same ohms everywhere, strain adds a share of R, and moisture takes R²/shunt.
        """
        curve = self.sensor.curve
        ends = [curve.nearest_celsius(each) for each in (from_celsius, to_celsius)]
        (first_ohms, ohms), (first_slope, slope) = curve.to_ohms(ends), curve.ohms_per_kelvin(ends)
        growth = max(1.0, max(1.0, (ohms / first_ohms) ** 2) * first_slope / slope)
        if abs(to_celsius - from_celsius) > NEAR_KELVIN and self.sensor.tolerance:
            growth = max(
                growth, self.tolerance_kelvin(to_celsius) / self.tolerance_kelvin(from_celsius)
            )
        return float(growth)


def _likely_kelvin(visit: Visit, celsius: float) -> float:
    """Between points by interpolation, and beyond them along the line through all."""
    points = sorted((celsius if p.celsius is None else p.celsius, p.error_kelvin) for p in visit)
    temperatures, errors = np.array(points).T
    if speaks_for(visit, celsius) or np.ptp(temperatures) < 2 * NEAR_KELVIN:
        return float(np.interp(celsius, temperatures, errors))
    return float(np.polyval(np.polyfit(temperatures, errors, 1), celsius))


def spans_in_doubt(hours: pl.DataFrame, limit: Limit, errors_kelvin: Floats) -> list[Span]:
    """The hours in which the truth may have been past the limit while some reading was not.

    An hour's extremes outlast its raw readings, and cover a value for as long as it held.
    """
    side = limit.side
    far, near = ("max", "min") if side > 0 else ("min", "max")
    doubted = hours.select(
        "hour_ms",
        true=side * (pl.col(f"{far}_celsius") - pl.Series(errors_kelvin)),
        furthest=side * pl.col(f"reported_{far}_celsius"),
        nearest=side * pl.col(f"reported_{near}_celsius"),
    ).filter(
        pl.col("true") >= side * limit.celsius - ROUNDING_KELVIN,
        pl.col("true") > pl.col("furthest") + ROUNDING_KELVIN,
        pl.col("nearest") <= side * limit.celsius + ROUNDING_KELVIN,
    )
    begins = (pl.col("hour_ms").diff() != HOUR_MS).fill_null(True)
    runs = doubted.group_by(run=begins.cum_sum(), maintain_order=True).agg(
        pl.min("hour_ms"), pl.len(), pl.max("furthest", "true") * side
    )
    return [
        Span(from_ms, from_ms + count * HOUR_MS, limit, count, reported, true)
        for _, from_ms, count, reported, true in runs.rows()
    ]


def count_hours(spans: Sequence[Span]) -> int:
    """An hour that is in doubt at both limits counts once."""
    return len({hour for each in spans for hour in range(each.from_ms, each.to_ms, HOUR_MS)})


class Doubt(NamedTuple):
    worst: list[Span]
    likely: list[Span]


def find_doubt(history: ErrorHistory, hours: pl.DataFrame) -> Doubt:
    """After the failure's end, hours are in doubt only for being reported on the old curve."""
    sensor, doubt = history.sensor, Doubt([], [])
    times_ms = hours["hour_ms"].to_numpy()
    during = times_ms < history.to_ms
    for limit in limits_of(sensor):
        worst = history.worst_by_hour(limit, times_ms)
        likely = history.likely(limit.celsius, times_ms + HOUR_MS // 2)
        likely = np.where(limit.side * (likely - worst) < 0, worst, likely)
        doubt.worst.extend(spans_in_doubt(hours, limit, worst))
        doubt.likely.extend(spans_in_doubt(hours, limit, likely * during))
    return Doubt(sorted(doubt.worst), sorted(doubt.likely))
