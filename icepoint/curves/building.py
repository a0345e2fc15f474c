"""Making a `Curve` from its text, or from a certificate's coefficients."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from icepoint.curves.curve import Curve
from icepoint.curves.equations import CallendarVanDusen, OfResistance
from icepoint.curves.models import Draft, draft_curve, model_named, platinum_of
from icepoint.curves.numerics import ZERO_CELSIUS_KELVIN
from icepoint.curves.plausibility import (
    SLIP,
    allowed_kelvin,
    check_physical,
    core_celsius,
    departures,
)
from icepoint.curves.ranges import Branch, choose_branch, find_branches, find_ends
from icepoint.curves.syntax import join_text, parse_number, split_text
from icepoint.curves.tables import interpolate
from icepoint.errors import InputError

ReadTable = Callable[[str], tuple[ArrayLike, ArrayLike]]

# How far beyond its range a curve still converts: enough for a printed table's rounding, and for
# an E879 probe that is within its class at the very end of its range.
_MARGIN_KELVIN = 0.05
_E879_MARGIN_KELVIN = 0.5
_OPTIONS = ("min", "max", "near_ohms")


def parse_curve(text: str, *, read_table: ReadTable | None = None) -> Curve:
    """Read a curve such as "pt100", "E879 J1 E 4 I" or "cvd r0=100.02 min=-50 max=200".

    `read_table` gives the temperatures and resistances in the file that "table file=NAME" names.
    """
    if "file" in text.lower():
        return build_curve(text, {}, read_table=read_table)
    return _parse_without_file(text)


@lru_cache(maxsize=4096)
def _parse_without_file(text: str) -> Curve:
    return build_curve(text, {})


def build_curve(
    model: str,
    coefficients: Mapping[str, float | str],
    *,
    nominal: Curve | None = None,
    min_celsius: float | None = None,
    max_celsius: float | None = None,
    read_table: ReadTable | None = None,
) -> Curve:
    """Make a certificate's curve. `model` may be any curve's text; blank coefficients are absent.

    An end of the valid range that is not given is the nominal curve's, or else the model's own,
    as far as the equation stays monotonic and near the nominal.
    """
    name, typed = split_text(model)
    given: dict[str, float | str] = dict(typed)
    for key, value in [*coefficients.items(), ("min", min_celsius), ("max", max_celsius)]:
        if value is not None and value != "":
            if key.lower() in given:
                raise InputError(f"{key} is given both in {model!r} and beside it. Keep one.")
            given[key.lower()] = value
    low, high, near_ohms = (
        parse_number(key, given.pop(key)) if key in given else None for key in _OPTIONS
    )
    if model_named(name) == "table":
        return _table_curve(*_read_points(given, read_table), low, high)
    if "file" in given:
        raise InputError(f"Only a table has a file. Write 'table' in place of {name!r}.")
    values = {key: parse_number(key, value) for key, value in given.items()}
    draft = draft_curve(name, values, platinum_of(nominal))
    if near_ohms is not None and near_ohms <= 0:
        raise InputError("near_ohms must be a resistance that the sensor can have.")
    return _settle(draft, low, high, nominal, near_ohms)


def _read_points(
    given: Mapping[str, float | str], read_table: ReadTable | None
) -> tuple[str, bytes]:
    if list(given) != ["file"] or not given["file"]:
        raise InputError("A table takes only a file, and min and max: 'table file=NAME.csv'.")
    if read_table is None:
        raise InputError("A table's file cannot be read here: pass `read_table`.")
    file = str(given["file"])
    return file, np.array(read_table(file), dtype=np.float64).tobytes()


@lru_cache(maxsize=1024)
def _table_curve(file: str, points: bytes, low: float | None, high: float | None) -> Curve:
    try:
        table, first, last = interpolate(*np.frombuffer(points).reshape(2, -1))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    quoted = f'"{file}"' if set(file) & set(" =,;") else file
    draft = Draft(f"table file={quoted}", {}, table, (first, last), bounded=True)
    return _settle(draft, low, high, None, None)


def _settle(
    draft: Draft,
    given_low: float | None,
    given_high: float | None,
    nominal: Curve | None,
    near_ohms: float | None,
) -> Curve:
    """Fix the valid range, and refuse an equation that is not monotonic in it."""
    equation, margin = draft.equation, _E879_MARGIN_KELVIN if draft.code else _MARGIN_KELVIN
    low, high = _wanted_range(draft, given_low, given_high, nominal)
    # Empirical equations turn round somewhere beyond their points. Others must hold throughout.
    may_shrink = not draft.bounded and not isinstance(equation, CallendarVanDusen)
    core = core_celsius(low, high) if may_shrink else (low, high)
    needed = core[0] if given_low is None else low, core[1] if given_high is None else high
    if nominal and near_ohms is None and isinstance(equation, OfResistance):
        near_ohms = _typical_ohms(nominal, sum(core) / 2)

    branches = find_branches(equation, low - margin, high + margin)
    branch = choose_branch(branches, low, high, near_ohms) if branches else None
    if (
        not branch
        or branch.celsius[0] > needed[0] - margin
        or branch.celsius[-1] < needed[1] + margin
    ):
        raise InputError(_not_monotonic(draft, branch, *needed))
    if branch.celsius[0] > low - margin:
        low = min(needed[0], math.ceil(branch.celsius[0] + margin))
    if branch.celsius[-1] < high + margin:
        high = max(needed[1], math.floor(branch.celsius[-1] - margin))
    if nominal and may_shrink:
        low, high = _near_nominal(draft, nominal, (low, high), needed)

    values = dict(draft.values)
    if (low, high) != draft.celsius:
        values |= {"min": low, "max": high}
    if near_ohms is not None and branch is not choose_branch(branches, low, high, None):
        values["near_ohms"] = near_ohms
    ends = find_ends(equation, branch, low - margin, high + margin)
    curve = Curve(
        join_text(draft.name, values), equation, float(low), float(high), ends, draft.code
    )
    check_physical(curve)
    return curve


@lru_cache(maxsize=1024)
def _typical_ohms(nominal: Curve, celsius: float) -> float:
    return nominal.to_ohms(nominal.nearest_celsius(celsius))


def _wanted_range(
    draft: Draft, given_low: float | None, given_high: float | None, nominal: Curve | None
) -> tuple[float, float]:
    low, high = own = draft.celsius
    if nominal:
        low, high = nominal.min_celsius, nominal.max_celsius
        if draft.bounded or isinstance(draft.equation, CallendarVanDusen):
            low, high = max(low, own[0]), min(high, own[1])
    low = low if given_low is None else given_low
    high = high if given_high is None else given_high
    if not 1 - ZERO_CELSIUS_KELVIN < low < high < 2000:
        raise InputError(
            f"{low:g} to {high:g} °C is not a valid range. Give min below max, both in °C."
        )
    if draft.bounded and not own[0] <= low < high <= own[1]:
        raise InputError(
            f"{draft.name} covers only {own[0]:g} to {own[1]:g} °C, not {low:g} to {high:g} °C. "
            "Narrow the valid range."
        )
    return low, high


def _near_nominal(
    draft: Draft, nominal: Curve, wanted: tuple[float, float], needed: tuple[float, float]
) -> tuple[float, float]:
    """Stop short of where an extrapolated equation runs away from the nominal curve."""
    low, high = wanted
    celsius, kelvin = departures(draft.equation, nominal, *map(nominal.nearest_celsius, wanted))
    astray = celsius[~(kelvin <= allowed_kelvin(celsius, nominal.is_thermistor))].tolist()
    step = celsius[1] - celsius[0]
    if colder := [each for each in astray if each < needed[0]]:
        low = min(needed[0], math.ceil(colder[-1] + step))
    if hotter := [each for each in astray if each > needed[1]]:
        high = max(needed[1], math.floor(hotter[0] - step))
    return low, high


def _not_monotonic(draft: Draft, branch: Branch | None, low: float, high: float) -> str:
    where = "it slopes the wrong way, or never reaches these temperatures"
    if branch:
        end = branch.celsius[0] if branch.celsius[0] > low else branch.celsius[-1]
        where = f"it turns round or runs out near {end:.0f} °C"
    return (
        f"This {draft.name} curve is not monotonic from {low:g} to {high:g} °C: {where}. {SLIP} "
        "If they are right, give the certificate's valid range."
    )
