"""Polynomials and root finding, element by element.

No result depends on its neighbours in the array, so a reading converts to the same bits in
whatever batch it arrives.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# One float for a single curve, or an array with one value per reading for a bank of curves.
Term = Any

ZERO_CELSIUS_KELVIN = 273.15

# Newton's method doubles its digits, so the step after one this small is lost in rounding.
_SETTLED = 1e-9
_MAX_STEPS = 80


def horner(terms: Sequence[Term], x: Term) -> Term:
    """Σ terms[k]·xᵏ."""
    value = terms[-1]
    for term in terms[-2::-1]:
        value = value * x + term
    return value


def derivative(terms: Sequence[Term]) -> list[Term]:
    return [power * term for power, term in enumerate(terms) if power]


def solve(
    function: Callable[[Floats], Floats],
    slope: Callable[[Floats], Floats],
    target: Floats,
    ends: tuple[Term, Term],
    guess: Floats,
) -> Floats:
    """Invert a function that is monotonic between `ends`: Newton, bisecting when it strays."""
    low, high = np.minimum(*ends), np.maximum(*ends)
    settled = _SETTLED * (high - low)
    x: Floats = np.clip(guess, low, high)
    moving = np.ones(x.shape, dtype=bool)
    for _ in range(_MAX_STEPS):
        step = (target - function(x)) / slope(x)
        low, high = np.where(step > 0, x, low), np.where(step < 0, x, high)
        ahead = x + step
        large = np.abs(step) > settled
        ahead = np.where(large & ((ahead <= low) | (ahead >= high)), (low + high) / 2, ahead)
        x = np.where(moving, ahead, x)
        moving &= large & (high - low > settled)
        if not moving.any():
            break
    return x


def solve_polynomial(terms: Sequence[Term], target: Floats, ends: tuple[Term, Term]) -> Floats:
    first, last = (horner(terms, end) for end in ends)
    guess = ends[0] + (target - first) / (last - first) * (ends[1] - ends[0])
    slopes = derivative(terms)
    return solve(lambda x: horner(terms, x), lambda x: horner(slopes, x), target, ends, guess)
