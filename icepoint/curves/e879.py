"""ASTM E879 thermistors: the five standard curves, and the type codes that name them."""

import re
from dataclasses import dataclass

from icepoint.errors import InputError

# R/R25 of each curve, which is named after its R25/R125. Curve 19.86 is misprinted at
# 20 °C and doubtful at 130 °C, so it is interpolated across both.
# fmt: off
_CELSIUS = (
    -50, -40, -30, -20, -10, 0, 10, 20,
    25, 30, 40, 50, 60, 70, 80, 90,
    100, 105, 110, 120, 125, 130, 140, 150,
)
RATIOS: dict[str, tuple[float | None, ...]] = {
    "19.86": (
        40.15, 22.06, 12.59, 7.433, 4.534, 2.849, 1.840, None,
        1.0000, 0.8262, 0.5725, 0.4048, 0.2917, 0.2138, 0.1593, 0.1206,
        0.09245, 0.08138, 0.07186, 0.05654, 0.05036, None, 0.03619, 0.02953,
    ),
    "20.37": (
        40.07, 22.07, 12.60, 7.448, 4.543, 2.853, 1.841, 1.219,
        1.0000, 0.8253, 0.5711, 0.4032, 0.2899, 0.2121, 0.1576, 0.1189,
        0.0909, 0.0799, 0.0704, 0.0552, 0.0491, 0.0438, 0.0351, 0.0284,
    ),
    "22.06": (
        44.97, 24.16, 13.53, 7.863, 4.728, 2.932, 1.870, 1.224,
        1.0000, 0.8215, 0.5633, 0.3942, 0.2811, 0.2040, 0.1504, 0.1126,
        0.08547, 0.07484, 0.06573, 0.05117, 0.04534, 0.04029, 0.03209, 0.02577,
    ),
    "22.73": (
        46.74, 24.96, 13.89, 8.025, 4.800, 2.962, 1.881, 1.227,
        1.0000, 0.8197, 0.5600, 0.3906, 0.2776, 0.2008, 0.1477, 0.1102,
        0.08346, 0.07298, 0.06402, 0.04971, 0.04400, 0.03905, 0.03100, 0.02485,
    ),
    "29.25": (
        67.01, 33.65, 17.70, 9.707, 5.532, 3.265, 1.990, 1.249,
        1.0000, 0.8057, 0.5327, 0.3603, 0.2487, 0.1751, 0.1255, 0.09156,
        0.06784, 0.05876, 0.05107, 0.03896, 0.03419, 0.03010, 0.02352, 0.01859,
    ),
}
# fmt: on

# R25 and curve, by type and subset.
SUBSETS = {
    subset: (r25, curve)
    for subsets, r25, curve in [
        ("S1 E1", 2500.0, "19.86"),
        ("S2 E2", 10000.0, "22.73"),
        ("G1 G3 H1 H3", 5000.0, "19.86"),
        ("G2 G4 H2 H4", 10000.0, "22.06"),
        ("V1", 11000.0, "20.37"),
        ("V2", 44000.0, "20.37"),
        ("W1", 10000.0, "19.86"),
        ("W2", 22000.0, "20.37"),
        ("P1 J1 K1", 2252.0, "29.25"),
        ("P2 J2 K2", 10000.0, "29.25"),
    ]
    for subset in subsets.split()
}
RANGES_CELSIUS = {
    "A": (-10.0, 105.0),
    "B": (-10.0, 60.0),
    "C": (0.0, 60.0),
    "D": (0.0, 70.0),
    "E": (0.0, 100.0),
    "F": (-50.0, 50.0),
}
CLASSES_KELVIN = {1: 0.01, 2: 0.02, 3: 0.05, 4: 0.10, 5: 0.20, 6: 0.50}
_MILLIWATTS_PER_KELVIN = {"S": 3.5, "E": 5.0, "G": 4.8, "H": 4.8, "V": 1.1, "W": 0.8}
_RESPONSE_SECONDS = {"S": (0.55, 0.16), "E": (0.45, 0.11), "V": (0.5, 0.12), "W": (0.26, 0.06)}


@dataclass(frozen=True)
class TypeCode:
    subset: str
    range_letter: str
    accuracy_class: int
    interchangeable: bool

    def __str__(self) -> str:
        kind = "I" if self.interchangeable else "N"
        return f"E879 {self.subset} {self.range_letter} {self.accuracy_class} {kind}"

    @property
    def dissipation_milliwatts_per_kelvin(self) -> float:
        return _MILLIWATTS_PER_KELVIN.get(self.subset[0], 6.0)

    @property
    def response_seconds(self) -> tuple[float, float]:
        """The 63.2 % response time, and how far it may lie to either side."""
        return _RESPONSE_SECONDS.get(self.subset[0], (4.5, 1.1))


def parse_code(text: str) -> TypeCode:
    """Read what follows "E879", with its spaces removed."""
    match = re.fullmatch(r"([A-Z]\d)([A-Z])(\d)([IN])", text.upper())
    if match is None:
        raise InputError(
            "An E879 code gives type and subset, range, class, and I or N, as in "
            f"'E879 J1 E 4 I'. Or name one of the curves {', '.join(RATIOS)}, as in "
            "'E879 29.25 r25=2252'."
        )
    for part, value, choices in [
        ("type", match[1], sorted(SUBSETS)),
        ("range", match[2], list(RANGES_CELSIUS)),
        ("class", match[3], list(map(str, CLASSES_KELVIN))),
    ]:
        if value not in choices:
            raise InputError(f"E879 has no {part} {value}. Use one of {', '.join(choices)}.")
    return TypeCode(match[1], match[2], int(match[3]), match[4] == "I")


def curve_points(curve: str, r25: float) -> tuple[list[float], list[float]]:
    """The temperatures and resistances of a standard curve."""
    points = [(t, ratio) for t, ratio in zip(_CELSIUS, RATIOS[curve], strict=True) if ratio]
    return [t for t, _ in points], [r25 * ratio for _, ratio in points]
