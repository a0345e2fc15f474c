"""How far a sensor may lie from its curve: ASTM E1137 grades, IEC 60751 and E879 classes."""

import math
import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from icepoint.curves import Curve
from icepoint.curves.e879 import CLASSES_KELVIN
from icepoint.errors import InputError, suggest

__all__ = [
    "Tolerance",
    "check_judgeable",
    "implied_tolerance",
    "needs_own_coefficients",
    "parse_tolerance",
    "wiring_warnings",
    "zero_power_microwatts",
]


@dataclass(frozen=True)
class Tolerance:
    """± (base_kelvin + per_kelvin·|t|), which its standard defines between two temperatures."""

    name: str
    base_kelvin: float
    per_kelvin: float = 0.0
    min_celsius: float = -math.inf
    max_celsius: float = math.inf

    def __str__(self) -> str:
        return self.name

    def covers(self, celsius: float, *, margin_kelvin: float = 0.0) -> bool:
        return self.min_celsius - margin_kelvin <= celsius <= self.max_celsius + margin_kelvin

    @overload
    def kelvin(self, celsius: float) -> float: ...
    @overload
    def kelvin(self, celsius: ArrayLike) -> NDArray[np.float64]: ...
    def kelvin(self, celsius: ArrayLike) -> float | NDArray[np.float64]:
        """The formula's value, also where `covers` says that the standard does not apply it."""
        kelvin = self.base_kelvin + self.per_kelvin * np.abs(np.asarray(celsius, dtype=np.float64))
        return kelvin if kelvin.ndim else float(kelvin)

    @overload
    def ohms(self, curve: Curve, celsius: float) -> float: ...
    @overload
    def ohms(self, curve: Curve, celsius: ArrayLike) -> NDArray[np.float64]: ...
    def ohms(self, curve: Curve, celsius: ArrayLike) -> float | NDArray[np.float64]:
        return self.kelvin(celsius) * abs(curve.ohms_per_kelvin(celsius))


def _standard_tolerances() -> dict[str, Tolerance]:
    tolerances = [
        Tolerance("e1137-a", 0.13, 0.0017, -200.0, 650.0),
        Tolerance("e1137-b", 0.25, 0.0042, -200.0, 650.0),
        *(Tolerance(f"e879-{number}", kelvin) for number, kelvin in CLASSES_KELVIN.items()),
    ]
    for letter, element, base, slope, wire, film in [
        ("aa", "0.1", 0.10, 0.0017, (-50.0, 250.0), (0.0, 150.0)),
        ("a", "0.15", 0.15, 0.002, (-100.0, 450.0), (-30.0, 300.0)),
        ("b", "0.3", 0.30, 0.005, (-196.0, 600.0), (-50.0, 500.0)),
        ("c", "0.6", 0.60, 0.01, (-196.0, 600.0), (-50.0, 600.0)),
    ]:
        for name in (f"iec-{letter}", f"iec-{letter}-wire", f"w{element}"):
            tolerances.append(Tolerance(name, base, slope, *wire))
        for name in (f"iec-{letter}-film", f"f{element}"):
            tolerances.append(Tolerance(name, base, slope, *film))
    return {tolerance.name.replace("-", ""): tolerance for tolerance in tolerances}


_STANDARD = _standard_tolerances()
# Two leads of 0.05 Ω already take all of a Pt100's Grade B at 0 °C.
_LOOSEST_TIGHT_KELVIN = 0.25


@lru_cache(maxsize=1024)
def parse_tolerance(text: str) -> Tolerance:
    """Read a name such as "e1137-a", "IEC class B film" or "e879-4", or a number of kelvin.

    >>> parse_tolerance("ASTM E1137 Grade B").kelvin(0.0), parse_tolerance("±0.5 K").name
    (0.25, '0.5')
    """
    lowered = text.strip().lower().replace(",", ".")
    number = r"(?:±|\+/?-)?\s*(\d*\.?\d+(?:e-?\d{1,2})?)\s*(mk|k|°?\s*c)?"
    if match := re.fullmatch(number, lowered):
        kelvin = float(match[1]) / (1000 if match[2] == "mk" else 1)
        if not kelvin > 0:
            raise InputError(f"A tolerance of {text!r} could never be met. Give one above zero.")
        return Tolerance(repr(kelvin).removesuffix(".0"), kelvin)
    key = re.sub(r"astm|60751|751|wound|thin|[\s_\-–()/]", "", lowered)
    key = re.sub(r"^(?:dinen|din|en)(?:iec)?|^(?=class[abc])", "iec", key)
    key = re.sub(r"^(?=grade)", "e1137", key).replace("class", "").replace("grade", "")
    if lowered.removeprefix("class").removeprefix("grade").strip() in ("a", "b"):
        letter = lowered[-1]
        raise InputError(
            f"{text!r} is ambiguous: an ASTM grade is not an IEC class. "
            f"Write e1137-{letter} or iec-{letter}."
        )
    if key not in _STANDARD:
        hint = suggest(lowered, (each.name for each in _STANDARD.values()))
        raise InputError(
            f"{text!r} is not a tolerance.{hint} Use e1137-a, e1137-b, iec-aa, iec-a, iec-b, "
            "iec-c, e879-1 to e879-6, or a number of kelvin."
        )
    return _STANDARD[key]


def implied_tolerance(curve: Curve) -> Tolerance | None:
    """The class that an E879 code carries, over the code's range."""
    if curve.code is None:
        return None
    tolerance = _STANDARD[f"e879{curve.code.accuracy_class}"]
    return replace(tolerance, min_celsius=curve.min_celsius, max_celsius=curve.max_celsius)


def needs_own_coefficients(curve: Curve) -> bool:
    """Whether this is an E879 code for a probe that is not interchangeable."""
    return curve.code is not None and not curve.code.interchangeable


def check_judgeable(curve: Curve, tolerance: Tolerance) -> None:
    """Refuse a curve and a tolerance that give no meaningful verdict together."""
    if needs_own_coefficients(curve):
        raise InputError(
            f"{curve} is not interchangeable: its class holds only with its own coefficients. "
            "Give those as the curve."
        )
    if curve.is_thermistor and tolerance.per_kelvin:
        raise InputError(
            f"{tolerance} is a tolerance for platinum, and {curve} is a thermistor. "
            "Use e879-1 to e879-6, or a number of kelvin."
        )


def zero_power_microwatts(curve: Curve, tolerance: Tolerance) -> float | None:
    """The most power at which E879 counts a reading as zero-power. It needs a type code."""
    if curve.code is None:
        return None
    return 1000 * curve.code.dissipation_milliwatts_per_kelvin * tolerance.base_kelvin / 5


def wiring_warnings(
    curve: Curve,
    tolerance: Tolerance | None,
    wires: int | None,
    excitation_milliamps: float | None,
) -> list[str]:
    """What in a sensor's wiring or excitation keeps it from meeting its tolerance."""
    tolerance = tolerance or implied_tolerance(curve)
    warnings = []
    if wires == 2 and tolerance and not curve.is_thermistor:
        warnings.append(_two_wire_warning(curve, tolerance))
    if excitation_milliamps:
        warnings.append(_heating_warning(curve, tolerance, excitation_milliamps))
    return [warning for warning in warnings if warning]


@lru_cache(maxsize=1024)
def _two_wire_warning(curve: Curve, tolerance: Tolerance) -> str | None:
    if tolerance.base_kelvin > _LOOSEST_TIGHT_KELVIN:
        return None
    celsius = curve.nearest_celsius(0.0)
    return (
        f"Tolerance {tolerance} assumes three or four wires. With two, "
        f"{tolerance.ohms(curve, celsius):.2g} Ω of lead resistance uses all of it at {celsius:g} "
        "°C. Rewire the probe, or measure the leads and give lead_ohms."
    )


@lru_cache(maxsize=1024)
def _heating_warning(curve: Curve, tolerance: Tolerance | None, milliamps: float) -> str | None:
    if not curve.is_thermistor:
        if milliamps <= 1 or not curve.is_platinum:
            return None
        limit = (
            "the 10 mA that E1137 tolerates" if milliamps > 10 else "the 1 mA that E1137 advises"
        )
        milliwatts = milliamps**2 * curve.to_ohms(curve.nearest_celsius(0.0)) / 1000
        return (
            f"An excitation of {milliamps:g} mA is above {limit}. At its limit of 33 mW/K, "
            f"self-heating in water is {milliwatts / 33:.2g} K, and far more in air. "
            "Use 1 mA or less."
        )
    if tolerance is None:
        return None
    # A constant current heats a thermistor most where it is coldest. Without a type code the
    # range is only a default, and the type is taken to be E879's best cooled.
    celsius = curve.min_celsius if curve.code else curve.nearest_celsius(25.0)
    allowed = zero_power_microwatts(curve, tolerance) or 1000 * 6.0 * tolerance.base_kelvin / 5
    ohms = curve.to_ohms(celsius)
    if milliamps**2 * ohms <= allowed:
        return None
    return (
        f"An excitation of {milliamps:g} mA puts {milliamps**2 * ohms:.0f} µW into the thermistor "
        f"at {celsius:g} °C, and self-heating matters above {allowed:.3g} µW (E879's zero-power "
        f"limit). Use {math.sqrt(allowed / ohms):.2g} mA or less."
    )
