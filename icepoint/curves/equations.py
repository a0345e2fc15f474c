"""The families of equations. They check nothing: `Curve` and `CurveBank` guard the range."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from icepoint.curves.numerics import (
    ZERO_CELSIUS_KELVIN,
    Floats,
    Term,
    derivative,
    horner,
    solve,
    solve_polynomial,
)


class Ends(NamedTuple):
    """Two points between which an equation is monotonic."""

    cold_celsius: Term
    hot_celsius: Term
    cold_ohms: Term
    hot_ohms: Term


@dataclass(frozen=True)
class Equation(ABC):
    terms: tuple[Term, ...]

    @abstractmethod
    def to_ohms(self, celsius: Floats, ends: Ends) -> Floats: ...

    @abstractmethod
    def to_celsius(self, ohms: Floats, ends: Ends) -> Floats: ...

    @abstractmethod
    def ohms_per_kelvin(self, celsius: Floats, ohms: Floats) -> Floats: ...

    @classmethod
    def stack(cls, equations: Sequence[Self]) -> Self:
        """One equation whose every term is an array over `equations`."""
        width = max(len(each.terms) for each in equations)
        rows = [each.terms + (0.0,) * (width - len(each.terms)) for each in equations]
        return cls(tuple(np.array(rows).T.copy()))


class OfTemperature(Equation):
    """An equation that gives the resistance outright."""

    @abstractmethod
    def ohms_at(self, celsius: Floats) -> Floats: ...

    def to_ohms(self, celsius: Floats, ends: Ends) -> Floats:
        return self.ohms_at(celsius)


class OfResistance(Equation):
    """An equation that gives the temperature outright. It may have several branches."""

    @abstractmethod
    def celsius_at(self, ohms: Term) -> Term: ...

    def to_celsius(self, ohms: Floats, ends: Ends) -> Floats:
        return np.asarray(self.celsius_at(ohms))


class CallendarVanDusen(OfTemperature):
    """R = R0·(1 + A·t + B·t² + C·(t − 100)·t³), with C below 0 °C only."""

    def ohms_at(self, celsius: Floats) -> Floats:
        r0, a, b, c = self.terms
        cold = np.minimum(celsius, 0.0)
        return np.asarray(r0 * (1 + celsius * (a + celsius * (b + c * cold * (cold - 100)))))

    def to_celsius(self, ohms: Floats, ends: Ends) -> Floats:
        r0, a, b, _ = self.terms
        rise = ohms / r0 - 1
        # This form of the root needs no division by B, and loses no digits near 0 °C.
        celsius: Floats = 2 * rise / (a + np.sqrt(np.maximum(a * a + 4 * b * rise, 0.0)))
        cold = np.flatnonzero(rise < 0)
        if len(cold):
            a, b, c, coldest = (
                term[cold] if np.ndim(term) else term
                for term in (*self.terms[1:], ends.cold_celsius)
            )
            quartic = (0.0, a, b, -100 * c, c)
            slopes = derivative(quartic)
            celsius[cold] = solve(
                lambda t: horner(quartic, t),
                lambda t: horner(slopes, t),
                rise[cold],
                (coldest, 0.0),
                celsius[cold],
            )
        return celsius

    def ohms_per_kelvin(self, celsius: Floats, ohms: Floats) -> Floats:
        r0, a, b, c = self.terms
        cold = np.minimum(celsius, 0.0)
        return np.asarray(r0 * (a + 2 * b * celsius + c * cold * cold * (4 * cold - 300)))


class BaseMetal(OfTemperature):
    """R = Σ terms[k]·tᵏ, for nickel and copper."""

    def ohms_at(self, celsius: Floats) -> Floats:
        return np.asarray(horner(self.terms, celsius))

    def to_celsius(self, ohms: Floats, ends: Ends) -> Floats:
        return solve_polynomial(self.terms, ohms, (ends.cold_celsius, ends.hot_celsius))

    def ohms_per_kelvin(self, celsius: Floats, ohms: Floats) -> Floats:
        return np.full_like(celsius, horner(derivative(self.terms), celsius))


class Polynomial(OfResistance):
    """t = Σ aₖ·Rᵏ."""

    def celsius_at(self, ohms: Term) -> Term:
        return horner(self.terms, ohms)

    def to_ohms(self, celsius: Floats, ends: Ends) -> Floats:
        return solve_polynomial(self.terms, celsius, (ends.cold_ohms, ends.hot_ohms))

    def ohms_per_kelvin(self, celsius: Floats, ohms: Floats) -> Floats:
        return np.full_like(ohms, 1 / horner(derivative(self.terms), ohms))


class SteinhartHart(OfResistance):
    """1/T = Σ aₖ·(ln R)ᵏ."""

    def celsius_at(self, ohms: Term) -> Term:
        return 1 / horner(self.terms, np.log(ohms)) - ZERO_CELSIUS_KELVIN

    def to_ohms(self, celsius: Floats, ends: Ends) -> Floats:
        logs = np.log(ends.cold_ohms), np.log(ends.hot_ohms)
        return np.exp(solve_polynomial(self.terms, 1 / (celsius + ZERO_CELSIUS_KELVIN), logs))

    def ohms_per_kelvin(self, celsius: Floats, ohms: Floats) -> Floats:
        kelvin = celsius + ZERO_CELSIUS_KELVIN
        return np.asarray(-ohms / (kelvin * kelvin * horner(derivative(self.terms), np.log(ohms))))


class InverseSteinhartHart(OfTemperature):
    """ln R = Σ bₖ/Tᵏ. The beta equation is its first two terms."""

    def ohms_at(self, celsius: Floats) -> Floats:
        return np.asarray(np.exp(horner(self.terms, 1 / (celsius + ZERO_CELSIUS_KELVIN))))

    def to_celsius(self, ohms: Floats, ends: Ends) -> Floats:
        cold, hot = (1 / (end + ZERO_CELSIUS_KELVIN) for end in ends[:2])
        return 1 / solve_polynomial(self.terms, np.log(ohms), (cold, hot)) - ZERO_CELSIUS_KELVIN

    def ohms_per_kelvin(self, celsius: Floats, ohms: Floats) -> Floats:
        inverse = 1 / (celsius + ZERO_CELSIUS_KELVIN)
        return np.asarray(-ohms * inverse * inverse * horner(derivative(self.terms), inverse))
