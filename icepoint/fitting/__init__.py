"""Fitting a model's coefficients to calibration points, by least squares in temperature."""

from icepoint.fitting.designs import FIT_MODELS
from icepoint.fitting.fit import Fit, fit_curve

__all__ = ["FIT_MODELS", "Fit", "fit_curve"]
