"""Curves through the points of a table, by monotonic cubic interpolation."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from icepoint.curves.equations import Ends, OfTemperature
from icepoint.curves.numerics import (
    ZERO_CELSIUS_KELVIN,
    Floats,
    derivative,
    horner,
    solve,
)
from icepoint.errors import InputError


@dataclass(frozen=True)
class Table(OfTemperature):
    """A metal's table, interpolated as y = R against x = t.

    Each column of `pieces` is one interval: its first x, its width, and the four terms of the
    cubic in x less that first x. `terms` are the first and last columns that are this table's,
    so that a bank can hold many tables end to end.
    """

    pieces: Floats = field(compare=False, repr=False)
    points: bytes = field(default=b"", repr=False)  # What makes two tables equal.

    def x(self, celsius: Floats) -> Floats:
        return celsius

    def y(self, ohms: Floats) -> Floats:
        return ohms

    def ohms_at(self, celsius: Floats) -> Floats:
        offset, cubic = self._piece_at(celsius)
        return np.asarray(horner(cubic, offset))

    def to_celsius(self, ohms: Floats, ends: Ends) -> Floats:
        y = self.y(ohms)
        start, width, *cubic = self.pieces[:, self._find(self.pieces[2], y)]
        slopes = derivative(cubic)
        # The end pieces also serve the sliver beyond the table that `ends` allows.
        first = np.where(y < cubic[0], self.x(ends.cold_celsius) - start, 0.0)
        last = np.where(y > horner(cubic, width), self.x(ends.hot_celsius) - start, width)
        guess = (y - cubic[0]) / cubic[1]
        offset = solve(
            lambda x: horner(cubic, x), lambda x: horner(slopes, x), y, (first, last), guess
        )
        return np.asarray(start + offset)

    def ohms_per_kelvin(self, celsius: Floats, ohms: Floats) -> Floats:
        offset, cubic = self._piece_at(celsius)
        return np.asarray(horner(derivative(cubic), offset))

    def _piece_at(self, celsius: Floats) -> tuple[Floats, list[Floats]]:
        x = self.x(celsius)
        start, _, *cubic = self.pieces[:, self._find(self.pieces[0], x)]
        return x - start, cubic

    def _find(self, starts: Floats, values: Floats) -> NDArray[np.int64]:
        """A binary search in which every value has its own stretch of `starts`."""
        low, high = (np.broadcast_to(term, values.shape) for term in self.terms)
        while (low < high).any():
            middle = (low + high + 1) // 2
            reached = starts[middle] <= values
            low, high = np.where(reached, middle, low), np.where(reached, high, middle - 1)
            high = np.maximum(low, high)
        return low

    @classmethod
    def stack(cls, equations: Sequence[Self]) -> Self:
        bounds = np.array([0, *accumulate(each.pieces.shape[1] for each in equations)])
        return cls((bounds[:-1], bounds[1:] - 1), np.hstack([each.pieces for each in equations]))


class ThermistorTable(Table):
    """Interpolated as −ln R against −1/T, which is nearly straight and rises as a metal does."""

    def x(self, celsius: Floats) -> Floats:
        return -1 / (celsius + ZERO_CELSIUS_KELVIN)

    def y(self, ohms: Floats) -> Floats:
        return -np.log(ohms)

    def ohms_at(self, celsius: Floats) -> Floats:
        return np.exp(-super().ohms_at(celsius))

    def to_celsius(self, ohms: Floats, ends: Ends) -> Floats:
        return -1 / super().to_celsius(ohms, ends) - ZERO_CELSIUS_KELVIN

    def ohms_per_kelvin(self, celsius: Floats, ohms: Floats) -> Floats:
        return -ohms * super().ohms_per_kelvin(celsius, ohms) * np.square(self.x(celsius))


def interpolate(celsius: ArrayLike, ohms: ArrayLike) -> tuple[Table, float, float]:
    """The table through these points, in any order, and its lowest and highest temperature."""
    points = np.unique(np.column_stack([celsius, ohms]).astype(np.float64), axis=0)
    celsius, ohms = points.T
    _check_points(celsius, ohms)
    kind = ThermistorTable if ohms[-1] < ohms[0] else Table
    axes = kind((), points)
    x, y = axes.x(celsius), axes.y(ohms)
    width = np.diff(x)
    secant = np.diff(y) / width
    # Slopes from the parabola through each point and its neighbours. Keeping them under three
    # times the secants keeps every cubic monotonic (Fritsch and Carlson).
    before, after = np.r_[secant[0], secant], np.r_[secant, secant[-1]]
    gentler = np.minimum(before, after)
    slope = np.clip(
        np.gradient(y, x, edge_order=2 if len(x) > 2 else 1), gentler / 2, 2.5 * gentler
    )
    square = (3 * secant - 2 * slope[:-1] - slope[1:]) / width
    cube = (slope[:-1] + slope[1:] - 2 * secant) / width**2
    pieces = np.array([x[:-1], width, y[:-1], slope[:-1], square, cube])
    return kind((0, len(width) - 1), pieces, points.tobytes()), celsius[0], celsius[-1]


def _check_points(celsius: Floats, ohms: Floats) -> None:
    if len(celsius) < 2:
        raise InputError("A table needs two points or more.")
    usable = np.isfinite(celsius + ohms) & (ohms > 0) & (celsius > -ZERO_CELSIUS_KELVIN)
    if not usable.all():
        at = np.argmin(usable)
        raise InputError(
            f"The table has {ohms[at]:g} Ω at {celsius[at]:g} °C, which cannot be. Correct it."
        )
    steps = np.diff(ohms)
    wrong = (np.diff(celsius) == 0) | (steps * np.median(steps) <= 0)
    if wrong.any():
        at = np.argmax(wrong)
        raise InputError(
            f"The table is not monotonic: it has {ohms[at]:g} Ω at {celsius[at]:g} °C and "
            f"{ohms[at + 1]:g} Ω at {celsius[at + 1]:g} °C. Correct or delete the wrong row."
        )
