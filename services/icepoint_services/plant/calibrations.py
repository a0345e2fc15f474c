"""Reading the calibrations."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from numpy.typing import ArrayLike

from icepoint.curves import COEFFICIENTS, Curve, build_curve, check_plausible
from icepoint.errors import Fault, InputError, suggest
from icepoint.plant import Calibration
from icepoint.times import format_time
from icepoint_ingest.tables import Column, Row
from icepoint_ingest.tables.units import Kind
from icepoint_services.plant.instruments import InstrumentList
from icepoint_services.plant.rows import PlantFile

ReadTable = Callable[[str], tuple[ArrayLike, ArrayLike]]

_GREEK = {"alpha": "α", "delta": "δ", "beta": "β"}


def _coefficient(name: str) -> Column:
    words = ("coef", "coeff", "coefficient", "cvd")
    synonyms = [text for word in words for text in (f"{word} {name}", f"{name} {word}")]
    kind: Kind = "ohms" if name in ("r0", "r25", "rtpw") else "number"
    return Column(name, kind, synonyms=(_GREEK.get(name, name), *synonyms))


COLUMNS = (
    Column("sensor", required=True),
    Column("valid_from", "time", required=True, synonyms=("from", "calibration date", "date")),
    Column("curve", required=True, synonyms=("model", "equation")),
    Column("serial", synonyms=("serial number", "serial no", "sn")),
    Column("certificate", synonyms=("certificate number", "certificate no", "cert")),
    Column("uncertainty", "kelvin"),
    Column("min", "celsius", synonyms=("min celsius", "valid min", "t min", "range min")),
    Column("max", "celsius", synonyms=("max celsius", "valid max", "t max", "range max")),
    Column("file"),
    *(_coefficient(name) for name in COEFFICIENTS if name != "file"),
)


def add_calibrations(instruments: InstrumentList, file: PlantFile, read_table: ReadTable) -> None:
    """Give the sensors their calibrations, and note in `file` what is wrong."""
    _find_missed_coefficients(file)
    # A coefficient that could not be read must not pass for an absent one.
    broken_lines = {fault.row for fault in file.faults}
    lines: dict[tuple[str, int], int] = {}
    found: dict[str, list[Calibration]] = defaultdict(list)
    for row in file.table.rows:
        tag, valid_from_ms = row["sensor"], row["valid_from"]
        if tag and tag not in instruments.lines:
            hint = suggest(tag, instruments.lines) or " Add it there, or remove this row."
            file.fault(row.line, "sensor", f"{tag!r} is not in {instruments.file.name}.{hint}")
        if row.line in broken_lines or tag not in instruments.sensors:
            continue
        if (first := lines.setdefault((tag, valid_from_ms), row.line)) != row.line:
            message = f"Row {first} starts at {format_time(valid_from_ms)} too. Keep one of them."
            file.fault(row.line, "valid_from", message)
        if (row["uncertainty"] or 0) < 0:
            file.fault(row.line, "uncertainty", "This is negative. Give its size, without a sign.")
        try:
            curve = _curve(row, file, instruments.sensors[tag].curve, read_table)
        except InputError as error:
            file.fault(row.line, "curve", str(error))
            continue
        serial, certificate = row["serial"] or "", row["certificate"] or ""
        found[tag].append(
            Calibration(valid_from_ms, curve, serial, certificate, row["uncertainty"])
        )
    for tag, calibrations in found.items():
        calibrations.sort(key=lambda each: each.valid_from_ms)
        sensor = instruments.sensors[tag]
        instruments.sensors[tag] = replace(sensor, calibrations=tuple(calibrations))


def _find_missed_coefficients(file: PlantFile) -> None:
    """Beside R0, columns such as "Konstante A" and "Konstante B" would leave the standard ones."""
    by_word = {
        word: header
        for header in file.table.unknown_headers
        for word in re.findall(r"[^\W_]+", header.lower())
    }
    for name, *pair in (("a", "a", "b"), ("alpha", "alpha", "delta"), ("alpha", "α", "δ")):
        headers = [by_word[word] for word in pair if word in by_word]
        if len(set(headers)) == 2 and name not in file.table.present:
            message = (
                f"{headers[0]!r} and {headers[1]!r} look like coefficients. If they are, name "
                f"them {pair[0]!r} and {pair[1]!r}, and the others likewise. If not, rename them."
            )
            file.faults.append(Fault(file.name, message))


def _curve(row: Row, file: PlantFile, nominal: Curve, read_table: ReadTable) -> Curve:
    names = file.table.present.intersection(COEFFICIENTS)
    curve = build_curve(
        row["curve"],
        {name: row[name] for name in sorted(names) if row[name] is not None},
        nominal=nominal,
        min_celsius=row["min"],
        max_celsius=row["max"],
        read_table=read_table,
    )
    check_plausible(curve, nominal)
    return curve
