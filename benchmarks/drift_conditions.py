"""Simulated Grade A groups under the conditions of a real plant, with a known truth.

Each condition makes healthy probes differ, and each fault is in a group's first probe.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from zlib import crc32

import numpy as np
import polars as pl
from drift_plants import DAYS, GRID, PT100, START_MS, TICK, cycle, lagged, wander

from icepoint.groups import Group, parse_condition
from icepoint.plant import PROCESS, Check, Sensor
from icepoint.rollups import MICRO, summarise_hours
from icepoint.times import DAY_MS
from icepoint.tolerances import parse_tolerance

GRADE_A = parse_tolerance("e1137-a")
CHECK_KELVIN = 0.03  # Expanded.


@dataclass
class Spot:
    """What a condition does to a group, every five minutes."""

    celsius: np.ndarray
    gradients: np.ndarray | float = 0.0  # Probes by times.
    signals: dict[str, np.ndarray] = field(default_factory=dict)
    when: str = ""  # Over the signal's tag, `{}`. Without it they go into `depends_on`.
    kind: str = "spot"
    late_hours: int = 0  # The last probe's clock.
    missing: np.ndarray | bool = False
    errors: np.ndarray | float = 0.0  # Real ones that are inside the grade.


def _held(random, low, high):
    return random.uniform(low, high) + wander(random, len(GRID), random.uniform(0.1, 1), 0.3 / TICK)


def _process(random):
    return _held(random, 40, 150) + cycle(random, GRID, random.uniform(0, 2), 1)


def _ambient(random):
    weather = wander(random, len(GRID), random.uniform(0, 3), 3 / TICK)
    daily = cycle(random, GRID, random.uniform(1, 5), 1)
    return 15 + cycle(random, GRID, random.uniform(6, 12), 365) + daily + weather


def _across(random, size, kelvin):
    """A gradient of so much across a group, with the probes anywhere along it."""
    places = random.uniform(0, 1, size)
    return kelvin * ((places - places.min()) / np.ptp(places) - random.uniform(0, 1))[:, None]


def _spells(random, every_days, shortest_hours, longest_hours):
    during = np.zeros(len(GRID))
    for start in np.arange(random.uniform(0, every_days), DAYS, every_days):
        start += random.uniform(0, every_days / 5)
        hours = random.uniform(shortest_hours, longest_hours)
        during[int(start / TICK) : int((start + hours / 24) / TICK)] = 1
    return during


def plain(random, size):
    return Spot(_process(random))


def load(random, size):
    ends = np.cumsum(random.uniform(6, 16, DAYS // 6))
    share = random.uniform(0.1, 1, len(ends) + 1)[np.searchsorted(ends, GRID)]
    felt = lagged(share, random.uniform(10, 60) / 1440)
    celsius = _process(random) + random.choice([0, 10, 30]) * felt
    gradients = _across(random, size, random.uniform(0.2, 1)) * felt ** random.choice([1, 1, 2])
    measured = random.choice([1, 100, 2000]) * (share + random.normal(0, 0.005, len(GRID)))
    return Spot(celsius, gradients, {"load": measured})


def gaps(random, size):
    """Under load, each probe misses a tenth of its readings, and falls silent six times."""
    spot = load(random, size)
    silent = [_spells(random, 60, 24, 400) + (random.random(len(GRID)) < 0.1) for _ in range(size)]
    return replace(spot, missing=np.array(silent) > 0)


def stuck(random, size):
    """The load's signal freezes for three months."""
    spot, start = load(random, size), int(random.uniform(60, 250) / TICK)
    spot.signals["load"][start : start + int(90 / TICK)] = spot.signals["load"][start]
    return spot


def season(random, size):
    ambient = _ambient(random)
    felt = lagged(ambient, random.choice([0.05, 1, 5]))
    gradients = _across(random, size, random.uniform(0.5, 1)) * (felt - 5) / 20
    return Spot(_process(random), gradients, {"ambient": ambient})


def stratification(random, size):
    off = _spells(random, 30, 6, 48)
    layers = (
        off
        * lagged(off, random.uniform(0.1, 4) / 24)
        * (1 + wander(random, len(GRID), 0.2, 5 / TICK))
    )
    when = random.choice(["{} > 0.5", ""])
    return Spot(_process(random), _across(random, size, 1) * layers, {"agitator": 1 - off}, when)


def immersion(random, size):
    ambient, celsius = _ambient(random), _process(random)
    celsius += lagged(_spells(random, 12, 20, 150), 0.05) * random.choice([0, -15, 25])
    shares = random.uniform(0.005, 0.01, size) * (random.random(size) < 0.6)
    return Spot(celsius, -shares[:, None] * (celsius - ambient), {"ambient": ambient})


def batches(random, size):
    ramp, hot, cold = random.uniform([0.3, 1.5, 1.5], [1, 3, 3])
    lengths = np.tile([cold, ramp, hot, ramp], 7 * DAYS)
    lengths *= 1 + random.choice([0, 0.2]) * random.uniform(-1, 1, len(lengths))
    celsius = np.interp(24 * GRID, np.cumsum(lengths), np.tile([20, 150, 150, 20], 7 * DAYS))
    return Spot(celsius + wander(random, len(GRID), 0.3, 0.2 / TICK))


def shutdowns(random, size):
    ambient, hot = _ambient(random), _process(random)
    down = lagged(_spells(random, 150, 300, 700), 0.2)
    gradients = _across(random, size, 0.2) * (1 - down)
    return Spot(hot + down * (ambient - hot), gradients, {"ambient": ambient})


def leads(random, size):
    """Three-wire leads, up to 1 Ω of copper out of balance, and zeroed at 15 °C."""
    ambient = _ambient(random)
    ohms = random.uniform(-1, 1, size)[:, None] * 0.00393 * (ambient - 15)
    return Spot(_process(random), ohms / 0.385, {"ambient": ambient})


def swap(random, size):
    spot = plain(random, size)
    ends = random.uniform(-0.6, 0.6, 2) * GRADE_A.kelvin(spot.celsius.mean())
    spot.errors = np.zeros((size, len(GRID)))
    spot.errors[0] = np.where(random.uniform(60, 300) > GRID, *ends)
    return spot


def late_clock(random, size):
    return Spot(_process(random) + cycle(random, GRID, random.uniform(1, 6), 1), late_hours=1)


def plateaus(random, size):
    """Probes far apart, but for a weekly cleaning or an idle weekend."""
    idle = random.random() < 0.5
    during = _spells(random, 7, *((40, 60) if idle else (3, 6)))
    level = _held(random, *((15, 25) if idle else (80, 125)))
    lags = random.uniform(*((0.5, 3) if idle else (0.05, 0.2)), size) / 24
    apart = [(_process(random) - level) * (1 - lagged(during, lag)) for lag in lags]
    when = random.choice(["{} > 0.5", ""])
    return Spot(level, np.array(apart), {"state": during} if when else {}, when, "plateau")


def _ramp(random, celsius, since):
    return (
        random.choice([-1, 1])
        * GRADE_A.kelvin(np.median(celsius))
        * since
        / random.uniform(30, 180)
    )


def _contamination(random, celsius, since):
    return np.abs(_ramp(random, celsius, since)) * (0.5 + 0.5 * celsius / np.median(celsius))


def _batch_offset(random, celsius, since):
    return random.choice([-1, 1]) * 0.164 * np.minimum(since / random.uniform(30, 120), 1.8)


def _moisture(random, celsius, since):
    hot = np.quantile(celsius, 0.9)
    growth = np.minimum((since / random.uniform(60, 150)) ** 2, 8)
    return -GRADE_A.kelvin(hot) * growth * np.exp((celsius - hot) / 40)


def _shocks(random, celsius, since):
    tolerance, hours = GRADE_A.kelvin(np.median(celsius)), np.arange(0, DAYS + 1, 1 / 24)
    walk = np.interp(since, hours, np.cumsum(random.normal(0, 0.03 / 24**0.5, len(hours))))
    return tolerance * (random.choice([-1, 1]) * random.uniform(1.8, 4) * (since > 0) + walk)


FAULTS: dict[str, Callable[..., np.ndarray]] = {
    "none": lambda random, celsius, since: 0 * since,
    "ramp": _ramp,
    "contamination": _contamination,
    "batch offset": _batch_offset,
    "moisture": _moisture,
    "shock": _shocks,
    "two alike": lambda r, c, since: 1.8 * GRADE_A.kelvin(np.median(c)) * np.minimum(since / 90, 1),
    "from the start": lambda r, c, since: 1.5 * GRADE_A.kelvin(np.median(c)) + 0 * since,
    "0.3 K": lambda r, c, since: r.choice([-0.3, 0.3]) * np.minimum(since / r.choice([0.1, 14]), 1),
}


@dataclass
class Case:
    sensors: list[Sensor]  # The probes first, and then the signals.
    group: Group
    rollups: pl.DataFrame
    onset_day: float
    errors: np.ndarray  # Probes by hours: the truth.
    celsius: np.ndarray  # By hours.
    random: np.random.Generator

    @property
    def tags(self) -> list[str]:
        return [sensor.tag for sensor in self.sensors if not sensor.is_process]

    @property
    def used(self) -> np.ndarray:
        """The most of its tolerance that each probe's error used on each day."""
        shares = np.abs(self.errors) / GRADE_A.kelvin(self.celsius)
        return shares.reshape(len(shares), DAYS, 24).max(axis=2)

    def check(self, probe: int, day: int) -> Check:
        """At the working temperature."""
        hour = 24 * day + self.celsius[24 * day : 24 * day + 24].argmax()
        celsius = float(self.celsius[hour])
        read = celsius + self.errors[probe, hour] + self.random.normal(0, CHECK_KELVIN / 2)
        time_ms = START_MS + int(hour) * DAY_MS // 24
        return Check(self.tags[probe], time_ms, celsius, float(PT100.to_ohms(read)), CHECK_KELVIN)


def simulate(seed, number, condition, fault, *, given=True, minutes=60) -> Case:
    name = f"{condition.__name__} {fault} {given} {number}"
    random = np.random.default_rng([seed, crc32(name.encode())])
    size = 3 if fault == "two alike" else (3, 3, 4, 5)[number % 4]
    spot, onset = condition(random, size), random.uniform(45, 150)
    # Each probe is within its grade, in offset and in slope.
    offsets = random.uniform(-0.3, 0.3, (size, 1)) * GRADE_A.kelvin(spot.celsius)
    errors = offsets * np.isscalar(spot.errors) + spot.errors
    drift = FAULTS[fault](random, spot.celsius, np.maximum(GRID - onset, 0))
    errors[: 2 if fault == "two alike" else 1] += drift
    gradients = np.broadcast_to(spot.gradients, errors.shape)
    missing = np.broadcast_to(spot.missing, errors.shape)

    ticks = np.arange(0, len(GRID), minutes // 5)
    noise, columns = random.uniform(0.005, 0.03), {}
    for probe in range(size):
        sensed = lagged(spot.celsius, random.uniform(30, 300) / 86400) + gradients[probe]
        slow = wander(random, len(ticks), 0.006, 2 * 1440 / minutes)
        late = np.minimum(ticks + 12 * spot.late_hours * (probe == size - 1), len(GRID) - 1)
        columns[f"{name}-{probe}"] = (
            (sensed + errors[probe])[late] + slow + random.normal(0, noise, len(ticks))
        )
        columns[f"{name}-{probe}"][missing[probe, ticks]] = np.nan
    sensors = [Sensor(tag, PT100, tolerance=GRADE_A, group=name) for tag in columns]
    signals = {f"{name}-{key}": v[ticks] for key, v in spot.signals.items() if given}
    sensors += [Sensor(tag, PROCESS) for tag in signals]
    when = parse_condition(spot.when.format(*map(repr, signals))) if spot.when and given else None
    group = Group(name, spot.kind, when=when, depends_on=() if when else tuple(signals))
    rollups = summarise(START_MS + ticks * 300_000, columns | signals)
    return Case(sensors, group, rollups, onset, errors[:, ::12], spot.celsius[::12], random)


def summarise(time_ms, columns) -> pl.DataFrame:
    frames = [
        pl.DataFrame({"time_ms": time_ms, "value": values})
        .drop_nans()
        .drop_nulls()
        .with_columns(sensor=number, microcelsius=(pl.col("value") * MICRO).round())
        for number, values in enumerate(columns.values())
    ]
    hours = summarise_hours(pl.concat(frames).with_columns(quality=pl.lit(0, pl.UInt8)))
    return hours.with_columns(sensor=pl.Series(list(columns)).gather(hours["sensor"]))
