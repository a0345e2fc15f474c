"""Deciding which columns of a log hold readings, and whose they are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from icepoint.errors import ConfigError, suggest
from icepoint_ingest.logs import quality
from icepoint_ingest.logs.heading import Heading
from icepoint_ingest.logs.inputs import (
    Sends,
    Sensors,
    cell_unit,
    contradiction,
)
from icepoint_ingest.logs.names import Names, column_names
from icepoint_ingest.logs.plausibility import Doubt
from icepoint_ingest.logs.series import Meanings, Series
from icepoint_ingest.tables.headers import Column, Header, find_header, fold, match_headers
from icepoint_ingest.tables.numbers import STATES, looks_like_number
from icepoint_ingest.tables.options import TableOptions, listed, quoted
from icepoint_ingest.tables.units import OHM, Unit, held

ROLES = ("time", "date", "sensor", "ohms", "value", "unit", "quality", "skip")

_LONG_COLUMNS = (
    Column("sensor", synonyms=("sensor tag", "tag", "channel", "ch", "source id", "var name")),
    Column("ohms", "ohms"),
    # Keithley's Value is its source.
    Column(
        "reading",
        synonyms=("value", "messwert", "wert", "floatvalue", "ip trend value", "val", "var value"),
    ),
)
# A wide log may have these too, so they name the sensors only beside a column of values.
_NAME = Column("name", synonyms=("tag path", "path", "fqn", "point", "point name", "tag id"))
_SPARES = ("intvalue", "stringvalue", "vvalue")  # Historians keep states apart from floats.
_BARE_NAMES = ("", "value", "reading", "t", "temp", "temperature", "temperatur", "current")
_PROBES_NAME = re.compile(r"(?i)temp[-_ #]?\d+|.*(?<![a-z])temp[-_ ]?(?:probe|sensor).*")
_BOOKKEEPING = re.compile(r"(record|scan|index|no|row|number)(no|number)?|alarm\d*|")


@dataclass(frozen=True)
class Channels:
    series: list[Series]
    sensor: Header | None = None  # The column that names each row's channel.
    positions: dict[Sends, int] = field(default_factory=dict)  # The series that such a row uses.
    renames: dict[str, str] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)  # Columns of numbers that are not read.
    doubts: dict[str, Doubt] = field(default_factory=dict)  # By channel, for its values to settle.
    warnings: list[str] = field(default_factory=list)


def find_channels(
    heading: Heading, options: TableOptions, unit: Unit | None, sensors: Sensors
) -> Channels:
    channels = _Finder(heading, options, unit, sensors).find()
    if unit and not any(each.flagged for each in channels.series):
        message = f"no column of a thermometer is in {unit.symbol}. Leave out --unit."
        raise heading.refusal(message)
    return channels


class _Finder:
    def __init__(
        self, heading: Heading, options: TableOptions, unit: Unit | None, sensors: Sensors
    ) -> None:
        self._heading, self._options, self._sensors = heading, options, sensors
        self._names = Names(sensors)
        self._mapped = {
            name: tag for name, tag in options.columns if tag not in ROLES or tag in sensors.by_name
        }
        self._roles = {
            self._require(name): role for name, role in options.columns if name not in self._mapped
        }
        unread = (*heading.clocks, heading.date, heading.fraction, *self._with_role("skip"))
        self._headers = [header for header in heading.headers if header not in unread]
        told = [self._find(name) for name, _ in options.columns]
        self._meanings = Meanings(heading, self._headers, self._names, unit, self._roles, told)

    def _with_role(self, role: str) -> list[Header]:
        return [header for header, each in self._roles.items() if each == role]

    def _told_sensors(self) -> list[Header | None]:
        return [self._find(name) for name in self._mapped]

    def find(self) -> Channels:
        found = match_headers(self._headers, _LONG_COLUMNS)
        if self._heading.line is None:
            found = self._unnamed_columns()
        elif "reading" in found and not set(found["reading"]) & set(self._told_sensors()):
            found.setdefault("sensor", match_headers(self._headers, [_NAME]).get("name", []))
        sensor = self._with_role("sensor") or found.get("sensor")
        # Where rows name their channels, `--column 2=TT-102` means channel 2, not column 2.
        names = (name for name in self._mapped if not name.isdecimal())
        if sensor and not any(find_header(self._headers, name) for name in names):
            return self._long(self._one(sensor, "sensor"), found)
        return self._wide()

    def _unnamed_columns(self) -> dict[str, list[Header]]:
        """Fluke's 1524 has no header, but each row has a channel, a value and its unit."""
        first = self._heading.sample[0]
        values = [
            header for header in self._headers if self._meanings.unit_index(header) is not None
        ]
        if not values or values[0].index == 0:
            return {}
        ohms = [header for header in values if cell_unit(first[header.index + 1]) == OHM]
        return {
            "sensor": [self._heading.headers[values[0].index - 1]],
            "reading": (ohms or values)[:1],
        }

    def _one(self, rivals: Sequence[Header], role: str) -> Header:
        if len(rivals) > 1:
            cure = self._options.cure("column", *(f'"{h.index + 1}={role}"' for h in rivals))
            raise self._heading.refusal(
                f"{_listed(rivals)} could each be the column {role!r}. {cure}"
            )
        return rivals[0]

    def _long(self, sensor: Header, found: dict[str, list[Header]]) -> Channels:
        free = [header for header in self._headers if header != sensor]
        named = {fold(header.text): header for header in free}
        told = self._with_role("ohms") + self._with_role("value")
        if not told and {"value", "ohmsimplied"} <= named.keys():
            told = [named["value"]]  # An export has the value as received beside what it gave.
        plain = [h for h in found.get("reading", []) if not h.unit_text]
        marked = [
            h
            for h in free
            if h not in plain and (self._meanings.unit_of(h) or self._meanings.quantity(h))
        ]
        if not (told or plain or marked or "ohms" in found):
            raise self._nothing_to_read(free, 'Give --column "HEADER=value".')

        if "status" in named and quality.are_states(self._heading.cells(named["status"])):
            del named["status"]
        qualities = self._with_role("quality") or [named[n] for n in quality.NAMES if n in named]
        spares = tuple(named[name] for name in _SPARES if name in named)
        chosen: dict[Sends, Series] = {}
        for sends in [*self._sensors.all_sends[1:], self._sensors.unlisted]:
            suiting = [h for h in marked if self._meanings.series(h, None, sends).suits(sends)]
            if sends.input == "ohm":
                in_ohms = [header for header in suiting if self._meanings.unit_of(header)]
                rivals = found.get("ohms") or in_ohms or plain or suiting
            elif sends.input:
                # Beside a column of values, "Cabinet (°C)" is something else.
                rivals = plain or [each for each in suiting if fold(each.stem) in _BARE_NAMES]
            else:
                rivals = found.get("reading") or [each.header for each in chosen.values()][:1]
            header = self._one(told or rivals or (found.get("ohms") or marked)[:1], "value")
            series = self._meanings.series(header, None, sends)
            own = qualities or self._unnamed_qualities(header, sends, free)
            chosen[sends] = replace(series, qualities=tuple(own), spares=spares)
        every = list(dict.fromkeys(chosen.values()))
        positions = {sends: every.index(each) for sends, each in chosen.items()}
        return Channels(every, sensor, positions, self._mapped)

    def _wide(self) -> Channels:
        told = {self._require(name): tag for name, tag in self._mapped.items()}
        numeric = [header for header in self._headers if self._holds_numbers(header)]
        named = {
            header: tag
            for header in self._headers
            if header not in told and header not in self._roles
            if (tag := self._names.find(header)) and tag not in told.values()
            if fold(header.text) not in _quality_names(header)
            # "TT-1 Min" is neither its value nor minutes.
            if not self._meanings.is_time(header) or self._sensors.sends(tag).is_process
        }
        series = [
            self._meanings.series(header, tag, self._sensors.sends(tag))
            for header, tag in (told | named).items()
        ]
        suiting, doubts, warnings = self._sift(series, told)

        strangers = []
        for header in () if told else self._headers:
            unit = self._meanings.unit_of(header)
            unmarked = not self._sensors.has_list and header in numeric and not unit
            if header not in named and (unmarked or (unit and unit.quantity == "resistance")):
                # Ohms of a sensor that is not listed yet are set aside, not left behind.
                names = column_names(header)[:1]
                strangers += [self._meanings.series(header, name, Sends("ohm")) for name in names]
        if not suiting and (self._sensors.has_list or not strangers):
            raise self._nothing_to_read(numeric, self._how_to_name())
        self._refuse_rivals(suiting + strangers)

        unread = [each for each in self._headers if each not in told and each not in named]
        series = [self._with_neighbours(each, unread) for each in suiting + strangers]
        read = {header for each in series for header in (each.header, *each.qualities)}
        # A column that is empty at first may have readings further down.
        empty = [each for each in self._headers if each.text and not self._heading.cells(each)]
        left_out = [each.label for each in numeric + empty if each not in read]
        return Channels(series, left_out=left_out, doubts=doubts, warnings=warnings)

    def _sift(
        self, series: list[Series], told: dict[Header, str]
    ) -> tuple[list[Series], dict[str, Doubt], list[str]]:
        """The series that are read, the doubts about them, and a warning for each misfit."""
        tags = {each: self._sensors.tag(each.channel or "") for each in series}
        sends = {each: self._sensors.sends(tag) for each, tag in tags.items()}
        suiting = [each for each in series if each.suits(sends[each])]
        # A logger may give a sensor's degrees beside its ohms.
        served = {tags[each] for each in suiting}
        has_ohms = any(sends[each].input == "ohm" for each in suiting)
        doubts, warnings = {}, []
        for each in (each for each in series if tags[each] not in served):
            tag, label = tags[each], quoted(each.header.label)
            misfit, wants_ohms = each.misfit(tag, sends[each]), sends[each].input == "ohm"
            is_hinted = not each.unit and each.quantity == "temperature"
            if wants_ohms and is_hinted and self._sensors.has_list:
                is_name = _PROBES_NAME.fullmatch(each.header.stem) is not None
                doubts[each.channel or ""] = Doubt(misfit, is_name)
                suiting.append(each)
                warnings.append(
                    f"Column {label} is taken for ohms, which {tag} sends. If it holds degrees,"
                    " withdraw this import, and set the sensor's `input`."
                )
            elif wants_ohms and has_ohms and each.unit and each.header not in told:
                # A resistance logger's odd channel costs only itself.
                cause = contradiction(each.unit, tag, sends[each])
                warnings.append(f"Column {label} is refused. It {cause}")
            else:
                raise self._heading.refusal(misfit)
        return suiting, doubts, warnings

    def _unnamed_qualities(self, values: Header, sends: Sends, free: list[Header]) -> list[Header]:
        """A historian puts Good and Bad right after the value, under whatever name."""
        beside = [each for each in free if each.index == values.index + 1 and sends.input != "ohm"]
        return [each for each in beside if quality.are_qualities(self._heading.cells(each))]

    def _refuse_rivals(self, series: list[Series]) -> None:
        by_tag: dict[str, Series] = {}
        for each in series:
            tag = self._sensors.tag(each.channel or "")
            if (other := by_tag.setdefault(tag, each)) is not each:
                both = _listed([other.header, each.header])
                cure = f'Give --column "{other.header.index + 1}={each.channel}" for the right one.'
                raise self._heading.refusal(f"{both} are both read as {each.channel!r}. {cure}")

    def _with_neighbours(self, series: Series, unread: list[Header]) -> Series:
        """In a wide log, find the columns that give a series' own times and qualities."""
        header, clocks = series.header, self._heading.clocks
        own = _quality_names(header)
        qualities = [each for each in unread if fold(each.text) in own]
        bare = self._with_role("quality") or [h for h in unread if fold(h.text) in quality.NAMES]
        if len(bare) > 1:
            bare = [each for each in bare if each.index == header.index + 1]
        elif bare and fold(bare[0].text) == "status" and bare[0] not in self._roles:
            # It may be a machine's status, which says nothing of the readings.
            words = self._heading.cells(bare[0])
            bare = bare if any(re.match(quality.GOOD, word) for word in words) else []
        sends = self._sensors.sends(series.channel or "")
        qualities = qualities or bare or self._unnamed_qualities(header, sends, unread)
        before = [each for each in clocks if each.index < header.index]
        time = (before or clocks[:1])[-1] if len(clocks) > 1 else None
        return replace(series, qualities=tuple(qualities), time=time)

    def _holds_numbers(self, header: Header) -> bool:
        if header.text and _BOOKKEEPING.fullmatch(fold(header.text)):
            return False
        cells = self._heading.cells(header)
        return any(looks_like_number(text) or text.lower() in ("nan", *STATES) for text in cells)

    def _find(self, name: str) -> Header | None:
        headers = self._heading.headers
        named = [header for header in headers if fold(name) in map(fold, column_names(header))]
        channel = named[0] if len(named) == 1 else None
        # A scanner numbers its channels from 101, and may have more columns than that.
        if name.isdecimal() and len(name) > 2 and channel:
            return channel
        return find_header(headers, name) or channel

    def _require(self, name: str) -> Header:
        header = self._find(name)
        if header is None:
            texts = [header.text for header in self._heading.headers if header.text]
            hint = suggest(name, texts) or f" It has {_listed(self._heading.headers)}."
            raise self._heading.refusal(f"there is no one column {name!r}, as --column says.{hint}")
        return header

    def _how_to_name(self) -> str:
        name = "HEADER" if self._heading.line else "NUMBER"
        return (
            f'Give --column "{name}=SENSOR" for each column of readings or, if the rows name their'
            f' sensors, --column "{name}=sensor" --column "{name}=value".'
        )

    def _nothing_to_read(self, headers: list[Header], cure: str) -> ConfigError:
        headers = [header for header in headers if self._holds_numbers(header)]
        if not headers:
            cause = "has no column of readings." if self._heading.sample else "has no rows."
            return self._heading.refusal(cause)
        units = [unit for unit in map(self._meanings.unit_of, headers) if unit]
        if not self._sensors.has_list and len(units) == len(headers):
            cause = f"column {quoted(headers[0].label)} holds {held(units[0])}, not ohms."
            return self._heading.refusal(
                f"{cause} Give its sensor an `input` in an instrument list."
            )
        return self._heading.refusal(f"no listed sensor is named by {_listed(headers)}. {cure}")


def _quality_names(header: Header) -> set[str]:
    """What the quality of a wide log's column may be called, folded."""
    return {fold(name) + word for name in column_names(header) for word in quality.NAMES}


def _listed(headers: Sequence[Header]) -> str:
    return listed([header.label for header in headers])
