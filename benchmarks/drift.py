"""How well drift is found, on simulated plants: `python benchmarks/drift.py [--seed N]`.

Raw readings go through the real hourly rollups and the real assessment. The method was tuned on
other seeds, and the default seed was kept back to report on.
"""

import argparse
import time
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import polars as pl
from drift_plants import DAYS, START_MS, Point, day_of, share, simulate, simulate_checks

from icepoint.drift import Episode, Forecast
from icepoint.drift.checks import CheckRecord
from icepoint.drift.comparisons import find_clusters
from icepoint.drift.estimates import row_trend
from icepoint.drift.monitor import LOOKBACK_MS, Monitor
from icepoint.drift.verdicts import conclude
from icepoint.plant import Plant
from icepoint.rollups import MICRO
from icepoint.times import DAY_MS, HOUR_MS

POINTS = {"none": 280, "ramp": 280, "step": 140, "walk": 140}
CHECKED = 200  # Sensors of each kind that have only checks.
LOOK_DAYS = 3  # How often the forecasts are looked at.
PAIR_DELAYS_HOURS = (6, 24, 72)
BLAME = ("drift", "out-of-tolerance")


@dataclass
class Outcome:
    point: Point
    alerts: list[tuple[Episode, ...]] = field(default_factory=list)  # By sensor.
    forecasts: dict[int, Forecast] = field(default_factory=dict)  # The first sensor's, by day.
    patterns: dict[int, str | None] = field(default_factory=dict)
    pair: dict[int, np.ndarray] = field(default_factory=dict)  # By delay.

    def first_alert_day(self) -> float:
        days = [day_of(alert.raised_ms) for alert in self.alerts[0]]
        return min((day for day in days if day >= self.point.onset_day), default=np.inf)


def run(points: list[Point]) -> list[Outcome]:
    rollups = pl.concat(point.rollups for point in points).sort("hour_ms")
    last_ms = dict(rollups.group_by("sensor").agg(pl.max("last_ms")).rows())
    clusters = find_clusters(Plant(sensor for point in points for sensor in point.sensors))
    monitor, outcomes = Monitor(clusters, {}, last_ms), [Outcome(point) for point in points]
    for day in range(LOOK_DAYS, DAYS + LOOK_DAYS, LOOK_DAYS):
        to_ms = START_MS + day * DAY_MS
        ends_ms = pl.Series([monitor.position_ms - LOOKBACK_MS, to_ms])
        start, stop = rollups["hour_ms"].search_sorted(ends_ms)
        monitor.advance(rollups[start:stop], to_ms)
        errors = monitor.errors(monitor.row_now_ms)
        for outcome in outcomes:
            point = outcome.point
            until = {"none": 0, "ramp": point.out_day, "step": point.onset_day + 14, "walk": DAYS}
            if point.onset_day < day < until[point.fault] and point.layout != "pair":
                (row,) = monitor.rows.of_sensor[point.sensors[0].tag]
                band = monitor.state.visits[row].argmax()
                trend = row_trend(row, band, errors, monitor.rows, monitor.state)
                outcome.patterns[day] = trend.pattern
                if trend.forecast:
                    outcome.forecasts[day] = trend.forecast
    assessments = {each.sensor: each for each in conclude(monitor, {})}
    for outcome in outcomes:
        outcome.alerts = [assessments[sensor.tag].alerts for sensor in outcome.point.sensors]
        outcome.pair = pair_difference(outcome.point)
        outcome.point.rollups = outcome.point.rollups.clear()  # Or they add up to gigabytes.
    return outcomes


def pair_difference(point: Point) -> dict[int, np.ndarray]:
    """The highest difference of a pair yet held for each delay, by hour, in tolerances.

    As a transmitter's drift alarm has it: the first sensor against the second, or the set value.
    """
    means = []
    for sensor in point.sensors[:2]:
        own = point.rollups.filter(sensor=sensor.tag).sort("hour_ms")
        hours = (own["hour_ms"] - START_MS + own["sum_offset_ms"] / own["count"]) / HOUR_MS
        celsius = own["sum_microcelsius"] / own["count"] / MICRO
        mean = np.interp(np.arange(24 * DAYS) + 0.5, hours, celsius)
        read = np.zeros(24 * DAYS)
        read[hours.cast(pl.Int64)] = 1
        means.append(np.where(np.convolve(read, np.ones(3))[:-2] > 0, mean, np.nan))
    other = means[1] if len(means) > 1 else point.sensors[0].reference_celsius
    apart = np.nan_to_num(np.abs(means[0] - other)) / point.tolerance_kelvin
    windows = np.lib.stride_tricks.sliding_window_view
    return {
        delay: np.maximum.accumulate(windows(np.pad(apart, (delay - 1, 0)), delay).min(axis=1))
        for delay in PAIR_DELAYS_HOURS
    }


def report(outcomes: dict[str, list[Outcome]]) -> None:
    healthy, ramps, steps, walks = (outcomes[fault] for fault in POINTS)
    years = sum(s.tolerance is not None for each in healthy for s in each.point.sensors)
    false = sum(len(alerts) for each in healthy for alerts in each.alerts)
    leads = [each.point.out_day - each.first_alert_day() for each in ramps]
    groups = [each for each in ramps + steps if each.point.layout.startswith("peers")]
    forecasts = [[(f, e.point.out_day) for f in e.forecasts.values()] for e in ramps if e.forecasts]
    holds = [[day_of(f.early_ms) <= day <= day_of(f.late_ms) for f, day in e] for e in forecasts]
    followed = [each for each in ramps if each.point.layout != "pair"]
    step_hours = [24 * (each.first_alert_day() - each.point.onset_day) for each in steps]
    rows = {
        "Ramps warned 7 days or more ahead (95 %)": share(lead >= 7 for lead in leads),
        "  median warning": f"{np.median(leads):.0f} days",
        "  were peers' offsets all their own error": share(
            each.point.out_day_with_offset - each.first_alert_day() >= 7 for each in ramps
        ),
        "Right sensor named, and no other, in groups (99 %)": share(
            any(alert.kind in BLAME for alert in each.alerts[0])
            and not any(alert.kind in BLAME for alerts in each.alerts[1:] for alert in alerts)
            for each in groups
        ),
        "False alerts per 100 sensor-years (1)": f"{100 * false / years:.2f} ({false} in {years})",
        "First 90 % forecast holds the date (85 to 97 %)": share(each[0] for each in holds),
        "  every forecast": share(held for each in holds for held in each),
        "  ramps that get one, 7 days or more ahead": share(
            min(each.forecasts, default=np.inf) <= each.point.out_day - 7 for each in followed
        ),
        "Random walks that ever get a forecast (10 %)": share(
            bool(each.forecasts) for each in walks if each.point.layout != "pair"
        ),
        "Steps found": f"{share(np.isfinite(step_hours))}, median {np.median(step_hours):.1f} h",
        "  named a step within two weeks": share(
            "step" in each.patterns.values() for each in steps if each.patterns
        ),
        "  ramps ever named a step": share("step" in each.patterns.values() for each in followed),
    }
    for delay in PAIR_DELAYS_HOURS:
        # The lowest threshold that is no more often wrong, counting one alarm a pair at most.
        peaks = sorted((each.pair[delay][-1] for each in healthy), reverse=True)
        watched = sum(
            min(2, sum(s.tolerance is not None for s in e.point.sensors)) for e in healthy
        )
        for name, threshold in (
            ("as few false alerts", peaks[round(false / years * watched)]),
            ("1 false alert per 100", peaks[watched // 100]),
        ):
            warned = share(
                bool(e.pair[delay][max(0, int(24 * (e.point.out_day - 7)))] > threshold)
                and e.pair[delay][int(24 * e.point.onset_day)] <= threshold
                for e in ramps
            )
            rows[f"Pair threshold, {delay} h delay, {name}"] = (
                f"{threshold:.2f} tolerances; ramps warned {warned}"
            )
    for name, value in rows.items():
        print(f"{name:55} {value}")


def report_checks(seed: int, count: int) -> None:
    """The same measures where the only evidence is a year of monthly ice-point checks."""
    looks: dict[str, list] = {fault: [] for fault in ("none", "ramp", "walk")}
    for fault, number in product(looks, range(count)):
        sensor, checks, out_day = simulate_checks(seed, number, fault)
        before = [check for check in checks if day_of(check.time_ms) < out_day - 7]
        stops = [len(before)] if fault == "none" else range(1, len(before) + 1)
        records = [CheckRecord(sensor, before[:n], before[n - 1].time_ms) for n in stops]
        forecasts = [each.trend.forecast for each in records if each.trend.forecast]
        looks[fault].append((bool(records[-1].findings), forecasts, out_day))
    rows = {
        "Monthly checks: ramps warned 7 days or more ahead": share(e[0] for e in looks["ramp"]),
        "  healthy sensor-years with an alert": share(e[0] for e in looks["none"]),
        "  first 90 % forecast holds the date": share(
            day_of(f[0].early_ms) <= day <= day_of(f[0].late_ms) for _, f, day in looks["ramp"] if f
        ),
        "  random walks that ever get a forecast": share(bool(e[1]) for e in looks["walk"]),
    }
    for name, value in rows.items():
        print(f"{name:55} {value}")


def measure(seed: int, scale: float = 1.0) -> dict[str, list[Outcome]]:
    outcomes: dict[str, list[Outcome]] = {}
    for fault, count in POINTS.items():
        numbers = range(round(count * scale))
        batches = (numbers[start : start + 140] for start in numbers[::140])
        outcomes[fault] = [o for b in batches for o in run([simulate(seed, n, fault) for n in b])]
    return outcomes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=6173)
    parser.add_argument("--scale", type=float, default=1.0, help="more or fewer measuring points")
    arguments, started = parser.parse_args(), time.process_time()
    report(measure(arguments.seed, arguments.scale))
    report_checks(arguments.seed, round(CHECKED * arguments.scale))
    print(f"Seed {arguments.seed}, {time.process_time() - started:.0f} s of CPU")
