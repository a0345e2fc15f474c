"""`fit --save`: a new row in the plant's calibrations file, written as that file is written."""

import codecs
import csv
import io
import math
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from icepoint.curves import Curve, build_curve, check_plausible
from icepoint.errors import InputError
from icepoint.fitting import Fit
from icepoint.plant import Sensor
from icepoint.times import SECOND_MS, format_time
from icepoint_ingest.tables import parse_time_ms, read_table
from icepoint_ingest.tables.layout import Layout, find_layout
from icepoint_ingest.tables.units import conversion
from icepoint_services.config import Config
from icepoint_services.config.clock import now_ms
from icepoint_services.plant.calibrations import COLUMNS
from icepoint_services.plant.loading import load_plant

Cells = dict[str, str | float]
Range = tuple[float | None, float | None]

_KINDS = {column.name: column.kind for column in COLUMNS}


@dataclass(frozen=True)
class Details:
    valid_from: str | None = None
    serial: str | None = None
    certificate: str | None = None
    uncertainty_kelvin: float | None = None


def save_fit(config: Config, sensor: Sensor, fit: Fit, details: Details, given: Range) -> str:
    """Append the fit as a calibration, and say what was done."""
    time_ms = now_ms() // SECOND_MS * SECOND_MS
    if details.valid_from:
        time_ms = parse_time_ms(details.valid_from, config.files.timezone)
    if any(each.valid_from_ms == time_ms for each in sensor.calibrations):
        raise InputError(
            f"Not saved: {sensor.tag} already has a calibration from {format_time(time_ms)}. "
            "Give another --valid-from, or delete that row first."
        )
    curve, (low, high) = _plausible_curve(fit, sensor, given)
    row = {
        "sensor": sensor.tag,
        "valid_from": format_time(time_ms),
        "curve": fit.model,
        **fit.coefficients,
        "min": low,
        "max": high,
        "serial": details.serial,
        "certificate": details.certificate,
        "uncertainty": details.uncertainty_kelvin,
    }
    path = config.calibrations.resolve()
    try:
        config.data_dir.mkdir(parents=True, exist_ok=True)
        with FileLock(config.data_dir / "calibrations.lock"):
            _append(config, path, {name: cell for name, cell in row.items() if cell is not None})
    except OSError as error:
        raise InputError(
            f"Not saved: cannot write {path}: {error.strerror}. Close any program that has it "
            "open, and check its permissions."
        ) from None
    return (
        f"Saved to {path.name}: {sensor.tag} uses this curve from {format_time(time_ms)}, "
        f"between {curve.min_celsius:g} and {curve.max_celsius:g} °C."
    )


def _plausible_curve(fit: Fit, sensor: Sensor, given: Range) -> tuple[Curve, Range]:
    """With no range of its own if it can do without, so that no process reading is cut off."""
    celsius = fit.celsius[fit.used]
    low, high = given
    low = math.floor(celsius.min()) - 1 if low is None else low
    high = math.ceil(celsius.max()) + 1 if high is None else high
    for limits in (given, (low, high)):
        try:
            curve = build_curve(
                fit.model,
                fit.coefficients,
                nominal=sensor.curve,
                min_celsius=limits[0],
                max_celsius=limits[1],
            )
            check_plausible(curve, sensor.curve)
        except InputError as error:
            cause = error
        else:
            return curve, limits
    raise InputError(f"Not saved, as the fit is not plausible for {sensor.tag}. {cause}")


def _append(config: Config, path: Path, row: Cells) -> None:
    # The draft is a file, so that the plant can be loaded with it before it takes effect.
    draft = path.with_name(f".new-{path.name}")
    try:
        with draft.open("wb") as file:
            if path.exists():
                file.write(_extended(config, path, row))
                shutil.copymode(path, draft)
            else:
                texts = [_text(cell, ".") for cell in row.values()]
                file.write(f"{_line(list(map(_header, row)), ',')}\n{_line(texts, ',')}\n".encode())
            file.flush()
            os.fsync(file.fileno())
        try:
            load_plant(config.model_copy(update={"calibrations": draft}))
        except InputError as error:
            cause = str(error).replace(draft.name, path.name)
            raise _by_hand(f"with the new row the plant would not load:\n{cause}", row) from None
        if path.exists() and not os.access(path, os.W_OK):
            raise _by_hand(f"{path.name} is read-only.", row)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _extended(config: Config, path: Path, row: Cells) -> bytes:
    """The file with one more row. Every other byte stays, but for new names on the header."""
    options = config.files.table_options()
    dialect = read_table(path, COLUMNS, options).dialect
    if dialect.encoding is None or dialect.delimiter in (None, " "):
        raise _by_hand(f"{path.name} is not a CSV file, and could lose its formatting.", row)
    layout, delimiter = find_layout(path, COLUMNS, options), str(dialect.delimiter)
    content = path.read_bytes()
    # Named with its byte order, an encoding leaves the file's mark as it is.
    encoding = dialect.encoding.removesuffix("-sig")
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if content.startswith(codecs.BOM_UTF16_LE) else "-be"

    cells = [""] * layout.width
    for name in row.keys() & layout.headers.keys():
        cell, header = row[name], layout.headers[name]
        if not isinstance(cell, str):
            shift, scale = conversion(header.unit(_KINDS[name]), _KINDS[name]) or (0, 1)
            cell = cell / scale - shift
        cells[header.index] = _text(cell, dialect.decimal)
    added = [name for name in row if name not in layout.headers]
    cells += [_text(row[name], dialect.decimal) for name in added]
    try:
        # Lines and their endings, alternately.
        parts = re.split(r"(\r\n|\r|\n)", content.decode(encoding).rstrip("\x1a"))
        parts[2 * (_header_line(layout) - 1)] += "".join(
            delimiter + _header(name) for name in added
        )
        newline = parts[1] if len(parts) > 1 else "\n"
        parts += [newline * bool(parts[-1]), _line(cells, delimiter), newline]
        return "".join(parts).encode(encoding)
    except UnicodeError:
        raise _by_hand(f"{path.name} is in {encoding}, which cannot hold this text.", row) from None


def _header(name: str) -> str:
    return f"{name}_celsius" if _KINDS[name] == "celsius" else name


def _header_line(layout: Layout) -> int:
    """The line of names, which a line of units may follow."""
    above = [line for line in layout.grid.head if line.number <= layout.last_line]
    index = layout.headers["sensor"].index
    named = any(map(str.isalpha, "".join(above[-1].cells[index : index + 1])))
    return above[-1 if named else -2].number


def _text(cell: str | float, decimal: str) -> str:
    if isinstance(cell, str):
        # The apostrophe keeps a spreadsheet from taking the text for a formula.
        return f"'{cell}" if cell.lstrip("'").startswith(tuple("=+-@")) else cell
    text = repr(float(cell)).removesuffix(".0")
    # A further zero keeps 100,125 from being read as a hundred thousand.
    return (text + "0" * bool(re.search(r"\.\d{3}$", text))).replace(".", decimal)


def _line(cells: list[str], delimiter: str) -> str:
    line = io.StringIO()
    csv.writer(line, delimiter=delimiter).writerow(cells)
    return line.getvalue().removesuffix("\r\n")


def _by_hand(cause: str, row: Cells) -> InputError:
    cells = "\n".join(f"  {name}: {cell}" for name, cell in row.items())
    return InputError(f"Not saved: {cause}\nTo add the row by hand, its cells are:\n{cells}")
