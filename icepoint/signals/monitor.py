"""The monitor that sees every reading."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from icepoint.plant import Plant
from icepoint.readings import SIGNAL_BITS, Finding, Mark, Readings, Signal
from icepoint.signals import latch, windows
from icepoint.signals.runs import first_rows, last_rows, running_max
from icepoint.signals.texts import reading_text, window_text
from icepoint.times import SECOND_MS

_FAULTS = {
    "open": Signal.OPEN,
    "short": Signal.SHORT,
    "out-of-range": Signal.OUT_OF_RANGE,
    "device-fault": Signal.DEVICE_FAULT,
}
_LATCHED = (*_FAULTS, "high", "low")
SIGNAL_KINDS = (*_LATCHED, *windows.KINDS)

# What noise, spikes and resolution are held against, for a sensor with no tolerance.
_DEFAULT_TOLERANCE_KELVIN = 1.0


@dataclass(frozen=True)
class AlarmSettings:
    # How long a condition must last, to raise or to clear. None: three readings, or 10 s.
    delay_ms: int | None = None
    hysteresis_kelvin: float = 0.5


class SignalMonitor:
    """Finds process alarms and signal faults, on the readings' own time.

    The findings do not depend on how the readings are cut into batches. A reading that is older
    than one already seen from its sensor is passed over, as is one taken under check.
    """

    def __init__(self, plant: Plant, settings: AlarmSettings | None = None) -> None:
        self._plant = plant
        self._settings = settings or AlarmSettings()
        sensors = plant.sensors
        self._low = np.array([each.low_celsius for each in sensors], np.float64)
        self._high = np.array([each.high_celsius for each in sensors], np.float64)
        tolerances = [each.tolerance for each in sensors]
        self._base_kelvin = np.array(
            [each.base_kelvin if each else _DEFAULT_TOLERANCE_KELVIN for each in tolerances]
        )
        self._per_kelvin = np.array([each.per_kelvin if each else 0.0 for each in tolerances])
        self._state: dict[str, np.ndarray] = {
            "newest_ms": np.zeros(len(plant), np.int64),
            "windows": np.zeros(len(plant), windows.WINDOWS),
            **{kind: np.zeros(len(plant), latch.LATCH) for kind in _LATCHED},
        }

    @property
    def newest_ms(self) -> np.ndarray:
        """The time of each sensor's newest reading so far, or 0."""
        return self._state["newest_ms"]

    def observe(self, readings: Readings) -> list[Finding]:
        """Take readings in the order of their arrival, and return what began or ended."""
        readings = self._in_order(readings)
        readings = readings.take((readings.quality & Mark.UNDER_CHECK.value) == 0)
        if not len(readings):
            return []
        findings = [*self._latched(readings), *self._windowed(readings)]
        return sorted(
            findings, key=lambda each: (each.time_ms, each.sensor, each.active, each.kind)
        )

    def state(self) -> dict[str, np.ndarray]:
        """Plain arrays from which `restore` goes on."""
        return {"tags": np.array([tag.encode() for tag in self._plant.index], "S"), **self._state}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Go on from a saved state. Sensors are matched by tag, so the plant may have changed."""
        index = np.array([self._plant.index.get(t.decode(), -1) for t in state["tags"]], np.int64)
        for name, array in self._state.items():
            array[index[index >= 0]] = state[name][index >= 0]

    def set_active(self, alarms: Iterable[tuple[str, str]]) -> None:
        """Take these pairs of tag and kind, and no others, as raised. Unknown ones are ignored."""
        active = {kind: self._state[kind]["active"] for kind in _LATCHED}
        active |= dict(zip(windows.KINDS, self._state["windows"]["active"].T, strict=True))
        for flags in active.values():
            flags[:] = False
        for tag, kind in alarms:
            if tag in self._plant and kind in active:
                active[kind][self._plant.index[tag]] = True

    def _in_order(self, readings: Readings) -> Readings:
        readings = readings.take(np.argsort(readings.sensor, kind="stable"))
        sensor = readings.sensor
        newest_ms = running_max(sensor, np.maximum(readings.time_ms, self.newest_ms[sensor]))
        before_ms = np.where(first_rows(sensor), self.newest_ms[sensor], np.roll(newest_ms, 1))
        last = last_rows(sensor)
        self.newest_ms[sensor[last]] = newest_ms[last]
        return readings.take(readings.time_ms > before_ms)

    def _latched(self, readings: Readings) -> Iterator[Finding]:
        signal, celsius = readings.quality & SIGNAL_BITS, readings.celsius
        good = signal == Signal.GOOD.value
        low, high = self._low[readings.sensor], self._high[readings.sensor]
        # Narrow limits must leave room to clear. Comparisons with an absent limit are false.
        margin = np.fmin(self._settings.hysteresis_kelvin, (high - low) / 4)
        conditions = {
            **{
                kind: (signal == code.value, signal != code.value) for kind, code in _FAULTS.items()
            },
            "high": (celsius > high, good & ~(celsius > high - margin)),
            "low": (celsius < low, good & ~(celsius < low + margin)),
        }
        delay_ms = self._settings.delay_ms
        delay = (10 * SECOND_MS, 3) if delay_ms is None else (delay_ms, 1 << 62)
        for kind, (on, off) in conditions.items():
            state = self._state[kind]
            changes = latch.advance(state, readings.sensor, readings.time_ms, on, off, *delay)
            for row, active in zip(*changes, strict=True):
                sensor, time_ms = self._plant.sensors[readings.sensor[row]], readings.time_ms[row]
                values = readings.ohms[row], celsius[row]
                text = reading_text(kind, sensor, time_ms, *values) if active else ""
                yield Finding(sensor.tag, kind, bool(active), int(time_ms), text)

    def _windowed(self, readings: Readings) -> Iterator[Finding]:
        tolerance = self._base_kelvin, self._per_kelvin
        state = self._state["windows"]
        for change in windows.advance(state, readings.sensor, readings.celsius, *tolerance):
            sensor = self._plant.sensors[readings.sensor[change.row]]
            text = window_text(change, sensor, readings.ohms[change.row]) if change.active else ""
            time_ms = int(readings.time_ms[change.row])
            yield Finding(sensor.tag, change.kind, change.active, time_ms, text)
