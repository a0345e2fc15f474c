"""Uncertainty budgets, combined as ASTM E2593 and the GUM do for independent components."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from icepoint.errors import InputError

__all__ = ["COVERAGE_FACTOR", "DIVISORS", "Component", "combined_kelvin"]

COVERAGE_FACTOR = 2.0
# What turns a quoted figure into a standard uncertainty.
DIVISORS = {
    "normal": 1.0,
    "expanded": COVERAGE_FACTOR,
    "rectangular": math.sqrt(3),
    "triangular": math.sqrt(6),
    "u-shaped": math.sqrt(2),
}


@dataclass(frozen=True)
class Component:
    """One line of a budget. A component in ohms is the probe's, unless it has its own dR/dt."""

    name: str
    value: float
    distribution: str = "normal"
    unit: Literal["kelvin", "ohms"] = "kelvin"
    ohms_per_kelvin: float | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.value < math.inf:
            raise InputError(
                f"An uncertainty of {self.value:g} cannot be. Give its size, unsigned."
            )
        if self.distribution not in DIVISORS:
            raise InputError(
                f"{self.distribution!r} is not a distribution. Use A or B, or one of "
                f"{', '.join(DIVISORS)}."
            )
        if self.ohms_per_kelvin == 0:
            raise InputError("ohms_per_kelvin cannot be zero. Leave it empty for the probe's own.")

    def standard_kelvin(self, probe_ohms_per_kelvin: float) -> float:
        slope = self.ohms_per_kelvin or probe_ohms_per_kelvin
        return self.value / DIVISORS[self.distribution] / (abs(slope) if self.unit == "ohms" else 1)


def combined_kelvin(budget: Iterable[Component], probe_ohms_per_kelvin: float) -> float:
    """The combined standard uncertainty u. The expanded one is `COVERAGE_FACTOR` times that."""
    return math.hypot(*(each.standard_kelvin(probe_ohms_per_kelvin) for each in budget))
