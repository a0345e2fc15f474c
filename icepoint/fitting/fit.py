"""The fit itself, its uncertainties, and the curve that it gives."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from icepoint.curves import Curve, build_curve
from icepoint.curves.equations import OfResistance, OfTemperature
from icepoint.curves.metals import STANDARD_PLATINUM
from icepoint.curves.models import Platinum, draft_curve, model_named, platinum_of
from icepoint.curves.numerics import ZERO_CELSIUS_KELVIN, Floats
from icepoint.errors import InputError, suggest
from icepoint.fitting.designs import FIT_MODELS, Design, make_design
from icepoint.fitting.outliers import find_outliers

# C is left at its standard value where the points fix it no better than this.
_USEFUL_C_UNCERTAINTY = 2 * abs(STANDARD_PLATINUM[2])


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted curve. The arrays have one value for each point given, outliers included."""

    model: str
    curve: Curve
    coefficients: Mapping[str, float]
    # Standard uncertainties of those that were fitted. Empty where nothing shows the scatter.
    uncertainties: Mapping[str, float]
    covariance: Floats | None  # In the order of `uncertainties`.
    degrees_of_freedom: int
    celsius: Floats
    ohms: Floats
    residual_kelvin: Floats  # The curve's temperature less the reference's.
    outlier: NDArray[np.bool_]
    used: NDArray[np.bool_]
    notes: tuple[str, ...]

    @property
    def rms_kelvin(self) -> float:
        return float(np.sqrt(np.mean(np.square(self.residual_kelvin[self.used]))))

    @property
    def max_kelvin(self) -> float:
        return float(np.abs(self.residual_kelvin[self.used]).max())


@dataclass(frozen=True)
class _Solution:
    design: Design
    values: dict[str, float]
    covariance: Floats | None
    freedom: int
    scatter: float  # Of the weighted residuals; 1 if the points' uncertainties are right.

    def uncertainties(self) -> dict[str, float]:
        if self.covariance is None:
            return {}
        deviations = np.sqrt(np.diag(self.covariance)).tolist()
        return dict(zip(self.design.names, deviations, strict=True))


def fit_curve(
    model: str,
    celsius: ArrayLike,
    ohms: ArrayLike,
    *,
    terms: int | None = None,
    uncertainty_kelvin: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    keep_outliers: bool = False,
    nominal: Curve | None = None,
    min_celsius: float | None = None,
    max_celsius: float | None = None,
) -> Fit:
    """Find the coefficients that make the sum of squared errors in temperature least.

    Give each point's standard `uncertainty_kelvin`, or relative `weights` on the squared errors.
    Outliers are always named, and are left out of the fit unless `keep_outliers`.
    """
    name = model_named(model)
    if name not in FIT_MODELS:
        raise InputError(
            f"{model!r} is not a model that can be fitted.{suggest(model, FIT_MODELS)} "
            f"Use one of {', '.join(FIT_MODELS)}."
        )
    t, r = _checked_points(celsius, ohms)
    weight = _weight(t, uncertainty_kelvin, weights)
    platinum = platinum_of(nominal)
    first = make_design(name, t, r, terms, platinum)
    matrix = np.column_stack(first.columns) * first.kelvin[:, None]
    outlier = find_outliers(matrix, first.target * first.kelvin, weight)
    used = ~outlier | keep_outliers

    def solve(terms: int | None) -> _Solution:
        design = make_design(name, t[used], r[used], terms, platinum)
        known = uncertainty_kelvin is not None
        return _solve(name, design, t[used], r[used], weight[used], platinum, known)

    solution = solve(terms)
    notes = list(solution.design.notes)
    if name == "cvd" and terms is None and _c_is_noise(solution, platinum):
        solution = solve(3)
        notes = [f"C keeps its standard value, {platinum[2]:g}: the points are not cold enough."]
    if solution.freedom == 0:
        notes.append(
            "There are only as many points as coefficients, so the curve passes through them all "
            "and an error in one cannot show. Add a point."
        )
    elif uncertainty_kelvin is not None and solution.scatter > 2:
        notes.append(
            f"The residuals are {solution.scatter:.1f} times the points' uncertainties: the model "
            "does not suit them, or the uncertainties are too small."
        )
    curve = _curve(name, solution.values, t[used], r[used], min_celsius, max_celsius, notes)
    return Fit(
        name,
        curve,
        solution.values,
        solution.uncertainties(),
        solution.covariance,
        solution.freedom,
        t,
        r,
        curve.error_kelvin(t, r),
        outlier,
        used,
        tuple(notes),
    )


def _checked_points(celsius: ArrayLike, ohms: ArrayLike) -> tuple[Floats, Floats]:
    t, r = (np.asarray(each, dtype=np.float64).ravel() for each in (celsius, ohms))
    if len(t) != len(r) or not len(t):
        raise InputError("A fit needs points: one resistance for each temperature.")
    real = (t > -ZERO_CELSIUS_KELVIN) & (t < 2000) & (r > 0) & (r < 1e12)
    if not real.all():
        at = np.argmin(real)
        raise InputError(f"{r[at]:g} Ω at {t[at]:g} °C is not a possible point. Correct it.")
    return t, r


def _weight(celsius: Floats, uncertainty: ArrayLike | None, weights: ArrayLike | None) -> Floats:
    """What multiplies each residual."""
    if uncertainty is not None and weights is not None:
        raise InputError("Give the points either uncertainties or weights, not both.")
    given = uncertainty if weights is None else weights
    values = np.broadcast_to(np.asarray(1 if given is None else given, np.float64), celsius.shape)
    if not ((values > 0) & np.isfinite(values)).all():
        raise InputError("Every point's uncertainty or weight must be a number above zero.")
    return 1 / values if weights is None else np.sqrt(values / values.mean())


def _solve(
    model: str,
    design: Design,
    celsius: Floats,
    ohms: Floats,
    weight: Floats,
    platinum: Platinum,
    uncertainties_known: bool,
) -> _Solution:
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
            raise _unsuited(model)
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
    return _Solution(design, design.values(to_linear @ position), covariance, freedom, scatter)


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
        raise _unsuited(model) from None
    if isinstance(equation, OfResistance):
        return np.asarray(equation.celsius_at(ohms))
    assert isinstance(equation, OfTemperature)
    celsius = near_celsius
    for _ in range(5):
        own = equation.ohms_at(celsius)
        celsius = celsius + own * np.log(ohms / own) / equation.ohms_per_kelvin(celsius, own)
    return celsius


def _unsuited(model: str, cause: str = "") -> InputError:
    return InputError(
        f"No usable {model} curve goes through these points. {cause}Check that the model suits "
        "the sensor (cvd and its90 are for platinum; steinhart-hart and beta for thermistors), "
        "that the columns are °C and Ω, and that the points span a wide enough range."
    )


def _c_is_noise(solution: _Solution, platinum: Platinum) -> bool:
    uncertainty = solution.uncertainties().get("c", 0.0)
    significant = abs(solution.values["c"] - platinum[2]) > 4 * uncertainty
    return uncertainty > _USEFUL_C_UNCERTAINTY and not significant


def _curve(
    model: str,
    values: dict[str, float],
    celsius: Floats,
    ohms: Floats,
    low: float | None,
    high: float | None,
    notes: list[str],
) -> Curve:
    """The curve over the model's usual range if it holds there, or else over the points'."""
    given = values | {"near_ohms": float(np.median(ohms))}
    first, last = float(celsius.min()), float(celsius.max())
    try:
        curve = build_curve(model, given, min_celsius=low, max_celsius=high)
        if (low is not None or curve.min_celsius - 0.05 <= first) and (
            high is not None or last <= curve.max_celsius + 0.05
        ):
            return curve
    except InputError:
        pass
    low = math.floor(first) - 1 if low is None else low
    high = math.ceil(last) + 1 if high is None else high
    try:
        curve = build_curve(model, given, min_celsius=low, max_celsius=high)
    except InputError as error:
        raise _unsuited(model, str(error).split(". ")[0].rstrip(".") + ". ") from None
    notes.append(f"The curve is valid from {low:g} to {high:g} °C only: it cannot be extrapolated.")
    return curve
