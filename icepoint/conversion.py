"""From the values that a plant sends to temperatures."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from icepoint.curves import Curve, CurveBank
from icepoint.curves.numerics import ZERO_CELSIUS_KELVIN, Floats
from icepoint.plant import Input, Plant, Sensor
from icepoint.readings import Signal
from icepoint.signals.runs import TIME_BITS

# What a value was received in. The history stores these places, so a new one goes at the end.
UNITS: tuple[str, ...] = (*get_args(Input), "process")
OHM, MILLIAMP, PROCESS = (UNITS.index(name) for name in ("ohm", "milliamp", "process"))

# NAMUR NE 43. A value at either end of the measuring range is clipped, and so no evidence.
_MEASURES_MILLIAMPS, _FAILS_MILLIAMPS = (3.8, 20.5), (3.6, 21.0)
# No resistance thermometer is this hot, so it is a card's code, such as 3276.7.
_CODE_CELSIUS = 2000.0

Indices = NDArray[np.int64]


class Converted(NamedTuple):
    ohms: Floats  # As received; for a loop, implied by the nominal curve. NaN where there are none.
    celsius: Floats  # NaN unless the signal is good, and for a process signal.
    signal: NDArray[np.uint8]


def unit_of(sensor: Sensor) -> int:
    return PROCESS if sensor.is_process else UNITS.index(sensor.input)


def shown_celsius(value: Floats, unit: NDArray[np.uint8], low: Floats, high: Floats) -> Floats:
    """What a loop's value stands for. `low` and `high` are the span of a current."""
    by_unit = {
        "fahrenheit": (value - 32) / 1.8,
        "kelvin": value - ZERO_CELSIUS_KELVIN,
        "milliamp": low + (value - 4) / 16 * (high - low),
    }
    return np.select([unit == UNITS.index(name) for name in by_unit], [*by_unit.values()], value)


def eras(sensor: Sensor) -> list[int]:
    """The times from which one conversion holds: 0, and each dated change."""
    dated = [each[0] for each in sensor.rewirings] + [each[0] for each in sensor.rerangings]
    dated += [each.valid_from_ms for each in sensor.calibrations]
    return sorted({0, *(min(max(time_ms, 0), (1 << TIME_BITS) - 1) for time_ms in dated)})


class Converter:
    """Converts each reading on the calibration, leads and span in force at its own time."""

    def __init__(self, plant: Plant) -> None:
        sensors = plant.sensors
        starts = [(n, each, time_ms) for n, each in enumerate(sensors) for time_ms in eras(each)]
        self.units = np.array([unit_of(each) for each in sensors], np.uint8)
        self._starts = np.array([(n << TIME_BITS) + t for n, _, t in starts], np.int64)
        self._bank = CurveBank([each.curve_at(t) for _, each, t in starts])
        self._lead_ohms = np.array([each.lead_ohms_at(t) for _, each, t in starts])
        self._spans = np.array([each.span_at(t) for _, each, t in starts]).reshape(-1, 2)
        self._is_current = np.array([each.input == "milliamp" for each in sensors], np.bool_)
        nominals: dict[Curve, int] = {}
        places = [nominals.setdefault(each.curve, len(nominals)) for each in sensors]
        self._nominals: Sequence[Curve] = list(nominals)
        self._nominal = np.array(places, np.int64)
        self._fault_ohms = np.array([_fault_ohms(each) for each in nominals]).reshape(-1, 2)

    def convert(
        self, sensor: Indices, time_ms: Indices, value: Floats, unit: NDArray[np.uint8]
    ) -> Converted:
        """`unit` is each value's place in UNITS. For a new reading, that is `units[sensor]`."""
        era = sensor
        if len(self._starts) > len(self.units):
            era = np.searchsorted(self._starts, (sensor << TIME_BITS) + time_ms, side="right") - 1
        ohms, signal = value, np.zeros(len(sensor), np.uint8)
        if len(rows := np.flatnonzero(unit)):
            ohms = value.copy()
            ohms[rows], signal[rows] = self._imply(sensor[rows], era[rows], value[rows], unit[rows])
        element_ohms = ohms - self._lead_ohms[era]
        celsius = self._bank.to_celsius(era, element_ohms)
        bad = np.flatnonzero(np.isnan(celsius))
        bad = bad[(signal[bad] == 0) & (unit[bad] != PROCESS)]
        short_ohms, open_ohms = self._fault_ohms[self._nominal[sensor[bad]]].T
        signal[bad] = np.select(
            [np.isnan(ohms[bad]), element_ohms[bad] >= open_ohms, element_ohms[bad] <= short_ohms],
            [Signal.DEVICE_FAULT, Signal.OPEN, Signal.SHORT],
            Signal.OUT_OF_RANGE,
        )
        return Converted(ohms, celsius, signal)

    def _imply(
        self, sensor: Indices, era: Indices, value: Floats, unit: NDArray[np.uint8]
    ) -> tuple[Floats, Indices]:
        """The ohms from which a device with the nominal curve made these values, and the signal."""
        shown = shown_celsius(value, unit, *self._spans[era].T)
        ohms, nominal = np.full(len(value), np.nan), self._nominal[sensor]
        for place in np.unique(nominal).tolist():
            curve = self._nominals[place]
            inside = (shown >= curve.ends.cold_celsius) & (shown <= curve.ends.hot_celsius)
            rows = np.flatnonzero(inside & (nominal == place))
            ohms[rows] = curve.to_ohms(shown[rows])
        process = unit == PROCESS
        current = (unit == MILLIAMP) | (process & self._is_current[sensor])
        failed = np.isnan(value) | (current & _is_outside(value, *_FAILS_MILLIAMPS))
        failed |= ~process & _is_outside(shown, -ZERO_CELSIUS_KELVIN, _CODE_CELSIUS)
        clipped = np.isnan(ohms) | (current & _is_outside(value, *_MEASURES_MILLIAMPS))
        ohms[failed | clipped | process] = np.nan
        return ohms, np.select([failed, clipped], [Signal.DEVICE_FAULT, Signal.OUT_OF_RANGE], 0)


def _is_outside(value: Floats, low: float, high: float) -> NDArray[np.bool_]:
    # A node's single-precision 3.8 lies a little off it.
    return (value <= low + 1e-6) | (value >= high - 1e-6)


@lru_cache(maxsize=1024)
def _fault_ohms(nominal: Curve) -> tuple[float, float]:
    """Beyond these, no temperature explains a reading outside its curve: it is the circuit."""
    if nominal.is_thermistor:
        r25 = nominal.to_ohms(nominal.nearest_celsius(25.0))
        return r25 / 500, r25 * 200
    # Platinum spans 0.19 to 3.9 times R0. An open MAX31865 reads full scale, 4.3 times R0.
    r0 = nominal.to_ohms(nominal.nearest_celsius(0.0))
    return r0 / 10, r0 * 3.99


def shift_kelvin(old: Sensor, new: Sensor, time_ms: int, celsius: Floats) -> Floats:
    """How much higher new settings put what old ones converted to these temperatures."""
    curve = old.curve_at(time_ms)
    celsius = np.clip(celsius, curve.min_celsius, curve.max_celsius)
    ohms = curve.to_ohms(celsius) + old.lead_ohms_at(time_ms)
    if new.is_loop:
        shown = old.curve.error_kelvin(np.zeros_like(ohms), ohms)
        (low, high), (new_low, new_high) = old.span_at(time_ms), new.span_at(time_ms)
        if new.input == "milliamp" and low != high:
            shown = new_low + (shown - low) / (high - low) * (new_high - new_low)
        ohms = new.curve.to_ohms(np.clip(shown, new.curve.min_celsius, new.curve.max_celsius))
    return new.curve_at(time_ms).error_kelvin(celsius, ohms - new.lead_ohms_at(time_ms))
