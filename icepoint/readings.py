"""Converted readings, as column batches, and what the checks find in them."""

from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Self

import numpy as np
from numpy.typing import NDArray


class Signal(IntEnum):
    """What the ohms say about the circuit. Only a good reading has a temperature."""

    GOOD = 0
    OPEN = 1
    SHORT = 2
    OUT_OF_RANGE = 3
    DEVICE_FAULT = 4  # The node itself said so: a bad quality, a null or a sentinel value.


class Mark(IntFlag):
    """Circumstances of a reading. They share the quality byte with its `Signal`."""

    ARRIVAL_TIME = 8  # It came with no time of its own.
    CLOCK_FAULT = 16  # Its own time was impossible, so it has one from this machine's clock.
    UNDER_CHECK = 32  # The probe was out of the process, for a reference check.
    LATE = 128  # It has its own time, but its node's clock or link is over five minutes behind.


SIGNAL_BITS = 7
# The node reports only changes, so this value holds until the next. It is no part of the text.
HOLDS = 64


def quality_text(quality: int) -> str:
    """The quality byte in words, as exports and InfluxDB show it.

    >>> quality_text(Signal.OPEN | Mark.ARRIVAL_TIME)
    'open+arrival-time'
    """
    names = [Signal(quality & SIGNAL_BITS).name, *(str(m.name) for m in Mark if quality & m)]
    return "+".join(names).lower().replace("_", "-")


QUALITY_TEXTS = {
    signal | marks: quality_text(signal | marks) for signal in Signal for marks in range(0, 256, 8)
}


@dataclass(frozen=True)
class Readings:
    """Columns of equal length. `sensor` is an index into `Plant.sensors`."""

    sensor: NDArray[np.int64]
    time_ms: NDArray[np.int64]
    ohms: NDArray[np.float64]  # NaN where the node sent no number; implied, for a loop
    celsius: NDArray[np.float64]  # NaN unless the signal is good
    quality: NDArray[np.uint8]

    def __len__(self) -> int:
        return len(self.sensor)

    def take(self, rows: NDArray[np.bool_] | NDArray[np.int64] | slice) -> Self:
        if isinstance(rows, np.ndarray) and rows.dtype == np.bool_ and rows.all():
            return self
        return type(self)(
            self.sensor[rows],
            self.time_ms[rows],
            self.ohms[rows],
            self.celsius[rows],
            self.quality[rows],
        )


@dataclass(frozen=True)
class Finding:
    """An alert condition that began or ended."""

    sensor: str
    kind: str
    active: bool
    time_ms: int
    text: str = ""  # What happened, the evidence, and what to do.
