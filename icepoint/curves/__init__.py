"""Relations between resistance and temperature.

>>> round(parse_curve("pt100").to_celsius(138.5055), 6)
100.0
"""

from icepoint.curves.bank import CurveBank
from icepoint.curves.building import build_curve, parse_curve
from icepoint.curves.curve import Curve, OutOfRange
from icepoint.curves.models import COEFFICIENTS
from icepoint.curves.plausibility import check_plausible

__all__ = [
    "COEFFICIENTS",
    "Curve",
    "CurveBank",
    "OutOfRange",
    "build_curve",
    "check_plausible",
    "parse_curve",
]
