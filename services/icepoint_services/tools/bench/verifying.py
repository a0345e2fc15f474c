"""`icepoint verify`: from a file of readings, and a budget, to an E2593 verdict."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from icepoint.curves import Curve
from icepoint.errors import ConfigError, Fault, InputError
from icepoint.tolerances import Tolerance
from icepoint.uncertainty import DIVISORS, Component
from icepoint.verification import Sample, Verification, recommended_sequence, verify
from icepoint_ingest.tables import Column, Row, Table, TableOptions
from icepoint_ingest.tables.layout import find_layout
from icepoint_ingest.tables.units import conversion, find_unit
from icepoint_services.plant.rows import read_rows
from icepoint_services.tools.bench import reading

_BUDGET_COLUMNS = [
    Column("component", required=True, synonyms=("name", "source", "contribution")),
    Column("value", required=True, synonyms=("uncertainty", "size", "limit")),
    Column("unit", synonyms=("units",)),
    Column("distribution"),
    Column("type"),
    Column("ohms_per_kelvin", "number", synonyms=("dR/dt",)),
    # Other budgets have these. They are not applied, so they must not say anything else.
    Column("divisor", synonyms=("k", "coverage factor")),
    Column("sensitivity", synonyms=("sensitivity coefficient", "ci")),
]
_DISTRIBUTIONS = {
    "a": "normal",
    "gaussian": "normal",
    "standard": "normal",
    "k=1": "normal",
    "normalk=1": "normal",
    "k=2": "expanded",
    "normalk=2": "expanded",
    "b": "rectangular",
    "rect": "rectangular",
    "uniform": "rectangular",
    "ushaped": "u-shaped",
}


class Run(NamedTuple):
    """What the command line says of a bath run."""

    budget: Sequence[Component]
    required_tur: float
    closure_kelvin: float | None
    sensor: str | None
    reference_curve: Curve | None
    lead_ohms: float


def verify_file(
    path: Path,
    curve: Curve,
    tolerance: Tolerance,
    options: TableOptions,
    run: Run,
    notes: Sequence[str],
) -> Verification:
    """Read and judge a run. It prints nothing."""
    budget, tur, closure_kelvin, sensor, reference_curve, lead_ohms = run
    names = (*reading.REFERENCE_NAMES, "reference before", "celsius", "temperature", "t90", "t")
    before = Column("reference_celsius", "celsius", True, names)
    after = Column("reference_after_celsius", "celsius")
    if reference_curve:
        before, after = reading.REFERENCE_OHMS, Column("reference_after_ohms", "ohms")
    columns = [before, after, reading.OHMS, reading.SENSOR, Column("point", synonyms=("step",))]
    table = read_rows(path, columns, _share(options, budget=False))
    rows = reading.rows_of(path, table, sensor)
    reread = [row for row in rows if row[after.name] is not None]
    afters = iter(reading.references(path, reread, after.name, reference_curve))
    samples = [
        Sample(
            reference,
            ohms,
            None if row[after.name] is None else next(afters),
            row["point"] or "",
            row["sensor"] or sensor or "",
        )
        for row, reference, ohms in zip(
            rows,
            reading.references(path, rows, before.name, reference_curve),
            reading.probe_ohms(path, rows, lead_ohms),
            strict=True,
        )
    ]
    result = verify(
        samples, curve, tolerance, budget=budget, required_tur=tur, closure_kelvin=closure_kelvin
    )
    return replace(result, notes=(*result.notes, *notes))


def choose_budget(
    path: Path | None, options: TableOptions, sheet: str | None, kelvin: float | None
) -> list[Component]:
    if path and kelvin is not None:
        raise InputError("Give either --budget or --uncertainty, not both.")
    stated = [] if kelvin is None else [Component("as stated", kelvin, "expanded")]
    return read_budget(path, options, sheet) if path else stated


def plan_run(
    min_celsius: float, max_celsius: float, judged_by: tuple[Curve, Tolerance] | None
) -> list[dict[str, float]]:
    """The points to measure, with what a good probe reads at each if its curve is known."""
    plan = [{"celsius": celsius} for celsius in recommended_sequence(min_celsius, max_celsius)]
    if judged_by:
        curve, tolerance = judged_by
        for point in plan:
            point["ohms"] = curve.to_ohms(point["celsius"])
            point["tolerance"] = tolerance.kelvin(point["celsius"])
            point["tolerance_ohms"] = tolerance.ohms(curve, point["celsius"])
    return plan


def read_budget(path: Path, options: TableOptions, sheet: str | None = None) -> list[Component]:
    """Read a budget. It shares the readings' `options`, but for their sheet."""
    options = replace(_share(options, budget=True), sheet=sheet)
    table = read_rows(path, _BUDGET_COLUMNS, options)
    header_unit = find_layout(path, _BUDGET_COLUMNS, options).headers["value"].unit_text
    budget, faults = [], []
    for row in table.rows:
        try:
            budget.append(_component(table, row, header_unit or "K"))
        except InputError as error:
            faults.append(Fault(path.name, str(error), row.line))
    if faults:
        raise ConfigError(faults)
    return budget


def _share(options: TableOptions, *, budget: bool) -> TableOptions:
    """One --column flag serves both files, whose columns have no name in common."""
    names = {column.name for column in _BUDGET_COLUMNS}
    return replace(options, columns=tuple(p for p in options.columns if (p[1] in names) == budget))


def _component(table: Table, row: Row, default_unit: str) -> Component:
    value, unit_text = reading.split_quantity(table, row["value"])
    unit = find_unit(unit_text := unit_text or row["unit"] or default_unit)
    in_ohms = unit is not None and unit.quantity == "resistance"
    factors = conversion(unit, "ohms" if in_ohms else "kelvin") if unit else None
    if factors is None:
        raise InputError(f"{unit_text!r} is not a budget's unit. Use K, mK, ohm or mohm.")
    if not (text := row["distribution"] or row["type"]):
        raise InputError(
            f"{row['component']} has no distribution. In a column `distribution`, give normal "
            "(Type A), rectangular (Type B) or expanded (a certificate's U at k = 2)."
        )
    word = re.sub(r"type|[\s,()_-]", "", text.lower())
    component = Component(
        row["component"],
        value * factors[1],
        _DISTRIBUTIONS.get(word, word),
        "ohms" if in_ohms else "kelvin",
        row["ohms_per_kelvin"],
    )
    _check_factors(table, row, component)
    return component


def _check_factors(table: Table, row: Row, component: Component) -> None:
    divisor, sensitivity = (table.number(row[name] or "") for name in ("divisor", "sensitivity"))
    own = DIVISORS[component.distribution]
    # Wide enough for 1.7 in place of √3, and for 1.96 in place of 2.
    if divisor and not math.isclose(divisor, own, rel_tol=0.025):
        raise InputError(
            f"{component.name} has a divisor of {divisor:g}, but {component.distribution} means "
            f"{own:.3g}. Write expanded for k = 2, or else give the value divided, as normal."
        )
    if sensitivity is not None and abs(sensitivity) != 1 and component.unit == "kelvin":
        raise InputError(
            f"{component.name} has a sensitivity of {sensitivity:g}. Give its effect on the "
            "temperature as the value, and a sensitivity of 1."
        )
