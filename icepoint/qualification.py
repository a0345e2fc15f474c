"""Bench results judged against the limits of ASTM E1137 and E879."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from icepoint.curves import Curve
from icepoint.errors import InputError, suggest
from icepoint.tolerances import Tolerance, check_judgeable, zero_power_microwatts

__all__ = ["Judged", "Probe", "Qualification", "Result", "qualify", "unit_of"]

Verdict = Literal["pass", "fail", "incomplete"]
Purpose = Literal["acceptance", "qualification"]

# Temperature, how closely it must be held, and the least insulation there in MΩ.
_INSULATION = ((25.0, 5.0, 100.0), (300.0, 10.0, 10.0), (650.0, 15.0, 2.0))
_RESPONSE_SECONDS = {3: 3.0, 6: 8.0}  # By the sheath's diameter in whole millimetres.
_SHEATHS_CELSIUS = {"stainless": 480.0, "high-nickel": 650.0}
_RELATION_TEMPERATURES = 3


@dataclass(frozen=True)
class Probe:
    """What was ordered: the nominal curve and tolerance, and for E1137 the sheath."""

    curve: Curve
    tolerance: Tolerance
    diameter_mm: float | None = None
    max_celsius: float = 650.0

    def __post_init__(self) -> None:
        if self.diameter_mm is not None and not 0 < self.diameter_mm < 1000:
            raise InputError(f"A sheath cannot be {self.diameter_mm:g} mm across. Give it in mm.")
        if not -200 < self.max_celsius <= 650:
            raise InputError("E1137 ends at 650 °C. Give a top rating up to that, in °C.")


@dataclass(frozen=True)
class Result:
    """One measurement. `value` is in the test's unit (see `unit_of`), or else a word."""

    test: str
    value: float | str
    celsius: float | None = None
    volts: float | None = None


@dataclass(frozen=True)
class Judged:
    """`incomplete` means that the test was not made under the standard's conditions."""

    result: Result
    verdict: Verdict
    reason: str


@dataclass(frozen=True)
class Qualification:
    standard: str
    purpose: Purpose
    results: tuple[Judged, ...]
    missing: tuple[str, ...]

    @property
    def verdict(self) -> Verdict:
        if any(each.verdict == "fail" for each in self.results):
            return "fail"
        return "incomplete" if self.missing else "pass"


Rule = Callable[[Probe, Result], Judged]


def _judged(result: Result, passed: bool, reason: str) -> Judged:
    return Judged(result, "pass" if passed else "fail", reason)


def _limit(words: str, limit: float, unit: str) -> Rule:
    def rule(probe: Probe, result: Result) -> Judged:
        value = float(result.value)
        met = {"at least": value >= limit, "at most": value <= limit, "under": value < limit}
        return _judged(result, met[words], f"must be {words} {limit:g} {unit}".strip())

    return rule


def _in_tolerance(probe: Probe, result: Result) -> Judged:
    celsius = result.celsius
    if celsius is None:
        return Judged(result, "incomplete", "needs the reference temperature, in celsius")
    if not probe.tolerance.covers(celsius, margin_kelvin=2) or (
        abs(probe.curve.nearest_celsius(celsius) - celsius) > 2
    ):
        return Judged(result, "incomplete", f"{celsius:g} °C is outside the probe's range")
    error = probe.curve.error_kelvin(celsius, float(result.value))
    limit = probe.tolerance.kelvin(celsius)
    return _judged(result, abs(error) <= limit, f"error {error:+.3f} K against ±{limit:.3f} K")


def _at_ice(probe: Probe, result: Result) -> Judged:
    if abs(result.celsius or 0) > 1:
        return Judged(result, "incomplete", "must be measured within 1 K of 0 °C")
    return _in_tolerance(probe, Result(result.test, result.value, result.celsius or 0.0))


def _after_pressure(probe: Probe, result: Result) -> Judged:
    return (_at_ice if result.celsius is None else _in_tolerance)(probe, result)


def _at_top(probe: Probe, result: Result) -> Judged:
    if result.celsius is not None and result.celsius < probe.max_celsius - 15:
        return Judged(result, "incomplete", f"must be measured near {probe.max_celsius:g} °C")
    return _in_tolerance(probe, result)


def _insulation_row(result: Result) -> tuple[float, float, float] | None:
    celsius = 25.0 if result.celsius is None else result.celsius
    return next((row for row in _INSULATION if abs(celsius - row[0]) <= row[1]), None)


def _insulation(probe: Probe, result: Result) -> Judged:
    row = _insulation_row(result)
    if row is None or (row[0] != 25 and result.test != "insulation"):
        rows = _INSULATION if result.test == "insulation" else _INSULATION[:1]
        where = " or ".join(f"{celsius:g} ± {within:g}" for celsius, within, _ in rows)
        return Judged(result, "incomplete", f"must be measured at {where} °C")
    if result.volts is not None and not 10 <= result.volts <= 50:
        return Judged(result, "incomplete", "must be measured at 10 to 50 V dc")
    return _limit("at least", row[2], "MΩ")(probe, result)


def _diameter(probe: Probe, result: Result) -> Judged:
    if probe.diameter_mm is None:
        return Judged(result, "incomplete", "needs the nominal diameter")
    within = round(abs(float(result.value) - probe.diameter_mm), 9) <= 0.1
    return _judged(result, within, f"must be {probe.diameter_mm:g} ± 0.1 mm")


def _sheathed_response(probe: Probe, result: Result) -> Judged:
    seconds = _RESPONSE_SECONDS.get(round(probe.diameter_mm or 0))
    if seconds is None:
        return Judged(result, "incomplete", "needs a nominal diameter of 3 mm or 6 mm")
    return _limit("at most", seconds, "s")(probe, result)


def _sheath(probe: Probe, result: Result) -> Judged:
    for material, celsius in _SHEATHS_CELSIUS.items():
        if material in "-".join(str(result.value).lower().split()):
            reason = f"{material} serves to {celsius:g} °C; rated to {probe.max_celsius:g} °C"
            return _judged(result, probe.max_celsius <= celsius, reason)
    return Judged(result, "incomplete", f"must be {' or '.join(_SHEATHS_CELSIUS)}")


def _reported(probe: Probe, result: Result) -> Judged:
    word = str(result.value).strip().lower()
    if word not in ("pass", "fail"):
        return Judged(result, "incomplete", "must be the stability verdict: pass or fail")
    return _judged(result, word == "pass", "as reported")


def _thermistor_response(probe: Probe, result: Result) -> Judged:
    if probe.curve.code is None:
        return Judged(result, "incomplete", "needs an E879 type code as the curve")
    seconds, within = probe.curve.code.response_seconds
    met = round(abs(float(result.value) - seconds), 9) <= within
    return _judged(result, met, f"must be {seconds:g} ± {within:g} s")


def _zero_power(probe: Probe, result: Result) -> Judged:
    microwatts = zero_power_microwatts(probe.curve, probe.tolerance)
    if microwatts is None:
        return Judged(result, "incomplete", "needs an E879 type code as the curve")
    return _limit("at most", round(microwatts, 9), "µW")(probe, result)


# Each test's unit ("" for a word), its rule, and the least purpose that needs it.
_TESTS: dict[str, dict[str, tuple[str, Rule, Purpose | None]]] = {
    "E1137": {
        "r0": ("Ω", _at_ice, "acceptance"),
        "insulation": ("MΩ", _insulation, "acceptance"),
        "diameter": ("mm", _diameter, "acceptance"),
        "resistance": ("Ω", _in_tolerance, "qualification"),
        "self-heating": ("mW/K", _limit("at least", 33, "mW/K"), "qualification"),
        "response": ("s", _sheathed_response, "qualification"),
        "immersion": ("mm", _limit("under", 51, "mm"), "qualification"),
        "sheath": ("", _sheath, "qualification"),
        "pressure": ("Ω", _after_pressure, "qualification"),
        "polarity-forward": ("Ω", _at_top, "qualification"),
        "polarity-reverse": ("Ω", _at_top, "qualification"),
        "vibration": ("Ω", _at_ice, "qualification"),
        "vibration-insulation": ("MΩ", _insulation, "qualification"),
        "shock": ("Ω", _at_ice, "qualification"),
        "shock-insulation": ("MΩ", _insulation, "qualification"),
        "end-seal": ("MΩ", _insulation, "qualification"),
        "stability": ("", _reported, "qualification"),
        "excitation": ("mA", _limit("at most", 10, "mA"), None),
    },
    "E879": {
        "resistance": ("Ω", _in_tolerance, "acceptance"),
        "insulation": ("MΩ", _limit("at least", 100, "MΩ"), "acceptance"),
        "response": ("s", _thermistor_response, "qualification"),
        "power": ("µW", _zero_power, "qualification"),
        "tur": (":1", _limit("at least", 4, ""), "qualification"),
        "stability-short": ("", _reported, "qualification"),
        "stability-long": ("", _reported, "qualification"),
    },
}


def _standard(curve: Curve) -> str:
    if not curve.is_thermistor and not curve.is_platinum:
        raise InputError(f"E1137 covers platinum and E879 thermistors, and {curve} is neither.")
    return "E879" if curve.is_thermistor else "E1137"


def unit_of(curve: Curve, test: str) -> str:
    """The unit of a test's value, or "" where the value is a word."""
    tests = _TESTS[standard := _standard(curve)]
    if test not in tests:
        hint = suggest(test, tests) or f" Its tests are {', '.join(tests)}."
        raise InputError(f"{standard} has no test {test!r}.{hint}")
    return tests[test][0]


def qualify(results: Sequence[Result], probe: Probe, purpose: Purpose) -> Qualification:
    """Judge every result, and list the tests that `purpose` needs and that are still missing."""
    check_judgeable(probe.curve, probe.tolerance)
    tests = _TESTS[standard := _standard(probe.curve)]
    judged = []
    for result in results:
        if unit_of(probe.curve, result.test) and (
            isinstance(result.value, str) or not 0 <= result.value < 1e100
        ):
            raise InputError(f"{result.test} needs a number of zero or more, not {result.value!r}.")
        outcome = tests[result.test][1](probe, result)
        judged.append(Judged(result, outcome.verdict, outcome.reason))
    done = [each.result for each in judged if each.verdict != "incomplete"]
    missing = []
    for test, (_, _, needed_for) in tests.items():
        if needed_for in ("acceptance", purpose):
            missing += _still_missing(test, done, probe, purpose)
    return Qualification(standard, purpose, tuple(judged), tuple(missing))


def _still_missing(test: str, done: list[Result], probe: Probe, purpose: Purpose) -> list[str]:
    own = [result for result in done if result.test == test]
    if test == "insulation" and not probe.curve.is_thermistor:
        top = probe.max_celsius if purpose == "qualification" else 25
        needed = [row for row in _INSULATION if row[0] <= max(top, 25)]
        measured = set(map(_insulation_row, own))
        return [f"insulation at {row[0]:g} °C" for row in needed if row not in measured]
    if test == "resistance" and purpose == "qualification":
        relation = [result for result in done if result.test in ("r0", "resistance")]
        levels = {round((result.celsius or 0) / 5) for result in relation}
        enough = len(levels) >= _RELATION_TEMPERATURES
        return [] if enough else [f"resistance at {_RELATION_TEMPERATURES} temperatures or more"]
    return [] if own else [test]
