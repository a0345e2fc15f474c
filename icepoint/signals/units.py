"""A sender that changes its unit.

The reading leaps in one step, and stays. What tells that from a real leap is that the new number,
read in some other unit, is the old temperature.
"""

from functools import lru_cache

import numpy as np

from icepoint.curves import Curve, CurveBank
from icepoint.plant import Plant, Sensor
from icepoint.readings import HOLDS, Readings
from icepoint.signals.runs import (
    Floats,
    Ints,
    Mask,
    edges,
    first_of_each,
    first_rows,
    last_rows,
    latest_row,
    previous,
)
from icepoint.times import MINUTE_MS

# Each has °C = slope × number + offset. Milliamps follow the span, and ohms the curve.
_LINEAR = {
    "°C": (1.0, 0.0),
    "°F": (1 / 1.8, -32 / 1.8),
    "kelvin": (1.0, -273.15),
    "tenths of a degree": (0.1, 0.0),
}
UNITS = (*_LINEAR, "milliamps", "ohms")
_INPUTS = {"celsius": 0, "fahrenheit": 1, "kelvin": 2, "milliamp": 4, "ohm": 5}

# `unit` is an index into UNITS.
_SUSPICION = [("suspected", "?"), ("unit", "i1"), ("from_celsius", "<f8")]
STATE = np.dtype(
    [
        # Of the last good reading. `time_ms` is 0 before the first.
        ("time_ms", "<i8"),
        ("celsius", "<f8"),
        ("step_ms", "<i8"),
        ("step_kelvin", "<f8"),
        # Of all good readings.
        ("lowest_celsius", "<f8"),
        ("highest_celsius", "<f8"),
        # Of the leap that is under suspicion.
        *_SUSPICION,
        ("leap_kelvin", "<f8"),
        ("meant_celsius", "<f8"),  # The last reading, in the suspected unit.
        ("age", "<i4"),  # Readings since.
    ],
    align=True,
)

_LEAST_LEAP_KELVIN = 10
# Between slower readings than this, a process may well go anywhere that it has been before.
_FAST_MS = MINUTE_MS
_FAR_KELVIN = 150
_BATH_KELVIN = 1  # How far from a bath's temperature a sound probe may read.


class Units:
    def __init__(self, plant: Plant) -> None:
        sensors = plant.sensors
        self._curves = CurveBank([each.curve for each in sensors])
        self._own = np.array([_INPUTS[each.input] for each in sensors], np.int64)
        lines = np.zeros((len(sensors), len(UNITS), 2))
        lines[:, : len(_LINEAR)] = list(_LINEAR.values())
        lines[:, _INPUTS["milliamp"]] = np.fromiter(map(_loop, sensors), (float, 2))
        lines[:, _INPUTS["ohm"], 0] = [_kelvin_per_ohm(each.curve) for each in sensors]
        self._slope, self._offset = np.moveaxis(lines, 2, 0)
        self._doubt_kelvin = np.array([_doubt_kelvin(each) for each in sensors])

    def advance(self, state: np.ndarray, readings: Readings, taken: Mask) -> np.ndarray:
        """Take the `taken` ones of readings that are sorted by sensor.

        Says for every row whether its sensor is `suspected` then, of which `unit`, and
        `from_celsius` what it leapt.
        """
        good = readings if taken.all() else readings.take(taken)
        step_kelvin, unit = self._step(state, good)
        found = np.zeros(len(readings), _SUSPICION)
        if (unit < 0).all() and not state["suspected"][readings.sensor].any():
            return found
        for name, _ in _SUSPICION:
            found[name] = state[name][readings.sensor]
        found[taken] = self._follow(state, good, step_kelvin, unit)
        return found[latest_row(taken | first_rows(readings.sensor))]

    def _step(self, state: np.ndarray, readings: Readings) -> tuple[Floats, Ints]:
        """How far each reading moved, and the unit that explains that, or else −1."""
        sensor, celsius = readings.sensor, readings.celsius
        first, last = edges(sensor)
        sensors = sensor[first]
        was = state.take(sensors)
        if (new := was["time_ms"] == 0).any():
            for name in ("celsius", "lowest_celsius", "highest_celsius"):
                was[name][new] = celsius[first][new]
        step_kelvin = celsius - previous(celsius, first, was["celsius"])
        step_ms = readings.time_ms - previous(readings.time_ms, first, was["time_ms"])
        leaps = np.flatnonzero(np.abs(step_kelvin) >= _LEAST_LEAP_KELVIN)
        unit = np.full(len(sensor), -1)
        if len(leaps):
            unit[leaps] = self._explain(readings, leaps, first, was, step_kelvin, step_ms)

        was["time_ms"], was["celsius"] = readings.time_ms[last], celsius[last]
        was["step_ms"], was["step_kelvin"] = step_ms[last], step_kelvin[last]
        state.put(sensors, was)
        np.minimum.at(state["lowest_celsius"], sensor, celsius)
        np.maximum.at(state["highest_celsius"], sensor, celsius)
        return step_kelvin, unit

    def _explain(
        self,
        readings: Readings,
        rows: Ints,
        first: Ints,
        was: np.ndarray,
        step_kelvin: Floats,
        step_ms: Ints,
    ) -> Ints:
        """For each of these rows, the unit that explains its leap, or else −1."""
        leaps, leap_kelvin = readings.take(rows), np.abs(step_kelvin[rows])
        move_kelvin = np.abs(previous(step_kelvin, first, was["step_kelvin"])[rows])
        # While a node is away to be set up anew, the process goes on.
        paused = step_ms[rows] > 3 * previous(step_ms, first, was["step_ms"])[rows]
        paused &= (leaps.quality & HOLDS) == 0
        slack_kelvin = np.maximum(3 * move_kelvin, paused * leap_kelvin / 20)
        # A unit that shrinks every number near the old temperature would explain any leap.
        meant = self._meant(leaps)
        own = self._own[leaps.sensor]
        gain = np.minimum(
            np.abs(self._slope[leaps.sensor] / self._slope[leaps.sensor, own, None]), 1
        )
        allowed = np.clip(
            slack_kelvin[:, None],
            gain * np.maximum(0.5, leap_kelvin / 80)[:, None],
            gain * leap_kelvin[:, None] / 10,
        )
        miss = np.abs(meant - (leaps.celsius - step_kelvin[rows])[:, None])
        miss = np.nan_to_num(miss / (allowed + self._doubt_kelvin[leaps.sensor, None]), nan=2)
        explained = (miss.min(axis=1) <= 1) & (move_kelvin < leap_kelvin / 10)
        explained &= ~_is_bath(leaps.celsius - step_kelvin[rows], leaps.celsius)
        slow = (step_ms[rows] > _FAST_MS) & (leap_kelvin < _FAR_KELVIN)
        if (explained & slow).any():
            explained &= ~(slow & _seen_before(readings.celsius, first, was)[rows])
        return np.where(explained, miss.argmin(axis=1), -1)

    def _meant(self, readings: Readings) -> Floats:
        """The temperature that each reading's number would mean, in each of the units."""
        sensor = readings.sensor
        own, slope, offset = self._own[sensor], self._slope[sensor], self._offset[sensor]
        shown = self._curves.to_celsius(sensor, readings.ohms)
        number = (shown - self._offset[sensor, own]) / self._slope[sensor, own]
        number = np.where(own == _INPUTS["ohm"], readings.ohms, number)
        meant: Floats = slope * number[:, None] + offset
        meant[:, _INPUTS["ohm"]] = self._curves.to_celsius(sensor, number)
        return meant

    def _follow(
        self, state: np.ndarray, readings: Readings, step_kelvin: Floats, unit: Ints
    ) -> np.ndarray:
        """Follow each suspicion from its leap to its end, one event of each sensor at a time."""
        count = len(readings)
        found = np.zeros(count, _SUSPICION)
        suspects = state["suspected"][readings.sensor] | (unit >= 0)
        rows = np.flatnonzero(np.isin(readings.sensor, readings.sensor[suspects]))
        all_meant = np.zeros((count, len(UNITS)))
        all_meant[rows] = self._meant(readings.take(rows))
        while len(rows):
            sensor, celsius, step = readings.sensor[rows], readings.celsius[rows], step_kelvin[rows]
            now, first = state.take(sensor), first_rows(sensor)
            suspected, size = now["suspected"], np.abs(now["leap_kelvin"])
            age = now["age"] + 1 + np.arange(len(rows)) - np.searchsorted(sensor, sensor)
            meant = all_meant[rows, now["unit"]]
            meant_before = previous(meant, first, now["meant_celsius"][first])
            ends = (
                ((age <= 2) & (np.abs(step) > size / 20))  # It was on its way somewhere.
                | (np.abs(celsius - now["from_celsius"]) < size / 10)
                | (np.abs(celsius - meant_before) < np.abs(step) / 4)  # The leap back.
            )
            events = first_of_each(sensor, np.where(suspected, ends, unit[rows] >= 0))
            event_row = np.full(len(state), count)
            event_row[sensor[events]] = rows[events]

            last = last_rows(sensor)
            state["age"][sensor[last]] = np.minimum(age[last], 3)
            state["meant_celsius"][sensor[last]] = meant[last]
            at, who = rows[events], sensor[events]
            state["suspected"][who], state["unit"][who] = ~suspected[events], unit[at].clip(0)
            state["leap_kelvin"][who], state["age"][who] = step[events], 0
            state["from_celsius"][who] = (celsius - step)[events]
            state["meant_celsius"][who] = all_meant[at, unit[at]]
            for name, _ in _SUSPICION:
                found[name][rows] = now[name]
                found[name][at] = state[name][who]
            rows = rows[rows > event_row[sensor]]
        return found


def _is_bath(from_celsius: Floats, to_celsius: Floats) -> Mask:
    """Into ice, or from ice into boiling water: what people do to probes all the time.

    A Pt100 has 100 Ω at 0 °C, so both would fit a change between ohms and degrees.
    """
    boiled = (np.abs(from_celsius) < _BATH_KELVIN) & (np.abs(to_celsius - 100) < 3 * _BATH_KELVIN)
    return np.asarray(boiled | (np.abs(to_celsius) < _BATH_KELVIN))


def _seen_before(celsius: Floats, first: Ints, was: np.ndarray) -> Mask:
    """Whether each reading is within, or near, the range of its sensor's earlier ones."""
    place = np.repeat(np.arange(len(first)), np.diff(first, append=len(celsius)))
    inside = np.ones(len(celsius), np.bool_)
    for sign, name in ((1, "highest_celsius"), (-1, "lowest_celsius")):
        # Each sensor is lifted clear of those before it, so that one pass serves all.
        lift = 1e4 * place
        earlier = previous(sign * celsius, first, sign * was[name])
        inside &= sign * celsius < np.maximum.accumulate(earlier + lift) - lift + 5
    return inside


def _loop(sensor: Sensor) -> tuple[float, float]:
    low, high = sensor.span_low_celsius, sensor.span_high_celsius
    if low is None or high is None:
        return np.nan, np.nan
    return (high - low) / 16, low - (high - low) / 4


@lru_cache(maxsize=1024)
def _kelvin_per_ohm(curve: Curve) -> float:
    return 1 / abs(curve.ohms_per_kelvin(curve.nearest_celsius(25.0)))


def _doubt_kelvin(sensor: Sensor) -> float:
    """How far the node's own idea of the temperature may be from ours."""
    lead_ohms = max([sensor.lead_ohms, *(ohms for _, ohms in sensor.rewirings)])
    return lead_ohms * _kelvin_per_ohm(sensor.curve) + (sensor.deadband_kelvin or 0.0)
