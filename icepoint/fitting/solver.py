"""Least squares in temperature, and the covariance of the result."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from icepoint.curves.equations import OfResistance, OfTemperature
from icepoint.curves.models import Platinum, draft_curve
from icepoint.curves.numerics import Floats
from icepoint.errors import InputError
from icepoint.fitting.designs import Design


@dataclass(frozen=True)
class Solution:
    design: Design
    values: dict[str, float]
    covariance: Floats | None
    residual_kelvin: Floats
    freedom: int
    scatter: float  # Of the weighted residuals; 1 if the points' uncertainties are right.

    def uncertainties(self) -> dict[str, float]:
        if self.covariance is None:
            return {}
        deviations = np.sqrt(np.diag(self.covariance)).tolist()
        return dict(zip(self.design.names, deviations, strict=True))


def least_squares(
    model: str,
    design: Design,
    celsius: Floats,
    ohms: Floats,
    weight: Floats,
    platinum: Platinum,
    uncertainties_known: bool,
) -> Solution:
    """Gauss-Newton from the linear solution.

    The coefficients are so strongly correlated that steps are taken along the linear problem's
    own axes instead, each scaled to move the curve by about a kelvin.
    """
    scale = design.kelvin * weight
    matrix = np.column_stack(design.columns) * scale[:, None]
    norms = np.linalg.norm(matrix, axis=0)
    left, singular, axes = np.linalg.svd(matrix / norms, full_matrices=False)
    if singular[-1] < 1e-12 * singular[0]:
        raise InputError(
            f"These points cannot tell {', '.join(design.names)} apart. Check that the resistance "
            "changes with the temperature, measure over a wider range, or fit fewer terms."
        )
    size = float(np.linalg.norm(weight))
    to_linear = axes.T / singular / norms[:, None] * size
    position = left.T @ (design.target * scale) / size

    def residuals(position: Floats) -> Floats:
        values = design.values(to_linear @ position)
        return weight * (_celsius(model, values, platinum, celsius, ohms) - celsius)

    def coefficients(position: Floats) -> Floats:
        values = design.values(to_linear @ position)
        return np.array([values[name] for name in design.names])

    for _ in range(30):
        with np.errstate(all="ignore"):
            jacobian, misses = _jacobian(residuals, position), residuals(position)
        if not np.isfinite(jacobian).all():
            raise unsuited(model)
        step = np.linalg.lstsq(jacobian, -misses)[0]
        position = position + step
        if np.abs(step).max() < 1e-8:
            break
    freedom = len(celsius) - len(position)
    scatter = float(np.linalg.norm(residuals(position))) / math.sqrt(freedom) if freedom else 0.0
    covariance = None
    if freedom or uncertainties_known:
        # Scatter beyond the stated uncertainties is real, so it enlarges the coefficients' too.
        deviation = max(scatter, 1) if uncertainties_known else scatter
        spread = _jacobian(coefficients, position) @ np.linalg.pinv(jacobian) * deviation
        covariance = spread @ spread.T
    values = design.values(to_linear @ position)
    return Solution(design, values, covariance, residuals(position) / weight, freedom, scatter)


def _jacobian(function: Callable[[Floats], Floats], position: Floats) -> Floats:
    step = 1e-3
    steps = step * np.eye(len(position))
    changes = [function(position + each) - function(position - each) for each in steps]
    return np.column_stack(changes) / (2 * step)


def _celsius(
    model: str, values: dict[str, float], platinum: Platinum, near_celsius: Floats, ohms: Floats
) -> Floats:
    """A trial curve's temperatures. It has no range yet, but the references are close by."""
    try:
        equation = draft_curve(model, values, platinum).equation
    except InputError:
        raise unsuited(model) from None
    if isinstance(equation, OfResistance):
        return np.asarray(equation.celsius_at(ohms))
    assert isinstance(equation, OfTemperature)
    celsius = near_celsius
    for _ in range(5):
        own = equation.ohms_at(celsius)
        celsius = celsius + own * np.log(ohms / own) / equation.ohms_per_kelvin(celsius, own)
    return celsius


def unsuited(model: str, cause: str = "") -> InputError:
    return InputError(
        f"No usable {model} curve goes through these points. {cause}Check that the model suits "
        "the sensor (cvd and its90 are for platinum; steinhart-hart and beta for thermistors), "
        "that the columns are °C and Ω, and that the points span a wide enough range."
    )
