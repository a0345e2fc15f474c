"""Conversion of a batch in which every reading may have another curve."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from icepoint.curves.curve import Curve
from icepoint.curves.equations import Ends, Equation
from icepoint.curves.numerics import Floats


class CurveBank:
    """Many curves, with each family's coefficients in columns.

    A batch costs one pass per family, however many curves there are.
    """

    def __init__(self, curves: Sequence[Curve]) -> None:
        families: dict[type[Equation], list[Equation]] = {}
        places: dict[int, tuple[int, int]] = {}
        for equation in (curve.equation for curve in curves):
            if id(equation) not in places:
                members = families.setdefault(type(equation), [])
                places[id(equation)] = list(families).index(type(equation)), len(members)
                members.append(equation)
        self._stacks = [family.stack(members) for family, members in families.items()]
        self._family, self._member = (
            np.array([places[id(curve.equation)] for curve in curves], dtype=np.int64)
            .reshape(-1, 2)
            .T.copy()
        )
        self._ends = Ends(*np.array([curve.ends for curve in curves]).reshape(-1, 4).T.copy())
        self.min_ohms: Floats = np.minimum(self._ends.cold_ohms, self._ends.hot_ohms)
        self.max_ohms: Floats = np.maximum(self._ends.cold_ohms, self._ends.hot_ohms)
        self.is_thermistor: NDArray[np.bool_] = self._ends.hot_ohms < self._ends.cold_ohms

    def to_celsius(self, curve_index: NDArray[np.integer], ohms: Floats) -> Floats:
        """NaN where the ohms are NaN or outside their curve's range."""
        ohms = np.asarray(ohms, dtype=np.float64)
        celsius = np.full(len(ohms), np.nan)
        inside = (ohms >= self.min_ohms[curve_index]) & (ohms <= self.max_ohms[curve_index])
        family = np.where(inside, self._family[curve_index], -1)
        for number, stack in enumerate(self._stacks):
            rows = np.flatnonzero(family == number)
            if len(rows):
                curves = curve_index[rows]
                members = self._member[curves]
                equation = replace(stack, terms=tuple(term[members] for term in stack.terms))
                ends = Ends(*(end[curves] for end in self._ends))
                celsius[rows] = np.clip(equation.to_celsius(ohms[rows], ends), *ends[:2])
        return celsius
