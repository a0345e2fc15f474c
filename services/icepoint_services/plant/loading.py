"""Putting the plant together from its files."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath

from icepoint.curves import parse_curve
from icepoint.curves.numerics import Floats
from icepoint.errors import ConfigError, Fault, InputError, suggest
from icepoint.groups import Group
from icepoint.plant import Plant, Sensor
from icepoint.tolerances import needs_own_coefficients, wiring_warnings
from icepoint_ingest.tables import Column
from icepoint_services.config import Config
from icepoint_services.plant import calibrations, groups, instruments
from icepoint_services.plant.curve_files import table_reader
from icepoint_services.plant.rows import PlantFile, some_of


def load_plant(config: Config, on_table: Callable[[Path], object] = lambda path: None) -> Plant:
    """Raises a ConfigError that lists every fault in its files.

    `on_table` is told of each curve's table that they name, even one that cannot be read.
    """
    if not config.sensors.exists():
        raise InputError(
            f"There is no instrument list at {config.sensors}. Go to the plant's folder, give "
            "--config, or make a new folder with `icepoint init`."
        )
    _require_one_file_each(config)
    options = config.files.table_options()
    read = table_reader(config.sensors.parent, options)

    def read_table(name: str) -> tuple[Floats, Floats]:
        on_table(config.sensors.parent / name)
        return read(name)

    listed = instruments.InstrumentList(
        PlantFile(config.sensors, instruments.COLUMNS, options),
        partial(parse_curve, read_table=read_table),
    )
    faults: list[Fault] = []
    notes = listed.file.notes()
    everyone = set(listed.sensors)
    if config.areas:
        known = {sensor.area for sensor in listed.sensors.values()}
        for area in sorted(set(config.areas) - known):
            hint = suggest(area, known) or " Correct it, or remove it."
            faults.append(Fault("icepoint.toml", f"areas: No sensor is in {area!r}.{hint}"))
        listed.keep_areas(config.areas)
    faults += listed.file.sorted_faults()

    @contextmanager
    def reading(path: Path, columns: Sequence[Column]) -> Iterator[PlantFile]:
        file = PlantFile(path, columns, options)
        yield file
        faults.extend(file.sorted_faults())
        notes.extend(file.notes())

    found: list[Group] = []
    try:
        if config.calibrations.exists():
            with reading(config.calibrations, calibrations.COLUMNS) as file:
                calibrations.add_calibrations(listed, file, read_table)
        if config.groups.exists():
            with reading(config.groups, groups.COLUMNS) as file:
                elsewhere = everyone - listed.sensors.keys()
                found = groups.read_groups(file, listed.sensors, listed.lines, elsewhere)
    except ConfigError as error:
        faults += error.faults
    for key, path in _files(config).items():
        if key in config.model_fields_set and not path.exists():
            faults.append(
                Fault("icepoint.toml", f"{key}: There is no file {path}. Correct the path.")
            )
    if faults:
        raise ConfigError(faults)
    return Plant(listed.sensors.values(), found, notes=notes)


def _files(config: Config) -> dict[str, Path]:
    """By their keys in icepoint.toml."""
    return {"sensors": config.sensors, "calibrations": config.calibrations, "groups": config.groups}


def _require_one_file_each(config: Config) -> None:
    """A list that Excel saved beside the starter's CSV must not be passed over in silence."""
    for key, path in _files(config).items():
        pair = path.with_suffix(".csv"), path.with_suffix(".xlsx")
        if key not in config.model_fields_set and all(each.exists() for each in pair):
            message = (
                f"{pair[1].name} is here too, and only one can count. Remove the other, or choose "
                f'with {key} = "{pair[1].name}" or "{pair[0].name}" at the top of icepoint.toml.'
            )
            raise ConfigError([Fault(pair[0].name, message)])


def plant_warnings(plant: Plant) -> list[str]:
    """What is allowed but probably not meant, one line for all the sensors that it concerns."""
    group_sizes = Counter(sensor.group for sensor in plant.sensors)
    described = {group.name for group in plant.groups}
    tags_by_warning = defaultdict(list)
    for sensor in plant.sensors:
        alone = group_sizes[sensor.group] == 1 and sensor.group not in described
        for warning in _warnings(sensor, alone):
            tags_by_warning[warning].append(sensor.tag)
    return [*plant.notes, *(f"{some_of(tags)}: {text}" for text, tags in tags_by_warning.items())]


def _warnings(sensor: Sensor, alone_in_group: bool) -> list[str]:
    if sensor.is_process:
        return []
    warnings = wiring_warnings(
        sensor.curve, sensor.tolerance, sensor.wires, sensor.excitation_milliamps
    )
    if needs_own_coefficients(sensor.curve) and not sensor.calibrations:
        warnings.append("This E879 type is not interchangeable. Add its own calibration.")
    if sensor.group and alone_in_group:
        warnings.append(f"Nothing else is in group {sensor.group!r}. Check its spelling.")
    compared = sensor.group or sensor.reference_sensor or sensor.reference_celsius is not None
    if compared and sensor.tolerance is None:
        warnings.append("Without a tolerance, no comparison gives a verdict. Give one.")
    return warnings


def plant_files(config: Config, plant: Plant) -> dict[str, Path]:
    """The files that describe the plant, by their names within its folder."""
    files = {path.name: path for path in _files(config).values() if path.exists()}
    tables = table_files(config, plant)
    return files | {name: path for name, path in tables.items() if _is_inside(name)}


def table_files(config: Config, plant: Plant) -> dict[str, Path]:
    """The files that its curves are read from, by the names that those give."""
    texts = {sensor.curve.text for sensor in plant.sensors}
    texts |= {each.curve.text for sensor in plant.sensors for each in sensor.calibrations}
    matches = (re.match(r'table file=(?:"([^"]+)"|(\S+))', text) for text in sorted(texts))
    names = (each[1] or each[2] for each in matches if each)
    return {name: config.sensors.parent / name for name in names}


def _is_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return not path.is_absolute() and ".." not in path.parts and not set(name) & set("\\:")
