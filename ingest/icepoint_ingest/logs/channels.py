"""Deciding which columns of a log hold ohms, and whose they are."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from icepoint.errors import ConfigError, suggest
from icepoint_ingest.logs.heading import Heading
from icepoint_ingest.tables.headers import Column, Header, find_header, fold, match_headers
from icepoint_ingest.tables.numbers import looks_like_number, unit_in
from icepoint_ingest.tables.options import TableOptions, listed, quoted, refusal
from icepoint_ingest.tables.units import OHM, Unit, find_unit, wrong_quantity

ROLES = ("time", "date", "sensor", "ohms")

_LONG_COLUMNS = (
    Column("sensor", synonyms=("sensor tag", "tag", "channel", "ch", "source id")),
    Column("ohms", "ohms"),
    Column("reading", synonyms=("value", "messwert", "wert")),  # Keithley's Value is its source.
    Column("quality"),
)
_QUANTITY_NAMES = {"temperature": "°C", "temp": "°C", "temperatur": "°C", "voltage": "V"}
_BOOKKEEPING = re.compile(r"(record|scan|index|no|row)(no|number)?|alarm\d*|")
# BenchLink has `101 <Inlet>`, BenchVue `101 (Ω)- Inlet`, and Fluke `Ch 101`.
_NUMBERED = re.compile(
    r"(?:ch(?:annel)? ?)?(?P<number>\d+) ?(?:<(?P<name>.*)>|\((?P<unit>.*)\)- ?(?P<label>.*))?",
    re.I,
)


@dataclass(frozen=True)
class Series:
    """A column of readings."""

    header: Header
    channel: str | None  # None where each row names its own.
    unit: Unit | None  # None if nothing says.
    unit_index: int | None = None  # The column that gives each row's unit.


@dataclass(frozen=True)
class Channels:
    series: list[Series]
    sensor: Header | None = None  # The column that names each row's channel.
    quality: Header | None = None
    renames: dict[str, str] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)  # Columns of numbers that are not read.


def find_channels(
    heading: Heading, options: TableOptions, unit: Unit | None, known: Collection[str] | None
) -> Channels:
    """`known` has the instrument list's tags and channels, if there is a list."""
    return _Finder(heading, options, unit, known).find()


class _Finder:
    def __init__(
        self,
        heading: Heading,
        options: TableOptions,
        unit: Unit | None,
        known: Collection[str] | None,
    ) -> None:
        self._heading, self._options, self._unit, self._known = heading, options, unit, known
        self._by_loose: dict[str, str | None] = {}  # None where two names differ only so.
        for name in known or ():
            self._by_loose[_loose(name)] = None if _loose(name) in self._by_loose else name
        clock = (heading.time, heading.date, heading.fraction)
        self._headers = [header for header in heading.headers if header not in clock]
        self._mapped = {name: tag for name, tag in options.columns if tag not in ROLES}
        self._told = [find_header(self._headers, name) for name, _ in options.columns]

    def find(self) -> Channels:
        for name, target in self._options.columns:
            if target in ROLES:
                self._require(name)
        found = match_headers(self._headers, _LONG_COLUMNS)
        if self._heading.line is None:
            found = self._unnamed_columns()
        for role in ("sensor", "ohms"):
            if header := self._heading.told(self._options, role):
                found[role] = [header]
        # Where rows name their channels, `--column 2=TT-102` means channel 2, not column 2.
        names = (name for name in self._mapped if not name.isdecimal())
        if "sensor" in found and not any(find_header(self._headers, name) for name in names):
            return self._long(found)
        return self._wide()

    def _unnamed_columns(self) -> dict[str, list[Header]]:
        """Fluke's 1524 has no header, but each row has a channel, a value and its unit."""
        first = self._heading.sample[0]
        values = [header for header in self._headers if self._unit_index(header) is not None]
        if not values or values[0].index == 0:
            return {}
        ohms = [header for header in values if cell_unit(first[header.index + 1]) == OHM]
        return {
            "sensor": [self._heading.headers[values[0].index - 1]],
            "ohms": (ohms or values)[:1],
        }

    def _long(self, found: dict[str, list[Header]]) -> Channels:
        free = [header for header in self._headers if header not in found["sensor"]]
        in_ohms = [header for header in free if header.holds("resistance")]
        values = found.get("ohms") or in_ohms or found.get("reading")
        if not values:
            raise self._nothing_in_ohms(free, 'Give --column "HEADER=ohms".')
        for role, rivals in (("sensor", found["sensor"]), ("ohms", values)):
            if len(rivals) > 1:
                choices = (f'"{header.index + 1}={role}"' for header in rivals)
                cure = self._options.cure("column", *choices)
                raise self._refusal(f"{_listed(rivals)} could each be the column {role!r}. {cure}")
        series = self._series(values[0], None)
        quality = found.get("quality", [None])[0]
        return Channels([series], found["sensor"][0], quality, self._mapped)

    def _wide(self) -> Channels:
        told = {self._require(name): tag for name, tag in self._mapped.items()}
        numeric = [header for header in self._headers if self._holds_numbers(header)]
        series = [self._series(header, tag) for header, tag in told.items()]
        strangers = []
        for header in self._headers:
            unit = self._unit_of(header)
            if header in told or (unit and unit.quantity != "resistance"):
                continue
            if tag := self._tag(header):
                if tag not in told.values():
                    series.append(self._series(header, tag))
            elif not told and (unit or (self._known is None and header in numeric)):
                # Ohms of a sensor that is not listed yet are set aside, not left behind.
                strangers += [self._series(header, name) for name in _names(header)[:1]]
        if not series and (self._known is not None or not strangers):
            raise self._nothing_in_ohms(numeric, self._how_to_name())
        series += strangers

        by_channel: dict[str | None, Series] = {}
        for each in series:
            if (other := by_channel.setdefault(each.channel, each)) is not each:
                both = _listed([other.header, each.header])
                cure = f'Give --column "{other.header.index + 1}={each.channel}" for the right one.'
                raise self._refusal(f"{both} are both read as {each.channel!r}. {cure}")
        read = {each.header for each in series}
        # A column that is empty at first may have readings further down.
        empty = [each for each in self._headers if each.text and not self._heading.cells(each)]
        left_out = [each.label for each in numeric + empty if each not in read]
        return Channels(series, left_out=left_out)

    def _series(self, header: Header, channel: str | None) -> Series:
        unit = self._unit_of(header)
        if unit and unit.quantity != "resistance":
            cause = f"column {quoted(header.label)} {wrong_quantity(unit, 'ohms')}."
            cure = " If that letter is no unit, give --unit ohm." if _ends_in_letter(header) else ""
            raise self._refusal(cause + cure)
        # "ohms" is also just the column's name, so --unit may overrule it.
        if self._unit and unit not in (None, OHM, self._unit):
            message = f"column {quoted(header.label)} is not in {self._unit.symbol}."
            raise self._refusal(f"{message} Leave out --unit.")
        unit_index = None if unit else self._unit_index(header)
        return Series(header, channel, self._unit or unit, unit_index)

    def _unit_of(self, header: Header) -> Unit | None:
        if header.text.endswith(header.unit_text) and _loose(header.text) in self._by_loose:
            return None  # A tag such as TT_101_C.
        if self._unit and _ends_in_letter(header) and header in self._told:
            return None
        numbered = _NUMBERED.fullmatch(header.text)
        return find_unit(numbered["unit"]) if numbered and numbered["unit"] else header.unit()

    def _unit_index(self, header: Header) -> int | None:
        for after in self._headers:
            if after.index == header.index + 1 and fold(after.text) in ("unit", "units", ""):
                units = self._heading.cells(after)
                return after.index if any(map(cell_unit, units)) else None
        return None

    def _tag(self, header: Header) -> str | None:
        for name in (header.text, *_names(header)):
            if tag := name if name in (self._known or ()) else self._by_loose.get(_loose(name)):
                return tag
        return None

    def _holds_numbers(self, header: Header) -> bool:
        if header.text and _BOOKKEEPING.fullmatch(fold(header.text)):
            return False
        cells = self._heading.cells(header)
        return any(looks_like_number(text) or text.lower() == "nan" for text in cells)

    def _require(self, name: str) -> Header:
        header = find_header(self._heading.headers, name)
        if header is None:
            texts = [header.text for header in self._heading.headers if header.text]
            hint = suggest(name, texts) or f" It has {_listed(self._heading.headers)}."
            raise self._refusal(f"there is no one column {name!r}, as --column says.{hint}")
        return header

    def _how_to_name(self) -> str:
        name = "HEADER" if self._heading.line else "NUMBER"
        return (
            f'Give --column "{name}=SENSOR" for each column in ohms or, if the rows name their'
            f' sensors, --column "{name}=sensor" --column "{name}=ohms".'
        )

    def _nothing_in_ohms(self, headers: list[Header], cure: str) -> ConfigError:
        """Name the true cause: a file of degrees needs no --column, but another file."""
        headers = [header for header in headers if self._holds_numbers(header)]
        if not headers:
            return self._refusal(
                "has no column of ohms." if self._heading.sample else "has no rows."
            )
        quantities = {header: self._quantity(header) for header in headers}
        others = [
            (h, unit) for h, unit in quantities.items() if unit and unit.quantity != "resistance"
        ]
        ours = [(header, unit) for header, unit in others if self._tag(header)]
        if ours or len(others) == len(headers):
            header, unit = (ours or others)[0]
            return self._refusal(
                f"column {quoted(header.label)} {wrong_quantity(unit, 'ohms')}."
                " Icepoint keeps raw resistances: set the logger to record ohms."
            )
        in_ohms = [h for h, unit in quantities.items() if unit and unit.quantity == "resistance"]
        if in_ohms:
            return self._refusal(f"no listed sensor is named by {_listed(in_ohms)}. {cure}")
        cause = (
            f"none of the columns {_listed(headers)} is marked as ohms or names a listed sensor."
        )
        return self._refusal(f"{cause} {cure} Degrees and volts cannot be imported.")

    def _quantity(self, header: Header) -> Unit | None:
        first = self._heading.cells(header)[0]
        index = self._unit_index(header)
        if symbol := _QUANTITY_NAMES.get(fold(header.text)):
            return find_unit(symbol)
        beside = None if index is None else cell_unit(self._heading.sample[0][index])
        return self._unit_of(header) or unit_in(first, "ohms") or beside

    def _refusal(self, message: str) -> ConfigError:
        return refusal(self._heading.grid.path, message, self._heading.line)


def cell_unit(text: str) -> Unit | None:
    return OHM if text == "O" else find_unit(text)  # Fluke's handhelds write O for Ω.


def _loose(name: str) -> str:
    """A Campbell logger cannot have a hyphen in a name, so its TT_101 is TT-101."""
    return re.sub(r"[-_ ]", "-", name.casefold())


def _ends_in_letter(header: Header) -> bool:
    """Whether the unit may be only a part of the name, as in RTD_C beside RTD_A and RTD_B."""
    return re.search(r"[ _][A-Za-z]$", header.text) is not None


def _names(header: Header) -> list[str]:
    """The names by which the instrument list may know a column, the best first."""
    numbered = _NUMBERED.fullmatch(header.text) or _NUMBERED.fullmatch(header.stem)
    if numbered is None:
        # Campbell adds the kind of processing to a name.
        return [header.stem, header.stem.removesuffix("_Avg")] if header.stem else []
    names = (numbered["name"], numbered["label"], header.stem, numbered["number"])
    return [name.strip() for name in names if name]


def _listed(headers: list[Header]) -> str:
    return listed([header.label for header in headers])
