"""An equation frozen together with the range in which it may be used."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from icepoint.curves.e879 import TypeCode
from icepoint.curves.equations import CallendarVanDusen, Ends, Equation
from icepoint.curves.its90 import Its90
from icepoint.curves.numerics import Floats
from icepoint.errors import InputError


class OutOfRange(InputError):
    """A value for which a curve has no answer."""


@dataclass(frozen=True)
class Curve:
    """A monotonic relation between resistance and temperature. `parse_curve` makes one.

    A conversion is accepted a little beyond `min_celsius` and `max_celsius`, so that the rounded
    end points of a printed table convert. `min_ohms` and `max_ohms` include that margin.
    """

    text: str = field(compare=False)
    equation: Equation = field(repr=False)
    min_celsius: float
    max_celsius: float
    ends: Ends = field(repr=False)
    code: TypeCode | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return self.text

    @property
    def min_ohms(self) -> float:
        return float(min(self.ends[2:]))

    @property
    def max_ohms(self) -> float:
        return float(max(self.ends[2:]))

    @property
    def is_thermistor(self) -> bool:
        """Whether the resistance falls as the temperature rises."""
        return bool(self.ends.hot_ohms < self.ends.cold_ohms)

    @property
    def is_platinum(self) -> bool:
        """Whether the curve has platinum's temperature coefficient, whatever its model."""
        if isinstance(self.equation, CallendarVanDusen | Its90):
            return True
        celsius = self.nearest_celsius(0.0)
        ohms, slope = self.to_ohms(celsius), self.ohms_per_kelvin(celsius)
        # Copper, the nearest other metal, is 9 % above platinum.
        return 0.93 * ohms < slope * (celsius + 255.9) < 1.04 * ohms

    def nearest_celsius(self, celsius: float) -> float:
        """The temperature in the valid range that is nearest to `celsius`."""
        return min(max(celsius, self.min_celsius), self.max_celsius)

    @overload
    def to_ohms(self, celsius: float) -> float: ...
    @overload
    def to_ohms(self, celsius: ArrayLike) -> Floats: ...
    def to_ohms(self, celsius: ArrayLike) -> float | Floats:
        return _shaped_like(celsius, self._ohms(self._checked(celsius, "°C")))

    @overload
    def to_celsius(self, ohms: float) -> float: ...
    @overload
    def to_celsius(self, ohms: ArrayLike) -> Floats: ...
    def to_celsius(self, ohms: ArrayLike) -> float | Floats:
        if isinstance(ohms, float):
            return _one_celsius(self, ohms)
        celsius = self.equation.to_celsius(self._checked(ohms, "Ω"), self.ends)
        return _shaped_like(ohms, np.clip(celsius, *self.ends[:2]))

    @overload
    def ohms_per_kelvin(self, celsius: float) -> float: ...
    @overload
    def ohms_per_kelvin(self, celsius: ArrayLike) -> Floats: ...
    def ohms_per_kelvin(self, celsius: ArrayLike) -> float | Floats:
        """dR/dt, which is negative for a thermistor."""
        values = self._checked(celsius, "°C")
        return _shaped_like(celsius, self.equation.ohms_per_kelvin(values, self._ohms(values)))

    @overload
    def error_kelvin(self, reference_celsius: float, ohms: float) -> float: ...
    @overload
    def error_kelvin(self, reference_celsius: ArrayLike, ohms: ArrayLike) -> Floats: ...
    def error_kelvin(self, reference_celsius: ArrayLike, ohms: ArrayLike) -> float | Floats:
        """How far above the reference a probe reads.

        Beyond the valid range the curve is continued along its tangent, so that a probe tested
        at the very end of its range, or a broken one, can still be judged.
        """
        if (
            isinstance(ohms, float)
            and isinstance(reference_celsius, float)
            and self.min_ohms <= ohms <= self.max_ohms
        ):
            return float(self.to_celsius(ohms) - reference_celsius)
        flat = np.asarray(ohms, dtype=np.float64).ravel()
        inside = np.clip(flat, self.min_ohms, self.max_ohms)
        celsius = self.to_celsius(inside)
        celsius += (flat - inside) / self.equation.ohms_per_kelvin(celsius, inside)
        return _shaped_like(ohms, celsius - np.asarray(reference_celsius, np.float64).ravel())

    def _ohms(self, celsius: Floats) -> Floats:
        # Rounding must not carry an end point out of range for the way back.
        return np.clip(self.equation.to_ohms(celsius, self.ends), self.min_ohms, self.max_ohms)

    def _checked(self, values: ArrayLike, unit: str) -> Floats:
        flat = np.asarray(values, dtype=np.float64).ravel()
        low, high = self.ends[:2] if unit == "°C" else (self.min_ohms, self.max_ohms)
        inside = (flat >= low) & (flat <= high)
        if not inside.all():
            cold, hot = self.to_ohms([self.min_celsius, self.max_celsius])
            raise OutOfRange(
                f"{flat[np.argmin(inside)]:.10g} {unit} is outside the range of {self.text}: "
                f"{self.min_celsius:g} to {self.max_celsius:g} °C, or {cold:.6g} to {hot:.6g} Ω. "
                "Check the curve and the unit."
            )
        return flat


@lru_cache(maxsize=1024)
def _one_celsius(curve: Curve, ohms: float) -> float:
    """Each check is judged again with every later one, and numpy is slow for single numbers."""
    return float(curve.to_celsius([ohms])[0])


def _shaped_like(given: ArrayLike, result: Floats) -> float | Floats:
    shape = np.shape(given)
    return result.reshape(shape) if shape else float(result[0])
