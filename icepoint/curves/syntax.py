"""A curve as people type it: a name, then name=value pairs."""

import math
import re
from collections.abc import Mapping

from icepoint.errors import InputError

_PAIR = re.compile(r"""([^\W\d]\w*)\s*=\s*("[^"]*"|'[^']*'|.*?)[\s,;]*(?=(?<![^\s,;])\w+\s*=|$)""")
_KEYS = {"α": "alpha", "δ": "delta", "β": "beta", "min_celsius": "min", "max_celsius": "max"}
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6}


def split_text(text: str) -> tuple[str, dict[str, str]]:
    """
    >>> split_text("CVD R0 = 100.02, range=-50..200")
    ('CVD', {'r0': '100.02', 'min': '-50', 'max': '200'})
    """
    text = text.replace("\n", " ").strip()
    matches = list(_PAIR.finditer(text))
    pairs: dict[str, str] = {}
    for match in matches:
        key = _KEYS.get(match[1].lower(), match[1].lower())
        if key in pairs:
            raise InputError(f"{key} is given twice in {text!r}. Keep one.")
        pairs[key] = match[2].strip("\"'")
    if "range" in pairs:
        limits = re.split(r"\.{2,3}|…|to|:", pairs.pop("range"))
        if len(limits) != 2 or pairs.keys() & {"min", "max"}:
            raise InputError("Give the valid range once, in °C, like min=-50 max=200.")
        pairs["min"], pairs["max"] = limits
    return text[: matches[0].start() if matches else None].strip().rstrip(",;: "), pairs


def parse_number(name: str, value: float | str) -> float:
    """Read a finite number, which may have a decimal comma or a typeset minus sign.

    >>> parse_number("b", "−5,775 × 10^-7"), parse_number("r25", "10k")
    (-5.775e-07, 10000.0)
    """
    try:
        number = float(value)
    except ValueError:
        number = _typeset_number(name, str(value))
    if not math.isfinite(number):
        raise InputError(f"{name} is {value!r}, which is not a number. Write it like 100.02.")
    return number


def _typeset_number(name: str, value: str) -> float:
    # A space between digits stays, so that two numbers are never read as one.
    text = re.sub(r"(?<![\d.,])\s|\s(?![\d.,])", "", " ".join(value.split()))
    text = text.translate(str.maketrans("−–⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "---0123456789"))
    text = re.sub(r"[x×*·]10(?:\^|(?=-))", "e", text)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise InputError(
            f"{name} is {value!r}, which could be {text.replace(',', '.')} or "
            f"{text.replace(',', '')}. Write the one that you mean."
        )
    match = re.fullmatch(r"(.*?)([kKM]?)([ΩΩ]|[oO]hms?|°?C)?", text.replace(",", "."))
    try:
        assert match
        # K is a prefix on a resistance, and the unit of anything else.
        return float(match[1]) * (_PREFIXES[match[2]] if name.startswith(("r", "ohms")) else 1)
    except ValueError:
        return math.nan


def join_text(name: str, values: Mapping[str, float]) -> str:
    pairs = (f"{key}={float(value)!r}".removesuffix(".0") for key, value in values.items())
    return " ".join([name, *pairs])
