"""From points to a curve: what to fit, which points to use, and where the result holds."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from icepoint.curves import Curve, build_curve
from icepoint.curves.metals import STANDARD_PLATINUM
from icepoint.curves.models import Platinum, model_named, platinum_of
from icepoint.curves.numerics import ZERO_CELSIUS_KELVIN, Floats
from icepoint.errors import InputError, suggest
from icepoint.fitting.designs import FIT_MODELS, make_design
from icepoint.fitting.outliers import find_outliers
from icepoint.fitting.solver import Solution, least_squares, unsuited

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

    def solve(terms: int | None) -> Solution:
        design = make_design(name, t[used], r[used], terms, platinum)
        known = uncertainty_kelvin is not None
        return least_squares(name, design, t[used], r[used], weight[used], platinum, known)

    solution = solve(terms)
    notes = list(solution.design.notes)
    if name == "cvd" and terms is None and _c_is_noise(solution, platinum):
        solution = solve(3)
        notes = [f"C keeps its standard value, {platinum[2]:g}: the points are not cold enough."]
    notes += _doubts(solution, uncertainty_kelvin is not None, t, outlier)
    curve = _curve(name, solution.values, t[used], r[used], min_celsius, max_celsius, notes)
    # The valid range may be narrower than the points, so the curve cannot give every residual.
    residual = curve.error_kelvin(t, r)
    beyond = (t < curve.min_celsius) | (t > curve.max_celsius)
    residual[used & beyond] = solution.residual_kelvin[beyond[used]]
    fit = Fit(
        name,
        curve,
        solution.values,
        solution.uncertainties(),
        solution.covariance,
        solution.freedom,
        t,
        r,
        residual,
        outlier,
        used,
        tuple(notes),
    )
    if fit.rms_kelvin > max(1, t[used].std() / 4):
        raise unsuited(name, f"The best misses them by {fit.rms_kelvin:.3g} K RMS. ")
    return fit


def _doubts(
    solution: Solution, uncertainties_known: bool, celsius: Floats, outlier: NDArray[np.bool_]
) -> Iterator[str]:
    if solution.freedom == 0:
        yield (
            "There are only as many points as coefficients, so the curve passes through them all "
            "and an error in one cannot show. Add a point."
        )
    elif uncertainties_known and solution.scatter > 2:
        yield (
            f"The residuals are {solution.scatter:.1f} times the points' uncertainties: the model "
            "does not suit them, or the uncertainties are too small."
        )
    if np.ptp(celsius) - np.ptp(celsius[~outlier]) > 1:
        yield (
            "An outlier at the end of the range may be a good point that the model cannot follow. "
            "Try more terms before you rely on the curve there."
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


def _c_is_noise(solution: Solution, platinum: Platinum) -> bool:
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
        raise unsuited(model, str(error).split(". ")[0].rstrip(".") + ". ") from None
    notes.append(f"The curve is valid from {low:g} to {high:g} °C only: it cannot be extrapolated.")
    return curve
