"""From a plant's raw ohms to temperatures."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from icepoint.curves import Curve, CurveBank
from icepoint.plant import Plant
from icepoint.readings import Signal
from icepoint.signals.runs import TIME_BITS


class Converter:
    """Converts each reading on the calibration in force at its own time, less lead resistance."""

    def __init__(self, plant: Plant) -> None:
        curves, starts = [], []
        for index, sensor in enumerate(plant.sensors):
            curves += [sensor.curve, *(each.curve for each in sensor.calibrations)]
            times_ms = [0, *(each.valid_from_ms for each in sensor.calibrations)]
            starts += [
                (index << TIME_BITS) + min(max(t, 0), (1 << TIME_BITS) - 1) for t in times_ms
            ]
        self._bank = CurveBank(curves)
        self._starts = np.array(starts, np.int64)
        self._lead_ohms = np.array([sensor.lead_ohms for sensor in plant.sensors])
        limits = np.array([_fault_ohms(sensor.curve) for sensor in plant.sensors]).reshape(-1, 2)
        self._short_ohms, self._open_ohms = limits.T

    def convert(
        self, sensor: NDArray[np.int64], time_ms: NDArray[np.int64], ohms: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.uint8]]:
        """The temperatures, NaN where there is none, and each reading's `Signal`."""
        curve = np.searchsorted(self._starts, (sensor << TIME_BITS) + time_ms, side="right") - 1
        element_ohms = ohms - self._lead_ohms[sensor]
        celsius = self._bank.to_celsius(curve, element_ohms)
        signal = np.zeros(len(sensor), np.uint8)
        bad = np.flatnonzero(np.isnan(celsius))
        signal[bad] = np.select(
            [
                np.isnan(ohms[bad]),
                element_ohms[bad] >= self._open_ohms[sensor[bad]],
                element_ohms[bad] <= self._short_ohms[sensor[bad]],
            ],
            [Signal.DEVICE_FAULT, Signal.OPEN, Signal.SHORT],
            Signal.OUT_OF_RANGE,
        )
        return celsius, signal


@lru_cache(maxsize=1024)
def _fault_ohms(nominal: Curve) -> tuple[float, float]:
    """Beyond these, no temperature explains a reading outside its curve: it is the circuit."""
    if nominal.is_thermistor:
        r25 = nominal.to_ohms(nominal.nearest_celsius(25.0))
        return r25 / 500, r25 * 200
    # Platinum spans 0.19 to 3.9 times R0. An open MAX31865 reads full scale, 4.3 times R0.
    r0 = nominal.to_ohms(nominal.nearest_celsius(0.0))
    return r0 / 10, r0 * 3.99
