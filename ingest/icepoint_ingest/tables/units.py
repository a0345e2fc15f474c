"""The units that headers and cells carry."""

import unicodedata
from dataclasses import dataclass
from typing import Literal

Kind = Literal["text", "number", "ohms", "celsius", "kelvin", "time"]


@dataclass(frozen=True)
class Unit:
    """Ohms, degrees Celsius or seconds are (value + shift) * scale."""

    symbol: str
    quantity: str
    scale: float = 1.0
    shift: float = 0.0


OHM = Unit("Ω", "resistance")
KILOHM = Unit("kΩ", "resistance", 1e3)
CELSIUS = Unit("°C", "temperature")
KELVIN = Unit("K", "temperature", 1.0, -273.15)
SECOND = Unit("s", "time")

_OHMS = ("Ω", "ohm", "ohms", "Ohm", "Ohms")
# Only letter case tells milli from mega.
_CASED = {
    prefix + name: Unit(prefix + "Ω", "resistance", scale)
    for prefix, scale in (("m", 1e-3), ("M", 1e6))
    for name in _OHMS
}
_FOLDED = {
    spelling: unit
    for unit, spellings in [
        (OHM, "ω ohm ohms ohm4w ohm2w 4wohm 2wohm"),
        (KILOHM, "kω kohm kohms kiloohm kiloohms kilohm kilohms"),
        (_CASED["mΩ"], "milliohm milliohms"),
        (_CASED["MΩ"], "megohm megohms megaohm megaohms"),
        (CELSIUS, "c °c degc degreec degreesc celsius °celsius degreescelsius gradc"),
        (Unit("°F", "temperature", 5 / 9, -32), "f °f degf degreef degreesf fahrenheit"),
        (KELVIN, "k °k degk kelvin kelvins"),
        (Unit("mK", "temperature", 1e-3, -273_150), "mk millikelvin"),
        (Unit("V", "voltage"), "v vdc vac volt volts voltdc voltac"),
        (Unit("mV", "voltage"), "mv mvdc millivolt millivolts"),
        (Unit("A", "current"), "a adc amp amps ampdc ampac"),
        (Unit("mA", "current"), "ma milliamp milliamps"),
        *((Unit(name, "pressure"), name.lower()) for name in ("Pa", "kPa", "MPa", "bar", "psi")),
        (Unit("%", "percentage"), "% %rh"),
        (Unit("ms", "time", 1e-3), "ms msec millis milliseconds"),
        (SECOND, "s sec secs second seconds"),
        (Unit("min", "time", 60), "min mins minute minutes"),
        (Unit("h", "time", 3600), "h hr hrs hour hours"),
        (Unit("d", "time", 86_400), "d day days"),
        (Unit("weeks", "time", 604_800), "week weeks"),
        (Unit("months", "time", 2_629_800), "month months"),
        (Unit("years", "time", 31_557_600), "year years"),
    ]
    for spelling in spellings.split()
}
QUANTITIES = {
    "ohms": "resistance",
    "celsius": "temperature",
    "kelvin": "temperature",
    "time": "time",
}


def find_unit(text: str, kind: Kind | None = None) -> Unit | None:
    """The unit that `text` spells. Among resistances a bare "k" or "M" is a prefix, as in 10k."""
    # The ordinal º is often typed for the degree sign. NFKC unifies ℃ and the two omegas.
    spelling = unicodedata.normalize("NFKC", text.replace("º", "°"))
    spelling = "".join(spelling.strip("()[] ").replace("_", " ").replace(".", " ").split())
    if kind == "ohms" and spelling in ("k", "K", "M"):
        spelling += "Ω"
    return _CASED.get(spelling) or _FOLDED.get(spelling.lower())


def conversion(unit: Unit | None, kind: Kind) -> tuple[float, float] | None:
    """The shift and scale that take `unit` to a column's own; None for the wrong quantity."""
    if unit is None:
        return 0.0, 1.0
    if kind == "number":
        # A coefficient: R25 may be in kΩ, and any other unit is only a label.
        return 0.0, unit.scale if unit.quantity == "resistance" else 1.0
    if unit.quantity != QUANTITIES[kind]:
        return None
    # A column of kelvin holds differences, such as uncertainties, which have no zero point.
    return 0.0 if kind == "kelvin" else unit.shift, unit.scale


def wrong_quantity(unit: Unit, kind: Kind) -> str:
    wanted = "ohms" if kind == "ohms" else f"a {QUANTITIES[kind]}"
    held = {"temperature": "degrees", "voltage": "volts"}.get(unit.quantity, f"a {unit.quantity}")
    return f"holds {held} ({unit.symbol}), not {wanted}"
