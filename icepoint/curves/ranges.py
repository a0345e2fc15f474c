"""Finding the stretch of an equation that is monotonic, and so can be used."""

import math
from typing import NamedTuple

import numpy as np

from icepoint.curves.equations import (
    Ends,
    Equation,
    InverseSteinhartHart,
    OfResistance,
    OfTemperature,
    Polynomial,
    SteinhartHart,
)
from icepoint.curves.numerics import ZERO_CELSIUS_KELVIN, Floats
from icepoint.curves.tables import ThermistorTable

_FRACTIONS = np.linspace(0, 1, 129)
_OHMS = np.geomspace(1e-2, 1e10, 1201)


class Branch(NamedTuple):
    """Points along a monotonic stretch, coldest first."""

    celsius: Floats
    ohms: Floats

    def covered_kelvin(self, low: float, high: float) -> float:
        return float(min(high, self.celsius[-1]) - max(low, self.celsius[0]))


def find_branches(equation: Equation, low: float, high: float) -> list[Branch]:
    """The monotonic stretches that reach between two temperatures and slope the right way."""
    with np.errstate(all="ignore"):
        if isinstance(equation, OfResistance):
            celsius, ohms = equation.celsius_at(_OHMS), _OHMS
        else:
            assert isinstance(equation, OfTemperature)
            celsius = low + (high - low) * _FRACTIONS
            celsius[-1] = high
            ohms = equation.ohms_at(celsius)
        real = (ohms > 0) & (celsius > -ZERO_CELSIUS_KELVIN) & np.isfinite(ohms + celsius)
        slope = np.sign((ohms[1:] - ohms[:-1]) * (celsius[1:] - celsius[:-1]))
    slope[~(real[1:] & real[:-1])] = 0
    falls = isinstance(equation, SteinhartHart | InverseSteinhartHart | ThermistorTable)
    wanted = (1, -1) if isinstance(equation, Polynomial) else (-1,) if falls else (1,)
    turns = (np.flatnonzero(slope[1:] != slope[:-1]) + 1).tolist()
    branches = []
    for first, last in zip([0, *turns], [*turns, len(slope)], strict=True):
        # The true turning point lies up to one step inside the stretch.
        inside = slice(first + (first > 0), last + (last == len(slope)))
        if slope[first] in wanted and inside.stop - inside.start > 1:
            order = 1 if celsius[last] > celsius[first] else -1
            branches.append(Branch(celsius[inside][::order], ohms[inside][::order]))
    return [branch for branch in branches if branch.covered_kelvin(low, high) > 0]


def choose_branch(
    branches: list[Branch], low: float, high: float, near_ohms: float | None
) -> Branch:
    """The branch nearest to a resistance; without one, the first that covers the most."""
    if near_ohms is None:
        return max(branches, key=lambda branch: branch.covered_kelvin(low, high))

    def distance(branch: Branch) -> float:
        least, most = sorted((branch.ohms[0], branch.ohms[-1]))
        return float(max(least / near_ohms, near_ohms / most, 1))

    return min(branches, key=distance)


def find_ends(equation: Equation, branch: Branch, low: float, high: float) -> Ends:
    if isinstance(equation, OfResistance):
        return Ends(low, high, _ohms_at(equation, branch, low), _ohms_at(equation, branch, high))
    assert isinstance(equation, OfTemperature)
    if (branch.celsius[0], branch.celsius[-1]) == (low, high):
        return Ends(low, high, float(branch.ohms[0]), float(branch.ohms[-1]))
    return Ends(low, high, *equation.ohms_at(np.array([low, high])).tolist())


def _ohms_at(equation: OfResistance, branch: Branch, celsius: float) -> float:
    """The secant method on plain floats: a long list of certificates must load quickly."""
    at = max(int(branch.celsius.searchsorted(celsius)), 1)
    previous, ohms = branch.ohms[at - 1 : at + 1].tolist()
    previous_miss, miss = (branch.celsius[at - 1 : at + 1] - celsius).tolist()
    least, most = sorted((previous, ohms))
    for _ in range(20):
        if math.isclose(previous, ohms, rel_tol=1e-12) or miss == previous_miss:
            break
        step = miss * (ohms - previous) / (previous_miss - miss)
        previous, previous_miss, ohms = ohms, miss, min(max(ohms + step, least), most)
        miss = float(equation.celsius_at(ohms)) - celsius
    return float(ohms)
