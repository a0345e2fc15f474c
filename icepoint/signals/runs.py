"""Arithmetic on a batch that is sorted by sensor, as if each sensor were handled by itself."""

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Times in ms stay below this until the year 2527, so a sensor's index fits above them.
TIME_BITS = 44


def first_rows(sensor: Ints) -> Mask:
    first = np.ones(len(sensor), np.bool_)
    first[1:] = sensor[1:] != sensor[:-1]
    return first


def last_rows(sensor: Ints) -> Mask:
    return np.roll(first_rows(sensor), -1)


def latest_row(mask: Mask) -> Ints:
    """For each row, the nearest row at or before it where `mask` holds; else 0."""
    return np.maximum.accumulate(np.arange(len(mask)) * mask)


def running_max(sensor: Ints, time_ms: Ints) -> Ints:
    """Each sensor's highest time so far."""
    base = sensor << TIME_BITS
    highest: Ints = np.maximum.accumulate(base + time_ms)
    return highest - base
