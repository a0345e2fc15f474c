"""Whether a probe in a bath has settled."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from icepoint.times import SECOND_MS

MIN_READINGS = 12
# Further from the reference than this, the probe is taken to be not in the bath yet.
NEAR_KELVIN = 5.0


@dataclass(frozen=True)
class Settling:
    settled: bool
    reason: str  # What is still awaited, or what the average rests on.
    count: int = 0  # How many of the last readings make the average.
    standard_error_kelvin: float = 0.0


def judge_settling(
    time_ms: NDArray[np.int64],
    celsius: NDArray[np.float64],
    reference_celsius: float,
    tolerance_kelvin: float,
    steady_ms: int = 30 * SECOND_MS,
) -> Settling:
    """Judge the readings since the probe was marked, oldest first, with NaN for a bad one.

    The run to average is the last `steady_ms`, or the last quarter of the time in the bath if
    that is longer, and at least MIN_READINGS. It must not creep by more than a tenth of the
    tolerance, nor leave its mean more uncertain than that. Because the run grows with the wait,
    a slow probe that is still on its way cannot pass for a steady one.
    """
    if not len(celsius):
        return Settling(False, "waiting for the first reading")
    if np.isnan(celsius[-1]):
        return Settling(False, "the probe gives no temperature")
    near = np.abs(celsius - reference_celsius) <= max(NEAR_KELVIN, 3 * tolerance_kelvin)
    if not near[-1]:
        return Settling(False, f"it reads {celsius[-1]:.2f} °C, far from {reference_celsius:g} °C")
    entered = len(near) - int(np.argmin(np.append(near[::-1], False)))
    time_ms, celsius = time_ms[entered:], celsius[entered:]
    in_bath_ms = time_ms[-1] - time_ms[0]
    if len(celsius) < MIN_READINGS or in_bath_ms < steady_ms:
        return Settling(False, f"it reads {celsius[-1]:.3f} °C, and more readings are needed")

    in_run = time_ms >= time_ms[-1] - max(steady_ms, in_bath_ms // 4)
    count = max(MIN_READINGS, int(in_run.sum()))
    run, span = celsius[-count:], time_ms[-count:] - time_ms[-1]
    slope, offset = np.polyfit(span / -span[0], run, 1)
    scatter = np.std(run - (offset + slope * span / -span[0]), ddof=2)
    standard_error = float(scatter / np.sqrt(count))
    # The standard error of a line's whole rise is √12 times that of its mean.
    if abs(slope) + np.sqrt(12) * standard_error > tolerance_kelvin / 10:
        what = "still moving" if abs(slope) > 2 * np.sqrt(12) * standard_error else "too noisy"
        return Settling(False, f"it reads {celsius[-1]:.3f} °C, and is {what}")
    reason = f"the mean of {count} readings, with s = {np.std(run, ddof=1):.2g} K"
    return Settling(True, reason, count, standard_error)
